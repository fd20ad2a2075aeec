"""The sum of a kernel over each point's neighbours (Chevy et al. 2024, eq. 1)."""

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, inlined
from kernels.index import Index, Queries, find_runs, most_runs
from kernels.lanes import LANES, add, no_weights, total, weights_of
from kernels.threads import over_rows

# Single precision holds a sum of this many rows to about one part in a million.
_ROWS_IN_A_SUM = 1024


def kernel_sums(
    index: Index, queries: Queries, profile: Array, cutoff: float, factor: float, cost: float
) -> Array:
    """`factor` times the sum of the profile over the index, for each query."""
    sums = empty(queries.x.size, np.float32)
    arguments = (index, queries, profile, cutoff, factor, most_runs(index, cutoff), sums)
    over_rows(_kernel_sums, sums.size, *arguments, cost=cost)
    return sums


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
    sums: Array,
) -> None:
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    _sum_each(first, stop, index, queries, profile, cutoff, factor, runs, origins, sums)


@inlined
def _sum_each(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    profile: Array,
    cutoff: float,
    factor: float,
    runs: Array,
    origins: Array,
    sums: Array,
) -> None:
    limit, last_x, last_y, whole = cutoff * cutoff, np.nan, np.nan, 0.0
    for query in between(first, stop):
        x, y = queries.x[query], queries.y[query]
        if x != last_x or y != last_y:  # a crowd on one point is summed once
            last_x, last_y, whole, part, added = x, y, 0.0, no_weights(), 0
            for run in range(find_runs(index, x, y, cutoff, runs, origins)):
                start, end = runs[run, 0], runs[run, 1]
                from_x, from_y = origins[run, 0], origins[run, 1]
                while start < end:
                    weights = weights_of(
                        index.x, index.y, start, end, -1, from_x, from_y, limit, profile
                    )
                    part = add(part, weights)
                    start += LANES
                    added += LANES
                    if added == _ROWS_IN_A_SUM:
                        whole, part, added = whole + total(part), no_weights(), 0
            whole += total(part)
        sums[query] = whole * factor
