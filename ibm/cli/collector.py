"""Keep Python's garbage collector from visiting, again and again, the objects of libraries."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator

_SELDOM = 200_000  # new objects between collections


def collect_seldom() -> None:
    """From now on, seldom collect, and not at all as the process ends."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)


@contextlib.contextmanager
def loading_libraries() -> Iterator[None]:
    """Seldom collect within the block, and never afterwards visit the libraries that it loads."""
    usual, is_first = gc.get_threshold(), "numpy" not in sys.modules
    collect_seldom()
    try:
        yield
    finally:
        gc.set_threshold(*usual[:2], 100)  # a report loads more, which full collections would visit
    if is_first:  # or the process is a user's own, whose objects may yet become garbage
        gc.collect(1)
        gc.freeze()
