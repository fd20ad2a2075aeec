"""`ibm fit`."""

from pathlib import Path
from typing import Annotated

from ibm.cli import options
from ibm.cli.collector import collect_seldom
from ibm.cli.options import option
from ibm.cli.run_command import print_outcome
from ibm.runs.output import Output

Data = Annotated[
    Path | None, option("year,n for a network; tick and census columns otherwise.", metavar="FILE")
]
Free = Annotated[
    list[str] | None,
    option("LOW..HIGH, log:LOW..HIGH or normal:MEAN,SD. May be repeated.", metavar="NAME=PRIOR"),
]
Error = Annotated[
    str, option("poisson, negbin=SIZE, lognormal=SD, normal=SD or none. SIZE or SD may be a prior.")
]
Recaptures = Annotated[
    Path | None, option("Tracks, capture histories or an m-array.", metavar="FILE")
]
Broods = Annotated[Path | None, option("A table of year,parents,young.", metavar="FILE")]
Runs = Annotated[
    int | None, option("The most runs of the model; 3,000 if it is spatial.", metavar="N")
]


def fit(
    recipe: options.RecipeOrWorkbook = None,
    nodes: options.Nodes = None,
    edges: options.Edges = None,
    seasons: options.Seasons = None,
    data: Data = None,
    free: Free = None,
    error: Error = "poisson",
    recaptures: Recaptures = None,
    broods: Broods = None,
    runs: Runs = None,
    set_values: options.Set = None,
    params: options.Params = None,
    start: options.Start = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    max_individuals: options.MaxIndividuals = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
) -> None:
    """Fit a recipe to counts. With the same --out again, go on with a fit that was stopped."""
    from ibm.workers.interpreters import started_early

    collect_seldom()  # this process simulates little
    with started_early(0 if scheduler else workers, runs, threads or 1):
        from ibm.inference.fitting import fitting

        results = fitting.fit(
            options.chosen_recipe(recipe, nodes, edges, seasons),
            options.gather_parameters(set_values, params),
            data=data,
            free=options.named_values("--free", free, set_values),
            error=error,
            recaptures=recaptures,
            broods=broods,
            runs=runs,
            start=start,
            seed=seed,
            out=Output(out, overwrite=overwrite, report=not no_report),
            workers=options.chosen_workers(workers, scheduler),
            threads=threads or 1,
            max_individuals=max_individuals,
        )
    print_outcome(results)
