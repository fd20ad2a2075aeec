"""`ibm sweep`."""

import math
import re
from pathlib import Path
from typing import Annotated

from ibm.cli import options
from ibm.cli.collector import collect_seldom
from ibm.cli.options import option
from ibm.cli.run_command import print_outcome
from ibm.errors import InputError

_VARY = "Values of a parameter; [1,2],[3,4] if each is a list. Repeat it for a grid."
Vary = Annotated[list[str] | None, option(_VARY, metavar="NAME=A,B,C")]
Replicates = Annotated[
    int | None, option("Runs at each combination of values; 1 with --range.", min=1)
]
Ranges = Annotated[
    list[str] | None,
    option("Find how much it matters. May be repeated.", "--range", metavar="NAME=LOW..HIGH"),
]
Samples = Annotated[int | None, option("Base samples of --range, such as 256.", min=2)]
Posterior = Annotated[
    Path | None, option("Draw each replicate's parameters from a fit.", metavar="DIR")
]
Threshold = Annotated[
    float | None, option("Also give the chance of falling under N.", min=0, metavar="N")
]


@options.with_run_options
def sweep(
    shared: options.RunOptions,
    recipe: options.RecipeOrWorkbook = None,
    nodes: options.Nodes = None,
    edges: options.Edges = None,
    seasons: options.Seasons = None,
    replicates: Replicates = None,
    vary: Vary = None,
    ranges: Ranges = None,
    samples: Samples = None,
    posterior: Posterior = None,
    threshold: Threshold = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a recipe many times. With the same --out again, finish what is missing."""
    from ibm.workers.interpreters import started_early

    chosen_workers = options.chosen_workers(workers, scheduler)
    priors = options.named_values("--range", ranges, shared.set_values)
    settings, varied = shared.settings(), _varied(vary, shared.set_values)
    runs = None if priors else (replicates or 1) * math.prod(map(len, varied.values()))
    collect_seldom()  # this process simulates nothing
    with started_early(0 if scheduler else workers, runs, settings.threads or 1):
        from ibm.inference.sweeps.plan import Plan
        from ibm.inference.sweeps.sweeping import SweepDestination, sweep_into
        from ibm.runs.recipes.finding import identified

        loaded = identified(options.chosen_recipe(recipe, nodes, edges, seasons))
        kind = loaded.parameter_class
        plan = Plan(kind, shared.parameters(), varied, replicates, priors, samples, posterior)
        with SweepDestination.at(settings) as out:
            path = sweep_into(out, loaded, plan, chosen_workers, threshold)
    from ibm.inference.sweeps.analysis import SweepAnalysis
    from ibm.inference.sweeps.report import closing_lines

    for line in closing_lines(results := SweepAnalysis(path)):
        print(line)
    print_outcome(results)


def _varied(texts: list[str] | None, set_values: list[str] | None) -> dict[str, list[str]]:
    """Return the values of each `--vary`, split at the commas outside brackets."""
    varied = {}
    for name, listed in options.named_values("--vary", texts, set_values).items():
        varied[name] = [each.strip() for each in re.split(r",(?![^\[]*\])", listed)]
        if "" in varied[name]:
            raise InputError(f"--vary {name}={listed} has an empty value. Write {name}=A,B,C.")
        if re.fullmatch(r"[-\d.e]+((:[-\d.e]+){2}|\.\.[-\d.e]+)", listed):
            raise InputError(
                f"--vary {name}={listed} looks like a range. List it, as {name}=A,B,C, or use "
                "--range."
            )
    return varied
