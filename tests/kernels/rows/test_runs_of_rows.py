"""Kernels that take a short cut where rows are consecutive, against NumPy's indexing."""

import numpy as np

from kernels.demography.fates import bernoulli, draw_flags
from kernels.rows.columns import ROW, gather, scatter


def test_rows_that_are_consecutive_only_in_places():
    random, key = np.random.default_rng(0), np.uint64(7)
    rows = np.delete(np.arange(20_000, dtype=ROW), [3, 5000, 5001, 12_288])
    rows[[7000, 7003]] = rows[[7003, 7000]]  # which leaves both ends of its stretch as in a run
    column, values = random.integers(1 << 40, size=20_000), np.arange(rows.size)
    assert np.array_equal(gather(column, rows), column[rows])

    chances, flags = random.random(rows.size), np.empty(rows.size, bool)
    draw_flags(key, column, rows, chances, flags)
    assert np.array_equal(flags, bernoulli(key, column[rows], chances))

    expected = column.copy()
    expected[rows] = values
    scatter(column, rows, values)
    assert np.array_equal(column, expected)
