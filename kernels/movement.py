"""Move individuals by a kernel, within a boundary, and in proportion to a map (Box 5)."""

from typing import NamedTuple

import numpy as np

from kernels.cells import Bounds
from kernels.compiling import Array, between, compiled, inlined
from kernels.displacement import draw_offset
from kernels.peaks import Weight, highest, highest_in, weight_on
from kernels.rows import row_at
from kernels.streams import Bits, stream_of, uniform

BOUNDARIES = ("reprising", "reflecting", "stopping", "absorbing", "periodic")
REPRISING, REFLECTING, STOPPING, ABSORBING, PERIODIC = range(5)
MOVED, UNSETTLED, LOST = range(3)

# After this many refusals it pays to look up the highest weight in reach.
_TRIES_BY_GLOBAL_PEAK = 6


class Law(NamedTuple):
    """An offset is `stretch` times a radially symmetric one, plus the drift."""

    radii: Array
    stretch: tuple[float, float, float, float]
    drift: tuple[float, float]
    span: tuple[float, float]  # the farthest that it reaches along x and y


class Ground(NamedTuple):
    bounds: Bounds
    boundary: int
    habitat: Weight
    weight: Weight


@compiled
def move(
    first: int,
    stop: int,
    key: Bits,
    columns: tuple[Array, Array, Array],
    rows: Array,
    law: Law,
    ground: Ground,
    tries: int,
    outcomes: Array,
) -> int:
    """Move each row in place, by rejection. Returns how many outcomes are not MOVED."""
    ids, x, y = columns
    others = 0
    for place in between(first, stop):
        row = np.uint64(row_at(rows, place))
        outcome, x[row], y[row] = _try(stream_of(key, ids[row]), x[row], y[row], law, ground, tries)
        outcomes[place] = outcome
        others += outcome != MOVED
    return others


@inlined
def _try(
    stream: Bits, x: float, y: float, law: Law, ground: Ground, tries: int
) -> tuple[int, float, float]:
    left, bottom, right, top = ground.bounds
    centre_x, centre_y, peak = x + law.drift[0], y + law.drift[1], highest(ground.weight)
    for attempt in range(tries):
        if attempt == _TRIES_BY_GLOBAL_PEAK and ground.boundary != PERIODIC:
            dx, dy = law.span
            peak = highest_in(
                ground.weight, centre_x - dx, centre_y - dy, centre_x + dx, centre_y + dy
            )
            if peak == 0.0:
                break
        stream, dx, dy = draw_offset(stream, law.radii)
        to_x = centre_x + law.stretch[0] * dx + law.stretch[1] * dy
        to_y = centre_y + law.stretch[2] * dx + law.stretch[3] * dy
        if not (left <= to_x <= right and bottom <= to_y <= top):
            if ground.boundary == REPRISING:
                continue
            if ground.boundary == ABSORBING:
                return LOST, x, y
            stream, to_x = _bring_back(stream, to_x, left, right, ground.boundary)
            stream, to_y = _bring_back(stream, to_y, bottom, top, ground.boundary)
        if ground.weight.base.size:
            stream, luck = uniform(stream)
            if luck * peak >= weight_on(ground.weight, to_x, to_y):
                continue
        if weight_on(ground.habitat, to_x, to_y) > 0.0:
            return MOVED, to_x, to_y
        if ground.boundary == ABSORBING:
            return LOST, x, y
    return UNSETTLED, x, y


@inlined
def _bring_back(
    stream: Bits, at: float, low: float, high: float, boundary: int
) -> tuple[Bits, float]:
    width = high - low
    if boundary != STOPPING and not low <= at <= high:
        if abs(at - low) > 1e9 * width:  # no digits are left to fold, and anywhere is as likely
            stream, share = uniform(stream)
            at = low + share * width
        elif boundary == PERIODIC:
            at = low + (at - low) % width
        else:
            at = high - abs((at - low) % (2 * width) - width)
    return stream, min(max(at, low), high)
