"""Who survives, how large each litter is, and the sex of the young."""

import functools
import math

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled, signed
from kernels.rows import NOBODY
from kernels.streams import Bits, poisson, stream_of, uniform
from kernels.threads import over_rows

_MOST_TABULATED = 1e5
_SLICES = 1024


def bernoulli(key: Bits, ids: Array, chance: Array | float) -> Array:
    """True for each individual with its chance."""
    if isinstance(chance, np.ndarray):
        return checked_bernoulli(key, ids, chance)[0]
    outcome = empty(ids.size, np.bool_)
    over_rows(_bernoulli_all, ids.size, key, ids, float(chance), outcome, cost=1.2)
    return outcome


def checked_bernoulli(key: Bits, ids: Array, chances: Array) -> tuple[Array, bool]:
    """Also whether all chances are from 0 to 1. Those that are not act as if clipped."""
    outcome = empty(ids.size, np.bool_)
    return outcome, all(over_rows(_bernoulli_each, ids.size, key, ids, chances, outcome, cost=1.2))


@compiled
def _bernoulli_each(first: int, stop: int, key: Bits, ids: Array, p: Array, out: Array) -> bool:
    in_range = True
    for row in between(first, stop):
        out[row] = uniform(stream_of(key, ids[row]))[1] < p[row]
        in_range &= (p[row] >= 0.0) & (p[row] <= 1.0)
    return in_range


@compiled
def _bernoulli_all(first: int, stop: int, key: Bits, ids: Array, p: float, out: Array) -> None:
    for row in between(first, stop):
        out[row] = uniform(stream_of(key, ids[row]))[1] < p


def litters(key: Bits, ids: Array, mean: Array | float) -> Array:
    """A Poisson count for each individual."""
    counts = empty(ids.size, np.uint32)
    if isinstance(mean, np.ndarray):
        over_rows(_poisson_each, ids.size, key, ids, mean, counts, cost=8.0)
    elif mean > _MOST_TABULATED:
        return litters(key, ids, np.full(ids.size, mean))
    else:
        table = _poisson_table(float(mean))
        over_rows(_poisson_all, ids.size, key, ids, *table, counts, cost=2.0 if mean < 1 else 6.0)
    return counts


@functools.lru_cache(maxsize=32)
def _poisson_table(mean: float) -> tuple[Array, Array]:
    """The chance of a count of k or less, and the least count in each equal slice of chance."""
    counts = np.arange(1, int(mean + 12 * math.sqrt(mean)) + 24)
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.cumsum(np.log(mean / counts)))
    below = np.cumsum(np.exp(logs - logs.max()))
    below /= below[-1]
    return below, np.searchsorted(below, np.arange(_SLICES) / _SLICES, "right").astype(np.uint32)


@compiled
def _poisson_each(first: int, stop: int, key: Bits, ids: Array, mean: Array, out: Array) -> None:
    for row in between(first, stop):
        out[row] = poisson(stream_of(key, ids[row]), mean[row] + 0.0)[1]


@compiled
def _poisson_all(
    first: int, stop: int, key: Bits, ids: Array, below: Array, least: Array, out: Array
) -> None:
    # A vectorised pass settles the litters of three or fewer. The rest are looked up.
    to_0, to_1, to_2, to_3 = below[0], below[1], below[2], below[3]
    for row in between(first, stop):
        drawn = uniform(stream_of(key, ids[row]))[1]
        out[row] = (drawn >= to_0) + (drawn >= to_1) + (drawn >= to_2) + (drawn >= to_3)
    for row in between(first, stop):
        if out[row] == 4:
            drawn = uniform(stream_of(key, ids[row]))[1]
            count = np.uint64(least[np.uint64(signed(drawn * _SLICES))])
            while below[count] <= drawn:
                count += np.uint64(1)
            out[row] = count


@compiled
def keep_mated(mothers: Array, fathers: Array, litters: Array) -> tuple[int, int]:
    """Close up all three over those whose father is NOBODY. Returns mothers and young left.

    Clones need no father: their `fathers` is empty.
    """
    kept, young = np.uint64(0), 0
    for each in between(0, mothers.size):
        is_mated, litter = True, litters[each]
        if fathers.size:
            is_mated, fathers[kept] = fathers[each] != NOBODY, fathers[each]
        mothers[kept], litters[kept] = mothers[each], litter
        kept, young = kept + np.uint64(is_mated), young + signed(litter) * is_mated
    return signed(kept), young


@compiled
def hyperbola(
    first: int, stop: int, density: Array, capacity: Array, top: float, slope: float, out: Array
) -> None:
    """top / (1 + slope × density / capacity), and 0 at a capacity of 0. One capacity serves all."""
    if capacity.size == density.size:
        for row in between(first, stop):
            crowding = slope * density[row] / capacity[row]
            out[row] = top / (1.0 + crowding) if capacity[row] > 0 else 0.0
    else:
        top, slope = (top, slope / capacity[0]) if capacity[0] > 0 else (0.0, 0.0)
        for row in between(first, stop):
            out[row] = top / (1.0 + slope * density[row])
