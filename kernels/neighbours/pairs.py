"""Visit every pair in reach, a small block at a time, and fold their strengths into answers.

A block is listed, weighed, and folded before the next one overwrites it, so memory does not grow
with the number of pairs. One query's pairs may be spread over several blocks.
"""

from typing import NamedTuple

import numpy as np

from kernels.barriers.crossings import factor_between
from kernels.barriers.segments import Segments
from kernels.indexes.index import Index, Queries, find_runs, own_place
from kernels.neighbours.formulas import Formula, evaluate, fill_constants
from kernels.rows.columns import ROW
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import LANES, SET_BITS, lanes_within, put_rows
from kernels.runtime.profiles import apply_profile
from kernels.runtime.streams import Bits, stream_of, uniform, uniform_pair

TOTAL, MEAN, CHOOSE, NEAREST = range(4)
# No block crosses a multiple of this many queries, so no sum depends on how threads share them.
QUERIES_TOGETHER = 256
_PAIRS_IN_A_BLOCK = 256


class PairWeights(NamedTuple):
    """A pair within `radius` has the strength profile × weight. Empty weights are all 1."""

    radius: float
    profile: Array
    cutoff: float
    weights: Array
    most_runs: int


class Crossings(NamedTuple):
    """Barriers, whose factor multiplies a strength. With `ids`, it is a chance of keeping it."""

    segments: Segments
    key: Bits
    ids: Array


class PairBlock(NamedTuple):
    """Pairs of a query and a place in the index. A stretch is the pairs of one query."""

    askers: Array
    rows: Array
    squared: Array
    heights: Array  # of the kernel, in single precision
    strengths: Array
    stretch_ends: Array
    cursor: Array  # the query, run and row at which the next block starts
    runs: Array
    origins: Array


class PairSums(NamedTuple):
    """The answers to a question about pairs, which are built up block by block.

    `sums` start at 0. `others` are sums of strength × `values`, or least squared distances.
    """

    question: int
    key: Bits
    ids: Array
    values: Array
    sums: Array
    others: Array
    picks: Array


@compiled
def new_block(pairs: int, most_runs: int) -> PairBlock:
    """Return a block that is full at `pairs`, with as much room again to finish a query."""
    room = 2 * pairs + LANES
    return PairBlock(
        np.empty(room, ROW),
        np.empty(room, ROW),
        np.empty(room),
        np.empty(room, np.float32),
        np.empty(room),
        np.empty(pairs + 1, np.int64),
        np.zeros(3, np.int64),
        np.empty((most_runs, 2), np.int64),
        np.empty((most_runs, 2)),
    )


