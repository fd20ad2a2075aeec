"""Choose an exact engine and its cells, from positions and scales alone."""

import functools
import math

import numpy as np

from ibm.errors import one_of
from ibm.space.terrain import Terrain
from kernels.indexes.cells import Lattice, lattice_of
from kernels.runtime.compiling import Array

METHODS = ("auto", "cells", "kdtree", "grid")

# A plan is the lattice of the cell list, or None for the k-d tree.
Plan = Lattice | None

_SAMPLE_FROM = 20_000
_SIZES_IN_A_BAND = 32
_FEWEST_SLOTS = 1 << 14
# The tree puts coincident points side by side, so that their sum is taken once.
_STACK_FOR_TREE = 2000
# With more cells than this in a reach, a lone point would search too many for its nearest.
_FINEST_FOR_NEAREST = 128


def checked_method(method: str, *, exact: bool = False) -> str:
    return one_of("method", method, METHODS[:3] if exact else METHODS)


def plan_for_kernel(
    terrain: Terrain, x: Array, y: Array, rows: Array, reach: float, method: str
) -> Plan:
    """Return the plan for queries that visit everyone within reach."""
    size = rows.size or x.size
    if method == "kdtree":
        return None
    crowding, stack = _crowding(terrain, x, y, rows, reach)
    if method == "auto" and stack > _STACK_FOR_TREE:
        return None
    return _cells_for_kernel(terrain, reach, size, crowding)


def _cells_for_kernel(terrain: Terrain, reach: float, size: int, crowding: float) -> Lattice:
    # Smaller cells fit the disc more closely, but each row of them is one more run to start.
    across, up = (1, 1) if crowding < 1.5 else (3, 1) if crowding < 24 else (8, 2)
    up = 4 if crowding > 400 else up
    reach *= 1 + 1e-6  # or rounding could put a neighbour one cell further off
    return _lattice(terrain, reach / across, reach / up, size)


class Planner(dict[int, Lattice]):
    """Gives `plan_for_kernel` for one reach in one world, and remembers it where it can.

    For a small population a plan follows from the number of points alone, and this maps that number
    to the plan. It changes in a few steps, so what holds at both ends of a band holds within it.
    """

    def __init__(self, terrain: Terrain, reach: float) -> None:
        self._terrain, self._reach = terrain, reach

    def plan(self, points: tuple[Array, Array, Array], method: str) -> Plan:
        x, y, rows = points
        if method == "kdtree" or (size := len(rows) or len(x)) + _SIZES_IN_A_BAND > _SAMPLE_FROM:
            return plan_for_kernel(self._terrain, x, y, rows, self._reach, method)
        return self[size]

    def __missing__(self, size: int) -> Lattice:
        terrain, reach, first = self._terrain, self._reach, size - size % _SIZES_IN_A_BAND
        low, here, high = (
            _cells_for_kernel(terrain, reach, each, _crowding_if_even(terrain, each, reach))
            for each in (first, size, first + _SIZES_IN_A_BAND - 1)
        )
        alike = range(first, first + _SIZES_IN_A_BAND) if low == high else [size]
        self.update(dict.fromkeys(alike, here))
        return here


def plan_for_nearest(
    terrain: Terrain, x: Array, y: Array, rows: Array, reach: float, method: str
) -> Plan:
    """Return the plan for queries that stop at the nearest."""
    if method == "kdtree":
        return None
    crowding, stack = _crowding(terrain, x, y, rows, reach)
    finer = 1 << max(0, round(math.log2(max(crowding, 1.0) / 8) / 2))
    if method == "auto" and (finer > _FINEST_FOR_NEAREST or stack > _STACK_FOR_TREE):
        return None
    side = reach / min(finer, _FINEST_FOR_NEAREST)
    return _lattice(terrain, side, side, rows.size or x.size)


def _lattice(terrain: Terrain, width: float, height: float, size: int) -> Lattice:
    columns, rows = int(min(terrain.width / width, 1e15)), int(min(terrain.height / height, 1e15))
    bounds = terrain.bounds
    if terrain.is_line:  # one row of square cells
        half = terrain.width / max(columns, 1) / 2
        bounds, rows = (bounds[0], -half, bounds[2], half), 1
    fits = max(columns, 1) * max(rows, 1) <= min(max(2 * size, _FEWEST_SLOTS), 1 << 31)
    # A power of two, so that the lattice, and with it the order of rows, seldom changes.
    slots = None if fits else max(1 << max(size.bit_length() - 2, 0), _FEWEST_SLOTS)
    return lattice_of(bounds, columns, rows, slots)


def _crowding_if_even(terrain: Terrain, size: int, side: float) -> float:
    share_across = 1.0 if terrain.is_line else min(side / terrain.height, 1.0)
    return size * min(side / terrain.width, 1.0) * share_across


def _crowding(
    terrain: Terrain, x: Array, y: Array, rows: Array, side: float
) -> tuple[float, float]:
    """Estimate how many others share a typical point's square of this side, and its very spot."""
    size = rows.size or x.size
    if_even = _crowding_if_even(terrain, size, side)
    if size < _SAMPLE_FROM:
        return if_even, 0.0
    picked = (_sample_shares(3 * math.isqrt(size) & -64) * size).astype(int)
    picked = picked[np.append(True, picked[1:] != picked[:-1])]
    picked = rows[picked] if rows.size else picked
    x, y = x[picked] - terrain.bounds[0], y[picked] - terrain.bounds[1]
    irrational = 2**0.5 * 1000  # different squares get different sums
    squares = np.floor(x / side) + irrational * np.floor(y / side)
    per_pair = size / (picked.size * (picked.size - 1))
    crowding, stack = (per_pair * _equal_pairs(keys) for keys in (squares, x + irrational * y))
    return max(if_even, crowding), stack


@functools.lru_cache(maxsize=16)
def _sample_shares(count: int) -> Array:
    """Return fixed shares of the way down the rows. A regular stride would miss close pairs."""
    return np.sort(np.random.Generator(np.random.SFC64(0)).random(count))


def _equal_pairs(keys: Array) -> float:
    keys.sort()
    if not (repeats := np.flatnonzero(keys[1:] == keys[:-1])).size:
        return 0.0
    return 2.0 * float((repeats + 1 - keys.searchsorted(keys[repeats])).sum())
