"""Large arrays, recycled. Fresh pages from the system cost as much as the kernels that fill them.

A buffer is reused only once nothing refers to its array or to any view of it, so an array that a
user keeps is never overwritten.
"""

import threading
import weakref
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kernels.compiling import Array

_FEWEST = 30_000
# Idle buffers count toward peak memory, and the largest runs need every byte.
_LARGEST = 1 << 29
_IDLE_REQUESTS = 400


@dataclass
class _Buffer:
    memory: Array
    user: weakref.ref[Array]
    last_used: int


class _Pool(threading.local):
    def __init__(self) -> None:
        # By the size of an item: a narrow column in a wide one's buffer would leave pages unused.
        self.buffers: dict[int, list[_Buffer]] = {}
        self.requests = 0


_pool = _Pool()


def empty(size: int, dtype: DTypeLike) -> Array:
    """Like `np.empty`, for one dimension."""
    if size < _FEWEST:
        return np.empty(size, dtype)
    width = np.dtype(dtype).itemsize
    if (wanted := size * width) > _LARGEST:
        release()
        return np.empty(size, dtype)
    _pool.requests += 1
    best, least, buffers = None, 4 * wanted, _pool.buffers.setdefault(width, [])
    for buffer in buffers:
        held = buffer.memory.size
        if wanted <= held < least and buffer.user() is None:
            best, least = buffer, held
    if best is None:
        buffers[:] = [each for each in buffers if not _is_outgrown(each, wanted)]
        # Room to grow is free until it is written to.
        memory = np.empty(wanted + wanted // 4, np.uint8)
        best = _Buffer(memory, weakref.ref(memory), 0)
        buffers.append(best)
    array = np.frombuffer(best.memory.data, dtype, size)
    best.user, best.last_used = weakref.ref(array), _pool.requests
    return array


def release() -> None:
    """Give idle buffers back to the system, and the others as soon as they fall idle."""
    _pool.buffers = {}


def _is_outgrown(buffer: _Buffer, wanted: int) -> bool:
    stale = _pool.requests - buffer.last_used > _IDLE_REQUESTS
    return buffer.user() is None and (stale or 0.6 * wanted < buffer.memory.size < wanted)
