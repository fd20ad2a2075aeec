"""Ctrl-C and SIGTERM ask a run to stop at the end of its tick."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

# `timeout` and other launchers signal a process and then its group, which is one request.
_SAME_REQUEST_SECONDS = 0.05


@contextlib.contextmanager
def handling(handlers: Mapping[signal.Signals, Callable[[int, Any], Any]]) -> Iterator[None]:
    """Only the main thread can handle signals, and one that is ignored stays so."""
    usual = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    usual[number] = signal.signal(number, handler)
        yield
    finally:
        for number, earlier in usual.items():
            signal.signal(number, earlier)


class StopRequest:
    def __init__(self) -> None:
        self.time: float | None = None

    def listening(self) -> contextlib.AbstractContextManager[None]:
        return handling({signal.SIGINT: self._hear, signal.SIGTERM: self._hear})

    def _hear(self, number: int, _: Any) -> None:
        if self.time is None:
            self.time = time.monotonic()
            if logging.getLogger("ibm").level > logging.WARNING:
                return
            with contextlib.suppress(OSError):  # not print, which may be what was interrupted
                os.write(2, b"\nStopping at the end of this tick. Ctrl-C again stops at once.\n")
        elif number == signal.SIGINT and time.monotonic() > self.time + _SAME_REQUEST_SECONDS:
            raise KeyboardInterrupt
