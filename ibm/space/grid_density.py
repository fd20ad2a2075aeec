"""Local density from smoothed counts (Chevy et al. 2024, Box 8), per unit of habitable area."""

import math

import numpy as np

from ibm.engine.limits import free_memory
from ibm.errors import InputError
from ibm.space.points import Points
from ibm.space.shapes import Kernel
from ibm.space.world import World
from kernels.cells import Lattice, lattice_of
from kernels.compiling import Array
from kernels.grid import count_in_cells, read_grid, smooth
from maps.raster import Map

MOST_GRID_CELLS = 200_000_000
_BYTES_IN_A_CELL = 48  # at the peak, with every temporary


def grid_lattice(world: World, kernel: Kernel) -> Lattice:
    """Cells at most half a scale, and a sixth of the cut-off, wide."""
    side = min(kernel.scale / 2, kernel._reach / 6 * (1 + 1e-9))
    world._usable_reach(kernel._reach)
    columns, rows = math.ceil(world._width / side), math.ceil(world._height / side)
    if columns * rows > MOST_GRID_CELLS:
        raise InputError(
            f"A density grid for {kernel!r} on this world would have {columns:,} by {rows:,} "
            f"cells, and the limit is {MOST_GRID_CELLS:,}. Use method=auto, which needs no grid, "
            "or a larger scale."
        )
    return lattice_of(world.bounds, columns, rows)


def check_grid_fits(world: World, kernel: Kernel) -> None:
    lattice = grid_lattice(world, kernel)
    needed = lattice.columns * lattice.rows * _BYTES_IN_A_CELL
    if needed < 1e8 or ("grid", kernel) in world._prepared:
        return
    if needed > (free := free_memory()):
        raise InputError(
            f"A density grid for {kernel!r} on this world needs {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use method=auto, or a larger scale."
        )


class DensityGrid:
    """The density of some points at the centre of every cell."""

    def __init__(self, world: World, kernel: Kernel, source: Points) -> None:
        if ("grid", kernel) not in world._prepared:
            world._prepared["grid", kernel] = _prepare(world, kernel)
        self._world = world
        self._lattice, taps, per_area, self._shares = world._prepared["grid", kernel]
        self._values = smooth(count_in_cells(self._lattice, *source), taps, world._periodic)
        self._values *= per_area

    def at(self, askers: Points) -> Array:
        x, y = askers.of(askers.x), askers.of(askers.y)
        return read_grid(self._lattice, self._values, self._world._periodic, x, y)

    def area_above(self, density: float) -> float:
        cell = self._lattice.cell_height / self._lattice.per_x
        return float(self._shares[self._values >= density].sum(dtype=float) * cell)

    def as_map(self) -> Map:
        """On the grid's own cells. Those without habitat are nodata."""
        values = np.where(self._shares > 1e-9, self._values, np.nan)[::-1]
        return Map(values, self._world.bounds, self._world._crs)


def _prepare(world: World, kernel: Kernel) -> tuple[Lattice, Array, Array, Array]:
    check_grid_fits(world, kernel)
    lattice = grid_lattice(world, kernel)
    width, height, reach = 1 / lattice.per_x, lattice.cell_height, kernel._reach
    across = min(int(reach / width * (1 + 1e-9)), lattice.columns)
    up = min(int(reach / height * (1 + 1e-9)), lattice.rows)
    distance = np.hypot(
        np.arange(-across, across + 1) * width, np.arange(-up, up + 1)[:, None] * height
    )
    taps = np.where(distance <= reach * (1 + 1e-9), kernel.profile(np.minimum(distance, reach)), 0)
    share = _habitable_shares(world._habitable, lattice.rows, lattice.columns)
    area = smooth(share, taps, world._periodic) * np.float32(width * height)
    in_reach = area > 1e-9 * width * height
    return lattice, taps, np.divide(1, area, out=np.zeros_like(area), where=in_reach), share


def _habitable_shares(habitable: Array, rows: int, columns: int) -> Array:
    """The exact share of each cell that habitable pixels cover."""
    if habitable.size == 1:
        return np.ones((rows, columns), np.float32)
    shares = habitable.astype(float)
    for cells in (rows, columns):
        pixels = len(shares)
        below = np.concatenate([np.zeros_like(shares[:1]), shares.cumsum(axis=0)])
        borders = np.linspace(0, pixels, cells + 1)
        whole = np.minimum(borders.astype(int), pixels - 1)
        covered = below[whole] + shares[whole] * (borders - whole)[:, None]
        shares = (np.diff(covered, axis=0) * cells / pixels).T
    return np.ascontiguousarray(shares)
