"""The pairs in reach between two groups, each with its strength, a block at a time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.tracing import traced
from ibm.errors import InputError, NotFinite
from ibm.memory import check_room
from ibm.space.points import OrderedQueries, Points, Search
from ibm.space.prepared_kernel import PreparedKernel
from kernels.barriers.segments import Segments
from kernels.indexes.index import Queries, most_runs
from kernels.indexes.queries import count_within
from kernels.neighbours import pairs
from kernels.neighbours.formulas import NO_FORMULA, Formula
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, filled, gather, sum_of
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows

Pair = Callable[[Any, Any, Array], Any]

# NumPy's temporaries for a block of this many pairs still fit in the cache.
_PAIRS_FOR_NUMPY = 12_000
# A crowd beyond both of these limits stands on one spot, or has a kernel as wide as its world.
_ENDLESS_PAIRS, _ENDLESS_NEIGHBOURS = 20_000_000_000, 50_000
_PAIRS_UNCHECKED = 2_000_000
_BYTES_LISTED, _BYTES_IN_A_PAIR = 16, 64  # as they are found; and at the peak, while being sorted
_REMEDY = "Use a smaller kernel, or total, mean or choose, which keep no list of pairs."
_NO_VALUES, _NO_IDS = np.empty(0), np.empty(0, np.int64)
_NO_KEY = np.uint64(0)


class Pairing:
    """The pairs in reach between two groups, neither of which is empty.

    `search` is an index of `among`.
    """

    _weights = _NO_VALUES
    _pair: Pair | None = None
    _crossings: pairs.Crossings | None = None

    def __init__(
        self,
        context: Context,
        of: Group,
        among: Group,
        search: Search,
        kernel: PreparedKernel,
        others_only: bool,
    ) -> None:
        self._context, self._of, self._among = context, of, among
        self._search, self._kernel, self._askers = search, kernel, of.points()
        self._asking = search.ask(self._askers, others_only=others_only)

    def weigh_by(
        self,
        weights: Array | None,
        pair: Pair | None,
        barriers: Segments | None,
        crossing_key: np.uint64 | None,
    ) -> None:
        """Multiply each pair's strength by these. `weights` are in the order of `among`.

        With a `crossing_key`, the barriers' factor is the chance that a pair counts.
        """
        self._pair = pair
        if weights is not None:
            self._weights = self._search.arranged(weights)
        if barriers is not None:
            ids = _NO_IDS if crossing_key is None else self._asking.arranged(self._of.identities())
            self._crossings = pairs.Crossings(barriers, crossing_key or _NO_KEY, ids)

    def totals(self) -> Array:
        sums = self._answer(pairs.TOTAL).sums
        if (height := self._kernel.tables.height) != 1:
            sums *= height
        return self._asking.restored(sums)

    def means(self, values: Array) -> Array:
        answers = self._answer(pairs.MEAN, values=self._search.arranged(values))
        with np.errstate(all="ignore"):
            means = np.where(answers.sums == 0, np.nan, answers.others / answers.sums)
        return self._asking.restored(means)

    def picks(self, question: int, key: np.uint64, radius: float | None = None) -> Array:
        """Return a row of the store for each of `of`, or NOBODY."""
        picks = self._answer(question, key, radius=radius).picks
        return self._search.rows_of(self._asking.restored(picks))

    def listed(self, most: int) -> tuple[Array, Array, Array]:
        """Return the place in `of`, the row and the distance of each pair of positive strength."""
        parts, found, allowed = [(EVERY_ROW, EVERY_ROW, _NO_VALUES)], 0, _PAIRS_UNCHECKED
        for block, count, _ in self._blocks(self._weighing(None)):
            if not np.isfinite(block.strengths[:count]).all():
                raise self._bad_strength_error(may_be_negative=True)
            kept = np.flatnonzero(block.strengths[:count] > 0)
            parts.append((block.askers[kept], block.rows[kept], np.sqrt(block.squared[kept])))
            if (found := found + kept.size) > most:
                raise InputError(f"That makes over {most:,} pairs, which is the limit. {_REMEDY}")
            if found > allowed:
                allowed = found + found // 4
                what = f"A list of {found:,} pairs and more"
                check_room(allowed * _BYTES_IN_A_PAIR - found * _BYTES_LISTED, what, _REMEDY)
        askers, places, distances = map(np.concatenate, zip(*parts, strict=True))
        if self._asking.order is not None:
            askers = gather(self._asking.order, askers)
            order = np.argsort(askers, kind="stable")
            askers, places, distances = askers[order], places[order], distances[order]
        return askers, self._search.rows_of(places), distances

    def _answer(
        self,
        question: int,
        key: np.uint64 | None = None,
        values: Array = _NO_VALUES,
        radius: float | None = None,
    ) -> pairs.PairSums:
        (queries, _), weighing = self._asking, self._weighing(radius)
        size, ids, others, picks = queries.x.size, _NO_IDS, _NO_VALUES, EVERY_ROW
        if key is not None:
            ids, picks = self._asking.arranged(self._of.identities()), filled(size, NOBODY, ROW)
        if question == pairs.NEAREST or values.size:
            others = filled(size, 0.0 if values.size else np.inf, float)
        answers = pairs.PairSums(
            question, key or _NO_KEY, ids, values, np.zeros(size), others, picks
        )
        if (formula := self._formula()) is None:
            blocks = self._blocks(weighing)
            are_sound = [pairs.fold_block(count, block, answers) for block, _, count in blocks]
        else:
            index, share = self._search.index, 4 * weighing.radius**2 / self._kernel.terrain.area
            cost = min(60 + 3 * index.x.size * min(1.0, share), 999.0)
            arguments = index, queries, weighing, self._crossings, formula, answers
            unit = pairs.QUERIES_TOGETHER
            are_sound = over_rows(pairs.answer, size, *arguments, cost=cost, unit=unit)
        if not (all(are_sound) and math.isfinite(sum_of(answers.sums))):
            raise self._bad_strength_error(may_be_negative=question != pairs.CHOOSE)
        return answers

    def _bad_strength_error(self, may_be_negative: bool) -> InputError:
        where = f"In tick {self._context.run.number} of the step {self._context.draws.step}"
        if may_be_negative:
            return NotFinite(
                f"{where}, pair gives NaN or infinity for some neighbours, and must be finite. "
                "Look for a division by a distance of 0, or a column that holds NaN."
            )
        return InputError(
            f"{where}, a neighbour's strength is negative, infinite or NaN, so none can be drawn "
            "in proportion to it. Keep weight and pair at 0 or more, as with "
            "np.maximum(values, 0) or np.nan_to_num."
        )

    def _weighing(self, radius: float | None) -> pairs.PairWeights:
        search, kernel = self._search, self._kernel
        radius = min(radius, kernel.reach) if radius else kernel.reach
        refuse_endless_work(self._context, search, self._askers, radius)
        room = most_runs(search.index, radius)
        return pairs.PairWeights(radius, kernel.profile, kernel.reach, self._weights, room)

    def _formula(self) -> Formula | None:
        """Return the pair function as a formula, or None if NumPy must evaluate it."""
        if self._pair is None:
            return NO_FORMULA
        before = self._context.draws.position()
        if (trace := traced(self._pair, self._of, self._among)) is None:
            return None
        if self._context.draws.position() != before:  # an array of draws cannot be traced
            raise self._shared_draw_error()
        own, others = _stacked(trace.own, self._asking), _stacked(trace.others, self._search)
        return Formula(trace.code, trace.constants, own, others)

    def _blocks(self, weighing: pairs.PairWeights) -> Iterator[tuple[pairs.PairBlock, int, int]]:
        """Yield blocks of pairs on this thread, since a user's function may be unsafe on others."""
        search, asking, context = self._search, self._asking, self._context
        block = pairs.new_block(_PAIRS_FOR_NUMPY, weighing.most_runs)
        own_rows, has_checked_draws = asking.arranged(self._of.listed_rows()), False
        while block.cursor[0] < own_rows.size:
            count, stretches = pairs.next_block(
                search.index, asking.queries, weighing, self._crossings, block
            )
            if count and self._pair is not None:
                rows = own_rows.take(block.askers[:count]), search.rows_of(block.rows[:count])
                own, others = (
                    context.population(Group.to_read(side.store, each))
                    for side, each in zip((self._of, self._among), rows, strict=True)
                )
                before = None if has_checked_draws else context.draws.position()
                factors = np.asarray(self._pair(own, others, np.sqrt(block.squared[:count])))
                if not has_checked_draws and context.draws.position() != before:
                    self._check_draws_for_each(self._pair, own[:0], others[:0])
                has_checked_draws = True
                if factors.dtype.kind not in "biuf" or factors.shape not in ((), (count,)):
                    raise InputError(
                        f"pair must return one number or flag for each of the {count:,} pairs that "
                        f"it was given, but returned {factors.dtype} of shape {factors.shape}."
                    )
                with np.errstate(invalid="ignore"):
                    block.strengths[:count] *= factors
            yield block, count, stretches

    def _check_draws_for_each(self, pair: Pair, own: Any, others: Any) -> None:
        """Refuse a function that draws when given no pairs: it draws once for all of them."""
        before = self._context.draws.position()
        with contextlib.suppress(ValueError, IndexError, RuntimeWarning), np.errstate(all="ignore"):
            pair(own, others, _NO_VALUES)
        if self._context.draws.position() != before:
            raise self._shared_draw_error()

    def _shared_draw_error(self) -> InputError:
        return InputError(
            f"In the step {self._context.draws.step}, pair draws one random number, which would "
            "decide all pairs alike. Draw one for each, as in tick.random.random(len(distance)); "
            "or draw before the search, if one number for all is meant."
        )


