"""Litters become rows as `np.repeat` would make them, however the work is shared."""

import numpy as np
import pytest

from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, add_one, count_from
from kernels.rows.repeating import repeated, repeats_of
from kernels.runtime.threads import using_threads


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("size", [0, 1, 4096, 4097, 700_001])
@pytest.mark.parametrize("mean", [0.0001, 0.3, 4])
def test_against_numpy(threads, size, mean):
    random = np.random.default_rng(size)
    litters, fathers = random.poisson(mean, size).astype(ROW), random.integers(0, 99, size, ROW)
    fathers[random.random(size) < 0.3] = NOBODY
    born = np.where(fathers == NOBODY, 0, litters)
    with using_threads(threads):
        places = repeated(EVERY_ROW, repeats_of(litters))
        assert np.array_equal(places, np.repeat(np.arange(size), litters))
        repeats = repeats_of(litters, fathers)
        assert repeats.total == born.sum()
        assert np.array_equal(repeated(fathers, repeats), np.repeat(fathers, born))


@pytest.mark.parametrize("threads", [1, 3])
def test_counting_and_ageing(threads):
    column = np.empty(1_000_003, np.int64)
    with using_threads(threads):
        count_from(2**40, column)
        add_one(column)
    assert np.array_equal(column, 2**40 + 1 + np.arange(column.size))


def test_large_litters():
    litters = np.random.default_rng(0).choice(np.array([0, 2, 3, 31, 32, 33, 70], np.uint32), 9000)
    assert np.array_equal(repeated(EVERY_ROW, repeats_of(litters)), np.arange(9000).repeat(litters))
