"""The rectangle in which individuals live, its boundary, and which of it is habitat."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from ibm.errors import InputError, one_of
from kernels.cells import Bounds
from kernels.compiling import Array
from kernels.movement import BOUNDARIES
from maps.grids import same_crs
from maps.raster import Map


class World:
    """A rectangle `(xmin, ymin, xmax, ymax)`, and what happens to a move that leaves it.

    `boundary` is "reprising" (draw again), "reflecting", "stopping" (each coordinate is clamped),
    "absorbing" (the individual dies at once) or "periodic" (a torus).
    """

    def __init__(self, bounds: Sequence[float], boundary: str = "reprising") -> None:
        self.bounds = checked_bounds(bounds)
        self.boundary = one_of("boundary", boundary, BOUNDARIES)
        self.map: Map | None = None
        self._width, self._height = self.bounds[2] - self.bounds[0], self.bounds[3] - self.bounds[1]
        self._periodic = boundary == "periodic"
        self._habitat: Map | None = None  # 1 or nodata; None where everything is habitat
        self._prepared: dict[Hashable, Any] = {}

    @classmethod
    def covering(cls, habitat: Map, boundary: str = "reprising") -> Self:
        """The world of a map's bounds. Its nodata is not habitat."""
        if not isinstance(habitat, Map):
            raise InputError(f"World.covering needs a map, such as ibm.Map.read({habitat!r}).")
        world = cls(habitat.bounds, boundary)
        world.map = habitat
        missing = np.isnan(habitat.values)
        if missing.all():
            raise InputError("The map is all nodata, so it has no habitat. Check its nodata value.")
        if missing.any():
            land = np.where(missing, np.nan, 1.0)
            world._habitat = Map(land, habitat.bounds, habitat.crs, interpolate=False)
        return world

    @functools.cached_property
    def area(self) -> float:
        """The habitable area."""
        share = 1.0 if self._habitat is None else float(self._habitable.mean())
        return self._width * self._height * share

    def contains(self, x: Any, y: Any) -> Array:
        """Whether each point is on habitat."""
        if self._habitat is not None:
            return np.asarray(self._habitat.at(x, y)) > 0
        left, bottom, right, top = self.bounds
        x, y = np.asarray(x), np.asarray(y)
        return np.asarray((left <= x) & (x <= right) & (bottom <= y) & (y <= top))

    def __repr__(self) -> str:
        bounds = ", ".join(f"{side:.10g}" for side in self.bounds)
        return f"World(({bounds}), {self.boundary!r})"

    def _record(self) -> dict[str, Any]:
        """What a reader of our files needs to place their coordinates."""
        crs = None if self._crs is None else self._crs.to_wkt()
        return {"bounds": self.bounds, "boundary": self.boundary, "crs": crs}

    @property
    def _crs(self) -> Any:
        return None if self.map is None else self.map.crs

    @functools.cached_property
    def _habitable(self) -> Array:
        """1 for each habitable pixel, south row first."""
        if self._habitat is None:
            return np.ones((1, 1), np.int8)
        return np.ascontiguousarray(~np.isnan(self._habitat.values[::-1]), np.int8)

    def _usable_reach(self, reach: float) -> float:
        """Refuse a neighbourhood that would meet itself round a torus."""
        if not self._periodic:
            return reach
        side = min(self._width, self._height)
        if side < 2 * reach * (1 - 1e-12):
            raise InputError(
                f"A periodic world must be at least two cut-offs wide, but this one is {side:g} "
                f"and a cut-off is {reach:g}. Make the world {2 * reach:g} or wider, or use a "
                "smaller scale."
            )
        return min(reach, side / 2 * (1 - 1e-12))  # no pair may be in reach both ways round

    def _in_our_plane(self, other: Map, name: str) -> Map:
        """A map in this world's coordinates. Each lon/lat file is read into a plane of its own."""
        ours = self.map
        both_placed = ours is not None and ours._crs is not None and other._crs is not None
        if ours is not None and both_placed and not same_crs(ours._crs, other._crs):
            return other._aligned_to(ours)
        (left, bottom, right, top), theirs = self.bounds, other.bounds
        if theirs[0] >= right or theirs[2] <= left or theirs[1] >= top or theirs[3] <= bottom:
            raise InputError(
                f"The map of {name} has the bounds {theirs}, which do not overlap {self!r}. "
                "Build the world with ibm.World.covering, or give the map the world's bounds."
            )
        return other

    def _bring_inside(self, x: Array, y: Array, whose: str) -> None:
        """Wrap positions round a torus, in place. Elsewhere, refuse those outside the bounds."""
        left, bottom, right, top = self.bounds
        for values, low, high in ((x, left, right), (y, bottom, top)):
            if not values.size or (low <= values.min() and values.max() <= high):
                continue
            outside = ~((low <= values) & (values <= high))
            if self._periodic and np.isfinite(values).all():
                values[outside] = np.minimum(low + (values[outside] - low) % (high - low), high)
                continue
            first = int(outside.argmax())
            raise InputError(
                f"{whose}: {int(outside.sum()):,} of {values.size:,} positions are outside "
                f"{self!r}, such as ({x[first]:.10g}, {y[first]:.10g}). Check their units, or "
                "keep them within the bounds with np.clip."
            )


def checked_bounds(bounds: Sequence[float], name: str = "bounds") -> Bounds:
    try:
        left, bottom, right, top = (float(side) for side in bounds)
    except (TypeError, ValueError):
        left = bottom = right = top = math.nan
    if not (left < right and bottom < top and math.isfinite((right - left) * (top - bottom))):
        raise InputError(
            f"{name}={bounds!r} is not a rectangle. Give four finite numbers (xmin, ymin, xmax, "
            "ymax), with xmin below xmax and ymin below ymax."
        )
    return left, bottom, right, top
