"""The mutations that genomes carry: passing them on, counting them, and rearranging them.

A genome has a bit for each common mutation, and a list of its rare ones. Both name rows of a table,
in order of position and then of row. All lists lie in one pool.
"""

from typing import NamedTuple

import numpy as np

from kernels.genetics.bits import ONE, count_bits, count_ones, lowest_one
from kernels.genetics.meiosis import Chromosomes, begin_meiosis, count_below, next_stretch, way_of
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import scalar_index
from kernels.runtime.streams import Bits

_STRIDE = 8  # entries of a list that a search passes at once
_STRETCHES_AT_ONCE = 4096
_FEW_WORDS = 8
FEW_IN_A_BIN = 3  # so many positions are compared without a branch


class Haplotypes(NamedTuple):
    """The two genomes of each slot. Slot 0 carries nothing."""

    pool: Array
    bounds: Array  # by slot: the start of the maternal list, that of the paternal one, and the end
    bits: Array  # by slot, copy and word
    common: Array  # the row of each bit


class CommonPositions(NamedTuple):
    """The positions of the bits, with equal bins of the genome that shorten a search among them."""

    positions: Array  # and after them FEW_IN_A_BIN infinities
    bins_in_a_base: float
    before_bin: Array  # how many lie in earlier bins


class Newborns(NamedTuple):
    """Newborns in order of id. Genome g's new mutations are the rows `new[g]` to `new[g + 1]`."""

    first_id: int
    are_clones: bool
    sexes: Array  # empty where they make no difference
    slots_by_row: Array  # the store's column, whose rows the next two are
    mothers: Array
    fathers: Array
    slots: Array
    new: Array


class Stretches(NamedTuple):
    """Stretches of newborns' genomes, each of which is copied from one genome of a parent."""

    sources: Array  # as in `Chromosomes`
    rights: Array  # the base after its last
    sites: Array  # the bits that lie before that base


@inlined
def _parents(young: Newborns, place: int) -> tuple[int, int]:
    return young.slots_by_row[young.mothers[place]], young.slots_by_row[young.fathers[place]]


@compiled
def make_room(bounds: Array, young: Newborns, start: int) -> int:
    """Give each newborn a start in the pool, with room for all that its parents list."""
    for place in range(young.slots.size):
        mother, father = _parents(young, place)
        bounds[young.slots[place], 0] = start
        start += bounds[mother, 2] - bounds[mother, 0] + bounds[father, 2] - bounds[father, 0]
        start += young.new[2 * place + 2] - young.new[2 * place]
    return start


@compiled
def inherit(
    first: int,
    stop: int,
    key: Bits,
    chromosomes: Chromosomes,
    positions: Array,
    young: Newborns,
    common: CommonPositions,
    genomes: Haplotypes,
    fixed_copies: Array,
    counts: Array,
    values: Array,
) -> int:
    """Make some newborns' genomes, with their lists one after another. Return their length.

    A newborn's `counts` is its number of copies, with the `fixed_copies` of its sex. Its `values`
    become unknown.
    """
    bounds, bits, place = genomes.bounds, genomes.bits, first
    room, filled = min(16 * (stop - first), _STRETCHES_AT_ONCE), bounds[young.slots[first], 0]
    passed = np.empty(4, np.int64)
    while place < stop:
        stretches = Stretches(np.empty(room, np.int8), np.empty(room), np.empty(room, np.int64))
        ends = np.empty(room, np.int64)
        done = _list_stretches(place, stop, key, chromosomes, young, stretches, ends)
        if done == place:
            room *= 2
            continue
        # Each pass has tables of its own, which the others would drive out of the cache.
        for at in between(0, ends[2 * (done - place)] if bits.shape[2] else 0):
            stretches.sites[at] = _bits_before(common, stretches.rights[at])
        for each in range(place, done):
            own = ends[2 * (each - place) :]
            filled = _inherit_lists(positions, genomes, young, each, stretches, own, passed, filled)
        for each in range(place, done):
            slot, way = young.slots[each], way_of(young.sexes, each, young.are_clones)
            count = bounds[slot, 2] - bounds[slot, 0] + fixed_copies[way & 1]
            if bits.shape[2]:
                count += _inherit_bits(bits, young, each, stretches, ends[2 * (each - place) :])
            counts[slot], values[slot, 0], values[slot, 1] = count, np.nan, np.nan
        place = done
    return signed(filled - bounds[young.slots[first], 0])


@inlined
def _list_stretches(
    first: int,
    stop: int,
    key: Bits,
    chromosomes: Chromosomes,
    young: Newborns,
    stretches: Stretches,
    ends: Array,
) -> int:
    """List the stretches of as many newborns as there is room for. Return the first one left out.

    The n-th genome that is listed has the stretches `ends[n]` to `ends[n + 1]`.
    """
    count = ends[0] = 0
    for place in range(first, stop):
        way = way_of(young.sexes, place, young.are_clones)
        for side in range(2):
            now = begin_meiosis(key, 2 * (young.first_id + place) + side)
            while now.chromosome < chromosomes.ends.size:
                if count + 1 == ends.size:
                    return place
                source = chromosomes.sources[way, side, np.uint64(now.chromosome), now.strand]
                now, at = next_stretch(now, chromosomes), np.uint64(count)
                stretches.sources[at], stretches.rights[at], count = source, now.start, count + 1
            ends[np.uint64(2 * (place - first) + side + 1)] = count
    return stop


