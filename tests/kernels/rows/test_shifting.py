"""Rows moved in place, and merged cell lists, against NumPy's indexing and stable sort."""

import numpy as np
import pytest

from kernels.indexes.cells import lattice_of, sort_by_cell
from kernels.indexes.merging import add_to_cells, cells_in_order
from kernels.rows import shifting
from kernels.rows.columns import EVERY_ROW, ROW
from kernels.runtime.threads import using_threads

KINDS = [
    (np.float64, ()),
    (np.int8, ()),
    (np.int32, ()),
    (np.int16, ()),
    (np.uint8, (3,)),
    (np.float32, (2, 5)),
    (np.bool_, ()),
    (np.uint8, (0,)),
    (np.int64, ()),
]
SIZES = [1, 7, 2047, 2048, 2049, 300_001]


def some_columns(size, random):
    return [random.integers(0, 100, (size, *shape)).astype(dtype) for dtype, shape in KINDS]


def assert_all_equal(columns, expected):
    for column, wanted in zip(columns, expected, strict=True):
        np.testing.assert_array_equal(column[: len(wanted)], wanted)


@pytest.fixture(params=[1, 3], autouse=True)
def _threads(request):
    with using_threads(request.param):
        yield


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("share", [0, 0.01, 0.75, 0.9999, 1])
def test_closing_up_keeps_the_flagged_in_order(size, share):
    random = np.random.default_rng(size)
    columns, keeps = some_columns(size, random), random.random(size) < share
    expected = [column[keeps] for column in columns]
    assert shifting.close_up(shifting.bundle_columns(columns), keeps) == keeps.sum()
    assert_all_equal(columns, expected)


@pytest.mark.parametrize("first_deaths", [0, 1, 9, 255, 256, 5000])
def test_closing_up_whole_cohorts(first_deaths):
    random, size = np.random.default_rng(first_deaths), 300_001
    shares = np.repeat([1, 1, 0, 1, 0.5, 1, 0, 0.99, 1, 1], size // 10 + 1)[:size]
    columns, keeps = some_columns(size, random), random.random(size) < shares
    keeps[10_000 : 10_000 + first_deaths] = False
    expected = [column[keeps] for column in columns]
    assert shifting.close_up(shifting.bundle_columns(columns), keeps) == keeps.sum()
    assert_all_equal(columns, expected)


@pytest.mark.parametrize("share", [0, 0.05, 0.8])
def test_closing_up_columns_that_threads_can_share_evenly(share):
    random, size = np.random.default_rng(0), 100_001
    columns = [random.integers(100, size=size).astype(kind) for kind in "qddiBBd"]
    keeps, marks = random.random(size) < share, np.arange(0, size + 1, 11, dtype=ROW)
    expected = [column[keeps] for column in columns] + [np.append(0, keeps.cumsum())[marks]]
    assert (
        shifting.close_up(bundles := shifting.bundle_columns(columns), keeps, marks) == keeps.sum()
    )
    assert len(shifting._share_columns(bundles[0].widths, 3)) == 3
    assert_all_equal([*columns, marks], expected)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("where", ["anywhere", "first", "last"])
@pytest.mark.parametrize("share", [0.001, 0.25, 0.9])
def test_newcomers_go_to_their_places(size, where, share):
    random = np.random.default_rng(size)
    count = max(1, int(share * size))
    columns, first = some_columns(size, random), size - count
    places = {
        "anywhere": np.sort(random.choice(size, count, replace=False)),
        "first": np.arange(count),
        "last": first + np.arange(count),
    }[where].astype(ROW)
    order, sources = random.permutation(count).astype(ROW), np.full(size, -1)
    sources[places] = first + order
    sources[sources < 0] = np.arange(first)
    expected = [column[sources] for column in columns]
    shifting.insert(shifting.bundle_columns(columns), first, order, places)
    assert_all_equal(columns, expected)


@pytest.mark.parametrize("size", SIZES)
def test_reordering_is_indexing(size):
    random = np.random.default_rng(size)
    columns, order = some_columns(size, random), random.permutation(size).astype(ROW)
    expected = [column[order] for column in columns]
    shifting.reorder(shifting.bundle_columns(columns), order)
    assert_all_equal(columns, expected)


@pytest.mark.parametrize(("size", "newcomers"), [(1, 0), (1, 5), (3000, 700), (400_000, 90_000)])
@pytest.mark.parametrize("spread", [0.02, 0.2, 5])
def test_a_merge_is_a_stable_sort(size, newcomers, spread):
    random = np.random.default_rng(size)
    lattice = lattice_of((0.0, 0.0, 300.0, 300.0), 310, 290)
    x, y = random.normal(0.5, spread, (2, size + newcomers)) % 1 * 300
    if (order := sort_by_cell(lattice, x[:size], y[:size], EVERY_ROW)[1]) is not None:
        x[:size], y[:size] = x[order], y[order]
    cells, expected = sort_by_cell(lattice, x, y, EVERY_ROW)
    kept, rows = cells_in_order(lattice, x, y, size), np.arange(x.size)
    if newcomers:
        shifting.insert(
            shifting.bundle_columns([rows]), size, *add_to_cells(kept, x[size:], y[size:])
        )
    np.testing.assert_array_equal(kept.starts, cells.starts)
    np.testing.assert_array_equal(rows, np.arange(x.size) if expected is None else expected)

    survives = random.random(x.size) < 0.7
    survives[0] = True
    shifting.close_up(shifting.bundle_columns([rows.copy()]), survives, kept.starts)
    left = sort_by_cell(lattice, x[rows][survives], y[rows][survives], EVERY_ROW)[0]
    np.testing.assert_array_equal(kept.starts, left.starts)
    if size > 1:
        y[size // 2] = 0
        assert cells_in_order(lattice, x, y, size) is None
