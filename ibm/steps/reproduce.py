"""The step of births."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.links import check_link
from ibm.core.movement import Dispersal, as_movement
from ibm.core.rates import Rate, clipped
from ibm.core.species import Species
from ibm.core.tick import Tick
from ibm.core.walk import Walk
from ibm.core.who import Who, as_who
from ibm.errors import InputError, positive
from ibm.space.shapes import Kernel
from ibm.steps.few_at_once import FewBirths
from ibm.steps.fixed_total import FixedTotal, Total
from ibm.steps.given_mates import father_finder
from ibm.steps.litters import LitterSizes, SexRatio
from ibm.steps.mating import Mating
from ibm.steps.missing_fathers import doubt_if_males_are_shut_out
from ibm.steps.neighbours import Neighbours, as_neighbours
from ibm.steps.regulation import Regulator
from ibm.steps.resources import AtResource
from ibm.steps.step import AtOnce, BuiltInStep, When
from ibm.steps.vital_rates import Competition, Factors, VitalRule
from kernels.demography import fates
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, copy_points, gather, sum_of
from kernels.rows.repeating import parents_of_young, repeated, repeats_of
from kernels.rows.selecting import NO_CODES, rows_where
from kernels.runtime.compiling import Array

# Mates may be scarce, so litters are refused before the draw only at this many times the limit.
_HOPELESS = 4
_LARGE_LITTER = 1000  # from here, even few mothers have many young

Mate = Kernel | Mating | str | Callable[[Tick], Any]


class Reproduce(BuiltInStep):
    """A step in which each mother that finds a mate has a litter, which disperses from her.

    Args:
        fecundity: Her mean litter in this step: a number, a map, a regulation such as
            `ibm.BevertonHolt`, a function of a tick, or a list of those to multiply. With sexes
            only females bear, and a regulation's litters are raised to match. With `litter`, it is
            her chance of breeding.
        mate: A kernel, `ibm.Neighbours`, `ibm.NearestMate`, `ibm.AtResource`, `ibm.Anywhere`, the
            name of a column of ids, or a function of a tick that returns `(mothers, fathers)`.
            Default None: the young are clones.
        dispersal: A kernel, `ibm.Dispersal`, `ibm.Walk` or `ibm.AtResource`. Default None: the
            young stay with their mother.
        selfing: The share of litters that are selfed instead, in a species without sexes.
            Default 0.
        competition: A kernel, `ibm.Neighbours` or `ibm.Anywhere`. Its density, in individuals per
            unit of area, is measured first, for a regulation or as `tick.density`. Default None:
            none is measured.
        who: An `ibm.Who` or a species' name. Default None, all of the first species.
        when: An `ibm.Every`, or a function of a tick that returns True or False. Default None,
            every tick.
        litter: The chances of 0, 1, 2, … young, which sum to 1. Default None: litters are Poisson.
        males: The share of sons: a number, a map or a function of a tick, read for the mothers.
            Default 0.5.
        total: The exact number of young: a whole number, a dict with one for each patch of an
            `ibm.Anywhere`, or a function of a tick that returns either. Each newborn draws a mother
            in proportion to `fecundity`, among those who have a mate, and then a father. Default
            None: the litters add up to whatever they do.

    Example:
        >>> near = ibm.Gaussian(0.2)
        >>> births = ibm.Reproduce(2, mate=near, dispersal=near)
        >>> model = ibm.Model(ibm.World((0, 0, 50, 50)), ibm.Uniform(count=50_000), [births])
        >>> (model.run(1, seed=1).census.n / 50_000).round(1).tolist()  # each, and its two young
        [3.0]
    """

    def __init__(
        self,
        fecundity: Factors,
        *,
        mate: Mate | None = None,
        dispersal: Kernel | Dispersal | Walk | AtResource | None = None,
        selfing: float = 0.0,
        competition: Competition | None = None,
        who: Who | str | None = None,
        when: When = None,
        litter: Sequence[float] | None = None,
        males: Rate = 0.5,
        total: Total | None = None,
    ) -> None:
        given = fecundity, mate, dispersal, selfing, competition, who, when
        super().__init__(ReproduceRule(type(self).__name__, *given, litter, males, total))


class ReproduceRule(VitalRule):
    """The rule that runs a `Reproduce`."""

    rate_name = "fecundity"

    def __init__(
        self,
        name: str,
        fecundity: Factors,
        mate: Mate | None,
        dispersal: Kernel | Dispersal | Walk | AtResource | None,
        selfing: float,
        competition: Competition | None,
        who: Who | str | None,
        when: When,
        litter: Sequence[float] | None = None,
        males: Rate = 0.5,
        total: Total | None = None,
    ) -> None:
        self._litters = None if litter is None else LitterSizes(litter)
        self._sex_ratio = SexRatio(males)
        self.young_for_a_daughter = self._sex_ratio.young_for_a_daughter
        shown = {"mate": mate, "dispersal": dispersal, "selfing": selfing or None}
        young = {"litter": self._litters, "males": None if self._sex_ratio.is_even else males}
        super().__init__(name, fecundity, competition, who, when, **shown, **young, total=total)
        if self._litters is not None and (highest := self._highest_rate()) > 1 + 1e-9:
            raise InputError(
                f"With litter, fecundity is the chance of breeding, and {highest:g} is not a "
                "probability. Keep it from 0 to 1."
            )
        self.mating: Mating | None = None
        self._given: Any = None  # as `mate`, the name of a column or a function
        is_function = callable(mate) and not isinstance(mate, Kernel | Mating | type)
        if isinstance(mate, str) or is_function:
            self._given = mate
        elif mate is not None:
            self.mating = mate if isinstance(mate, Mating) else as_neighbours("mate", mate)
        self.nests = dispersal if isinstance(dispersal, AtResource) else None
        is_a_move = dispersal is not None and self.nests is None
        self.movement = as_movement("dispersal", dispersal) if is_a_move else None
        self.selfing = positive("selfing", selfing, or_zero=True)
        if self.selfing > 1 or (mate is None and 0 < self.selfing < 1):
            raise InputError("selfing is a share from 0 to 1; below 1, give a mate for the rest.")
        among = None if self.mating is None else self.mating.among
        usual = dataclasses.replace(self.who, sex=None)
        self.mates = usual if among is None else as_who("among", among)
        self._males = dataclasses.replace(self.mates, sex="male")
        self.total = None if total is None else FixedTotal(total, self)

    def is_regulated_by(self, regulator: Regulator) -> bool:
        return regulator.on_litters

    def _regulated(self, regulator: Regulator, context: Context) -> float | Array:
        unit = context.fecundity_unit or 1.0
        return regulator.litters(context) if unit == 1 else regulator.litters(context) * unit

    def _with_density(self, context: Context) -> Context:
        if self.competition is not None:
            context = super()._with_density(context)
        if context.fecundity_unit is None:  # a context that is used again has these already
            young = self.young_for_a_daughter if context.group.store.species.sexes else 1.0
            context.fecundity_unit = young / ((self._litters.mean or 1.0) if self._litters else 1.0)
            has_mates = self.mating is not None or self._given is not None
            context.mothers_share = (1 + self.selfing) / 2 if has_mates else 1.0
        return context

    def check(self, community: Community) -> Species:
        species = super().check(community)
        for part in (self.mating, self.nests):
            if part is not None:
                part._check(community, species)
        if isinstance(self._given, str):
            check_link(self._given, species)
        if self.movement is not None:
            self.movement.check(community.terrain, species)
        if community.species_of(self.mates, species) is not species:
            raise InputError(f"Mates must be {species.name} too. Leave the species out of `among`.")
        if self.who.sex == "male" or self.mates.sex == "female":
            raise InputError("Mothers are female and mates male. Leave the sex out of Who.")
        if self.total is not None:
            self.total.check(community, self._highest_rate())
        self._sex_ratio.check(community.terrain, species)
        if self.selfing and species.sexes:
            raise InputError("A species with two sexes cannot self. Leave out selfing or sexes.")
        return species

    def prepare(self, context: Context) -> AtOnce:
        sons = self._sex_ratio.constant
        if not (
            isinstance(self.mating, Neighbours)
            and self.mating._interaction.is_plain_in_cells
            and self._is_constant
            and sons is not None
            and not (self.total or self._litters or self.nests or self.selfing or self.competition)
            and not (self.who.where or self.mates.where or context.run.terrain.segments)
            and (mean := float(self._rate(context))) < _LARGE_LITTER
        ):
            return None
        males = self._males if context.group.store.species.sexes else self.mates
        search = context, self.mating._interaction, self.who, males
        return FewBirths(*search, mean, sons, self.movement).run

    def arrange(self, context: Context) -> None:
        store = context.group.store
        if store.alive is not None:
            store.remove_dead()
        if self.competition is not None:
            super().arrange(context)
        if self.mating is not None and store.search is None:
            self.mating._arrange(
                context, self._males if store.species.sexes else self.mates, mating=True
            )

    def apply(self, context: Context) -> None:
        # Drawing litters first gives the same distribution, for far fewer searches for a mate.
        store, fathers = context.group.store, None
        given = None if self._given is None else father_finder(self._given, context)
        if self.total is not None:
            find = functools.partial(self._find_mates, context, given=given)
            mothers, fathers, litters = self.total.parents(context, self._rate(context), find)
        else:
            mothers, litters = self._draw_litters(context)
            if mothers.size and (self.mating is not None or given is not None or self.selfing):
                fathers = self._find_fathers(context, Group(store, mothers), given)
        if self.nests is not None or self._sex_ratio.constant is None:
            self._bear_by_mother(context, mothers, fathers, litters)
            return
        sires = EVERY_ROW if fathers is None else fathers
        dams, sires = parents_of_young(mothers, sires, litters, context.run.make_room)
        if dams.size:
            young = context.bear(dams, None if fathers is None else sires, self._sex_ratio.constant)
            if self.movement is not None:
                del mothers, fathers, litters, dams, sires  # a vast population needs the memory
                self.movement.move(context, young)

    def _bear_by_mother(
        self, context: Context, mothers: Array, fathers: Array | None, litters: Array
    ) -> None:
        """Add the young where nests or the share of sons must be found for each mother."""
        store = context.group.store
        if not (total := repeats_of(litters, EVERY_ROW if fathers is None else fathers).total):
            return
        context.run.make_room(total)
        if fathers is not None:
            mated = rows_where(fathers != NOBODY)  # only they lay, or are shown to a function
            mothers, fathers, litters = (gather(a, mated) for a in (mothers, fathers, litters))
        bearing = Group(store, mothers, may_repeat=self.total is not None)
        if self.nests is not None:
            litters, nests = self.nests._lay(context, bearing, litters)
        repeats, first = repeats_of(litters), store.size
        fathers = None if fathers is None else repeated(fathers, repeats)
        males = self._sex_ratio.chances(context.about(bearing), litters)
        young = context.bear(repeated(mothers, repeats), fathers, males)
        if self.nests is not None:
            x, y = store.columns["x"][first:], store.columns["y"][first:]
            copy_points(nests.x, nests.y, nests.rows, x, y)
        elif self.movement is not None:
            self.movement.move(context, young)

    def _draw_litters(self, context: Context) -> tuple[Array, Array]:
        """Return the rows of those who have young, and how many each has."""
        if self._litters is not None:
            return self._litters.draw(context, self._rate(context))
        group, mean = context.group, self._rate(context)
        if type(mean) is not float or mean < 0:
            mean = clipped("fecundity", mean, np.inf, context)
        rows, columns = group.rows, group.store.columns
        size = group.store.size if rows is None else rows.size
        expected = mean * size if isinstance(mean, float) else sum_of(mean)
        if expected > _HOPELESS * context.run.max_individuals:
            context.run.make_room(expected)
        sexes, rows = columns.get("sex", NO_CODES), EVERY_ROW if rows is None else rows
        mothers = fates.Mothers(columns["id"], sexes, rows, size)
        return fates.litters(context.key("litter"), mothers, mean)

    def _find_mates(
        self, context: Context, mothers: Group, given: Callable[[Group], Array] | None
    ) -> Array:
        fathers = None if given is None else given(mothers)
        if self.mating is not None and self.selfing < 1:
            males = context.select(self._males if mothers.store.species.sexes else self.mates)
            if males.size:
                fathers = self.mating._choose(context, mothers, males)
                context.run.doubts[context.draws.step] = ""
            elif self.mating.among is None:
                doubt_if_males_are_shut_out(context, self.mates)
        return np.full(mothers.size, NOBODY, ROW) if fathers is None else fathers

    def _find_fathers(
        self, context: Context, mothers: Group, given: Callable[[Group], Array] | None
    ) -> Array:
        fathers = self._find_mates(context, mothers, given)
        if self.selfing:
            is_selfed = fates.bernoulli(context.key("self"), mothers.read("id"), self.selfing)
            selfed = rows_where(is_selfed)
            fathers[selfed] = mothers.in_store(selfed)
        return fathers
