"""Tell a user's mistake, which needs a few lines, from a fault of ours, which needs a traceback."""

import sysconfig
import traceback
from pathlib import Path

from ibm.errors import InputError

_OURS = [Path(__file__).parents[2] / name for name in ("ibm", "kernels", "maps", "recipes")]


def explained(error: BaseException) -> str | None:
    """None if the fault is ours."""
    place = _place_in_users_code(error)
    if isinstance(error, InputError):
        return f"{error}{place}"
    return f"{type(error).__name__}: {error}{place}" if place else None


def _place_in_users_code(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"\n  in {error.filename}, line {error.lineno}: {(error.text or '').strip()}"
    not_theirs = [*_OURS, Path(sysconfig.get_path("stdlib"))]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        # The `ibm` command itself is a file without a suffix.
        is_library = file.suffix != ".py" or {"site-packages", "dist-packages"} & set(file.parts)
        if file.is_file() and not is_library and not any(map(file.is_relative_to, not_theirs)):
            return f"\n  in {file}, line {frame.lineno}: {frame.line}"
    return ""