@inlined
def _inherit_lists(
    positions: Array,
    genomes: Haplotypes,
    young: Newborns,
    place: int,
    stretches: Stretches,
    ends: Array,
    passed: Array,
    filled: int,
) -> int:
    """Write a newborn's two lists from `filled` on, and return their end.

    `passed` takes how far the list of each of the parents' genomes has been read.
    """
    pool, bounds, _, _ = genomes
    slot, (mother, father) = young.slots[place], _parents(young, place)
    bounds[slot, 0] = filled
    for side in range(2):
        passed[0], passed[1] = bounds[mother, 0], bounds[mother, 1]
        passed[2], passed[3] = bounds[father, 0], bounds[father, 1]
        new, last_new, right = young.new[2 * place + side], young.new[2 * place + side + 1], 0.0
        for stretch in between(ends[side], ends[side + 1]):
            source, left, right = stretches.sources[stretch], right, stretches.rights[stretch]
            if source < 0:
                continue
            end = bounds[mother if source < 2 else father, (source & 1) + 1]
            at = _first_from(positions, pool, passed[np.uint64(source)], end, left)
            while True:  # up to each new mutation in turn, and then to the stretch's end
                is_new = new < last_new and positions[np.uint64(new)] < right
                until = positions[np.uint64(new)] + 1.0 if is_new else right
                at, filled = _copy_until(positions, pool, at, end, until, filled)
                if not is_new:
                    break
                pool[np.uint64(filled)], filled, new = new, filled + 1, new + 1
            passed[np.uint64(source)] = at
        bounds[slot, side + 1] = filled
    return filled


@inlined
def _inherit_bits(
    bits: Array, young: Newborns, place: int, stretches: Stretches, ends: Array
) -> int:
    """Write a newborn's bits, and return how many are set."""
    slot, (mother, father), count = young.slots[place], _parents(young, place), 0
    for side in range(2):
        site = 0
        for stretch in between(ends[side], ends[side + 1]):
            source, low, site = stretches.sources[stretch], site, stretches.sites[stretch]
            parent = 0 if source < 0 else signed(mother if source < 2 else father)
            _copy_bits(bits, parent, source & 1, signed(slot), side, low, site)
    for word in between(0, bits.shape[2]):
        count += count_ones(bits[slot, 0, word]) + count_ones(bits[slot, 1, word])
    return count


@inlined
def _bits_before(common: CommonPositions, position: float) -> int:
    at = np.uint64(position * common.bins_in_a_base)
    low, high = signed(common.before_bin[at]), signed(common.before_bin[at + ONE])
    if high - low > FEW_IN_A_BIN:
        return count_below(common.positions, position, low, high)
    count = low
    for step in between(0, FEW_IN_A_BIN):  # those of later bins are not before it
        count += common.positions[np.uint64(low) + step] < position
    return count


@inlined
def _copy_bits(
    bits: Array, parent: int, copy: int, slot: int, side: int, low: int, high: int
) -> None:
    """Copy the bits from `low` to `high`, and perhaps later ones too."""
    first, below = np.uint64(low >> 6), (ONE << np.uint64(low & 63)) - ONE
    source, target = bits[parent, copy], bits[slot, side]
    if source.size <= _FEW_WORDS:  # to go through them all is quicker than a branch
        for word in between(0, source.size):
            kept = -np.uint64(scalar_index(word) < first) | (below & -np.uint64(word == first))
            target[word] = (target[word] & kept) | (source[word] & ~kept)
        return
    if low == high:
        return
    target[first] = (target[first] & below) | (source[first] & ~below)
    for word in between(first + ONE, (high + 63) >> 6):
        target[word] = source[word]


@inlined
def _first_from(positions: Array, pool: Array, at: int, end: int, position: float) -> int:
    """Return the first entry of a list that lies at a position or after it."""
    while at + _STRIDE <= end and positions[pool[np.uint64(at + _STRIDE - 1)]] < position:
        at += _STRIDE
    while at < end and positions[pool[np.uint64(at)]] < position:
        at += 1
    return at


@inlined
def _copy_until(
    positions: Array, pool: Array, at: int, end: int, position: float, filled: int
) -> tuple[int, int]:
    """Copy the entries of a list that lie before a position. Return the next to read and write."""
    while at + _STRIDE <= end and positions[pool[np.uint64(at + _STRIDE - 1)]] < position:
        for step in between(0, _STRIDE):
            pool[np.uint64(filled) + step] = pool[np.uint64(at) + step]
        at, filled = at + _STRIDE, filled + _STRIDE
    while at < end and positions[pool[np.uint64(at)]] < position:
        pool[np.uint64(filled)] = pool[np.uint64(at)]
        at, filled = at + 1, filled + 1
    return at, filled


