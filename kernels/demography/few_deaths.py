"""Draw the deaths among few individuals, and remove their rows, in one call."""

import numpy as np

from kernels.demography.fates import flag_by_chance
from kernels.rows.shifting import EVERY_COLUMN, Bundle, close_up_alone
from kernels.runtime.compiling import Array, compiled, signed
from kernels.runtime.streams import Bits


@compiled
def keep_by_chance(
    key: Bits, ids: Array, chances: Array, bundle: Bundle, marks: Array
) -> tuple[int, bool]:
    """Do as `draw_flags` and then `close_up` do, for all rows. Return what each of those does."""
    survives = np.empty(ids.size, np.bool_)
    in_range = flag_by_chance(signed(0), ids.size, key, ids, marks[:0], chances, survives)
    return close_up_alone(signed(EVERY_COLUMN), bundle, survives, marks), in_range
