"""Choose one neighbour in proportion to a kernel, exactly."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined
from kernels.index import Index, Queries, find_runs_of_box, most_runs, own_place, squared_distance
from kernels.lanes import add, lane_at, no_weights, put, weights_of
from kernels.profiles import weight_at
from kernels.rows import NOBODY, ROW
from kernels.streams import Bits, stream_of, uniform_pair
from kernels.threads import over_rows
from kernels.vector_ir import LANES, only_if

# Scanning wins among few candidates. Rejection costs the same however many there are.
_SCAN_UP_TO = 128
_BATCH = 64


def choose_by_kernel(
    index: Index, queries: Queries, key: Bits, ids: Array, profile: Array, cutoff: float
) -> Array:
    """For each query, another row of the index within the cut-off, or NOBODY."""
    chosen = empty(ids.size, ROW)
    arguments = (index, queries, key, ids, profile, cutoff, most_runs(index, cutoff), chosen)
    over_rows(_choose, ids.size, *arguments, cost=110.0, unit=1)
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
    batch = max(1, min(_BATCH, 4096 // room))
    runs, origins = np.empty((batch * room, 2), np.int64), np.empty((batch * room, 2))
    vectors = 4 * (index.x.size // LANES) + room + 1  # of which only a few are ever touched
    starts, running = np.empty(vectors, np.int64), np.empty(vectors * LANES, np.float32)
    scratch, ends = (runs, origins, starts, running), np.empty(batch, np.int64)
    for start in range(first, stop, batch):
        rows = start, min(start + batch, stop)
        _choose_batch(rows, index, queries, key, ids, profile, cutoff, scratch, ends, chosen)


@inlined
def _choose_batch(
    rows: tuple[int, int],
    index: Index,
    queries: Queries,
    key: Bits,
    ids: Array,
    profile: Array,
    cutoff: float,
    scratch: tuple[Array, Array, Array, Array],
    ends: Array,
    chosen: Array,
) -> None:
    # All the runs are found first, so that their loads from memory overlap.
    runs, origins, limit, count = scratch[0], scratch[1], cutoff * cutoff, 0
    for query in between(rows[0], rows[1]):
        x, y = queries.x[query], queries.y[query]
        count = find_runs_of_box(index, x, y, (0.0, 0.0), cutoff, runs, origins, count)
        ends[query - np.uint64(rows[0])] = count
    hers = (0, 0)
    for query in between(rows[0], rows[1]):
        hers = (hers[1], ends[query - np.uint64(rows[0])])
        stream, own = stream_of(key, ids[query]), own_place(queries, query)
        row, candidates = -1, 0
        for run in between(hers[0], hers[1]):
            candidates += runs[run, 1] - runs[run, 0]
        if candidates > _SCAN_UP_TO:
            stream, row = _by_rejection(
                index, hers, candidates, own, stream, profile, limit, scratch
            )
        if row < 0:
            row = _by_scan(index, hers, own, stream, profile, limit, scratch)
        chosen[query] = row if row >= 0 else NOBODY


@inlined
def _by_rejection(
    index: Index,
    hers: tuple[int, int],
    candidates: int,
    own: int,
    stream: Bits,
    profile: Array,
    limit: float,
    scratch: tuple[Array, Array, Array, Array],
) -> tuple[Bits, int]:
    """Gives up, with -1, once it has cost as much as a scan. Each try is exact on its own."""
    runs, origins, before, _ = scratch
    before[0], count = 0, hers[1] - hers[0]
    for run in range(count):
        before[run + 1] = before[run] + runs[hers[0] + run, 1] - runs[hers[0] + run, 0]
    for _attempt in range(candidates // LANES):
        stream, which, luck = uniform_pair(stream)
        ticket, run, span = int(which * candidates), 0, count
        while span > 1:  # a binary search without a branch
            run += only_if(before[np.uint64(run + (span >> 1))] <= ticket, span >> 1)
            span -= span >> 1
        row = runs[np.uint64(hers[0] + run), 0] + ticket - before[np.uint64(run)]
        squared = squared_distance(index, row, origins, hers[0] + run)
        weight = weight_at(profile, min(squared * (1 / limit), 1.0))
        if (luck < weight) & (squared <= limit) & (row != own):
            return stream, row
    return stream, -1


@inlined
def _by_scan(
    index: Index,
    hers: tuple[int, int],
    own: int,
    stream: Bits,
    profile: Array,
    limit: float,
    scratch: tuple[Array, Array, Array, Array],
) -> int:
    """Sum the weights lane by lane; pick a lane by its sum, and then a row within the lane."""
    runs, origins, starts, running = scratch
    sums, vectors = no_weights(), 0
    for run in between(hers[0], hers[1]):
        start, end, x, y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
        while True:  # an empty run costs less than the branch that would skip it
            sums = add(sums, weights_of(index.x, index.y, start, end, own, x, y, limit, profile))
            put(running, vectors * LANES, sums)
            starts[np.uint64(vectors)], start, vectors = start, start + LANES, vectors + 1
            if start >= end:
                break
    _, across, down = uniform_pair(stream)
    lane = lane_at(sums, across)
    if lane == LANES:
        return -1
    target, vector = down * running[np.uint64((vectors - 1) * LANES + lane)], 0
    while vectors > 1:  # a binary search without a branch
        half = vectors >> 1
        vector += only_if(running[np.uint64((vector + half - 1) * LANES + lane)] <= target, half)
        vectors -= half
    return int(starts[np.uint64(vector)] + lane)
