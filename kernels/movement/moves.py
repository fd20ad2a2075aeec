"""Move individuals by a kernel, within a boundary, and in proportion to a map (Box 5)."""

import math
from typing import NamedTuple

import numpy as np

from kernels.indexes.cells import Bounds
from kernels.movement.displacement import draw_offset
from kernels.rasters.lookup import fill_values
from kernels.rasters.peaks import WeightMap, highest_weight, highest_weight_in
from kernels.rows.columns import ROW, row_at
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.lanes import either
from kernels.runtime.streams import Bits, stream_of, uniform

BOUNDARIES = ("reprising", "reflecting", "stopping", "absorbing", "periodic")
REPRISING, REFLECTING, STOPPING, ABSORBING, PERIODIC = range(5)
MOVED, UNSETTLED, LOST = range(3)

# After this many refusals it pays to look up the highest weight in reach.
_TRIES_BY_GLOBAL_PEAK = 12
_BATCH = 1024


class DisplacementDistribution(NamedTuple):
    """The distribution of an offset: `matrix` times a radially symmetric one, plus the drift."""

    radii: Array
    matrix: tuple[float, float, float, float]
    drift: tuple[float, float]
    span: tuple[float, float]  # the farthest from the drift that it reaches, along x and y


class Ground(NamedTuple):
    """Where moves may end: the bounds and their rule, the habitat, and a map of weights."""

    bounds: Bounds
    boundary: int
    habitat: WeightMap
    weight: WeightMap


class Movers(NamedTuple):
    """The columns of a species, and the `rows` that move. Empty `rows` means all."""

    ids: Array
    x: Array
    y: Array
    rows: Array
    stretch: Array  # each mover's multiple of the kernel's scale, or empty


@inlined
def stretch_of(movers: Movers, place: int) -> float:
    return float(movers.stretch[place]) if movers.stretch.size else 1.0


class _Batch(NamedTuple):
    """The movers that have not landed yet. With no branch on their draws, their tries overlap."""

    places: Array
    streams: Array
    peaks: Array
    to_x: Array
    to_y: Array
    values: Array
    fits: Array


@compiled
def move(
    first: int,
    stop: int,
    key: Bits,
    movers: Movers,
    distribution: DisplacementDistribution,
    ground: Ground,
    tries: int,
    outcomes: Array,
) -> int:
    """Move each row in place, by rejection. Returns how many outcomes are not MOVED."""
    numbers = np.empty((4, _BATCH))
    places, streams = np.empty(_BATCH, ROW), np.empty(_BATCH, np.uint64)
    fits = np.empty(_BATCH, np.bool_)
    batch = _Batch(places, streams, numbers[0], numbers[1], numbers[2], numbers[3], fits)
    others = 0
    for start in range(first, stop, _BATCH):
        end = min(start + _BATCH, stop)
        others += _move_batch(start, end, key, movers, distribution, ground, tries, batch, outcomes)
    return others


@inlined
def _move_batch(
    start: int,
    end: int,
    key: Bits,
    movers: Movers,
    distribution: DisplacementDistribution,
    ground: Ground,
    tries: int,
    batch: _Batch,
    outcomes: Array,
) -> int:
    waiting, peak = end - start, highest_weight(ground.weight)
    for each in range(waiting):
        batch.places[each], batch.peaks[each] = start + each, peak
        row = np.uint64(row_at(movers.rows, start + each))
        batch.streams[each] = stream_of(key, movers.ids[row])
    for place in between(start, end):
        outcomes[place] = MOVED
    for attempt in range(1 if ground.boundary == ABSORBING else tries):
        if attempt == _TRIES_BY_GLOBAL_PEAK and ground.boundary != PERIODIC:
            _lower_peaks(batch, waiting, movers, distribution, ground)
        _propose(batch, waiting, movers, distribution)
        _judge(batch, waiting, ground)
        waiting = _land(batch, waiting, movers)
        if waiting == 0:
            break
    for each in range(waiting):
        outcomes[batch.places[each]] = LOST if ground.boundary == ABSORBING else UNSETTLED
    return waiting


