"""The nearest neighbours of points, and all neighbours within a radius."""

import numpy as np

from kernels.indexes.cells import Cells
from kernels.indexes.index import Index, Queries, find_runs, most_runs, own_place
from kernels.indexes.kdtree import k_nearest
from kernels.rows.columns import NOBODY, ROW
from kernels.rows.selecting import rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import LANES, SET_BITS, lanes_within, nearest_of, put_rows
from kernels.runtime.streams import Bits, stream_of, uniform
from kernels.runtime.threads import over_rows


def nearest_one(index: Index, queries: Queries, reach: float, key: Bits, ids: Array) -> Array:
    """Return for each query the nearest other row of the index within reach, or NOBODY.

    Of several that are equally near, one is drawn by the key and the query's id.
    """
    size, room = queries.x.size, most_runs(index, reach)
    if isinstance(index.engine, Cells):
        found, is_tied = empty(size, ROW), empty(size, np.bool_)
        start = min(reach, 0.5 * index.engine.lattice.cell_height)
        arguments = (index, queries, start, reach, room, found, is_tied)
        over_rows(_nearest_in_cells, size, *arguments, cost=90.0, unit=1)
    else:
        rows, squared = nearest_k(index, queries, 2, reach)
        found = rows[:, 0].copy()
        is_tied = (rows[:, 1] != NOBODY) & (squared[:, 0] == squared[:, 1])
    if (tied := rows_where(is_tied)).size:
        # Once sorted, queries on one spot share one search.
        tied = tied[np.lexsort((queries.y[tied], queries.x[tied]))]
        over_rows(_break_ties, tied.size, index, queries, tied, room, key, ids, found, cost=200.0)
    return found


@compiled
def _break_ties(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    tied: Array,
    room: int,
    key: Bits,
    ids: Array,
    found: Array,
) -> None:
    """Replace each tied query's nearest row by a random one of the rows that are no farther."""
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near, count = np.empty(index.x.size + LANES, ROW), 0
    last_x, last_y, last_distance = np.nan, np.nan, np.nan
    for place in between(first, stop):
        query = tied[place]
        x, y, own = queries.x[query], queries.y[query], own_place(queries, query)
        dx, dy = abs(index.x[found[query]] - x), abs(index.y[found[query]] - y)
        if index.periodic:
            left, bottom, right, top = index.bounds
            dx, dy = min(dx, right - left - dx), min(dy, top - bottom - dy)
        distance = np.sqrt(dx * dx + dy * dy) * (1 + 1e-12)
        if x != last_x or y != last_y or distance != last_distance:
            last_x, last_y, last_distance = x, y, distance
            count = list_within(index, x, y, distance, runs, origins, near)
        stream, chosen = stream_of(key, ids[query]), own
        while count > 1 and chosen == own:
            stream, share = uniform(stream)
            chosen = signed(near[int(share * count)])
        if chosen != own:
            found[query] = chosen


