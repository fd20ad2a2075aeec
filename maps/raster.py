"""`Raster`: the pixels behind a `Map`, and what the engine and its kernels ask of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.rasters.lookup import CodedPixels, Frame, Pixels, ZonedPixels, look_up, look_up_lattice
from kernels.runtime.threads import over_rows
from maps.checks import checked_points
from maps.errors import InputError
from maps.grids import Bounds, Floats, Grid, MaybeCRS, format_bounds, same_crs
from maps.meaning import Meaning
from maps.pixels import EVERY, coded, part_of, strips, with_palette

Scaling = tuple[float, float, float]  # a, b and c of (a * base + b) / c
UNSCALED = (1.0, 0.0, 1.0)
Derived = TypeVar("Derived")

_PLAIN_FIELD = Meaning()
_NUMBERS = (float, int, np.floating, np.integer)
_FEW_POINTS = 500
# A step may align a map to a new grid in every tick, so only the latest few results are kept.
_MOST_DERIVED = 16


class PixelCache:
    """Results that were computed from one array of pixels, shared by the rasters that scale it."""

    def __init__(self) -> None:
        self.derived: dict[Hashable, Any] = {}  # the least recently used comes first
        self.reads = 0
        self.token = object()  # stands for the base in a key, without keeping it alive


class Raster:
    """A north-up raster, whose values are (a * base + b) / c for its `scaling` (a, b, c).

    It keeps `base` with no checks and no copy. Dividing last makes 57 / 100 exactly 0.57, as in
    NumPy. Kernels use the gain and the offset in `frame` instead.
    """

    def __init__(
        self,
        base: Pixels,
        bounds: Bounds,
        crs: MaybeCRS,
        interpolate: bool,
        meaning: Meaning = _PLAIN_FIELD,
        scaling: Scaling = UNSCALED,
        shared: PixelCache | None = None,
    ) -> None:
        self.base, self.bounds, self.crs, self.scaling = base, bounds, crs, scaling
        self.interpolate, self.meaning = bool(interpolate), meaning
        rows, columns = self.shape = base.shape[0], base.shape[1]
        width, height = (bounds[2] - bounds[0]) / columns, (bounds[3] - bounds[1]) / rows
        self.pixel_size = width, height
        self.gain, offset = scaling[0] * (1 / scaling[2]), scaling[1] * (1 / scaling[2])
        self.frame: Frame = (*bounds, 1 / width, 1 / height, self.gain, offset, float(interpolate))
        self.shared = shared or PixelCache()
        self._values: Floats | None = None

    def rescaled(self, scaling: Scaling) -> Raster:
        if scaling == self.scaling:
            return self
        meaning = self.meaning
        if meaning.legend is not None or meaning.may_be_labels:  # the values are no longer codes
            meaning = meaning._replace(legend=None, may_be_labels=False)
        return Raster(
            self.base, self.bounds, self.crs, self.interpolate, meaning, scaling, self.shared
        )

    def without_interpolation(self) -> Raster:
        base, shared = self.base, self.shared
        if isinstance(base, ZonedPixels):
            base, shared = base.values, self.derived("without zones", PixelCache)
        return Raster(base, self.bounds, self.crs, False, self.meaning, self.scaling, shared)

    def with_scaling_applied(self) -> Raster:
        """Return a raster that stores the scaled values themselves."""
        base = self.base
        if isinstance(base, CodedPixels):
            base = with_palette(base, self.scaled(base.palette))
        elif isinstance(base, ZonedPixels):
            base = base._replace(values=self.scaled(base.values))
        else:
            base = self.scaled(base)
        return Raster(base, self.bounds, self.crs, self.interpolate, self.meaning)

    def scaled(self, stored: Floats) -> Floats:
        a, b, c = self.scaling
        return stored if self.scaling == UNSCALED else (a * stored + b) / c

    def part(self, rows: slice = EVERY, columns: slice = EVERY) -> Floats:
        """Return some rows and columns. The result may be a view, so do not write to it."""
        return self.scaled(part_of(self.base, rows, columns))

    @property
    def values(self) -> Floats:
        """All the values. They then take 8 bytes each while the raster lives, so prefer `part`."""
        if self._values is None:
            is_coded = isinstance(self.base, CodedPixels)  # then only the palette need be scaled
            self._values = (self.with_scaling_applied() if is_coded else self).part()
        view = self._values.view()
        view.flags.writeable = False
        return view

    @property
    def grid(self) -> Grid:
        return Grid.north_up(self.shape, self.bounds, self.crs)

    def derived(self, key: Hashable, compute: Callable[[], Derived]) -> Derived:
        """Return `compute()`, cached under `key`. It must depend on `base` and `key` alone."""
        known = self.shared.derived
        known[key] = value = known.pop(key) if key in known else compute()
        if len(known) > _MOST_DERIVED:
            del known[next(iter(known))]
        return value

    def range(self) -> tuple[float, float]:
        """Return the lowest and highest values, which are NaN if the map is all nodata."""

        def ends() -> list[float]:
            held = self.base.palette if isinstance(self.base, CodedPixels) else part_of(self.base)
            return [float(end.reduce(held, axis=None)) for end in (np.fmin, np.fmax)]

        low, high = self.derived("range", ends)
        a, b, c = self.scaling
        low, high = (a * low + b) / c, (a * high + b) / c
        return (low, high) if self.gain >= 0 else (high, low)

    def distinct(self) -> Floats:
        """Return the different values, in order, without nodata."""
        if isinstance(self.base, CodedPixels):
            found = np.unique(self.scaled(self.base.palette))
        else:
            found = np.unique(np.hstack([np.unique(self.part(*p)) for p in strips(self.shape)]))
        return found[~np.isnan(found)]

    def where_data(self) -> Raster | None:
        """Return a mask that is 1 on data and nodata elsewhere, or None if there is no nodata."""
        if isinstance(self.base, CodedPixels):
            ones = with_palette(self.base, np.where(np.isnan(self.base.palette), np.nan, 1.0))
            has_gaps = np.isnan(ones.palette).any()
        else:
            missing = np.isnan(part_of(self.base), order="C")
            palette = np.array([np.nan if missing.all() else 1.0, np.nan])
            ones = CodedPixels(missing.view(np.uint8), palette, missing.shape, missing.size)
            has_gaps = missing.any()
        return Raster(ones, self.bounds, self.crs, False) if has_gaps else None

    def at(self, x: ArrayLike, y: ArrayLike) -> Any:
        x, y = checked_points(x, y)
        out = np.empty(x.shape)
        self.look_up(x.ravel(), y.ravel(), out.ravel())
        return out if out.ndim else out[()]

    def look_up(self, x: NDArray[Any], y: NDArray[Any], out: NDArray[Any]) -> None:
        pixels, size = self.base, len(out)
        # Coding pays only for a map that is read often, and at many points.
        if size > _FEW_POINTS and not self.interpolate:
            self.shared.reads += size
            if self.shared.reads > pixels.size:
                pixels = self.pixels()
        over_rows(look_up, size, pixels, self.frame, x, y, out, cost=8)

    def on_lattice(self, x: Floats, y: Floats) -> Floats:
        """Return a row of values for each y, and a column for each x."""
        out = np.empty((y.size, x.size))
        look_up_lattice(self.base, self.frame, x, y, out)
        return out

    def pixels(self) -> Pixels:
        """Return `base` in the form that kernels read fastest."""
        base = self.base
        if self.interpolate or not isinstance(base, np.ndarray):
            return base
        return self.derived("coded", lambda: coded(base))

    def __repr__(self) -> str:
        low, high = self.range()
        values = "all nodata" if math.isnan(low) else f"values {low:.6g} to {high:.6g}"
        rows, columns = self.shape
        return f"Map({columns} by {rows} pixels, bounds {format_bounds(self.bounds)}, {values})"


def arithmetic_without_copy(
    function: np.ufunc, left: Any, right: Any = None, *_: Any
) -> Raster | None:
    """Combine a raster and a number by changing only the scaling. Return None if that cannot be."""
    if function is np.negative:
        function, right = np.multiply, -1.0
    map_first = isinstance(left, Raster)
    source, number = (left, right) if map_first else (right, left)
    if not isinstance(number, _NUMBERS):
        return None
    number, (a, b, c) = float(number), source.scaling
    if function is np.add:
        b += number * c
    elif function is np.subtract:
        a, b = (a, b - number * c) if map_first else (-a, number * c - b)
    elif function is np.multiply:
        a, b = a * number, b * number
    elif function is np.divide and map_first:
        if number == 0:
            raise InputError("A map cannot be divided by 0.")
        c *= number
    else:
        return None
    usable = abs(a) + abs(b) < 1e100 and 1e-100 < abs(c) < 1e100
    return source.rescaled((a, b, c)) if usable else None


def has_other_crs(source: Raster, crs: MaybeCRS) -> bool:
    """Whether a map is known to have a CRS other than `crs`."""
    return crs is not None and source.crs is not None and not same_crs(source.crs, crs)
