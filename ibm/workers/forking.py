"""Workers that are copies of a command's own process, so that libraries are loaded only once.

A copy is made before any recipe has run, and only of a process that has one thread. So it holds
no lock, no open map and nothing else that a new interpreter would not.
"""

import contextlib
import contextvars
import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, NoReturn

_THREADS = Path("/proc/self/task")
_MODULES = ("ibm.workers.worker", "ibm.workers.compiling", "ibm.runs.spatial", "maps.io.rereading")


def can_be_copied() -> bool:
    """Return whether this process may be forked. Only on Linux do all our libraries allow that."""
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and len(list(_THREADS.iterdir())) == 1
    return False


def load_as_a_worker(thread_settings: Mapping[str, str]) -> None:
    """Load what a worker needs. Libraries read their number of threads once, as they load."""
    asked = os.environ.get(name := "NUMBA_NUM_THREADS")
    os.environ.update(thread_settings)
    importlib.import_module("numba")
    # The default number of workers must still follow what the user set.
    os.environ.pop(name) if asked is None else os.environ.update({name: asked})
    importlib.import_module("kernels.runtime.threads")
    os.environ.update(thread_settings)
    for module in _MODULES:
        importlib.import_module(module)


class ForkedWorker:
    """A copy of this process that waits for its config. It has what we use of a `Popen`."""

    def __init__(self, earlier: Iterable["ForkedWorker"]) -> None:
        self.returncode: int | None = None
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            requests, writing = os.pipe()
            theirs.callback(os.close, requests)
            self.stdin: IO[bytes] = ours.enter_context(os.fdopen(writing, "wb"))
            reading, replies = os.pipe()
            theirs.callback(os.close, replies)
            self.stdout: IO[bytes] = ours.enter_context(os.fdopen(reading, "rb"))
            self.pid = _fork()
            if not self.pid:
                _become_a_worker(requests, replies, [self, *earlier])
            ours.pop_all()

    def kill(self) -> None:
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> None:
        if self.returncode is None:
            try:
                self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            except ChildProcessError:  # whoever started us has SIGCHLD ignored
                self.returncode = 0


def _fork() -> int:
    """Fork. The copy begins with signals held back, or one could make it run our own handlers."""
    gc.freeze()  # a collection in the copy would write to every page, and so unshare it
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, _held_back())
    pid = None
    try:
        return (pid := os.fork())
    finally:
        if pid != 0:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _held_back() -> set[signal.Signals]:
    return {signal.SIGINT, signal.SIGHUP, signal.SIGTERM}


def _become_a_worker(requests: int, replies: int, workers: Iterable[ForkedWorker]) -> NoReturn:
    """Put this copy in the state of a new interpreter, and serve. It never returns to a command."""
    try:
        import numpy as np

        from ibm.workers.worker import serve
        from kernels.runtime.threads import using_threads

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _held_back())
        for worker in workers:  # or none would see its pipe close when the command is killed
            worker.stdin.close()
            worker.stdout.close()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        unbuffered = io.FileIO(2, "w", closefd=False)
        sys.stdout = sys.stderr = io.TextIOWrapper(
            unbuffered, "locale", "backslashreplace", write_through=True
        )
        np.random.seed()  # noqa: NPY002  (or a recipe that uses it draws the same in each copy)

        def serve_on_one_thread() -> None:
            with using_threads(1):
                serve(requests, replies)

        contextvars.Context().run(serve_on_one_thread)
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(1)
