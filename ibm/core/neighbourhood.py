"""Sums over the neighbours of a group and choices among them, for built-in and users' steps."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ibm.core.context import Context
from ibm.core.exact_search import chosen_rows, totals_of_others
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.store import Store
from ibm.errors import InputError
from ibm.space.exact_density import (
    divide_by_habitable_share,
    exact_density,
    float32_weights,
)
from ibm.space.grid_density import DensityGrid, grid_lattice
from ibm.space.planning import plan_for_nearest
from ibm.space.points import Search
from ibm.space.prepared_kernel import PreparedKernel
from ibm.space.terrain import Terrain
from kernels.demography.fates import bernoulli
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, filled, gather
from kernels.rows.selecting import rows_where
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows

if TYPE_CHECKING:
    from ibm.core.pairing import Pairing
    from kernels.barriers.segments import Segments

# A search for the nearest starts where about this many are expected, and widens from there.
_EXPECTED_AT_FIRST = 6


class Neighbourhood:
    """The neighbours in `among` of each member of `of`, as they stand now.

    Answers are in the order of `of`. A choice is a row of the store of `among`, or NOBODY. All
    answers but density count barriers. The run records the engine used under the name `purpose`.
    """

    grid: DensityGrid | None = None
    search: Search | None = None
    _weights: Array | None = None
    _singles: Array | None = None  # the weights in single precision, if that can hold them
    _merged: Array | None = None  # if someone is in `among` twice, each one's place without repeats

    def __init__(
        self, context: Context, interaction: Interaction, of: Group, among: Group, purpose: str
    ) -> None:
        self._context, self._interaction, self._purpose = context, interaction, purpose
        self.of, self.among = of, among
        self._is_empty = not (of.size and among.size)
        if interaction.weight is not None or among.may_repeat:
            self._find_weights()

    def density(self, ground: Terrain | None = None) -> Array:
        """Return the density per area of the world's habitat, or of the habitat of `ground`."""
        of, interaction, run = self.of, self._interaction, self._context.run
        tables = interaction.tables
        if interaction.method == "grid":
            self._context.note_method(self._purpose, "grid")
            self.grid = DensityGrid(
                ground or run.terrain, tables, self.among.points(), self._weights
            )
            return self.grid.at(of.points())
        if self._is_empty:
            return np.zeros(of.size, np.float32)
        is_all = ground is None or ground is run.terrain
        kernel = run.kernels[tables] if is_all else PreparedKernel(ground, tables)  # type: ignore[arg-type]
        if self._has_plain_sums():
            return exact_density(kernel, self._search(), of.points(), self._singles)
        density = self._pairing(of, others_only=False, barred=False).totals()
        density /= tables.height * kernel.tables.integral
        divide_by_habitable_share(kernel, density, of.read("x"), of.read("y"))
        return density

    def total(self) -> Array:
        of = self._exact_only("total")
        if self._is_empty:
            return np.zeros(of.size)
        if not self._has_plain_sums():
            return self._pairing(of).totals()
        kernel = self._context.run.kernels[self._interaction.tables]
        totals, unsure = totals_of_others(kernel, self._search(), of, self._singles)
        if (barriers := kernel.terrain.segments) is not None:
            from kernels.barriers.segments import flags_near

            is_near = flags_near(barriers, *of.points(), kernel.tables.reach)[0]
            is_near[unsure] = True
            unsure = rows_where(is_near)
        if len(unsure):
            totals[unsure] = self._pairing(of.at(unsure)).totals()
        return totals

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of `values`, which has one for each of `among` as given."""
        of = self._exact_only("mean")
        if self._is_empty:
            return np.full(of.size, np.nan)
        if self._merged is not None and self._weights is not None:
            weighted = values if self._given_weights is None else values * self._given_weights
            with np.errstate(all="ignore"):
                values = np.bincount(self._merged, weighted) / self._weights
        return self._pairing(of).means(values)

    def choose(self, *, others_only: bool = True) -> Array:
        """Draw a neighbour for each. `others_only` may be false if nobody is in both groups."""
        if self._is_empty:
            return filled(self.of.size, NOBODY, ROW)
        from kernels.neighbours.pairs import CHOOSE

        if self._weights is not None or self._interaction.pair is not None:
            key = self._context.key("mate")
            return self._pairing(self.of, others_only=others_only).picks(CHOOSE, key)
        if self._interaction.method == "grid" and not self._context.run.terrain.is_line:
            chosen = self._choose_on_grid(others_only)
        else:
            chosen = self._choose_by_kernel(self._search(), self.of, others_only)
        if (barriers := self._context.run.terrain.segments) is not None:
            # A choice made without barriers is kept with the chance of its crossings. The rest
            # choose again among all pairs. Together, the choices are in proportion to strength.
            factors = crossing_factors(barriers, self.of, self.among.store, chosen)
            keeps = bernoulli(self._context.key("crossing"), self.of.identities(), factors)
            if (again := rows_where(~keeps)).size:
                pairing = self._pairing(self.of.at(again), others_only=others_only)
                chosen[again] = pairing.picks(CHOOSE, self._context.key("mate"))
        return chosen

    def nearest(self, *, draws_crossings: bool = False) -> Array:
        """Find each one's nearest. With `draws_crossings`, a barrier's factor is a chance."""
        of, terrain = self._exact_only("nearest"), self._context.run.terrain
        method = self._interaction.method
        found = filled(of.size, NOBODY, ROW)
        if self._is_empty:
            return found
        reach, key = self._interaction.tables.reach, self._context.key("nearest")
        crossing_key = self._context.key("crossing") if draws_crossings else None
        radius = math.sqrt(_EXPECTED_AT_FIRST * terrain.area / (math.pi * self.among.size))
        if terrain.is_line:
            radius = _EXPECTED_AT_FIRST * terrain.area / (2 * self.among.size)
        from kernels.neighbours.pairs import NEAREST

        if 2 * radius > reach:
            return self._pairing(of, crossing_key=crossing_key).picks(NEAREST, key)
        self.search = self._context.search(
            self.among, lambda them: plan_for_nearest(terrain, *them, reach, method), self._purpose
        )
        seeking = np.arange(of.size, dtype=ROW)
        while seeking.size:
            pairing = self._pairing(of.at(seeking), crossing_key=crossing_key)
            found[seeking] = picks = pairing.picks(NEAREST, key, radius)
            seeking = gather(seeking, rows_where(picks == NOBODY)) if radius < reach else EVERY_ROW
            radius *= 3
        return found

    def pairs(self, most: int) -> tuple[Array, Array, Array]:
        """Return each pair's place in `of`, its row in the store of `among`, and its distance."""
        of = self._exact_only("pairs")
        if self._is_empty:
            return EVERY_ROW, EVERY_ROW, np.empty(0)
        return self._pairing(of).listed(most)

    def _find_weights(self) -> None:
        among = self.among
        if not self._is_empty:
            self._weights = self._interaction.weights(self._context, among)
        self._given_weights = self._weights
        if among.has_repeats:  # one who is there twice counts twice, but is still one neighbour
            rows, self._merged = np.unique(among.listed_rows(), return_inverse=True)
            self.among = Group(among.store, rows)
            self._weights = np.bincount(self._merged, self._weights).astype(float)

    def _has_plain_sums(self) -> bool:
        """Return whether the code that weighs eight pairs at a time can take the sums."""
        if self._interaction.pair is not None or self._weights is None:
            return self._interaction.pair is None
        self._singles, reach = float32_weights(self._weights), self._interaction.tables.reach
        from ibm.core.pairing import refuse_endless_work

        refuse_endless_work(self._context, self._search(), self.of.points(), reach)
        return self._singles is not None

    def _exact_only(self, question: str) -> Group:
        if self._interaction.method == "grid":
            raise InputError(f"A grid cannot give {question}(). Leave out method='grid'.")
        return self.of

    def _search(self) -> Search:
        if self.search is None:
            self.search = self._interaction.search(self._context, self.among, self._purpose)
        return self.search

    def _pairing(
        self,
        of: Group,
        *,
        others_only: bool = True,
        barred: bool = True,
        crossing_key: np.uint64 | None = None,
    ) -> "Pairing":
        from ibm.core.pairing import Pairing

        context, interaction = self._context, self._interaction
        kernel = context.run.kernels[interaction.tables]
        barriers = kernel.terrain.segments if barred else None
        pairing = Pairing(context, of, self.among, self._search(), kernel, others_only)
        pairing.weigh_by(self._weights, interaction.pair, barriers, crossing_key)
        return pairing

    def _choose_by_kernel(self, search: Search, of: Group, others_only: bool) -> Array:
        kernel = self._context.run.kernels[self._interaction.tables]
        return chosen_rows(self._context, kernel, search, of, others_only)

    def _choose_on_grid(self, others_only: bool) -> Array:
        from kernels.neighbours.grid import choose_on_grid

        context, of, tables = self._context, self.of, self._interaction.tables
        terrain = context.run.terrain
        search = context.search(self.among, lambda _: grid_lattice(terrain, tables), self._purpose)
        context.note_method(self._purpose, "grid")
        asking = search.ask(of.points(), others_only=others_only)
        ids, key = asking.arranged(of.identities()), context.key("spot")
        radii, reach = tables.interaction_radii, terrain.usable_reach(tables.reach)
        places = choose_on_grid(search.index, asking.queries, key, ids, radii, reach)
        chosen = search.rows_of(asking.restored(places))
        # Those who found nobody on the grid search exactly, in case someone is in reach.
        unlucky = rows_where(chosen == NOBODY)
        if unlucky.size:
            chosen[unlucky] = self._choose_by_kernel(search, of.at(unlucky), others_only)
        return chosen


def crossing_factors(barriers: "Segments", of: Group, store: Store, chosen: Array) -> Array:
    """Return the barriers' factor from each of a group to its chosen row, or 1 for NOBODY."""
    from kernels.barriers.crossings import factors_between

    own, factors = of.points(), np.empty(of.size)
    ends = *own.positions(), store.columns["x"], store.columns["y"]
    over_rows(factors_between, factors.size, barriers, *ends, chosen, factors, cost=20.0)
    return factors
