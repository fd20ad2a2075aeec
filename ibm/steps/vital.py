"""What births and deaths share: a rate that may be a product, and the density that it feels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError
from ibm.individuals.species import Species
from ibm.individuals.who import Who
from ibm.space.shapes import Kernel
from ibm.steps.anywhere import Anywhere
from ibm.steps.neighbours import Neighbours, as_neighbours
from ibm.steps.rates import Rate, checked_rate, values_of
from ibm.steps.regulation import Form
from ibm.steps.step import BuiltInStep, When
from kernels.buffers import empty
from kernels.compiling import Array
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick

Competition = Kernel | Neighbours | Anywhere
Factor = Rate | Form
Factors = Factor | Sequence[Factor]


class VitalStep(BuiltInStep):
    _rate_name: str

    def __init__(
        self,
        factors: Factors,
        competition: Competition | None,
        who: Who | str | None,
        when: When,
        **shown: Any,
    ) -> None:
        name = self._rate_name
        listed = tuple(factors) if isinstance(factors, list | tuple) else (factors,)
        super().__init__(who, when, **{name: listed}, **shown, competition=competition)
        self._factors = [
            each if isinstance(each, Form) else checked_rate(name, each) for each in listed
        ]
        self._regulations = [each for each in self._factors if isinstance(each, Form)]
        self._competition = (
            competition
            if isinstance(competition, Anywhere | None)
            else as_neighbours("competition", competition)
        )
        is_regulated = any(map(self._is_regulated_by, self._regulations))
        if is_regulated and competition is None:
            raise InputError(
                f"{self._name} needs to know whose density regulates {name}. Add a kernel, as in "
                "competition=ibm.Gaussian(scale)."
            )
        if not (is_regulated or any(map(callable, self._factors))):
            if competition is not None and not self._regulations:
                raise InputError(
                    f"{self._name} has a competition, but nothing in its {name} depends on it. "
                    "Give a regulation such as ibm.BevertonHolt, or a function of tick.density."
                )
            self._competition = None  # the regulation acts in the other step

    def _is_regulated_by(self, regulation: Form) -> bool:
        raise NotImplementedError

    def _regulated(self, regulation: Form, tick: "Tick") -> float | Array:
        raise NotImplementedError

    def _check(self, model: "Model") -> Species:
        species = super()._check(model)
        if self._competition is not None:
            self._competition._check(model, species)
        for factor in self._factors:
            values = factor.capacity if isinstance(factor, Form) else factor
            if isinstance(values, Map):
                model.world._in_our_plane(values, self._rate_name)
        shared = [
            regulation
            for step in model.steps
            if isinstance(step, VitalStep) and type(step) is not type(self)
            for regulation in step._regulations
        ]
        for regulation in self._regulations:
            acts_elsewhere = not self._is_regulated_by(regulation) or regulation.acts_on == "both"
            if acts_elsewhere and not any(each.acts_on == regulation.acts_on for each in shared):
                raise InputError(
                    f"A regulation with acts_on={regulation.acts_on!r} is given only to "
                    f"{self._name}. Give the same one to both Reproduce and Survive."
                )
        return species

    def _arrange(self, tick: "Tick") -> None:
        if self._competition is not None:
            self._competition._arrange(tick, self._competition._competitors, mating=False)

    def _rate(self, tick: "Tick") -> float | Array:
        if self._competition is not None:
            tick = tick._feeling(*self._competition._density(tick))
        product: float | Array = 1.0
        for place, factor in enumerate(self._factors):
            if isinstance(factor, Form):
                values = self._regulated(factor, tick)
            else:
                values = values_of(self._rate_name, factor, tick)
            if place == 0:
                product = values
            elif isinstance(product, float) and isinstance(values, float):
                product *= values
            else:  # a map's values are ours to overwrite; a function's may be the user's own
                is_ours = isinstance(factor, Map) and isinstance(values, np.ndarray)
                out: Any = values if is_ours else empty(tick._selection.size, np.float64)
                product = np.multiply(product, values, out=out)
        return product
