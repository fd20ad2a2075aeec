"""`ibm run` and `ibm resume`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ibm.cli import options
from ibm.cli.collector import loading_libraries
from ibm.cli.options import option
from ibm.cli.terminal import announce_compiling

if TYPE_CHECKING:
    from ibm.core.observer import Observer
    from ibm.runs.results import Results


@options.with_run_options
def run(
    context: typer.Context,
    shared: options.RunOptions,
    recipe: options.RecipeOrWorkbook = None,
    nodes: options.Nodes = None,
    edges: options.Edges = None,
    seasons: options.Seasons = None,
) -> None:
    """Run a recipe, and leave its results in a folder."""
    with loading_libraries():
        from ibm.runs.recipes.job import Job
        from ibm.runs.starting import RunDestination, run_into

        settings = shared.settings()
        chosen = options.chosen_recipe(recipe, nodes, edges, seasons)
        job = Job.prepare(context.obj or chosen, shared.parameters())  # a script brings its recipe
    print_outcome(run_into(RunDestination(settings), job, _progress))


def resume(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, sweep or fit.")
    ],
    ticks: Annotated[int | None, option("The total, not the number still to run.", min=0)] = None,
    threads: options.Threads = None,
    checkpoint_every: options.CheckpointEvery = None,
    max_individuals: options.MaxIndividuals = None,
    recipe: Annotated[
        Path | None, option("The run's recipe, if it has moved.", metavar="FILE.py")
    ] = None,
) -> None:
    """Go on from a run's latest checkpoint, or finish a sweep or a fit."""
    from ibm.resuming import resume_folder

    changes = {"ticks": ticks, "threads": threads}
    changes |= {"checkpoint_every": checkpoint_every, "max_individuals": max_individuals}
    print_outcome(resume_folder(folder, recipe, _progress, **changes))


def print_outcome(results: "Results") -> None:
    """Print how a run, a sweep or a fit ended. Exit with 2 if it failed."""
    record = results.record
    summary = record.get("summary", f"{results.status}.")
    if record["command"] == "fit":
        print(results.table("summary").to_string(index=False, float_format="{:.4g}".format))
    if "years_run" in record:
        print(f"{summary}\nSeed {results.seed}. Results are in {results.path}")
    else:
        print(f"{record['recipe']}: {summary}\nResults are in {results.path}")
    if results.status == "failed":
        raise typer.Exit(2)


def _progress(last_tick: int) -> Sequence["Observer"]:
    """Return the observer that shows a spatial run's progress, and announce any compiling."""
    from ibm.cli.progress import Progress

    announce_compiling()
    return [Progress(last_tick)]
