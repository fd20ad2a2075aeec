"""`ibm run` and `ibm resume`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ibm.cli import options
from ibm.cli.terminal import announce_compiling

if TYPE_CHECKING:
    from ibm.engine.observer import Observer
    from ibm.running.results import Results


def run(
    context: typer.Context,
    recipe: options.RecipeName,
    set_values: options.Set = None,
    params: options.Params = None,
    ticks: options.Ticks = None,
    years: options.Years = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    snapshot: options.Snapshot = None,
    checkpoint_every: options.CheckpointEvery = None,
    max_individuals: options.MaxIndividuals = None,
    genealogy: options.Genealogy = False,
    animation: options.Animation = False,
    live: options.Live = False,
) -> None:
    """Run a recipe, and leave its results in a folder."""
    from ibm.catalogue.job import Job
    from ibm.running.settings import Settings
    from ibm.running.starting import start

    settings = Settings(
        ticks=ticks,
        years=years,
        snapshots=options.listed_ticks(snapshot),
        checkpoint_every=checkpoint_every,
        max_individuals=max_individuals,
        genealogy=genealogy,
        report=not no_report,
        animation=animation,
        live=live,
    ).without_pictures_unless_reported()
    values = options.gather_parameters(set_values, params)
    job = Job.prepare(context.obj or recipe, values)  # a script brings its own recipe
    if job.is_spatial:
        announce_compiling()
    print_outcome(start(job, settings, seed, out, overwrite, threads, _progress))


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a sweep.")],
    ticks: Annotated[
        int | None, typer.Option(min=0, help="The total, not the number still to run.")
    ] = None,
    threads: options.Threads = None,
    checkpoint_every: options.CheckpointEvery = None,
    max_individuals: options.MaxIndividuals = None,
    recipe: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="The run's recipe, if it has moved.")
    ] = None,
) -> None:
    """Go on from a run's latest checkpoint, or finish a sweep."""
    from ibm.running.resuming import go_on

    changes = {
        "ticks": ticks,
        "checkpoint_every": checkpoint_every,
        "max_individuals": max_individuals,
    }
    print_outcome(go_on(folder, changes, threads, recipe, _progress_of_a_resume))


def print_outcome(results: "Results") -> None:
    record = results.record
    summary = record.get("summary", f"{results.status}.")
    if "years_run" in record:
        print(f"{summary}\nSeed {results.seed}. Results are in {results.path}")
    else:
        print(f"{record['recipe']}: {summary}\nResults are in {results.path}")
    if results.status == "failed":
        raise typer.Exit(2)


def _progress(last_tick: int) -> Sequence["Observer"]:
    from ibm.cli.progress import Progress

    return [Progress(last_tick)]


def _progress_of_a_resume(last_tick: int) -> Sequence["Observer"]:
    announce_compiling()
    return _progress(last_tick)
