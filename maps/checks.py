"""Checks of the numbers that users give for a map, and the limit on its size."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.errors import InputError
from maps.grids import Bounds, Floats
from maps.local_files import warn

MAX_PIXELS = 250_000_000  # 2 GB of values


def finite_numbers(name: str, given: Any, form: str) -> tuple[float, ...]:
    """As many finite numbers as `form` names."""
    try:
        numbers = () if isinstance(given, str) else tuple(float(each) for each in given)
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != form.count(",") + 1 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name}={given!r} cannot be used. Give finite numbers as {form}.")
    return numbers


def checked_bounds(given: Any) -> Bounds:
    xmin, ymin, xmax, ymax = finite_numbers("bounds", given, "(xmin, ymin, xmax, ymax)")
    if not (0 < xmax - xmin < math.inf and 0 < ymax - ymin < math.inf):
        raise InputError(
            f"bounds={given!r} enclose nothing. Give (xmin, ymin, xmax, ymax), in that order, "
            "with xmin below xmax and ymin below ymax."
        )
    return xmin, ymin, xmax, ymax


def check_size(what: object, shape: tuple[int, int], layers: int = 1) -> None:
    if shape[0] * shape[1] * layers > MAX_PIXELS:
        each = f" in each of {layers:,} bands" if layers > 1 else ""
        raise InputError(
            f"{what} needs {shape[1]:,} by {shape[0]:,} pixels{each}, and the limit is "
            f"{MAX_PIXELS:,} in all. Cut out the study area with window=(west, south, east, "
            "north), or make a coarser copy in a GIS."
        )


def checked_values(values: Any) -> Floats:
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


def checked_points(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    try:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.shape != y.shape:
            x, y = (each.copy() for each in np.broadcast_arrays(x, y))
    except (TypeError, ValueError):
        raise InputError("Give coordinates as two numbers, or two arrays of one length.") from None
    return x, y
