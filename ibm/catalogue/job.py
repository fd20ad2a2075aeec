"""A recipe made ready to run: its parameters checked, its model built and its inputs known."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ibm.catalogue.finding import load
from ibm.catalogue.parameters import Parameters
from ibm.catalogue.recipe import Recipe
from ibm.errors import InputError
from ibm.files.atomic import replacing
from ibm.files.run_folder import RunFolder
from maps.provenance import recording_inputs


@dataclass
class Job:
    recipe: Recipe[Any]
    parameters: Parameters
    built: Any
    inputs: list[Path]

    @classmethod
    def prepare(cls, recipe: Recipe[Any] | str | Path, values: Mapping[str, Any]) -> Self:
        with recording_inputs() as read:
            recipe = recipe if isinstance(recipe, Recipe) else load(recipe)
            parameters = recipe._parameters._from_values(values)
            built = recipe._build(parameters)
        if not hasattr(built, "run"):
            raise InputError(
                f"{recipe.name} must return an ibm.Model or an ibm.Network: {built!r}."
            )
        named = [each for each in parameters._input_files().values() if each.is_file()]
        source = [] if recipe._is_installed else [recipe._file]
        return cls(recipe, parameters, built, [*source, *named, *read])

    @property
    def is_spatial(self) -> bool:
        return hasattr(self.built, "world")

    def open_folder(
        self, out: Path | None, overwrite: bool, command: str, **fields: Any
    ) -> RunFolder:
        name = self.recipe.name
        folder = RunFolder.create(out, overwrite, name=name, command=command, inputs=self.inputs)
        files = {key: str(path.resolve()) for key, path in self.parameters._input_files().items()}
        if not self.recipe._is_installed:
            fields["recipe_file"] = str(self.recipe._file.resolve())
        folder.record(parameters=self.parameters.model_dump(mode="json") | files, **fields)
        return folder

    def draw(self, run: Any, folder: RunFolder) -> None:
        custom = self.recipe._figure
        figure = run.plot() if custom is None else custom(run, self.parameters)
        with replacing(folder.path / "figure.png") as temporary:
            figure.savefig(temporary, dpi=130)
