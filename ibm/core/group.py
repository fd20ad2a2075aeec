"""Groups of individuals of one species, as rows of its store, and pairs of aligned groups."""

from typing import Any

import numpy as np

from ibm.core.store import Store
from ibm.errors import InputError
from ibm.space.points import NO_POINTS, Points
from kernels.rows.columns import EVERY_ROW, ROW, copy_of, count_from, gather, least, scatter
from kernels.rows.selecting import rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array

_FEW = 1024  # for so few rows, one call of NumPy's is the quickest
_FIRST_ROWS = np.arange(_FEW, dtype=ROW)


class Group:
    """Some rows of a store, less any who die. Without `rows`, the group is whoever is alive.

    A group that is aligned with another `may_repeat` a row.
    """

    is_writable, was_killed = True, False
    alignment: "AlignedGroups | None" = None

    def __init__(self, store: Store, rows: Array | None = None, may_repeat: bool = False) -> None:
        self.store = store
        self._rows = rows
        self.may_repeat = may_repeat
        self.everyone_of = store if rows is None else None
        if rows is not None:
            self._shuffles, self._deaths = store.shuffles, store.deaths

    @classmethod
    def living(cls, store: Store) -> "Group":
        """Return a group of everyone alive, without moving a row."""
        return cls(store, None if store.alive is None else rows_where(store.alive))

    @classmethod
    def to_read(cls, store: Store, rows: Array) -> "Group":
        group = cls(store, rows, may_repeat=True)
        group.is_writable = False
        return group

    def without_moving_rows(self) -> "Group":
        """Return the same individuals as a group whose use leaves the step's other groups valid."""
        is_as_it_is = self._rows is not None or self.store.alive is None
        return self if is_as_it_is else Group.living(self.store)

    @property
    def rows(self) -> Array | None:
        """The rows in the store. None stands for all, and the dead are then removed first."""
        store = self.store
        if self._rows is None:
            if store.alive is not None:
                store.remove_dead()
            return None
        if self._shuffles != store.shuffles:
            raise InputError(
                "This group was selected before others died or the step ended, so its rows have "
                "moved. Select it again, or keep its `id` column to find the same individuals."
            )
        if store.alive is not None and self._deaths != store.deaths:
            kept = rows_where(gather(store.alive, self._rows))
            self._deaths = store.deaths
            if kept.size < self._rows.size:
                self._rows = gather(self._rows, kept)
                if self.alignment is not None:
                    self.alignment.note_deaths(self, kept)
        return self._rows

    @property
    def size(self) -> int:
        store = self.store
        if store.alive is None:  # as `rows` would find, for one call fewer
            if self._rows is None:
                return store.size
            if self._shuffles == store.shuffles:
                return len(self._rows)
        rows = self.rows
        return store.size if rows is None else rows.size

    @property
    def has_repeats(self) -> bool:
        if not self.may_repeat:
            return False
        self.may_repeat = int(np.count_nonzero(self._flags())) < self.size
        return self.may_repeat

    def holds(self, others: "Group") -> Array | bool:
        """Return whether each member of another group of this store is in this group."""
        if self.rows is None:
            return True
        return gather(self._flags(), others.listed_rows())

    def identities(self) -> Array:
        """Return numbers to key random draws by: ids, or places if someone is listed twice."""
        return np.arange(self.size) if self.has_repeats else self.read("id")

    def _flags(self) -> Array:
        rows = self.listed_rows()
        flags = np.zeros(self.store.size, np.bool_)
        flags.put(rows, True)
        return flags

    def listed_rows(self) -> Array:
        rows = self.rows
        return np.arange(self.store.size, dtype=ROW) if rows is None else rows

    def read(self, name: str) -> Array:
        """Return a column's values, which hold only until someone dies."""
        rows, column = self.rows, self.store.columns[name]
        return column if rows is None else gather(column, rows)

    def read_to_keep(self, name: str) -> Array:
        """Return a copy of a column's values, which nothing changes later."""
        rows, column = self.rows, self.store.columns[name]
        return copy_of(column) if rows is None else gather(column, rows)

    def write(self, name: str, values: Any) -> None:
        rows = self.rows
        column = self.store.before_writing(name)
        if rows is None:
            column[...] = values
        elif column.ndim == 1 and len(rows) < _FEW:
            column.put(rows, values)
        elif column.ndim == 1:
            for_each = empty(rows.size, column.dtype)
            for_each[...] = values
            scatter(column, rows, for_each)
        else:
            column[rows] = values

    def in_store(self, places: Array) -> Array:
        """Return the store's rows at these places of the group."""
        rows = self.rows
        return places if rows is None else gather(rows, places)

    def where(self, mask: Array) -> "Group":
        if len(mask) >= _FEW:
            return self.at(rows_where(mask))
        rows = (_FIRST_ROWS[: len(mask)] if (rows := self.rows) is None else rows)[mask]
        group = Group(self.store, rows, self.may_repeat)
        if not self.is_writable:
            group.is_writable = False
        return group

    def at(self, places: Array, may_repeat: bool = False) -> "Group":
        rows = self.rows
        rows = places if rows is None else gather(rows, places)
        group = Group(self.store, rows, may_repeat or self.may_repeat)
        if not self.is_writable:
            group.is_writable = False
        return group

    def part(self, places: slice) -> "Group":
        if (rows := self.rows) is not None:
            return Group(self.store, rows[places], self.may_repeat)
        rows = empty(places.stop - places.start, ROW)
        count_from(places.start, rows)
        return Group(self.store, rows)

    def points(self) -> Points:
        store = self.store
        store.position_reads += 1
        if store.positions_unchecked:
            store.check_positions("The population")
        rows, columns = self.rows, store.columns
        if rows is None:
            search = store.search
            return (
                Points(columns["x"], columns["y"], EVERY_ROW) if search is None else search.source
            )
        return Points(columns["x"], columns["y"], rows) if rows.size else NO_POINTS

    def keep_only(self, survives: Array) -> None:
        """Kill those whose flag is false. This group stays valid."""
        if (rows := self.rows) is None:
            self.store.keep_where(survives)
        elif survives.size and not least(survives):
            if self.may_repeat:  # someone who is listed twice dies if either flag says so
                rows = np.unique(rows[~survives])
                survives = np.zeros(rows.size, np.bool_)
            self.store.mark_deaths(rows, survives)


