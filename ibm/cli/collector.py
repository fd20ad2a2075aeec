"""Keep Python's garbage collector from visiting, again and again, the objects of libraries."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator

_SELDOM = 100_000  # new objects between collections
_MOST_UNCHECKED_BYTES = 200_000_000  # of which our libraries take over half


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
        if is_first:  # or the process is a user's own, whose objects may yet become garbage
            import psutil

            if psutil.Process().memory_info().rss > _MOST_UNCHECKED_BYTES:
                gc.collect()  # or any maps among the garbage would be kept for good
            gc.freeze()
    finally:
        gc.set_threshold(*usual[:2], 100)  # a report loads more, which full collections would visit
