"""What kernels look up about the common mutations and the fixed ones."""

import numpy as np

from ibm.genetics.genotypes import as_words
from kernels.genetics.effects import CommonEffects
from kernels.genetics.haplotypes import FEW_IN_A_BIN, CommonPositions
from kernels.runtime.compiling import Array


def binned(positions: Array, bases: int) -> CommonPositions:
    """Prepare rising positions for searches, which may reach the end of the genome."""
    bins = 1 + positions.size
    counts = np.bincount((positions * (bins / bases)).astype(int) + 1, minlength=bins + 2)
    padded = np.append(positions, [np.inf] * FEW_IN_A_BIN)
    return CommonPositions(padded, bins / bases, counts.cumsum(dtype=np.uint32))


def common_effects(common: Array, fixed: Array, *, is_diploid: bool) -> CommonEffects:
    """Prepare the effects of the common mutations and the fixed ones, given their records."""
    s, h = np.zeros((2, -(-common.size // 64) * 64))
    s[: common.size], h[: common.size] = common["effect"], common["dominance"]
    ploidy, effects = fixed["ploidy"].T, fixed["effect"]
    factors = np.where(ploidy, np.maximum(1 + effects, 0), 1)
    of_fixed = np.column_stack([(ploidy * effects).sum(axis=1), factors.prod(axis=1)])
    room = np.empty(3 * s.size + 8)  # a vector that straddles two cache lines loads half as fast
    by_bit = room[-room.ctypes.data % 64 // 8 :][: 3 * s.size].reshape(3, -1)
    by_bit[:] = s, np.maximum(1 + h * s, 0), np.maximum(1 + s, 0)
    return CommonEffects(by_bit, as_words(common["ploidy"].T == 1), of_fixed, is_diploid)
