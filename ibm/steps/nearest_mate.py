"""Mating with the nearest possible mate."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.neighbourhood import Neighbourhood, crossing_factors
from ibm.core.species import Species
from ibm.core.who import Who
from ibm.errors import positive
from ibm.space import bands
from ibm.space.planning import checked_method, plan_for_nearest
from ibm.space.shapes import Disc
from ibm.steps.mating import Mating
from kernels.rows.columns import NOBODY, ROW, scatter
from kernels.rows.selecting import rows_where
from kernels.runtime.compiling import Array


@dataclass(frozen=True)
class NearestMate(Mating):
    """A value for `mate` that chooses the nearest possible father. Ties fall at random.

    A mate beyond barriers counts only with the chance of crossing them.

    Args:
        within: The farthest that he may be, in the world's units.
        among: An `ibm.Who` for the possible fathers. Default None, the step's `who`.
        method: "cells", "kdtree" or "auto" (one of those). All are exact. Default "auto".

    Example:
        >>> births = ibm.Reproduce(30, mate=ibm.NearestMate(within=2))
        >>> founders = ibm.Sites([1, 2, 9], [5, 5, 5])
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), founders, [births]).run(1, seed=1)
        >>> (run.individuals().x == 9).sum().item()  # this one found nobody, and is still alone
        1
    """

    within: float
    _: KW_ONLY
    among: Who | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "within", positive("within", self.within))
        checked_method(self.method, exact=True)

    def _check(self, community: Community, species: Species) -> None:
        super()._check(community, species)
        if community.terrain.segments is not None:
            community.terrain.usable_reach(self.within)

    def _choose(self, context: Context, mothers: Group, males: Group) -> Array:
        terrain, source = context.run.terrain, males.points()
        if not bands.are_worth_it(terrain, source, self.within):
            return self._nearest(context, mothers, males)
        chosen = np.full(mothers.size, NOBODY, ROW)
        for hers, his in bands.bands(terrain, mothers.points(), source, self.within):
            if hers.size and his.size:
                scatter(chosen, hers, self._nearest(context, mothers.at(hers), males.at(his)))
        return chosen

    def _nearest(self, context: Context, mothers: Group, males: Group) -> Array:
        from kernels.indexes.queries import nearest_one

        terrain, reach, method = context.run.terrain, self.within, self.method
        search = context.search(
            males, lambda points: plan_for_nearest(terrain, *points, reach, method), "mates"
        )
        asking = search.ask(mothers.points(), others_only=not mothers.store.species.sexes)
        draws = context.key("tie"), asking.arranged(mothers.identities())
        places = nearest_one(search.index, asking.queries, reach, *draws)
        chosen = search.rows_of(asking.restored(places))
        if terrain.segments is not None:
            factors = crossing_factors(terrain.segments, mothers, males.store, chosen)
            barred = rows_where(factors < 1)
            within = Interaction(Disc(reach), method)
            near = Neighbourhood(context, within, mothers.at(barred), males, "mates")
            chosen[barred] = near.nearest(draws_crossings=True)
        return chosen
