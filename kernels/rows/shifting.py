"""Move the rows of columns in place: close up, make way for newcomers, or take a new order.

Columns are taken as bytes, so one compiled form serves every species. A thread reads a block into a
buffer, waits until all the blocks ahead have been read too, and only then writes it back.
Where a few threads can close up whole columns each, they need neither buffers nor turns.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kernels.rows.columns import EVERY_ROW, ROW, gather_block
from kernels.rows.picking import (
    SET_IN_A_BYTE,
    SPREAD,
    SQUEEZED,
    as_bits,
    count_bits,
    list_set,
    pick,
    pick_listed,
)
from kernels.runtime.buffers import empty
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.internals import internals_work
from kernels.runtime.lanes import LANES, scalar_index
from kernels.runtime.threads import over_rows, over_spans, threads_for
from kernels.runtime.turns import HANDED_ON, await_turn, end_turn, new_queue, take_block

IN_A_BUNDLE = 8
EVERY_COLUMN = (1 << IN_A_BUNDLE) - 1
_COST_OF_TURNS = 1.5  # how much longer rows take through a buffer
_BLOCK_BYTES = 48_000
# If a copy of the rows would be larger than this, the columns are moved one at a time.
_SPARE_BYTES = 8 << 20
_LEAST_APART = 256  # rows; a copy over a shorter distance is not vectorised
_NO_BYTES = np.empty(0, np.uint8)
FEW_BYTES = 8 * _BLOCK_BYTES  # so few are moved by one call, on one thread
_SPARSE = 8  # if fewer than one row in this many stays, they are fetched one by one


class Bundle(NamedTuple):
    """Up to eight columns as bytes, with the bytes in a row of each. Unused places have width 0."""

    columns: tuple[Array, ...]
    widths: tuple[int, ...]
    width: int
    block: int  # rows, in a multiple of 8 so that each column's share of a buffer is aligned


def bundle_columns(columns: Sequence[Array]) -> list[Bundle]:
    parts = (columns[first : first + IN_A_BUNDLE] for first in range(0, len(columns), IN_A_BUNDLE))
    return [
        _bundle(
            [each.reshape(-1).view(np.uint8) for each in part],
            [each.itemsize * math.prod(each.shape[1:]) for each in part],
        )
        for part in parts
    ]


def _bundle(columns: list[Array], widths: list[int]) -> Bundle:
    unused, width = IN_A_BUNDLE - len(columns), sum(widths)
    block = 8 * min(max(_BLOCK_BYTES // (8 * max(width, 1)), 1), 256)
    return Bundle((*columns, *[_NO_BYTES] * unused), (*widths, *[0] * unused), width, block)


def _split_if_large(bundles: list[Bundle], rows: int) -> list[Bundle]:
    if rows * sum([bundle.width for bundle in bundles]) <= _SPARE_BYTES:
        return bundles
    each = [pair for bundle in bundles for pair in zip(bundle.columns, bundle.widths, strict=True)]
    return [_bundle([column], [width]) for column, width in each if width]


def _threads_for(size: int, bundle: Bundle) -> int:
    threads = threads_for(size, 0.5 + bundle.width / 12)
    return threads if threads == 1 or internals_work() else 1


@functools.lru_cache(maxsize=64)
def _share_columns(widths: tuple[int, ...], threads: int) -> tuple[tuple[int], ...]:
    """Return each thread's columns as bits, or nothing if the shares would be too uneven."""
    loads, chosen = [0] * threads, [0] * threads
    for place in sorted(range(len(widths)), key=lambda each: -widths[each]):
        thread = loads.index(min(loads))
        loads[thread] += widths[place]
        chosen[thread] |= bool(widths[place]) << place
    is_even = max(loads) * threads <= _COST_OF_TURNS * sum(widths)
    return tuple((each,) for each in chosen if each and is_even)


def _run_in_turns(kernel: Callable[..., int], size: int, bundle: Bundle, *arguments: Any) -> int:
    queue, threads = new_queue(), _threads_for(size, bundle)
    if threads > 1:
        over_spans(kernel, [(each,) for each in range(threads)], queue, bundle, *arguments)
    else:
        kernel(0, queue, bundle, *arguments)
    return int(queue[HANDED_ON])


def close_up(bundles: list[Bundle], keeps: Array, marks: Array = EVERY_ROW) -> int:
    """Move the rows whose flag is true to the front, and return their number.

    `marks` are places between rows, such as the starts of cells. They are moved along, in place.
    """
    for bundle in bundles:
        size = keeps.size
        if size * bundle.width < FEW_BYTES or (threads := _threads_for(size, bundle)) == 1:
            kept = call(close_up_alone, EVERY_COLUMN, bundle, keeps, marks)
        else:
            shares = _share_columns(bundle.widths, threads)
            bits = np.packbits(keeps, bitorder="little") if marks.size or not shares else _NO_BYTES
            if shares:
                kept = over_spans(close_up_alone, shares, bundle, keeps, EVERY_ROW)[0]
            else:
                kept = _run_in_turns(_close_up, size, bundle, bits, size)
            if marks.size:
                _rank_bytes(bits, ranks := empty(bits.size + 1, np.uint64))
                over_rows(_renumber, marks.size, marks, ranks, cost=0.8)
        marks = EVERY_ROW
    return kept


