"""What a step is given."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError
from ibm.individuals.population import Population
from ibm.individuals.store import Selection, Store
from ibm.individuals.who import Who, as_who
from ibm.space.grid_density import DensityGrid
from ibm.space.shapes import Kernel
from ibm.space.world import World
from ibm.steps.neighbours import Neighbours
from kernels.compiling import Array
from kernels.streams import generator_of, key_in_tick

if TYPE_CHECKING:
    from ibm.engine.simulation import Simulation


class Draws:
    """The random numbers of one step in one tick."""

    __slots__ = ("generator", "keys", "step")

    def __init__(self, step: str) -> None:
        self.step = step
        self.keys: dict[str, int] = {}
        self.generator: np.random.Generator | None = None


class Tick:
    """One step's view of a run: its individuals, the world, and its own random numbers."""

    __slots__ = ("_density", "_draws", "_selection", "_simulation")

    def __init__(self, simulation: "Simulation", selection: Selection, draws: Draws) -> None:
        self._simulation, self._selection, self._draws = simulation, selection, draws
        self._density: Array | None = None

    @property
    def number(self) -> int:
        """From 1. It is 0 while the founders are placed."""
        return self._simulation.number

    @property
    def world(self) -> World:
        return self._simulation.model.world

    @property
    def population(self) -> Population:
        """Those whom the step is about."""
        return Population(self._selection, self)

    @property
    def state(self) -> dict[str, Any]:
        """What steps remember from tick to tick: numbers, text, lists, dicts and arrays."""
        return self._simulation.state

    @property
    def random(self) -> np.random.Generator:
        """A stream that depends only on the seed, the tick and the step."""
        if self._draws.generator is None:
            self._draws.generator = generator_of(self._key("random"))
        return self._draws.generator

    @property
    def density(self) -> Array:
        """Within `Survive` or `Reproduce`, the density of its `competition` around each."""
        if self._density is None:
            raise InputError(
                "tick.density is known only to the rate of a step that has a competition. Add "
                "competition=ibm.Gaussian(scale) to it, or call tick.local_density(kernel)."
            )
        return self._density

    @property
    def mean_density(self) -> float:
        """The mean of the latest `density` that a step measured in this tick, or NaN."""
        return self._simulation.mean_density

    def area_above(self, density: float) -> float:
        """The habitable area with at least this density, on the latest grid of this tick.

        It is NaN if no step has measured density by the grid method in this tick.
        """
        grid = self._simulation.density_grid
        return math.nan if grid is None else grid.area_above(density)

    def select(self, who: Who | str | None = None) -> Population:
        """Any group of any species, by an `ibm.Who` or a species' name."""
        who = as_who("who", who)
        who._check(self._simulation.model, self._selection.store.species)
        return Population(who._select(self), self)

    def local_density(
        self, kernel: Kernel, *, among: Who | str | None = None, method: str = "auto"
    ) -> Array:
        """The density of those `among`, by default the species, around each of `population`."""
        neighbours = Neighbours(kernel, among=among, method=method)
        neighbours._check(self._simulation.model, self._selection.store.species)
        return neighbours._density(self)[0].astype(float)

    @property
    def _step(self) -> str:
        return self._draws.step

    def _key(self, purpose: str) -> np.uint64:
        """A new key on each call, so that two moves in one step are not the same move."""
        draws, simulation = self._draws, self._simulation
        used = draws.keys[purpose] = draws.keys.get(purpose, 0) + 1
        return key_in_tick(simulation.seed, simulation.number, draws.step, purpose, used)

    def _store_of(self, species: str | None) -> Store:
        return self._selection.store if species is None else self._simulation.store_of(species)

    def _about(self, selection: Selection) -> "Tick":
        return Tick(self._simulation, selection, self._draws)

    def _view(self, selection: Selection) -> Population:
        return Population(selection, self)

    def _feeling(self, density: Array, grid: DensityGrid | None) -> "Tick":
        self._simulation.mean_density = float(density.sum()) / density.size
        self._simulation.density_grid = grid or self._simulation.density_grid
        tick = self._about(self._selection)
        tick._density = density
        return tick