class AlignedGroups:
    """Two groups whose rows belong together, as the two from `choose` do.

    Using both is refused once deaths have put their rows out of line. They cannot lose their dead
    in pairs, since a hunter must stay in its group when its prey dies.
    """

    def __init__(self, own: Group, others: Group) -> None:
        self._stores = own.store, others.store
        # These are keyed by each group's id(), since holding the groups would keep them alive.
        self._kept: dict[int, Array | None] = {id(own): None, id(others): None}
        self._used_at: dict[int, tuple[int, int]] = {}  # the counts of deaths at its latest use
        self._parts: list[tuple[int, Array, Group]] = []
        own.alignment = others.alignment = self

    def note_deaths(self, group: Group, kept: Array) -> None:
        """Note that only the individuals at the places `kept` are left in a group."""
        before = self._kept[id(group)]
        self._kept[id(group)] = kept if before is None else before[kept]

    def note_use(self, group: Group, step: str) -> None:
        if not group.size:
            return
        self._used_at[id(group)] = now = self._stores[0].deaths, self._stores[1].deaths
        one, other = self._kept.values()
        if one is other or list(self._used_at.values()) != [now, now]:
            return
        if one is None or other is None or not np.array_equal(one, other):
            raise InputError(
                f"In the step {step}, two aligned groups are used after deaths have put their "
                "rows out of line. Kill last, or pair those who are left again."
            )

    def note_part(self, group: Group, places: Array, part: Group, step: str) -> None:
        """Note a part of one group, and align it with the same part of the other if that exists."""
        self.note_use(group, step)
        for at, (side, earlier_places, earlier) in enumerate(self._parts):
            if side != id(group) and np.array_equal(places, earlier_places):
                del self._parts[at]
                AlignedGroups(earlier, part)
                return
        self._parts = [*self._parts[-3:], (id(group), places, part)]
