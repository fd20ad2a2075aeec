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
from maps.coding import coded
from maps.errors import InputError
from maps.grids import Bounds, Floats, Grid, check_size, checked_bounds, format_bounds, same_crs
from maps.local_files import PathLike, warn
from maps.operators import Operators

if TYPE_CHECKING:
    from pyproj import CRS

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

    __slots__ = ("_base", "_bounds", "_crs", "_gain", "_interpolate", "_offset", "_own", "_shared")
    __hash__: ClassVar[Any] = object.__hash__

    # The values are _gain * _base + _offset. All maps with one _base have one _shared.
    _base: Floats
    _gain: float
    _offset: float
    _shared: dict[Any, Any]
    _own: Floats | None
    _bounds: Bounds
    _crs: CRS | None
    _interpolate: bool

    def __init__(
        self, values: ArrayLike, bounds: Any, crs: Any = None, *, interpolate: bool = True
    ) -> None:
        base, bounds = _checked_values(values), checked_bounds(bounds)
        if crs is not None and _handed_out.get(id(crs)) is not crs:
            from maps.placing import place
            from maps.projections import parse_crs

            grid = Grid.north_up(base.shape, bounds, parse_crs(crs))
            placement = place("The map", grid)
            if placement.target.matches(grid):
                crs = grid.crs
            else:
                check_size("The projected map", placement.target.shape)
                part = base[placement.rows, placement.columns]
                [base] = placement.apply([part], interpolate=interpolate)
                bounds, crs = placement.target.bounds, placement.target.crs
        self._fill(base, bounds, crs, interpolate)

    def _fill(self, base: Floats, bounds: Bounds, crs: CRS | None, interpolate: bool) -> None:
        self._base, self._gain, self._offset, self._shared, self._own = base, 1.0, 0.0, {}, None
        self._bounds, self._crs, self._interpolate = bounds, crs, bool(interpolate)

    @classmethod
    def _of(cls, base: Floats, bounds: Bounds, crs: CRS | None, interpolate: bool) -> Map:
        """A map that takes over `base`: no checks, no copy and no projecting."""
        made = object.__new__(cls)
        made._fill(base, bounds, crs, interpolate)
        return made

    def _rescaled(self, gain: float, offset: float) -> Map:
        made = Map._of(self._base, self._bounds, self._crs, self._interpolate)
        made._gain, made._offset, made._shared = gain, offset, self._shared
        return made

    @staticmethod
    def read(
        path: PathLike,
        *,
        band: int | str | None = None,
        bounds: Any = None,
        crs: Any = None,
        value_range: Any = None,
        interpolate: bool = True,
        window: Any = None,
        like: Map | None = None,
    ) -> Map:
        """Read a GeoTIFF, an ESRI ASCII grid, a NetCDF file, a PNG picture or a CSV grid.

        band: which one, where there are several: a number from 1, or a name.
        bounds, crs: where the raster lies, if the file does not say.
        value_range: the values of black and white in a picture, 0 and 1 by default. In any
            other file, what its lowest and highest values are stretched to.
        interpolate: False for labels, which are looked up and resampled by nearest pixel.
        window: the part to read, as (west, south, east, north) in degrees.
        like: a map whose grid and coordinates this one is to share.
        """
        from maps.reading import Options, read_map

        return read_map(path, Options(band, bounds, crs, value_range, interpolate, window, like))

    @staticmethod
    def bundled(name: str) -> Map:
        """One of "rocky-mountains-elevation", "australia-rainfall" and "burkina-faso-water"."""
        from maps.bundled import bundled_path

        return Map.read(bundled_path(name))

    @property
    def values(self) -> Floats:
        """The pixels, read-only: row 0 is north, and NaN is nodata."""
        if self._own is None:
            plain = self._gain == 1 and self._offset == 0
            self._own = self._base if plain else self._gain * self._base + self._offset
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

    @property
    def _frame(self) -> Frame:
        width, height = self.pixel_size
        look = float(self._interpolate)
        return (*self._bounds, 1 / width, 1 / height, self._gain, self._offset, look)

    def _range(self) -> tuple[float, float]:
        """The lowest and highest values; NaN if there are none."""
        if "range" not in self._shared:
            ends = (np.fmin.reduce(self._base, axis=None), np.fmax.reduce(self._base, axis=None))
            self._shared["range"] = tuple(map(float, ends))
        low, high = sorted(self._gain * end + self._offset for end in self._shared["range"])
        return low, high

    def nearest(self) -> Map:
        """The same map, looked up by nearest pixel."""
        made = self._rescaled(self._gain, self._offset)
        made._interpolate = False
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
        x, y = _checked_points(x, y)
        out = np.empty(x.shape)
        self._at(x.ravel(), y.ravel(), out.reshape(-1))
        return out[()]

    def _at(self, x: NDArray[Any], y: NDArray[Any], out: NDArray[Any]) -> None:
        # Coding pays only for a map that is read often, and at many points.
        reads = self._shared["reads"] = self._shared.get("reads", 0) + len(out)
        pixels = self._pixels() if reads > self._base.size else self._base
        over_rows(look_up, len(out), pixels, self._frame, x, y, out, cost=8)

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
        from maps.projections import LONLAT, convert

        lon, lat = _checked_points(lon, lat)
        crs = self._known_crs()
        if (np.abs(lat) > 90).any() or (np.abs(lon) > 360).any():
            raise InputError(
                "Latitudes run from -90 to 90, and longitudes up to 360. Give degrees, with "
                "longitude first."
            )
        x, y = convert(LONLAT, crs, lon, lat)
        return x[()], y[()]

    def to_lonlat(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """The longitude and latitude (WGS 84) of points in map coordinates."""
        from maps.projections import LONLAT, convert

        lon, lat = convert(self._known_crs(), LONLAT, *_checked_points(x, y))
        return lon[()], lat[()]

    def _known_crs(self) -> CRS:
        if self._crs is None:
            raise InputError(
                "This map has no coordinate reference system, so longitude and latitude cannot be "
                "placed on it. Use x and y in its own units, or read it with crs=."
            )
        return self._crs

    def smooth(self, scale: float) -> Map:
        """The Gaussian-weighted mean of the pixels that hold data. Nodata stays nodata."""
        from maps.algebra import smoothed

        return smoothed(self, scale)

    def crop(self, bounds: Any) -> Map:
        """The whole pixels that lie within, or partly within, bounds in map coordinates."""
        from maps.algebra import cropped

        return cropped(self, checked_bounds(bounds))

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


def _checked_values(values: Any) -> Floats:
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        if array.ndim == 2:
            check_size("The map", array.shape)
        base = np.array(array, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "The values of a map are real numbers, in rows of equal length. For a file, use "
            "Map.read(path)."
        ) from None
    if base.ndim != 2 or base.size == 0:
        raise InputError(f"A map needs rows and columns of values, not a shape of {base.shape}.")
    if hasattr(array, "mask"):
        base[np.ma.getmaskarray(array)] = np.nan
    if (infinite := np.isinf(base)).any():
        warn(f"{infinite.sum():,} values of the map are infinite, and were taken as nodata.")
        base[infinite] = np.nan
    return base


def _checked_points(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    try:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.shape != y.shape:
            x, y = (each.copy() for each in np.broadcast_arrays(x, y))
    except (TypeError, ValueError):
        raise InputError("Give coordinates as two numbers, or two arrays of one length.") from None
    return x, y
