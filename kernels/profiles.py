"""A kernel's profile, in the forms that compiled code evaluates. Any shape fits any of them."""

import math
from collections.abc import Callable

import numpy as np

from kernels.compiling import Array, inlined
from kernels.lanes import POLYNOMIAL_SIZE

ProfileFunction = Callable[[Array], Array]

_POLYNOMIAL_TOLERANCE = 5e-7
_ENTRIES_PER_SCALE = 1024


def compile_profile(profile: ProfileFunction, scale: float, cutoff: float) -> Array:
    """A polynomial where one fits (the Gaussian, the disc), and otherwise a fine table.

    `profile` must peak at 1.
    """
    entries = int(np.clip(_ENTRIES_PER_SCALE * cutoff / scale, 4096, 1 << 20))
    radii = np.linspace(0.0, cutoff, entries + 1)
    values = profile(radii)
    nodes = 0.5 * np.cos(np.pi * (np.arange(POLYNOMIAL_SIZE - 1) + 0.5) / (POLYNOMIAL_SIZE - 1))
    roots = profile(cutoff * np.sqrt(nodes + 0.5)) ** 0.25
    terms = np.linalg.solve(np.vander(nodes), roots)
    fitted = np.polyval(terms, (radii / cutoff) ** 2 - 0.5) ** 4
    if np.all(np.abs(fitted - values) <= 4 * _POLYNOMIAL_TOLERANCE * values):
        return np.array([cutoff**-2, *terms[::-1]], np.float32)
    # Two spare entries, since rounding can put the cut-off itself just past the last one.
    return np.concatenate([[entries / cutoff], values, values[-1:], values[-1:]]).astype(np.float32)


@inlined
def weight_at(profile: Array, squared: float) -> float:
    """One value of a compiled profile, at a squared distance within the cut-off."""
    if profile.size == POLYNOMIAL_SIZE:
        centred = squared * profile[0] - 0.5
        square = centred * centred
        low = profile[1] + profile[2] * centred + (profile[3] + profile[4] * centred) * square
        root = low + (profile[5] + profile[6] * centred + profile[7] * square) * (square * square)
        return float((root * root) * (root * root))
    return interpolate(profile, 1.0 + math.sqrt(squared) * profile[0])


@inlined
def interpolate(table: Array, position: float) -> float:
    entry = min(int(position), table.size - 2)
    return float(table[entry] + (table[entry + 1] - table[entry]) * (position - entry))
