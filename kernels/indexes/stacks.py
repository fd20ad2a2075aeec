"""Find stacks: individuals who stand on exactly the same point, as eggs on one plant do.

Points are compared as bits, in a hash table of numbers from 1. Each thread numbers the points of
its own part, and the parts are then joined in order, so the result is that of one thread.
"""

from typing import NamedTuple

import numpy as np

from kernels.rows.columns import NOBODY, ROW, run_from
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, inlined, not_inlined, signed
from kernels.runtime.lanes import scalar_index
from kernels.runtime.streams import Bits
from kernels.runtime.threads import over_rows, over_spans, threads_for

_GOLDEN, _ONE, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(1), np.uint64(32)
_SLOTS_A_POINT = 12  # a table this empty seldom needs a second look
_ROWS_A_POINT = 16  # in a part, or joining the parts would cost more than sharing saves
_BLOCK = 512


class Stacks(NamedTuple):
    """The distinct points, and how many individuals stand on each."""

    x: Array
    y: Array
    heights: Array
    of_each: Array  # the stack of each individual


def stacks_of(x: Array, y: Array, rows: Array, most: int) -> Stacks | None:
    """Return the distinct points in order of appearance, or None if there are more than `most`."""
    if not most:
        return None
    size = rows.size or x.size
    parts = max(min(threads_for(size, 2.0), size // (_ROWS_A_POINT * most)), 1)
    spans = [(part, size * part // parts, size * (part + 1) // parts) for part in range(parts)]
    spots, heights = np.empty((parts, 2 + 2 * most), np.uint64), np.zeros((parts, most), ROW)
    points, of_each = (x.view(np.uint64), y.view(np.uint64), rows), empty(size, ROW)
    count, *others = over_spans(_find, spans, *points, spots, heights, of_each)
    for (part, first, stop), found in zip(spans[1:], others, strict=True):
        if min(count, found) < 0:
            return None
        count = _join(spots, heights, count, part, found, of_each[first:stop])
    if count < 0:
        return None
    both = spots[0, 2 : 2 + 2 * count].view(np.float64)
    return Stacks(both[::2].copy(), both[1::2].copy(), heights[0, :count], of_each)


@compiled
def _find(
    part: int,
    first: int,
    stop: int,
    x: Array,
    y: Array,
    rows: Array,
    spots_by_part: Array,
    heights_by_part: Array,
    of_each: Array,
) -> int:
    """Return the number of points in a part, or -1. Point n has the `spots` 2n and 2n + 1."""
    spots, heights, count = spots_by_part[part], heights_by_part[part], signed(0)
    table, slots = np.zeros(_SLOTS_A_POINT * heights.size, ROW), np.empty(_BLOCK, np.uint64)
    copied_x, copied_y = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    for start in range(first, stop, _BLOCK):
        size, at = min(_BLOCK, stop - start), np.uint64(start)
        row = run_from(rows, start, size)
        for each in between(0, size if row < 0 else 0):
            copied_x[each], copied_y[each] = x[scalar_index(rows[at + each])], y[rows[at + each]]
        xs, ys = (copied_x, copied_y) if row < 0 else (x[row:], y[row:])
        for each in between(0, size):
            slots[each] = _slot(xs[each], ys[each], table)
        stacks = of_each[start : start + size]
        _look_once(xs, ys, slots, table, spots, stacks)
        for each in between(0, size):
            if stacks[each] == NOBODY:
                number = _number(xs[each], ys[each], table, spots, count)
                if not number:
                    return -1
                stacks[each], count = number - 1, max(count, number)
            heights[stacks[each]] += 1
    return count


@inlined
def _slot(x: Bits, y: Bits, table: Array) -> Bits:
    return ((x * _GOLDEN + y) * _GOLDEN >> _HALF) * np.uint64(table.size) >> _HALF


@not_inlined
def _look_once(x: Array, y: Array, slots: Array, table: Array, spots: Array, out: Array) -> None:
    """Give the stack of each point that is in its first slot, and NOBODY for the others.

    With no branch, the processor has many look-ups under way at once.
    """
    for each in between(0, out.size):
        number = np.uint64(table[scalar_index(slots[each])])
        differs = (spots[number + number] ^ x[each]) | (spots[number + number + _ONE] ^ y[each])
        out[each] = (number & -np.uint64(differs == 0)) - _ONE


@inlined
def _number(x: Bits, y: Bits, table: Array, spots: Array, count: int) -> int:
    """Return a point's number, which is `count + 1` if it is new, or 0 if there is no room."""
    slot = signed(_slot(x, y, table))
    while table[slot]:
        number = signed(table[slot])
        if spots[2 * number] == x and spots[2 * number + 1] == y:
            return number
        slot = slot + 1 if slot + 1 < table.size else 0
    if 2 * count + 2 == spots.size:
        return 0
    table[slot], spots[2 * count + 2], spots[2 * count + 3] = count + 1, x, y
    return count + 1


@compiled
def _join(spots: Array, heights: Array, count: int, part: int, found: int, of_each: Array) -> int:
    """Add the points `found` in a part to the `count` of part 0. Return their number, or -1."""
    table, stacks = np.zeros(_SLOTS_A_POINT * heights.shape[1], ROW), np.empty(found, ROW)
    joined, own = spots[0], spots[part]
    for each in range(count):
        _number(joined[2 * each + 2], joined[2 * each + 3], table, joined, each)
    for each in range(found):
        number = _number(own[2 * each + 2], own[2 * each + 3], table, joined, count)
        if not number:
            return -1
        stacks[each], count = number - 1, max(count, number)
        heights[0, number - 1] += heights[part, each]
    for place in between(0, of_each.size):
        of_each[place] = stacks[of_each[place]]
    return count


def add_by_stack(stacks: Stacks, values: Array, rows: Array, column: Array) -> None:
    """Add the value of each individual's stack to its row of a column."""
    over_rows(_add_by_stack, stacks.of_each.size, stacks.of_each, values, rows, column, cost=0.8)


@compiled
def _add_by_stack(
    first: int, stop: int, of_each: Array, values: Array, rows: Array, column: Array
) -> None:
    for start in range(first, stop, _BLOCK):
        size, at = min(_BLOCK, stop - start), np.uint64(start)
        row = run_from(rows, start, size)
        if row >= 0:
            for each in between(0, size):
                column[np.uint64(row) + each] += values[of_each[at + each]]
        else:
            for each in between(0, size):
                column[rows[at + each]] += values[of_each[at + each]]
