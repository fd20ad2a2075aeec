"""The folder that a command writes to, and its `run.json`."""

import contextlib
import hashlib
import itertools
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from urllib.parse import quote

from ibm.errors import InputError
from ibm.files.atomic import UNFINISHED, cannot_write, replacing
from ibm.files.locking import LOCK, FolderLock
from ibm.version import __version__

FORMAT = 1
RECORD = "run.json"

# `--overwrite` removes these and whatever run.json lists, and leaves a user's own files alone.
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
# These are results only for the command that writes them. To any other they are a user's files.
_RESULTS_OF = {
    "run": ("animation.gif", "live.html", "checkpoints"),
    "sweep": ("extinction_times.csv", "runs.csv", "viability.csv", "replicates"),
}


class RunFolder:
    """As a context manager, it keeps other writers out, and records how the command ended."""

    def __init__(self, path: Path, fields: dict[str, Any], lock: FolderLock) -> None:
        self.path, self.fields, self._lock = path, fields, lock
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
        fields: Mapping[str, Any] | None = None,
    ) -> Self:
        """`inputs` are the files that were read. Their checksums are recorded, with `fields`."""
        first: dict[str, Any] = {
            "format": FORMAT,
            "version": __version__,
            "command": command,
            "recipe": name,
        }
        first |= {"parameters": {}, "seed": None, "status": "running", "inputs": checksums(inputs)}
        first |= fields or {}
        with _writing(out or Path("runs")):
            path = _new_folder(name) if out is None else _folder_at(out)
        with _locked(path) as lock:
            _empty(path, overwrite, first)
            folder = cls(path, first, lock)
            folder.record()
        return folder

    @classmethod
    @contextlib.contextmanager
    def held(cls, path: Path) -> Iterator[Self]:
        """Lock a folder of results, and change nothing in it until `reopen`."""
        read_record(path)
        with _locked(path, writing=False) as lock:
            yield cls(path, read_record(path), lock)
        lock.release()

    def reopen(self, **fields: Any) -> Self:
        """Take up the work again, and clear away what a kill left half written."""
        with _writing(self.path):
            for name in results_in(self.path):
                inner = self.path / name
                for each in [inner] if name.startswith(UNFINISHED) else _unfinished_in(inner):
                    _remove(each)
        self.fields.pop("error", None)
        self.record(status="running", **fields)
        return self

    def record(self, **fields: Any) -> None:
        self.fields |= fields
        made = {each.name for each in self.path.iterdir()} - self._theirs - {RECORD, LOCK}
        self.fields["files"] = sorted(name for name in made if not name.startswith(UNFINISHED))
        write_record(self.path, self.fields)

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
        finally:
            self._lock.release()


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        if record["format"] > FORMAT:
            raise InputError(
                f"{path} is in format {record['format']}, and this version reads up to {FORMAT}. "
                "Upgrade spatial-ibm."
            )
        for name, kind in (
            ("recipe", str),
            ("status", str),
            ("parameters", dict),
            ("inputs", dict),
        ):
            if not isinstance(record[name], kind):
                raise TypeError(name)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no {RECORD}. Give the folder of a run. If that run was stopped "
            "before it wrote anything, start it again."
        ) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or cannot be read ({type(error).__name__}: {error}). Restore it "
            "from a copy, or start again with --overwrite."
        ) from None
    return record


def write_record(folder: Path, fields: Mapping[str, Any]) -> None:
    with replacing(folder / RECORD) as temporary:
        temporary.write_text(json.dumps(fields, indent=2, default=str) + "\n", "utf-8")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def checksums(paths: Iterable[Path]) -> dict[str, str]:
    return {str(each.resolve()): checksum(each) for each in paths}


def snapshot_name(tick: int, other_species: str | None = None) -> Path:
    """Within `snapshots`. Each species but the first has a folder."""
    return Path(quote(other_species or "", safe=" ").replace(".", "%2E"), f"tick-{tick:06}.parquet")


def results_in(path: Path) -> list[str]:
    """The names of the results that a folder holds."""
    try:
        record = json.loads((path / RECORD).read_bytes())
        listed = [str(name) for name in record["files"]]
        if record["status"] in ("running", "being replaced"):  # killed before it listed them
            listed += _RESULTS_OF.get(record["command"], ())
    except (OSError, ValueError, KeyError, TypeError):
        listed = ["checkpoints", "replicates"] if (path / RECORD).exists() else []
    ours = {RECORD, *_RESULTS, *listed} - {LOCK}
    names = [each.name for each in path.iterdir()]
    return sorted(name for name in names if name in ours or name.startswith(UNFINISHED))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


@contextlib.contextmanager
def _locked(path: Path, writing: bool = True) -> Iterator[FolderLock]:
    """The lock outlasts the block, unless the block fails."""
    with _writing(path):
        lock = FolderLock(path)
    try:
        with _writing(path) if writing else contextlib.nullcontext():
            yield lock
    except BaseException:
        lock.release()
        raise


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


def _folder_at(path: Path) -> Path:
    if path.exists() and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    return path


def _empty(path: Path, overwrite: bool, fields: Mapping[str, Any]) -> None:
    results, inputs = [path / name for name in results_in(path)], fields["inputs"]
    for result in results:
        if any(Path(each).is_relative_to(result.resolve()) for each in inputs):
            raise InputError(f"{result} is an input, and would be replaced. Choose another --out.")
    if not overwrite and any(not each.name.startswith(UNFINISHED) for each in results):
        raise InputError(
            f"{path} already holds results. Choose another --out, or replace them with "
            "--overwrite. To go on with a run that stopped, use `ibm resume`."
        )
    for name in _RESULTS_OF.get(fields["command"], ()):
        is_wanted = fields.get(Path(name).stem, True)  # "animation" and "live" are options
        if is_wanted and path / name not in results and (path / name).exists():
            raise InputError(
                f"{path / name} is not from an earlier run, and results use that name. Move it, "
                "or choose another --out."
            )
    if path / RECORD in results:
        # A kill part of the way through must not leave a record that vouches for what is gone.
        with contextlib.suppress(InputError):
            write_record(path, read_record(path) | {"status": "being replaced"})
    for result in sorted(results, key=lambda each: each.name == RECORD):
        _remove(result)


def _unfinished_in(path: Path) -> list[Path]:
    return list(path.rglob(f"{UNFINISHED}*")) if path.name in ("checkpoints", "snapshots") else []


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
