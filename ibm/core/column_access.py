"""Read and write columns for a user's function, so that no array changes or is lost unnoticed.

An array that was read keeps its values, whatever happens to the individuals later. A change to it
reaches them if it still describes them, and is otherwise refused.
"""

from typing import Any

import numpy as np

from ibm.core.column_values import (
    check_trait_is_finite,
    keepers_of,
    values_for_column,
)
from ibm.core.context import IDS_SEEN, Context
from ibm.core.group import Group
from ibm.core.links import species_linked_by
from ibm.core.views import ColumnView, applied_at
from ibm.errors import InputError
from kernels.rows.columns import ROW, copy_of, gather, greatest, least
from kernels.runtime.compiling import Array

EACH_ONCE = "To take each once, use group[np.unique(group.id, return_index=True)[1]]."
_POSITIONS = {"x", "y"}
_READ_AGAIN = (
    "To change the individuals, read the column again. For an array of your own, keep a .copy()."
)


def read_column(context: Context, name: str) -> ColumnView:
    """Return a column of the context's group: the store's own memory, if nobody else holds it."""
    group = context.group
    store, rows, lent = group.store, group.rows, None
    keeper = store.keepers.get(name)
    if rows is None:
        lent = store.lend(name) if keeper is None else keeper.lend(group)
    if name in _POSITIONS:
        store.position_reads += 1
        if lent is not None:  # compiled code of the user's could change it without telling us
            store.note_moved(unchecked=True)
    if lent is not None:
        view = lent.view(ColumnView)
    elif keeper is not None:
        view = keeper.read(group).view(ColumnView)
    else:
        column = store.columns[name]
        view = (copy_of(column) if rows is None else gather(column, rows)).view(ColumnView)
    view._name = name
    view._origin = _ColumnOrigin(context, name, rows, lent is not None)
    if name in store.names_of_codes:
        view._labels = store.names_of_codes[name]
    elif len(context.run.stores) > 1 and view.dtype.kind == "i":
        view._ids_of = species_linked_by(context, name)
    if name == "id":
        view.setflags(write=False)
    return view


def write_column(context: Context, name: str, values: Any) -> None:
    """Assign to a column of the context's group."""
    group = context.group
    origin = values._origin if type(values) is ColumnView else None
    if isinstance(origin, _ColumnOrigin) and origin.is_current_for(group, name):
        return  # as after `group.food += 1`, which has made its change already
    if group.may_repeat or name == "id" or not group.is_writable:
        _check_writable(group, name)
    checked = values_for_column(group.store, name, values, group.size)
    _store(group, name, checked)
    _note_written(context, name, checked, values)


def check_can_change(group: Group) -> None:
    if not group.is_writable:
        raise InputError("A pair function only reads its groups. Change them in the step.")


def _check_writable(group: Group, name: str) -> None:
    check_can_change(group)
    if name == "id":
        raise InputError("Ids cannot be changed. Declare a column of your own.")
    if group.has_repeats:
        raise InputError(
            f"This group holds someone twice, so it is unclear which value their {name} gets. "
            f"To add up, use np.add.at(group.{name}, ..., values), with the three dots. "
            f"{EACH_ONCE} With choose(exclusive=True), nobody is chosen twice."
        )


def _store(group: Group, name: str, values: Array) -> None:
    if name in group.store.keepers:
        group.store.before_writing(name)
        keepers_of(group.store)[name].write(group, values)
    else:
        group.write(name, values)


def _note_written(context: Context, name: str, values: Array, given: Any) -> None:
    store = context.group.store
    store.assigned.add(name)
    if name in _POSITIONS and values.size:
        low, high = store.terrain.position_bounds[name == "y" :: 2]
        store.note_moved(unchecked=not low <= least(values) <= greatest(values) <= high)
        store.note_placed(first_id=0)
    elif IDS_SEEN in context.draws.notes:
        context.note_ids_written(name, given)


class _ColumnOrigin:
    """Takes the changes that are made to an array back to the individuals it was read from."""

    __slots__ = ("_context", "_is_lent", "_name", "_rows", "_shuffles", "_step", "_version")

    def __init__(self, context: Context, name: str, rows: Array | None, is_lent: bool) -> None:
        self._context, self._name, store = context, name, context.group.store
        self._rows, self._is_lent = rows, is_lent
        self._shuffles, self._step = store.shuffles, context.run.steps_ended
        self._version = store.versions[name], store.growths  # as `_version_now` has it

    def is_current_for(self, group: Group, name: str) -> bool:
        store = self._context.group.store
        return (
            (group.store, name) == (store, self._name)
            and group.rows is self._rows
            and (self._shuffles, self._step) == (store.shuffles, self._context.run.steps_ended)
            and self._version == self._version_now()
        )

    def before_change(self, values: Array) -> None:
        context, store, name = self._context, self._context.group.store, self._name
        if not context.run.is_running:  # the array is the user's own by now
            return
        if self._step != context.run.steps_ended:
            since = "in an earlier step"
        elif self._shuffles != store.shuffles:
            since = "before a death"
        elif self._version == self._version_now() or self._still_holds(values):
            check_can_change(context.group)
            return
        else:
            since = "before that column was changed"
        raise InputError(
            f"In tick {context.run.number}, an array is changed that was read from the column "
            f"{name} {since}, so it no longer describes the individuals. {_READ_AGAIN}"
        )

    def after_change(self, values: Array, written: Any) -> None:
        context, store, name = self._context, self._context.group.store, self._name
        if not context.run.is_running:
            return
        if self._is_lent:
            check_trait_is_finite(store, name, values)
            store.versions[name] += 1
        else:
            group = self._group(len(values))
            _check_writable(group, name)
            _store(group, name, values_for_column(store, name, values, len(values)))
        _note_written(context, name, values, written)
        self._version = self._version_now()

    def accumulate(self, function: np.ufunc, places: Any, *values: Any) -> Array | None:
        if self._rows is None or not self._context.run.is_running:
            return None
        if not (group := self._group(self._rows.size)).has_repeats:
            return None
        rows, merged = np.unique(self._rows, return_inverse=True)
        once = self._context.about(Group(group.store, rows))
        where = places if isinstance(places, tuple) else (places,)
        before = np.asarray(read_column(once, self._name))
        after = applied_at(function, before, (merged[where[0]], *where[1:]), *values)
        write_column(once, self._name, after)
        self._version = self._version_now()
        return np.asarray(after[merged])

    def _version_now(self) -> tuple[int, int]:
        """Return the column's version. A birth changes it, as the store may be reallocated."""
        store = self._context.group.store
        return store.versions[self._name], store.growths

    def _group(self, size: int) -> Group:
        """Return the individuals that the array describes, even any marked as dead since."""
        read_from = self._context.group
        rows = np.arange(size, dtype=ROW) if self._rows is None else self._rows
        return Group(read_from.store, rows, read_from.may_repeat and self._rows is not None)

    def _still_holds(self, values: Array) -> bool:
        """Return whether the column still has the array's values."""
        self._is_lent = False
        now = read_column(self._context.about(self._group(len(values))), self._name)
        return np.array_equal(np.asarray(now), values, equal_nan=True)
