"""Where compiled code is kept between runs."""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.serialize import dumps


class OneFileEach:
    """Stands in for numba's index of a function's compiled forms.

    That index numbers its files, so two processes that compile for different types or processors at
    once, as on a cluster, can end up with each other's machine code. It also fails on a full disk.
    """

    def __init__(self, folder: Path, function: str) -> None:
        self._folder, self._function = folder, function

    def load(self, key: Any) -> Any:
        try:
            saved_for, data = pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        self._log("loaded")
        return data if saved_for == key else None

    def save(self, key: Any, data: Any) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(dumps((key, data)))
                partial.replace(self._path(key))
                self._log("saved")
            finally:
                partial.unlink(missing_ok=True)

    def _log(self, what: str) -> None:
        if numba.config.DEBUG_CACHE:  # set by NUMBA_DEBUG_CACHE=1
            print(f"[cache] data {what}: {self._function}", file=sys.stderr)

    def _path(self, key: Any) -> Path:
        made_by = (key, numba.__version__, sys.implementation.cache_tag)
        digest = hashlib.blake2b(repr(made_by).encode(), digest_size=12).hexdigest()
        return self._folder / f"{self._function}.{digest}.nbc"


@functools.cache
def cache_root() -> Path | None:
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
def fingerprint(module: str) -> str:
    """A digest of a module and the kernels it imports: numba only watches the module itself."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    imported = re.findall(rb"^from kernels\.(\w+) import", source, flags=re.MULTILINE)
    others = "".join(fingerprint(name.decode()) for name in imported)
    return hashlib.blake2b(source + others.encode(), digest_size=8).hexdigest()
