"""One interface to both exact engines: a query gives runs of rows that hold all its neighbours."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from kernels.indexes.cells import Bounds, Cells, HalfSides, cell_runs, most_cell_runs
from kernels.indexes.kdtree import Tree, tree_runs
from kernels.runtime.compiling import Array, inlined
from kernels.runtime.lanes import scalar_index


class Index(NamedTuple):
    """Points with a cell list or a k-d tree over them, in a world of some bounds."""

    engine: Cells | Tree
    x: Array  # in the engine's order
    y: Array
    bounds: Bounds
    periodic: bool


class Queries(NamedTuple):
    """The points that ask. `own` has the place of each in the index, or is empty if none is."""

    x: Array
    y: Array
    own: Array


def most_runs(index: Index, reach: float) -> int:
    """Return the most runs that one query can give, which is the `room` that callers allocate."""
    engine = index.engine
    runs = most_cell_runs(engine.lattice, reach) if isinstance(engine, Cells) else len(engine.spans)
    return 4 * runs if index.periodic else runs


@overload(most_runs, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _most_runs_by_type(index: Any, reach: Any) -> Any:
    def in_cells(index: Any, reach: Any) -> Any:
        return most_cell_runs(index.engine.lattice, reach) * (4 if index.periodic else 1)

    def in_tree(index: Any, reach: Any) -> Any:
        return len(index.engine.spans) * (4 if index.periodic else 1)

    return in_cells if index[0].instance_class is Cells else in_tree


@inlined
def own_place(queries: Queries, query: int) -> int:
    """Return the query's own row in the index, or -1. NOBODY reads as -1."""
    return int(np.int32(queries.own[query])) if queries.own.size else -1


def _engine_runs(engine: Any, *arguments: Any) -> int:
    raise NotImplementedError("only compiled code calls this")


@overload(_engine_runs, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[untyped-decorator]
def _by_type(engine: Any, *arguments: Any) -> Any:
    chosen = cell_runs if engine.instance_class is Cells else tree_runs

    def call(engine: Any, *arguments: Any) -> int:
        return chosen(engine, *arguments)

    return call


@inlined
def find_runs(index: Index, x: float, y: float, reach: float, runs: Array, origins: Array) -> int:
    """Fill `runs`, and `origins` with the point to measure from in each. Return how many runs.

    Near the seam of a torus, the origin is an image of the query on the other side.
    """
    return find_runs_of_box(index, x, y, (0.0, 0.0), reach, runs, origins, 0)


@inlined
def find_runs_of_box(
    index: Index,
    x: float,
    y: float,
    half: HalfSides,
    reach: float,
    runs: Array,
    origins: Array,
    count: int,
) -> int:
    """Do as `find_runs` for all points of a box, appending to the `count` runs already there."""
    left, bottom, right, top = index.bounds
    images_x, images_y = 1, 1
    if index.periodic:
        images_x += min(x - left, right - x) <= reach + half[0]
        images_y += min(y - bottom, top - y) <= reach + half[1]
    for image in range(images_x * images_y):
        from_x, from_y = x, y
        if image & (images_x - 1):
            from_x += right - left if x - left < right - x else left - right
        if image >= images_x:
            from_y += top - bottom if y - bottom < top - y else bottom - top
        before = count
        count = _engine_runs(index.engine, from_x, from_y, half, reach, runs, count)
        while before < count:
            run = scalar_index(np.uint64(before))
            origins[run, 0], origins[run, 1] = from_x, from_y
            before += 1
    return count


@inlined
def squared_distance(index: Index, row: Any, origins: Array, run: Any) -> float:
    place = np.uint64(row)
    return float((index.x[place] - origins[run, 0]) ** 2 + (index.y[place] - origins[run, 1]) ** 2)
