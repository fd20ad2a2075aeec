"""The columns of one species, and selections of their rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ibm.errors import InputError
from ibm.individuals.species import Species
from ibm.space.points import NO_POINTS, Points, Search
from ibm.space.world import World
from kernels.buffers import empty
from kernels.compiling import Array
from kernels.rows import ROW, gather, rows_where, scatter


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
        # Whether a user's function may have written to x or y in this step.
        self.exposed = False
        self._room = {
            name: np.empty((0, *shape), dtype) for name, (dtype, shape) in species._layout().items()
        }
        self.columns = dict(self._room)

    def keep(self, rows: Array) -> None:
        """Keep only these rows, in this order. One column at a time, to keep the peak low."""
        self.search, self.size = None, rows.size
        self.shuffles += 1
        for name in self._room:
            room = _room_for(rows.size, self._room[name])
            gather(self.columns[name], rows, room)
            self._room[name], self.columns[name] = room, room[: rows.size]

    def grow(self, count: int) -> slice:
        """Add rows with new ids, whose other columns are yet to be filled."""
        new = slice(self.size, self.size + count)
        self.search, self.size = None, new.stop
        for name in self._room:
            if len(self._room[name]) < new.stop:
                self._room[name] = _room_for(new.stop, self._room[name])
                self._room[name][: new.start] = self.columns[name]
            self.columns[name] = self._room[name][: new.stop]
        self.columns["id"][new] = np.arange(self.next_id, self.next_id + count)
        self.next_id += count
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

    def bytes_each(self) -> int:
        return sum(each.itemsize * math.prod(each.shape[1:]) for each in self._room.values())


def _room_for(size: int, like: Array) -> Array:
    """With space for a tick's births. Memory is not taken until it is written to."""
    rows, shape = size + size // 2 + 16, like.shape[1:]
    if not shape:
        return empty(rows, like.dtype)
    return empty(rows * math.prod(shape), like.dtype).reshape(rows, *shape)


class Selection:
    """Some rows of a store, or all of them if `rows` is None."""

    __slots__ = ("_rows", "_shuffles", "store")

    def __init__(self, store: Store, rows: Array | None = None) -> None:
        self.store, self._rows, self._shuffles = store, rows, store.shuffles

    @property
    def rows(self) -> Array | None:
        if self._rows is not None and self._shuffles != self.store.shuffles:
            raise InputError(
                "This group was selected before others died or the step ended, so its rows have "
                "moved. Select it again, or keep its `id` column to find the same individuals."
            )
        return self._rows

    @property
    def size(self) -> int:
        rows = self.rows
        return self.store.size if rows is None else int(rows.size)

    def read(self, name: str) -> Array:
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
        self.store.check_positions("The population")
        rows, columns = self.rows, self.store.columns
        if rows is None:
            return Points(columns["x"], columns["y"])
        return Points(columns["x"], columns["y"], rows) if rows.size else NO_POINTS

    def keep_only(self, survives: Array) -> None:
        """Remove the others from the store. This selection stays valid."""
        rows = self.rows
        if survives.all():
            return
        if rows is None:
            self.store.keep(rows_where(survives))
            return
        stays = empty(self.store.size, np.bool_)
        stays.fill(True)
        scatter(stays, rows, survives)
        kept, places = rows_where(stays), rows_where(survives)
        if places.size:
            new_rows = empty(stays.size, ROW)
            scatter(new_rows, kept, np.arange(kept.size, dtype=ROW))
            places = gather(new_rows, gather(rows, places))
        self.store.keep(kept)
        self._rows, self._shuffles = places, self.store.shuffles
