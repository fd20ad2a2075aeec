"""Crossovers, as the alleles of gametes or as the edges of a genealogy.

A meiosis depends only on a key and on the genome that it makes: twice the newborn's id, plus 1 for
the paternal one. So alleles and edges agree without either being told of the other.
"""

import math

import numpy as np

from kernels.compiling import Array, between, compiled, inlined
from kernels.streams import Bits, stream_of, uniform


@inlined
def _first_strand(key: Bits, genome: int) -> tuple[Bits, int]:
    stream, coin = uniform(stream_of(key, genome))
    return stream, int(coin < 0.5)


@inlined
def _next_switch(
    stream: Bits, at: float, chromosome: int, ends: Array, rate: float
) -> tuple[Bits, float, int]:
    """Go on to the last base, floor(`at`), before the other strand is copied or the genome ends."""
    while True:
        stream, chance = uniform(stream)
        at += -math.log(1.0 - chance) / rate if rate > 0.0 else math.inf
        if at < ends[chromosome] - 1.0:
            return stream, at, chromosome
        at = ends[chromosome] - 1.0
        chromosome += 1
        stream, coin = uniform(stream)  # chromosomes assort independently
        if chromosome == ends.size or coin < 0.5:
            return stream, at, chromosome


@compiled
def make_gametes(
    first: int,
    stop: int,
    key: Bits,
    first_id: int,
    side: int,
    parents: Array,
    positions: Array,
    ends: Array,
    rate: float,
    young: Array,
) -> None:
    """Fill `young[:, :, side]` from `parents`. Both are individuals × loci × 2."""
    for row in between(first, stop):
        stream, strand = _first_strand(key, 2 * (first_id + row) + side)
        stream, at, chromosome = _next_switch(stream, 0.0, 0, ends, rate)
        for locus in range(positions.size):
            while at < positions[locus]:
                stream, at, chromosome = _next_switch(stream, at, chromosome, ends, rate)
                strand = 1 - strand
            young[row, locus, side] = parents[row, locus, strand]


@compiled
def make_edges(
    key: Bits,
    first_id: int,
    first_node: int,
    parents: Array,
    ends: Array,
    rate: float,
    left: Array,
    right: Array,
    parent: Array,
    child: Array,
) -> int:
    """Write the edges of consecutive newborns, as far as there is room, and count them all.

    A row of `parents` has the first node of the mother and of the father, or -1 for none. Without
    a father, the newborn is a clone.
    """
    count = 0
    for row in range(parents.shape[0]):
        if parents[row, 0] < 0:
            continue
        is_clone = parents[row, 1] < 0
        for side in range(2):
            stream, strand = _first_strand(key, 2 * (first_id + row) + side)
            start, at, chromosome = 0.0, 0.0, 0
            while start < ends[-1]:
                if is_clone:
                    end, source = ends[-1], parents[row, 0] + side
                else:
                    stream, at, chromosome = _next_switch(stream, at, chromosome, ends, rate)
                    end, source = np.floor(at) + 1.0, parents[row, side] + strand
                if end > start:  # two crossovers between the same bases undo each other
                    if count < left.size:
                        left[count], right[count] = start, end
                        parent[count], child[count] = source, first_node + 2 * row + side
                    count += 1
                start, strand = end, 1 - strand
    return count
