"""The columns of one species. The store alone changes their length, their order and their index."""

import math
import weakref
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ibm.core.species import Species, labels_of, layout_of, storage_of, stored_layout_of
from ibm.core.who import Who, check_conditions, criteria_of
from ibm.errors import InputError
from ibm.space.planning import Plan
from ibm.space.points import Points, Search
from ibm.space.terrain import Terrain
from kernels.demography.few_deaths import keep_by_chance
from kernels.indexes.cells import Cells, Lattice, sort_by_cell
from kernels.indexes.few_cells import sort_rows
from kernels.indexes.index import Index
from kernels.indexes.kdtree import Tree
from kernels.indexes.merging import add_to_cells, cells_in_order
from kernels.rows.columns import EVERY_ROW, ROW, add_one, filled, scatter, start_rows
from kernels.rows.selecting import NO_CODES, Criteria
from kernels.rows.shifting import IN_A_BUNDLE, Bundle, bundle_columns, close_up, insert, reorder
from kernels.runtime.buffers import reserved
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array
from kernels.runtime.streams import Bits

FEW = 3000  # so few gain nothing from threads, and much from fewer compiled calls
_WORTH_MERGING = 10_000
_NEVER_SHRUNK = 1_000_000
_MOST_CRITERIA = 256
_MOST_COPIED = 1_000_000  # a larger population needs the memory more than the time
_FIRST_COLUMNS = ("id", "x", "y", "age")


