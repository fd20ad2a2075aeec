"""Edge correction: how many pairs points at random on the habitat would have at each distance.

That follows from the set covariance, the area that the habitat shares with a shifted copy of
itself. For pixels it is exactly the bilinear interpolation of its values at whole shifts, and a
plain rectangle is one pixel.
"""

import math

import numpy as np

from ibm.space.world import World
from kernels.compiling import Array

_ANGLES = 360
_FEWEST_CIRCLES = 512


def chance_of_rings(world: World, borders: Array) -> Array:
    """The chance that two points, each uniform on the habitat, are as far apart as each ring."""
    key = ("chance of rings", borders.tobytes())
    if key not in world._prepared:
        world._prepared[key] = _integrate(world, borders)
    return np.asarray(world._prepared[key])


def _integrate(world: World, borders: Array) -> Array:
    from scipy.ndimage import map_coordinates

    rows, columns = world._habitable.shape
    height, width = world._height / rows, world._width / columns
    up = min(math.ceil(borders[-1] / height), rows)
    across = min(math.ceil(borders[-1] / width), columns)
    shared = _shared_pixels(world, up, across)

    nodes, weights = np.polynomial.legendre.leggauss(max(_FEWEST_CIRCLES // borders.size, 2))
    # Half a turn is enough: a shift and its opposite share the same area.
    angles = (np.arange(_ANGLES) + 0.5) * math.pi / _ANGLES
    halves = np.diff(borders)[:, None] / 2
    radii = borders[:-1, None] + halves * (1 + nodes)
    shifts = [
        up + np.multiply.outer(radii, np.sin(angles)) / height,
        across + np.multiply.outer(radii, np.cos(angles)) / width,
    ]
    area = map_coordinates(shared, shifts, order=1).mean(axis=-1) * width * height
    return np.asarray((2 * math.pi * radii * area * halves * weights).sum(axis=1) / world.area**2)


def _shared_pixels(world: World, up: int, across: int) -> Array:
    """For each shift of up to so many pixels either way."""
    from scipy import fft

    shape = world._habitable.shape
    if not world._periodic:
        shape = tuple(
            fft.next_fast_len(side + most, real=True)
            for side, most in zip(shape, (up, across), strict=True)
        )
    waves = fft.rfft2(world._habitable.astype(float), shape)
    shared = fft.irfft2(waves.real**2 + waves.imag**2, shape)
    wanted = np.arange(-up, up + 1) % shape[0], np.arange(-across, across + 1) % shape[1]
    return np.asarray(np.rint(shared[np.ix_(*wanted)]))
