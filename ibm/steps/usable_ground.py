"""The part of a world's habitat where a capacity is above 0."""

import contextlib
import math
import weakref
from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.rates import map_values, placed_map
from ibm.core.user_code import Instances
from ibm.errors import InputError
from ibm.space.terrain import Terrain
from kernels.rasters.lookup import CodedPixels
from kernels.runtime.compiling import Array
from maps.map import Map
from maps.pixels import strips
from maps.raster import Raster

_MOST_PIXELS = 16_000_000  # unless one of the two maps has more
_NEGLIGIBLE = 0.001  # as a share of the habitat


def usable_ground(terrain: Terrain, capacity: Map) -> Terrain:
    """Return the terrain without the habitat where the capacity is 0.

    Density is per area of habitat, so ground that holds nobody would dilute it.
    """
    placed = placed_map("capacity", capacity, terrain)
    has_gaps = placed.derived("has nodata", lambda: placed.where_data() is not None)
    if placed.range()[0] > 0 and not has_gaps:
        return terrain
    # Where all values are above 0, only the gaps count, and scaling does not move those.
    scaling = None if placed.range()[0] > 0 else placed.scaling
    known: weakref.WeakKeyDictionary[Terrain, Terrain | None] = placed.derived(
        ("usable ground", scaling, placed.interpolate), _ForEachTerrain
    )
    if terrain not in known:
        known[terrain] = _without_zeros(terrain, capacity, placed)
    return known[terrain] or terrain


def ground_of_individuals(
    terrain: Terrain, function: Any, capacities: Any, context: Context
) -> Terrain:
    """Return the usable ground, where a function has given each individual its own capacity.

    A map that the function can reach marks ground as unusable if some individuals are where it is
    0, and each of them has a capacity of 0.
    """
    capacities = np.asarray(capacities)
    if capacities.shape != (context.group.size,) or capacities.all():
        return terrain
    x, y = context.group.points().positions()
    in_state = [each for each in context.run.state.values() if isinstance(each, Map)]
    for each in [*Instances(Map, [function], looks_inside=False).found, *in_state]:
        with contextlib.suppress(InputError):  # from a map that could not be a capacity
            is_on_zero = map_values("capacity", each, context.run.terrain, x, y) <= 0
            if is_on_zero.any() and not capacities[is_on_zero].any():
                terrain = usable_ground(terrain, each)
    return terrain


class _ForEachTerrain(weakref.WeakKeyDictionary[Terrain, "Terrain | None"]):
    """A cache that is pickled empty, so that a sweep's workers work out their own."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


def _without_zeros(terrain: Terrain, capacity: Map, placed: Raster) -> Terrain | None:
    rows, columns = _shape_for(terrain, placed)
    x = terrain.bounds[0] + (np.arange(columns) + 0.5) * terrain.width / columns
    y = terrain.bounds[3] - (np.arange(rows) + 0.5) * terrain.height / rows
    is_barren, habitable = np.empty((rows, columns), np.uint8), 0
    for part, _ in strips((rows, columns)):
        points: list[Array] = [each.ravel() for each in np.meshgrid(x, y[part])]
        is_habitat = terrain.contains(*points)
        is_usable = is_habitat & (map_values("capacity", capacity, terrain, *points) > 0)
        is_barren[part] = ~is_usable.reshape(-1, columns)
        habitable += int(np.count_nonzero(is_habitat))
    usable = is_barren.size - int(np.count_nonzero(is_barren))
    if not 0 < usable < (1 - _NEGLIGIBLE) * habitable:
        return None
    pixels = CodedPixels(is_barren, np.array([1.0, np.nan]), is_barren.shape, is_barren.size)
    ground = Raster(pixels, terrain.bounds, terrain.crs, False)
    return Terrain(terrain.bounds, terrain.boundary, ground, terrain.is_line)


def _shape_for(terrain: Terrain, capacity: Raster) -> tuple[int, int]:
    """Return rows and columns of pixels that follow the edges of both habitat and capacity."""
    sides = terrain.height / capacity.pixel_size[1], terrain.width / capacity.pixel_size[0]
    own = [max(round(each), 1) for each in sides]
    land = (1, 1) if terrain.habitat is None else terrain.habitat.shape
    rows, columns = max(own[0], land[0]), max(own[1], land[1])
    is_aligned = capacity.bounds == terrain.bounds and not (
        rows % own[0] or rows % land[0] or columns % own[1] or columns % land[1]
    )
    # An interpolated map reaches 0 at the centres of its pixels.
    wanted = (2 if capacity.interpolate else 1) if is_aligned else 4
    finer = max(1, min(wanted, math.isqrt(_MOST_PIXELS // (rows * columns))))
    return 1 if terrain.is_line else rows * finer, columns * finer
