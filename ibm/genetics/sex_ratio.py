"""How many copies of each kind of chromosome a past has, given how the run's two sexes bred.

Two lineages meet when they go back through two young of one parent. A lineage passes one birth in
each generation, so with S pairs of young that share a mother, and mothers of mean age L, maternal
lineages meet at a rate in proportion to S/L². Other kinds mix the sexes' rates. For discrete
generations and random mating, this gives Wright's 4·Nf·Nm/(Nf + Nm) and 9·Nf·Nm/(2·Nf + 4·Nm).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels.runtime.compiling import Array

# The share of a lineage's ancestors who are female, and the copies that a female and a male have.
_PATHS = {
    "autosome": (1 / 2, 2, 2),
    "haploid": (1 / 2, 1, 1),
    "X": (2 / 3, 2, 1),
    "Z": (1 / 3, 1, 2),
    "Y": (0.0, 1, 1),
    "W": (1.0, 1, 1),
    "mitochondrial": (1.0, 1, 1),
}
_FEWEST_PAIRS = 100
# Mating at random, with one father for each litter, gives fathers up to twice the mothers' spread.
_MOST_SKEW = 2.2


def depends_on_sexes(kinds: list[str]) -> bool:
    return any(_PATHS[kind][0] != 1 / 2 for kind in kinds)


def effective_copies(kind: str, sexes: Mapping[str, Any] | None) -> float:
    """Return a kind's copies for each effective individual. `sexes` is from the trees' metadata."""
    pairs, ages = _families(sexes)
    return 2 * _rate_of_meeting("autosome", pairs, ages) / _rate_of_meeting(kind, pairs, ages)


def _families(sexes: Mapping[str, Any] | None) -> tuple[Array, Array]:
    """Return the pairs of siblings and the parents' ages, each by the parent's sex, in any unit."""
    alike = np.ones(2)
    if sexes is None:
        return alike, alike
    living, pairs = np.array(sexes["living"], float), np.array(sexes["sibling_pairs"], float)
    squares = 2 * pairs + max(sexes["births"], 1)  # of each parent's number of young, summed
    is_even = abs(living[0] - living[1]) <= 3 * np.sqrt(living.sum())
    if is_even and squares.max() <= _MOST_SKEW * squares.min():
        return alike, alike
    if pairs.min() >= _FEWEST_PAIRS:
        return pairs, np.array(sexes["parent_ages"])
    return (1 / living if living.all() else alike), alike


def _rate_of_meeting(kind: str, pairs: Array, ages: Array) -> float:
    female, *copies = _PATHS[kind]
    shares = np.array([female, 1 - female])
    return float((pairs * shares**2 / copies).sum() / (shares @ ages) ** 2)
