"""The table of mutations, and how new mutations are added to it."""

from typing import NamedTuple

import numpy as np

from kernels.genetics.meiosis import Chromosomes, count_below
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.streams import Bits, poisson, stream_of, uniform

# `genome` is the one that it arose in, and `ploidy` is by sex.
_DETAILS = [
    ("dominance", np.float64),
    ("id", np.int64),
    ("genome", np.int64),
    ("x", np.float64),
    ("y", np.float64),
    ("tick", np.int32),
    ("ploidy", np.uint8, 2),
    ("column", np.uint16),
]
DETAILS = np.dtype(_DETAILS)
MUTATION = np.dtype([("position", float), ("effect", float), *_DETAILS])
_WORDS_OF_DETAILS = DETAILS.itemsize // 8
NO_MUTATIONS = np.empty(0, MUTATION)


class MutationRows(NamedTuple):
    """Mutations by row. There may be spare rows at the end."""

    positions: Array
    effects: Array
    partials: Array  # 1 + hs, and at least 0
    details: Array


class MutationRate(NamedTuple):
    """How many mutations one column gains in a gamete, and where."""

    count_key: Bits
    place_key: Bits
    column: int
    mean: float
    # Those of a map of rates, or else empty.
    bases: Array
    rates: Array
    sums: Array


@compiled
def add_new(
    rate: MutationRate,
    chromosomes: Chromosomes,
    young: tuple[int, Array, Array, Array],
    start: tuple[int, int, int],
    counts: Array,
    table: MutationRows,
) -> int:
    """Add the new mutations to a table, each genome's in order of position. Return its new size.

    `young` is the newborns' first id and sexes, and the columns x and y, whose last rows they are.
    `start` is the first row, its id, and the tick. `counts` takes the first row of each genome, and
    the end. A table with too little room is left alone, and the size that it needs is returned.
    """
    (first_id, sexes, x, y), (row, first_mutation, tick) = young, start
    ends, sources, to_id = chromosomes.ends, chromosomes.sources, first_mutation - row
    needed, first_young = row, x.size - counts.size // 2
    for place in range(counts.size - 1):
        counts[place] = poisson(stream_of(rate.count_key, 2 * first_id + place), rate.mean)[1]
        needed += counts[place]
    if needed > table.positions.size:
        return needed
    for place in range(counts.size - 1):
        count, counts[place] = counts[place], row
        stream, left = stream_of(rate.place_key, 2 * first_id + place), 1.0
        for rest in range(count, 0, -1):
            stream, chance = uniform(stream)
            left *= 1.0 - chance if rest == 1 else (1.0 - chance) ** (1.0 / rest)
            table.positions[row] = base = _base_at(1.0 - left, rate, ends[-1])
            chromosome = count_below(ends, base + 1.0, 0, ends.size - 1)
            if sources[sexes[place >> 1] if sexes.size else 0, place & 1, chromosome, 0] < 0:
                continue  # the newborn lacks this copy
            new = table.details[row]
            new.id, new.genome, new.column = row + to_id, 2 * first_id + place, rate.column
            whose = first_young + (place >> 1)
            new.x, new.y, new.tick = x[whose], y[whose], tick
            for sex in range(2):
                has_first = signed(sources[sex, 0, chromosome, 0] >= 0)
                new.ploidy[sex] = has_first + signed(sources[sex, 1, chromosome, 0] >= 0)
            row += 1
    counts[-1] = row
    return row


@inlined
def _base_at(share: float, rate: MutationRate, length: float) -> float:
    """Return the base at which a share of the total rate is reached."""
    if not rate.sums.size:
        return min(np.floor(share * length), length - 1)
    sums = rate.sums
    reached = min(share * sums[-1], np.nextafter(sums[-1], 0.0))
    at = count_below(sums, np.nextafter(reached, np.inf), 0, sums.size) - 1
    found = rate.bases[at] + (reached - sums[at]) / rate.rates[at]
    return min(np.floor(found), np.ceil(rate.bases[at + 1]) - 1)  # type: ignore[no-any-return]


@compiled
def set_effects(
    first: int, stop: int, effects: Array, dominances: Array, table: MutationRows
) -> tuple[bool, bool]:
    """Fill some rows, from one value for all or one for each.

    Return whether all are finite, and whether any raises fitness.
    """
    are_finite, has_gains = True, False
    for row in range(first, stop):
        s = effects[row - first if effects.size > 1 else 0]
        h = dominances[row - first if dominances.size > 1 else 0]
        table.effects[row], table.details[row].dominance = s, h
        table.partials[row] = max(1.0 + h * s, 0.0)
        are_finite &= np.isfinite(s) & np.isfinite(h)
        has_gains |= (s > 0) | (h * s > 0)
    return are_finite, has_gains


@compiled
def keep_rows(
    is_kept: Array, positions: Array, effects: Array, partials: Array, detail_words: Array
) -> Array:
    """Move some rows of a table to its front, and return the new number of each."""
    numbers, filled = np.empty(is_kept.size, np.uint32), np.uint64(0)
    for row in between(0, is_kept.size):
        numbers[row], positions[filled] = filled, positions[row]
        effects[filled], partials[filled] = effects[row], partials[row]
        for word in range(_WORDS_OF_DETAILS):
            detail_words[filled, word] = detail_words[row, word]
        filled += np.uint64(is_kept[row])
    return numbers


@compiled
def nonzero_over(counts: Array, whole: float, shares: Array) -> int:
    """Write `counts[counts > 0] / whole`, with no branch at each item, and return its size."""
    filled = np.uint64(0)
    for row in between(0, counts.size):
        shares[filled] = counts[row]
        filled += np.uint64(counts[row] > 0)
    for row in between(0, filled):
        shares[row] /= whole
    return signed(filled)