@inlined
def _propose(
    batch: _Batch, waiting: int, movers: Movers, distribution: DisplacementDistribution
) -> None:
    (a, b, c, d), (east, north) = distribution.matrix, distribution.drift
    for each in range(waiting):
        batch.streams[each], dx, dy = draw_offset(batch.streams[each], distribution.radii)
        batch.to_x[each], batch.to_y[each] = dx, dy
    for each in range(waiting):
        place, dx, dy = batch.places[each], batch.to_x[each], batch.to_y[each]
        stretch = stretch_of(movers, place)
        row = movers.rows[place] if movers.rows.size else place
        batch.to_x[each] = movers.x[row] + (east + (a * dx + b * dy) * stretch)
        batch.to_y[each] = movers.y[row] + (north + (c * dx + d * dy) * stretch)


@inlined
def _judge(batch: _Batch, waiting: int, ground: Ground) -> None:
    """Apply the boundary to each try, and flag those that the weight and the habitat accept."""
    (left, bottom, right, top), boundary = ground.bounds, ground.boundary
    streams, to_x, to_y, fits = batch.streams, batch.to_x, batch.to_y, batch.fits
    for each in range(0 if boundary in (REPRISING, ABSORBING) else waiting):
        streams[each], to_x[each] = bring_back(streams[each], to_x[each], left, right, boundary)
        streams[each], to_y[each] = bring_back(streams[each], to_y[each], bottom, top, boundary)
    # Tries outside are refused anyway. Moved to an ordinary spot, they spare the look-up a branch.
    spot_x, spot_y = left + (right - left) / math.e, bottom + (top - bottom) / math.e
    for each in between(0, waiting):
        x, y = to_x[each], to_y[each]
        fits[each] = inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        to_x[each], to_y[each] = x if inside else spot_x, y if inside else spot_y
    weight, habitat, values = ground.weight, ground.habitat, batch.values
    if weight.base.size:
        fill_values(0, waiting, weight.base, weight.frame, to_x, to_y, values)  # type: ignore[arg-type]
        for each in between(0, waiting):
            streams[each], draw = uniform(streams[each])
            fits[each] &= draw * batch.peaks[each] < values[each]
    if habitat.base.size:
        fill_values(0, waiting, habitat.base, habitat.frame, to_x, to_y, values)  # type: ignore[arg-type]
        for each in between(0, waiting):
            fits[each] &= values[each] > 0.0


@inlined
def _land(batch: _Batch, waiting: int, movers: Movers) -> int:
    """Move those whose try fits, close up the others, and return how many are still waiting."""
    left = np.uint64(0)
    for each in range(waiting):
        place, fits = batch.places[each], batch.fits[each]
        row = movers.rows[place] if movers.rows.size else place
        x, y, to_x, to_y = movers.x[row], movers.y[row], batch.to_x[each], batch.to_y[each]
        movers.x[row], movers.y[row] = either(fits, to_x, x), either(fits, to_y, y)
        batch.places[left], batch.streams[left] = place, batch.streams[each]
        batch.peaks[left] = batch.peaks[each]
        left += np.uint64(not fits)
    return signed(left)


@inlined
def _lower_peaks(
    batch: _Batch,
    waiting: int,
    movers: Movers,
    distribution: DisplacementDistribution,
    ground: Ground,
) -> None:
    """Lower each mover's bound on the weight to the highest weight in its reach."""
    for each in range(waiting):
        place = signed(batch.places[each])
        row, stretch = row_at(movers.rows, place), stretch_of(movers, place)
        x, y = movers.x[row] + distribution.drift[0], movers.y[row] + distribution.drift[1]
        # A little more than the span, so that even a move of 0 is on a pixel.
        dx = distribution.span[0] * stretch + 1e-6 / ground.weight.frame[4]
        dy = distribution.span[1] * stretch + 1e-6 / ground.weight.frame[5]
        batch.peaks[each] = highest_weight_in(ground.weight, x - dx, y - dy, x + dx, y + dy)


@inlined
def bring_back(
    stream: Bits, at: float, low: float, high: float, boundary: int
) -> tuple[Bits, float]:
    if low <= at <= high:
        return stream, at
    width = high - low
    if boundary == STOPPING:
        pass
    elif abs(at - low) > 1e9 * width:  # no digits are left to fold, and anywhere is as likely
        stream, share = uniform(stream)
        at = low + share * width
    elif boundary == PERIODIC:
        at = low + (at - low) % width
    else:
        at = high - abs((at - low) % (2 * width) - width)
    return stream, min(max(at, low), high)
