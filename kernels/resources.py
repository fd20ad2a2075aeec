"""Interactions through resources: sharing them (Chevy et al. 2024, Box 10), meeting and laying."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled
from kernels.index import Index, Queries, most_runs, own_place
from kernels.queries import list_within
from kernels.rows import NOBODY, ROW
from kernels.streams import Bits, stream_of, uniform
from kernels.threads import over_rows
from kernels.vector_ir import LANES


def share_out(
    consumers: Index, rows: Array, resources: Queries, reach: float, amounts: Array, column: Array
) -> None:
    """Split each resource equally among those in its reach, adding to their `rows` of a column."""
    _share_out(consumers, rows, resources, reach, most_runs(consumers, reach), amounts, column)


@compiled
def _share_out(
    consumers: Index,
    rows: Array,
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
        portion = amounts[resource] / count
        for each in range(count):
            column[rows[near[each]] if rows.size else near[each]] += portion


def choose_by_tickets(
    index: Index, queries: Queries, key: Bits, ids: Array, reach: float, tickets: Array
) -> Array:
    """For each query, a row in reach in proportion to its tickets, or NOBODY."""
    chosen = empty(ids.size, ROW)
    arguments = (index, queries, key, ids, reach, most_runs(index, reach), tickets, chosen)
    over_rows(_choose_by_tickets, ids.size, *arguments, cost=1000.0)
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
    tickets: Array,
    chosen: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near = np.empty(index.x.size + LANES, ROW)
    for query in between(first, stop):
        count = list_within(index, queries.x[query], queries.y[query], reach, runs, origins, near)
        # One who is herself among the suitors is in reach of every site that is in hers.
        issued, hers = 0, own_place(queries, query) >= 0
        for each in range(count):
            issued += tickets[near[each]] - hers
        drawn = int(uniform(stream_of(key, ids[query]))[1] * issued)
        chosen[query] = NOBODY
        for each in range(count):
            drawn -= tickets[near[each]] - hers
            if drawn < 0:
                chosen[query] = near[each]
                break


def lay_eggs(
    index: Index, mothers: Queries, key: Bits, ids: Array, reach: float, litters: Array, limit: int
) -> Array:
    """A site in reach for each egg, mother after mother; NOBODY once all her sites are full."""
    ends = np.cumsum(litters, dtype=np.int64)
    sites = empty(int(ends[-1]), ROW)
    arguments = (index, mothers, key, ids, reach, most_runs(index, reach), ends, limit, sites)
    over_rows(_lay_eggs, ids.size, *arguments, cost=1000.0)
    return sites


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
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near, laid = np.empty(index.x.size + LANES, ROW), np.empty(index.x.size + 1, np.int32)
    for mother in between(first, stop):
        x, y, stream = mothers.x[mother], mothers.y[mother], stream_of(key, ids[mother])
        free = list_within(index, x, y, reach, runs, origins, near)
        for each in range(free):
            laid[each] = 0
        for egg in range(ends[mother - 1] if mother else 0, ends[mother]):
            if free == 0:
                sites[egg] = NOBODY
                continue
            stream, drawn = uniform(stream)
            each = int(drawn * free)
            sites[egg] = near[each]
            laid[each] += 1
            if laid[each] == limit:
                free -= 1
                near[each], laid[each] = near[free], laid[free]
