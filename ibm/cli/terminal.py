"""What the command says on standard error: progress, warnings and errors."""

import contextlib
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from ibm.errors import InputError, ModelWarning

_OURS = [Path(__file__).parents[2] / name for name in ("ibm", "kernels", "maps", "recipes")]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Turn bad input into a few lines and exit 2. Only a fault of our own shows a traceback."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any, **options: Any) -> None:
        if issubclass(category, ModelWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *where, **options)

    warnings.showwarning = show
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted.")
        raise SystemExit(130) from None
    except MemoryError:
        say(
            "Error: the machine ran out of memory. The results so far are kept. Use a smaller "
            "population or map, or set --max-individuals to stop in time."
        )
        raise SystemExit(2) from None
    except (typer.Exit, typer.Abort, BrokenPipeError):
        raise
    except Exception as error:
        place = _place_in_users_code(error)
        if not (place or isinstance(error, InputError)):
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        say(f"Error: {kind}{error}{place}")
        raise SystemExit(2) from None
    finally:
        warnings.showwarning = usual


def _place_in_users_code(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"\n  in {error.filename}, line {error.lineno}: {(error.text or '').strip()}"
    libraries = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.is_file() and not any(map(file.is_relative_to, [*_OURS, *libraries])):
            return f"\n  in {file}, line {frame.lineno}: {frame.line}"
    return ""


def announce_compiling() -> None:
    """Say so, once, if a kernel is not in the cache."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                say("Compiling kernels for this machine. It takes under a minute, and only once.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
