"""The `ibm` command."""

import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ibm.cli.terminal import plain_errors
from ibm.runs.streams import forgiving
from ibm.version import __version__

_SET = "A recipe's own parameters are not options: write --set NAME=VALUE. `ibm show` lists them."
_COMMANDS = {
    "list": "describing_commands:list_recipes",
    "show": "describing_commands:show",
    "run": "run_command:run",
    "resume": "run_command:resume",
    "sweep": "sweep_command:sweep",
    "fit": "fit_command:fit",
    "trend": "trend_command:trend",
    "compare": "aggregation_commands:compare",
    "collapse": "aggregation_commands:collapse",
    "pathways": "network_commands:pathways",
    "map": "describing_commands:show_map",
}
_PLAIN: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    """The commands, of which only the one that is asked for is imported."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        # For a misspelt name, Typer looks for the nearest among those that are loaded.
        for name in {cmd_name} & _COMMANDS.keys() or _COMMANDS:
            if name not in self.commands:
                alone = typer.Typer(**_PLAIN)
                epilog = _SET if name in ("run", "sweep", "fit") else None
                module, function = _COMMANDS[name].split(":")
                command = getattr(import_module(f"ibm.cli.{module}"), function)
                alone.command(name, epilog=epilog)(command)
                self.commands[name] = typer.main.get_command(alone)
        return self.commands.get(cmd_name)


app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False, **_PLAIN)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spatial-ibm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Individual-based simulation in continuous space. Try: ibm run pikas"""
    if context.invoked_subcommand not in ("list", "show", "map"):  # whose text is their result
        context.with_resource(forgiving("stdout"))


def main(arguments: list[str] | None = None, recipe: Any = None) -> None:
    """Run the `ibm` command. A script may bring its own `recipe`."""
    # Otherwise each idle thread of NumPy's OpenBLAS spins for a tenth of a second, from its start.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # 2**20 cycles
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page cannot print every symbol
            stream.reconfigure(errors="replace")
    with forgiving("stderr"), plain_errors():
        app(arguments, prog_name="ibm", obj=recipe)


def run_as_script(file: str, recipe: Any) -> None:
    """Run a script's recipe as `ibm run` would. `recipe` is None to read the file again."""
    main(["run", file, *sys.argv[1:]], recipe)
