"""Read and check the values of any column, including those that are kept outside the store."""

from typing import Any

import numpy as np

from ibm.core.group import Group
from ibm.core.species import layout_of
from ibm.core.store import Store
from ibm.core.views import check_fits, codes_of
from ibm.errors import InputError
from kernels.rows.columns import ROW
from kernels.runtime.compiling import Array


class Keeper:
    """Holds the values of a wide column for one run. The store has only each row's slot number.

    A `context` is a `Context` whose group is the newcomers.
    """

    def read(self, group: Group) -> Array:
        """Return a copy of the values, as a user sees them."""
        raise NotImplementedError

    def lend(self, everyone: Group) -> Array | None:
        """Return an array whose changes in place will be noticed, or None if there is none."""
        return None

    def end_loan(self) -> None:
        """Take in the changes to what was lent, which is the user's own array from now on."""

    def is_a_costly_share(self, method: Any, count: int) -> bool:
        """Return whether a method is one of the column's that now gives values from 0 to 1.

        It must also take so long for `count` individuals that it pays to ask for fewer.
        """
        return False

    def write(self, group: Group, values: Array) -> None:
        raise NotImplementedError

    def found(self, context: Any, given: Array | None) -> None:
        """Fill the last rows, for newcomers without parents."""
        raise NotImplementedError

    def bear(self, context: Any, mothers: Array, fathers: Array | None) -> None:
        """Fill the last rows, from the rows of their parents."""
        raise NotImplementedError

    def save(self, everyone: Group) -> dict[str, Any]:
        """Return the values for a checkpoint, without their slot numbers, and change nothing."""
        raise NotImplementedError

    def restore(self, everyone: Group, saved: dict[str, Any]) -> None:
        raise NotImplementedError

    def adopt(self, everyone: Group, values: Array) -> None:
        """Take the values from a checkpoint that has them as an ordinary column."""
        raise ValueError("a column that should be kept apart is not")


def keepers_of(store: Store) -> dict[str, Keeper]:
    return store.keepers


def values_in(group: Group, name: str) -> Array:
    """Return any column of a group, as a user sees it."""
    keeper = group.store.keepers.get(name)
    return group.read(name) if keeper is None else keeper.read(group)


def values_at(store: Store, rows: Array | None, name: str) -> Array:
    """Return a column at some rows, or at all without a needless copy. No row moves."""
    column = store.columns[name]
    if name not in store.keepers:
        return column if rows is None else column[rows]
    return values_in(
        Group(store, np.arange(store.size, dtype=ROW) if rows is None else rows.astype(ROW)), name
    )


def names_of_codes(store: Store, name: str) -> tuple[str, ...]:
    return store.names_of_codes.get(name, ())


def constant_start(store: Store, name: str, count: int) -> Any:
    """Return the checked start of a column that does not start from a function."""
    if name not in store.starts:
        start = values_for_column(store, name, store.species.columns[name].start, count)
        if start.shape not in ((), store.columns[name].shape[1:]):  # it is one for each
            return start
        store.starts[name] = start
    return store.starts[name]


def values_for_column(store: Store, name: str, values: Any, count: int) -> Any:
    """Return `values` as an array for `count` rows. Refuse any that the column would change."""
    if name in store.names_of_codes:
        if type(values) is str and values in store.labels.get(name, ()):
            return np.array(store.labels[name].index(values), np.uint8)
        kind = name if name in store.labels else f"value of {name}"
        values = codes_of(values, store.names_of_codes[name], kind)
    values, column = np.asarray(values), store.columns[name]
    if name in store.keepers:
        dtype, shape = layout_of(store.species)[name]
        column = np.empty((0, *shape), dtype)
    if values.dtype is not column.dtype:
        check_fits(name, column.dtype, values)
    if values.ndim and values.shape not in (each := column.shape[1:], (count, *each)):
        raise InputError(
            f"The column {name} needs one value, or one for each of {count:,} individuals, but "
            f"got the shape {values.shape}. Compute it from the same group, after any deaths."
        )
    if name in store.traits:
        check_trait_is_finite(store, name, values)
    return values


def check_trait_is_finite(store: Store, name: str, values: Array) -> None:
    if name in store.traits and not np.isfinite(values).all():
        raise InputError(
            f"The trait {name} was given NaN or infinity, which all descendants would inherit. "
            "Give finite values; look for a division by 0."
        )