class Store:
    """The columns of one species. Other code may change only the values in `columns`."""

    def __init__(self, species: Species, terrain: Terrain) -> None:
        self.species, self.terrain = species, terrain
        self.labels = labels_of(species)
        makers = {name: storage_of(each).keeper for name, each in species.columns.items()}
        # The `Keeper` of each column whose values lie outside the store.
        self.keepers = {name: make(species, name) for name, make in makers.items() if make}
        # For each column of codes, their names.
        self.names_of_codes = self.labels | {
            name: names
            for name, each in species.columns.items()
            if (names := storage_of(each).names)
        }
        self.traits = {name for name, each in species.columns.items() if storage_of(each).is_finite}
        self.starts: dict[str, Array] = {}  # the constant starts of columns, once checked
        self.size = 0
        self.next_id = 0
        # Counts the times that rows have changed places, after which no group is valid.
        self.shuffles = 0
        self.growths = 0  # counts the times that rows have been added
        # The index that the rows are in the order of, for as long as nobody has moved.
        self.search: Search | None = None
        self.was_sorted = False  # in this tick
        # The latest index of copies in this step, and the state of the store that it is of.
        self._copied: tuple[Search, tuple[int, ...]] | None = None
        # One plan for each reach in this tick, so that births and deaths share one order of rows.
        self.plans: dict[Hashable, Plan] = {}
        self.needs_end_step = False
        # Deaths within a group are only marked here, and the rows removed when a step needs
        # everyone, so that several stages' deaths cost one copy. None if there are none.
        self.alive: Array | None = None
        self.deaths = 0  # counts the times that `alive` has changed
        # Whether a user's function may have written to x or y in this step.
        self.positions_unchecked = False
        # The lowest id that a user's function may have put on nodata in this step, if any.
        self._placed_from: int | None = None
        self.position_reads = 0  # counts the times that anyone has asked for positions
        self.assigned: set[str] = set()  # the columns that a user's function has ever written
        self.versions = dict.fromkeys(layout_of(species), 0)  # counts each column's changes
        # How many of the first rows were in order when last sorted, and may still be.
        self._in_order = 0
        # The cells of those rows, for as long as it is certain that none of them has moved.
        self._cells: Cells | None = None
        # The arrays lent to users' functions. A user who still has one must not see it change.
        self._lent: dict[str, weakref.ref[Array]] = {}
        self._buffers = {
            name: np.empty((0, *shape), dtype)
            for name, (dtype, shape) in stored_layout_of(species).items()
        }
        self.is_one_bundle = len(self._buffers) <= IN_A_BUNDLE
        self._others = [name for name in self._buffers if name not in _FIRST_COLUMNS]
        self._forget_buffers()
        self.columns = dict(self._buffers)

    def criteria(self, who: Who) -> Criteria:
        """Return the conditions of `who` other than `where`, for compiled code, and being alive."""
        try:
            criteria = self._criteria[who._conditions]
        except KeyError:
            check_conditions(who, self.species)
            if len(self._criteria) >= _MOST_CRITERIA:
                self._criteria.clear()
            criteria = criteria_of(who, self._buffers, self.labels)
            self._criteria[who._conditions] = criteria
        return criteria if self.alive is None else Criteria(self.alive, *criteria[1:])

    def lend(self, name: str) -> Array | None:
        """Lend a column's own memory to a user's function, or return None if it is still lent.

        If the function keeps the array, the store moves on to a copy before anything changes.
        """
        if name in self._lent and self._lent[name]() is not None:
            return None
        # Every view of an array that wraps a buffer keeps that array alive.
        lent = np.asarray(self._buffers[name].data)
        self._lent[name], self.needs_end_step = weakref.ref(lent), True
        return lent[: self.size]

    def before_writing(self, name: str) -> Array:
        """Return a column that no user's array shares. Call this before changing values."""
        self.versions[name] += 1
        if self._lent and self._is_lent(name):
            self._reallocate(name, self.size)
        return self.columns[name]

    def before_moving(self, rows: Array | None = None) -> None:
        """Prepare to change the positions of some rows, or of all."""
        if self._lent:
            self.before_writing("x")
            self.before_writing("y")
        self.versions["x"] += 1
        self.versions["y"] += 1
        self.search = None
        if self._cells is not None and (
            rows is None or (len(rows) and rows.item(rows.argmin()) < self._in_order)
        ):
            self._cells = None

    def note_placed(self, first_id: int) -> None:
        """Note that a user's function has set the positions of some ids from `first_id` on."""
        if self.terrain.habitat is not None:
            earlier = self._placed_from
            self._placed_from = first_id if earlier is None else min(first_id, earlier)
            self.needs_end_step = True

    def note_moved(self, *, unchecked: bool = False) -> None:
        """Note that anyone may have moved, or soon will. `unchecked` ones may be off the world."""
        self.search = self._cells = self._copied = None
        if unchecked:
            self.positions_unchecked = self.needs_end_step = True

    def check_positions(self, whose: str) -> None:
        if self.positions_unchecked:
            self.terrain.bring_inside(self.columns["x"], self.columns["y"], whose)

    def is_off_habitat(self, x: Array, y: Array) -> Array:
        """Flag the points that are not habitat, other than the founders' own sites offshore."""
        is_off = ~self.terrain.contains(x, y)
        if is_off.any() and (offshore := getattr(self.species.founders, "_offshore_spots", None)):
            is_off &= ~np.isin(x + 1j * y, offshore(self.terrain))
        return is_off

    def end_step(self, step: str | None, tick: int) -> None:
        """Check the positions that a user's function has set, and part from the arrays it kept.

        This has nothing to do unless `needs_end_step`. A `step` of None stands for the founders.
        """
        if self.positions_unchecked or self._placed_from is not None:
            whose = "The founders" if step is None else f"After the step {step} in tick {tick}"
            self.check_positions(whose)
            self.positions_unchecked = False
            if self._placed_from is not None:
                self._check_on_habitat(self._placed_from, whose)
                self._placed_from = None
        self._copied = None
        if self._lent:
            self._end_loans()
        for keeper in self.keepers.values():
            keeper.end_loan()
        self.needs_end_step = False

    def end_tick(self) -> None:
        add_one(self.columns["age"])
        self.positions_unchecked = self.was_sorted = False
        self.search, self.plans = None, {}

    def sort(self, plan: Plan) -> None:
        """Put the columns themselves in the order of an index, which then needs no copies.

        Survivors stay in that order, so the next sort finds little to move.
        """
        if self.search is not None and self.search.plan == plan:
            return
        if self.positions_unchecked:
            self.check_positions("The population")
        if self.alive is not None:
            self.keep_where(self.alive)
        self.search = None
        engine: Any = self._cells
        if engine is None or self._in_order < self.size or engine.lattice != plan:
            del engine  # a vast world has no memory for two
            engine = self._sort_into_tree() if plan is None else self._sort_by_cell(plan)
            self._in_order = self.size
        is_lent = self._lent and (self._is_lent("x") or self._is_lent("y"))
        self._cells = None if plan is None or is_lent else engine
        x, y, terrain = self.columns["x"], self.columns["y"], self.terrain
        index = Index(engine, x, y, terrain.search_bounds, terrain.periodic)
        self.search, self.was_sorted = Search(Points(x, y, EVERY_ROW), plan, index, None), True

    def sort_few(self, lattice: Lattice) -> Array:
        """Sort the rows as `sort` does, but make no search. Return the starts of the cells.

        Nobody may be marked as dead, and all positions must have been checked.
        """
        cells = self._cells
        if cells is not None and self._in_order == self.size and cells[0] is lattice:
            return cells[1]
        bundles, columns = self.columns_to_shift(), self.columns
        starts, order = np.empty(lattice.columns * lattice.rows + 1, ROW), np.empty(self.size, ROW)
        has_moved = call(sort_rows, lattice, columns["x"], columns["y"], bundles[0], starts, order)
        if has_moved and len(bundles) > 1:
            reorder(bundles[1:], order)
        self.note_sorted(Cells(lattice, starts), self.size)
        return starts

    def note_sorted(self, cells: Cells, size: int) -> None:
        """Note that a kernel has left so many rows in `columns_to_shift`, in the order of cells."""
        self._cells, self._in_order = cells, size
        if size != self.size:
            self._resize(size)

    def search_among(self, points: Points, plan: Plan) -> Search:
        """Return an index of some rows, without moving any. A step that asks twice gets one."""
        if self.search is not None and points is self.search.source and self.search.plan == plan:
            return self.search
        now = self.versions["x"], self.versions["y"], self.shuffles, self.growths
        if self._copied is not None and not self.positions_unchecked:
            search, then = self._copied
            if then == now and search.source.rows is points.rows and search.plan == plan:
                return search
            del search  # to free its memory first
        self._copied = None
        search = Search.among(points, self.terrain, plan)
        if self.size < _MOST_COPIED:
            self._copied, self.needs_end_step = (search, now), True
        return search

    def keep_where(self, survives: Array) -> None:
        """Remove the rows whose flag is false, and keep the order of the rest."""
        self.alive = None
        if not len(survives) or survives.item(survives.argmin()):
            return
        starts = EVERY_ROW if self._cells is None else self._cells.starts
        size = close_up(self.columns_to_shift(), survives, starts)
        is_whole = self._in_order == self.size
        self._in_order = size if is_whole else int(np.count_nonzero(survives[: self._in_order]))
        self._resize(size)
        if self.room > _NEVER_SHRUNK or not self.room:
            for name, buffer in self._buffers.items():
                if len(buffer) > max(8 * size, _NEVER_SHRUNK):  # after a crash, give memory back
                    self._reallocate(name, size)

    def keep_few_by_chance(self, key: Bits, chances: Array) -> bool:
        """Do as `keep_where` does with the flags of `draw_flags`, and return what that returns.

        Nobody may be marked as dead, and the columns must fit in one bundle.
        """
        (bundle,), cells = self.columns_to_shift(), self._cells
        if cells is None or self._in_order < self.size:
            self._cells, starts = None, EVERY_ROW
        else:
            starts = cells[1]
        size, in_range = call(keep_by_chance, key, self.columns["id"], chances, bundle, starts)
        self._resize(size)
        self._in_order = size if len(starts) else 0
        return in_range

    def mark_deaths(self, rows: Array, survives: Array) -> None:
        """Mark deaths among distinct rows of the living. No row moves yet."""
        if self.alive is None:
            self.alive = filled(self.size, True, np.bool_)
        scatter(self.alive, rows, survives)
        self.search, self.deaths = None, self.deaths + 1

    def remove_dead(self) -> None:
        if self.alive is not None:
            self.keep_where(self.alive)

    def grow(self, count: int, mothers: Array = EVERY_ROW) -> Array:
        """Add rows with new ids, where any `mothers` stand, and return them.

        Their other columns are 0, and without mothers their x and y are yet to be filled.
        """
        first, first_id = self.size, self.next_id
        if first + count > self.room:
            self.reserve(count)
        self.take_in(count)
        return start_rows(first, first_id, count, mothers, self.columns)

    def reserve(self, count: int) -> None:
        """Make `room` for so many more rows."""
        for name, buffer in self._buffers.items():
            if len(buffer) < self.size + count:
                self._reallocate(name, self.size + count)
        self.room = min(map(len, self._buffers.values()))
        first = [self._buffers.get(name, NO_CODES) for name in (*_FIRST_COLUMNS, "sex")]
        self.first_buffers: tuple[Array, ...] = tuple(first)

    def take_in(self, count: int) -> None:
        """Add the rows that come next in the buffers. Their columns after the first four are 0."""
        first = self.size
        self._resize(first + count)
        self.search, self.growths, self.next_id = None, self.growths + 1, self.next_id + count
        for name in self._others:
            self.columns[name][first:] = 0
        if self.alive is not None:
            self.alive = np.concatenate((self.alive, filled(count, True, np.bool_)))

    def set_shape(self, name: str, shape: tuple[int, ...]) -> None:
        """Set the shape of a column in which nobody has a value yet."""
        self.columns[name] = np.zeros((self.size, *shape), self._buffers[name].dtype)
        self._reallocate(name, self.size)

    def load(self, columns: Mapping[str, Array], next_id: int) -> None:
        """Take over saved columns, without a copy. They must be writable and contiguous."""
        self._buffers = {name: columns[name] for name in self._buffers}
        self.columns, self._lent = dict(self._buffers), {}
        self._forget_buffers()
        self.size, self.next_id, self.search = len(columns["id"]), next_id, None
        self.shuffles, self._in_order, self._cells = self.shuffles + 1, 0, None

    def _forget_buffers(self) -> None:
        """Drop all that is made from the buffers, since one of them is replaced."""
        self._bundles: list[Bundle] = []
        self._criteria: dict[Hashable, Criteria] = {}
        self.room = 0  # the rows that every buffer has, once `reserve` has counted them
        self.first_buffers = ()  # of id, x, y, age and sex, likewise

    def _resize(self, size: int) -> None:
        self.size, columns = size, self.columns
        for name, buffer in self._buffers.items():
            columns[name] = buffer[:size]

    def _sort_into_tree(self) -> Cells | Tree:
        self._cells = None
        search = Search.among(Points(self.columns["x"], self.columns["y"]), self.terrain, None)
        engine, order = search.index.engine, search.order
        del search  # with its copies of x and y
        if order is not None:
            reorder(self.columns_to_shift(), order)
        return engine

    def _sort_by_cell(self, lattice: Lattice) -> Cells:
        if self.size <= FEW:
            return Cells(lattice, self.sort_few(lattice))
        x, y, kept = self.columns["x"], self.columns["y"], self._in_order
        cells, self._cells = self._cells, None
        if kept > _WORTH_MERGING and kept > self.size / 2:
            if cells is None or cells.lattice != lattice:
                del cells  # a vast world has no memory for two
                cells = cells_in_order(lattice, x, y, kept)
            if cells is not None:
                if kept < self.size:
                    insert(self.columns_to_shift(), kept, *add_to_cells(cells, x[kept:], y[kept:]))
                return cells
        del cells
        cells, order = sort_by_cell(lattice, x, y, EVERY_ROW)
        if order is not None:
            reorder(self.columns_to_shift(), order)
        return cells

    def columns_to_shift(self) -> list[Bundle]:
        """Return all the columns, for a kernel that is about to move their rows in place."""
        self.search, self.shuffles = None, self.shuffles + 1
        if self._lent:
            self._end_loans()
        if not self._bundles:
            self._bundles = bundle_columns(list(self._buffers.values()))
        return self._bundles

    def _end_loans(self) -> None:
        loans, self._lent = self._lent, {}
        for name, loan in loans.items():
            if loan() is not None:
                self._reallocate(name, self.size)

    def _check_on_habitat(self, first_id: int, whose: str) -> None:
        is_placed = self.columns["id"] >= first_id
        if self.alive is not None:
            is_placed &= self.alive
        x, y = (self.columns[axis][is_placed] for axis in "xy")
        is_off = self.is_off_habitat(x, y)
        if is_off.any():
            first = int(is_off.argmax())
            raise InputError(
                f"{whose}: {int(is_off.sum()):,} {self.species.name} are on nodata, which is not "
                f"habitat, such as at ({x[first]:.10g}, {y[first]:.10g}). Find them with "
                "tick.world.contains(x, y), and move or kill them in the same step."
            )

    def _is_lent(self, name: str) -> bool:
        return name in self._lent and self._lent[name]() is not None

    def _reallocate(self, name: str, size: int) -> None:
        """Copy a column to a buffer with space for births, which takes no memory until used."""
        column, rows = self.columns[name], size + size // 2 + 16
        self._forget_buffers()
        buffer = reserved(rows * math.prod(column.shape[1:]), column.dtype)
        self._buffers[name] = buffer = buffer.reshape(rows, *column.shape[1:])
        buffer[: len(column)] = column
        self.columns[name] = buffer[: len(column)]
        self._lent.pop(name, None)
        self.versions[name] += 1
        if name in ("x", "y"):  # the index holds the old array
            self.search = None
