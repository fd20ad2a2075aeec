"""Repeat a value for each litter, to give one for each newborn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, row_at
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, signed
from kernels.runtime.threads import SUM_BLOCK, over_rows

_AT_ONCE = 32  # a larger litter is written in such pieces, and the next overwrites what is over


class Repeats(NamedTuple):
    """How often to repeat each value."""

    counts: Array
    sums: Array  # of each block's counts, from which a thread knows where its rows go
    total: int


def repeats_of(counts: Array, fathers: Array = EVERY_ROW) -> Repeats:
    """Sum the counts for `repeated`. A count whose father is NOBODY is first set to 0, in place."""
    sums = np.empty(-(-counts.size // SUM_BLOCK), np.int64)
    total = sum(over_rows(_sum_counts, counts.size, counts, fathers, sums, cost=0.6))
    return Repeats(counts, sums, total)


def repeated(values: Array, repeats: Repeats) -> Array:
    """Return `np.repeat(values, counts)`. As values, EVERY_ROW stands for 0, 1, 2, …"""
    counts, sums, total = repeats
    out = empty(total, ROW)
    over_rows(_repeat, counts.size, values, counts, sums, out, cost=1.0)
    return out


def parents_of_young(
    mothers: Array, fathers: Array, litters: Array, make_room: Callable[[int], None]
) -> tuple[Array, Array]:
    """Return the mother and the father of each newborn. A mother with NOBODY has no young.

    As `mothers`, EVERY_ROW stands for 0, 1, 2, … `fathers` may be empty.
    `make_room` is given the number of young before any memory is taken.
    """
    if len(litters) > SUM_BLOCK:
        make_room((repeats := repeats_of(litters, fathers)).total)
        return repeated(mothers, repeats), repeated(fathers, repeats) if fathers.size else fathers
    make_room(
        total := _sum_counts(0, litters.size, litters, fathers, sums := np.empty(1, np.int64))
    )
    dams, sires = np.empty(total, ROW), np.empty(total if fathers.size else 0, ROW)
    _repeat_both(mothers, fathers, litters, sums, dams, sires)
    return dams, sires


@compiled
def _repeat_both(
    mothers: Array, fathers: Array, litters: Array, sums: Array, dams: Array, sires: Array
) -> None:
    _repeat(signed(0), litters.size, mothers, litters, sums, dams)
    _repeat(signed(0), fathers.size, fathers, litters, sums, sires)


@compiled
def _sum_counts(first: int, stop: int, counts: Array, fathers: Array, sums: Array) -> int:
    total = 0
    for start in range(first, stop, SUM_BLOCK):
        end, young = min(start + SUM_BLOCK, stop), 0
        for each in between(start, end if fathers.size else start):
            counts[each] *= fathers[each] != NOBODY
        for each in between(start, end):
            young += signed(counts[each])
        sums[start // SUM_BLOCK], total = young, total + young
    return total


@compiled
def _repeat(first: int, stop: int, values: Array, counts: Array, sums: Array, out: Array) -> None:
    filled, end, one = np.uint64(0), np.uint64(0), np.uint64(1)
    for block in range(-(-stop // SUM_BLOCK)):
        end += np.uint64(sums[block])
        filled = end if block < first // SUM_BLOCK else filled
    for place in between(first, stop):
        value, written = row_at(values, place), 0
        # Most litters are of two or fewer, and writing two regardless saves a branch.
        if filled + one < end:
            out[filled], out[filled + one], written = value, value, 2
        if counts[place] > 2 and filled + counts[place] + _AT_ONCE <= end:
            while written < counts[place]:
                for extra in between(0, _AT_ONCE):
                    out[filled + np.uint64(written) + extra] = value
                written += _AT_ONCE
        for extra in between(written, counts[place]):
            out[filled + extra] = value
        filled += np.uint64(counts[place])
