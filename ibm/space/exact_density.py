"""Local density by an exact engine, per unit of habitable area."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ibm.space.points import SORT_GROUPS_FROM, Points, Search
from ibm.space.shapes import Kernel
from ibm.space.world import World
from kernels import edges
from kernels.compiling import Array
from kernels.density import kernel_sums
from maps.raster import Map

Correction = Callable[[Array, Array, Array], None]

# A kernel whose scale is more pixels than this is smooth over one, and can be tabulated on them.
_MOST_PIXELS_IN_A_SCALE = 8


def exact_density(world: World, kernel: Kernel, search: Search, askers: Points) -> Array:
    reach = world._usable_reach(kernel._reach)
    asking = search.ask(askers, sort_from=SORT_GROUPS_FROM)
    in_reach = search.source.size * min(1.0, 4 * reach * reach / world.area)
    cost = 30.0 + 0.3 * in_reach
    factor = 1 / kernel._integral
    density = kernel_sums(search.index, asking.queries, kernel._compiled, reach, factor, cost)
    if ("edges", kernel) not in world._prepared:
        world._prepared["edges", kernel] = _edge_correction(world, kernel)
    world._prepared["edges", kernel](density, asking.queries.x, asking.queries.y)
    return asking.restored(density)


def _edge_correction(world: World, kernel: Kernel) -> Correction:
    """A function that divides densities, in place, by the habitable share of the kernel."""
    if world._periodic and world._habitat is None:
        return lambda density, x, y: None
    reach = kernel._reach
    quadrant = edges.quadrant_table(
        kernel.profile, kernel.scale, reach, kernel._integral, world.bounds
    )
    if world._habitat is None:
        return functools.partial(
            edges.divide_by_share_in_bounds, quadrant=quadrant, cutoff=reach, bounds=world.bounds
        )
    width, height = world._habitat.pixel_size
    up, across = (
        min(math.ceil(reach / side), count)
        for side, count in zip((height, width), world._habitable.shape, strict=True)
    )
    beyond = "wrap" if world._periodic else "constant"
    habitable = np.pad(world._habitable, [(up, up), (across, across)], beyond)  # type: ignore[call-overload]
    left, bottom, right, top = world.bounds

    if min(kernel.scale, reach / 3) > _MOST_PIXELS_IN_A_SCALE * max(width, height):
        from scipy.signal import oaconvolve

        borders = np.arange(-across, across + 1) * width, np.arange(-up, up + 1) * height
        at_corners = oaconvolve(habitable, edges.shares_of_pixels(quadrant, *borders), "valid")
        around = (left - width / 2, bottom - height / 2, right + width / 2, top + height / 2)
        shares = Map(
            np.maximum(at_corners[::-1], edges.LEAST_SHARE * quadrant.table[-1, -1]), around
        )

        def by_table(density: Array, x: Array, y: Array) -> None:
            density /= shares.at(x, y)

        return by_table

    from scipy.ndimage import minimum_filter

    coastal = minimum_filter(habitable, (2 * up + 1, 2 * across + 1), mode="constant") == 0
    padded = (
        left - across * width,
        bottom - up * height,
        right + across * width,
        top + up * height,
    )
    return lambda density, x, y: edges.divide_by_share_on_pixels(
        density, (x, y), quadrant, reach, padded, (habitable, coastal)
    )
