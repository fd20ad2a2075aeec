"""`ibm sweep`."""

import re
from typing import Annotated

import typer

from ibm.cli import options
from ibm.cli.run_command import print_outcome
from ibm.errors import InputError

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=A,B,C",
        help="Values of a parameter; [1,2],[3,4] if each is a list. Repeat it for a grid.",
    ),
]
Replicates = Annotated[int, typer.Option(min=1, help="Runs at each combination of values.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Local processes. By default, one a core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Threshold = Annotated[
    float, typer.Option(min=0, metavar="N", help="Also give the chance of falling under N.")
]
ThreadsEach = Annotated[int, typer.Option("--threads", min=1, max=1024, help="For each run.")]


def sweep(
    recipe: options.RecipeName,
    replicates: Replicates,
    vary: Vary = None,
    threshold: Threshold = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    set_values: options.Set = None,
    params: options.Params = None,
    ticks: options.Ticks = None,
    years: options.Years = None,
    seed: options.Seed = None,
    threads: ThreadsEach = 1,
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
    """Run a recipe many times. With the same --out again, finish what is missing."""
    from ibm.sweeps import sweeping

    result = sweeping.sweep(
        recipe,
        options.gather_parameters(set_values, params),
        replicates=replicates,
        vary=_varied(vary or [], set_values or []),
        threshold=threshold,
        seed=seed,
        out=out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        threads=threads,
        ticks=ticks,
        years=years,
        snapshots=options.listed_ticks(snapshot),
        checkpoint_every=checkpoint_every,
        max_individuals=max_individuals,
        genealogy=genealogy,
        report=not no_report,
        animation=animation,
        live=live,
    )
    print_outcome(result)


def _varied(texts: list[str], set_values: list[str]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    fixed = {options.name_and_value("--set", each)[0] for each in set_values}
    for name, listed in (options.name_and_value("--vary", text) for text in texts):
        if name in varied or name in fixed:
            raise InputError(f"{name} is given twice, with --vary or --set. Give it once.")
        varied[name] = [each.strip() for each in re.split(r",(?![^\[]*\])", listed)]
        if "" in varied[name]:
            raise InputError(f"--vary {name}={listed} has an empty value. Write {name}=A,B,C.")
    return varied
