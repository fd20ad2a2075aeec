"""Checks of the numbers that users give for a map, and the limit on its size."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.errors import InputError
from maps.grids import Bounds, Floats, Shape
from maps.io.local_files import warn
from maps.pixels import Load

MAX_PIXELS = 250_000_000  # 2 GB of values
_REMEDY = (
    "Cut out the study area with window=(west, south, east, north), or read it on coarser pixels "
    "with pixel_size=, in metres."
)


def finite_numbers(name: str, given: Any, form: str) -> tuple[float, ...]:
    """Return `given` as finite floats, as many as there are in `form`, such as "(low, high)"."""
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


def check_size(what: object, shape: Shape, layers: int = 1, remedy: str = _REMEDY) -> None:
    """Refuse maps that would have more than MAX_PIXELS pixels in all."""
    if shape[0] * shape[1] * layers > MAX_PIXELS:
        each = f" in each of {layers:,} bands" if layers > 1 else ""
        raise InputError(
            f"{what} needs {shape[1]:,} by {shape[0]:,} pixels{each}, and the limit is "
            f"{MAX_PIXELS:,} in all. {remedy}"
        )


def checked_pixel_size(given: Any) -> tuple[float, float]:
    pair = (given, given) if np.ndim(given) == 0 else given
    try:
        width, height = (math.nan if isinstance(each, bool) else float(each) for each in pair)
    except (TypeError, ValueError):
        width = height = math.nan
    if not (1e-9 < width < 1e12 and 1e-9 < height < 1e12):
        raise InputError(f"pixel_size={given!r} cannot be used. Give a length in metres, above 0.")
    return width, height


def checked_values(values: Any) -> tuple[Shape, Load]:
    """Check a user's array. Return its shape, and a function that loads parts of it as floats."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        stored = np.asarray(array, float if array.dtype.kind == "O" else None)
    except (TypeError, ValueError):
        raise InputError(
            "The values of a map are real numbers, in rows of equal length. For a file, use "
            "Map.read(path)."
        ) from None
    if stored.ndim != 2 or stored.size == 0:
        raise InputError(f"A map needs rows and columns of values, not a shape of {stored.shape}.")
    shape = stored.shape[0], stored.shape[1]
    check_size("The map", shape, remedy="Give a part of the array, or a coarser one.")

    def unmasked(rows: slice, columns: slice) -> Floats:
        part = np.array(stored[rows, columns], float)
        if hasattr(array, "mask"):
            part[np.ma.getmaskarray(array[rows, columns])] = np.nan
        return part

    if stored.dtype.kind == "b":
        return shape, unmasked
    low, high = (float(end.reduce(stored, axis=None)) for end in (np.fmin, np.fmax))
    from maps.io.survey import HUGE, ValueSurvey, is_sure_fill

    if not any(abs(each) >= HUGE or is_sure_fill(each) for each in (low, high)):
        return shape, unmasked
    survey = ValueSurvey([unmasked], shape)
    fills = [each for each in survey.fills() if is_sure_fill(each)]
    if reported := fills if survey.huge is None else [survey.huge]:
        warn(
            f"The map holds {reported[0]:g}, which is infinite or stands far from all other "
            "values, as a fill does. Those pixels are nodata."
        )

    def without_fills(rows: slice, columns: slice) -> Floats:
        part = unmasked(rows, columns)
        part[np.isin(part, fills) | (np.abs(part) >= HUGE)] = np.nan
        return part

    return shape, without_fills


def checked_points(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    try:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.shape != y.shape:
            x, y = (each.copy() for each in np.broadcast_arrays(x, y))
    except (TypeError, ValueError):
        raise InputError("Give coordinates as two numbers, or two arrays of one length.") from None
    return x, y
