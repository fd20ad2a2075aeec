"""A crowd as counts on a coarse lattice, which are all that a picture of it needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibm.core.store import Store
from ibm.engine.colour_groups import ColourGroup, members
from kernels.indexes.cells import Bounds, lattice_of
from kernels.rows.columns import EVERY_ROW
from kernels.rows.selecting import rows_where
from kernels.runtime.compiling import Array

_CELLS = 40_000
MOST_MERGED = 8  # each side of a lattice is a multiple of this, so that cells merge evenly
_ROWS_AT_ONCE = 1 << 22


@dataclass
class CellCounts:
    """The counts of one species. `cells` is groups by rows by columns, south row first."""

    bounds: Bounds
    cells: Array

    @classmethod
    def within(
        cls,
        bounds: Bounds,
        groups: Sequence[ColourGroup],
        columns: dict[str, Array],
        labels: dict[str, tuple[str, ...]],
        aged: bool = False,
    ) -> "CellCounts":
        """Count each group. If all have `aged` since the census, use the ages they had then."""
        from kernels.neighbours.grid import count_in_cells

        across, up = _lattice_shape(bounds)
        lattice = lattice_of(bounds, across, up)
        cells = np.zeros((len(groups), up, across), np.uint32)
        if len(groups) == 1:
            cells[0] = count_in_cells(lattice, columns["x"], columns["y"], EVERY_ROW)
        # Count in parts, so that the flags and rows of a vast population take little memory.
        for first in range(0, len(columns["x"]), _ROWS_AT_ONCE) if len(groups) > 1 else ():
            part = {name: each[first : first + _ROWS_AT_ONCE] for name, each in columns.items()}
            if aged:
                part["age"] = part["age"] - 1
            for place, flags in enumerate(members(groups, part, labels)):
                if flags.any():
                    cells[place] += count_in_cells(lattice, part["x"], part["y"], rows_where(flags))
        return cls(bounds, cells.astype(np.min_scalar_type(cells.max())))


def occupied_bounds(store: Store, sample: dict[str, Array]) -> Bounds:
    """Return the world's bounds, or the crowd's own if it fills only a small part of the world."""
    terrain = store.terrain
    if max(np.ptp(sample["x"]) / terrain.width, np.ptp(sample["y"]) / terrain.height) > 1 / 4:
        return terrain.bounds
    x, y = store.columns["x"], store.columns["y"]
    left, bottom, right, top = float(x.min()), float(y.min()), float(x.max()), float(y.max())
    # Individuals on one spot, or on one line, still need cells with an area.
    margin = max(right - left, top - bottom) / 50 or min(terrain.width, terrain.height) / 50
    return (
        max(left - margin, terrain.bounds[0]),
        max(bottom - margin, terrain.bounds[1]),
        min(right + margin, terrain.bounds[2]),
        min(top + margin, terrain.bounds[3]),
    )


def _lattice_shape(bounds: Bounds) -> tuple[int, int]:
    """Return the numbers of columns and rows that make nearly square cells."""
    left, bottom, right, top = bounds
    stretch = math.sqrt(min(max((right - left) / (top - bottom), 1 / 25), 25))
    blocks = math.sqrt(_CELLS) / MOST_MERGED
    return round(blocks * stretch) * MOST_MERGED, round(blocks / stretch) * MOST_MERGED
