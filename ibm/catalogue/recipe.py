"""A recipe: a function from checked parameters to a model, and how to run and draw it."""

import inspect
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from ibm.catalogue.parameters import Parameters
from ibm.errors import InputError

Built = TypeVar("Built")
LOADED_FILE = "_ibm_recipe_"  # how the module name of a user's FILE.py begins


class Recipe(Generic[Built]):
    """What `ibm run` runs.

    `build` takes an instance of a `Parameters` class, named in its annotation, and returns a
    spatial model or a network. Its file's docstring describes the recipe. `ticks` is the default
    length of a spatial run. `figure(run, parameters)` returns a Matplotlib figure to use in place
    of the standard one.
    """

    def __init__(
        self,
        build: Callable[[Any], Built],
        *,
        ticks: int | None = None,
        figure: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        hints = typing.get_type_hints(build)
        declared = hints.get(next(iter(inspect.signature(build).parameters), ""))
        if not (isinstance(declared, type) and issubclass(declared, Parameters)):
            raise InputError(
                f"The recipe's function {build.__name__} must take one argument, annotated with "
                f"a subclass of ibm.Parameters, as in `def {build.__name__}(p: MyParameters)`."
            )
        self._build = build
        self._parameters: type[Parameters] = declared
        self._figure = figure
        self._file = Path(build.__code__.co_filename)
        # Neither is true of a recipe that exists only in a notebook or a running script.
        self._is_installed = self._is_file = False
        self.ticks = ticks
        self.name = self._file.stem.replace("_", "-")
        self.description = inspect.cleandoc(build.__globals__.get("__doc__") or "")

    def build(self, **parameters: Any) -> Built:
        """The model or network, with these parameters in place of the defaults."""
        return self._build(self._parameters._from_values(parameters))

    def main(self) -> None:
        """Run as a script, with the options of `ibm run`, which runs the file's top level again."""
        from ibm.cli.main import main, run_as_script

        script = sys._getframe(1).f_globals
        if script["__name__"].startswith(LOADED_FILE):
            return  # a command is reading this file, which has no `if __name__` around this call
        recipes = [each for each in script.values() if isinstance(each, Recipe)]
        is_the_files = script.get("recipe") is self or recipes == [self]
        if is_the_files and "__file__" in script and not script.get("__package__"):
            # Read once more, as `ibm resume` will, to learn which inputs its top level opens.
            main(["run", script["__file__"], *sys.argv[1:]])
        else:
            run_as_script(self, sys.argv[1:])
