"""The value of a raster at a point: of the nearest pixel, or bilinear between pixel centres."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from kernels.compiling import Array, compiled, inlined

# xmin, ymin, xmax, ymax, 1 / pixel width, 1 / pixel height, gain, offset, interpolate (0 or 1)
Frame = tuple[float, float, float, float, float, float, float, float, float]


@inlined
def _containing(distance: float, in_pixels: float, span: float, count: int) -> int:
    """min(int(distance / pixel size), count - 1), dividing only where rounding could matter."""
    index = int(in_pixels)
    if abs(in_pixels - index - 0.5) > 0.499999:
        index = min(int(distance / (span / count)), count - 1)
    return index


class Coded(NamedTuple):
    """Stands in for an array of pixels, whose values are `palette[codes]`."""

    codes: Array
    palette: Array
    shape: tuple[int, ...]
    size: int


def _pixel(base: Array | Coded, row: int, column: int) -> float:
    raise NotImplementedError("only compiled code calls this")


@overload(_pixel, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[untyped-decorator]
def _by_type(base: Any, row: int, column: int) -> Any:
    # Unsigned indices spare the test for counting from the end.
    def plain(base: Any, row: int, column: int) -> Any:
        return base[np.uint64(row), np.uint64(column)]

    def through_palette(base: Any, row: int, column: int) -> Any:
        return base.palette[base.codes[np.uint64(row), np.uint64(column)]]

    return through_palette if getattr(base, "instance_class", None) is Coded else plain


@inlined
def _between_valid(base: Array | Coded, own: float, across: float, up: float) -> float:
    """Bilinear over those of the four pixels that exist and hold data: nodata never leaks."""
    rows, columns = base.shape
    total = weights = 0.0
    for column in range(int(across + 0.5) - 1, int(across + 0.5) + 1):
        for row in range(int(up + 0.5) - 1, int(up + 0.5) + 1):
            if 0 <= column < columns and 0 <= row < rows:
                value = _pixel(base, rows - 1 - row, column)
                if not math.isnan(value):
                    weight = (1 - abs(across - 0.5 - column)) * (1 - abs(up - 0.5 - row))
                    total += weight * (value - own)  # so that a flat coast stays exactly flat
                    weights += weight
    return own + total / weights


@inlined
def value_at(base: Array | Coded, frame: Frame, x: float, y: float) -> float:
    """NaN off the map and where the containing pixel is nodata. Row 0 of `base` is north."""
    xmin, ymin, xmax, ymax, per_width, per_height, gain, offset, interpolate = frame
    rows, columns = base.shape
    across, up = (x - xmin) * per_width, (y - ymin) * per_height
    east, north = across - 0.5, up - 0.5
    # Nearly every point lies between four pixel centres that all hold data.
    if interpolate and east >= 0 and east < columns - 1 and north >= 0 and north < rows - 1:
        left, lower = int(east), rows - 1 - int(north)
        east, north = east - np.floor(east), north - np.floor(north)
        below, above = _pixel(base, lower, left), _pixel(base, lower - 1, left)
        below += east * (_pixel(base, lower, left + 1) - below)
        above += east * (_pixel(base, lower - 1, left + 1) - above)
        value: float = below + north * (above - below)
        if not math.isnan(value):
            return gain * value + offset
    if not (x >= xmin and x <= xmax and y >= ymin and y <= ymax):
        return math.nan
    column = _containing(x - xmin, across, xmax - xmin, columns)
    row = rows - 1 - _containing(y - ymin, up, ymax - ymin, rows)
    value = _pixel(base, row, column)
    if interpolate and not math.isnan(value):
        value = _between_valid(base, value, across, up)
    return gain * value + offset


@compiled
def look_up(
    first: int, stop: int, base: Array | Coded, frame: Frame, x: Array, y: Array, out: Array
) -> None:
    for each in range(np.uint64(first), np.uint64(stop)):
        out[each] = value_at(base, frame, x[each], y[each])
