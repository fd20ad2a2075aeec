"""Choose one neighbour in proportion to a kernel, exactly."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined
from kernels.index import Index, Queries, find_runs, most_runs, own_place, squared_distance
from kernels.lanes import LANES, lane_at, total, weights_of
from kernels.profiles import weight_at
from kernels.rows import NOBODY, ROW
from kernels.streams import Bits, stream_of, uniform, uniform_pair
from kernels.threads import over_rows

# Scanning wins among few candidates. Rejection costs the same however many there are.
_SCAN_UP_TO = 128


def choose_by_kernel(
    index: Index, queries: Queries, key: Bits, ids: Array, profile: Array, cutoff: float
) -> Array:
    """For each query, another row of the index within the cut-off, or NOBODY."""
    chosen = empty(ids.size, ROW)
    arguments = (index, queries, key, ids, profile, cutoff, most_runs(index, cutoff), chosen)
    over_rows(_choose, ids.size, *arguments, cost=70.0)
    return chosen


@compiled
def _choose(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    key: Bits,
    ids: Array,
    profile: Array,
    cutoff: float,
    room: int,
    chosen: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    for query in between(first, stop):
        stream = stream_of(key, ids[query])
        chosen[query] = _choose_one(index, queries, query, stream, profile, cutoff, runs, origins)


@inlined
def _choose_one(
    index: Index,
    queries: Queries,
    query: int,
    stream: Bits,
    profile: Array,
    cutoff: float,
    runs: Array,
    origins: Array,
) -> int:
    count = find_runs(index, queries.x[query], queries.y[query], cutoff, runs, origins)
    own, limit, candidates = own_place(queries, query), cutoff * cutoff, 0
    for run in range(count):
        candidates += runs[run, 1] - runs[run, 0]

    # Give up on rejection once it has cost as much as a scan. Each try is exact on its own.
    for _ in range(candidates // LANES if candidates > _SCAN_UP_TO else 0):
        stream, which = uniform(stream)
        stream, luck = uniform(stream)
        ticket, row, run = int(which * candidates), 0, 0
        for each in range(count):
            reached = ticket >= 0
            row, run = (runs[each, 0] + ticket if reached else row), (each if reached else run)
            ticket -= runs[each, 1] - runs[each, 0]
        squared = squared_distance(index, row, origins, run)
        if (luck < weight_at(profile, min(squared, limit))) & (squared <= limit) & (row != own):
            return row

    # One pass picks a vector of candidates in proportion to its weight; a second picks its lane.
    whole, best_run, best_start = 0.0, 0, 0
    for run in range(count):
        start, end, x, y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
        while start < end:
            weight = total(weights_of(index.x, index.y, start, end, own, x, y, limit, profile))
            whole += weight
            stream, luck, _ = uniform_pair(stream)
            takes_over = luck * whole < weight
            best_run = run if takes_over else best_run
            best_start = start if takes_over else best_start
            start += LANES
    if whole == 0.0:
        return int(NOBODY)
    end, x, y = runs[best_run, 1], origins[best_run, 0], origins[best_run, 1]
    weights = weights_of(index.x, index.y, best_start, end, own, x, y, limit, profile)
    return int(best_start + lane_at(weights, uniform(stream)[1]))
