"""The folder that a command writes to, and its `run.json`."""

import hashlib
import itertools
import json
import shutil
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from ibm.errors import InputError
from ibm.files.atomic import UNFINISHED, cannot_write, replacing
from ibm.version import __version__

FORMAT = 1
RECORD = "run.json"

# All that our commands write. `--overwrite` removes these, and leaves a user's own files alone.
_RESULTS = (
    "census.csv",
    "comparison.csv",
    "contributions.csv",
    "edges.csv",
    "figure.png",
    "genealogy.trees",
    "nodes.csv",
    "pathways.csv",
    "report.html",
    "snapshots",
)


class RunFolder:
    """As a context manager, it records how the command ended and which files it made."""

    def __init__(self, path: Path, fields: dict[str, Any]) -> None:
        self.path, self.fields = path, fields
        self._theirs = {each.name for each in path.iterdir()} - set(results_in(path))

    @classmethod
    def create(
        cls,
        out: Path | None,
        overwrite: bool,
        *,
        name: str,
        command: str,
        inputs: Iterable[Path] = (),
    ) -> Self:
        """`inputs` are the files that were read. Their checksums are recorded."""
        checksums = {str(each.resolve()): checksum(each) for each in inputs}
        try:
            path = _new_folder(name) if out is None else _emptied(out, overwrite, checksums)
        except OSError as error:
            raise cannot_write(out or Path("runs"), error) from None
        fields = {"format": FORMAT, "version": __version__, "command": command, "recipe": name}
        folder = cls(path, fields)
        folder.record(parameters={}, seed=None, status="running", inputs=checksums)
        return folder

    def record(self, **fields: Any) -> None:
        self.fields |= fields
        made = {each.name for each in self.path.iterdir()} - self._theirs - {RECORD}
        self.fields["files"] = sorted(name for name in made if not name.startswith(UNFINISHED))
        with replacing(self.path / RECORD) as temporary:
            temporary.write_text(json.dumps(self.fields, indent=2, default=str) + "\n", "utf-8")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        ending: dict[str, Any] = {}
        if self.fields["status"] == "running":
            stopped = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            ending["status"] = "complete" if error is None else stopped
        if isinstance(error, Exception):
            ending["error"] = str(error)
        try:
            self.record(**ending)
        except InputError:
            if error is None:  # otherwise the first error says more
                raise


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def results_in(path: Path) -> list[str]:
    """The names of the results that a folder holds."""
    try:
        listed = [str(name) for name in json.loads((path / RECORD).read_bytes())["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        listed = []
    ours = {RECORD, *_RESULTS, *listed}
    names = [each.name for each in path.iterdir()]
    return sorted(name for name in names if name in ours or name.startswith(UNFINISHED))


def _new_folder(name: str) -> Path:
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        path = Path("runs", f"{name}-{number:03}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        return path
    raise AssertionError


def _emptied(path: Path, overwrite: bool, inputs: Iterable[str]) -> Path:
    if path.exists() and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    results = [path / name for name in results_in(path)]
    for result in results:
        if any(Path(each).is_relative_to(result.resolve()) for each in inputs):
            raise InputError(f"{result} is an input, and would be replaced. Choose another --out.")
    if results and not overwrite:
        raise InputError(
            f"{path} already holds results. Choose another --out, or replace them with --overwrite."
        )
    for result in results:
        if result.is_dir() and not result.is_symlink():
            shutil.rmtree(result)
        else:
            result.unlink()
    return path