@compiled
def _nearest_in_cells(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    start: float,
    reach: float,
    room: int,
    found: Array,
    is_tied: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    for query in between(first, stop):
        found[query], is_tied[query] = _widening_search(
            index, queries, query, start, reach, runs, origins
        )


@inlined
def _widening_search(
    index: Index,
    queries: Queries,
    query: int,
    radius: float,
    reach: float,
    runs: Array,
    origins: Array,
) -> tuple[int, bool]:
    """Return the nearest row, and whether another may be as near."""
    own = own_place(queries, query)
    while True:
        least, second, best, best_lanes = np.inf, np.inf, 0, 1
        count = find_runs(index, queries.x[query], queries.y[query], radius, runs, origins)
        for run in range(count):
            start, end, x, y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
            while start < end and least > 0.0:
                squared, lanes = nearest_of(index.x, index.y, start, end, own, x, y)
                best = start if squared < least else best
                best_lanes = lanes if squared < least else best_lanes
                least, second = min(least, squared), min(second, max(least, squared))
                start += LANES
        if least <= radius * radius:
            is_tied = (least == second) | (least == 0.0) | (best_lanes & (best_lanes - 1) != 0)
            return best + signed(SET_BITS[best_lanes, 0]), is_tied
        if radius >= reach:
            return signed(NOBODY), False
        radius = min(min(3.0 * radius, np.sqrt(least) * (1 + 1e-12)), reach)


def nearest_k(index: Index, queries: Queries, k: int, reach: float) -> tuple[Array, Array]:
    """Return the k nearest other rows of a k-d tree, nearest first, and their squared distances."""
    size = queries.x.size
    found, squared = np.empty((size, k), ROW), np.empty((size, k))
    over_rows(_nearest_in_tree, size, index, queries, reach, found, squared, cost=300.0 + 40 * k)
    return found, squared


@compiled
def _nearest_in_tree(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    reach: float,
    found: Array,
    squared: Array,
) -> None:
    left, bottom, right, top = index.bounds
    period = (right - left, top - bottom) if index.periodic else (0.0, 0.0)
    stack, points = np.empty(128, np.int64), (index.x, index.y)
    rows, squares = np.empty(found.shape[1], ROW), np.empty(found.shape[1])
    for query in between(first, stop):
        asking = (queries.x[query], queries.y[query], own_place(queries, query))
        k_nearest(index.engine, points, period, asking, reach * reach, stack, rows, squares)  # type: ignore[arg-type]
        for place in range(rows.size):
            found[query, place], squared[query, place] = rows[place], squares[place]


@inlined
def list_within(
    index: Index, x: float, y: float, reach: float, runs: Array, origins: Array, found: Array
) -> int:
    """Fill `found`, which is LANES longer than the index, with the rows in reach of a point."""
    count, limit = 0, reach * reach
    for run in range(find_runs(index, x, y, reach, runs, origins)):
        start, end, from_x, from_y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
        while start < end:
            bits, many = lanes_within(
                index.x, index.y, start, end, start + LANES, from_x, from_y, limit
            )
            put_rows(found, count, start, bits, SET_BITS)
            start, count = start + LANES, count + many
    return count


def count_within(index: Index, queries: Queries, reach: float) -> Array:
    """Return how many other rows of the index are within reach of each query."""
    counts = np.empty(queries.x.size, np.int64)
    arguments = (index, queries, reach, most_runs(index, reach), counts)
    over_rows(_count_within, counts.size, *arguments, cost=150.0, unit=64)
    return counts


@compiled
def _count_within(
    first: int, stop: int, index: Index, queries: Queries, reach: float, room: int, counts: Array
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    last_x, last_y, count, limit = np.nan, np.nan, 0, reach * reach
    for query in between(first, stop):
        x, y = queries.x[query], queries.y[query]
        if x != last_x or y != last_y:
            last_x, last_y, count = x, y, 0
            for run in range(find_runs(index, x, y, reach, runs, origins)):
                end, at_x, at_y = runs[run, 1], origins[run, 0], origins[run, 1]
                for start in range(runs[run, 0], end, LANES):
                    count += lanes_within(
                        index.x, index.y, start, end, start + LANES, at_x, at_y, limit
                    )[1]
        counts[query] = count - (own_place(queries, query) >= 0)


def rows_within(index: Index, queries: Queries, reach: float, counts: Array) -> Array:
    """Return the rows that `count_within` counted, query after query."""
    ends = np.cumsum(counts)
    found = np.empty(int(counts.sum()), ROW)
    arguments = (index, queries, reach, most_runs(index, reach), ends, found)
    over_rows(_rows_within, counts.size, *arguments, cost=200.0)
    return found


@compiled
def _rows_within(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    reach: float,
    room: int,
    ends: Array,
    found: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    near = np.empty(index.x.size + LANES, ROW)
    for query in between(first, stop):
        filled, own = (ends[query - 1] if query else 0), own_place(queries, query)
        x, y = queries.x[query], queries.y[query]
        for each in range(list_within(index, x, y, reach, runs, origins, near)):
            if near[each] != own:
                found[filled] = near[each]
                filled += 1
