"""A recipe made ready to run: its parameters checked, its model built and its inputs known."""

import contextlib
import functools
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ibm.errors import InputError
from ibm.parameters import (
    Parameters,
    as_given,
    as_record,
    before_validators,
    checked_parameters,
    input_files,
)
from ibm.runs.folders.record import checksums
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.finding import identified
from ibm.runs.recipes.opened_files import OpenedFiles
from ibm.runs.recipes.recipe import Recipe, TableRecipe
from ibm.runs.recipes.recorded_parameters import Recorded, converted_names, past_validators
from ibm.runs.recipes.sources import source_files
from maps.io.provenance import is_settled, recording_inputs, stamp_of


@dataclass
class BuildNotes:
    """What looking through a user's model has found, which holds for each build from its values."""

    named_inputs: list[Path] | None = None
    digests: dict[str, int] | None = None  # of its variables, before it runs
    checksums: dict[tuple[Path, Any], dict[str, str]] = field(default_factory=dict)

    def checksums_of(self, files: Iterable[Path]) -> dict[str, str]:
        """Return the checksums of some files, and read only those that may have changed."""
        found: dict[str, str] = {}
        for file in files:
            stamp = stamp_of(file)
            known = self.checksums.get((file, stamp)) or checksums([file])
            if is_settled(stamp):
                self.checksums[file, stamp] = known
            found |= known
        return found


@dataclass
class Job:
    """A recipe with its checked parameters, and the model or network that it has `built`."""

    recipe: Recipe[Any]
    parameters: Parameters
    built: Any
    inputs: list[Path]  # the files that were seen to be read
    given: dict[str, Any] | None  # before any validator; None if a record did not keep them
    values: Mapping[str, Any]  # as they were handed to `prepare`
    named_inputs: list[Path]  # other files that a user's code names, for a compiled reader perhaps
    written: set[Path]  # the files that building the model wrote
    package: str  # the top-level package or module of the recipe's function
    is_ours: bool  # bundled or from tables, and so known to remember and read nothing unseen
    notes: BuildNotes

    @classmethod
    def prepare(
        cls,
        recipe: Recipe[Any] | str | Path,
        values: Mapping[str, Any],
        notes: BuildNotes | None = None,
    ) -> Self:
        """Load a recipe, check the values, and build its model while noting what is read."""
        began, recipe = time.time_ns(), identified(recipe)
        package = recipe.function.__module__.partition(".")[0]
        is_ours = isinstance(recipe, TableRecipe) or (recipe.is_installed and package == "recipes")
        opened = OpenedFiles(package)
        watching = contextlib.nullcontext() if is_ours else opened.watching()
        with recording_inputs() as read, watching:
            parameters, handed = _checked(recipe, values)
            given = None if handed is None else as_given(type(parameters), handed)
            if type(recipe).build is Recipe.build:
                built = recipe.function(parameters)
            else:
                built = recipe.build(**handed or {})
        if not hasattr(built, "run"):
            raise InputError(
                f"{recipe.name} must return an ibm.Model or an ibm.Network: {built!r}."
            )
        sources = source_files(recipe.file) if recipe.is_from_file else []
        inputs = [*sources, *filter(Path.is_file, input_files(parameters).values()), *read]
        inputs += [*recipe.read_on_loading, *opened.newly_read()]
        notes = notes or BuildNotes()
        named = notes.named_inputs or []
        if not is_ours and notes.named_inputs is None:
            from ibm.runs.recipes.named_files import named_files

            seen, now = {each.resolve() for each in inputs}, time.time_ns()
            named = named_files(recipe.function, parameters, sources, package)
            named = [f for f in named if f not in seen and not began <= f.stat().st_mtime_ns <= now]
        written, notes.named_inputs = opened.written, named
        return cls(
            recipe,
            parameters,
            built,
            inputs,
            given,
            values,
            named,
            written,
            package,
            is_ours,
            notes,
        )

    def built_again(self) -> Self:
        """Return the same job with a new model, whose recipe's file has been run afresh."""
        recipe = self.recipe
        return self.prepare(recipe.file if recipe.is_from_file else recipe, self.values)

    @property
    def is_spatial(self) -> bool:
        return hasattr(self.built, "world")

    def check_is_a_network(self) -> None:
        if self.is_spatial:
            raise InputError(
                f"{self.recipe.name} is a spatial model, not a network. See `ibm list` for "
                "networks, or fit one to this model with ibm.Collapse and ibm.reduce."
            )

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        """The fields that run.json needs to build the same model again."""
        fields: dict[str, Any] = {"parameters": as_record(self.parameters), "given": self.given}
        fields["converted"] = converted_names(self.parameters, self.given)
        fields |= {"inputs": self.notes.checksums_of([*self.inputs, *self.named_inputs])}
        recipe = self.recipe
        if isinstance(recipe, TableRecipe):
            return fields | recipe.fields | {"inputs": recipe.fields["inputs"] | fields["inputs"]}
        if recipe.is_from_file:
            return fields | {"recipe_file": str(recipe.file), "working_directory": str(Path.cwd())}
        if not recipe.is_installed:
            from ibm.runs.recipes.code_digest import code_digest

            return fields | {"recipe_digest": code_digest(recipe.function)}
        return fields

    def open_folder(
        self, out: Path | None, overwrite: bool, command: str, **fields: Any
    ) -> RunFolder:
        """Create the folder of a command, with a record of this job and of `fields`."""
        fields = self.fields | fields
        return RunFolder.create(
            out, overwrite, name=self.recipe.name, command=command, fields=fields
        )

    def report(self, run: Any, folder: RunFolder, ticks: list[int] | None = None) -> Any:
        """Write figure.png and report.html, and return the figure."""
        from ibm.reports.figures.saving import save_figure
        from ibm.reports.run_report import write_run_report

        if self.recipe.figure_function is not None:
            figure = self.recipe.figure_function(run, self.parameters)
        else:
            figure = run.plot() if ticks is None else run.plot(ticks)
        save_figure(figure, folder.path / "figure.png")
        about: dict[str, Any] = {"title": self.recipe.name, "parameters": self.parameters}
        about |= {"description": self.recipe.description, "record": folder.fields}
        # The model's observers still hold this run's counts, which `run.report` cannot know.
        if self.is_spatial and self.built.observers:
            about["sections"] = _sections_of(self.built.observers)
        write_run_report(run, folder.path / "report.html", figure=figure, **about)
        return figure


def _checked(
    recipe: Recipe[Any], values: Mapping[str, Any]
) -> tuple[Parameters, Mapping[str, Any] | None]:
    """Return the checked parameters, and what their validators were handed, if they were run."""
    kind = recipe.parameter_class
    try:
        handed = before_validators(kind, values)
        return checked_parameters(kind, handed), handed
    except InputError:
        if not (isinstance(values, Recorded) and values.is_unchanged):
            raise
        is_plain = type(recipe).build is Recipe.build and values.origin.given is None
        if is_plain and (parameters := past_validators(kind, values.origin.kept)) is not None:
            return parameters, None
        raise


def _sections_of(observers: Iterable[Any]) -> list[tuple[Any, ...]]:
    """Return a section of the report for each `Collapse` among the observers."""
    from ibm.aggregation.collapse import Collapse
    from ibm.reports.page import Preformatted

    return [
        ("Counted as a network", Preformatted(each.summary()), each.plot())
        for each in observers
        if isinstance(each, Collapse) and len(each.edges)
    ]
