"""The sum of a kernel over each point's neighbours (Chevy et al. 2024, eq. 1).

Sorted queries lie close together, so eight of them share one search, and each candidate meets
all eight in one vector. That is in single precision, from an origin among them. A query with a
neighbour too close to the cut-off for single precision to judge is summed again on its own.
"""

from typing import NamedTuple

import numpy as np

from kernels.indexes.index import Index, Queries, find_runs, find_runs_of_box, most_runs
from kernels.rows.columns import row_at
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import (
    LANES,
    SET_BITS,
    TOGETHER,
    add_candidates,
    put_rows,
    put_squares,
    stage_offsets,
    total_of,
)
from kernels.runtime.profiles import apply_profile
from kernels.runtime.threads import over_rows

Box = tuple[float, float, float, float]
NO_WEIGHTS = np.empty(0, np.float32)

# Single precision holds a sum of this many rows to about one part in a million.
_ROWS_IN_A_SUM = 1024
_NOWHERE = _ROWS_IN_A_SUM + 2 * LANES  # the place of a staged candidate that is out of all reach
# The most that a group may span, in cut-offs. Its offsets are then good to 3e-7 of a cut-off.
_WIDEST, _TALLEST = 6.0, 2.0
_BLOCK = 512


class _Job(NamedTuple):
    """The settings of one call of `kernel_sums`."""

    profile: Array
    cutoff: float
    weights: Array  # float32, in the order of the index; or empty
    factor: float  # multiplies every sum
    most_runs: int


class _Scratch(NamedTuple):
    """The working arrays of one thread."""

    runs: Array
    origins: Array
    group: Array  # x, and y
    group_ends: Array  # the query after the last that stands on each point of the group
    ours: Array  # the group's offsets from its centre
    sums: Array
    staged: Array  # the candidates' offsets, and their weights
    near: Array  # which of them are in reach of the group's box


def kernel_sums(
    index: Index,
    x: Array,
    y: Array,
    profile: Array,
    cutoff: float,
    weights: Array,
    factor: float,
    cost: float,
) -> Array:
    """Return for each point `factor` times the sum of profile × weight over the index."""
    out, job = empty(x.size, np.float32), (profile, cutoff, weights, factor)
    over_rows(sum_around_each, x.size, index, x, y, job, out, cost=min(cost, 999.0), unit=_BLOCK)
    return out


@compiled
def sum_around_each(
    first: int,
    stop: int,
    index: Index,
    x: Array,
    y: Array,
    settings: tuple[Array, float, Array, float],
    out: Array,
) -> None:
    queries = Queries(x, y, np.empty(0, np.uint32))
    job = _Job(*settings, most_runs(index, settings[1] * (1 + _TALLEST / 2)))
    scratch = _Scratch(
        np.empty((job.most_runs, 2), np.int64),
        np.empty((job.most_runs, 2)),
        np.empty((2, LANES)),
        np.empty(LANES, np.int64),
        np.empty((2, LANES), np.float32),
        np.empty(LANES),
        np.empty((3, _NOWHERE + LANES), np.float32),
        np.empty(_NOWHERE + LANES, np.uint32),
    )
    for row in range(3):
        scratch.staged[row, _NOWHERE] = 2 * _WIDEST
    # No group crosses a block, so groups are the same however the blocks are shared out.
    for start in range(first, stop, _BLOCK):
        _sum_block(start, min(start + _BLOCK, stop), index, queries, job, scratch, out)


@inlined
def _sum_block(
    start: int,
    end: int,
    index: Index,
    queries: Queries,
    job: _Job,
    scratch: _Scratch,
    out: Array,
) -> None:
    cutoff, factor = job.cutoff, job.factor
    widest, tallest = _WIDEST * cutoff, _TALLEST * cutoff
    if index.periodic:  # a group may reach across one seam, but not both
        widest = min(widest, 0.99 * (index.bounds[2] - index.bounds[0] - 2 * cutoff))
        tallest = min(tallest, 0.99 * (index.bounds[3] - index.bounds[1] - 2 * cutoff))
    while start < end:
        is_plain, box = _next_eight(start, end, queries, widest, tallest, scratch)
        size = LANES
        if not is_plain:
            size, box = _gather_group(start, end, queries, widest, tallest, scratch)
        doubts = _sum_group(index, box, job, scratch) if size > 1 else 1
        if is_plain and not doubts:
            for lane in between(0, LANES):
                out[np.uint64(start) + lane] = scratch.sums[lane] * factor
            start += LANES
            continue
        for lane in range(size):
            whole = scratch.sums[lane]
            if doubts >> lane & 1:
                x, y = scratch.group[0, lane], scratch.group[1, lane]
                whole = _sum_one(index, x, y, job, scratch)
            after = start + 1 if is_plain else scratch.group_ends[lane]
            while start < after:
                out[np.uint64(start)] = whole * factor
                start += 1


