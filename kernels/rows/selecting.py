"""List the rows that meet a condition."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernels.rows.columns import EVERY_ROW, ROW
from kernels.rows.picking import SET_IN_A_BYTE, as_bits
from kernels.runtime.buffers import empty
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import LANES, SET_BITS, put_rows
from kernels.runtime.threads import over_spans, threads_for

NO_FLAGS, NO_CODES, NO_NUMBERS = np.empty(0, np.bool_), np.empty(0, np.uint8), np.empty(0, np.int32)

_STRETCH = 64
_BLOCK = 1024
_LARGEST = np.iinfo(np.int32).max
# Room for every row saves counting them first, but only a short list can afford it.
_COUNT_FIRST_FROM = 400_000


class Criteria(NamedTuple):
    """The conditions that a row must all meet. An empty column sets no condition."""

    flags: Array
    kinds: Array  # one of `wanted_kinds`
    wanted_kinds: Array
    sexes: Array
    wanted_sex: int
    numbers: Array  # from `least` to `most`
    least: int
    most: int


def rows_where(mask: Array) -> Array:
    """Return the rows at which a contiguous boolean array is true."""
    if (size := mask.size) >= _COUNT_FIRST_FROM:
        return _count_and_list(_list_flagged, size, mask)
    rows = empty(size, ROW)
    return rows[: _list_flagged(0, size, 0, size, mask, rows)]


def rows_meeting(size: int, criteria: Criteria) -> Array:
    if size >= _COUNT_FIRST_FROM:
        return _count_and_list(_list_meeting, size, criteria)
    rows = empty(size, ROW)
    return rows[: call(_list_meeting, 0, size, 0, size, criteria, rows)]


def count_meeting(size: int, criteria: Criteria) -> int:
    return call(_list_meeting, 0, size, 0, 0, criteria, EVERY_ROW)


def _count_and_list(kernel: Callable[..., int], size: int, condition: Any) -> Array:
    """Return the rows that a kernel finds. Given no room to list them, it only counts them."""
    parts = threads_for(size, 0.6)
    spans = [(size * part // parts, size * (part + 1) // parts) for part in range(parts)]
    counts = over_spans(kernel, [(*span, 0, 0) for span in spans], condition, EVERY_ROW)
    targets = itertools.pairwise(itertools.accumulate(counts, initial=0))
    rows = empty(sum(counts), ROW)
    over_spans(kernel, [(*a, *b) for a, b in zip(spans, targets, strict=True)], condition, rows)
    return rows


@compiled
def _list_flagged(first: int, stop: int, to: int, end: int, mask: Array, rows: Array) -> int:
    return _append(mask[first:stop].view(np.uint8), stop - first, first, rows[to:end], 0)


@compiled
def _list_meeting(first: int, stop: int, to: int, end: int, criteria: Criteria, rows: Array) -> int:
    met, room, found = np.empty(_BLOCK, np.uint8), rows[to:end], 0
    for start in range(first, stop, _BLOCK):
        size = min(_BLOCK, stop - start)
        count = _mark(criteria, np.uint64(start), size, met)
        if count == size and room.size:
            for step in between(0, size):
                room[np.uint64(found) + step] = ROW(start) + ROW(step)
        elif count and room.size:
            _append(met, size, start, room, found)
        found += count
    return found


@inlined
def _mark(criteria: Criteria, start: Any, size: int, met: Array) -> int:
    """Flag the rows of a block that meet the criteria. Return how many do."""
    flags, kinds, wanted_kinds, sexes, wanted_sex, numbers, least, most = criteria
    nearest = np.uint8(255 if kinds.size else 0)
    for each in range(wanted_kinds.size if kinds.size else 0):
        for row in between(0, size):
            nearest = min(nearest, np.uint8(kinds[start + row] ^ wanted_kinds[each]))
    if nearest:
        return 0
    for row in between(0, size):
        met[row] = kinds.size == 0
    for each in range(wanted_kinds.size if kinds.size else 0):
        kind = wanted_kinds[each]
        for row in between(0, size):
            met[row] |= np.uint8(kinds[start + row] == kind)
    for row in between(0, size if flags.size else 0):
        met[row] &= np.uint8(flags[start + row])
    for row in between(0, size if sexes.size else 0):
        met[row] &= np.uint8(sexes[start + row] == np.uint8(wanted_sex))
    low, high = np.int32(min(least, _LARGEST)), np.int32(max(min(most, _LARGEST), -_LARGEST))
    for row in between(0, size if numbers.size else 0):
        met[row] &= np.uint8((numbers[start + row] >= low) & (numbers[start + row] <= high))
    count = np.uint16(0)
    for row in between(0, size):
        count = np.uint16(count + met[row])
    return signed(count)


@inlined
def _append(flags: Array, size: int, first: int, rows: Array, found: int) -> int:
    """Add `first` plus the place of each set flag to the rows `found` so far."""
    filled, offset, whole = np.uint64(found), np.uint64(first), size & -_STRETCH
    eights = flags[:whole].view(np.uint64)
    # Stages and ages come in long runs, which are taken or skipped a stretch at a time.
    for start in range(0, size, _STRETCH):
        place, count = np.uint64(start), np.uint8(0)
        for step in between(0, _STRETCH if start < whole else 0):
            count = np.uint8(count + (flags[place + step] != 0))
        if start < whole and not (count and rows.size):
            filled += np.uint64(count)
        elif count == _STRETCH:
            for step in between(0, _STRETCH):
                rows[filled + step] = offset + place + step
            filled += np.uint64(_STRETCH)
        elif start < whole and signed(filled + count) + LANES <= rows.size:
            for step in range(0, _STRETCH, LANES):
                bits = signed(as_bits(eights[np.uint64((start + step) // LANES)]))
                put_rows(rows, signed(filled), first + start + step, bits, SET_BITS)
                filled += np.uint64(SET_IN_A_BYTE[np.uint64(bits)])
        else:
            for rest in between(start, min(start + _STRETCH, size)):
                if flags[rest]:
                    if rows.size:
                        rows[filled] = offset + rest
                    filled += np.uint64(1)
    return signed(filled)
