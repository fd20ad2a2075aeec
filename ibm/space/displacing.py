"""Displace rows of positions by a kernel: the boundary, the habitat and a map of weights."""

import math

import numpy as np

from ibm.errors import InputError
from ibm.space.shapes import Kernel
from ibm.space.world import World
from kernels.buffers import empty
from kernels.cells import Bounds
from kernels.compiling import Array
from kernels.displacement import farthest
from kernels.hard_moves import settle
from kernels.movement import BOUNDARIES, PERIODIC, REPRISING, UNSETTLED, Ground, Law, Movers, move
from kernels.peaks import UNWEIGHTED, Weight, pyramid_of
from kernels.selecting import rows_where
from kernels.streams import Bits, key_of
from kernels.threads import over_rows
from maps.raster import Map

# Plain rejection costs about as much in this many tries as `settle` does.
_TRIES = 200


def law_of(kernel: Kernel, aspect: float, angle: float, drift: tuple[float, float]) -> Law:
    """The scale holds along `angle`, and is `aspect` times smaller across it (Appendix D.1)."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    matrix = (cos, -sin / aspect, sin, cos / aspect)
    radii = kernel._dispersal_radii
    reach = farthest(radii)
    span = reach * math.hypot(*matrix[:2]), reach * math.hypot(*matrix[2:])
    return Law(radii, matrix, drift, span)


def ground_of(world: World, weight: Map | None, within: Bounds | None) -> Ground:
    boundary = BOUNDARIES.index(world.boundary)
    # A weight is 0 off its map, so nothing is left for a boundary to reflect, stop or absorb.
    if within is not None or (weight is not None and boundary != PERIODIC):
        boundary = REPRISING
    habitat = None if weight is not None and _spares_nodata(weight, world) else world._habitat
    return Ground(within or world.bounds, boundary, _weight_of(habitat), _weight_of(weight))


def _spares_nodata(weight: Map, world: World) -> bool:
    """Whether a weight is nodata wherever the world is, which saves a second look-up."""
    land, key = world._habitat, ("spares the nodata of", world)
    if land is None or (land.shape, land.bounds) != (weight.shape, weight.bounds):
        return False
    if key not in weight._shared:
        weight._shared[key] = bool(np.isnan(weight._base[np.isnan(land._base)]).all())
    return bool(weight._shared[key])


def _weight_of(values: Map | None) -> Weight:
    if values is None:
        return UNWEIGHTED
    lowest, highest = values._range()
    if lowest < 0 or not math.isfinite(highest):
        raise InputError(
            f"A map that weights a move runs from {lowest:g} to {highest:g}, but weights must be "
            "finite and not negative. Use np.maximum(weight, 0), or rescale it."
        )
    if values._gain < 0:  # the pyramid holds maxima, which a negative gain would turn to minima
        values = Map(values.values, values.bounds, interpolate=values.interpolate)
    if "peaks" not in values._shared:
        values._shared["peaks"] = pyramid_of(values._base)
    return Weight(values._pixels(), values._frame, *values._shared["peaks"])


def displace(key: Bits, movers: Movers, kernel: Kernel, law: Law, ground: Ground) -> Array | None:
    """Move rows in place. Returns each one's outcome, unless all simply moved."""
    rows, stretch = movers.rows, movers.stretch
    outcomes, tries = empty(rows.size or movers.x.size, np.uint8), _TRIES
    if ground.boundary == PERIODIC:
        (left, bottom, right, top), most = ground.bounds, stretch.max() if stretch.size else 1.0
        if most * law.span[0] > right - left or most * law.span[1] > top - bottom:
            tries = 20_000  # `settle` knows only the moves that go round the torus at most once
    # A rough guess at the tries, only to decide on threads.
    wide = law.span[0] + law.span[1] > ground.bounds[2] - ground.bounds[0]
    cost = (50.0 if ground.weight.base.size else 16.0) * (5 if wide else 1)
    if not sum(
        over_rows(
            move, outcomes.size, key, movers, law, ground, tries, outcomes, cost=cost, unit=64
        )
    ):
        return None
    places = rows_where(outcomes == UNSETTLED)
    if places.size:
        hard = movers._replace(
            rows=rows[places] if rows.size else places,
            stretch=stretch[places] if stretch.size else stretch,
        )
        settled, key = outcomes[places], key_of(int(key))
        over_rows(
            settle, places.size, key, hard, law, kernel._falloff, ground, settled, cost=5000.0
        )
        outcomes[places] = settled
    return outcomes
