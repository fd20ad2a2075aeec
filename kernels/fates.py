"""Who survives, how large each litter is, and the sex of the young."""

import functools
import math

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled
from kernels.streams import Bits, poisson, stream_of, uniform
from kernels.threads import over_rows

_MOST_TABULATED = 1e5


def bernoulli(key: Bits, ids: Array, chance: Array | float) -> Array:
    """True for each individual with its chance."""
    outcome = empty(ids.size, np.bool_)
    if isinstance(chance, np.ndarray):
        over_rows(_bernoulli_each, ids.size, key, ids, chance, outcome, cost=1.2)
    else:
        over_rows(_bernoulli_all, ids.size, key, ids, float(chance), outcome, cost=1.2)
    return outcome


@compiled
def _bernoulli_each(first: int, stop: int, key: Bits, ids: Array, p: Array, out: Array) -> None:
    for row in between(first, stop):
        out[row] = uniform(stream_of(key, ids[row]))[1] < p[row]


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
        below = _poisson_table(float(mean))
        over_rows(_poisson_all, ids.size, key, ids, below, counts, cost=2.0 if mean < 1 else 10.0)
    return counts


@functools.lru_cache(maxsize=32)
def _poisson_table(mean: float) -> Array:
    """The chance of a count of k or less, out to where nothing is left."""
    counts = np.arange(1, int(mean + 12 * math.sqrt(mean)) + 24)
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.cumsum(np.log(mean / counts)))
    below = np.cumsum(np.exp(logs - logs.max()))
    return np.asarray(below / below[-1])


@compiled
def _poisson_each(first: int, stop: int, key: Bits, ids: Array, mean: Array, out: Array) -> None:
    for row in between(first, stop):
        out[row] = poisson(stream_of(key, ids[row]), mean[row] + 0.0)[1]


@compiled
def _poisson_all(first: int, stop: int, key: Bits, ids: Array, below: Array, out: Array) -> None:
    # A vectorised pass settles the litters of three or fewer. The rest are looked up.
    to_0, to_1, to_2, to_3 = below[0], below[1], below[2], below[3]
    for row in between(first, stop):
        drawn = uniform(stream_of(key, ids[row]))[1]
        out[row] = (drawn >= to_0) + (drawn >= to_1) + (drawn >= to_2) + (drawn >= to_3)
    for row in between(first, stop):
        if out[row] == 4:
            drawn, count, span = uniform(stream_of(key, ids[row]))[1], 0, below.size
            while span > 1:
                count += (span >> 1) * (below[np.uint64(count + (span >> 1) - 1)] <= drawn)
                span -= span >> 1
            out[row] = count
