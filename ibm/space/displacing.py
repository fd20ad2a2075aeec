"""Displace rows of positions by a kernel: the boundary, the habitat and a map of weights."""

import math

import numpy as np

from ibm.errors import InputError
from ibm.space.shapes import Kernel
from ibm.space.world import World
from kernels.buffers import empty
from kernels.cells import Bounds
from kernels.compiling import Array
from kernels.hard_moves import settle
from kernels.movement import BOUNDARIES, PERIODIC, REPRISING, UNSETTLED, Ground, Law, move
from kernels.peaks import UNWEIGHTED, Weight, pyramid_of
from kernels.rows import rows_where
from kernels.streams import Bits, key_of
from kernels.threads import over_rows
from maps.raster import Map


def law_of(kernel: Kernel, aspect: float, angle: float, drift: tuple[float, float]) -> Law:
    """The scale holds along `angle`, and is `aspect` times smaller across it (Appendix D.1)."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    stretch = (cos, -sin / aspect, sin, cos / aspect)
    radii = kernel._dispersal_radii
    reach = float(radii[-1])
    span = reach * math.hypot(*stretch[:2]), reach * math.hypot(*stretch[2:])
    return Law(radii, stretch, drift, span)


def ground_of(world: World, weight: Map | None, within: Bounds | None) -> Ground:
    boundary = BOUNDARIES.index(world.boundary)
    # A weight is 0 off its map, so nothing is left for a boundary to reflect, stop or absorb.
    if within is not None or (weight is not None and boundary != PERIODIC):
        boundary = REPRISING
    return Ground(within or world.bounds, boundary, _weight_of(world._habitat), _weight_of(weight))


def _weight_of(values: Map | None) -> Weight:
    if values is None:
        return UNWEIGHTED
    lowest, highest = values._range()
    if lowest < 0 or not math.isfinite(highest):
        raise InputError(
            f"A map that weights a move runs from {lowest:g} to {highest:g}, but weights must be "
            "finite and not negative. Use np.maximum(weight, 0), or rescale it."
        )
    if values._gain < 0:  # the pyramid holds maxima, which a negative gain would turn to minima
        values = Map(values.values, values.bounds, interpolate=values.interpolate)
    if "peaks" not in values._shared:
        values._shared["peaks"] = pyramid_of(values._base)
    return Weight(values._base, values._frame, *values._shared["peaks"])


def displace(
    key: Bits,
    columns: tuple[Array, Array, Array],
    rows: Array,
    kernel: Kernel,
    law: Law,
    ground: Ground,
) -> Array | None:
    """Move rows of (id, x, y) in place. Returns each one's outcome, unless all simply moved."""
    size = rows.size or columns[0].size
    outcomes = empty(size, np.uint8)
    tries = 64 if ground.weight.base.size else 256
    left, bottom, right, top = ground.bounds
    if ground.boundary == PERIODIC and (law.span[0] > right - left or law.span[1] > top - bottom):
        tries = 20_000  # `settle` knows only the moves that go round the torus at most once
    arguments = (key, columns, rows, law, ground, tries, outcomes)
    if not sum(over_rows(move, size, *arguments, cost=30.0)):
        return None
    places = rows_where(outcomes == UNSETTLED)
    if places.size:
        settled, falloff = outcomes[places], kernel._falloff
        hard = (key_of(int(key)), columns, rows[places] if rows.size else places, law, falloff)
        over_rows(settle, places.size, *hard, ground, settled, cost=5000.0)
        outcomes[places] = settled
    return outcomes
