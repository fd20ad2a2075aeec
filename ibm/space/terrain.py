"""A world as the engine uses it: plain checked values, and what is worked out from them once."""

import functools
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError, NotFinite
from kernels.indexes.cells import Bounds
from kernels.runtime.compiling import Array
from maps.pixels import strips
from maps.raster import Raster, has_other_crs

if TYPE_CHECKING:
    from kernels.barriers.segments import Segments


class Terrain:
    """The inner form of a world. `ground` is the map that it covers, whose nodata is no habitat.

    A line lies along the middle of a strip that is 1 high, so that every area is its length.
    """

    def __init__(
        self, bounds: Bounds, boundary: str, ground: Raster | None, is_line: bool = False
    ) -> None:
        self.bounds, self.boundary, self.ground = bounds, boundary, ground
        self.width, self.height = bounds[2] - bounds[0], bounds[3] - bounds[1]
        self.periodic = boundary == "periodic"
        self.is_line, self.dimensions = is_line, 1 if is_line else 2
        self.sides = (self.width, self.height)[: self.dimensions]
        # Where positions may lie, and where a search goes round a torus. A ring has no seam in y.
        self.position_bounds = self.search_bounds = bounds
        if is_line:
            self.position_bounds = bounds[0], 0.0, bounds[2], 0.0
            self.search_bounds = bounds[0], -2 * self.width, bounds[2], 2 * self.width
        self.crs = None if ground is None else ground.crs
        self.segments: Segments | None = None  # of the barriers, if there are any
        # 1 or nodata; None where everything is habitat.
        self.habitat = None if ground is None else ground.where_data()
        if self.habitat is not None and math.isnan(self.habitat.range()[0]):
            raise InputError("The map is all nodata, so it has no habitat. Check its nodata value.")
        self._plane = None
        if ground is not None:
            from maps.operations.aligning import WorldPlane

            self._plane = WorldPlane(ground.grid, bounds)
        self._first_crs: Any = None  # of the maps used on a world that has none

    def __repr__(self) -> str:
        if self.is_line:
            return f"World.line({self.width:.10g}, {self.boundary!r})"
        bounds = ", ".join(f"{side:.10g}" for side in self.bounds)
        return f"World(({bounds}), {self.boundary!r})"

    @functools.cached_property
    def covered_by(self) -> set[Hashable]:
        """The grids of maps that are known to cover the habitat."""
        return set()

    @functools.cached_property
    def area(self) -> float:
        """The habitable area."""
        share = int(np.count_nonzero(self.habitable)) / self.habitable.size
        return self.width * self.height * share

    @functools.cached_property
    def habitable(self) -> Array:
        """1 for each habitable pixel, south row first."""
        if self.habitat is None:
            return np.ones((1, 1), np.int8)
        habitable = np.empty(self.habitat.shape, np.int8)
        for part in strips(habitable.shape):
            habitable[::-1][part] = self.habitat.part(*part) > 0
        return habitable

    def area_within(self, distance: float) -> float:
        """Return the area within a distance of a point, or on a line the length, ignoring edges."""
        return 2 * distance if self.is_line else math.pi * distance**2

    def refuse_on_line(self, what: str, remedy: str) -> None:
        """Refuse something that needs two dimensions, if this is a line."""
        if self.is_line:
            raise InputError(f"{what} needs two dimensions, and {self!r} has one. {remedy}")

    def check_is_on_line(self, y: Array, whose: str) -> None:
        """Refuse any y but 0, if this is a line."""
        if self.is_line and (off := y[y != 0]).size:
            raise (InputError if np.isfinite(off).all() else NotFinite)(
                f"{whose}: {off.size:,} of {y.size:,} positions are beside {self!r}, such as at "
                f"y={off[0]:.10g}. On a line every y is 0, and x is the distance along it."
            )

    def nearest_habitat(self, x: float, y: float, within: float) -> tuple[float, float] | None:
        """Return the nearest point just inside a habitable pixel, if one is `within` reach."""
        nearest = []
        for at, low, side, count in (
            (y, self.bounds[1], self.height, self.habitable.shape[0]),
            (x, self.bounds[0], self.width, self.habitable.shape[1]),
        ):
            size = side / count
            ends = np.clip(np.floor((at + np.array([-within, within]) - low) / size), 0, count - 1)
            pixels = np.arange(max(int(ends[0]) - 1, 0), int(ends[1]) + 1)
            edges = low + pixels * size
            inside = np.clip(at, edges + 1e-3 * size, edges + (1 - 1e-3) * size)
            nearest.append((pixels, np.clip(at, edges, edges + size) - at, inside))
        (rows, up, to_y), (columns, across, to_x) = nearest
        distances = np.hypot(up[:, None], across)
        gaps = np.where(self.habitable[np.ix_(rows, columns)], distances, np.inf)
        row, column = np.unravel_index(gaps.argmin(), gaps.shape)
        return (float(to_x[column]), float(to_y[row])) if gaps[row, column] <= within else None

    def contains(self, x: Any, y: Any) -> Array:
        if self.habitat is not None:
            return np.asarray(self.habitat.at(x, y)) > 0
        left, bottom, right, top = self.position_bounds
        x, y = np.asarray(x), np.asarray(y)
        return np.asarray((left <= x) & (x <= right) & (bottom <= y) & (y <= top))

    def record(self) -> dict[str, Any]:
        """Return what a reader of our files needs to place their coordinates."""
        crs = None if self.crs is None else self.crs.to_wkt()
        record = {"bounds": self.bounds, "boundary": self.boundary, "crs": crs}
        return record | {"dimensions": 1} if self.is_line else record

    def usable_reach(self, reach: float) -> float:
        """Return the reach to search, and refuse one that would meet itself round a torus."""
        if not self.periodic:
            return reach
        side = min(self.sides)
        if side < 2 * reach * (1 - 1e-12):
            raise InputError(
                f"A periodic world must be at least two cut-offs wide, but this one is {side:g} "
                f"and a cut-off is {reach:g}. Make the world {2 * reach:g} or wider, or use a "
                "smaller scale."
            )
        return min(reach, side / 2 * (1 - 1e-12))  # no pair may be in reach both ways round

    def in_our_plane(self, other: Raster, name: str) -> Raster:
        """Return a map in this world's coordinates, at its own resolution.

        Every map is used through this, since each file in degrees is read into a plane of its own.
        """
        if self.is_line:
            return self._along_line(other, name)
        if self._plane is not None and has_other_crs(other, self.crs):
            return self._plane.bring(other, f"The map of {name}")
        if self.crs is None and other.crs is not None:
            self._first_crs = self._first_crs or other.crs
            if has_other_crs(other, self._first_crs):
                raise InputError(
                    f"The map of {name} has other coordinates than an earlier map, and {self!r} "
                    "has no coordinate reference system, so they cannot be lined up. Build the "
                    "world with ibm.World.covering on one of them."
                )
        (left, bottom, right, top), theirs = self.bounds, other.bounds
        if theirs[0] >= right or theirs[2] <= left or theirs[1] >= top or theirs[3] <= bottom:
            raise InputError(
                f"The map of {name} has the bounds {theirs}, which do not overlap {self!r}. "
                "Build the world with ibm.World.covering, or give the map the world's bounds."
            )
        return other

    def _along_line(self, other: Raster, name: str) -> Raster:
        """Return a map that is one pixel high as a map of the line, whatever its own y."""
        (left, _, right, _), (rows, columns) = other.bounds, other.shape
        if rows > 1:
            raise InputError(
                f"The map of {name} is {columns:,} by {rows:,} pixels, but a map of {self!r} must "
                "be one pixel high. Give one row, as in ibm.Map([values], world.bounds)."
            )
        if left >= self.bounds[2] or right <= self.bounds[0]:
            raise InputError(
                f"The map of {name} runs from x={left:.10g} to {right:.10g}, which does not "
                f"overlap {self!r}. Give it the line's bounds: ibm.Map([values], world.bounds)."
            )
        if (bounds := (left, self.bounds[1], right, self.bounds[3])) == other.bounds:
            return other
        same = other.interpolate, other.meaning, other.scaling, other.shared
        return Raster(other.base, bounds, None, *same)

    def bring_inside(self, x: Array, y: Array, whose: str) -> None:
        """Wrap positions round a torus, in place. Elsewhere, refuse those outside the bounds."""
        self.check_is_on_line(y, whose)
        left, bottom, right, top = self.bounds
        for values, low, high in ((x, left, right), (y, bottom, top)):
            if not values.size or (low <= values.min() and values.max() <= high):
                continue
            outside = ~((low <= values) & (values <= high))
            if self.periodic and np.isfinite(values).all():
                values[outside] = np.minimum(low + (values[outside] - low) % (high - low), high)
                continue
            first = int(outside.argmax())
            raise (InputError if np.isfinite(values).all() else NotFinite)(
                f"{whose}: {int(outside.sum()):,} of {values.size:,} positions are outside "
                f"{self!r}, such as ({x[first]:.10g}, {y[first]:.10g}). Check their units, or "
                "keep them within the bounds with np.clip."
            )
