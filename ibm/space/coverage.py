"""Refuse a map of a rate that ends before the habitat does."""

import numpy as np

from ibm.errors import InputError
from ibm.space.terrain import Terrain
from maps.grids import format_bounds
from maps.raster import Raster, has_other_crs

_PROBES = 400  # along each side of the world
_WIDEST_RIM, _MOST_MISSED = 0.03, 0.001  # as shares of the map's side, and of the habitat


def check_covers_habitat(terrain: Terrain, rate: Raster, name: str) -> None:
    """Refuse a map that misses habitat. The thin rim that projecting leaves may be bare."""
    key = rate.bounds, rate.shape, rate.crs and rate.crs.srs
    if rate.bounds == terrain.bounds or key in terrain.covered_by:
        return
    if (missed := _share_missed(terrain, rate)) > _MOST_MISSED:
        raise InputError(
            f"The map of {name} has the bounds {format_bounds(rate.bounds)}, and {missed:.1%} of "
            f"the habitat of {terrain!r} lies beyond them. Give a map that covers the world, or "
            "build the world on this one with ibm.World.covering."
        )
    terrain.covered_by.add(key)


def _share_missed(terrain: Terrain, rate: Raster) -> float:
    if terrain.is_line:
        return 1 - (min(rate.bounds[2], terrain.width) - max(rate.bounds[0], 0)) / terrain.width
    left, bottom, right, top = terrain.bounds
    along = (np.arange(_PROBES) + 0.5) / _PROBES
    x, y = np.meshgrid(left + along * terrain.width, bottom + along * terrain.height)
    is_habitat = terrain.contains(x, y)
    x, y = x[is_habitat], y[is_habitat]
    if has_other_crs(rate, terrain.crs):
        from maps.projections import convert

        x, y = convert(terrain.crs, rate.crs, x, y)
    left, bottom, right, top = rate.bounds
    pixels = [rate.pixel_size, (0, 0) if terrain.ground is None else terrain.ground.pixel_size]
    rim = min(1.5 * float(np.max(pixels)), _WIDEST_RIM * max(right - left, top - bottom))
    if rate.crs is None or terrain.crs is None:  # no projection has frayed it
        rim /= 3
    is_on = (left - rim <= x) & (x <= right + rim) & (bottom - rim <= y) & (y <= top + rim)
    return 1 - float(is_on.mean()) if x.size else 0.0
