"""Choose one neighbour in proportion to a kernel, exactly.

Each stage is done for a whole batch of queries, with no branch on a random draw, so that the
processor works on many at once.
"""

from typing import NamedTuple

import numpy as np

from kernels.indexes.index import (
    Index,
    Queries,
    find_runs_of_box,
    most_runs,
    own_place,
    squared_distance,
)
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, row_at
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import LANES, choose_lane, either, only_if, put_squares, total_of
from kernels.runtime.profiles import BEYOND, apply_profile
from kernels.runtime.streams import Bits, stream_of, uniform_pair
from kernels.runtime.threads import over_rows

# Scanning wins among few candidates. Rejection costs the same however many there are.
_SCAN_UP_TO = 128
_BATCH, _TRIES = 128, 24


class _Job(NamedTuple):
    """The settings of one call of `choose_by_kernel`."""

    key: Bits
    ids: Array
    rows: Array
    profile: Array
    cutoff: float
    most_runs: int


class _Batch(NamedTuple):
    """The working arrays for a batch of queries. A strip is up to eight rows of one run."""

    runs: Array
    origins: Array
    before: Array  # for each run, the rows in all the runs before it
    first_runs: Array  # for each query, and one more
    first_strips: Array
    owns: Array
    streams: Array
    waiting: Array
    strips: Array  # the first row, the run and the query
    weights: Array
    totals: Array
    picks: Array  # a strip, or a row and its run
    shares: Array  # two random numbers


def choose_by_kernel(
    index: Index,
    queries: tuple[Array, Array, Array],
    key: Bits,
    ids: Array,
    profile: Array,
    cutoff: float,
    rows: Array = EVERY_ROW,
) -> Array:
    """Return for each query another row of the index within the cut-off, or NOBODY.

    `queries` are the fields of a `Queries`. If `rows` are given, only those rows of `ids` and of
    the queries' x and y ask.
    """
    (x, y, own), chosen = queries, empty(size := rows.size or ids.size, ROW)
    job = key, ids, rows, profile, cutoff
    over_rows(choose_for_each, size, index, x, y, own, job, chosen, cost=70.0, unit=1)
    return chosen


