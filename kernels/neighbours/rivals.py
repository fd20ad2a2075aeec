"""Settle who keeps a neighbour that several have drawn."""

import numpy as np

from kernels.runtime.compiling import Array, compiled
from kernels.runtime.streams import Bits, stream_of


@compiled
def keep_one_claim(key: Bits, ids: Array, claimed: Array, rows: int) -> Array:
    """Flag one claimant at random for each of the `rows` that is claimed. NOBODY is no claim."""
    holders, keeps = np.full(rows, -1, np.int32), np.zeros(ids.size, np.bool_)
    for place in range(ids.size):
        if claimed[place] < rows:
            rival = holders[claimed[place]]
            if rival < 0 or stream_of(key, ids[place]) < stream_of(key, ids[rival]):
                holders[claimed[place]], keeps[place] = place, True
                if rival >= 0:
                    keeps[rival] = False
    return keeps
