"""Move individuals by a kernel, subject to the boundary, the habitat and a map of weights."""

import math
from collections.abc import Callable

import numpy as np

from ibm.errors import InputError
from ibm.space.kernel_tables import KernelTables
from ibm.space.terrain import Terrain
from kernels.indexes.cells import Bounds
from kernels.movement.displacement import farthest
from kernels.movement.moves import (
    BOUNDARIES,
    PERIODIC,
    REPRISING,
    UNSETTLED,
    DisplacementDistribution,
    Ground,
    Movers,
    move,
)
from kernels.rasters.peaks import UNWEIGHTED, WeightMap, pyramid_of
from kernels.rows.columns import gather
from kernels.rows.selecting import rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array
from kernels.runtime.streams import Bits, key_of
from kernels.runtime.threads import over_rows
from maps.pixels import part_of, strips
from maps.raster import Raster

# Plain rejection costs about as much in this many tries as `settle` does.
_TRIES = 200
_FEW = 400  # so few move on one thread, whatever the ground


def distribution_of(
    kernel: KernelTables, aspect: float, angle: float, drift: tuple[float, float]
) -> DisplacementDistribution:
    """Return the distribution of a move. The kernel's scale holds along `angle`, and is `aspect`
    times smaller across it (Appendix D.1)."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    matrix = (cos, -sin / aspect, sin, cos / aspect)
    radii = kernel.move_radii
    reach = farthest(radii)
    span = reach * math.hypot(*matrix[:2]), reach * math.hypot(*matrix[2:])
    return DisplacementDistribution(radii, matrix, drift, span)


def ground_of(terrain: Terrain, weight: Raster | None, within: Bounds | None) -> Ground:
    boundary = BOUNDARIES.index(terrain.boundary)
    # A weight is 0 off its map, so nothing is left for a boundary to reflect, stop or absorb.
    if within is not None or (weight is not None and boundary != PERIODIC):
        boundary = REPRISING
    if within is not None and terrain.is_line:
        within = within[0], terrain.bounds[1], within[2], terrain.bounds[3]
    habitat = None if weight is not None and _has_same_gaps(weight, terrain) else terrain.habitat
    return Ground(within or terrain.bounds, boundary, _weight_of(habitat), _weight_of(weight))


def _has_same_gaps(weight: Raster, terrain: Terrain) -> bool:
    """Return whether a weight is nodata wherever the world is, which saves a second look-up."""
    land = terrain.habitat
    if land is None or (land.shape, land.bounds) != (weight.shape, weight.bounds):
        return False

    def compare() -> bool:
        gaps = ((part_of(weight.base, *p), np.isnan(land.part(*p))) for p in strips(land.shape))
        return all(np.isnan(weights[is_sea]).all() for weights, is_sea in gaps)

    return weight.derived(("spares the nodata of", land.shared.token), compare)


def _weight_of(values: Raster | None) -> WeightMap:
    if values is None:
        return UNWEIGHTED
    lowest, highest = values.range()
    if lowest < 0 or not math.isfinite(highest):
        raise InputError(
            f"A map that weights a move runs from {lowest:g} to {highest:g}, but weights must be "
            "finite and not negative. Use np.maximum(weight, 0), or rescale it."
        )
    if values.gain < 0:  # the pyramid holds maxima, which a negative gain would turn to minima
        values = values.with_scaling_applied()
    base = values.pixels()
    return WeightMap(base, values.frame, *values.derived("peaks", lambda: pyramid_of(base)))


def displace(
    key: Bits,
    movers: Movers,
    kernel: KernelTables,
    distribution: DisplacementDistribution,
    ground: Ground,
    move: Callable[..., int] = move,
) -> Array | None:
    """Move rows in place. Return the outcome of each, or None if all simply moved."""
    size, tries, cost = movers.rows.size or movers.x.size, _TRIES, 16.0
    outcomes = empty(size, np.uint8)
    if ground.boundary == PERIODIC:
        (left, bottom, right, top), stretch = ground.bounds, movers.stretch
        most = stretch.max() if stretch.size else 1.0
        if most * distribution.span[0] > right - left or most * distribution.span[1] > top - bottom:
            tries = 20_000  # `settle` knows only the moves that go round the torus at most once
    if size > _FEW:  # a rough guess at the tries, only to decide on threads
        wide = distribution.span[0] + distribution.span[1] > ground.bounds[2] - ground.bounds[0]
        cost = (50.0 if ground.weight.base.size else 16.0) * (5 if wide else 1)
    others = over_rows(
        move, size, key, movers, distribution, ground, tries, outcomes, cost=cost, unit=64
    )
    if not any(others):
        return None
    places = rows_where(outcomes == UNSETTLED)
    if places.size:
        from kernels.movement.hard_moves import Target, settle

        settled, key, hard = outcomes[places], key_of(int(key)), some_movers(movers, places)
        _, matrix, drift, span = distribution
        target = Target(matrix, drift, span, kernel.falloff, ground)
        over_rows(settle, places.size, key, hard, target, settled, cost=5000.0)
        outcomes[places] = settled
    return outcomes


def some_movers(movers: Movers, places: Array) -> Movers:
    """Return the movers at some places, or all of them if `places` is empty."""
    if not places.size:
        return movers
    return movers._replace(
        rows=gather(movers.rows, places) if movers.rows.size else places,
        stretch=gather(movers.stretch, places) if movers.stretch.size else movers.stretch,
    )
