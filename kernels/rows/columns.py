"""Gather, scatter, sum and fill the rows of columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.threads import SUM_BLOCK, over_rows

ROW = np.uint32
# Stands for every row, in order, wherever a kernel takes a list of rows.
EVERY_ROW = np.empty(0, ROW)
NOBODY = ROW(np.iinfo(ROW).max)  # stands for no row

_COMPILED_FROM = 4096
_STRETCH = 256
_SUMS_AT_ONCE = 128
_CACHED_ROWS = 200_000
_UNSIGNED = {1: np.uint8, 2: np.uint16, 4: np.uint32, 8: np.uint64}


@inlined
def row_at(rows: Array, place: int) -> int:
    return signed(rows[place]) if rows.size else signed(place)


@inlined
def run_from(rows: Array, start: int, size: int) -> int:
    """Return the first of `size` rows from the place `start` if they are consecutive, or else -1.

    Where few die, or a group lies together, most are, and a loop over them needs no look-ups.
    """
    if not rows.size:
        return start
    first, gaps = signed(rows[start]), ROW(0)
    if rows[start + size - 1] - first != size - 1:
        return -1
    for step in between(0, size):
        gaps = ROW(gaps | (rows[np.uint64(start) + step] ^ ROW(ROW(first) + ROW(step))))
    return -1 if gaps else first


def gather(column: Array, rows: Array, out: Array | None = None) -> Array:
    """Return `column[rows]`, using threads. `out` may be longer than `rows`."""
    if rows.size < _COMPILED_FROM:  # not worth compiling for
        return column.take(rows, 0, None if out is None else out[: rows.size], "clip")
    if column.ndim > 1:
        out = np.empty((rows.size, *column.shape[1:]), column.dtype) if out is None else out
        source, target = (a.reshape(len(a), -1).view(np.uint8) for a in (column, out))
        over_rows(_gather_wide, rows.size, source, rows, target, cost=2 + source.shape[1] / 8)
        return out
    out = empty(rows.size, column.dtype) if out is None else out
    kind = _UNSIGNED[column.itemsize]  # one compiled loop serves every type of a size
    cost = _cost_of_a_row(column, rows)
    over_rows(_gather, rows.size, column.view(kind), rows, out.view(kind), cost=cost)
    return out


def copy_of(column: Array) -> Array:
    """Return a copy of a column, in recycled memory."""
    out = empty(column.size, column.dtype).reshape(column.shape)
    out[...] = column
    return out


def copy_points(x: Array, y: Array, rows: Array, to_x: Array, to_y: Array) -> None:
    """Set `to_x[:] = x[rows]`, and the same for y, in one call."""
    over_rows(_copy_points, rows.size, x, y, rows, to_x, to_y, cost=2 * _cost_of_a_row(x, rows))


def points_at(x: Array, y: Array, rows: Array) -> tuple[Array, Array]:
    """Return `x[rows], y[rows]`."""
    if (size := rows.size) >= _COMPILED_FROM:
        return gather(x, rows), gather(y, rows)
    to_x, to_y = np.empty(size), np.empty(size)
    _copy_points(0, size, x, y, rows, to_x, to_y)
    return to_x, to_y


@compiled
def _copy_points(
    first: int, stop: int, x: Array, y: Array, rows: Array, to_x: Array, to_y: Array
) -> None:
    for place in between(first, stop):
        to_x[place], to_y[place] = x[rows[place]], y[rows[place]]


def _cost_of_a_row(column: Array, rows: Array) -> float:
    """Return the nanoseconds to gather a row. Far-apart rows of a long column miss the cache."""
    return 4.0 if len(column) > max(3 * rows.size, _CACHED_ROWS) else 1.0


@inlined
def gather_block(first: int, stop: int, column: Array, rows: Array, out: Array) -> None:
    for start in range(first, stop, _STRETCH):
        size, to = min(_STRETCH, stop - start), np.uint64(start)
        row = run_from(rows, start, size)
        if row >= 0:
            for step in between(0, size):
                out[to + step] = column[np.uint64(row) + step]
        else:
            for step in between(0, size):
                out[to + step] = column[rows[to + step]]


@compiled
def _gather(first: int, stop: int, column: Array, rows: Array, out: Array) -> None:
    gather_block(first, stop, column, rows, out)


@compiled
def _gather_wide(first: int, stop: int, column: Array, rows: Array, out: Array) -> None:
    for place in between(first, stop):
        row = rows[place]
        for byte in range(column.shape[1]):
            out[place, byte] = column[row, byte]


def scatter(column: Array, rows: Array, values: Array) -> None:
    """Set `column[rows] = values`, using threads. The rows must all be different."""
    if rows.size < _COMPILED_FROM:
        column.put(rows, values)
        return
    kind = _UNSIGNED[column.itemsize]
    over_rows(_scatter, rows.size, column.view(kind), rows, values.view(kind), cost=1.0)


@compiled
def _scatter(first: int, stop: int, column: Array, rows: Array, values: Array) -> None:
    for start in range(first, stop, _STRETCH):
        size, at = min(_STRETCH, stop - start), np.uint64(start)
        row = run_from(rows, start, size)
        if row >= 0:
            for step in between(0, size):
                column[np.uint64(row) + step] = values[at + step]
        else:
            for step in between(0, size):
                column[rows[at + step]] = values[at + step]


def sum_of(values: Array) -> float:
    """Return a sum, taken in doubles and in fixed blocks so that threads do not change it."""
    if values.size <= SUM_BLOCK:
        return sum_block(values)
    sums = np.empty(-(-values.size // SUM_BLOCK))
    over_rows(_sum_blocks, values.size, values, sums, cost=0.4)
    return float(sums.sum())


@compiled
def _sum_blocks(first: int, stop: int, values: Array, sums: Array) -> None:
    for start in range(first, stop, SUM_BLOCK):
        sums[start // SUM_BLOCK] = sum_block(values[start : min(start + SUM_BLOCK, stop)])


@compiled
def sum_block(values: Array) -> float:
    lanes, total = np.zeros(_SUMS_AT_ONCE), 0.0
    for at in range(0, values.size, _SUMS_AT_ONCE):
        for each in between(0, min(_SUMS_AT_ONCE, values.size - at)):
            lanes[each] += values[np.uint64(at) + each]
    for each in between(0, _SUMS_AT_ONCE):
        total += lanes[each]
    return total


def least(values: Array) -> Any:
    """Return the least of one value or more, or NaN if any is. For few, `min` is far slower."""
    return values.item(values.argmin())


def greatest(values: Array) -> Any:
    return values.item(values.argmax())


def filled(size: int, value: Any, dtype: DTypeLike) -> Array:
    """Return `np.full(size, value, dtype)`, which for few rows is several times slower."""
    out = np.empty(size, dtype)
    out.fill(value)
    return out


def count_from(start: int, out: Array) -> None:
    """Set `out[:] = np.arange(start, start + len(out))`, without the temporary."""
    over_rows(_count_from, out.size, start, out, cost=0.4)


@compiled
def _count_from(first: int, stop: int, start: int, out: Array) -> None:
    for place in between(first, stop):
        out[place] = start + signed(place)


def add_one(column: Array) -> None:
    if column.size < _COMPILED_FROM:
        _add_one(0, column.size, column)
    else:
        over_rows(_add_one, column.size, column, cost=0.3)


@compiled
def _add_one(first: int, stop: int, column: Array) -> None:
    for place in between(first, stop):
        column[place] += 1


def start_rows(
    first_row: int, first_id: int, count: int, mothers: Array, columns: Mapping[str, Array]
) -> Array:
    """Give newcomers ids, an age of 0 and the positions of any `mothers`. Return their rows."""
    ids, x, y, ages = columns["id"], columns["x"], columns["y"], columns["age"]
    if count < _COMPILED_FROM:
        rows = np.empty(count, ROW)
        _start_rows(0, count, first_row, first_id, mothers, rows, ids, x, y, ages)
    else:
        rows, cost = empty(count, ROW), 1 + 2 * _cost_of_a_row(x, mothers)
        over_rows(
            _start_rows, count, first_row, first_id, mothers, rows, ids, x, y, ages, cost=cost
        )
    return rows


@compiled
def _start_rows(
    first: int,
    stop: int,
    first_row: int,
    first_id: int,
    mothers: Array,
    rows: Array,
    ids: Array,
    x: Array,
    y: Array,
    ages: Array,
) -> None:
    before = np.uint64(first_row)
    for each in between(first, stop):
        rows[each], ids[before + each], ages[before + each] = (
            before + each,
            first_id + signed(each),
            0,
        )
    for each in between(first, stop if mothers.size else first):
        x[before + each], y[before + each] = x[mothers[each]], y[mothers[each]]
