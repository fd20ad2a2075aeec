"""Stacks of individuals on one point, against a dictionary."""

import numpy as np
import pytest

from kernels.indexes.stacks import add_by_stack, stacks_of
from kernels.rows.columns import EVERY_ROW, ROW
from kernels.runtime.threads import using_threads


@pytest.mark.parametrize(("size", "spots"), [(1, 1), (513, 400), (90_000, 1500)])
@pytest.mark.parametrize("share", [None, 0.999, 0.9])
def test_stacks_are_numbered_in_order_of_appearance(size, spots, share):
    random = np.random.default_rng(size)
    # Later rows have points that earlier ones lack, and many points share an x or a y.
    which = (random.random(size) * np.linspace(1, spots, size)).astype(int)
    x, y = which % 40 / 2, which // 40 / 3
    places = np.flatnonzero(np.append(True, random.random(size - 1) < (share or 1)))
    rows, seen = EVERY_ROW if share is None else places.astype(ROW), {}
    expected = [seen.setdefault(each, len(seen)) for each in zip(x[places], y[places], strict=True)]
    for threads in (1, 3):
        with using_threads(threads):
            assert stacks_of(x, y, rows, len(seen) - 1) is None
            assert stacks_of(x, y, rows, len(seen) // 2) is None
            stacks, column = stacks_of(x, y, rows, len(seen)), np.ones(size)
            add_by_stack(stacks, stacks.x, rows, column)
        assert list(zip(stacks.x, stacks.y, strict=True)) == list(seen)
        assert np.array_equal(stacks.of_each, expected)
        assert np.array_equal(stacks.heights, np.bincount(expected))
        assert np.array_equal(column, 1 + x * np.isin(np.arange(size), places))
