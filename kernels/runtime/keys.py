"""The random keys of one step, tick by tick."""

import hashlib

import numpy as np

from kernels.runtime.compiling import Array

TICKS_AT_ONCE = 32
_MOST_KEPT = 4096


class StepKeys(dict[tuple[str, int, int], Array]):
    """Maps `(purpose, use, block)` to `key_of(seed, tick, step, purpose, use)` for some ticks.

    Between two ticks the hash falls out of the processor's cache, and costs five times as much.
    So keys are made for `TICKS_AT_ONCE` ticks together.
    """

    def __init__(self, seed: int, step: str) -> None:
        self._seed, self._step = seed, step

    def __missing__(self, wanted: tuple[str, int, int]) -> Array:
        purpose, use, block = wanted
        if len(self) > _MOST_KEPT:
            self.clear()
        start, digests = hashlib.blake2b(b"(%d, " % self._seed, digest_size=8), []
        rest = b"%d, " + repr((self._step, purpose, use))[1:].encode().replace(b"%", b"%%")
        for tick in range(block * TICKS_AT_ONCE, (block + 1) * TICKS_AT_ONCE):
            (state := start.copy()).update(rest % tick)
            digests.append(state.digest())
        self[wanted] = keys = np.frombuffer(b"".join(digests), "<u8")
        return keys


def restart(generator: np.random.Generator, key: np.uint64) -> None:
    """Put a generator in the state that `generator_of(key)` has, which is quicker than that."""
    generator.bit_generator.state = {
        "bit_generator": "Philox",
        "state": {"counter": (0, 0, 0, 0), "key": (key, 0)},
        "buffer": (0, 0, 0, 0),
        "buffer_pos": 4,
        "has_uint32": 0,
        "uinteger": 0,
    }