@compiled
def choose_for_each(
    first: int,
    stop: int,
    index: Index,
    x: Array,
    y: Array,
    own: Array,
    settings: tuple[Bits, Array, Array, Array, float],
    chosen: Array,
) -> None:
    queries, job = Queries(x, y, own), _Job(*settings, most_runs(index, settings[4]))
    size = max(1, min(_BATCH, 4096 // job.most_runs, stop - first))
    runs, strips = size * job.most_runs, size * _SCAN_UP_TO + LANES
    batch = _Batch(
        np.empty((runs, 2), np.int64),
        np.empty((runs, 2)),
        np.empty(runs + 1, np.int64),
        np.empty(size + 1, np.int64),
        np.empty(size + 1, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.uint64),
        np.empty(size + 1, np.int64),
        np.empty((strips, 3), np.int64),
        np.empty(strips * LANES, np.float32),
        np.empty(strips, np.float32),
        np.empty((2, size), np.int64),
        np.empty((2, size)),
    )
    for start in range(first, stop, size):
        count = min(size, stop - start)
        _find_all_runs(start, count, index, queries, job, batch)
        waiting = _cut_into_strips(count, batch)
        _by_scan(start, count, index, job, batch, chosen)
        _by_rejection(start, waiting, index, job, batch, chosen)


@inlined
def _find_all_runs(
    start: int, count: int, index: Index, queries: Queries, job: _Job, batch: _Batch
) -> None:
    found = batch.first_runs[0] = 0
    for each in between(0, count):
        row = np.uint64(row_at(job.rows, start + signed(each)))
        x, y, point = queries.x[row], queries.y[row], (0.0, 0.0)
        found = find_runs_of_box(index, x, y, point, job.cutoff, batch.runs, batch.origins, found)
        batch.first_runs[each + np.uint64(1)] = found
        batch.owns[each] = own_place(queries, start + signed(each))
        batch.streams[each] = stream_of(job.key, job.ids[row])
    candidates = batch.before[0] = 0
    for run in between(0, found):
        candidates += batch.runs[run, 1] - batch.runs[run, 0]
        batch.before[run + np.uint64(1)] = candidates


@inlined
def _cut_into_strips(count: int, batch: _Batch) -> int:
    """List the strips of queries with few candidates. Return how many others are `waiting`."""
    strips, made, waiting = batch.strips, np.uint64(0), 0
    for each in between(0, count):
        first, stop = batch.first_runs[each], batch.first_runs[each + np.uint64(1)]
        batch.first_strips[each] = made
        if batch.before[np.uint64(stop)] - batch.before[np.uint64(first)] > _SCAN_UP_TO:
            batch.waiting[np.uint64(waiting)], waiting = each, waiting + 1
            continue
        for run in between(first, stop):
            row, end = batch.runs[run, 0], batch.runs[run, 1]
            while True:
                for _ in range(2):  # most runs have no more, and this spares a branch
                    strips[made, 0], strips[made, 1], strips[made, 2] = row, run, each
                    made, row = made + np.uint64(row < end), row + LANES
                if row >= end:
                    break
    batch.first_strips[np.uint64(count)] = made
    return waiting


@inlined
def _by_scan(start: int, count: int, index: Index, job: _Job, batch: _Batch, chosen: Array) -> None:
    """Weigh every strip; pick one by its total, and then a row within it."""
    strips, weights, totals = batch.strips, batch.weights, batch.totals
    limit, profile = job.cutoff**2, job.profile
    made = batch.first_strips[np.uint64(count)]
    for strip in between(0, made):
        run, own = np.uint64(strips[strip, 1]), batch.owns[np.uint64(strips[strip, 2])]
        row, end, at = strips[strip, 0], batch.runs[run, 1], signed(strip) * LANES
        x, y = batch.origins[run, 0], batch.origins[run, 1]
        put_squares(index.x, index.y, row, end, own, x, y, limit, weights, at)
    apply_profile(profile, weights, made * LANES)
    for strip in between(0, made):
        totals[strip] = total_of(weights, signed(strip) * LANES)
    picks, shares = batch.picks, batch.shares
    for each in between(0, count):
        batch.streams[each], shares[0, each], shares[1, each] = uniform_pair(batch.streams[each])
    for each in between(0, count):
        first, stop = batch.first_strips[each], batch.first_strips[each + np.uint64(1)]
        if stop - first > LANES:
            picks[0, each] = _place_at(totals, first, stop, shares[0, each])
        else:
            place = choose_lane(totals, first, stop - first, shares[0, each])
            picks[0, each] = (first + place) | -(place // LANES)
    for each in between(0, count):
        strip = max(picks[0, each], 0)
        row = strips[np.uint64(strip), 0] + choose_lane(
            weights, strip * LANES, LANES, shares[1, each]
        )
        chosen[np.uint64(start) + each] = row | (picks[0, each] >> 63)


@inlined
def _place_at(weights: Array, first: int, stop: int, share: float) -> int:
    """Choose a place as `choose_lane` does, among any number of weights; -1 if all are 0."""
    total, place = 0.0, -1
    for each in between(first, stop):
        total += weights[each]
    left = share * total
    for each in between(first, stop):
        place += only_if((left > 0.0) & (weights[each] > 0.0), signed(each) - place)
        left -= weights[each]
    return place


@inlined
def _by_rejection(
    start: int, waiting: int, index: Index, job: _Job, batch: _Batch, chosen: Array
) -> None:
    """Choose by rejection. A query whose tries have cost as much as a scan is then scanned."""
    before, picks, shares, tries = batch.before, batch.picks, batch.shares, 0
    weights, limit = batch.weights, job.cutoff**2
    while waiting:
        for turn in between(0, waiting):
            each = np.uint64(batch.waiting[turn])
            stream = batch.streams[each]
            batch.streams[each], shares[1, turn], shares[0, turn] = uniform_pair(stream)
        for turn in between(0, waiting):
            each = np.uint64(batch.waiting[turn])
            run, stop = batch.first_runs[each], batch.first_runs[each + np.uint64(1)]
            ticket, span = before[np.uint64(run)], stop - run
            ticket += int(shares[1, turn] * (before[np.uint64(stop)] - ticket))
            while span > 1:  # a binary search without a branch
                run += only_if(before[np.uint64(run + (span >> 1))] <= ticket, span >> 1)
                span -= span >> 1
            row = batch.runs[np.uint64(run), 0] + ticket - before[np.uint64(run)]
            picks[0, turn], picks[1, turn] = row, run
        for turn in between(0, waiting):
            run = np.uint64(picks[1, turn])
            squared = squared_distance(index, picks[0, turn], batch.origins, run)
            weights[turn] = either(squared <= limit, squared * (1 / limit), BEYOND)
        apply_profile(job.profile, weights, waiting)
        left, tries = 0, tries + 1
        for turn in between(0, waiting):
            each, row = np.uint64(batch.waiting[turn]), picks[0, turn]
            chosen[np.uint64(start) + each], batch.waiting[np.uint64(left)] = row, each
            left += signed((shares[0, turn] >= weights[turn]) | (row == batch.owns[each]))
        waiting = left
        if tries % _TRIES == 0:
            waiting = _scan_some(start, left, tries, index, job, batch, chosen)


@inlined
def _scan_some(
    start: int,
    waiting: int,
    tries: int,
    index: Index,
    job: _Job,
    batch: _Batch,
    chosen: Array,
) -> int:
    """Scan the waiting queries whose tries have cost as much. Return how many still wait."""
    left = 0
    for turn in range(waiting):
        each = batch.waiting[turn]
        candidates = batch.before[batch.first_runs[each + 1]] - batch.before[batch.first_runs[each]]
        if candidates <= tries * LANES:
            chosen[start + each] = _by_long_scan(each, index, job, batch)
        else:
            batch.waiting[left], left = each, left + 1
    return left


@inlined
def _by_long_scan(each: int, index: Index, job: _Job, batch: _Batch) -> int:
    """Choose in one pass: each strip replaces the choice with its share of the weight so far."""
    own, stream, weights = batch.owns[each], batch.streams[each], batch.weights
    total, choice, limit, profile = 0.0, signed(NOBODY), job.cutoff**2, job.profile
    for run in between(batch.first_runs[each], batch.first_runs[signed(each) + 1]):
        x, y, end = batch.origins[run, 0], batch.origins[run, 1], batch.runs[run, 1]
        for row in range(batch.runs[run, 0], end, LANES):
            put_squares(index.x, index.y, row, end, own, x, y, limit, weights, 0)
            apply_profile(profile, weights, LANES)
            part = total_of(weights, 0)
            if part > 0.0:
                total += part
                stream, takes, down = uniform_pair(stream)
                if takes * total <= part:
                    choice = row + choose_lane(weights, 0, LANES, down)
    return choice
