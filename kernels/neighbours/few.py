"""Search among few points in one call, which also sorts them into cells.

The searches themselves are those that many points share among threads. For few, the calls that
would lead up to them, and back from them, take longer than they do.
"""

from typing import cast

import numba
import numpy as np

from kernels.indexes.cells import Bounds, Cells, Lattice
from kernels.indexes.few_cells import count_into_cells
from kernels.indexes.index import Index, find_runs, most_runs, squared_distance
from kernels.neighbours.density import sum_around_each
from kernels.neighbours.mates import choose_for_each
from kernels.neighbours.rivals import keep_one_claim
from kernels.rows.columns import NOBODY, ROW, row_at
from kernels.runtime.compiling import Array, Function, between, compiled, inlined, signed
from kernels.runtime.profiles import weight_at
from kernels.runtime.streams import Bits

# The world's bounds and whether it is a torus; and the kernel's profile and cut-off.
Scope = tuple[Bounds, bool, Array, float]
# Columns of x and y, and some rows of them. Empty rows mean all.
Rows = tuple[Array, Array, Array]
# The members of an index, its askers, and whether both are of one store.
FewPoints = tuple[Scope, Lattice, Rows, Rows, bool]


def _written_out(function: Function) -> Function:
    """Copy a helper into its callers before they are compiled. It may return new arrays."""
    return cast(Function, numba.njit(inline="always")(function))


@compiled
def pair_up(
    points: FewPoints, ids: Array, key: Bits, claims: tuple[bool, Bits], pairs: Array
) -> int:
    """Draw a neighbour for each asker. Return how many have one.

    The two rows of `pairs` get their rows, and those of the chosen. `claims` says whether only one
    may keep a neighbour that several have drawn, and has the key that settles who.
    """
    chosen, askers = draw_neighbours(points, np.empty(0, ROW), ids, key), points[3][2]
    if claims[0]:
        claimants = np.empty(chosen.size, np.int64)
        _copy_rows(ids, askers, claimants)
        keeps = keep_one_claim(claims[1], claimants, chosen, points[2][0].size)
        for each in between(0, chosen.size):
            chosen[each] = chosen[each] if keeps[each] else NOBODY
    return _list_pairs(askers, chosen, pairs)


@inlined
def _list_pairs(askers: Array, chosen: Array, pairs: Array) -> int:
    count = 0
    for each in between(0, chosen.size):
        pairs[0, count], pairs[1, count] = row_at(askers, each), chosen[each]
        count += chosen[each] != NOBODY
    return count


@_written_out
def draw_neighbours(points: FewPoints, starts: Array, ids: Array, key: Bits) -> Array:
    """Return the row that each asker draws, or NOBODY. `starts` are as `_index_of` takes them."""
    index, order, places = _index_of(points, starts)
    (x, y, askers), chosen = points[3], np.empty(places.size, ROW)
    settings = key, ids, askers, points[0][2], points[0][3]
    choose_for_each(signed(0), chosen.size, index, x, y, places, settings, chosen)
    _to_rows(order, chosen)
    return chosen


@compiled
def sum_around(points: FewPoints, factor: float, sums: Array, totals: Array) -> None:
    """Fill `sums` with `factor` times the sum of the profile around each asker, itself included.

    Or fill `totals`, if that is not empty. They are doubles, and leave the asker itself out.
    """
    profile, cutoff = points[0][2], points[0][3]
    index, _, places = _index_of(points, np.empty(0, ROW))
    _, turns, x, y = _sorted(points[1], points[3])  # so that near askers share a search
    in_turn, settings = np.empty(x.size, np.float32), (profile, cutoff, sums[:0], 1.0)
    sum_around_each(signed(0), x.size, index, x, y, settings, in_turn)
    for each in between(0, sums.size):
        sums[turns[each]] = in_turn[each] * factor
    room, own = most_runs(index, cutoff), weight_at(profile, 0.0)
    runs, origins = np.empty((room, 2), np.int64), np.empty((room, 2))
    for each in between(0, totals.size):
        total, place = 1.0 * in_turn[each], places[turns[each]]
        if place != NOBODY:
            total -= own
            if total < own / 8:  # what is left is mostly rounding
                total = _sum_of_others(index, signed(place), profile, cutoff, runs, origins)
        totals[turns[each]] = total * factor


@inlined
def _sum_of_others(
    index: Index, own: int, profile: Array, cutoff: float, runs: Array, origins: Array
) -> float:
    total, limit = 0.0, cutoff * cutoff
    for run in between(0, find_runs(index, index.x[own], index.y[own], cutoff, runs, origins)):
        for place in range(runs[run, 0], runs[run, 1]):
            squared = squared_distance(index, place, origins, run)
            if squared <= limit and place != own:
                total += weight_at(profile, squared / limit)
    return total


@_written_out
def _index_of(points: FewPoints, starts: Array) -> tuple[Index, Array, Array]:
    """Return the members' index, the row at each of its places, and each asker's place in it.

    If the members are a whole store in the order of its cells, give the `starts` of those. The
    rows are then the same as the places, and come back empty.
    """
    scope, lattice, (x, y, members), (asker_x, _, askers), are_of_one_store = points
    order, places = members, np.empty(askers.size if askers.size else asker_x.size, ROW)
    by_row = np.empty(x.size, ROW)
    if not starts.size:
        starts, order, x, y = _sorted(lattice, points[2])
        _to_rows(members, order)
    _find_places(order, askers, are_of_one_store, by_row, places)
    return Index(Cells(lattice, starts), x, y, scope[0], scope[1]), order, places


@_written_out
def _sorted(lattice: Lattice, points: Rows) -> tuple[Array, Array, Array, Array]:
    """Sort some rows by cell. Return the starts, the order of their places, and their x and y."""
    x, y, rows = points
    size, starts = rows.size if rows.size else x.size, lattice.columns * lattice.rows + 1
    slots, cell_starts, order = np.empty(size, ROW), np.empty(starts, ROW), np.empty(size, ROW)
    to_x, to_y = np.empty(size), np.empty(size)
    count_into_cells(lattice, x, y, rows, slots, cell_starts, order)
    _copy_points(points, order, to_x, to_y)
    return cell_starts, order, to_x, to_y


@inlined
def _copy_points(points: Rows, order: Array, to_x: Array, to_y: Array) -> None:
    x, y, rows = points
    for place in between(0, order.size):
        row = np.uint64(row_at(rows, order[place]))
        to_x[place], to_y[place] = x[row], y[row]


@inlined
def _copy_rows(column: Array, rows: Array, out: Array) -> None:
    for each in between(0, out.size):
        out[each] = column[row_at(rows, each)]


@inlined
def _to_rows(rows: Array, places: Array) -> None:
    """Turn places among some rows into those rows. NOBODY stays NOBODY."""
    for each in between(0, places.size if rows.size else 0):
        places[each] = NOBODY if places[each] == NOBODY else rows[places[each]]


@inlined
def _find_places(
    order: Array, askers: Array, are_of_one_store: bool, by_row: Array, places: Array
) -> None:
    for row in between(0, by_row.size if order.size else 0):
        by_row[row] = NOBODY
    for place in between(0, order.size):
        by_row[order[place]] = place
    for each in between(0, places.size):
        row = row_at(askers, each)
        places[each] = NOBODY if not are_of_one_store else by_row[row] if order.size else row
