"""Draw a displacement from any radially symmetric kernel (Chevy et al. 2024, Appendix D)."""

import math
from collections.abc import Callable

import numpy as np

from kernels.compiling import Array, inlined
from kernels.profiles import interpolate
from kernels.streams import Bits, uniform_pair

# The table holds the distance that is exceeded with chance exp(-z²), for z from 0 to this: a
# chance of about 1e-19. In z, the Gaussian's distance is a straight line and the others smooth.
_LAST_Z = 6.6


def radius_table(radius_beyond: Callable[[Array], Array], entries: int) -> Array:
    return np.asarray(radius_beyond(np.exp(-(np.linspace(0.0, _LAST_Z, entries) ** 2))), float)


@inlined
def draw_offset(stream: Bits, radii: Array) -> tuple[Bits, float, float]:
    # A uniform point in the unit disc gives a direction, and its r² is an independent uniform.
    while True:
        stream, u, v = uniform_pair(stream)
        u, v = 2.0 * u - 1.0, 2.0 * v - 1.0
        chance = u * u + v * v
        if chance < 1.0:
            break
    radius = interpolate(radii, math.sqrt(-math.log(chance)) * ((radii.size - 1) / _LAST_Z))
    stretch = radius / math.sqrt(chance)
    return stream, u * stretch, v * stretch