def insert(bundles: list[Bundle], first: int, order: Array, places: Array) -> None:
    """Put the rows `first + order` at the rising `places`. Earlier rows keep their order."""
    for bundle in _split_if_large(bundles, order.size):
        saved = _copy_out(bundle, first, order)
        _run_in_turns(_insert, first + order.size, bundle, first, saved, places)
        del saved


def reorder(bundles: list[Bundle], order: Array) -> None:
    """Set `column[:] = column[order]` for every column."""
    if order.size * bundles[0].width < FEW_BYTES:
        for bundle in bundles:
            call(reorder_bundle, bundle, order)
        return
    for bundle in _split_if_large(bundles, order.size):
        saved = _copy_out(bundle, 0, order)
        over_rows(_restore, order.size, bundle, saved, order.size, cost=bundle.width / 16)
        del saved


def _copy_out(bundle: Bundle, first: int, order: Array) -> Array:
    saved = empty(-(-order.size // 8) * bundle.width, np.uint64).view(np.uint8)
    over_rows(_save, order.size, bundle, first, order, saved, cost=bundle.width / 6)
    return saved


@compiled
def _save(start: int, stop: int, bundle: Bundle, first: int, order: Array, saved: Array) -> None:
    for at in range(start, stop, 4 * bundle.block):
        rows = order[at : min(at + 4 * bundle.block, stop)]
        _read(bundle, first, rows, saved, _padded(order.size), at)


@compiled
def _restore(start: int, stop: int, bundle: Bundle, saved: Array, count: int) -> None:
    _write(bundle, start, stop - start, saved, _padded(count), start)


@compiled
def reorder_bundle(bundle: Bundle, order: Array) -> None:
    room = _padded(order.size)
    saved, zero = np.empty(room * bundle.width, np.uint8), signed(0)
    _read(bundle, zero, order, saved, room, zero)
    _write(bundle, zero, order.size, saved, room, zero)


@compiled
def _close_up(thread: int, queue: Array, bundle: Bundle, bits: Array, rows: int) -> int:
    size, zero = bundle.block, signed(0)
    buffer, listed = np.empty(size * bundle.width, np.uint8), np.empty(size + LANES, ROW)
    while True:
        block = take_block(queue)
        start = block * size
        if start >= rows:
            return 0
        block_bits = bits[start // 8 : (start + size) // 8]
        count = count_bits(block_bits)
        if count == size:
            _read_whole(bundle, start, buffer)
        elif count:
            few = listed[: _list_if_few(block_bits, count, listed)]
            _read_picked(bundle, start, block_bits, few, SQUEEZED, buffer)
        await_turn(queue, block)
        to = queue[HANDED_ON]
        queue[HANDED_ON] = to + count
        end_turn(queue)
        if to < start or count < size:
            _write(bundle, to, count, buffer, size, zero)


@compiled
def close_up_alone(chosen: int, bundle: Bundle, keeps: Array, marks: Array) -> int:
    """Close up the columns whose bits are `chosen`, on one thread.

    That needs no buffer, since it never writes past the rows that it has read.
    """
    size, to, bits = bundle.block, 0, np.empty((keeps.size + 7) // 8, np.uint8)
    listed = np.empty(size + LANES, ROW)
    _pack(keeps, bits)
    if marks.size:
        ranks = np.empty(bits.size + 1, np.uint64)
        _rank_bytes(bits, ranks)
        _renumber(signed(0), marks.size, marks, ranks)
    for start in range(0, keeps.size, size):
        block_bits = bits[start // 8 : (start + size) // 8]
        count = count_bits(block_bits)
        few = listed[: _list_if_few(block_bits, count, listed)]
        for place in range(IN_A_BUNDLE if count and (to < start or count < size) else 0):
            column, width = bundle.columns[place], bundle.widths[place] * (chosen >> place & 1)
            if count == size and start - to >= _LEAST_APART:
                _copy(column, start * width, column, to * width, size * width)
            elif few.size and width in (4, 8):
                pick_listed(column[start * width :], width, few, column[to * width :])
            elif width:
                pick(column[start * width :], width, block_bits, SQUEEZED, column[to * width :])
        to += count
    return to


@inlined
def _list_if_few(bits: Array, count: int, listed: Array) -> int:
    """List the `count` set bits if they are sparse, and return how many were listed."""
    if not 0 < _SPARSE * count < LANES * bits.size:
        return 0
    list_set(bits, listed)
    return count


@inlined
def _pack(flags: Array, bits: Array) -> None:
    whole = flags.size // 8
    eights = flags[: 8 * whole].view(np.uint64)
    for each in between(0, whole):
        bits[each] = as_bits(eights[each])
    last = 0
    for row in range(8 * whole, flags.size):
        last |= signed(flags[row]) << (row & 7)
        bits[whole] = last


@compiled
def _rank_bytes(bits: Array, ranks: Array) -> None:
    """Store each byte of flags, and above it the number of flags set in all earlier bytes."""
    before = np.uint64(0)
    for each in between(0, bits.size):
        ranks[each] = before << np.uint64(8) | bits[each]
        before += SET_IN_A_BYTE[bits[each]]
    ranks[bits.size] = before << np.uint64(8)


@compiled
def _renumber(first: int, stop: int, marks: Array, ranks: Array) -> None:
    for each in between(first, stop):
        row, one = scalar_index(marks[each]), np.uint64(1)
        rank = ranks[row >> np.uint64(3)]
        earlier = rank & ((one << (row & np.uint64(7))) - one)
        marks[each] = (rank >> np.uint64(8)) + SET_IN_A_BYTE[earlier]


@compiled
def _insert(
    thread: int, queue: Array, bundle: Bundle, first: int, saved: Array, places: Array
) -> int:
    size, zero, blocks = bundle.block, signed(0), -(-(first + places.size) // bundle.block)
    bits, buffer = np.empty(size // 8, np.uint8), np.empty(size * bundle.width, np.uint8)
    while True:
        block = take_block(queue)
        start = (blocks - 1 - block) * size  # from the end, since rows move toward it
        if start < 0:
            return 0
        count = min(size, first + places.size - start)
        low, high = _count_below(places, start), _count_below(places, start + count)
        bits[:] = 255
        for each in between(low, high):
            place = np.uint64(places[each] - start)
            bits[place >> np.uint64(3)] ^= np.uint8(1) << np.uint8(place & np.uint64(7))
        _read_picked(bundle, start - low, bits[: (count + 7) // 8], None, SPREAD, buffer)
        _overlay(bundle, saved, places, low, high, start, buffer)
        await_turn(queue, block)
        end_turn(queue)
        _write(bundle, start, count, buffer, size, zero)


@inlined
def _read_picked(
    bundle: Bundle, first: int, bits: Array, few: Any, mode: int, buffer: Array
) -> None:
    before = 0
    for place in range(IN_A_BUNDLE):
        width = bundle.widths[place]
        column, out = bundle.columns[place][first * width :], buffer[before:]
        before += bundle.block * width
        if few is not None and few.size and width in (4, 8):
            pick_listed(column, width, few, out)
        elif width:
            pick(column, width, bits, mode, out)


@inlined
def _read_whole(bundle: Bundle, first: int, buffer: Array) -> None:
    before = 0
    for place in range(IN_A_BUNDLE):
        width = bundle.widths[place]
        _copy(bundle.columns[place], first * width, buffer, before, bundle.block * width)
        before += bundle.block * width


@inlined
def _padded(rows: int) -> int:
    return (rows + 7) & -8


@inlined
def _count_below(rising: Array, value: int) -> int:
    low, high = 0, rising.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inlined
def _read(bundle: Bundle, first: int, rows: Array, buffer: Array, room: int, at: int) -> None:
    """Copy the rows `first + rows` to a buffer, which has `room` rows of each column in turn."""
    before = 0
    for place in range(IN_A_BUNDLE):
        width = bundle.widths[place]
        column, out = bundle.columns[place][first * width :], buffer[before + at * width :]
        out, before = out[: rows.size * width], before + room * width
        if width == 8:
            gather_block(0, rows.size, column.view(np.uint64), rows, out.view(np.uint64))
        elif width == 4:
            gather_block(0, rows.size, column.view(np.uint32), rows, out.view(np.uint32))
        elif width == 1:
            gather_block(0, rows.size, column, rows, out)
        elif width:
            for step in between(0, rows.size):
                _copy(column, signed(rows[step]) * width, out, signed(step) * width, width)


@inlined
def _write(bundle: Bundle, to: int, count: int, buffer: Array, room: int, at: int) -> None:
    before = 0
    for place in range(IN_A_BUNDLE):
        width = bundle.widths[place]
        _copy(buffer, before + at * width, bundle.columns[place], to * width, count * width)
        before += room * width


@inlined
def _overlay(
    bundle: Bundle, saved: Array, places: Array, low: int, high: int, start: int, buffer: Array
) -> None:
    """Write the saved newcomers `low` to `high` into their gaps, in the buffer of a block."""
    before, room = 0, _padded(places.size)
    for place in range(IN_A_BUNDLE):
        width = bundle.widths[place]
        values = saved[before * room : (before + width) * room]
        out = buffer[before * bundle.block : (before + width) * bundle.block]
        before += width
        if width == 8:
            _put(values.view(np.uint64), places, low, high, start, out.view(np.uint64))
        elif width == 4:
            _put(values.view(np.uint32), places, low, high, start, out.view(np.uint32))
        elif width == 1:
            _put(values, places, low, high, start, out)
        elif width:
            for each in range(low, high):
                _copy(values, each * width, out, (places[each] - start) * width, width)


@inlined
def _put(values: Array, places: Array, low: int, high: int, start: int, out: Array) -> None:
    for each in between(low, high):
        out[np.uint64(places[each] - start)] = values[each]


@inlined
def _copy(source: Array, start: int, target: Array, to: int, count: int) -> None:
    for step in between(0, count):
        target[np.uint64(to) + step] = source[np.uint64(start) + step]
