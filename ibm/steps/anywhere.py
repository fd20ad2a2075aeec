"""Interactions in which distance plays no part."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.interaction import check_column_of_values, value_for_each
from ibm.core.patch_density import PatchDensity
from ibm.core.rates import check_finite, describe
from ibm.core.sampling import weights_to_draw_by
from ibm.core.species import Species
from ibm.core.who import Who, as_who
from ibm.errors import InputError
from ibm.space.terrain import Terrain
from ibm.steps.mating import Mating
from kernels.demography.lots import EQUAL_WEIGHTS, NOBODY_BARRED, draw_lots
from kernels.rows.columns import NOBODY, ROW
from kernels.runtime.compiling import Array
from maps.map import Map

if TYPE_CHECKING:
    from ibm.space.patches import Patches


@dataclass(frozen=True, kw_only=True, repr=False)
class Anywhere(Mating, PatchDensity):
    """Mates or competitors in the whole world or in one's own patch, with no regard to distance.

    As `mate`, any other individual there is chosen with equal chance. As `competition`, the density
    is their count over the habitable area of the world, or of the patch.

    Args:
        among: An `ibm.Who` or a species' name. Default None: the whole species for competitors, and
            the step's `who` for mates.
        within: The patches: an `ibm.Regions`, or a map of whole numbers whose nodata is in no
            patch. Outside all patches there are no mates, and the density is 0. Default None, the
            whole world.
        weight: Multiplies each one's chance as a mate, or what it counts for as a competitor: a
            column's name, a number, a map or a function of a tick. Default None, 1 for all.

    Example:
        >>> def survival(tick):
        ...     print(tick.density.tolist())
        ...     return 0.9
        >>> ponds = ibm.Regions({"west": (0, 0, 2, 2), "east": (6, 0, 7, 1)})
        >>> step = ibm.Survive(survival, competition=ibm.Anywhere(within=ponds))
        >>> frogs = ibm.Sites([1, 1, 4, 6.5], [1, 1, 1, 0.5])
        >>> run = ibm.Model(ibm.World((0, 0, 8, 2)), frogs, [step]).run(1)
        [0.5, 0.5, 0.0, 1.0]
    """

    among: Who | str | None = None
    within: Any = None
    weight: Any = None

    def __post_init__(self) -> None:
        if self.within is not None:
            from ibm.space.patches import check_are_patches

            check_are_patches("within", self.within)

    def __repr__(self) -> str:
        given = {"within": self.within, "weight": self.weight}
        shown = [f"{name}={describe(value)}" for name, value in given.items() if value is not None]
        if self.among is not None or not shown:
            shown.insert(0, f"among={self.among!r}")
        return f"Anywhere({', '.join(shown)})"

    def _check(self, community: Community, species: Species) -> None:
        among = community.species_of(as_who("among", self.among), species)
        if isinstance(self.weight, str):
            check_column_of_values(self.weight, among)
        self._patches(community)

    def _patches(self, community: Community) -> "Patches | None":
        from ibm.space.patches import patches_on

        return None if self.within is None else patches_on(community.terrain, self.within, "within")

    def _density(self, context: Context, among: Group, ground: Terrain) -> tuple[Array, None]:
        group, patches = context.group, self._patches(context.run.community)
        if patches is None:
            weights = self._weights(context, among)
            count = among.size if weights is None else weights.sum()
            return np.full(group.size, count / ground.area, np.float32), None
        theirs = patches_holding(among, patches)
        density = patches.densities(theirs, self._weights(context, among), ground)
        are_same = group.store is among.store and group.rows is among.rows
        own = theirs if are_same else patches_holding(group, patches)
        return density.astype(np.float32)[own], None

    def _density_map(self, context: Context, among: Group) -> Map:
        terrain, patches = context.run.terrain, self._patches(context.run.community)
        if patches is None or not patches.are_pixels:
            raise InputError(
                "A map of each patch's density needs patches that are pixels. Give Anywhere a map "
                "of labels as `within`, or use tick.local_density."
            )
        theirs, weights = patches_holding(among, patches), self._weights(context, among)
        return patches.painted(patches.densities(theirs, weights, terrain), terrain)

    def _weights(self, context: Context, among: Group) -> Array | None:
        if self.weight is None or not among.size:
            return None
        weights = value_for_each("weight", self.weight, context, among)
        check_finite("weight", weights, context)
        return weights

    def _choose(self, context: Context, mothers: Group, males: Group) -> Array:
        rows, suitors = mothers.listed_rows(), males.listed_rows()
        # Under a `total`, mothers repeat and are many, so the compiled draw pays.
        if self.within is None and self.weight is None and not mothers.may_repeat:
            return np.asarray(np.append(suitors, NOBODY)[_any_other(context, rows, suitors)])
        weights, barred = EQUAL_WEIGHTS, NOBODY_BARRED
        if self.weight is not None:
            weights = weights_to_draw_by(self.weight, context, males)
        if not mothers.store.species.sexes:
            place_of = np.full(mothers.store.size, NOBODY, ROW)
            place_of[suitors] = np.arange(suitors.size)
            barred = place_of[rows]
        patches = self._patches(context.run.community)
        theirs, own = patches_holding(males, patches), patches_holding(mothers, patches)
        count = 1 if patches is None else len(patches.names)
        places = draw_lots(context.key("mate"), theirs, weights, count, own, barred)
        return np.asarray(np.append(suitors, NOBODY)[np.minimum(places, suitors.size)])


def patches_holding(group: Group, patches: "Patches | None") -> Array:
    """Return the number of each individual's patch. Without patches, all are in number 0."""
    if patches is None or not group.size:
        return np.zeros(group.size, np.int32)
    points = group.points()
    return patches.at(points.of(points.x), points.of(points.y))


def _any_other(context: Context, rows: Array, suitors: Array) -> Array:
    """Return a place among the suitors for each row, or the place past their end if it has none."""
    # A mother who is among the suitors draws from one fewer, and steps over herself.
    own = np.minimum(np.searchsorted(suitors, rows), suitors.size - 1)
    is_suitor = suitors[own] == rows
    places = context.random.integers(np.maximum(suitors.size - is_suitor, 1))
    places += is_suitor & (places >= own)
    return np.asarray(places)
