"""Move individuals along a line by a kernel, within a boundary, and in proportion to a map."""

import math

from kernels.movement.displacement import draw_offset
from kernels.movement.moves import (
    ABSORBING,
    LOST,
    MOVED,
    REPRISING,
    UNSETTLED,
    DisplacementDistribution,
    Ground,
    Movers,
    bring_back,
    stretch_of,
)
from kernels.rasters.peaks import highest_weight, weight_on
from kernels.rows.columns import row_at
from kernels.runtime.compiling import Array, compiled
from kernels.runtime.streams import Bits, stream_of, uniform


@compiled
def move_along_line(
    first: int,
    stop: int,
    key: Bits,
    movers: Movers,
    distribution: DisplacementDistribution,
    ground: Ground,
    tries: int,
    outcomes: Array,
) -> int:
    """Change each row's x in place, by rejection. Returns how many outcomes are not MOVED."""
    (left, _, right, _), boundary = ground.bounds, ground.boundary
    peak, others = highest_weight(ground.weight), 0
    for place in range(first, stop):
        row, stretch = row_at(movers.rows, place), stretch_of(movers, place)
        stream, centre = stream_of(key, movers.ids[row]), movers.x[row] + distribution.drift[0]
        outcomes[place] = LOST if boundary == ABSORBING else UNSETTLED
        for _ in range(1 if boundary == ABSORBING else tries):
            # The whole distance is gone along the line, and the direction gives only its sign.
            stream, dx, dy = draw_offset(stream, distribution.radii)
            to = centre + math.copysign(math.sqrt(dx * dx + dy * dy), dx) * stretch
            if boundary not in (REPRISING, ABSORBING):
                stream, to = bring_back(stream, to, left, right, boundary)
            stream, draw = uniform(stream)
            if left <= to <= right and draw * peak < weight_on(ground.weight, to, 0.0):
                movers.x[row], outcomes[place] = to, MOVED
                break
        others += outcomes[place] != MOVED
    return others
