"""Births whose number is fixed, as in a Wright-Fisher population."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.rates import clipped
from ibm.core.species import FEMALE, Species
from ibm.core.who import stages_of
from ibm.errors import InputError, unknown_name, whole_number
from ibm.memory import MOST_INDIVIDUALS
from ibm.steps.anywhere import Anywhere, patches_holding
from ibm.steps.become import BecomeRule
from ibm.steps.founders import stage_of_founders
from ibm.steps.resources import AtResource
from ibm.steps.step import Rule, UsersRule
from kernels.demography.lots import EQUAL_WEIGHTS, NOBODY_BARRED, draw_lots
from kernels.rows.columns import NOBODY, ROW
from kernels.runtime.compiling import Array

if TYPE_CHECKING:
    from ibm.space.patches import Patches

Total = int | Mapping[Any, int] | Callable[[Any], Any]
# Returns a father's row, or NOBODY, for each of some mothers. One who is listed twice draws twice.
FatherFinder = Callable[[Group], Array]


class FixedTotal:
    """The `total` of a `Reproduce`, which draws the parents of each newborn."""

    def __init__(self, total: Total, step: Any) -> None:
        self._total, self._selfing = total, step.selfing
        self._nests: AtResource | None = step.nests
        self._has_mates = step.shown["mate"] is not None
        self._demes = step.mating if isinstance(step.mating, Anywhere) else Anywhere()
        if not (callable(total) or isinstance(total, Mapping)):
            whole_number("total", total)
        if step.shown["litter"] is not None:
            raise InputError(
                "With total, each newborn draws its own mother, so there are no litters to size. "
                "Leave out total or litter."
            )
        if self._nests is not None and self._nests.most_eggs is not None:
            raise InputError(
                "With most_eggs some eggs find no place, so the total could not be kept. Leave out "
                "total or most_eggs."
            )
        if any(each.on_survival for each in step.regulators):
            raise InputError(
                "With total, births do not balance a regulation's deaths at its capacity. Leave "
                "out total, or give the regulation acts_on='fecundity', so that crowded mothers "
                "have less of the total."
            )

    def check(self, community: Community, highest_fecundity: float) -> None:
        is_wanted = callable(self._total) or self._counts(self._total, community)[0].any()
        if is_wanted and highest_fecundity == 0:
            raise InputError(
                "With total, mothers are drawn in proportion to fecundity, and at 0 nobody could "
                "ever breed. For equal chances, give a fecundity of 1."
            )

    def parents(
        self, context: Context, fecundity: float | Array, find: FatherFinder
    ) -> tuple[Array, Array | None, Array]:
        """Return the rows of each newborn's mother and father, and as many litters of one."""
        mothers, fathers = self._drawn(context, fecundity, find)
        return mothers, fathers, np.ones(mothers.size, ROW)

    def _drawn(
        self, context: Context, fecundity: float | Array, find: FatherFinder
    ) -> tuple[Array, Array | None]:
        total = self._total(context.tick()) if callable(self._total) else self._total
        counts, patches = self._counts(total, context.run.community)
        mothers, weights = self._mothers(context, fecundity)
        if not (mothers.size and counts.any()):
            return np.empty(0, ROW), None
        context.run.make_room(int(counts.sum()))
        pools, rows = patches_holding(mothers, patches), mothers.listed_rows()

        def draw(wanted: Array, weights: Array) -> Array:
            key = context.key("mother")
            places = draw_lots(key, pools, weights, counts.size, wanted, NOBODY_BARRED)
            return np.sort(places[places != NOBODY])

        places = draw(np.repeat(np.arange(counts.size, dtype=np.int32), counts), weights)
        if not self._has_mates:
            return rows[places], rows[places] if self._selfing else None
        fathers = self._fathers(context, mothers.at(places, may_repeat=True), find)
        if (is_lost := fathers == NOBODY).any():
            # Only now is it worth asking every mother whether she has a mate. The young who lack
            # a father are drawn again, as they would be by trying until they had one.
            known = find(mothers)
            is_outcrossed = ~is_lost & (fathers != rows[places])
            known[places[is_outcrossed]] = fathers[is_outcrossed]
            is_alone = known == NOBODY
            known[is_alone] = rows[is_alone]
            chances = np.where(is_alone, self._selfing, 1.0) * (weights if weights.size else 1.0)
            again = draw(pools[places[is_lost]], chances)
            theirs = self._fathers(context, mothers.at(again, may_repeat=True), find)
            theirs = np.where(theirs == NOBODY, known[again], theirs)
            places, fathers = (
                np.append(places[~is_lost], again),
                np.append(fathers[~is_lost], theirs),
            )
        return rows[places], fathers

    def _counts(self, total: Any, community: Community) -> "tuple[Array, Patches | None]":
        """Return the number of young in each patch and the patches, or else one number for all."""
        if not isinstance(total, Mapping):
            return np.array([_count("total", total)]), None
        if (patches := self._demes._patches(community)) is None:
            raise InputError(
                "A dict as total gives the young of each patch, and this step has no patches. "
                "Give it mate=ibm.Anywhere(within=patches), or give one number."
            )
        counts = np.zeros(len(patches.names), np.int64)
        for patch, count in total.items():
            is_a_label = isinstance(patch, numbers.Real) and float(patch).is_integer()
            name = str(int(patch)) if is_a_label else patch
            if name not in patches.numbers:
                raise unknown_name("patch of total", patch, patches.names)
            counts[patches.numbers[name]] = _count(f"total[{patch!r}]", count)
        return counts, patches

    def _mothers(self, context: Context, fecundity: float | Array) -> tuple[Group, Array]:
        """Return those who could have young if they had a mate, and their weights."""
        group, rate = context.group, clipped("fecundity", fecundity, np.inf, context)
        can_bear = np.full(group.size, rate > 0)
        if group.store.species.sexes:
            can_bear &= group.read("sex") == FEMALE
        if self._nests is not None and group.size:
            can_bear &= self._nests._lay(context, group, np.ones(group.size, ROW))[0] > 0
        if not isinstance(rate, np.ndarray):
            return group.where(can_bear), EQUAL_WEIGHTS
        return group.where(can_bear), np.asarray(rate, float)[can_bear]

    def _fathers(self, context: Context, mothers: Group, find: FatherFinder) -> Array:
        if not mothers.size:
            return np.empty(0, ROW)
        fathers = find(mothers)
        if self._selfing:
            is_selfed = context.random.random(mothers.size) < self._selfing
            fathers[is_selfed] = mothers.listed_rows()[is_selfed]
        return fathers


