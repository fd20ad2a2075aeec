"""Select, gather and repeat the rows of columns."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined, signed
from kernels.threads import over_rows, over_spans, threads_for, using_threads

ROW = np.uint32
# Stands for every row, in order, wherever a kernel takes a list of rows.
EVERY_ROW = np.empty(0, ROW)
NOBODY = ROW(np.iinfo(ROW).max)

_STRETCH = 64
# Below this many rows, the call costs more than the copying.
_FEW = 4096
_BITS = {1: np.uint8, 2: np.uint16, 4: np.uint32, 8: np.uint64}


@inlined
def row_at(rows: Array, place: int) -> int:
    return signed(rows[place]) if rows.size else signed(place)


def rows_where(mask: Array) -> Array:
    """The rows at which a contiguous boolean array is true."""
    size, flags = mask.size, mask.view(np.uint8)
    parts = threads_for(size, 0.6)
    if parts == 1:
        rows = empty(int(np.count_nonzero(mask)), ROW)
        _list_rows(0, size, flags, rows)
        return rows
    spans = [(size * part // parts, size * (part + 1) // parts) for part in range(parts)]
    lists, found = {}, 0
    for first, stop in spans:
        count = int(np.count_nonzero(mask[first:stop]))
        lists[first], found = slice(found, found + count), found + count
    rows = empty(found, ROW)
    over_spans(lambda first, stop: _list_rows(first, stop, flags, rows[lists[first]]), spans)
    return rows


@compiled
def _list_rows(first: int, stop: int, flags: Array, rows: Array) -> None:
    place, found, one = np.uint64(first), np.uint64(0), np.uint64(1)
    # Stages and ages come in long runs, which are taken or skipped a stretch at a time.
    while signed(found) + _STRETCH <= rows.size and signed(place) + _STRETCH <= stop:
        set_flags = np.uint8(0)
        for step in between(0, _STRETCH):
            set_flags = np.uint8(set_flags + (flags[place + step] != 0))
        if set_flags == _STRETCH:
            for step in between(0, _STRETCH):
                rows[found + step] = place + step
            found += np.uint64(_STRETCH)
        elif set_flags:
            for step in between(0, _STRETCH):
                rows[found] = place + step  # overwritten unless the flag is set: no branch
                found += np.uint64(flags[place + step] != 0)
        place += np.uint64(_STRETCH)
    while signed(found) < rows.size:
        if flags[place]:
            rows[found] = place
            found += one
        place += one


def gather(column: Array, rows: Array, out: Array | None = None) -> Array:
    """`column[rows]`, on threads. `out` may be longer than `rows`."""
    if rows.size < _FEW:
        return column.take(rows, 0, None if out is None else out[: rows.size], "clip")
    if column.ndim > 1:
        out = np.empty((rows.size, *column.shape[1:]), column.dtype) if out is None else out
        source, target = (a.reshape(len(a), -1).view(np.uint8) for a in (column, out))
        over_rows(_gather_wide, rows.size, source, rows, target, cost=2 + source.shape[1] / 8)
        return out
    out = empty(rows.size, column.dtype) if out is None else out
    bits = _BITS[column.itemsize]  # one compiled loop serves every type of a size
    over_rows(_gather, rows.size, column.view(bits), rows, out.view(bits), cost=1.0)
    return out


def gather_columns(columns: list[Array], rows: Array, outs: list[Array]) -> None:
    """Gather several columns for the price of one call."""
    if rows.size < _FEW:
        wide = rows.astype(np.intp)
        for column, out in zip(columns, outs, strict=True):
            column.take(wide, 0, out[: wide.size], "clip")
        return

    def part(first: int, stop: int) -> None:
        with using_threads(1):
            for column, out in zip(columns, outs, strict=True):
                gather(column, rows[first:stop], out[first:stop])

    parts = threads_for(rows.size, len(columns))
    over_spans(part, [(rows.size * i // parts, rows.size * (i + 1) // parts) for i in range(parts)])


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
