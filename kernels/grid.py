"""Density and mate choice from a map of counts (Chevy et al. 2024, Boxes 8 and 9)."""

import numpy as np

from kernels.buffers import empty
from kernels.cells import Lattice, slot_of
from kernels.compiling import Array, between, compiled
from kernels.displacement import draw_offset
from kernels.index import Index, Queries, own_place
from kernels.rows import NOBODY, ROW, row_at
from kernels.streams import Bits, stream_of, uniform
from kernels.threads import over_rows, over_spans, threads_for

_MATE_TRIES = 24
_MOST_DIRECT_TAPS = 2500


def count_in_cells(lattice: Lattice, x: Array, y: Array, rows: Array) -> Array:
    """The number of points in each cell of an unfolded lattice, south row first."""
    size, slots = rows.size or x.size, lattice.rows * lattice.columns
    parts = max(1, min(threads_for(size, 2.0), size // slots))
    spans = [(size * part // parts, size * (part + 1) // parts) for part in range(parts)]
    counts, *others = over_spans(_count, spans, lattice, x, y, rows)
    for other in others:
        counts += other
    return counts.reshape(lattice.rows, lattice.columns)


@compiled
def _count(first: int, stop: int, lattice: Lattice, x: Array, y: Array, rows: Array) -> Array:
    counts = np.zeros(lattice.rows * lattice.columns, np.uint32)
    for place in between(first, stop):
        row = row_at(rows, place)
        counts[np.uint64(slot_of(lattice, x[row], y[row]))] += 1
    return counts


def smooth(values: Array, taps: Array, periodic: bool) -> Array:
    """Convolve with symmetric taps. Beyond the edges is nothing, or the other side of a torus."""
    margins = [(side // 2, side // 2) for side in taps.shape]
    padded = np.pad(values.astype(np.float32), margins, "wrap" if periodic else "constant")
    if taps.size > _MOST_DIRECT_TAPS:
        from scipy.signal import oaconvolve

        return np.asarray(oaconvolve(padded.astype(float), taps, "valid").clip(0), np.float32)
    out = np.zeros(values.shape, np.float32)
    cost = max(1000.0, 0.1 * taps.size * values.shape[1])
    over_rows(
        _smooth, len(out), padded, taps.astype(np.float32), padded.any(axis=1), out, cost=cost
    )
    return out


@compiled
def _smooth(first: int, stop: int, padded: Array, taps: Array, used: Array, out: Array) -> None:
    for row in range(first, stop):
        target = out[row]
        for up in range(taps.shape[0]):
            for across in range(taps.shape[1] if used[row + up] else 0):
                tap, source = taps[up, across], padded[row + up, across:]
                for column in range(target.size if tap else 0):
                    target[column] += tap * source[column]


def read_grid(lattice: Lattice, values: Array, periodic: bool, x: Array, y: Array) -> Array:
    """Interpolate between the centres of cells, at points within the lattice's bounds."""
    out = empty(x.size, np.float32)
    padded = np.pad(values, 1, "wrap" if periodic else "edge").ravel()
    over_rows(_read_grid, x.size, lattice, padded, x, y, out, cost=3.0)
    return out


@compiled
def _read_grid(
    first: int, stop: int, lattice: Lattice, padded: Array, x: Array, y: Array, out: Array
) -> None:
    stride, one = np.uint64(lattice.columns + 2), np.uint64(1)
    for point in between(first, stop):
        across = (x[point] - lattice.left) * lattice.per_x + 0.5
        up = (y[point] - lattice.bottom) * lattice.per_y + 0.5
        column, row = min(max(int(across), 0), lattice.columns), min(max(int(up), 0), lattice.rows)
        u, v = np.float32(across - column), np.float32(up - row)
        at = np.uint64(row) * stride + np.uint64(column)
        below = padded[at] + (padded[at + one] - padded[at]) * u
        above = padded[at + stride] + (padded[at + stride + one] - padded[at + stride]) * u
        out[point] = below + (above - below) * v


def choose_on_grid(
    index: Index, queries: Queries, key: Bits, ids: Array, radii: Array, cutoff: float
) -> Array:
    """Draw a spot by kernel times count, and take anyone in its cell. NOBODY after a few tries.

    Box 9 takes whoever is nearest to the spot, which favours those with empty space around them.
    """
    chosen, most = empty(ids.size, ROW), int(np.diff(index.engine[1]).max())
    arguments = (index, queries, key, ids, radii, cutoff, most, chosen)
    over_rows(_choose_on_grid, ids.size, *arguments, cost=50.0)
    return chosen


@compiled
def _choose_on_grid(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    key: Bits,
    ids: Array,
    radii: Array,
    cutoff: float,
    most: int,
    chosen: Array,
) -> None:
    lattice, starts = index.engine[0], index.engine[1]
    left, bottom, right, top = index.bounds
    for query in between(first, stop):
        stream, own = stream_of(key, ids[query]), own_place(queries, query)
        chosen[query] = NOBODY
        for _ in range(_MATE_TRIES):
            stream, dx, dy = draw_offset(stream, radii)
            x, y = queries.x[query] + dx, queries.y[query] + dy
            if not (left <= x <= right and bottom <= y <= top):
                if not index.periodic:
                    continue
                x, y = left + (x - left) % (right - left), bottom + (y - bottom) % (top - bottom)
            slot = slot_of(lattice, x, y)  # type: ignore[arg-type]
            stream, drawn = uniform(stream)
            row = np.int64(starts[slot]) + int(drawn * most)
            if row >= starts[slot + 1] or row == own:
                continue
            if (index.x[row] - x + dx) ** 2 + (index.y[row] - y + dy) ** 2 <= cutoff * cutoff:
                chosen[query] = row
                break
