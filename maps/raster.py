"""`Map`: values on a grid that knows where it is.

This module is on the start-up path, so whatever needs GDAL, PROJ or SciPy is imported on use.
"""

from __future__ import annotations

import contextlib
import contextvars
import math
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.lookup import Frame, look_up
from kernels.threads import over_rows
from maps.checks import checked_bounds, checked_points, checked_values
from maps.coding import coded
from maps.errors import InputError
from maps.grids import Bounds, Floats, Grid, format_bounds, same_crs
from maps.local_files import PathLike
from maps.operators import UNSCALED, Operators, Scaling

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyproj import CRS

_FEW_POINTS = 500
_crs_in_use: contextvars.ContextVar[CRS | None] = contextvars.ContextVar("crs", default=None)
# Each CRS that a map has handed out. A map built with one is meant to share those coordinates.
_handed_out: weakref.WeakValueDictionary[int, CRS] = weakref.WeakValueDictionary()


@contextlib.contextmanager
def coordinates_in(crs: CRS | None) -> Iterator[None]:
    """Within the block, `Map.at` refuses a map in another CRS, where x and y mean other places."""
    token = _crs_in_use.set(crs)
    try:
        yield
    finally:
        _crs_in_use.reset(token)


class Map(Operators):
    """A raster: row 0 is north, NaN is nodata, and a value belongs to the centre of its pixel.

    `bounds` are the outer edges, (xmin, ymin, xmax, ymax). With a `crs` whose units are not
    ground metres, the values are projected as `Map.read` would. A map never changes: arithmetic,
    comparisons and NumPy's element-wise functions give new maps.
    """

    __hash__: ClassVar[Any] = object.__hash__

    # The values are (a * _base + b) / c, where _scaling is (a, b, c), so that 57 / 100 is 0.57 as
    # in NumPy. Kernels use _gain * _base + _offset. All maps with one _base have one _shared.
    _scaling: Scaling
    _base: Floats
    _gain: float
    _offset: float
    _shared: dict[Any, Any]
    _own: Floats | None
    _bounds: Bounds
    _crs: CRS | None
    _interpolate: bool
    _frame: Frame

    def __init__(
        self, values: ArrayLike, bounds: Any, crs: Any = None, *, interpolate: bool = True
    ) -> None:
        base, bounds = checked_values(values), checked_bounds(bounds)
        if crs is not None and _handed_out.get(id(crs)) is not crs:
            from maps.placing import in_ground_metres

            base, bounds, crs = in_ground_metres(base, bounds, crs, interpolate=interpolate)
        self._fill(base, bounds, crs, interpolate)

    def _fill(self, base: Floats, bounds: Bounds, crs: CRS | None, interpolate: bool) -> None:
        self._base, self._gain, self._offset, self._shared, self._own = base, 1.0, 0.0, {}, None
        self._bounds, self._crs, self._interpolate = bounds, crs, bool(interpolate)
        self._scaling = UNSCALED
        width, height = self.pixel_size
        self._frame = (*bounds, 1 / width, 1 / height, 1.0, 0.0, float(self._interpolate))

    @classmethod
    def _of(cls, base: Floats, bounds: Bounds, crs: CRS | None, interpolate: bool) -> Map:
        """A map that takes over `base`: no checks, no copy and no projecting."""
        made = object.__new__(cls)
        made._fill(base, bounds, crs, interpolate)
        return made

    def _rescaled(self, scaling: Scaling) -> Map:
        gain, offset = scaling[0] * (1 / scaling[2]), scaling[1] * (1 / scaling[2])
        made = object.__new__(Map)
        made.__dict__.update(self.__dict__)
        made._scaling, made._gain, made._offset, made._own = scaling, gain, offset, None
        made._frame = (*self._frame[:6], gain, offset, self._frame[8])
        return made

    @staticmethod
    def read(
        path: PathLike,
        *,
        band: int | str | None = None,
        bounds: Any = None,
        crs: Any = None,
        value_range: Any = None,
        nodata: float | None = None,
        interpolate: bool = True,
        window: Any = None,
        like: Map | None = None,
    ) -> Map:
        """Read a GeoTIFF, an ESRI ASCII grid, a NetCDF file, a PNG picture or a CSV grid.

        band: which one, where there are several: a number from 1, or a name.
        bounds, crs: where the raster lies, if the file does not say.
        value_range: the values of black and white in a picture, 0 and 1 by default. In any
            other file, what its lowest and highest values are stretched to.
        nodata: a stored value that means nodata, where the file does not say so.
        interpolate: False for labels, which are looked up and resampled by nearest pixel.
        window: the part to read, as (west, south, east, north) in degrees.
        like: a map whose grid and coordinates this one is to share.
        """
        from maps.reading import Options, read_map

        options = Options(band, bounds, crs, value_range, nodata, interpolate, window, like)
        return read_map(path, options)

    @staticmethod
    def bundled(name: str) -> Map:
        """One of "rocky-mountains-elevation", "australia-rainfall" and "burkina-faso-water"."""
        from maps.bundled import bundled_path

        return Map.read(bundled_path(name))

    @property
    def values(self) -> Floats:
        """The pixels, read-only: row 0 is north, and NaN is nodata."""
        if self._own is None:
            a, b, c = self._scaling
            self._own = self._base if self._scaling == UNSCALED else (a * self._base + b) / c
        view = self._own.view()
        view.flags.writeable = False
        return view

    @property
    def bounds(self) -> Bounds:
        """(xmin, ymin, xmax, ymax), in ground metres where there is a CRS."""
        return self._bounds

    @property
    def crs(self) -> CRS | None:
        if self._crs is not None:
            _handed_out[id(self._crs)] = self._crs
        return self._crs

    @property
    def interpolate(self) -> bool:
        return self._interpolate

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self._base.shape[0], self._base.shape[1]

    @property
    def pixel_size(self) -> tuple[float, float]:
        """(width, height)."""
        xmin, ymin, xmax, ymax = self._bounds
        return (xmax - xmin) / self._base.shape[1], (ymax - ymin) / self._base.shape[0]

    @property
    def _grid(self) -> Grid:
        return Grid.north_up(self.shape, self._bounds, self._crs)

    def _range(self) -> tuple[float, float]:
        """The lowest and highest values; NaN if there are none."""
        if "range" not in self._shared:
            ends = (np.fmin.reduce(self._base, axis=None), np.fmax.reduce(self._base, axis=None))
            self._shared["range"] = tuple(map(float, ends))
        (low, high), (a, b, c) = self._shared["range"], self._scaling
        low, high = (a * low + b) / c, (a * high + b) / c
        return (low, high) if self._gain >= 0 else (high, low)

    def without_interpolation(self) -> Map:
        """The same map, looked up by nearest pixel."""
        made = self._rescaled(self._scaling)
        made._interpolate, made._frame = False, (*self._frame[:8], 0.0)
        return made

    def at(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The values at points in map coordinates: NaN off the map and on nodata."""
        in_use = _crs_in_use.get()
        if in_use is not None and self._crs is not None and not same_crs(in_use, self._crs):
            raise InputError(
                f"{self!r} has other coordinates than the world, so x and y would mean other "
                "places on it. Read it with like= the world's map."
            )
        return self._at_points(x, y)

    def _at_points(self, x: ArrayLike, y: ArrayLike) -> Any:
        x, y = checked_points(x, y)
        out = np.empty(x.shape)
        self._at(x.ravel(), y.ravel(), out.ravel())
        return out if out.ndim else out[()]

    def _at(self, x: NDArray[Any], y: NDArray[Any], out: NDArray[Any]) -> None:
        pixels, size = self._base, len(out)
        # Coding pays only for a map that is read often, and at many points.
        if size > _FEW_POINTS and not self._interpolate:
            reads = self._shared["reads"] = self._shared.get("reads", 0) + size
            if reads > pixels.size:
                pixels = self._pixels()
        over_rows(look_up, size, pixels, self._frame, x, y, out, cost=8)

    def _pixels(self) -> Any:
        """`_base` as kernels read it fastest."""
        if not self._interpolate and "coded" not in self._shared:
            self._shared["coded"] = coded(self._base)
        return self._base if self._interpolate else self._shared["coded"]

    def at_lonlat(self, lon: ArrayLike, lat: ArrayLike) -> Any:
        """The values at points given in degrees (WGS 84)."""
        return self._at_points(*self.from_lonlat(lon, lat))

    def from_lonlat(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Any, Any]:
        """The map coordinates, x and y, of points given in degrees (WGS 84)."""
        from maps.projections import from_degrees

        return from_degrees(self._crs, *checked_points(lon, lat))

    def to_lonlat(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """The longitude and latitude (WGS 84) of points in map coordinates."""
        from maps.projections import to_degrees

        return to_degrees(self._crs, *checked_points(x, y))

    def smooth(self, scale: float) -> Map:
        """The Gaussian-weighted mean of the pixels that hold data. Nodata stays nodata."""
        from maps.algebra import smoothed

        return smoothed(self, scale)

    def where(self, condition: Map) -> Map:
        """This map where `condition` holds, and nodata, which is not habitat, elsewhere."""
        from maps.algebra import masked

        return masked(self, condition)

    def crop(self, bounds: Any) -> Map:
        """The whole pixels that lie within, or partly within, bounds in map coordinates."""
        from maps.algebra import cropped

        return cropped(self, checked_bounds(bounds))

    def plot(self) -> Figure:
        """A picture of the values, in map coordinates. Nodata is grey."""
        from maps.drawing import figure_of

        return figure_of(self)

    def write(self, path: PathLike) -> None:
        """Save as a GeoTIFF. The file is either whole or not there."""
        from maps.writing import write_geotiff

        write_geotiff(self, path)

    def _aligned_to(self, other: Map) -> Map:
        """This map on the grid of `other`; nodata where it does not reach."""
        from maps.algebra import aligned

        return aligned(self, other)

    def __repr__(self) -> str:
        low, high = self._range()
        values = "all nodata" if math.isnan(low) else f"values {low:.6g} to {high:.6g}"
        rows, columns = self.shape
        return f"Map({columns} by {rows} pixels, bounds {format_bounds(self._bounds)}, {values})"
