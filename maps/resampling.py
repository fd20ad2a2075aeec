"""Carry values from one grid to another."""

import math
from collections.abc import Sequence

import numpy as np

from kernels.lookup import look_up
from maps.grids import Floats, Grid, same_crs

_BLOCK = 500_000  # pixels at a time, so that their coordinates take little memory
_STRIDE = 16


def source_pixels(source: Grid, target: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The column and row in `source` of points in the coordinates of `target`."""
    if source.crs is None or target.crs is None or same_crs(source.crs, target.crs):
        return source.pixel(x, y)
    from maps.projections import pixels_of

    return pixels_of(source, target.crs, x, y)


def part_needed(source: Grid, target: Grid, margin: int) -> tuple[slice, slice] | None:
    """The rows and columns of `source` that lie under `target`, and `margin` more around them."""
    spans = []
    pixels = source_pixels(source, target, *target.lattice(257))
    for found, count in zip(pixels[::-1], source.shape, strict=True):
        if np.isnan(found).all():
            return None
        # Between the points of the lattice a curved edge may bulge, or a seam or a pole may lie.
        lattice = found.reshape(257, 257)
        steps = np.nan_to_num(np.abs([np.diff(lattice), np.diff(lattice.T)]))
        slack = margin + steps.max() if margin else -1e-6
        first, stop = math.floor(np.nanmin(found) - slack), math.ceil(np.nanmax(found) + slack)
        if stop <= 0 or first >= count:
            return None
        spans.append(slice(max(first, 0), min(max(stop, first + 1), count)))
    return spans[0], spans[1]


def resample(
    layers: Sequence[Floats], source: Grid, target: Grid, *, interpolate: bool
) -> list[Floats]:
    """Look each layer up at the pixel centres of `target`, by the rules of `Map.at`."""
    height, width = map(float, source.shape)
    beyond = 0.0
    if interpolate and _circles_the_earth(source):  # then its first column lies beside its last
        layers, beyond = [np.pad(layer, ((0, 0), (1, 1)), mode="wrap") for layer in layers], 1.0
    frame = (-beyond, 0.0, width + beyond, height, 1.0, 1.0, 1.0, 0.0, float(interpolate))
    rows, columns = target.shape
    layers = [np.ascontiguousarray(layer) for layer in layers]
    results = [np.empty(target.shape) for _ in layers]
    step = max(1, _BLOCK // columns)
    for first in range(0, rows, step):
        stop = min(first + step, rows)
        across, down = _centres_in_source(source, target, np.arange(first, stop, dtype=float) + 0.5)
        across, up = across.ravel(), height - down.ravel()
        for layer, result in zip(layers, results, strict=True):
            look_up(0, across.size, layer, frame, across, up, result[first:stop].reshape(-1))
    return results


def _circles_the_earth(grid: Grid) -> bool:
    if grid.crs is None or not grid.crs.is_geographic or grid.is_rotated:
        return False
    width = grid.pixel_size[0]
    return abs(width * grid.shape[1] - 360) < width / 100


def _centres_in_source(source: Grid, target: Grid, rows: Floats) -> tuple[Floats, Floats]:
    def exactly(columns: Floats) -> Floats:
        return np.array(source_pixels(source, target, *target.position(columns, rows[:, None])))

    count = target.shape[1]
    # Projecting is slow, and nearly linear over a few pixels. Use that only where it proves true.
    if count > 8 * _STRIDE and not same_crs(source.crs, target.crs):
        knots = exactly(np.arange(0, count + _STRIDE, _STRIDE, dtype=float) + 0.5)
        bend = np.abs(np.diff(knots, n=2)) / 8  # the error half way between two knots
        if (bend < 1e-3).all():
            rise = np.diff(knots)[..., None] * (np.arange(_STRIDE) / _STRIDE)
            found = (knots[..., :-1, None] + rise).reshape(2, len(rows), -1)[..., :count]
            return found[0], found[1]
    found = exactly(np.arange(count, dtype=float) + 0.5)
    return found[0], found[1]
