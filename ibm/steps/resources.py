"""Feeding, mating and laying at a resource: any other species, such as a host plant."""

import functools
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.rates import Rate, checked_rate, clipped, values_of
from ibm.core.species import Species, layout_of, storage_of
from ibm.core.who import Who, as_who
from ibm.errors import InputError, positive, unknown_name, whole_number
from ibm.space.planning import plan_for_kernel
from ibm.space.points import NO_POINTS, Points, Search
from ibm.space.shapes import Disc, tables_of
from ibm.steps.mating import Mating
from ibm.steps.step import BuiltInStep, Rule, When
from kernels.indexes.index import Queries
from kernels.neighbours.mates import choose_by_kernel
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, gather, scatter
from kernels.rows.selecting import rows_where
from kernels.runtime.compiling import Array


def _search(context: Context, source: Group, reach: float, purpose: str) -> Search:
    terrain = context.run.terrain
    return context.search(source, lambda at: plan_for_kernel(terrain, *at, reach, "cells"), purpose)


def _queries_at(points: Points) -> Queries:
    return Queries(points.of(points.x), points.of(points.y), EVERY_ROW)


class Forage(BuiltInStep):
    """A step in which each resource is shared equally among those in its reach.

    Nothing resets the column of shares, or uses the resource up (Chevy et al. 2024, Box 10).

    Args:
        resource: An `ibm.Who` or a species' name, such as a host plant's.
        within: The reach, in the world's units.
        amount: What each resource gives in this step, in the column's unit: a number, a map, or a
            function of a tick whose population is the resource.
        into: The name of the column of floats to which shares are added.
        who: An `ibm.Who` or a species' name. Default None, all of the first species.
        when: An `ibm.Every`, or a function of a tick that returns True or False. Default None,
            every tick.

    Example:
        >>> larvae = ibm.Species("larvae", ibm.Sites([1, 2, 9], [1, 1, 1]), columns={"food": 0.0})
        >>> plants = ibm.Species("plants", ibm.Sites([1], [1]))
        >>> eat = ibm.Forage("plants", within=2, amount=10, into="food")
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), [larvae, plants], [eat]).run(1)
        >>> run.individuals().food.tolist()
        [5.0, 5.0, 0.0]
    """

    def __init__(
        self,
        resource: Who | str,
        *,
        within: float,
        amount: Rate,
        into: str,
        who: Who | str | None = None,
        when: When = None,
    ) -> None:
        super().__init__(ForageRule(type(self).__name__, resource, within, amount, into, who, when))


