"""A map of few distinct values as one byte a pixel, so that random look-ups stay in the cache."""

import numpy as np

from kernels.compiling import Array
from kernels.lookup import Coded

_FEWEST_PIXELS = 100_000  # a smaller map fits in the cache as it is
_MOST_VALUES = 256


def coded(base: Array) -> Array | Coded:
    """The same pixels, coded if that pays."""
    if base.size < _FEWEST_PIXELS or np.unique(base.ravel()[::97]).size > _MOST_VALUES:
        return base
    palette = np.unique(base)
    if palette.size > _MOST_VALUES:
        return base
    return Coded(np.searchsorted(palette, base).astype(np.uint8), palette, base.shape, base.size)
