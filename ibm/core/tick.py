"""What a user's step is given: the public face of a context."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.links import check_link, check_links_own_species, linked_rows
from ibm.core.near import Near
from ibm.core.neighbourhood import Neighbourhood
from ibm.core.patch_density import PatchDensity
from ibm.core.population import Population, aligned_populations
from ibm.core.who import Who, as_who
from ibm.errors import InputError
from ibm.space.grid_density import DensityGrid
from ibm.space.shapes import Kernel, checked_kernel, tables_of
from ibm.space.world import World
from kernels.runtime.compiling import Array
from maps.map import Map


class Tick:
    """One step's view of a run: its individuals, the world, and its own random numbers.

    Every function of your own is given one: a step, a rate, a `when` or a column of the census.

    Example:
        >>> def step(tick):
        ...     print(tick.number, len(tick.population), tick.world.area)
        >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
        1 3 100.0
    """

    __slots__ = ("_context",)

    def __init__(self, context: Context) -> None:
        self._context = context

    @property
    def number(self) -> int:
        """The tick's number, from 1. It is 0 while the founders are placed."""
        return self._context.run.number

    @property
    def world(self) -> World:
        """The model's `ibm.World`."""
        return self._context.run.community.world

    @property
    def population(self) -> Population:
        """The individuals that the step acts on."""
        return Population(self._context)

    @property
    def state(self) -> dict[str, Any]:
        """What steps remember from tick to tick: numbers, text, lists, dicts and arrays."""
        return self._context.run.state

    @property
    def random(self) -> np.random.Generator:
        """A NumPy generator that depends only on the seed, the tick and the step."""
        return self._context.random

    @property
    def density(self) -> Array:
        """The density around each individual, from the `competition` of `Survive` or `Reproduce`.

        It is in individuals per unit of habitable area.
        """
        if self._context.density is None:
            raise InputError(
                "tick.density is known only to the rate of a step that has a competition. Add "
                "competition=ibm.Gaussian(scale) to it, or call tick.local_density(kernel)."
            )
        return self._context.density

    @property
    def mean_density(self) -> float:
        """The mean of the latest `density` that a step measured in this tick, or NaN."""
        return self._context.run.mean_density

    def area_above(self, density: float) -> float:
        """Return the habitable area with at least some density, on the latest grid of this tick.

        Args:
            density: In individuals per unit of area.

        Returns:
            An area in the world's units squared, or NaN if no step has measured density by the grid
            method in this tick.
        """
        grid = self._context.run.density_grid
        return math.nan if grid is None else grid.area_above(density)

    def select(self, who: Who | str | None = None) -> Population:
        """Return a group of individuals, of any species.

        Args:
            who: An `ibm.Who` or a species' name. Default None, all of the step's own species.
        """
        context = self._context
        group = context.select(who if type(who) is Who else as_who("who", who))
        return Population(Context(context.run, group, context.draws))

    def local_density(
        self, kernel: Kernel | PatchDensity, *, among: Who | str | None = None, method: str = "auto"
    ) -> Array:
        """Return the density around each of `population`, per unit of habitable area.

        Args:
            kernel: A neighbour's weight by its distance, in the world's units. Or an
                `ibm.Anywhere`, for the density of each one's patch.
            among: Those who are counted: an `ibm.Who` or a species' name. Default None, the whole
                species.
            method: "cells" or "kdtree" (exact), "auto" (one of those) or "grid". Default "auto".
        """
        context, of = self._context, self._context.group.without_moving_rows()
        if isinstance(kernel, PatchDensity):
            counted = self._counted_by(kernel, among)
            return kernel._density(context.about(of), counted, context.run.terrain)[0].astype(float)
        interaction = Interaction(kernel, method)
        others = self._group("among", among).without_moving_rows()
        interaction.check(context.run.community, others.store.species)
        return Neighbourhood(context, interaction, of, others, "density").density().astype(float)

    def density_map(
        self, kernel: Kernel | PatchDensity, among: Population | Who | str | None = None
    ) -> Map:
        """Return the present density per unit of habitable area as a map, by the grid method.

        A walk can read a map where each of its steps ends, so this serves as its `weight` or
        `settle`.

        Args:
            kernel: A neighbour's weight by its distance, in the world's units. Or an
                `ibm.Anywhere` within a map of labels, for each patch's density on that map's grid.
            among: Those who are counted: a group, an `ibm.Who` or a species' name. Default None,
                the whole species.

        Example:
            >>> def step(tick):
            ...     print(round(float(tick.density_map(ibm.Gaussian(2)).at(10, 10))))
            >>> even = ibm.Sites(*np.mgrid[0.25:20:0.5, 0.25:20:0.5].reshape(2, -1))
            >>> run = ibm.Model(ibm.World((0, 0, 20, 20)), even, [step]).run(1)
            4
        """
        if isinstance(kernel, PatchDensity):
            return kernel._density_map(self._context, self._counted_by(kernel, among))
        tables, terrain = tables_of(checked_kernel("kernel", kernel)), self._context.run.terrain
        counted = self._group("among", among).without_moving_rows()
        return DensityGrid(terrain, tables, counted.points()).as_map()

    def neighbours(
        self,
        kernel: Kernel,
        of: Population | Who | str | None = None,
        among: Population | Who | str | None = None,
        weight: Any = None,
        pair: Callable[[Any, Any, Array], Any] | None = None,
        method: str = "auto",
    ) -> Near:
        """Return the neighbours of each member of a group, to sum over or to choose from.

        A neighbour's strength is kernel(distance) × weight × pair.

        Args:
            kernel: A neighbour's strength by its distance, in the world's units.
            of: Those who ask: a group, an `ibm.Who` or a species' name. Default None, `population`.
            among: Those who may be neighbours, given likewise. Default None, the whole species of
                `of`.
            weight: A column's name, a number, a map, a function of a tick, or one value for each of
                `among`. Default None, 1 for all.
            pair: A NumPy function `(own, others, distance)` of two aligned groups, which it only
                reads. Default None, 1 for all.
            method: "cells" or "kdtree" (exact), "auto" (one of those) or "grid". Default "auto".

        Returns:
            An object with the methods `total`, `density`, `mean`, `choose`, `nearest` and `pairs`.

        Example:
            >>> def step(tick):
            ...     print(tick.neighbours(ibm.Disc(2)).total().round().tolist())
            >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
            >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
            [1.0, 1.0, 0.0]
        """
        context, interaction = self._context, Interaction(kernel, method, weight, pair)
        askers = context.group if of is None else self._group("of", of)
        others = self._group("among", among, askers)
        if weight is not None or method == "grid" or interaction.tables not in context.run.kernels:
            interaction.check(context.run.community, others.store.species)
        return Near(context, interaction, askers, others)

    def linked(
        self, column: str, of: Population | Who | str | None = None, species: str | None = None
    ) -> tuple[Population, Population]:
        """Follow a column of ids, such as those of partners.

        Args:
            column: The name of a column of whole numbers, in which -1 is no one.
            of: Those who hold the ids: a group, an `ibm.Who` or a species' name. Default None,
                `population`.
            species: The name of the species that the ids are of. Default None, their own.

        Returns:
            Two aligned groups, `(own, others)`, where `own` are those who hold the id of someone
            alive, and `others` are the individuals with those ids.

        Example:
            >>> def step(tick):
            ...     voles = tick.population
            ...     voles.partner = np.where(voles.x == 1, voles.id[voles.x == 9], -1)
            ...     own, partners = tick.linked("partner")
            ...     print(own.x.tolist(), partners.x.tolist())
            >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
            >>> voles = ibm.Species("voles", three, columns={"partner": -1})
            >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), voles, [step]).run(1)
            [1.0] [9.0]
        """
        context = self._context
        own = (context.group if of is None else self._group("of", of)).without_moving_rows()
        check_link(column, own.store.species)
        if species is None:
            remedy = "Say whose ids it holds, as in tick.linked(column, species=...)."
            check_links_own_species(context.about(own), column, remedy)
        store = context.about(own).store_of(species)
        return aligned_populations(context, own, store, linked_rows(own, column, store))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            is_column = name[0] != "_" and name in self._context.group.store.columns
            hint = f" Its individuals have: tick.population.{name}." if is_column else ""
            raise AttributeError(f"A tick has no {name!r}.{hint}")

    def _group(
        self, name: str, given: Population | Who | str | None, beside: Group | None = None
    ) -> Group:
        """Return the group of an argument. Its species is by default that of `beside`, or ours."""
        context = self._context
        if not isinstance(given, Population):
            if beside is not None and beside.store is not context.group.store:
                context = context.about(beside)
            return context.select(as_who(name, given))
        if given._context.run is not context.run:
            raise InputError(f"{name} is a group of another run. Select it from this tick.")
        return given._context.group

    def _counted_by(self, anywhere: PatchDensity, among: Population | Who | str | None) -> Group:
        if among is not None and anywhere.among is not None:
            raise InputError("`among` is given twice. Leave it out of the call, or of Anywhere.")
        return self._group(
            "among", anywhere.among if among is None else among
        ).without_moving_rows()


def context_of(given: Tick | Population) -> Context:
    """Return the context behind a tick or a group, for built-in observers and rates."""
    return given._context