def refuse_endless_work(context: Context, search: Search, askers: Points, radius: float) -> None:
    if search.index.x.size * askers.size < _ENDLESS_PAIRS:
        return
    some = np.linspace(0, askers.size - 1, 256).astype(ROW)
    some = askers.rows[some] if askers.rows.size else some
    counts = count_within(search.index, Queries(askers.x[some], askers.y[some], EVERY_ROW), radius)
    pairs_in_crowds = (counts * (counts > _ENDLESS_NEIGHBOURS)).mean() * askers.size
    if pairs_in_crowds > _ENDLESS_PAIRS:
        raise InputError(
            f"In tick {context.run.number} some have {counts.max():,} neighbours each, which makes "
            f"about {pairs_in_crowds:.1g} pairs: too many to visit. Let them disperse first, or "
            "use a smaller kernel. Without weight or pair, total, density and choose take any "
            "crowd; with a weight, so does density by method='grid'."
        )


def _stacked(rows: list[Array], order: OrderedQueries | Search) -> Array:
    """Return one side's values as rows of doubles, in the order of the queries or the index."""
    if len(rows) == 1:
        return order.arranged(np.ascontiguousarray(rows[0], np.float64))[None]
    if not rows:
        return NO_FORMULA.own
    return np.array([order.arranged(np.ascontiguousarray(each, np.float64)) for each in rows])
