"""Interactions through resources: sharing them (Chevy et al. 2024, Box 10), meeting and laying."""

import numpy as np

from kernels.indexes.index import Index, Queries, find_runs, most_runs, own_place
from kernels.indexes.queries import list_within
from kernels.rows.columns import NOBODY, ROW, row_at
from kernels.rows.picking import SET_IN_A_BYTE
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, signed
from kernels.runtime.lanes import LANES, lanes_within, only_if
from kernels.runtime.streams import Bits, skip_draws, stream_of, uniform
from kernels.runtime.threads import over_rows

_AT_ONCE = 32  # a loop of a fixed length is a few vector instructions, with no branch


def share_out(
    consumers: Index,
    rows: Array,
    heads: Array,
    resources: Queries,
    reach: float,
    amounts: Array,
    column: Array,
) -> None:
    """Split each resource equally among the consumers in reach, adding to a column's `rows`.

    Each row stands for as many consumers as `heads` says, or for one if `heads` is empty.
    """
    room = most_runs(consumers, reach)
    _share_out(consumers, rows, heads, resources, reach, room, amounts, column)


@compiled
def _share_out(
    consumers: Index,
    rows: Array,
    heads: Array,
    resources: Queries,
    reach: float,
    room: int,
    amounts: Array,
    column: Array,
) -> None:
    # On one thread: resources overlap, and sums must not depend on who adds first.
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near = np.empty(consumers.x.size + LANES, ROW)
    for resource in range(amounts.size):
        x, y = resources.x[resource], resources.y[resource]
        count = list_within(consumers, x, y, reach, runs, origins, near)
        eaters = 0 if heads.size else count
        for each in range(count if heads.size else 0):
            eaters += heads[row_at(rows, near[each])]
        for each in range(count):
            column[np.uint64(row_at(rows, near[each]))] += amounts[resource] / eaters


def choose_by_tickets(
    index: Index, queries: Queries, key: Bits, ids: Array, reach: float, tickets: Array
) -> Array:
    """Return for each query a row in reach, drawn in proportion to its tickets, or NOBODY."""
    chosen = empty(ids.size, ROW)
    room, sums = most_runs(index, reach), _sums_of_fours(tickets)
    arguments = (index, queries, key, ids, reach, room, sums, chosen)
    over_rows(_choose_by_tickets, ids.size, *arguments, cost=300.0, unit=64)
    return chosen


