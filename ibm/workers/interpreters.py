"""Start the interpreter of a worker. This module is light, so that a command can do that first."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from ibm.runs.streams import fill_closed_descriptors
from ibm.workers.forking import ForkedWorker, can_be_copied, load_as_a_worker

_THREAD_SETTINGS = ("NUMBA", "OMP", "OPENBLAS", "MKL", "NUMEXPR")
# The pipes move aside first, so that a recipe's print() cannot write into them. What a terminal
# signals is for the parent, which then asks its workers to stop.
_PROGRAM = """
import gc, os, signal, sys
gc.disable()
for name in {"SIGINT", "SIGHUP", "SIGBREAK"} & set(dir(signal)):
    signal.signal(getattr(signal, name), signal.SIG_IGN)
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
import json
sys.path[:] = json.loads(sys.argv.pop())
from ibm.workers.worker import serve
serve(*pipes)
"""
_MOST_NEW_EARLY = 2  # new interpreters that start before it is known how many are needed

Interpreter: TypeAlias = subprocess.Popen[bytes] | ForkedWorker
_early: dict[int, list[Interpreter]] = {}  # by their number of threads


@contextlib.contextmanager
def started_early(workers: int | None, runs: int | None, threads: int) -> Iterator[None]:
    """Start workers for a command to use, before it has loaded its libraries or its recipe.

    `workers` is None for the default number, and `runs` is None if there may be very many.
    """
    waiting: list[Interpreter] = []
    _early[threads] = waiting
    try:
        fill_closed_descriptors()
        # Once NumPy is loaded its threads are settled, and the process may be a user's own.
        will_fork = workers != 0 and threads == 1 and "numpy" not in sys.modules and can_be_copied()
        if will_fork:
            load_as_a_worker(_thread_settings(threads))
        with contextlib.suppress(OSError):  # the first run will say so
            if will_fork and can_be_copied():
                _fork(waiting, workers, runs)
            else:
                count = min(each for each in (workers, runs, _MOST_NEW_EARLY) if each is not None)
                waiting.extend(_started(threads, None) for _ in range(count))
        yield
    finally:
        for process in _early.pop(threads):
            dismiss(process)


def interpreter(threads: int, directory: Path | None) -> Interpreter:
    """Return a process that waits for its config."""
    if directory is None:
        with contextlib.suppress(LookupError):
            return _early[threads].pop()
    return _started(threads, directory)


def dismiss(process: Interpreter) -> None:
    process.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    process.wait()


def _fork(waiting: list[Interpreter], workers: int | None, runs: int | None) -> None:
    from kernels.runtime.threads import thread_count

    count, forked = workers or thread_count(), list[ForkedWorker]()
    for _ in range(min(count, runs or count)):
        forked.append(ForkedWorker(forked))
        waiting.append(forked[-1])


def _thread_settings(threads: int) -> dict[str, str]:
    return {f"{name}_NUM_THREADS": str(threads) for name in _THREAD_SETTINGS}


def _started(threads: int, directory: Path | None) -> subprocess.Popen[bytes]:
    fill_closed_descriptors()
    places = [str(Path(each).absolute()) for each in sys.path]
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", _PROGRAM, json.dumps(places)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=directory,
        env=os.environ | _thread_settings(threads),
    )