@inlined
def _next_eight(
    start: int, end: int, queries: Queries, widest: float, tallest: float, scratch: _Scratch
) -> tuple[bool, Box]:
    """Try the next eight queries as a group, without a branch. Return if they fit, and the box."""
    if start + LANES > end:
        return False, (0.0, 0.0, 0.0, 0.0)
    at = np.uint64(start)
    left, bottom = right, top = queries.x[at], queries.y[at]
    for lane in between(0, LANES):
        x, y = queries.x[at + lane], queries.y[at + lane]
        left, right = (x if x < left else left), (x if x > right else right)
        bottom, top = (y if y < bottom else bottom), (y if y > top else top)
        scratch.group[0, lane], scratch.group[1, lane] = x, y
    is_plain = (right - left <= widest) & (top - bottom <= tallest) & (left < right)
    return is_plain, (left, bottom, right, top)


@inlined
def _gather_group(
    start: int, end: int, queries: Queries, widest: float, tallest: float, scratch: _Scratch
) -> tuple[int, Box]:
    """Group the next queries that lie close together. Queries on one point share a lane."""
    last_x = left = right = queries.x[start]
    last_y = bottom = top = queries.y[start]
    for lane in range(LANES):
        scratch.group[0, lane], scratch.group[1, lane] = last_x, last_y
    size, query = 1, start + 1
    while query < end:
        x, y = queries.x[np.uint64(query)], queries.y[np.uint64(query)]
        if x != last_x or y != last_y:
            west, east, south, north = min(left, x), max(right, x), min(bottom, y), max(top, y)
            if size == LANES or east - west > widest or north - south > tallest:
                break
            left, right, bottom, top, last_x, last_y = west, east, south, north, x, y
            scratch.group_ends[np.uint64(size - 1)] = query
            scratch.group[0, np.uint64(size)], scratch.group[1, np.uint64(size)] = x, y
            size += 1
        query += 1
    scratch.group_ends[size - 1] = query
    return size, (left, bottom, right, top)


@inlined
def _sum_group(index: Index, box: Box, job: _Job, scratch: _Scratch) -> int:
    """Fill `scratch.sums` for a group. Return a bit for each lane whose sum is in doubt."""
    runs, origins, staged, near = scratch.runs, scratch.origins, scratch.staged, scratch.near
    weights, scale = job.weights, 1 / job.cutoff
    x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    half = max(x - box[0], box[2] - x), max(y - box[1], box[3] - y)
    count = find_runs_of_box(index, x, y, half, job.cutoff, runs, origins, 0)
    for lane in range(LANES):
        scratch.ours[0, lane] = (scratch.group[0, lane] - x) * scale
        scratch.ours[1, lane] = (scratch.group[1, lane] - y) * scale
        scratch.sums[lane] = 0.0
    run = doubts = 0
    while run < count:
        filled = kept = 0
        while run < count and filled < _ROWS_IN_A_SUM:
            at = np.uint64(run)
            start, end = runs[at, 0], min(runs[at, 1], runs[at, 0] + _ROWS_IN_A_SUM - filled)
            frame = (origins[at, 0], origins[at, 1], scale, half[0] * scale, half[1] * scale)
            for row in between(0, end - start if weights.size else 0):
                staged[2, np.uint64(filled) + row] = weights[np.uint64(start) + row]
            while start < end:
                bits, many = stage_offsets(index.x, index.y, start, end, frame, staged, filled)
                put_rows(near, kept, filled, bits, SET_BITS)
                start, filled, kept = start + LANES, filled + LANES, kept + many
            runs[at, 0] = end
            run += end == runs[at, 1]
        for spare in between(0, TOGETHER):
            near[np.uint64(kept) + spare] = _NOWHERE
        kept = (kept + TOGETHER - 1) & -TOGETHER
        doubts |= add_candidates(
            staged, weights.size > 0, near, kept, scratch.ours, job.profile, scratch.sums
        )
    return doubts


@inlined
def _sum_one(index: Index, x: float, y: float, job: _Job, scratch: _Scratch) -> float:
    runs, origins, heights, weights = scratch.runs, scratch.origins, scratch.ours[0], job.weights
    whole, limit, profile = 0.0, job.cutoff**2, job.profile
    for run in between(0, find_runs(index, x, y, job.cutoff, runs, origins)):
        start, end, x, y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
        while start < end:
            put_squares(index.x, index.y, start, end, -1, x, y, limit, heights, 0)
            apply_profile(profile, heights, LANES)
            for lane in range(min(LANES, end - start) if weights.size else 0):
                heights[lane] *= weights[start + lane]
            whole, start = whole + total_of(heights, 0), start + LANES
    return whole


@compiled
def leave_out_own(
    totals: Array, askers: Array, members: Array, weights: Array, height: float, unsure: Array
) -> int:
    """Take each asker's own share out of its total. List those whose rest is mostly rounding.

    `askers` and the `members` of the index are rows of one store, or empty for all of it. Empty
    `weights` are all 1. Returns how many places were listed in `unsure`.
    """
    by_row = weights
    if members.size:
        by_row = np.zeros(signed(members.max()) + 1, np.float32)
        for each in between(0, members.size):
            by_row[members[each]] = weights[each] if weights.size else 1.0
    count = 0
    for each in range(totals.size):
        row, own = row_at(askers, each), height
        if by_row.size:
            own *= by_row[row] if row < by_row.size else 0.0
        totals[each] -= own
        if abs(totals[each]) < abs(own) / 8:
            unsure[count], count = each, count + 1
    return count
