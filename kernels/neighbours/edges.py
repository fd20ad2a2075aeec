"""The share of a kernel's integral that lies on habitat, by which density is divided.

Everything follows from one table: the share that lies in the rectangle between the kernel's
centre and a point (a, b). The world, or each run of habitable pixels, is a signed sum of those.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.indexes.cells import Bounds
from kernels.runtime.compiling import Array, between, compiled, inlined
from kernels.runtime.profiles import ProfileFunction

_NODES = 256
_SAMPLE_ROWS = 32  # at a time, so that their arrays stay in the processor's cache
_STRETCH = 64
# A point with no habitat in reach gets a vast density, and not a division by zero.
LEAST_SHARE = 1e-12


class Quadrant(NamedTuple):
    """The share of a kernel in the rectangle from its centre to each pair of nodes."""

    table: Array
    along_x: Array  # the nodes, closest together near the centre
    along_y: Array
    bend: float
    sides: Array  # the table's last column and last row, which alone serve beside a straight edge


def quadrant_table(
    profile: ProfileFunction,
    scale: float,
    cutoff: float,
    integral: float,
    sides: tuple[float, float],
) -> Quadrant:
    """Tabulate a kernel's shares as far as its cut-off, or the `sides` of the world."""
    bend = 4 * min(scale, cutoff)
    nodes, points, weights = [], [], []
    for extent in sides:
        end = min(cutoff, extent)
        even = np.linspace(0.0, end / (end + bend), _NODES + 1)
        nodes.append(np.append(bend * even[:-1] / (1 - even[:-1]), end))
        # Two-point Gauss–Legendre in each interval.
        width = np.diff(nodes[-1])[:, None]
        points.append((nodes[-1][:-1, None] + width * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel())
        weights.append(np.repeat(width / 2, 2))
    table, so_far = np.zeros((_NODES + 1, _NODES + 1)), np.zeros(2 * _NODES)
    widths, depths = weights
    for first in range(0, 2 * _NODES, _SAMPLE_ROWS):
        radius = np.sqrt(points[0][first : first + _SAMPLE_ROWS, None] ** 2 + points[1] ** 2)
        heights = np.empty_like(radius)
        heights[:] = profile(np.minimum(radius, cutoff))
        _add_samples(first, radius, heights, widths, depths, float(cutoff), integral, so_far, table)
    if nodes[0][-1] == nodes[1][-1] == cutoff:
        table *= 0.25 / table[-1, -1]
    return Quadrant(table, nodes[0], nodes[1], bend, np.array([table[:, -1], table[-1]]))


@compiled
def _add_samples(
    first: int,
    radius: Array,
    heights: Array,
    widths: Array,
    depths: Array,
    cutoff: float,
    integral: float,
    so_far: Array,
    table: Array,
) -> None:
    """Add some rows of samples to the sums `so_far`. Each second row completes one of the table."""
    for row in range(len(radius)):
        width = widths[first + row]
        for at in between(0, so_far.size):
            # Softening the cut-off over one sample's width keeps the error smooth there.
            inside = 0.5 + (cutoff - radius[row, at]) / max(width, depths[at])
            mass = heights[row, at] * min(max(inside, 0.0), 1.0) * (width * depths[at])
            so_far[at] += mass / integral
        if (first + row) % 2:
            total = 0.0
            for node in range(_NODES):
                total = total + so_far[2 * node] + so_far[2 * node + 1]
                table[(first + row + 1) // 2, node + 1] = total


@inlined
def _locate(nodes: Array, bend: float, offset: float) -> tuple[int, float]:
    """Return the node at or before a distance, and the share of the way to the next node."""
    end, distance = nodes[_NODES], abs(offset)
    if distance >= end:
        return _NODES - 1, 1.0
    node = min(int(_NODES * distance * (end + bend) / ((distance + bend) * end)), _NODES - 1)
    return node, (distance - nodes[node]) / (nodes[node + 1] - nodes[node])


@inlined
def _read(table: Array, along_x: tuple[int, float], along_y: tuple[int, float]) -> float:
    i, j, one = np.uint64(along_x[0]), np.uint64(along_y[0]), np.uint64(1)
    near = table[i, j] + (table[i, j + one] - table[i, j]) * along_y[1]
    far = table[i + one, j] + (table[i + one, j + one] - table[i + one, j]) * along_y[1]
    return float(near + (far - near) * along_x[1])


@inlined
def _share_to(quadrant: Quadrant, a: float, b: float) -> float:
    """Return the share between the centre and the offset (a, b), with the sign of a·b."""
    table, along_x, along_y, bend, _ = quadrant
    return math.copysign(_read(table, _locate(along_x, bend, a), _locate(along_y, bend, b)), a * b)


@inlined
def _beside_one_edge(sides: Array, axis: int, along: tuple[int, float]) -> float:
    before, after = sides[axis, np.uint64(along[0])], sides[axis, np.uint64(along[0] + 1)]
    return float(2 * (before + (after - before) * along[1] + sides[axis, _NODES]))


@inlined
def _share_between(
    quadrant: Quadrant, west: float, south: float, east: float, north: float
) -> float:
    """Return the share between four edges at these distances from the centre."""
    table, along_x, along_y, bend, sides = quadrant
    if min(south, north) >= along_y[_NODES] and max(west, east) >= along_x[_NODES]:
        return _beside_one_edge(sides, 0, _locate(along_x, bend, min(west, east)))
    if min(west, east) >= along_x[_NODES] and max(south, north) >= along_y[_NODES]:
        return _beside_one_edge(sides, 1, _locate(along_y, bend, min(south, north)))
    to_west, to_east = _locate(along_x, bend, west), _locate(along_x, bend, east)
    to_south, to_north = _locate(along_y, bend, south), _locate(along_y, bend, north)
    share = _read(table, to_west, to_south) + _read(table, to_west, to_north)
    return share + _read(table, to_east, to_south) + _read(table, to_east, to_north)


@compiled
def divide_by_share_in_bounds(
    first: int,
    stop: int,
    density: Array,
    x: Array,
    y: Array,
    quadrant: Quadrant,
    cutoff: float,
    bounds: Bounds,
) -> None:
    least = LEAST_SHARE * quadrant.table[-1, -1]
    left, bottom, right, top = bounds
    for start in range(first, stop, _STRETCH):
        # Sorted points near an edge come in runs, so a vectorised look passes over most.
        end, any_near = min(start + _STRETCH, stop), False
        for row in between(start, end):
            any_near |= (x[row] - left < cutoff) | (right - x[row] < cutoff)
            any_near |= (y[row] - bottom < cutoff) | (top - y[row] < cutoff)
        for row in between(start, end if any_near else start):
            west, south, east, north = x[row] - left, y[row] - bottom, right - x[row], top - y[row]
            if min(min(west, east), min(south, north)) < cutoff:
                density[row] /= max(_share_between(quadrant, west, south, east, north), least)


@compiled
def divide_by_share_on_pixels(
    first: int,
    stop: int,
    density: Array,
    points: tuple[Array, Array],
    quadrant: Quadrant,
    cutoff: float,
    bounds: Bounds,
    pixels: tuple[Array, Array],
) -> None:
    """Divide by the share on habitat. `pixels` flag the habitable and the coastal, south first."""
    habitable, coastal = pixels
    rows, columns = habitable.shape
    width, height = (bounds[2] - bounds[0]) / columns, (bounds[3] - bounds[1]) / rows
    for point in between(first, stop):
        x, y = points[0][point] - bounds[0], points[1][point] - bounds[1]
        if not coastal[min(int(y / height), rows - 1), min(int(x / width), columns - 1)]:
            continue
        west, east = max(int((x - cutoff) / width), 0), min(int((x + cutoff) / width) + 1, columns)
        south, north = max(int((y - cutoff) / height), 0), min(int((y + cutoff) / height) + 1, rows)
        # Only where the coast turns a corner do the rectangles of adjacent pixels not cancel.
        share = 0.0
        for row in range(south, north + 1):
            before = 0
            for column in range(west, east + 1):
                rise = 0
                if column < east:
                    rise += habitable[row, column] if row < north else 0
                    rise -= habitable[row - 1, column] if row > south else 0
                if rise != before:
                    corner = _share_to(quadrant, column * width - x, row * height - y)
                    share += (rise - before) * corner
                before = rise
        density[point] /= max(share, LEAST_SHARE * quadrant.table[-1, -1])


def shares_of_pixels(quadrant: Quadrant, offsets_x: Array, offsets_y: Array) -> Array:
    """Return the kernel's share in each pixel of a lattice with these borders, rows by columns."""
    corners = np.empty((offsets_y.size, offsets_x.size))
    _corners(quadrant, offsets_x, offsets_y, corners)
    return np.diff(np.diff(corners, axis=0), axis=1)


@compiled
def _corners(quadrant: Quadrant, offsets_x: Array, offsets_y: Array, corners: Array) -> None:
    for row in range(offsets_y.size):
        for column in range(offsets_x.size):
            corners[row, column] = _share_to(quadrant, offsets_x[column], offsets_y[row])
