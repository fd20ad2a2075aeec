"""The sum of a kernel over each point's neighbours (Chevy et al. 2024, eq. 1).

Sorted queries lie close together, so sixteen of them share one search, and each candidate meets
all sixteen in one vector. That is in single precision, from an origin among them. A query with a
neighbour too close to the cut-off for single precision to judge is summed again on its own.
"""

from typing import NamedTuple

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined
from kernels.index import Index, Queries, find_runs, find_runs_of_box, most_runs
from kernels.lanes import (
    SET_BITS,
    add,
    any_repeats,
    copy_lanes,
    extent_of,
    lanes_near_box,
    no_weights,
    offsets_of,
    put,
    put_rows,
    sums_over,
    total,
    weights_of,
)
from kernels.threads import over_rows
from kernels.vector_ir import LANES

# Single precision holds a sum of this many rows to about one part in a million.
_ROWS_IN_A_SUM = 512
# The most that a group may span, in cut-offs. Its offsets are then good to 3e-7 of a cut-off.
_WIDEST, _TALLEST = 6.0, 2.0
_DOUBT = 2e-6
_FEWEST_IN_A_GROUP = 4
_BLOCK = 512


class _Scratch(NamedTuple):
    runs: Array
    origins: Array
    group_x: Array
    group_y: Array
    group_ends: Array  # the query after the last that stands on each point of the group
    sums: Array
    their_x: Array
    their_y: Array
    lanes: Array
    near: Array  # which of them are in reach of the group's box


def kernel_sums(
    index: Index, queries: Queries, profile: Array, cutoff: float, factor: float, cost: float
) -> Array:
    """`factor` times the sum of the profile over the index, for each query."""
    out = empty(queries.x.size, np.float32)
    room = most_runs(index, cutoff * (1 + _TALLEST / 2))
    arguments = (index, queries, profile, cutoff, factor, room, out)
    over_rows(_kernel_sums, out.size, *arguments, cost=min(cost, 999.0), unit=_BLOCK)
    return out


@compiled
def _kernel_sums(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    profile: Array,
    cutoff: float,
    factor: float,
    room: int,
    out: Array,
) -> None:
    runs, origins, group = np.empty((room, 2), np.int64), np.empty((room, 2)), np.empty((3, LANES))
    ends, singles = np.empty(LANES, np.int64), np.empty((3, _ROWS_IN_A_SUM + 2 * LANES), np.float32)
    near = np.empty(_ROWS_IN_A_SUM + 2 * LANES, np.uint32)
    scratch = _Scratch(
        runs, origins, group[0], group[1], ends, group[2], singles[0], singles[1], singles[2], near
    )
    # No group crosses a block, so groups are the same however the blocks are shared out.
    for start in range(first, stop, _BLOCK):
        end = min(start + _BLOCK, stop)
        _sum_block(start, end, index, queries, profile, cutoff, factor, scratch, out)


@inlined
def _sum_block(
    start: int,
    end: int,
    index: Index,
    queries: Queries,
    profile: Array,
    cutoff: float,
    factor: float,
    scratch: _Scratch,
    out: Array,
) -> None:
    widest, tallest = _WIDEST * cutoff, _TALLEST * cutoff
    if index.periodic:  # a group may reach across one seam, but not both
        widest = min(widest, 0.99 * (index.bounds[2] - index.bounds[0] - 2 * cutoff))
        tallest = min(tallest, 0.99 * (index.bounds[3] - index.bounds[1] - 2 * cutoff))
    while start < end:
        is_plain, box = _plain_group(start, end, queries, widest, tallest, scratch)
        size = LANES
        if not is_plain:
            size, box = _gather_group(start, end, queries, widest, tallest, scratch)
        if size >= _FEWEST_IN_A_GROUP:
            _sum_group(index, box, profile, cutoff, scratch)
        if is_plain and extent_of(scratch.sums, 0)[0] >= 0.0:
            put(out, start, offsets_of(scratch.sums, 0, 0.0, factor))
            start += LANES
            continue
        for lane in range(size):
            whole = scratch.sums[lane]
            if size < _FEWEST_IN_A_GROUP or whole < 0.0:
                x, y = scratch.group_x[lane], scratch.group_y[lane]
                whole = _sum_one(index, x, y, profile, cutoff, scratch)
            while True:
                out[np.uint64(start)] = whole * factor
                start += 1
                if start == scratch.group_ends[lane]:
                    break


