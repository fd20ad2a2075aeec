"""The decorators of all compiled code, and its cache on disk."""

import contextlib
import functools
import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    root = _cache_root()
    if root is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # numba reads its setting once, as it decorates, so other users of numba are not affected.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__.rpartition(".")[2]))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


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


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written to. The install folder may be read-only."""
    candidates = [platformdirs.user_cache_path("spatial-ibm")]
    with contextlib.suppress(KeyError, OSError):
        candidates.append(Path(tempfile.gettempdir(), f"spatial-ibm-{getpass.getuser()}"))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        candidates.insert(0, Path(chosen))
    for folder in candidates:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # The cache holds machine code, so never trust a folder that a stranger made.
            if chosen or not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
                return folder
    return None


@functools.cache
def _fingerprint(module: str) -> str:
    """A digest of a module and the kernels it imports: numba only watches the module itself."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    imported = re.findall(rb"^from kernels\.(\w+) import", source, flags=re.MULTILINE)
    others = "".join(_fingerprint(name.decode()) for name in imported)
    return hashlib.blake2b(source + others.encode(), digest_size=8).hexdigest()
