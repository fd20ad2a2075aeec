"""Who survives, how large each litter is, and the sex of the young."""

import math

import numpy as np

from kernels.buffers import empty
from kernels.compiling import Array, between, compiled
from kernels.streams import Bits, poisson, stream_of, uniform
from kernels.threads import over_rows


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
    else:
        over_rows(_poisson_all, ids.size, key, ids, float(mean), counts, cost=2.0 + mean)
    return counts


@compiled
def _poisson_each(first: int, stop: int, key: Bits, ids: Array, mean: Array, out: Array) -> None:
    for row in between(first, stop):
        out[row] = poisson(stream_of(key, ids[row]), np.float64(mean[row]))[1]  # type: ignore[unused-ignore]


@compiled
def _poisson_all(first: int, stop: int, key: Bits, ids: Array, mean: float, out: Array) -> None:
    # A vectorised pass settles the litters of three or fewer; only the rest are drawn in full.
    term = math.exp(-mean) if mean < 30.0 else 0.0
    to_0 = term
    to_1 = to_0 + term * mean
    to_2 = to_1 + term * mean**2 / 2
    to_3 = to_2 + term * mean**3 / 6
    for row in between(first, stop):
        drawn = uniform(stream_of(key, ids[row]))[1]
        out[row] = (drawn >= to_0) + (drawn >= to_1) + (drawn >= to_2) + (drawn >= to_3)
    for row in between(first, stop):
        if out[row] == 4:
            out[row] = poisson(stream_of(key, ids[row]), mean)[1]
