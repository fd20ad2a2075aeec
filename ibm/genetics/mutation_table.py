"""The mutations of one column in one run, in order of origin."""

import mmap

import numpy as np

from ibm.memory import check_room
from kernels.genetics.mutations import DETAILS, MUTATION, MutationRows, keep_rows
from kernels.runtime.compiling import Array

_BYTES_WORTH_MAPPING = 1 << 18


class MutationTable:
    """The first `size` rows of four arrays, which lie apart so that a birth reads few bytes."""

    def __init__(self, records: Array, next_id: int) -> None:
        self.size, self.next_id = records.size, next_id
        words = _as_words(np.ascontiguousarray(records))
        self.arrays = MutationRows(
            records["position"].copy(),
            records["effect"].copy(),
            np.maximum(1 + records["dominance"] * records["effect"], 0),
            words[:, 2:].copy().view(DETAILS)[:, 0],
        )
        # Whether any mutation, even one that is gone, may give a fitness above 1.
        self.has_gains = bool((records["effect"] > 0).any() or (self.arrays.partials > 1).any())

    def records(self, rows: Array | slice) -> Array:
        """Return some rows as a new array of `MUTATION`."""
        positions, effects, _, details = self.arrays
        records = np.empty((chosen := positions[rows]).size, MUTATION)
        records["position"], records["effect"] = chosen, effects[rows]
        _as_words(records)[:, 2:] = _as_words(details)[rows]
        return records

    def keep(self, is_kept: Array) -> Array:
        """Drop the other rows, and return the new number of each old row."""
        numbers = keep_rows(is_kept, *self.arrays[:3], _as_words(self.arrays.details))
        before, self.size = self.size, int(np.count_nonzero(is_kept))
        if self.arrays.positions.size > 8 * before:
            self.make_room(before)
        return numbers

    def in_order(self, rows: Array) -> Array:
        """Sort rising rows by position."""
        return rows[np.argsort(self.arrays.positions[rows], kind="stable")]

    def make_room(self, size: int) -> None:
        """Move to arrays that have room for twice as many rows as this."""
        check_room_to_carry(2 * size * MUTATION.itemsize)
        self.arrays = MutationRows(
            *(with_room(each[: self.size], 2 * size) for each in self.arrays)
        )


def _as_words(records: Array) -> Array:
    """View records as whole words, since NumPy copies them a field at a time."""
    return records.view(np.uint64).reshape(-1, records.itemsize // 8)


def check_room_to_carry(needed: int) -> None:
    remedy = "Lower their rate, or leave neutral ones to a genealogy and ibm.mutate."
    check_room(needed, "The mutations that the living carry", remedy)


def with_room(array: Array, size: int) -> Array:
    """Return an array of `size` items that begins with the given ones."""
    if (needed := size * array.itemsize) < _BYTES_WORTH_MAPPING:
        room = np.empty(size, array.dtype)
    else:  # pages are taken only when written to, and go back to the system, unlike the heap's
        room = np.frombuffer(mmap.mmap(-1, needed, access=mmap.ACCESS_COPY), array.dtype)
    room[: array.size].view(np.uint8)[:] = array.view(np.uint8)
    return room
