"""The chromosomes along which loci lie and genealogies recombine."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibm.errors import InputError, positive, whole_number
from kernels.compiling import Array
from kernels.streams import key_of

# Positions are floats in tskit, and a crossover needs digits to spare between two bases.
_MOST_BASES = 10**13
_MOST_CROSSOVERS = 10_000


@dataclass(frozen=True)
class Genome:
    """One chromosome of `length` bases, or several laid end to end for a list of lengths.

    `recombination` is the rate of crossovers for each base and meiosis, without interference.
    Chromosomes assort independently. By default there is one crossover in the mean meiosis.
    """

    length: float | Sequence[float] = 100_000_000
    recombination: float = 1e-8

    def __post_init__(self) -> None:
        listed = np.ravel(np.array(self.length, object))
        lengths = tuple(whole_number("length", each, least=1) for each in listed)
        if not 0 < sum(lengths) <= _MOST_BASES:
            raise InputError(f"A genome has from 1 to {_MOST_BASES:.0e} bases. Change its length.")
        rate = positive("recombination", self.recombination, or_zero=True)
        if rate * sum(lengths) > _MOST_CROSSOVERS:
            raise InputError(
                f"recombination={rate:g} gives {rate * sum(lengths):,.0f} crossovers in each "
                "meiosis. It is a rate for each base, such as 1e-8. For unlinked loci, give a "
                "list of chromosomes as the length."
            )
        object.__setattr__(self, "length", lengths if len(lengths) > 1 else lengths[0])
        object.__setattr__(self, "recombination", rate)

    @functools.cached_property
    def _ends(self) -> Array:
        return np.cumsum(self.length, dtype=float)

    @property
    def _bases(self) -> int:
        return int(self._ends[-1])

    @property
    def _mean_segments(self) -> float:
        """How many stretches of its parent's two strands a gamete is made of."""
        return 1 + self.recombination * self._bases + (self._ends.size - 1) / 2


def meiosis_key(seed: int, species: str) -> np.uint64:
    """An id is used once in a run, so one key serves all ticks and steps."""
    return key_of(seed, species, "meiosis")
