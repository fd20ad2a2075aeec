"""Individuals as a user's step sees them."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError, unknown_name
from ibm.individuals import births
from ibm.individuals.store import Selection
from ibm.individuals.views import ColumnView
from kernels.compiling import Array
from kernels.rows import EVERY_ROW, ROW, repeated

if TYPE_CHECKING:
    from ibm.engine.tick import Tick


class Population:
    """A species, or a group within it. Each column is an attribute: a NumPy array to read or set.

    The columns are `id`, `x`, `y`, `age`, `sex` and `stage` if the species has them, and its own.
    Rows change places between steps; `id` is what stays.
    """

    __slots__ = ("_selection", "_tick")
    _selection: Selection
    _tick: "Tick"

    def __init__(self, selection: Selection, tick: "Tick") -> None:
        object.__setattr__(self, "_selection", selection)
        object.__setattr__(self, "_tick", tick)

    def __len__(self) -> int:
        return self._selection.size

    def __getitem__(self, name: str) -> Any:
        selection = self._selection
        store = self._open(name, writing=False)
        values: Any = selection.read(name)
        if name == "id":
            values = values.view()
            values.flags.writeable = False
        elif selection.rows is not None or name in store.labels:
            values = values.view(ColumnView)
            values._name, values._labels = name, store.labels.get(name, ())
            if selection.rows is not None:
                values._write_back = functools.partial(self.__setitem__, name)
        return values

    def __setitem__(self, name: str, values: Any) -> None:
        store = self._open(name, writing=True)
        values = births.fit_for(store, name, values, len(self))
        self._selection.write(name, values)
        if name in ("x", "y") and values.size:
            low, high = store.world.bounds[name == "y" :: 2]
            store.search = None
            store.exposed = store.exposed or not low <= values.min() <= values.max() <= high

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, values: Any) -> None:
        self[name] = values

    def __repr__(self) -> str:
        store = self._selection.store
        return f"<{len(self):,} {store.species.name}: {', '.join(store.columns)}>"

    def where(self, condition: Any) -> "Population":
        """The group for whom an array of flags is true."""
        return Population(self._selection.where(self._flags(condition, "where")), self._tick)

    def kill(self, condition: Any = True) -> None:
        """Remove, at once, those for whom an array of flags is true."""
        self._selection.keep_only(~self._flags(condition, "kill"))

    def move(self, dispersal: Any) -> None:
        """Move everyone by a kernel or an `ibm.Dispersal`, within the world's boundary."""
        from ibm.steps.move import as_dispersal

        as_dispersal("dispersal", dispersal)._move(self._tick, self._selection)

    def bear(self, litters: Any) -> "Population":
        """Give each individual this many clonal young where it stands, and return the young."""
        counts = np.broadcast_to(np.asarray(litters), len(self))
        if counts.dtype.kind not in "biu" or (counts.size and counts.min() < 0):
            raise InputError("Litters are whole numbers of 0 or more: try tick.random.poisson.")
        total = int(counts.sum())
        self._tick._simulation.make_room(total)
        mothers = self._selection.in_store(repeated(EVERY_ROW, counts.astype(ROW), total))
        young = births.give_birth(self._tick, self._selection.store, mothers, None)
        return Population(young, self._tick)

    def add(self, x: Any, y: Any, **columns: Any) -> "Population":
        """Add newcomers to the species from outside, without parents, and return them."""
        given = {"x": x, "y": y, **columns}
        return Population(births.introduce(self._tick, self._selection.store, given), self._tick)

    def _open(self, name: str, *, writing: bool) -> Any:
        store = self._selection.store
        if name not in store.columns:
            raise unknown_name("column", name, store.columns)
        if writing and name == "id":
            raise InputError("Ids cannot be changed. Declare a column of your own.")
        if (
            name in ("x", "y") and not writing and self._selection.rows is None
        ):  # may change in place
            store.exposed, store.search = True, None
        return store

    def _flags(self, condition: Any, use: str) -> Array:
        flags = np.asarray(condition)
        if flags.dtype != np.bool_ or flags.shape not in ((), (len(self),)):
            raise InputError(
                f"{use} needs True or False for each of the {len(self):,} individuals, but got "
                f"{flags.dtype} values of shape {flags.shape}. Give a comparison of their columns, "
                "read after any earlier deaths."
            )
        return np.ascontiguousarray(flags) if flags.ndim else np.full(len(self), flags)
