"""The far side of an interaction: who counts, how much at each distance, and by which method."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.individuals.species import Species
from ibm.individuals.store import Selection
from ibm.individuals.who import Who, as_who
from ibm.space.exact_density import exact_density
from ibm.space.grid_density import DensityGrid, check_grid_fits, grid_lattice
from ibm.space.planning import Plan, checked_method, plan_for_kernel
from ibm.space.points import Points, Search
from ibm.space.shapes import Kernel, checked_kernel
from ibm.steps.searching import search_among, sort_rows
from kernels.compiling import Array
from kernels.grid import choose_on_grid
from kernels.mates import choose_by_kernel
from kernels.rows import NOBODY
from kernels.selecting import rows_where

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


class Mating:
    """A way to find fathers."""

    among: Any

    def _check(self, model: "Model", species: Species) -> None:
        raise NotImplementedError

    def _arrange(self, tick: "Tick", among: Who, *, mating: bool) -> None:
        """Sort the rows, if that helps."""

    def _choose(self, tick: "Tick", mothers: Selection, males: Selection) -> Array:
        """A row of the store for each mother, or NOBODY. Neither selection is empty."""
        raise NotImplementedError


@dataclass(frozen=True)
class Neighbours(Mating):
    """Competitors or mates, weighted by a kernel. A bare kernel stands for `Neighbours(kernel)`.

    `among` is by default the whole species for competitors, and the step's `who` for mates.
    `method` is "cells" or "kdtree" (exact), "auto" (one of those) or "grid".
    """

    kernel: Kernel
    _: KW_ONLY
    among: Who | str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        checked_kernel("kernel", self.kernel)
        checked_method(self.method)
        as_who("among", self.among)

    def __repr__(self) -> str:
        extra = "" if self.among is None else f", among={self.among!r}"
        extra += "" if self.method == "auto" else f", method={self.method!r}"
        return f"Neighbours({self.kernel!r}{extra})" if extra else repr(self.kernel)

    @functools.cached_property
    def _competitors(self) -> Who:
        return as_who("among", self.among)

    def _check(self, model: "Model", species: Species) -> None:
        self._competitors._check(model, species)
        model.world._usable_reach(self.kernel._reach)
        if self.method == "grid":
            check_grid_fits(model.world, self.kernel)

    def _plan(self, tick: "Tick", points: Points) -> Plan:
        store = tick._selection.store
        if store.search is not None and points.x is store.search.source.x and not points.rows.size:
            key = (store.species.name, self.kernel._reach, self.method)
            if key in tick._simulation.plans:
                return tick._simulation.plans[key]
        return plan_for_kernel(tick.world, *points, self.kernel._reach, self.method)

    def _arrange(self, tick: "Tick", among: Who, *, mating: bool) -> None:
        store = tick._selection.store
        if not (among._is_everyone and among.species in (None, store.species.name)):
            return
        store.remove_dead()
        if not store.size:
            return
        if self.method == "grid":
            if mating:
                sort_rows(store, grid_lattice(tick.world, self.kernel))
            return
        # One plan for the whole tick, so that births and deaths share one order of rows.
        key, plans = (store.species.name, self.kernel._reach, self.method), tick._simulation.plans
        if key not in plans:
            plans[key] = self._plan(tick, Selection(store).points())
        sort_rows(store, plans[key])

    def _density(self, tick: "Tick") -> tuple[Array, DensityGrid | None]:
        """The density that each of the tick's population feels; and its grid, by that method."""
        askers = tick._selection.points()  # first, since it may remove the dead
        source = self._competitors._select(tick)
        if self.method == "grid":
            tick._simulation.note_method(tick._step, "density", "grid")
            grid = DensityGrid(tick.world, self.kernel, source.points())
            return grid.at(askers), grid
        if not (source.size and askers.size):
            return np.zeros(askers.size, np.float32), None
        search = search_among(tick, source, functools.partial(self._plan, tick), "density")
        return exact_density(tick.world, self.kernel, search, askers), None

    def _choose(self, tick: "Tick", mothers: Selection, males: Selection) -> Array:
        kernel, reach = self.kernel, tick.world._usable_reach(self.kernel._reach)
        if self.method != "grid":
            search = search_among(tick, males, functools.partial(self._plan, tick), "mates")
            return _by_kernel(tick, search, mothers, kernel, reach)
        search = search_among(tick, males, lambda _: grid_lattice(tick.world, kernel), "mates")
        tick._simulation.note_method(tick._step, "mates", "grid")
        asking = search.ask(mothers.points(), others_only=not mothers.store.species.sexes)
        ids, radii = asking.arranged(mothers.glance("id")), kernel._interaction_radii
        places = choose_on_grid(search.index, asking.queries, tick._key("spot"), ids, radii, reach)
        fathers = search.rows_of(asking.restored(places))
        # Those in thin company search exactly, so that nobody with a mate in reach goes without.
        unlucky = rows_where(fathers == NOBODY)
        if unlucky.size:
            lonely = Selection(mothers.store, mothers.in_store(unlucky))
            fathers[unlucky] = _by_kernel(tick, search, lonely, kernel, reach)
        return fathers


def _by_kernel(
    tick: "Tick", search: Search, mothers: Selection, kernel: Kernel, reach: float
) -> Array:
    asking = search.ask(mothers.points(), others_only=not mothers.store.species.sexes)
    ids, key = asking.arranged(mothers.glance("id")), tick._key("mate")
    places = choose_by_kernel(search.index, asking.queries, key, ids, kernel._compiled, reach)
    return search.rows_of(asking.restored(places))


def as_neighbours(name: str, value: object) -> Neighbours:
    return value if isinstance(value, Neighbours) else Neighbours(checked_kernel(name, value))
