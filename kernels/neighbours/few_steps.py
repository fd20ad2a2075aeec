"""Do the costly part of a step of births or of deaths among few individuals, in one call."""

import numpy as np

from kernels.demography.fates import Mothers, fill_hyperbola, list_litters
from kernels.demography.few_deaths import keep_by_chance
from kernels.indexes.cells import Cells, Lattice
from kernels.indexes.few_cells import sort_rows
from kernels.indexes.index import Index
from kernels.neighbours.edges import Quadrant, divide_by_share_in_bounds
from kernels.neighbours.few import Scope, draw_neighbours
from kernels.neighbours.mutual_density import Sweep, sum_bands
from kernels.rows.columns import NOBODY, ROW, sum_block
from kernels.rows.shifting import Bundle
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.streams import Bits

# The buffers of id, x, y, age and any sex, which go on past the last row.
Buffers = tuple[Array, Array, Array, Array, Array]
# All that a step's density needs, in a world without nodata or seams, and its survival's hyperbola.
Crowding = tuple[Scope, Lattice, Sweep, Quadrant, tuple[Array, float, float]]


@compiled
def bear_young(
    search: tuple[Scope, Lattice, Array, Array],
    buffers: Buffers,
    counts: tuple[int, int],
    rows: Array,
    tables: tuple[Array, Array, Array],
    keys: tuple[Bits, Bits],
    families: Array,
) -> int:
    """Draw litters for some rows, and a father for each litter. Return the number of young.

    `search` ends with the starts of the cells, if all are in their order and may be fathers, and
    the fathers' rows. `counts` are the number of rows and the next id. If `families` has room, the
    young are written past the last row, and it gets the rows of mother, father and newborn.
    """
    (scope, lattice, starts, males), (ids, x, y, _, sexes), size = search, buffers, counts[0]
    asked, zero = rows.size if rows.size else size, signed(0)
    mothers, litters = np.empty(asked, ROW), np.empty(asked, ROW)
    found = list_litters(
        zero, asked, zero, keys[0], Mothers(ids, sexes, rows, asked), tables, mothers, litters
    )
    if not found:
        return 0
    x, y, mothers = x[:size], y[:size], mothers[:found]
    points = scope, lattice, (x, y, males), (x, y, mothers), size > 0
    fathers = draw_neighbours(points, starts, ids, keys[1])
    return _add_young(mothers, fathers, litters, buffers, counts, families)


@inlined
def _add_young(
    mothers: Array,
    fathers: Array,
    litters: Array,
    buffers: Buffers,
    counts: tuple[int, int],
    families: Array,
) -> int:
    (ids, x, y, ages, _), (first, next_id), total, born = buffers, counts, 0, 0
    for each in between(0, mothers.size):
        litters[each] *= fathers[each] != NOBODY
        total += signed(litters[each])
    for each in between(0, mothers.size if total <= families.shape[1] else 0):
        mother = mothers[each]
        for _ in range(signed(litters[each])):
            row = first + born
            families[0, born], families[1, born], families[2, born] = mother, fathers[each], row
            ids[row], x[row], y[row], ages[row] = next_id + born, x[mother], y[mother], 0
            born += 1
    return total


@compiled
def face_crowding(
    crowding: Crowding,
    key: Bits,
    columns: tuple[Array, Array, Array, Bundle],
    starts: Array,
    density: Array,
    chances: Array,
) -> tuple[float, int]:
    """Sort a store's rows, and measure the density around each. Return the sum, and the rows left.

    `columns` are id, x and y, and all columns as a bundle. This fills `starts` and `density`, and
    `chances` by the hyperbola. If `chances` is empty, it draws the deaths and removes their rows.
    """
    (bounds, is_torus, _, cutoff), lattice, sweep, quadrant, (capacity, top, slope) = crowding
    (ids, x, y, bundle), size, zero = columns, density.size, signed(0)
    sort_rows(lattice, x, y, bundle, starts, np.empty(size, ROW))
    index = Index(Cells(lattice, starts), x, y, bounds, is_torus)
    sum_bands(zero, sweep.pairs, zero, signed(2), index, sweep, density)
    divide_by_share_in_bounds(zero, size, density, x, y, quadrant, cutoff, bounds)
    survival = chances if chances.size else np.empty(size)
    fill_hyperbola(zero, size, density, capacity, top, slope, survival)
    if not chances.size:
        # A regulation's hyperbola stays from 0 to 1, so nothing is clipped.
        size = keep_by_chance(key, ids, survival, bundle, starts)[0]
    return sum_block(density), size
