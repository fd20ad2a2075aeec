"""The one way in which runs, sweeps and fits open, compare and resume a folder.

A command subclasses `Destination`, and gives only what is particular to it. It calls `compare` and
then `open`. Until `open`, nothing is written, so whatever is refused leaves the folder as it was.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ibm.errors import InputError
from ibm.runs.folders.record import BEING_REPLACED, Record, is_finished, read_record, record_if_any
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.results import Results
from ibm.runs.settings import RunSettings

if TYPE_CHECKING:
    from ibm.core.observer import Observer

log = logging.getLogger("ibm")
# Given the last tick, it returns the observers that show a spatial run's progress.
Watch = Callable[[int], Sequence["Observer"]]


def unwatched(last_tick: int) -> Sequence["Observer"]:
    return ()


class Destination:
    """The folder that a command is to write to, which may hold earlier work to go on with.

    `earlier` is the record of that work, and is empty for a new folder. `settings` takes the
    earlier seed, unless another was given.
    """

    command: ClassVar[str]
    # The fields of run.json that must not change besides the recipe, with their words for a user.
    must_match: ClassVar[Mapping[str, str]] = {}

    def __init__(self, settings: RunSettings, held: RunFolder | None = None) -> None:
        self._held, self.earlier = held, {} if held is None else held.fields
        seed = self.earlier.get("seed") if settings.seed is None else settings.seed
        self.settings = settings.changed(seed=seed)

    def go_on(self, recipe: Recipe[Any] | str | Path, watch: Watch) -> None:
        """Do the rest of the work that `earlier` describes. Each command defines this."""
        raise NotImplementedError

    @staticmethod
    def has_more_to_do(record: Record, changes: Mapping[str, int], path: Path) -> bool:
        return not is_finished(record)

    @staticmethod
    def results(path: Path) -> Results:
        return Results(path)

    @classmethod
    @contextlib.contextmanager
    def at(cls, settings: RunSettings) -> Iterator[Self]:
        """Yield the destination of `--out`, locked if this command is to go on with it."""
        path = settings.path
        record = {} if path is None or settings.overwrite else record_if_any(path)
        if path and record.get("command") == cls.command and record["status"] != BEING_REPLACED:
            with RunFolder.held(path) as held:
                yield cls(settings, held)
        else:
            yield cls(settings)

    @classmethod
    def resume(
        cls,
        path: Path,
        recipe: Recipe[Any] | str | Path | None,
        changes: Mapping[str, int],
        watch: Watch,
    ) -> Results:
        """Go on with a folder as its run.json describes it, with `changes` to its settings."""
        from ibm.runs.verifying import verified_recipe

        record = read_record(path)
        if not cls.has_more_to_do(record, changes, path):
            can_run_on = "ticks" in record and record["status"] == "complete"
            advice = " To run on, give a larger --ticks." if can_run_on else ""
            log.info("%s is finished already.%s", path, advice)
            return cls.results(path)
        # A user's code may name files by relative paths, so the work goes on where it began.
        began_in = Path(record.get("working_directory", ".")).resolve()
        with RunFolder.held(path if began_in == Path.cwd() else path.resolve()) as held:
            recipe = verified_recipe(record, path, recipe)
            settings = RunSettings.recorded(record).changed(folder=held.path, **changes)
            with contextlib.chdir(began_in if began_in.is_dir() else "."):
                cls(settings, held).go_on(recipe, watch)
        return cls.results(path)

    def compare(self, job: Job | None, fields: Record, *differences: str) -> None:
        """Refuse to go on with earlier work that has another recipe, seed, setting or input.

        `differences` are the words for any others that the command has found. `job` is None for a
        command that runs no recipe.
        """
        if self._held is None:
            return
        now = {"recipe": self.command} if job is None else job.fields | {"recipe": job.recipe.name}
        now.update(fields)
        was, wanted = self._identity(self.earlier), self._identity(now)
        different = [words for words in wanted if was[words] != wanted[words]] + [*differences]
        if different:
            raise InputError(
                f"{self._held.path} holds a {self.command} that differs from this one in: "
                f"{', '.join(dict.fromkeys(different))}. Repeat what it began with; or start "
                "again, with another --out or with --overwrite."
            )
        from ibm.runs.verifying import check_inputs_unchanged

        check_inputs_unchanged(self.earlier, now)

    def open(self, job: Job, fields: Record) -> RunFolder:
        """Create the folder or reopen it, and record `fields` in its run.json."""
        if self._held is not None:
            return self._held.reopen(**fields)
        return job.open_folder(self.settings.path, self.settings.overwrite, self.command, **fields)

    def open_without_recipe(self, fields: Record) -> RunFolder:
        """Do as `open` does, for a command that runs no recipe."""
        if self._held is not None:
            return self._held.reopen(**fields)
        path, overwrite, command = self.settings.path, self.settings.overwrite, self.command
        return RunFolder.create(path, overwrite, name=command, command=command, fields=fields)

    def _identity(self, record: Record) -> dict[str, Any]:
        from ibm.runs.verifying import recipe_identity

        # An option that a record lacks is the same as one that is switched off.
        own = {words: record.get(name) or None for name, words in self.must_match.items()}
        own["the start"] = record.get("start", {}).get("checksum")
        return recipe_identity(record) | {"the seed": record["seed"]} | own
