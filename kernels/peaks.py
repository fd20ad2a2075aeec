"""An upper bound on a map within any box, from a pyramid of maxima."""

from typing import NamedTuple

import numpy as np

from kernels.compiling import Array, inlined
from kernels.lookup import Coded, value_at


class Weight(NamedTuple):
    """A map of weights, as `value_at` takes it, with its pyramid. An empty map weighs 1."""

    base: Array | Coded
    frame: tuple[float, ...]
    peaks: Array
    levels: Array  # offset in `peaks` and number of columns, from the finest level up


UNWEIGHTED = Weight(np.empty((0, 0)), (0.0,) * 9, np.empty(0), np.empty((0, 2), np.int64))


def pyramid_of(base: Array) -> tuple[Array, Array]:
    layers = [np.nan_to_num(base[::-1], nan=-np.inf)]
    while layers[-1].size > 1:
        rows, columns = layers[-1].shape
        even = np.pad(layers[-1], [(0, rows % 2), (0, columns % 2)], constant_values=-np.inf)
        halved = np.maximum(even[::2], even[1::2])
        layers.append(np.maximum(halved[:, ::2], halved[:, 1::2]))
    offsets = np.cumsum([0] + [layer.size for layer in layers[:-1]])
    levels = np.column_stack([offsets, [layer.shape[1] for layer in layers]]).astype(np.int64)
    return np.concatenate([layer.ravel() for layer in layers]), levels


@inlined
def weight_on(weight: Weight, x: float, y: float) -> float:
    if weight.base.size == 0:
        return 1.0
    value = value_at(weight.base, weight.frame, x, y)  # type: ignore[arg-type, unused-ignore]
    return value if value > 0.0 else 0.0


@inlined
def highest(weight: Weight) -> float:
    return _scaled(weight, weight.peaks[-1]) if weight.base.size else 1.0


@inlined
def _scaled(weight: Weight, peak: float) -> float:
    value = weight.frame[6] * peak + weight.frame[7]
    return value if value > 0.0 else 0.0  # also for the NaN of a gain of 0 on nodata


@inlined
def highest_in(weight: Weight, left: float, bottom: float, right: float, top: float) -> float:
    if weight.base.size == 0:
        return 1.0
    frame, (rows, columns) = weight.frame, weight.base.shape
    if right <= frame[0] or top <= frame[1] or left >= frame[2] or bottom >= frame[3]:
        return 0.0
    # Interpolation reaches half a pixel further. A box that only touches a pixel is not on it.
    spread = 0.5 * frame[8] - 1e-9
    west = int(min(max((left - frame[0]) * frame[4] - spread, 0.0), columns - 1.0))
    east = int(min(max((right - frame[0]) * frame[4] + spread, west), columns - 1.0))
    south = int(min(max((bottom - frame[1]) * frame[5] - spread, 0.0), rows - 1.0))
    north = int(min(max((top - frame[1]) * frame[5] + spread, south), rows - 1.0))
    level = 0
    while east - west > 3 or north - south > 3:
        west, east, south, north, level = west >> 1, east >> 1, south >> 1, north >> 1, level + 1
    peak = -np.inf
    for row in range(south, north + 1):
        start = weight.levels[level, 0] + row * weight.levels[level, 1]
        for column in range(west, east + 1):
            peak = max(peak, weight.peaks[start + column])
    return _scaled(weight, peak)
