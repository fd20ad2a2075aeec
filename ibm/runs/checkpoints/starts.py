"""Read the start of new runs from the checkpoint of an earlier one."""

import dataclasses
import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ibm.errors import InputError, ModelWarning
from ibm.io.prose import listed
from ibm.io.result_names import checkpoints_in
from ibm.runs.checkpoints.archive import damaged, read_checkpoint, read_header
from ibm.runs.checkpoints.own_variables import SavedVariables
from ibm.runs.checkpoints.values import Decoder
from ibm.runs.folders.record import (
    BEING_REPLACED,
    RECORD,
    checksum,
    is_finished,
    read_record,
    start_tick_of,
)
from ibm.runs.results import Results

if TYPE_CHECKING:
    from ibm.engine.start import Start


class LostStart(InputError):
    """A start has gone or changed, which is no fault of one run's parameters."""


@dataclasses.dataclass(frozen=True)
class StartFile:
    """The checkpoint that runs start from, as their run.json names it."""

    checkpoint: str  # an absolute path
    tick: int
    checksum: str

    @classmethod
    def latest_in(cls, given: Any) -> Self:
        """Return the last checkpoint of a run's folder."""
        folder = _checked_folder(given)
        record, saved = read_record(folder), checkpoints_in(folder)
        if record.get("command") != "run" or "ticks" not in record:
            kind = "a network's run" if record.get("command") == "run" else "no single run"
            raise InputError(
                f"The start {folder} is {kind}. Give the folder of one spatial run, made with "
                "--checkpoint-every."
            )
        reached = start_tick_of(record) + record.get("ticks_run", 0)
        if record["status"] == "extinct":
            raise InputError(
                f"The start {folder} died out in tick {reached:,}. Start from a run with another "
                "seed, or of fewer ticks."
            )
        is_over = is_finished(record)
        if not saved or record["status"] == BEING_REPLACED or (is_over and max(saved) < reached):
            raise InputError(
                f"The start {folder} has no checkpoint of its last tick. Run it again with "
                "--checkpoint-every N, or ibm.Output(checkpoint_every=N), which also saves its end."
            )
        tick, path = max(saved), saved[max(saved)].resolve()
        if not is_over:
            _warn(f"The start {folder} did not finish, so its checkpoint of tick {tick:,} is used.")
        _check_variables_are_saved(read_header(path), folder)
        return cls(str(path), tick, checksum(path))

    def read(self) -> "Start":
        path = Path(self.checkpoint)
        if not path.is_file():
            raise LostStart(
                f"The start {path} is gone, as it is once its run has been moved or made longer. "
                "Put it back, or begin again from the start as it is now."
            )
        status = path.stat()
        return _read(self, status.st_mtime_ns, status.st_size)


def checked_start(given: Any, out: Path | None) -> StartFile:
    """Return the start of a command that will write to the folder `out`."""
    if isinstance(given, StartFile):
        return given
    start = StartFile.latest_in(given)
    folder = Path(start.checkpoint).parents[1]
    sweep = folder.parent.parent if folder.parent.name == "replicates" else None
    if out is not None and out.resolve() in (folder, sweep):
        raise InputError(f"--out {out} holds the start, which would be lost. Choose another.")
    return start


def start_in(folder: Any) -> "Start":
    """Return the end of the run in a folder."""
    return _decoded(Path(StartFile.latest_in(folder).checkpoint))


@functools.lru_cache(maxsize=1)  # a worker makes many runs from one start
def _read(file: StartFile, *stamp: int) -> "Start":
    if checksum(Path(file.checkpoint)) != file.checksum:
        raise LostStart(
            f"The start {file.checkpoint} has changed since this began. Put back what it began "
            "with, or begin again."
        )
    return _decoded(Path(file.checkpoint))


def _decoded(path: Path) -> "Start":
    from ibm.engine.start import SavedSpecies, Start

    checkpoint = read_checkpoint(path)
    header, decoder = checkpoint.header, Decoder(checkpoint.arrays)
    try:
        state = decoder.decode(header["state"])
        observers = [
            (each.get("hands_on", each["name"]), decoder.decode(each["saved"]))
            for each in header["observers"]
        ]
        species = {
            each["name"]: SavedSpecies(
                {name: checkpoint.arrays[at] for name, at in each["columns"].items()},
                decoder.decode(each.get("kept")) or {},
                each["next_id"],
            )
            for each in header["species"]
        }
        return Start(
            header["tick"],
            header["run"]["seed"],
            species,
            header.get("outline"),
            state,
            decoder.decode(header.get("random_years")),
            header.get("linked_species", {}),
            header.get("earlier_draws", {}),
            observers,
            SavedVariables(own, checkpoint.arrays) if (own := header.get("variables")) else None,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None


def _check_variables_are_saved(header: dict[str, Any], folder: Path) -> None:
    """Refuse the checkpoint of an interrupted run that expected none, if it lacks a variable."""
    if "variables" in header or not (digests := header.get("dependencies")):
        return
    if lost := [k for k, each in digests["now"].items() if digests["at_start"].get(k) != each]:
        raise InputError(
            f"The start's model changed {listed(lost, most=4)}, which its checkpoint lacks. Finish "
            f"it with `ibm resume {folder} --checkpoint-every N`, and then start from it."
        )


def _checked_folder(given: Any) -> Path:
    if not isinstance(given, str | Path | Results):
        raise InputError(
            f"A {type(given).__name__} cannot be the start here. Give the folder of a run that "
            "was made with --checkpoint-every. An ibm.Run serves only for Model.run."
        )
    folder = Path(given.path if isinstance(given, Results) else given).expanduser()
    if not (folder / RECORD).is_file():
        raise InputError(
            f"The start {folder} is not the folder of a run, as it has no {RECORD}. Give the --out "
            "of a run that was made with --checkpoint-every."
        )
    return folder


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)
