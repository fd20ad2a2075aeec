"""Worker processes on this machine.

None imports the user's script. The usual pools break as a whole when one worker dies, and do not
say which run it had; here only that run is tried again.
"""

import contextlib
import functools
import pickle
import queue
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from ibm.workers.interpreters import Interpreter, dismiss, interpreter
from ibm.workers.task import Task
from ibm.workers.worker import STOP, OnOutcome, Perform, RunOutcome, WorkerConfig

ATTEMPTS = 3
_WAIT_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait that has no limit


class WorkerStopped(Exception):
    """The worker was told to stop before its run had ended."""


class WorkerProcess:
    """One worker, started again if it dies. One thread calls `perform`; any may call `stop`."""

    def __init__(self, config: WorkerConfig, directory: Path | None = None) -> None:
        self._config, self._directory = config, directory
        self._process: Interpreter | None = None
        self._is_dismissed, self._starting = False, threading.Lock()
        self._sending = threading.Lock()

    def perform(self, task: Task, folder: Path) -> RunOutcome:
        threads = self._config.settings.threads or 1
        for _ in range(ATTEMPTS):
            with self._starting:
                if self._is_dismissed:
                    raise WorkerStopped
                messages: list[object] = [self._config] if self._process is None else []
                process = self._process = self._process or interpreter(threads, self._directory)
            assert process.stdout is not None
            try:
                self._send(process, [*messages, (task, folder)])
                outcome: RunOutcome = pickle.load(process.stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                self.close()
            else:
                return outcome
        if self._is_dismissed:
            raise WorkerStopped
        return RunOutcome(
            f"Its process died {ATTEMPTS} times, the last with code {process.returncode}. If "
            "memory ran out, use fewer --workers."
        )

    def stop(self, at_once: bool = False) -> None:
        """Stop the worker. A spatial run saves a checkpoint first, unless it is to stop at once."""
        with self._starting:
            self._is_dismissed = True
            process = self._process
        if process is not None:
            with contextlib.suppress(OSError, ValueError):  # it has ended already
                process.kill() if at_once else self._send(process, [STOP])

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            dismiss(process)

    def _send(self, process: Interpreter, messages: Sequence[object]) -> None:
        assert process.stdin is not None
        with self._sending:
            for message in messages:
                pickle.dump(message, process.stdin)
            process.stdin.flush()


@contextlib.contextmanager
def local_workers(config: WorkerConfig, count: int) -> Iterator[Perform]:
    """Yield a function that does tasks on so many processes of this machine."""
    workers = [WorkerProcess(config) for _ in range(count)]
    try:
        yield functools.partial(_share_out, workers)
    finally:
        for worker in workers:
            worker.close()


def _next_of(finished: queue.SimpleQueue[tuple[Task, RunOutcome]]) -> tuple[Task, RunOutcome]:
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=_WAIT_SECONDS)


def _share_out(
    workers: list[WorkerProcess], tasks: Sequence[Task], folder: Path, note: OnOutcome
) -> None:
    """Do the tasks, with a thread to feed each worker. Ctrl-C lets each save a checkpoint."""
    waiting: queue.SimpleQueue[Task] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[Task, RunOutcome]] = queue.SimpleQueue()
    for task in tasks:
        waiting.put(task)

    def feed(worker: WorkerProcess) -> None:
        with contextlib.suppress(queue.Empty, WorkerStopped):
            while True:
                task = waiting.get_nowait()
                try:
                    outcome = worker.perform(task, folder / task.folder)
                except OSError as error:
                    outcome = RunOutcome(
                        f"No process could be started ({error}). Use fewer --workers."
                    )
                finished.put((task, outcome))

    is_done = False
    feeders = [threading.Thread(target=feed, args=(each,), daemon=True) for each in workers]
    try:
        for feeder in feeders:
            feeder.start()
        for _ in tasks:
            note(*_next_of(finished))
        is_done = True
    except KeyboardInterrupt:
        for worker in workers:
            worker.stop()
        for feeder in feeders:
            while feeder.is_alive():  # a second Ctrl-C ends this wait
                feeder.join(_WAIT_SECONDS)
        raise
    finally:
        for worker in () if is_done else workers:
            worker.stop(at_once=True)
        for feeder in filter(threading.Thread.is_alive, feeders):
            feeder.join()
