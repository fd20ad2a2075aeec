"""What the mutations that an individual carries come to: its total, fitness and heterozygosity."""

from typing import NamedTuple

import numpy as np

from kernels.genetics.bits import ONE, count_ones
from kernels.genetics.haplotypes import Haplotypes, precedes
from kernels.genetics.mutations import MutationRows
from kernels.runtime.compiling import Array, between, compiled, inlined
from kernels.runtime.lanes import product_at_bits, sum_at_bits

TOTAL, FITNESS = range(2)  # the values of a slot
_SIX, _LOW_SIX = np.uint64(6), np.uint64(63)


class CommonEffects(NamedTuple):
    """The effects of the common mutations, and of the fixed ones."""

    by_bit: Array  # rows of s, of 1 + hs and of 1 + s
    is_single: Array  # by sex and word, the bits on chromosomes that it has only one of
    fixed: Array  # by sex, their total and their fitness
    is_diploid: bool


@compiled
def evaluate(
    first: int,
    stop: int,
    which: int,
    table: MutationRows,
    rows: int,
    slots: Array,
    out: Array,
    genomes: Haplotypes,
    common: CommonEffects,
    sexes: Array,
    values: Array,
) -> None:
    """Give the TOTAL or the FITNESS of some slots, first working it out wherever it is NaN."""
    unknown, count = np.empty(stop - first, np.uint32), 0
    for place in between(first, stop):
        out[place], unknown[count] = values[slots[place], which], place
        count += np.isnan(out[place])
    if not count:
        return
    split = np.empty((2, genomes.bits.shape[2]), np.uint64)
    marks = np.zeros(1 + (rows >> 6) if which == FITNESS else 0, np.uint64)
    for place in unknown[:count]:
        slot = slots[place]
        sex = sexes[slot]
        if which == TOTAL:
            value = _total(genomes, common.by_bit[0], table, slot) + common.fixed[sex, TOTAL]
        else:
            value = _listed_fitness(genomes, common.is_diploid, table, slot, sex, marks)
        out[place] = value
    # The bits have a pass of their own, since they would drive the table out of the cache.
    for place in unknown[:count]:
        slot = slots[place]
        if which == FITNESS:
            out[place] *= _common_fitness(genomes.bits, common, slot, sexes[slot], split)
            out[place] *= common.fixed[sexes[slot], FITNESS]
        values[slot, which] = out[place]


@inlined
def _total(genomes: Haplotypes, effects: Array, table: MutationRows, slot: int) -> float:
    pool, bounds, bits, _ = genomes
    total = 0.0
    for at in between(bounds[slot, 0], bounds[slot, 2]):
        total += table.effects[pool[at]]
    if bits.shape[2]:
        for copy in range(2):
            total += sum_at_bits(effects, bits[slot, copy])
    return total


@inlined
def _common_fitness(bits: Array, common: CommonEffects, slot: int, sex: int, split: Array) -> float:
    """`split` takes the bits that have part of their effect, and those that have all of it."""
    for word in between(0, bits.shape[2]):
        some = bits[slot, 0, word] | bits[slot, 1, word]
        full = (bits[slot, 0, word] & bits[slot, 1, word]) | (some & common.is_single[sex, word])
        split[0, word], split[1, word] = some ^ full, full
    return product_at_bits(common.by_bit[1], split[0]) * product_at_bits(common.by_bit[2], split[1])


@inlined
def _listed_fitness(
    genomes: Haplotypes, is_diploid: bool, table: MutationRows, slot: int, sex: int, marks: Array
) -> float:
    """Marking the maternal rows finds those in both lists far sooner than a merge does."""
    pool, bounds, _, _ = genomes
    start, middle, end, fitness = bounds[slot, 0], bounds[slot, 1], bounds[slot, 2], 1.0
    for at in between(start, middle):
        row = np.uint64(pool[at])
        marks[row >> _SIX] |= ONE << (row & _LOW_SIX)
    for at in between(middle, end):
        row = np.uint64(pool[at])
        bit = ONE << (row & _LOW_SIX)
        if marks[row >> _SIX] & bit:
            marks[row >> _SIX] ^= bit
            fitness *= max(1.0 + table.effects[row], 0.0)
        else:
            fitness *= _of_one_copy(table, row, is_diploid, sex)
    for at in between(start, middle):
        row = np.uint64(pool[at])
        bit = ONE << (row & _LOW_SIX)
        if marks[row >> _SIX] & bit:
            marks[row >> _SIX] ^= bit
            fitness *= _of_one_copy(table, row, is_diploid, sex)
    return fitness


@inlined
def _of_one_copy(table: MutationRows, row: np.uint64, is_diploid: bool, sex: int) -> float:
    if is_diploid or table.details[row].ploidy[sex] == 2:
        return table.partials[row]  # type: ignore[no-any-return]
    return max(1.0 + table.effects[row], 0.0)


@compiled
def count_differences(
    first: int,
    stop: int,
    genomes: Haplotypes,
    is_single: Array,
    table: MutationRows,
    sexes: Array,
    slots: Array,
    out: Array,
) -> None:
    """Count the mutations that are on only one of an individual's two copies of a chromosome."""
    (pool, bounds, bits, _), (positions, _, _, details) = genomes, table
    for place in between(first, stop):
        slot, count = slots[place], 0
        for word in between(0, bits.shape[2]):
            differ = bits[slot, 0, word] ^ bits[slot, 1, word]
            count += count_ones(differ & ~is_single[sexes[slot], word])
        one, middle, other, end = bounds[slot, 0], bounds[slot, 1], bounds[slot, 1], bounds[slot, 2]
        while one < middle or other < end:
            if one < middle and other < end and pool[one] == pool[other]:
                one, other = one + 1, other + 1
                continue
            is_first = other == end or (
                one < middle and precedes(positions, pool[one], pool[other])
            )
            count += details[pool[one if is_first else other]].ploidy[sexes[slot]] == 2
            one, other = one + is_first, other + (not is_first)
        out[place] = count
