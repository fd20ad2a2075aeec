"""Competitors or mates by distance."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.exact_search import chosen_rows
from ibm.core.few_searches import density_of_few
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.neighbourhood import Neighbourhood
from ibm.core.rates import describe
from ibm.core.species import Species
from ibm.core.who import Who, as_who
from ibm.space.exact_density import exact_density
from ibm.space.grid_density import DensityGrid
from ibm.space.shapes import Kernel, checked_kernel
from ibm.space.terrain import Terrain
from ibm.steps.mating import Mating
from kernels.runtime.compiling import Array


@dataclass(frozen=True)
class Neighbours(Mating):
    """Competitors or mates, weighted by a kernel. A bare kernel stands for `Neighbours(kernel)`.

    Args:
        kernel: A neighbour's strength by its distance, in the world's units.
        among: An `ibm.Who` or a species' name. Default None: the whole species for competitors, and
            the step's `who` for mates.
        method: "cells" or "kdtree" (exact), "auto" (one of those) or "grid". Default "auto".
        weight: Multiplies each neighbour's strength: a column's name, a number, a map or a function
            of a tick. Default None, 1 for all.
        pair: Multiplies it too: a NumPy function `(own, others, distance)` of two aligned groups,
            which it only reads. Default None, 1 for all.

    Example:
        >>> voles = ibm.Species("voles", ibm.Sites([1, 5, 9], [5, 5, 5]))
        >>> owls = ibm.Species("owls", ibm.Sites([5], [5]))
        >>> danger = ibm.Neighbours(ibm.Disc(2), among="owls")
        >>> hide = ibm.Survive(lambda tick: np.where(tick.density > 0, 0, 1), competition=danger)
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), [voles, owls], [hide]).run(1)
        >>> run.individuals().x.tolist()
        [1.0, 9.0]
    """

    kernel: Kernel
    _: KW_ONLY
    among: Who | str | None = None
    method: str = "auto"
    weight: Any = None
    pair: Callable[[Any, Any, Array], Any] | None = None

    def __post_init__(self) -> None:
        interaction = Interaction(self.kernel, self.method, self.weight, self.pair)
        object.__setattr__(self, "_interaction", interaction)
        as_who("among", self.among)

    def __repr__(self) -> str:
        extra = "" if self.among is None else f", among={self.among!r}"
        extra += "" if self.method == "auto" else f", method={self.method!r}"
        for name, value in (("weight", self.weight), ("pair", self.pair)):
            extra += "" if value is None else f", {name}={describe(value)}"
        return f"Neighbours({self.kernel!r}{extra})" if extra else repr(self.kernel)

    def _check(self, community: Community, species: Species) -> None:
        among = community.species_of(as_who("among", self.among), species)
        self._interaction.check(community, among)

    def _arrange(self, context: Context, among: Who, *, mating: bool) -> None:
        self._interaction.arrange(context, among, mating=mating)

    def _density(
        self, context: Context, among: Group, ground: Terrain
    ) -> tuple[Array, DensityGrid | None]:
        interaction, run = self._interaction, context.run
        if interaction.is_plain_and_exact and ground is run.terrain and among.size:
            if (of := context.group) is not among and (
                density := density_of_few(context, interaction, of, among, "density")
            ) is not None:
                return density, None
            search = interaction.search(context, among, "density")
            askers = search.source if of is among else of.points()
            return exact_density(run.kernels[interaction.tables], search, askers), None
        near = Neighbourhood(context, interaction, context.group, among, "density")
        return near.density(ground), near.grid

    def _choose(self, context: Context, mothers: Group, males: Group) -> Array:
        interaction, run = self._interaction, context.run
        others_only = not mothers.store.species.sexes
        if interaction.is_plain_and_exact and run.terrain.segments is None:
            kernel, search = (
                run.kernels[interaction.tables],
                interaction.search(context, males, "mates"),
            )
            return chosen_rows(context, kernel, search, mothers, others_only)
        near = Neighbourhood(context, interaction, mothers, males, "mates")
        return near.choose(others_only=others_only)


def as_neighbours(name: str, value: object) -> Neighbours:
    return value if isinstance(value, Neighbours) else Neighbours(checked_kernel(name, value))
