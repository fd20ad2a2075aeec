"""Local density from smoothed counts (Chevy et al. 2024, Box 8), per unit of habitable area."""

import math

import numpy as np

from ibm.errors import InputError
from ibm.memory import check_room
from ibm.space.kernel_tables import KernelTables
from ibm.space.points import Points
from ibm.space.terrain import Terrain
from kernels.indexes.cells import Lattice, lattice_of
from kernels.runtime.compiling import Array
from maps.map import Map, map_of
from maps.pixels import strips
from maps.raster import Raster

MOST_GRID_CELLS = 200_000_000
_BYTES_IN_A_CELL = 48  # at the peak, with every temporary


def grid_lattice(terrain: Terrain, kernel: KernelTables) -> Lattice:
    """Return a lattice whose cells are at most half a scale, and a sixth of the cut-off, wide."""
    side = min(kernel.scale / 2, kernel.reach / 6 * (1 + 1e-9))
    terrain.usable_reach(kernel.reach)
    columns, rows = math.ceil(terrain.width / side), math.ceil(terrain.height / side)
    rows = 1 if terrain.is_line else rows
    if columns * rows > MOST_GRID_CELLS:
        raise InputError(
            f"A density grid for {kernel.label} on this world would have {columns:,} by {rows:,} "
            f"cells, and the limit is {MOST_GRID_CELLS:,}. Use method=auto, which needs no grid, "
            "or a larger scale."
        )
    return lattice_of(terrain.bounds, columns, rows)


def check_grid_fits(terrain: Terrain, kernel: KernelTables) -> None:
    kernel.prepared(terrain, "room for a grid", lambda: _check_room(terrain, kernel))


def _check_room(terrain: Terrain, kernel: KernelTables) -> None:
    lattice = grid_lattice(terrain, kernel)
    needed = lattice.columns * lattice.rows * _BYTES_IN_A_CELL
    what = f"A density grid for {kernel.label} on this world"
    check_room(needed, what, "Use method=auto, or a larger scale.")


class DensityGrid:
    """The density of some points at the centre of every cell."""

    def __init__(
        self, terrain: Terrain, kernel: KernelTables, source: Points, weights: Array | None = None
    ) -> None:
        from kernels.neighbours.grid import count_in_cells, smooth, sum_in_cells

        self._terrain = terrain
        prepared = kernel.prepared(terrain, "grid", lambda: _prepare(terrain, kernel))
        self._lattice, taps, per_area, self._shares = prepared
        if weights is None:
            counts = count_in_cells(self._lattice, *source)
        elif np.isfinite(weights).all():
            counts = sum_in_cells(self._lattice, *source, weights)
        else:
            raise InputError("A grid cannot smooth infinite or NaN weights. Try np.nan_to_num.")
        self._values = smooth(counts, taps, terrain.periodic)
        self._values *= per_area

    def at(self, askers: Points) -> Array:
        from kernels.neighbours.grid import read_grid

        x, y = askers.of(askers.x), askers.of(askers.y)
        return read_grid(self._lattice, self._values, self._terrain.periodic, x, y)

    def area_above(self, density: float) -> float:
        cell = self._lattice.cell_height / self._lattice.per_x
        return float(self._shares[self._values >= density].sum(dtype=float) * cell)

    def as_map(self) -> Map:
        """Return the density as a map of the grid's cells. Cells without habitat are nodata."""
        values = np.where(self._shares > 1e-9, self._values, np.nan)[::-1]
        return map_of(Raster(values.astype(float), self._terrain.bounds, self._terrain.crs, True))


def _prepare(terrain: Terrain, kernel: KernelTables) -> tuple[Lattice, Array, Array, Array]:
    """Return the lattice, the taps, 1 / the smoothed habitable area, and the habitable shares."""
    from kernels.neighbours.grid import smooth

    check_grid_fits(terrain, kernel)
    lattice = grid_lattice(terrain, kernel)
    width, height, reach = 1 / lattice.per_x, lattice.cell_height, kernel.reach
    across = min(int(reach / width * (1 + 1e-9)), lattice.columns)
    up = 0 if terrain.is_line else min(int(reach / height * (1 + 1e-9)), lattice.rows)
    x, y = np.arange(-across, across + 1) * width, np.arange(-up, up + 1) * height
    distance = np.hypot(x, y[:, None])
    taps = np.where(distance <= reach * (1 + 1e-9), kernel.profile(np.minimum(distance, reach)), 0)
    share = _habitable_shares(terrain.habitable, lattice.rows, lattice.columns)
    area = smooth(share, taps, terrain.periodic) * np.float32(width * height)
    in_reach = area > 1e-9 * width * height
    return lattice, taps, np.divide(1, area, out=np.zeros_like(area), where=in_reach), share


def _habitable_shares(habitable: Array, rows: int, columns: int) -> Array:
    """Return the exact share of each cell that habitable pixels cover."""
    if habitable.size == 1:
        return np.ones((rows, columns), np.float32)
    shares = habitable
    for cells in (rows, columns):
        across = shares.T  # a few columns at a time, since a map may be large
        shares = np.vstack([_in_cells(across[part].T, cells).T for part in strips(across.shape)])
    return np.ascontiguousarray(shares)


def _in_cells(shares: Array, cells: int) -> Array:
    """Return the mean of each column in each of `cells` equal stretches."""
    shares, pixels = shares.astype(float), len(shares)
    below = np.concatenate([np.zeros_like(shares[:1]), shares.cumsum(axis=0)])
    borders = np.linspace(0, pixels, cells + 1)
    whole = np.minimum(borders.astype(int), pixels - 1)
    covered = below[whole] + shares[whole] * (borders - whole)[:, None]
    return np.asarray(np.diff(covered, axis=0) * cells / pixels)