@compiled
def _choose_by_tickets(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    key: Bits,
    ids: Array,
    reach: float,
    room: int,
    sums: Array,
    chosen: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    most, limit, one = index.x.size // LANES + 2 * room, reach * reach, np.uint64(1)
    strips, before = np.empty(most, np.int64), np.zeros(most + 1, np.int64)
    for query in between(first, stop):
        # A query that is itself a suitor holds one ticket at every site in its reach.
        issued, made, held = 0, np.uint64(0), signed(own_place(queries, query) >= 0)
        count = find_runs(index, queries.x[query], queries.y[query], reach, runs, origins)
        for run in between(0, count):
            start, end, x, y = runs[run, 0] & -4, runs[run, 1], origins[run, 0], origins[run, 1]
            wanted = -1 << (runs[run, 0] & 3)
            while start < end:
                bits = (
                    lanes_within(index.x, index.y, start, end, start + LANES, x, y, limit)[0]
                    & wanted
                )
                issued += sums[np.uint64(4 * start + (bits & 15))]
                issued += sums[np.uint64(4 * start + 16 + (bits >> 4))]
                issued -= SET_IN_A_BYTE[np.uint64(bits)] if held else 0
                strips[made], before[made + one] = start << LANES | bits, issued
                start, made, wanted = start + LANES, made + one, -1
        if issued <= 0:
            chosen[query] = NOBODY
            continue
        drawn, strip, size = int(uniform(stream_of(key, ids[query]))[1] * issued), 0, signed(made)
        while size > 1:
            strip += only_if(before[np.uint64(strip + (size >> 1))] <= drawn, size >> 1)
            size -= size >> 1
        start, bits = strips[np.uint64(strip)] >> LANES, strips[np.uint64(strip)]
        left, row = drawn - before[np.uint64(strip)], start
        for lane in range(LANES - 1):
            tickets = sums[np.uint64(4 * (start + (lane & 4)) + (1 << (lane & 3)))]
            left -= (tickets - held) * (bits >> lane & 1)
            row += left >= 0
        chosen[query] = row


@compiled
def _sums_of_fours(tickets: Array) -> Array:
    """Return the 16 sums of the tickets of each four rows, by the bits of those that count."""
    sums = np.zeros(4 * (tickets.size + 2 * LANES), np.int64)
    for row in range(tickets.size):
        first, bit = 4 * (row & -4), 1 << (row & 3)
        for bits in range(bit):
            sums[np.uint64(first + bit + bits)] = sums[np.uint64(first + bits)] + tickets[row]
    return sums


def lay_eggs(
    index: Index, mothers: Queries, key: Bits, ids: Array, reach: float, litters: Array, limit: int
) -> tuple[Array, Array]:
    """Return a site in reach for each egg, mother after mother, and how many eggs each lays.

    A mother stops once she has laid `limit` on each of her sites.
    """
    ends = np.cumsum(litters, dtype=np.int64)
    sites, laid = empty(int(ends[-1]), ROW), empty(ids.size, litters.dtype)
    room = most_runs(index, reach)
    arguments = (index, mothers, key, ids, reach, room, ends, limit, sites, laid)
    over_rows(_lay_eggs, ids.size, *arguments, cost=500.0, unit=64)
    return sites[: close_gaps(ends, laid, sites)], laid


@compiled
def close_gaps(ends: Array, laid: Array, sites: Array) -> int:
    """Move the sites of the eggs that were laid to the front, and return how many they are."""
    filled, first = 0, 0
    for mother in range(ends.size):
        stop = (ends[mother - 1] if mother else 0) + laid[mother]
        if stop < ends[mother] or mother == ends.size - 1:
            for egg in between(0, stop - first if filled < first else 0):
                sites[np.uint64(filled) + egg] = sites[np.uint64(first) + egg]
            filled, first = filled + stop - first, ends[mother]
    return filled


@compiled
def _lay_eggs(
    first: int,
    stop: int,
    index: Index,
    mothers: Queries,
    key: Bits,
    ids: Array,
    reach: float,
    room: int,
    ends: Array,
    limit: int,
    sites: Array,
    laid: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near, held = np.empty(index.x.size + LANES, ROW), np.empty(index.x.size + _AT_ONCE, np.int32)
    drawn = np.empty(_AT_ONCE)
    for mother in between(first, stop):
        x, y, stream = mothers.x[mother], mothers.y[mother], stream_of(key, ids[mother])
        free = list_within(index, x, y, reach, runs, origins, near)
        for start in range(0, free, _AT_ONCE):
            for each in between(0, _AT_ONCE):
                held[np.uint64(start) + each] = 0
        egg = first_egg = ends[signed(mother) - 1] if mother else 0
        while egg < ends[mother] and free:
            for each in between(0, _AT_ONCE):
                drawn[each] = uniform(skip_draws(stream, np.uint64(egg - first_egg) + each))[1]
            count, choices = min(ends[mother] - egg, _AT_ONCE), float(free)
            for each in between(0, count):
                site = np.uint64(signed(drawn[each] * choices))
                sites[np.uint64(egg)] = near[site]
                held[site] = eggs = np.int32(held[site] + 1)
                egg += 1
                if eggs == limit:
                    free, choices = free - 1, choices - 1
                    near[site], held[site] = near[free], held[free]
                    if not free:
                        break
        laid[mother] = egg - first_egg
