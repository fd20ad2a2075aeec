"""The step of deaths."""

from __future__ import annotations

from types import MethodType

import numpy as np

from ibm.core.context import Context
from ibm.core.rates import clipped
from ibm.core.store import FEW, Store
from ibm.core.who import Who, is_everyone
from ibm.errors import InputError
from ibm.steps import vital_rates
from ibm.steps.few_at_once import FewDeaths
from ibm.steps.neighbours import Neighbours
from ibm.steps.regulation import Regulator
from ibm.steps.step import AtOnce, BuiltInStep, When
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

    def prepare(self, context: Context) -> AtOnce:
        terrain, store = context.run.terrain, context.group.store
        if not (
            isinstance(self.competition, Neighbours)
            and self.competition._interaction.is_plain_in_cells
            and self._is_for_everyone
            and is_everyone(self.competitors)
            and context.store_of(self.competitors.species) is store
            and store.is_one_bundle
            and terrain.habitat is None
            and not (self._of_varying_capacity or terrain.periodic or terrain.is_line)
        ):
            return None
        first = self.factors[0]
        curve = first.hyperbola_of_survival(context) if isinstance(first, Regulator) else None

        def finish(measured: Context, key: np.uint64, chances: Array) -> None:
            if self._ends_in_a_method and self._is_last_factor_costly(store):
                context.group.keep_only(self._draw_in_two_rounds(context, measured, key))
            else:
                known = {} if curve is None else {0: chances}
                self._let_die(context, key, self._product(measured, known))

        is_all = curve is not None and len(self.factors) == 1
        return FewDeaths(
            context, self.competition._interaction, curve, None if is_all else finish
        ).run

    def apply(self, context: Context) -> None:
        group, key = context.group, context.key("survival")
        if group.store.size > vital_rates.AT_ONCE:
            group.keep_only(self._draw_in_parts(context, key))
        elif self._ends_in_a_method and self._is_last_factor_costly(group.store):
            group.keep_only(self._draw_in_two_rounds(context, self._with_density(context), key))
        else:
            self._let_die(context, key, self._rate(context))

    def _is_last_factor_costly(self, store: Store) -> bool:
        keepers = store.keepers.values()
        return any(each.is_a_costly_share(self.factors[-1], store.size) for each in keepers)

    def _let_die(self, context: Context, key: np.uint64, chance: float | Array) -> None:
        group = context.group
        rows, store = group.rows, group.store  # only now, since a function may have killed some
        if rows is None and store.size <= FEW and store.is_one_bundle:
            chances = chance if type(chance) is np.ndarray else np.array([chance])
            in_range = store.keep_few_by_chance(key, chances)
        else:
            survives = empty(store.size if rows is None else rows.size, np.bool_)
            listed = EVERY_ROW if rows is None else rows
            in_range = draw_flags(key, store.columns["id"], listed, chance, survives)
            group.keep_only(survives)
        if not in_range:
            clipped("survival", chance, 1.0, context)  # for its warning

    def _draw_in_two_rounds(self, context: Context, measured: Context, key: np.uint64) -> Array:
        """Work out the last factor only for those whose draw the other factors let live.

        It cannot raise a chance, and both rounds make the same draw, so the same ones survive.
        """
        group, last = context.group, len(self.factors) - 1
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
