"""Deaths."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ibm.errors import InputError
from ibm.individuals.who import Who
from ibm.steps.rates import clipped, highest_of
from ibm.steps.regulation import Form
from ibm.steps.step import When
from ibm.steps.vital import Competition, Factors, VitalStep
from kernels.compiling import Array
from kernels.fates import bernoulli, checked_bernoulli

if TYPE_CHECKING:
    from ibm.engine.tick import Tick


class Survive(VitalStep):
    """Each individual survives with a probability, or dies at once.

    `survival` is a number, a map, a regulation such as `ibm.BevertonHolt`, a function of a tick, or
    a list of those to multiply. With `competition`, a kernel or `ibm.Neighbours`, density is
    measured first, and a function finds it in `tick.density`.
    """

    _rate_name = "survival"

    def __init__(
        self,
        survival: Factors,
        *,
        competition: Competition | None = None,
        who: Who | str | None = None,
        when: When = None,
    ) -> None:
        super().__init__(survival, competition, who, when)
        peaks = [None if isinstance(each, Form) else highest_of(each) for each in self._factors]
        known = [peak for peak in peaks if peak is not None]
        varying = sum(not isinstance(each, float) for each in self._factors)
        if len(known) == len(peaks) and varying <= 1 and math.prod(known) > 1 + 1e-9:
            raise InputError(
                f"A survival of {math.prod(known):g} is not a probability. Keep it from 0 to 1."
            )

    def _is_regulated_by(self, regulation: Form) -> bool:
        return regulation._on_survival

    def _regulated(self, regulation: Form, tick: "Tick") -> float | Array:
        return regulation._survival(tick)

    def _apply(self, tick: "Tick") -> None:
        tick._selection.keep_only(self._draw(tick))

    def _draw(self, tick: "Tick") -> Array:
        chance = self._rate(tick)
        key, ids = tick._key("survival"), tick._selection.glance("id")
        if not isinstance(chance, np.ndarray):
            return bernoulli(key, ids, clipped("survival", chance, 1.0, tick))
        survives, in_range = checked_bernoulli(key, ids, chance)
        if not in_range:
            clipped("survival", chance, 1.0, tick)  # for its warning
        return survives
