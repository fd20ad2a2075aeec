"""Questions about points in a world: their density, their nearest, and all their neighbours."""

import math
from typing import Any

import numpy as np

from ibm.errors import InputError, positive, whole_number
from ibm.space.exact_density import exact_density
from ibm.space.grid_density import DensityGrid
from ibm.space.planning import checked_method, plan_for_kernel
from ibm.space.points import Points, Search
from ibm.space.shapes import Kernel, checked_kernel
from ibm.space.world import World
from kernels.compiling import Array
from kernels.queries import count_within, nearest_k, rows_within
from kernels.rows import NOBODY
from maps.raster import Map

MOST_PAIRS = 500_000_000

Among = tuple[Any, Any] | None


def local_density(
    x: Any, y: Any, kernel: Kernel, world: World, method: str = "auto", *, among: Among = None
) -> Array:
    """The density at each point, per unit of habitable area (Chevy et al. 2024, eq. 1).

    It is the density of the points themselves, each one's own share included, or else of the other
    points `among=(x, y)`. `method` is "cells" or "kdtree" (exact), "auto" (one of those) or "grid".
    """
    checked_method(method)
    world._usable_reach(checked_kernel("kernel", kernel)._reach)
    askers, source = _both(x, y, among, world)
    if not (askers.size and source.size):
        return np.zeros(askers.size)
    if method == "grid":
        return DensityGrid(world, kernel, source).at(askers).astype(float)
    search = Search.among(source, world, plan_for_kernel(world, *source, kernel._reach, method))
    return exact_density(world, kernel, search, askers).astype(float)


def density_map(x: Any, y: Any, kernel: Kernel, world: World) -> Map:
    """The density of points by the grid method, as a map. Its `write` makes a GeoTIFF."""
    return DensityGrid(world, checked_kernel("kernel", kernel), _points(x, y, world)).as_map()


def nearest(
    x: Any, y: Any, world: World, k: int = 1, *, among: Among = None, within: float | None = None
) -> tuple[Array, Array]:
    """The positions in the list, and the distances, of each point's `k` nearest other points.

    Both arrays have a row for each point, nearest first. Where fewer than `k` are `within` reach,
    the position is -1 and the distance infinite.
    """
    k = whole_number("k", k, least=1)
    reach = math.inf if within is None else positive("within", within)
    askers, source = _both(x, y, among, world)
    _check_pairs(askers.size * k, "a smaller k")
    if not (askers.size and source.size):
        return np.full((askers.size, k), -1), np.full((askers.size, k), np.inf)
    search = Search.among(source, world, None)
    asking = search.ask(askers, others_only=True)
    places, squared = nearest_k(search.index, asking.queries, k, reach)
    rows = search.rows_of(places.ravel()).reshape(places.shape).astype(np.int64)
    rows[places == NOBODY], squared[places == NOBODY] = -1, np.inf
    if asking.order is not None:
        rows[asking.order], squared[asking.order] = rows.copy(), squared.copy()
    return rows, np.sqrt(squared)


def pairs_within(
    x: Any, y: Any, radius: float, world: World, method: str = "auto", *, among: Among = None
) -> tuple[Array, Array]:
    """Every ordered pair (i, j) of different points no more than `radius` apart, as two arrays.

    i is a position in `x`, and j one in `among` if that is given. The pairs are sorted.
    """
    checked_method(method, exact=True)
    reach = world._usable_reach(positive("radius", radius))
    askers, source = _both(x, y, among, world)
    if not (askers.size and source.size):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    search = Search.among(source, world, plan_for_kernel(world, *source, reach, method))
    asking = search.ask(askers, others_only=True)
    counts = count_within(search.index, asking.queries, reach)
    _check_pairs(int(counts.sum()), "a smaller radius, or ibm.local_density")
    pairs = np.repeat(asking.arranged(np.arange(askers.size)) << 32, counts)
    pairs |= search.rows_of(rows_within(search.index, asking.queries, reach, counts))
    pairs.sort()
    return pairs >> 32, pairs & 0xFFFFFFFF


def _check_pairs(count: int, remedy: str) -> None:
    if count > MOST_PAIRS:
        raise InputError(f"That makes {count:,} pairs; the limit is {MOST_PAIRS:,}. Use {remedy}.")


def _both(x: Any, y: Any, among: Among, world: World) -> tuple[Points, Points]:
    askers = _points(x, y, world)
    return askers, askers if among is None else _points(*among, world)


def _points(x: Any, y: Any, world: World) -> Points:
    x, y = (np.array(values, float, ndmin=1) for values in (x, y))
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"x and y have the shapes {x.shape} and {y.shape}. Give two flat arrays of one length."
        )
    world._bring_inside(x, y, "The points")
    return Points(x, y)
