"""The value of a raster at a point: of the nearest pixel, or bilinear between pixel centres."""

import math

import numpy as np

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


@inlined
def _pixel(base: Array, row: int, column: int) -> float:
    # Unsigned indices spare the test for counting from the end.
    value: float = base[np.uint64(row), np.uint64(column)]
    return value


@inlined
def _between_valid(
    corners: tuple[float, float, float, float], own: float, east: float, north: float
) -> float:
    """Bilinear over the corners that hold data, so that nodata never leaks."""
    weights = ((1 - east) * (1 - north), east * (1 - north), (1 - east) * north, east * north)
    total = weight = 0.0
    for corner in range(4):
        if not math.isnan(corners[corner]):
            total += weights[corner] * (corners[corner] - own)
            weight += weights[corner]
    return own + total / weight  # from the point's own pixel, so that a flat coast stays flat


@inlined
def value_at(base: Array, frame: Frame, x: float, y: float) -> float:
    """NaN off the map and where the containing pixel is nodata. Row 0 of `base` is north."""
    xmin, ymin, xmax, ymax, per_width, per_height, gain, offset, interpolate = frame
    if not (x >= xmin and x <= xmax and y >= ymin and y <= ymax):
        return math.nan
    rows, columns = base.shape
    across, up = (x - xmin) * per_width, (y - ymin) * per_height
    value = math.nan
    corners, east, north = (0.0, 0.0, 0.0, 0.0), 0.0, 0.0
    if interpolate:
        # The outer half of a border pixel is flat.
        east, north = max(across - 0.5, 0.0), max(up - 0.5, 0.0)
        left, below = int(east), int(north)
        east, north = east - left, north - below
        right, lower = min(left + 1, columns - 1), rows - 1 - below
        upper = max(lower - 1, 0)
        corners = (
            _pixel(base, lower, left),
            _pixel(base, lower, right),
            _pixel(base, upper, left),
            _pixel(base, upper, right),
        )
        along_lower = corners[0] + east * (corners[1] - corners[0])
        along_upper = corners[2] + east * (corners[3] - corners[2])
        value = along_lower + north * (along_upper - along_lower)
    if math.isnan(value):
        column = _containing(x - xmin, across, xmax - xmin, columns)
        row = rows - 1 - _containing(y - ymin, up, ymax - ymin, rows)
        value = _pixel(base, row, column)
        if interpolate and not math.isnan(value):
            value = _between_valid(corners, value, east, north)
    return gain * value + offset


@compiled
def look_up(
    first: int, stop: int, base: Array, frame: Frame, x: Array, y: Array, out: Array
) -> None:
    for each in range(np.uint64(first), np.uint64(stop)):
        out[each] = value_at(base, frame, x[each], y[each])
