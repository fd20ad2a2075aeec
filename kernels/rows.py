"""Select, gather and repeat the rows of columns."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined, signed
from kernels.threads import over_rows, over_spans, threads_for

ROW = np.uint32
# Stands for every row, in order, wherever a kernel takes a list of rows.
EVERY_ROW = np.empty(0, ROW)
NOBODY = ROW(np.iinfo(ROW).max)

_BITS = {1: np.uint8, 2: np.uint16, 4: np.uint32, 8: np.uint64}


@inlined
def row_at(rows: Array, place: int) -> int:
    return signed(rows[place]) if rows.size else place


def rows_where(mask: Array) -> Array:
    """The rows at which a contiguous boolean array is true."""
    size, flags = mask.size, mask.view(np.uint8)
    parts = threads_for(size, 0.6)
    edges = [size * part // parts for part in range(parts + 1)]
    offsets = [0]
    for part in range(parts):
        offsets.append(offsets[-1] + int(np.count_nonzero(mask[edges[part] : edges[part + 1]])))
    rows = empty(offsets[-1], ROW)
    if parts == 1:
        _list_rows(0, rows.size, flags, rows)
    else:
        over_spans(
            lambda part, _: _list_rows(
                edges[part], offsets[part + 1] - offsets[part], flags, rows[offsets[part] :]
            ),
            [(part, part + 1) for part in range(parts)],
        )
    return rows


@compiled
def _list_rows(row: int, wanted: int, flags: Array, rows: Array) -> None:
    place, found = np.uint64(row), np.uint64(0)
    while found < wanted:
        rows[found] = place  # overwritten unless the flag is set: no branch to mispredict
        found += np.uint64(flags[place] != 0)
        place += np.uint64(1)


def gather(column: Array, rows: Array, out: Array | None = None) -> Array:
    """`column[rows]`, on threads. `out` may be longer than `rows`."""
    if column.ndim > 1:
        out = np.empty((rows.size, *column.shape[1:]), column.dtype) if out is None else out
        if rows.size:
            source, target = (a.reshape(len(a), -1).view(np.uint8) for a in (column, out))
            over_rows(_gather_wide, rows.size, source, rows, target, cost=2 + source.shape[1] / 8)
        return out
    out = empty(rows.size, column.dtype) if out is None else out
    bits = _BITS[column.itemsize]  # one compiled loop serves every type of a size
    over_rows(_gather, rows.size, column.view(bits), rows, out.view(bits), cost=1.0)
    return out


@compiled
def _gather(first: int, stop: int, column: Array, rows: Array, out: Array) -> None:
    for place in between(first, stop):
        out[place] = column[rows[place]]


@compiled
def _gather_wide(first: int, stop: int, column: Array, rows: Array, out: Array) -> None:
    for place in between(first, stop):
        row = rows[place]
        for byte in range(column.shape[1]):
            out[place, byte] = column[row, byte]


def scatter(column: Array, rows: Array, values: Array) -> None:
    """`column[rows] = values`, on threads, for rows that are all different."""
    bits = _BITS[column.itemsize]
    over_rows(_scatter, rows.size, column.view(bits), rows, values.view(bits), cost=1.0)


@compiled
def _scatter(first: int, stop: int, column: Array, rows: Array, values: Array) -> None:
    for place in between(first, stop):
        column[rows[place]] = values[place]


def repeated_places(counts: Array, total: int) -> Array:
    """`np.repeat(np.arange(len(counts)), counts)`, where the counts add up to `total`."""
    places = empty(total + 2, ROW)
    _repeat_places(counts, places)
    return places[:total]


@compiled
def _repeat_places(counts: Array, places: Array) -> None:
    filled = np.uint64(0)
    for place in range(counts.size):
        # Most litters are of two or fewer, and writing two regardless saves a branch.
        places[filled] = places[filled + np.uint64(1)] = place
        for extra in range(2, counts[place]):
            places[filled + np.uint64(extra)] = place
        filled += np.uint64(counts[place])
