"""Run a compiled loop on several threads.

Kernels release the GIL, so plain Python threads serve. Unlike numba's own threading layers they
need no second compilation for small inputs, sleep when idle, and are safe beside other threads.
"""

import contextlib
import contextvars
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")

# Waking a thread takes tens of microseconds, so shorter work stays on the calling thread.
SERIAL_BELOW_NANOSECONDS = 250_000
# Sums are taken in blocks of this many rows, so they do not depend on the number of threads.
SUM_BLOCK = 4096

_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
_workers: list[threading.Thread] = []


def _default_count() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_DEFAULT_COUNT = _default_count()


def thread_count() -> int:
    return _chosen.get() or _DEFAULT_COUNT


@contextlib.contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block. None leaves the choice as it is."""
    token = _chosen.set(count or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def threads_for(size: int, cost: float) -> int:
    """How many threads pay, for `size` rows of roughly `cost` nanoseconds each."""
    shares = int(2 * size * cost / SERIAL_BELOW_NANOSECONDS)
    return 1 if shares < 2 else min(shares, thread_count())


def over_rows(
    kernel: Callable[..., Result], size: int, *arguments: Any, cost: float, unit: int = SUM_BLOCK
) -> list[Result]:
    """Call `kernel(first, stop, *arguments)` on parts of range(size); return its results in order.

    `cost` is a rough time for one row in nanoseconds. Parts start at multiples of `unit`,
    unless rows are so costly that they are not individuals but, say, rows of a raster.
    """
    if size * cost < SERIAL_BELOW_NANOSECONDS or (threads := threads_for(size, cost)) == 1:
        return [kernel(0, size, *arguments)]
    # More parts than threads even out the load, as long as each part outlasts its hand-over.
    parts = threads * max(1, min(16, int(size * cost / (threads * 400_000))))
    unit = unit if cost < 1000 else 1
    step = -(-size // (parts * unit)) * unit
    spans = [(first, min(first + step, size)) for first in range(0, size, step)]
    return over_spans(kernel, spans, *arguments)


def over_spans(
    kernel: Callable[..., Result], spans: list[tuple[int, int]], *arguments: Any
) -> list[Result]:
    """Call `kernel(first, stop, *arguments)` for each span, on as many threads as allowed."""
    helpers = min(thread_count(), len(spans)) - 1
    if helpers < 1:
        return [kernel(first, stop, *arguments) for first, stop in spans]
    results: list[Any] = [None] * len(spans)
    finished: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    unclaimed, shared = dict.fromkeys(range(len(spans)), True), [arguments]

    def work(thread: int) -> None:
        # Each thread starts on the same rows in every kernel, which its cache still holds. It then
        # takes what others have left, from their far end.
        first, stop = (len(spans) * each // (helpers + 1) for each in (thread, thread + 1))
        others = (*reversed(range(first)), *reversed(range(stop, len(spans))))
        for part in (*range(first, stop), *others):
            if unclaimed.pop(part, False):
                try:
                    results[part] = kernel(*spans[part], *shared[0])
                    finished.put(None)
                except Exception as error:
                    finished.put(error)

    while len(_workers) < helpers:
        _workers.append(threading.Thread(target=_serve, daemon=True, name="ibm-kernels"))
        _workers[-1].start()
    for thread in range(1, helpers + 1):
        _jobs.put(functools.partial(work, thread))
    work(0)
    # Wait for the parts, not the helpers: one that never woke up has nothing left to do.
    errors = [error for _ in spans if (error := finished.get()) is not None]
    shared.clear()  # a late helper must not keep the arrays alive
    if errors:
        raise errors[0]
    return results


def _serve() -> None:
    while True:
        _jobs.get()()


def _forget_workers() -> None:
    global _jobs
    _jobs = queue.SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