@compiled
def gather_lists(pool: Array, bounds: Array, slots: Array, numbers: Array, out: Array) -> int:
    """Move the lists of some slots to the start of `out`, and return their end.

    Rows get new `numbers`, unless there are none. `out` may be the pool, if the lists are in order.
    """
    filled = 0
    for slot in slots:
        start, middle, end = bounds[slot, 0], bounds[slot, 1], bounds[slot, 2]
        if numbers.size:
            for step in between(0, end - start):
                out[np.uint64(filled) + step] = numbers[pool[scalar_index(np.uint64(start) + step)]]
        else:
            for step in between(0, end - start):
                out[np.uint64(filled) + step] = pool[np.uint64(start) + step]
        bounds[slot, 0], bounds[slot, 1] = filled, filled + middle - start
        bounds[slot, 2] = filled = filled + end - start
    return filled


@compiled
def tally(
    part: int, first: int, stop: int, genomes: Haplotypes, fixed: Array, slots: Array, counts: Array
) -> None:
    """Count the copies of each mutation, in one row of `counts` for each part.

    Everyone counts as having two copies of the `fixed` rows.
    """
    pool, bounds, bits, common = genomes
    own = counts[part]
    for row in fixed:
        own[row] = 2 * (stop - first)
    for place in between(first, stop):
        for at in between(bounds[slots[place], 0], bounds[slots[place], 2]):
            own[pool[at]] += 1
    if common.size:
        of_bits = count_bits(bits, slots[first:stop])
        for site in between(0, common.size):
            own[common[site]] = of_bits[site]


@inlined
def precedes(positions: Array, one: int, other: int) -> bool:
    here, there = positions[one], positions[other]
    return (here < there) | ((here == there) & (one < other))  # type: ignore[no-any-return]


@compiled
def recode_bits(first: int, stop: int, old: Array, slots: Array, sites: Array, new: Array) -> None:
    """Copy the bits of some slots to the blank slots 1, 2, … of `new`, each to its site if any."""
    for place in range(first, stop):
        for copy in range(2):
            source, target = old[slots[place], copy], new[place + 1, copy]
            for word in range(source.size):
                left = source[word]
                while left:
                    site, left = sites[np.uint64(64 * word + lowest_one(left))], left & (left - ONE)
                    if site >= 0:
                        _set_bit(target, site)


@compiled
def recode_lists(
    old: Haplotypes, slots: Array, positions: Array, sites: Array, leave: Array, new: Haplotypes
) -> None:
    """Finish what `recode_bits` began, for a `new` in which other mutations are common.

    `sites` has each row's new bit, -1 if it is to be listed, or -2 if it is to be dropped. `leave`
    has the old bits that are to be listed.
    """
    leaving, filled = np.empty(old.common.size, np.uint32), 0
    for place in range(slots.size):
        new.bounds[place + 1, 0] = filled
        for copy in range(2):
            slot, bits, count, done = slots[place], new.bits[place + 1, copy], 0, 0
            for word in range(old.bits.shape[2]):
                left = old.bits[slot, copy, word] & leave[word]
                while left:
                    leaving[count], count = old.common[64 * word + lowest_one(left)], count + 1
                    left &= left - ONE
            for at in between(old.bounds[slot, copy], old.bounds[slot, copy + 1]):
                row = old.pool[at]
                if sites[row] >= 0:
                    _set_bit(bits, sites[row])
                if sites[row] != -1:
                    continue
                while done < count and precedes(positions, leaving[done], row):
                    new.pool[filled], filled, done = leaving[done], filled + 1, done + 1
                new.pool[filled], filled = row, filled + 1
            for rest in range(done, count):
                new.pool[filled], filled = leaving[rest], filled + 1
            new.bounds[place + 1, copy + 1] = filled


@inlined
def _set_bit(bits: Array, site: int) -> None:
    bits[np.uint64(site >> 6)] |= ONE << np.uint64(site & 63)


@compiled
def mark(
    lists: Haplotypes,
    positions: Array,
    span: tuple[float, float],
    sites: Array,
    alleles: Array,
    out: Array,
) -> None:
    """Raise `out`, by site, individual and copy, to the allele of each listed mutation in a span.

    The individuals have slots 1, 2, …. `sites` and `alleles` are by row of the table, and a site
    outside `out` is left out.
    """
    pool, bounds = lists.pool, lists.bounds
    for place in range(out.shape[1]):
        for copy in range(2):
            low, end = bounds[place + 1, copy], bounds[place + 1, copy + 1]
            high = end
            while low < high:
                middle = (low + high) >> 1
                if positions[pool[middle]] < span[0]:
                    low = middle + 1
                else:
                    high = middle
            for at in range(low, end):
                if positions[pool[at]] > span[1]:
                    break
                site = signed(sites[pool[at]])
                if 0 <= site < out.shape[0]:
                    out[site, place, copy] = max(out[site, place, copy], alleles[pool[at]])
