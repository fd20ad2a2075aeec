"""The decorators of all compiled code."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from kernels.caching import OneFileEach, cache_root, fingerprint

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    root = cache_root()
    if root is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # numba reads its setting once, as it decorates, so other users of numba are not affected.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / fingerprint(function.__module__.rpartition(".")[2]))
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    cache = getattr(dispatcher, "_cache", None)
    if cache is not None and hasattr(cache, "_cache_file"):  # both are private to numba
        cache._cache_file = OneFileEach(Path(cache.cache_path), function.__name__)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper that only compiled code calls. It must not allocate, or return an array
    even inside a tuple: the caller would release a reference that was never counted.

    Without reference counting (`_nrt`), handing it an array costs no atomic operation, which
    would otherwise make threads fight over the count in every iteration.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


@inlined
def between(first: int, stop: int) -> range:
    """A range of unsigned rows. With an index that might be negative, and so count from the end,
    LLVM turns every vector load into a gather."""
    return range(np.uint64(first), np.uint64(stop))


@inlined
def signed(number: Any) -> int:
    """An unsigned number as an int64, which numba's `int` does not always give."""
    return np.int64(number)  # type: ignore[return-value]