class ForageRule(Rule):
    """The rule that runs a `Forage`."""

    def __init__(
        self,
        name: str,
        resource: Who | str,
        within: float,
        amount: Rate,
        into: str,
        who: Who | str | None,
        when: When,
    ) -> None:
        shown = {"resource": resource, "within": within, "amount": amount, "into": into}
        super().__init__(name, who, when, **shown)
        self._resource, self._reach = as_who("resource", resource), positive("within", within)
        self._amount, self._into = checked_rate("amount", amount), into

    def check(self, community: Community) -> Species:
        species = super().check(community)
        community.species_of(self._resource, species)
        community.terrain.usable_reach(self._reach)
        if self._into not in species.columns:
            raise unknown_name("column", self._into, species.columns)
        dtype, shape = layout_of(species)[self._into]
        has_keeper = storage_of(species.columns[self._into]).keeper
        if dtype not in (np.float32, np.float64) or shape or has_keeper:
            raise InputError(f"Shares are fractions. Declare the column {self._into} with 0.0.")
        return species

    def apply(self, context: Context) -> None:
        from kernels.indexes.stacks import add_by_stack, stacks_of
        from kernels.neighbours.resources import share_out

        resources, eaters = context.select(self._resource), context.group
        if not resources.size:
            return
        amounts = values_of("amount", self._amount, context.about(resources))
        amounts = np.full(resources.size, clipped("the amount", amounts, np.inf, context), float)
        terrain = context.run.terrain
        reach = terrain.usable_reach(self._reach)
        sites, column = _queries_at(resources.points()), eaters.store.before_writing(self._into)
        points = eaters.points()
        # Young that were laid on the resource stand in stacks, each of which needs one search.
        stacks = stacks_of(*points, most=min(2 * resources.size, points.size // 4))
        if stacks is None:
            search = _search(context, eaters, reach, "foragers")
            rows = EVERY_ROW if search.order is None else search.order
            share_out(search.index, rows, EVERY_ROW, sites, reach, amounts, column)
            return
        spots, shares = Points(stacks.x, stacks.y), np.zeros(stacks.x.size)
        search = Search.among(spots, terrain, plan_for_kernel(terrain, *spots, reach, "cells"))
        context.note_method("foragers", "cells")
        rows = EVERY_ROW if search.order is None else search.order
        share_out(search.index, rows, stacks.heights, sites, reach, amounts, shares)
        add_by_stack(stacks, shares, points.rows, column)


@dataclass(frozen=True)
class AtResource(Mating):
    """Mating, or laying, at a resource in a mother's reach.

    As `mate`, she draws at random among all pairs of a resource in her reach and a male in reach of
    that resource. As `dispersal`, each egg goes to a random resource that is not yet full of her
    eggs. When all are full she stops.

    Args:
        resource: An `ibm.Who` or a species' name, such as a host plant's.
        within: The reach, in the world's units.
        among: An `ibm.Who` for the possible fathers. Default None, the step's `who`.
        most_eggs: The most that one mother lays on one resource in a step. Default None, no limit.

    Example:
        >>> moths = ibm.Species("moths", ibm.Sites([1], [1]))
        >>> plants = ibm.Species("plants", ibm.Sites([2, 9], [1, 1]))
        >>> lay = ibm.Reproduce(50, dispersal=ibm.AtResource("plants", within=2, most_eggs=3))
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), [moths, plants], [lay]).run(1, seed=1)
        >>> run.individuals().x.tolist()  # the mother, and three eggs on the near plant
        [1.0, 2.0, 2.0, 2.0]
    """

    resource: Who | str
    _: KW_ONLY
    within: float
    among: Who | None = None
    most_eggs: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "within", positive("within", self.within))
        if self.most_eggs is not None:
            whole_number("most_eggs", self.most_eggs, least=1)

    def _check(self, community: Community, species: Species) -> None:
        community.species_of(self._resource, species)
        super()._check(community, species)
        community.terrain.usable_reach(self.within)

    @functools.cached_property
    def _disc(self) -> Array:
        return tables_of(Disc(self.within)).compiled

    @functools.cached_property
    def _resource(self) -> Who:
        return as_who("resource", self.resource)

    def _sites(self, context: Context) -> Search | None:
        sites = context.select(self._resource)
        return _search(context, sites, self.within, "resources") if sites.size else None

    def _choose(self, context: Context, mothers: Group, males: Group) -> Array:
        from kernels.neighbours.meetings import meet_at_sites
        from kernels.neighbours.resources import choose_by_tickets

        fathers, sites = np.full(mothers.size, NOBODY, ROW), self._sites(context)
        if sites is None:
            return fathers
        reach, ids = context.run.terrain.usable_reach(self.within), mothers.identities()
        suitors, x, y = _search(context, males, reach, "mates"), sites.index.x, sites.index.y
        asking = _queries_at(mothers.points())
        if not mothers.store.species.sexes:
            rows = mothers.listed_rows()
            asking = asking._replace(own=suitors.places_of(rows))
        if (barriers := context.run.terrain.segments) is not None:
            both, key = (sites.index, suitors.index), context.key("site")
            return suitors.rows_of(meet_at_sites(*both, asking, barriers, key, ids, reach))
        from kernels.indexes.queries import count_within

        tickets = count_within(suitors.index, Queries(x, y, EVERY_ROW), reach)
        chosen = choose_by_tickets(sites.index, asking, context.key("site"), ids, reach, tickets)
        met = rows_where(chosen != NOBODY)
        chosen = gather(chosen, met)
        own = gather(asking.own, met) if asking.own.size else EVERY_ROW
        there, flat = Queries(gather(x, chosen), gather(y, chosen), own), self._disc
        places = choose_by_kernel(suitors.index, there, context.key("mate"), ids[met], flat, reach)
        scatter(fathers, met, suitors.rows_of(places))
        return fathers

    def _lay(self, context: Context, mothers: Group, litters: Array) -> tuple[Array, Points]:
        """Return how many eggs of each litter find a resource, and where each egg is laid."""
        from kernels.neighbours.meetings import lay_at_sites
        from kernels.neighbours.resources import lay_eggs

        sites = self._sites(context)
        if sites is None:
            return np.zeros_like(litters), NO_POINTS
        reach, limit = context.run.terrain.usable_reach(self.within), int(self.most_eggs or -1)
        asking, ids = _queries_at(mothers.points()), mothers.identities()
        eggs = sites.index, asking, context.key("eggs"), ids, reach, litters, limit
        barriers = context.run.terrain.segments
        places, laid = lay_eggs(*eggs) if barriers is None else lay_at_sites(*eggs, barriers)
        return laid, Points(sites.index.x, sites.index.y, places)
