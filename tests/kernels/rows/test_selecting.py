"""Listing rows, against NumPy."""

import numpy as np
import pytest

from kernels.rows import selecting
from kernels.runtime.threads import using_threads


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 1024, 5000, 900_001])
@pytest.mark.parametrize("run_length", [1, 200])
def test_rows_that_meet_the_criteria(size, run_length):
    random = np.random.default_rng(size)

    def column(kinds, dtype):
        runs = random.integers(kinds, size=size // run_length + 1)
        return np.repeat(runs, run_length)[:size].astype(dtype)

    flags, kinds, sexes, ages = (
        column(9, np.bool_),
        column(4, np.uint8),
        column(2, np.uint8),
        column(6, np.int32),
    )
    wanted = np.array([1, 3], np.uint8)
    tests = [flags, np.isin(kinds, wanted), sexes == 1, (ages >= 1) & (ages <= 4)]
    with using_threads(3):
        for mask in (flags, ~flags, flags | True, flags & False):
            np.testing.assert_array_equal(selecting.rows_where(mask), np.flatnonzero(mask))
        for used in np.ndindex(2, 2, 2, 2):
            f, k, s, a = (
                each[: size * use]
                for each, use in zip((flags, kinds, sexes, ages), used, strict=True)
            )
            conditions = selecting.Criteria(f, k, wanted, s, 1, a, 1, 4)
            met = np.all([test | (not use) for test, use in zip(tests, used, strict=True)], axis=0)
            rows = selecting.rows_meeting(size, conditions)
            np.testing.assert_array_equal(rows, np.flatnonzero(met))
            assert selecting.count_meeting(size, conditions) == met.sum()


def test_any_byte_but_0_is_a_true_flag():
    codes = np.random.default_rng(0).choice(np.array([0, 0, 1, 2, 128, 255], np.uint8), 999)
    assert np.array_equal(selecting.rows_where(codes.view(bool)), np.flatnonzero(codes))