def _count(name: str, given: object) -> int:
    if (count := whole_number(name, given)) > MOST_INDIVIDUALS:
        raise InputError(f"{name}={given!r} is too many. A run holds at most {MOST_INDIVIDUALS:,}.")
    return count


def check_totals_can_be_born(
    species: Species, own_rules: Iterable[Rule], all_rules: Iterable[Rule]
) -> None:
    """Refuse a `total` in a step for stages that no mother can enter."""
    rules, first = list(own_rules), stage_of_founders(species)
    if first is None or any(isinstance(rule, UsersRule) for rule in all_rules):
        return  # a user's function may set any stage
    changes = [rule for rule in rules if isinstance(rule, BecomeRule) and rule.who.sex != "male"]
    entered = {species.stages[0], first}
    for _ in changes:  # as many rounds as the longest chain of stages could have
        for rule in changes:
            if entered.intersection(stages_of(rule.who) or species.stages):
                entered.add(rule.stage)
    for births in rules:
        stages = stages_of(births.who)
        if getattr(births, "total", None) and stages and not entered.intersection(stages):
            raise InputError(
                f"{births.name} has a total, but its {births.who!r} could never breed: no mother "
                f"enters that stage. Add ibm.Become({stages[0]!r}, who=...), or change the `who`."
            )