@compiled
def answer(
    first: int,
    stop: int,
    index: Index,
    queries: Queries,
    weighing: PairWeights,
    crossings: Crossings | None,
    formula: Formula,
    answers: PairSums,
) -> bool:
    """List, weigh and fold the pairs of some queries. Return False if `_fold` ever does."""
    block, is_valid = new_block(signed(_PAIRS_IN_A_BLOCK), weighing.most_runs), True
    registers = np.empty((len(formula.code), block.rows.size))
    fill_constants(formula, registers)
    block.cursor[0] = first
    while block.cursor[0] < stop:
        end = min((block.cursor[0] // QUERIES_TOGETHER + 1) * QUERIES_TOGETHER, stop)
        count, stretches = _list_pairs(end, index, queries, weighing.radius, block)
        _weigh(count, index, queries, weighing, block)
        if crossings is not None:  # numba settles this as it compiles
            _apply_barriers(count, index, queries, crossings, block)
        if len(registers):
            evaluate(formula, registers, block.askers, block.rows, block.squared, count)
            last = np.uint64(len(registers) - 1)
            for pair in between(0, count):
                block.strengths[pair] *= registers[last, pair]
        is_valid &= _fold(stretches, block, answers)
    return is_valid


@compiled
def next_block(
    index: Index,
    queries: Queries,
    weighing: PairWeights,
    crossings: Crossings | None,
    block: PairBlock,
) -> tuple[int, int]:
    """List and weigh one block, for a caller to weigh further. Return its pairs and stretches."""
    count, stretches = _list_pairs(queries.x.size, index, queries, weighing.radius, block)
    _weigh(count, index, queries, weighing, block)
    if crossings is not None:
        _apply_barriers(count, index, queries, crossings, block)
    return count, stretches


@compiled
def fold_block(stretches: int, block: PairBlock, answers: PairSums) -> bool:
    return _fold(stretches, block, answers)


@inlined
def _list_pairs(
    stop: int, index: Index, queries: Queries, radius: float, block: PairBlock
) -> tuple[int, int]:
    """Fill a block with pairs from its cursor on. Return the numbers of pairs and stretches."""
    runs, origins, limit = block.runs, block.origins, radius * radius
    full, room = block.stretch_ends.size - 1, block.rows.size - LANES
    query, run, row = block.cursor[0], block.cursor[1], block.cursor[2]
    count = stretches = 0
    while query < stop and count < full:
        at, before = np.uint64(query), count
        own = own_place(queries, query)
        found = find_runs(index, queries.x[at], queries.y[at], radius, runs, origins)
        while run < found:
            place = np.uint64(run)
            row, end = max(runs[place, 0], row), runs[place, 1]
            x, y = origins[place, 0], origins[place, 1]
            while row < end and count < room:
                bits, many = lanes_within(index.x, index.y, row, end, own, x, y, limit)
                put_rows(block.rows, count, row, bits, SET_BITS)
                row, count = row + LANES, count + many
            if row < end:
                break
            run, row = run + 1, 0
        for pair in between(before, count):
            block.askers[pair] = query
        block.stretch_ends[np.uint64(stretches)] = count
        stretches += count > before
        if run == found:
            query, run = query + 1, 0
    block.cursor[0], block.cursor[1], block.cursor[2] = query, run, row
    return count, stretches


@inlined
def _weigh(
    count: int, index: Index, queries: Queries, weighing: PairWeights, block: PairBlock
) -> None:
    askers, rows, squared, strengths = block.askers, block.rows, block.squared, block.strengths
    if index.periodic:
        width, height = index.bounds[2] - index.bounds[0], index.bounds[3] - index.bounds[1]
        for pair in between(0, count):
            dx = abs(index.x[rows[pair]] - queries.x[askers[pair]])
            dy = abs(index.y[rows[pair]] - queries.y[askers[pair]])
            squared[pair] = min(dx, width - dx) ** 2 + min(dy, height - dy) ** 2
    else:
        for pair in between(0, count):
            dx = index.x[rows[pair]] - queries.x[askers[pair]]
            dy = index.y[rows[pair]] - queries.y[askers[pair]]
            squared[pair] = dx * dx + dy * dy
    heights, per_square = block.heights, 1 / weighing.cutoff**2
    for pair in between(0, count):
        heights[pair] = squared[pair] * per_square
    apply_profile(weighing.profile, heights, count)
    if weighing.weights.size:
        for pair in between(0, count):
            strengths[pair] = heights[pair] * weighing.weights[rows[pair]]
    else:
        for pair in between(0, count):
            strengths[pair] = heights[pair]


@inlined
def _apply_barriers(
    count: int, index: Index, queries: Queries, crossings: Crossings, block: PairBlock
) -> None:
    for pair in between(0, count):
        asker, row = block.askers[pair], block.rows[pair]
        x, y = queries.x[asker], queries.y[asker]
        factor = factor_between(crossings.segments, x, y, index.x[row], index.y[row])
        if crossings.ids.size and factor < 1.0:
            stream = stream_of(stream_of(crossings.key, crossings.ids[asker]), row)
            factor = 1.0 if uniform(stream)[1] < factor else 0.0
        block.strengths[pair] = block.strengths[pair] * factor if factor > 0.0 else 0.0


@inlined
def _fold(stretches: int, block: PairBlock, answers: PairSums) -> bool:
    """Add a block to the answers. Return False if a pick meets a strength that it cannot use."""
    start, is_valid = 0, True
    for stretch in range(stretches):
        end, query = block.stretch_ends[stretch], block.askers[np.uint64(start)]
        if answers.question == NEAREST:
            _keep_nearest(start, end, query, block, answers)
        else:
            part = _sum(block.strengths, start, end)
            answers.sums[query] += part
            if answers.question == MEAN:
                _add_values(start, end, query, block, answers)
            elif answers.question == CHOOSE and part > 0.0:
                _draw(start, end, query, part, block, answers)
        start = end
    if answers.question in (CHOOSE, NEAREST):  # a sum shows by itself that it is not finite
        least = 0.0 if answers.question == CHOOSE else -np.inf
        for pair in between(0, start):
            is_valid &= (block.strengths[pair] >= least) & (abs(block.strengths[pair]) < np.inf)
    return is_valid


@inlined
def _sum(values: Array, start: int, end: int) -> float:
    """Sum in four strands, so that each addition need not wait for the last."""
    a = b = c = d = 0.0
    at, one = np.uint64(start), np.uint64(1)
    for _ in range((end - start) >> 2):
        a, b = a + values[at], b + values[at + one]
        c, d = c + values[at + np.uint64(2)], d + values[at + np.uint64(3)]
        at += np.uint64(4)
    # The block has room past its end, and a choice here is cheaper than a branch.
    left, p, q, r = end - signed(at), values[at], values[at + one], values[at + np.uint64(2)]
    a += p if left > 0 else 0.0
    b += q if left > 1 else 0.0
    c += r if left > 2 else 0.0
    return (a + b) + (c + d)


@inlined
def _add_values(start: int, end: int, query: int, block: PairBlock, answers: PairSums) -> None:
    part = 0.0
    for pair in between(start, end):
        strength, value = block.strengths[pair], answers.values[block.rows[pair]]
        part += strength * value if strength != 0.0 else 0.0  # whatever the value is, even NaN
    answers.others[query] += part


@inlined
def _draw(
    start: int, end: int, query: int, part: float, block: PairBlock, answers: PairSums
) -> None:
    """Replace a query's pick by one from this stretch, with its share of the strength so far."""
    stream = stream_of(stream_of(answers.key, answers.ids[query]), block.rows[np.uint64(start)])
    _, takes, where = uniform_pair(stream)
    if takes * answers.sums[query] <= part:
        left, chosen = where * part, block.rows[np.uint64(start)]
        for pair in between(start, end):
            strength = block.strengths[pair]
            row = block.rows[pair]
            chosen = row if (left > 0.0) & (strength > 0.0) else chosen
            left -= strength
        answers.picks[query] = chosen


@inlined
def _keep_nearest(start: int, end: int, query: int, block: PairBlock, answers: PairSums) -> None:
    """Update a query's nearest row. Of several equally near, the one with the least hash wins."""
    least, best = answers.others[query], answers.picks[query]
    stream = stream_of(answers.key, answers.ids[query])
    for pair in between(start, end):
        squared, row = block.squared[pair], block.rows[pair]
        is_in_the_running = (squared <= least) & (block.strengths[pair] > 0.0)
        if is_in_the_running and (
            squared < least or stream_of(stream, row) < stream_of(stream, best)
        ):
            least, best = squared, row
    answers.others[query], answers.picks[query] = least, best
