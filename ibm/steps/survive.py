"""The step of deaths."""

from __future__ import annotations

from types import MethodType

import numpy as np

from ibm.core.context import Context
from ibm.core.rates import clipped
from ibm.core.who import Who
from ibm.errors import InputError
from ibm.steps import vital_rates
from ibm.steps.regulation import Regulator
from ibm.steps.step import BuiltInStep, When
from ibm.steps.vital_rates import Competition, Factors, VitalRule
from kernels.demography.fates import bernoulli, draw_flags
from kernels.rows.columns import EVERY_ROW, ROW, gather, scatter
from kernels.rows.selecting import NO_FLAGS, rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array


class Survive(BuiltInStep):
    """A step in which each individual survives with a probability, or dies at once.

    Args:
        survival: The chance of surviving this step: a number, a map, a regulation such as
            `ibm.BevertonHolt`, a function of a tick, or a list of those to multiply.
        competition: A kernel, `ibm.Neighbours` or `ibm.Anywhere`. Its density, in individuals per
            unit of area, is measured first, for a regulation or as `tick.density`. Default None:
            none is measured.
        who: An `ibm.Who` or a species' name. Default None, all of the first species.
        when: An `ibm.Every`, or a function of a tick that returns True or False. Default None,
            every tick.

    Example:
        >>> steps = [ibm.Survive(0.5)]
        >>> model = ibm.Model(ibm.World((0, 0, 10, 10)), ibm.Uniform(count=20_000), steps)
        >>> (model.run(1, seed=1).census.n / 20_000).round(1).tolist()
        [0.5]
    """

    def __init__(
        self,
        survival: Factors,
        *,
        competition: Competition | None = None,
        who: Who | str | None = None,
        when: When = None,
    ) -> None:
        super().__init__(SurviveRule(type(self).__name__, survival, competition, who, when))


class SurviveRule(VitalRule):
    """The rule that runs a `Survive`."""

    rate_name = "survival"

    def __init__(
        self,
        name: str,
        survival: Factors,
        competition: Competition | None,
        who: Who | str | None,
        when: When,
    ) -> None:
        super().__init__(name, survival, competition, who, when)
        self._ends_in_a_method = len(self.factors) > 1 and isinstance(self.factors[-1], MethodType)
        if (most := self._highest_rate()) > 1 + 1e-9:
            raise InputError(f"A survival of {most:g} is not a probability. Keep it from 0 to 1.")

    def is_regulated_by(self, regulator: Regulator) -> bool:
        return regulator.on_survival

    def _regulated(self, regulator: Regulator, context: Context) -> float | Array:
        return regulator.survival(context)

    def apply(self, context: Context) -> None:
        group, key = context.group, context.key("survival")
        if group.store.size > vital_rates.AT_ONCE:
            group.keep_only(self._draw_in_parts(context, key))
            return
        for keeper in group.store.keepers.values() if self._ends_in_a_method else ():
            if keeper.is_a_costly_share(self.factors[-1], group.store.size):
                group.keep_only(self._draw_in_two_rounds(context, key))
                return
        chance = self._rate(context)
        rows, store = group.rows, group.store  # only now, since a function may have killed some
        survives = empty(store.size if rows is None else rows.size, np.bool_)
        if not draw_flags(
            key, store.columns["id"], EVERY_ROW if rows is None else rows, chance, survives
        ):
            clipped("survival", chance, 1.0, context)  # for its warning
        group.keep_only(survives)

    def _draw_in_two_rounds(self, context: Context, key: np.uint64) -> Array:
        """Work out the last factor only for those whose draw the other factors let live.

        It cannot raise a chance, and both rounds make the same draw, so the same ones survive.
        """
        measured, group, last = self._with_density(context), context.group, len(self.factors) - 1
        others = self._product(measured, {last: 1.0})
        survives = bernoulli(key, ids := group.read("id"), others)
        is_a_chance = np.min(others, initial=0) >= 0 and np.max(others, initial=0) <= 1
        # If it is not, the warning needs everyone's product.
        left = rows_where(survives) if is_a_chance else np.arange(ids.size, dtype=ROW)
        if left.size:
            chance = self._values(self.factors[last], context.about(group.at(left)))
            chance = chance * (others if isinstance(others, float) else gather(others, left))
            chance = chance if is_a_chance else clipped("survival", chance, 1.0, context)
            scatter(survives, left, bernoulli(key, gather(ids, left), chance))
        return survives

    def _draw_in_parts(self, context: Context, key: np.uint64) -> Array:
        group, survives = context.group, NO_FLAGS
        for part, chance in self._rate_in_parts(context):
            ids, rows = group.store.columns["id"], group.rows
            ids, rows = (ids[part], EVERY_ROW) if rows is None else (ids, rows[part])
            if not part.start:
                survives = empty(group.size, np.bool_)
            if not draw_flags(key, ids, rows, chance, survives[part]):
                clipped("survival", chance, 1.0, context)
        return survives
