"""Sort few points by cell, on one thread and within compiled code."""

import numpy as np

from kernels.indexes.cells import Lattice, fill_slots, slot_of
from kernels.rows.columns import ROW, row_at
from kernels.rows.shifting import Bundle, reorder_bundle
from kernels.runtime.compiling import Array, between, compiled, inlined


@compiled
def sort_rows(
    lattice: Lattice, x: Array, y: Array, bundle: Bundle, starts: Array, order: Array
) -> bool:
    """Put a bundle's rows in the order of their cells. Return whether any moved.

    It fills `order`, for any other bundles, and the `starts` of the cells.
    """
    has_moved = count_into_cells(lattice, x, y, order[:0], np.empty(x.size, ROW), starts, order)
    if has_moved:
        reorder_bundle(bundle, order)
    return has_moved


@inlined
def count_into_cells(
    lattice: Lattice, x: Array, y: Array, rows: Array, slots: Array, starts: Array, order: Array
) -> bool:
    """Sort some rows, stably, by counting. Return False if they were in order already.

    It fills the rows' `slots`, the `starts` of the cells, and the `order` of places among `rows`.
    """
    if rows.size:
        for place in between(0, rows.size):
            row = np.uint64(row_at(rows, place))
            slots[place] = slot_of(lattice, x[row], y[row])
    else:
        fill_slots(lattice, x, y, 0, x.size, slots, 0)
    for slot in between(0, starts.size):
        starts[slot] = 0
    one, before, last, has_moved = np.uint64(1), ROW(0), ROW(0), False
    for place in between(0, slots.size):
        starts[slots[place] + one] += 1
        has_moved, last = has_moved | (slots[place] < last), slots[place]
    # Each cursor runs from its cell's start to its end, which is the next cell's start.
    for cursor in between(1, starts.size):
        starts[cursor], before = before, ROW(before + starts[cursor])
    for place in between(0, slots.size):
        cursor = slots[place] + one
        order[starts[cursor]] = place
        starts[cursor] += 1
    return has_moved
