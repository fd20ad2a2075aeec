"""The columns of one species, and selections of their rows."""

import math
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from ibm.errors import InputError
from ibm.individuals.species import Species
from ibm.space.points import NO_POINTS, Points, Search
from ibm.space.world import World
from kernels.buffers import empty
from kernels.compiling import Array
from kernels.rows import close_up, count_from, gather, gather_columns, scatter
from kernels.selecting import rows_where

_ALL_AT_ONCE_BELOW = 500_000


class Store:
    def __init__(self, species: Species, world: World) -> None:
        self.species = species
        self.world = world
        self.labels = species._labels()
        self.size = 0
        self.next_id = 0
        # Counts the times that rows have changed places, which ends every selection.
        self.shuffles = 0
        # The index that the rows are in the order of, for as long as nobody has moved.
        self.search: Search | None = None
        # Deaths within a group are only marked here, and the rows removed when a step needs
        # everyone, so that several stages' deaths cost one copy. None if there are none.
        self.alive: Array | None = None
        self.deaths = 0  # counts the times that `alive` has changed
        # Whether a user's function may have written to x or y in this step.
        self.exposed = False
        # Someone may hold on to these columns, and must not see their rows move.
        self.lent: set[str] = set()
        self._room = {
            name: np.empty((0, *shape), dtype) for name, (dtype, shape) in species._layout().items()
        }
        self.columns = dict(self._room)
        self._flat = [name for name, column in self.columns.items() if column.ndim == 1]

    def reorder(self, rows: Array) -> None:
        """Keep only these rows, in this order."""
        self._keep(rows, ())

    def keep_where(self, survives: Array) -> None:
        """Remove the others, and leave the order as it is."""
        rows = rows_where(survives)
        if rows.size == self.size:
            self.alive = None
            return
        # After a crash, new columns give the memory back.
        has_shrunk = 8 * rows.size < len(self._room["id"])
        in_place = [] if has_shrunk else [name for name in self._flat if name not in self.lent]
        if in_place:
            close_up([self._room[name] for name in in_place], rows)
        self._keep(rows, in_place)

    def remove_dead(self) -> None:
        if self.alive is not None:
            self.keep_where(self.alive)

    def _keep(self, rows: Array, done: Container[str]) -> None:
        """Copy these rows to new columns, but for the columns where that is `done` in place."""
        self.search, self.alive, self.size = None, None, rows.size
        self.shuffles += 1
        self.lent.clear()
        size, rooms, columns, together = rows.size, self._room, self.columns, []
        for name in rooms:
            if name not in done:
                rooms[name] = _room_for(size, rooms[name])
                # Many rows go one column at a time, to keep the peak of memory low.
                if size < _ALL_AT_ONCE_BELOW and not done and rooms[name].ndim == 1:
                    together.append((columns[name], rooms[name]))
                else:
                    gather(columns[name], rows, rooms[name])
            columns[name] = rooms[name][:size]
        if together:
            gather_columns(tuple(together), rows)

    def living(self) -> "Selection":
        """Everyone, without moving a row."""
        return Selection(self, None if self.alive is None else rows_where(self.alive))

    def grow(self, count: int) -> slice:
        """Add rows with new ids, whose other columns are yet to be filled."""
        new = slice(self.size, self.size + count)
        self.search, self.size = None, new.stop
        rooms, columns = self._room, self.columns
        for name in rooms:
            if len(rooms[name]) < new.stop:
                rooms[name] = _room_for(new.stop, rooms[name])
                rooms[name][: new.start] = columns[name]
                self.lent.discard(name)
            columns[name] = rooms[name][: new.stop]
        count_from(self.next_id, columns["id"][new])
        self.next_id += count
        if self.alive is not None:
            self.alive = np.append(self.alive, np.ones(count, np.bool_))
        return new

    def load(self, columns: Mapping[str, Array], next_id: int) -> None:
        """Take over saved columns, without a copy. They must be writable and contiguous."""
        self._room = {name: columns[name] for name in self._room}
        self.columns = dict(self._room)
        self.size, self.next_id, self.search = len(columns["id"]), next_id, None
        self.shuffles += 1

    def check_positions(self, whose: str) -> None:
        if self.exposed:
            self.world._bring_inside(self.columns["x"], self.columns["y"], whose)


def _room_for(size: int, like: Array) -> Array:
    """With space for a tick's births. Memory is not taken until it is written to."""
    rows, shape = size + size // 2 + 16, like.shape[1:]
    if not shape:
        return empty(rows, like.dtype)
    return empty(rows * math.prod(shape), like.dtype).reshape(rows, *shape)


class Selection:
    """Some rows of a store, or all of them if `rows` is None."""

    __slots__ = ("_deaths", "_rows", "_shuffles", "store")

    def __init__(self, store: Store, rows: Array | None = None) -> None:
        self.store, self._rows = store, rows
        self._shuffles, self._deaths = store.shuffles, store.deaths

    @property
    def rows(self) -> Array | None:
        store = self.store
        if self._rows is None:
            if store.alive is not None:
                store.remove_dead()
        elif self._shuffles != store.shuffles:
            raise InputError(
                "This group was selected before others died or the step ended, so its rows have "
                "moved. Select it again, or keep its `id` column to find the same individuals."
            )
        elif store.alive is not None and self._deaths != store.deaths:
            self._rows = gather(self._rows, rows_where(gather(store.alive, self._rows)))
            self._deaths = store.deaths
        return self._rows

    @property
    def size(self) -> int:
        rows = self.rows
        return self.store.size if rows is None else int(rows.size)

    def read(self, name: str) -> Array:
        """Values that stay with their rows, whoever dies later."""
        if self.rows is None:
            self.store.lent.add(name)
        return self.glance(name)

    def glance(self, name: str) -> Array:
        """Values that hold only until someone dies."""
        rows, column = self.rows, self.store.columns[name]
        return column if rows is None else gather(column, rows)

    def write(self, name: str, values: Any) -> None:
        rows, column = self.rows, self.store.columns[name]
        if rows is None:
            column[...] = values
        elif column.ndim == 1:
            filled = empty(rows.size, column.dtype)
            filled[...] = values
            scatter(column, rows, filled)
        else:
            column[rows] = values

    def in_store(self, places: Array) -> Array:
        """The store's rows at these places of the selection."""
        rows = self.rows
        return places if rows is None else gather(rows, places)

    def where(self, mask: Array) -> "Selection":
        return Selection(self.store, self.in_store(rows_where(mask)))

    def points(self) -> Points:
        if self.store.exposed:
            self.store.check_positions("The population")
        rows, columns = self.rows, self.store.columns
        if rows is None:
            return Points(columns["x"], columns["y"])
        return Points(columns["x"], columns["y"], rows) if rows.size else NO_POINTS

    def keep_only(self, survives: Array) -> None:
        """Kill the others. This selection stays valid."""
        rows = self.rows
        if rows is None:
            self.store.keep_where(survives)
            return
        if survives.all():
            return
        store = self.store
        if store.alive is None:
            store.alive = np.ones(store.size, np.bool_)
        scatter(store.alive, rows, survives)
        store.search, store.deaths = None, store.deaths + 1