@inlined
def _plain_group(
    start: int, end: int, queries: Queries, widest: float, tallest: float, scratch: _Scratch
) -> tuple[bool, tuple[float, float, float, float]]:
    """The usual outcome of `_gather_group`, in a few vectors: the next sixteen, all apart."""
    (left, right), (bottom, top) = extent_of(queries.x, start), extent_of(queries.y, start)
    is_plain = start + LANES < end and right - left <= widest and top - bottom <= tallest
    if is_plain and not any_repeats(queries.x, start):
        copy_lanes(queries.x, start, scratch.group_x)
        copy_lanes(queries.y, start, scratch.group_y)
        for lane in range(LANES):
            scratch.group_ends[lane] = start + lane + 1
        return True, (left, bottom, right, top)
    return False, (left, bottom, right, top)


@inlined
def _gather_group(
    start: int, end: int, queries: Queries, widest: float, tallest: float, scratch: _Scratch
) -> tuple[int, tuple[float, float, float, float]]:
    """Take the next queries that lie close together. A crowd on one point takes one lane."""
    last_x = left = right = queries.x[start]
    last_y = bottom = top = queries.y[start]
    for lane in range(LANES):
        scratch.group_x[lane], scratch.group_y[lane] = last_x, last_y
    size, query = 1, start + 1
    while query < end:
        x, y = queries.x[np.uint64(query)], queries.y[np.uint64(query)]
        if x != last_x or y != last_y:
            west, east, south, north = min(left, x), max(right, x), min(bottom, y), max(top, y)
            if size == LANES or east - west > widest or north - south > tallest:
                break
            left, right, bottom, top, last_x, last_y = west, east, south, north, x, y
            scratch.group_ends[np.uint64(size - 1)] = query
            scratch.group_x[np.uint64(size)], scratch.group_y[np.uint64(size)] = x, y
            size += 1
        query += 1
    scratch.group_ends[size - 1] = query
    return size, (left, bottom, right, top)


@inlined
def _sum_group(
    index: Index,
    box: tuple[float, float, float, float],
    profile: Array,
    cutoff: float,
    scratch: _Scratch,
) -> None:
    """Fill `scratch.sums`. A sum that is in doubt is left negative."""
    runs, origins, sums, scale = scratch.runs, scratch.origins, scratch.sums, 1 / cutoff
    x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    half = max(x - box[0], box[2] - x), max(y - box[1], box[3] - y)
    count = find_runs_of_box(index, x, y, half, cutoff, runs, origins, 0)
    our_x, our_y = (
        offsets_of(scratch.group_x, 0, x, scale),
        offsets_of(scratch.group_y, 0, y, scale),
    )
    for lane in range(LANES):
        sums[lane] = 0.0
    run, their_x, their_y = 0, scratch.their_x, scratch.their_y
    while run < count:
        filled = kept = 0
        while run < count and filled < _ROWS_IN_A_SUM:
            start, end = runs[np.uint64(run), 0], runs[np.uint64(run), 1]
            from_x, from_y = origins[np.uint64(run), 0], origins[np.uint64(run), 1]
            while start < end and filled < _ROWS_IN_A_SUM:
                xs = offsets_of(index.x, start, from_x, scale)
                ys = offsets_of(index.y, start, from_y, scale)
                put(their_x, filled, xs)
                put(their_y, filled, ys)
                bits, many = lanes_near_box(xs, ys, end - start, half[0] * scale, half[1] * scale)
                put_rows(scratch.near, kept, filled, bits, SET_BITS)
                filled, kept = filled + min(LANES, end - start), kept + many
                start += LANES
            runs[np.uint64(run), 0] = start
            run += start >= end
        part, closest = sums_over(their_x, their_y, scratch.near, kept, our_x, our_y, profile)
        put(scratch.lanes, 0, part)
        put(scratch.lanes, LANES, closest)
        for lane in range(LANES):
            sums[lane] += scratch.lanes[lane] if scratch.lanes[LANES + lane] > _DOUBT else -np.inf


@inlined
def _sum_one(
    index: Index, x: float, y: float, profile: Array, cutoff: float, scratch: _Scratch
) -> float:
    runs, origins, limit = scratch.runs, scratch.origins, cutoff * cutoff
    whole, part, added = 0.0, no_weights(), 0
    for run in between(0, find_runs(index, x, y, cutoff, runs, origins)):
        start, end, from_x, from_y = runs[run, 0], runs[run, 1], origins[run, 0], origins[run, 1]
        while start < end:
            weights = weights_of(index.x, index.y, start, end, -1, from_x, from_y, limit, profile)
            part, start, added = add(part, weights), start + LANES, added + 1
            if added == _ROWS_IN_A_SUM:
                whole, part, added = whole + total(part), no_weights(), 0
    return float(whole + total(part))
