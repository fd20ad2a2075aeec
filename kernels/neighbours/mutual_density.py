"""The sum of a kernel around every point of a cell list, weighing each pair only once.

A point meets those after it in its own row of cells, and those in the rows above, and both get the
weight. Rows are done in bands, first the even ones and then the odd, so no two threads add to one
sum, and the order of its terms never changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.indexes.cells import Cells, Lattice, column_of, is_folded
from kernels.runtime.buffers import empty
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import LANES, TOGETHER, add_both_ways
from kernels.runtime.profiles import weight_at
from kernels.runtime.threads import SERIAL_BELOW_NANOSECONDS, over_rows, threads_for

CellIndex = Any  # an `Index` whose engine is `Cells`

# A piece of a row is this many cut-offs long, so that single precision holds its offsets well.
_PIECE, _LARGEST_CELL = 10.0, 2.5
_NOWHERE = 20.0
_BANDS = 256
_FEW = 20_000


class Sweep(NamedTuple):
    """The settings of one call of `mutual_sums`."""

    profile: Array
    cutoff: float
    factor: float
    band: int  # rows
    pairs: int  # of bands
    piece: int  # columns
    reaches: Array  # for the same row and each above, how many columns away a neighbour may be


class _Scratch(NamedTuple):
    """The working arrays of one thread."""

    staged: Array  # offsets along x and y, and sums
    copies: Array  # for each row: its first staged point, how many, and where they are staged
    spans: Array  # for each row: the staged points that a group meets


def mutual_sums(index: CellIndex, sweep: Sweep, cost: float) -> Array | None:
    """Return `factor` times each point's sum, or None if one thread would have most of the work.

    A point's own weight is included, and the seams of a torus are ignored.
    """
    size, pairs = index.x.size, sweep.pairs
    if size >= _FEW and _fullest(index.engine, sweep.band) > size / 8:
        return None
    out = empty(size, np.float32)
    if size * cost < SERIAL_BELOW_NANOSECONDS or threads_for(size, cost) == 1:
        call(sum_bands, 0, pairs, 0, 2, index, sweep, out)
        return out
    for is_odd in (0, 1):
        each = max(size * cost / 2 / pairs, 1000.0)
        over_rows(sum_bands, pairs, is_odd, is_odd + 1, index, sweep, out, cost=each)
    return out


def _fullest(cells: Cells, band: int) -> int:
    """Return the most points in one band of rows."""
    borders = cells.starts[:: band * cells.lattice.columns]
    return int((borders[1:] - borders[:-1]).max(initial=int(cells.starts[-1]) - int(borders[-1])))


def plan_sweep(lattice: Lattice, profile: Array, cutoff: float, factor: float) -> Sweep | None:
    """Return the settings for `mutual_sums`, or None if the cells do not suit it."""
    width, height, reach = 1 / lattice.per_x, lattice.cell_height, cutoff + lattice.margin
    if is_folded(lattice) or max(width, height) > _LARGEST_CELL * cutoff:
        return None
    above = min(math.ceil(reach / height), lattice.rows - 1)
    gaps = np.maximum(np.arange(above + 1) - 1, 0) * height
    reaches = np.ceil(np.sqrt(reach**2 - gaps**2) / width).astype(np.int64)
    band, piece = max(above, lattice.rows // _BANDS, 1), int(_PIECE * cutoff / width)
    return Sweep(profile, cutoff, factor, band, -(-lattice.rows // (2 * band)), piece, reaches)


@compiled
def sum_bands(
    first: int, stop: int, low: int, high: int, index: CellIndex, sweep: Sweep, out: Array
) -> None:
    """Sum some pairs of bands: the even bands if `low` is 0, and then the odd if `high` is 2."""
    (lattice, starts), depth = index.engine, sweep.reaches.size
    most = 0
    for row in range(2 * first * sweep.band, min(2 * stop * sweep.band, lattice.rows)):
        top = min(row + depth, lattice.rows)
        count = signed(starts[top * lattice.columns]) - signed(starts[row * lattice.columns])
        most = max(most, count)
    staged = np.empty((3, most + 2 * LANES * depth), np.float32)  # little of it is ever touched
    scratch = _Scratch(staged, np.empty((depth, 3), np.int64), np.empty((depth, 2), np.int64))
    for is_odd in range(low, high):
        for pair in range(first, stop):
            _sum_band((2 * pair + is_odd) * sweep.band, is_odd, index, sweep, scratch, out)


@inlined
def _sum_band(
    bottom: int, is_odd: int, index: CellIndex, sweep: Sweep, scratch: _Scratch, out: Array
) -> None:
    lattice, starts = index.engine
    if not is_odd:
        top, own = min(bottom + 2 * sweep.band, lattice.rows), weight_at(sweep.profile, 0.0)
        for point in between(starts[bottom * lattice.columns], starts[top * lattice.columns]):
            out[point] = own * sweep.factor
    for row in range(bottom, min(bottom + sweep.band, lattice.rows)):
        base = row * lattice.columns
        for west in range(0, lattice.columns, sweep.piece):
            east = min(west + sweep.piece, lattice.columns)
            count = signed(starts[base + east]) - signed(starts[base + west])
            if count:
                depth = _stage(row, west, east, index, sweep, scratch)
                for point in range(0, count, TOGETHER):
                    size = min(TOGETHER, count - point)
                    _sum_group(point, size, row, depth, index, sweep, scratch)
                _add_staged(depth, sweep.factor, scratch, out)


@inlined
def _stage(
    row: int, west: int, east: int, index: CellIndex, sweep: Sweep, scratch: _Scratch
) -> int:
    """Stage a piece of a row and all points that it may meet. Return how many rows they span."""
    (lattice, starts), staged, scale = index.engine, scratch.staged, 1 / sweep.cutoff
    x = lattice.left + (west + east) / 2 / lattice.per_x
    y = lattice.bottom + (row + 1) * lattice.cell_height
    depth, filled = min(sweep.reaches.size, lattice.rows - row), 0
    for above in range(depth):
        base, reach = (row + above) * lattice.columns, sweep.reaches[above]
        first = signed(starts[base + (max(west - reach, 0) if above else west)])
        count = signed(starts[base + min(east + reach, lattice.columns)]) - first
        scratch.copies[above, 0], scratch.copies[above, 1] = first, count
        scratch.copies[above, 2], source, to = filled, np.uint64(first), np.uint64(filled)
        for each in between(0, count):
            staged[0, to + each] = (index.x[source + each] - x) * scale
            staged[1, to + each] = (index.y[source + each] - y) * scale
            staged[2, to + each] = 0.0
        for each in between(0, LANES):
            at = to + np.uint64(count) + each
            staged[0, at], staged[1, at], staged[2, at] = _NOWHERE, 0.0, 0.0
        filled += count + LANES
    return depth


@inlined
def _sum_group(
    point: int, count: int, row: int, depth: int, index: CellIndex, sweep: Sweep, scratch: _Scratch
) -> None:
    (lattice, starts), copies, spans = index.engine, scratch.copies, scratch.spans
    first = np.uint64(copies[0, 0] + point)
    west = column_of(lattice, index.x[first])
    east = column_of(lattice, index.x[first + np.uint64(count - 1)]) + 1
    for above in between(0, depth):
        base, reach = (row + signed(above)) * lattice.columns, sweep.reaches[above]
        shift = copies[above, 2] - copies[above, 0]
        spans[above, 0] = shift + starts[np.uint64(base + max(west - reach, 0))]
        spans[above, 1] = shift + starts[np.uint64(base + min(east + reach, lattice.columns))]
    spans[0, 0] = point + 1
    # If a pair was too near the cut-off to judge, a second turn with the signs changed undoes the
    # sums, and the group is added again in double precision.
    for turn in range(2):
        if not add_both_ways(scratch.staged, point, count, spans, depth, sweep.profile):
            break
        _change_signs(point, depth, scratch)
        if turn:
            _add_exactly(point, count, depth, index, sweep, scratch)


@inlined
def _change_signs(point: int, depth: int, scratch: _Scratch) -> None:
    for above in range(depth):
        start = scratch.spans[above, 0] if above else point
        end = scratch.copies[above, 2] + scratch.copies[above, 1]
        for at in range(start, min(scratch.spans[above, 1] + LANES, end)):
            scratch.staged[2, at] = -scratch.staged[2, at]


@inlined
def _add_exactly(
    point: int, count: int, depth: int, index: CellIndex, sweep: Sweep, scratch: _Scratch
) -> None:
    limit, copies, sums = sweep.cutoff**2, scratch.copies, scratch.staged
    for one in range(point, point + count):
        x, y = index.x[copies[0, 0] + one], index.y[copies[0, 0] + one]
        for above in range(depth):
            shift = copies[above, 0] - copies[above, 2]
            start = scratch.spans[above, 0] if above else one + 1
            for other in range(start, scratch.spans[above, 1]):
                squared = (index.x[other + shift] - x) ** 2 + (index.y[other + shift] - y) ** 2
                if squared <= limit:
                    weight = weight_at(sweep.profile, squared / limit)
                    sums[2, one] += weight
                    sums[2, other] += weight


@inlined
def _add_staged(depth: int, factor: float, scratch: _Scratch, out: Array) -> None:
    for above in range(depth):
        to, source = np.uint64(scratch.copies[above, 0]), np.uint64(scratch.copies[above, 2])
        for each in between(0, scratch.copies[above, 1]):
            out[to + each] += scratch.staged[2, source + each] * np.float32(factor)
