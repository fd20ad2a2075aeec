"""Run a recipe many times, over values of its parameters."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ibm.errors import positive
from ibm.inference.sweeps.continuing import check_none_is_dropped, differences_in_plan, missing_runs
from ibm.inference.sweeps.plan import Plan
from ibm.inference.sweeps.progress import SweepProgress
from ibm.io.prose import counted
from ibm.runs.destination import Destination, Watch
from ibm.runs.folders.record import Record
from ibm.runs.output import Output
from ibm.runs.recipes.finding import identified
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.results import Results
from ibm.runs.settings import SPATIAL_OUTPUTS, RunSettings, option_of
from ibm.runs.starting import check_start_fits
from ibm.workers.pool import WorkerPool, portable
from ibm.workers.worker import WorkerConfig

if TYPE_CHECKING:
    from ibm.inference.sweeps.result import SweepResults

log = logging.getLogger("ibm")
_FOR_TABLES = ("ibm.inference.sweeps.final_files",)
_FOR_A_REPORT = ("ibm.inference.sweeps.figures", "ibm.reports.page", "jinja2")


def sweep(
    recipe: Recipe[Any] | str | Path,
    parameters: Mapping[str, Any] | None = None,
    *,
    replicates: int | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    ranges: Mapping[str, Any] | None = None,
    samples: int | None = None,
    posterior: str | Path | Results | None = None,
    ticks: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    out: str | Path | Output | None = None,
    workers: Any = None,
    threads: int = 1,
    max_individuals: int | None = None,
    start: str | Path | Results | None = None,
) -> SweepResults:
    """Make replicate runs at each combination of some parameters' values, as `ibm sweep` does.

    A replicate has the same seed in every combination. With the same `out` again, only the missing
    runs are made. A run that fails is reported, and spares the rest. A network that is written with
    `survive` and `breed` draws whole animals, except over `ranges`.

    Args:
        recipe: A name from `ibm list`, the path of a FILE.py, or an `ibm.Recipe`.
        parameters: Values by name, as `--set` gives them. Default None, the recipe's own.
        replicates: The runs at each combination. Default None, which only `ranges` allows, and is
            1.
        vary: A list of values for each of some parameters. Default None.
        ranges: In place of `vary`, as in `{"capacity": (2, 8)}`: it runs a Sobol design, and writes
            `sensitivity.csv`. Each is written as a prior of `ibm.fit`. Default None.
        samples: The number of base samples, which `ranges` needs. With k ranges, each takes k + 2
            runs for each replicate. Default None.
        posterior: A fit or its folder, from which each replicate draws its parameters.
            Default None.
        ticks: The length of a spatial run. Default None, the recipe's own.
        years: The length of a network's run. Default None, until it settles; or with whole animals,
            as long as that would take, and at least 100.
        seed: Each run's own follows from it. Default None: that of the sweep in `out`, or else a
            new one.
        out: A folder, or an `ibm.Output`, which also says what to write there. Default None, a new
            folder under `runs`.
        workers: A number of local processes, or a Dask scheduler: its address, a cluster or a
            client. Default None, the cores divided by `threads`.
        threads: For each run. Default 1.
        max_individuals: The most individuals of all species, past which a run stops, and counts as
            not fallen. Default None, what fits in its share of free memory.
        start: The folder of a spatial run with a checkpoint, from which every run goes on. `ticks`
            then counts the new ticks. Default: none.

    Example:
        >>> vary, out = {"side": [4, 6]}, ibm.Output(report=False)
        >>> sweep = ibm.sweep("flat", vary=vary, replicates=2, ticks=3, seed=1, out=out, workers=1)
        >>> sweep.runs[["side", "replicate"]].to_dict("list")
        {'side': [4.0, 4.0, 6.0, 6.0], 'replicate': [1, 2, 1, 2]}
    """
    settings = RunSettings.of(
        out, ticks=ticks, years=years, seed=seed, threads=threads, max_individuals=max_individuals
    )
    loaded = identified(recipe)
    kind = loaded.parameter_class
    plan = Plan(kind, parameters or {}, vary or {}, replicates, ranges, samples, posterior)
    with SweepDestination.at(settings.changed(start=start)) as destination:
        return destination.results(sweep_into(destination, loaded, plan, workers))


class SweepDestination(Destination):
    """The folder of a sweep. Its tables are made anew each time, so there is always more to do."""

    command = "sweep"
    must_match: ClassVar = {
        name: option_of(name)
        for name in ("years", "posterior", *SPATIAL_OUTPUTS)
        if name not in ("checkpoint_every", "live")
    } | {"not_drawn": "which parameters are drawn"}

    def go_on(self, recipe: Recipe[Any] | str | Path, watch: Watch) -> None:
        loaded = identified(recipe)
        sweep_into(self, loaded, Plan.recorded(loaded.parameter_class, self.earlier), workers=None)

    @staticmethod
    def has_more_to_do(record: Record, changes: Mapping[str, int], path: Path) -> bool:
        return True

    @staticmethod
    def results(path: Path) -> SweepResults:
        from ibm.inference.sweeps.result import SweepResults

        return SweepResults(path)


def sweep_into(
    out: SweepDestination,
    recipe: Recipe[Any],
    plan: Plan,
    workers: Any,
    threshold: float | None = None,
) -> Path:
    """Do the runs of a plan that a folder lacks, write its tables, and return its path."""
    pool, earlier = WorkerPool(workers, out.settings.threads), out.earlier
    threshold = earlier.get("threshold", 0) if threshold is None else threshold
    job, inputs = _survey(recipe, plan, ships_files=not pool.is_local)
    inputs |= plan.draws.inputs
    settings = out.settings.changed(threads=pool.threads).checked_for(job)
    if settings.occupancy is not None:
        from ibm.runs.occupancy import checked_shape

        checked_shape(job.built.community.terrain, settings.occupancy)
    fields: dict[str, Any] = job.fields | settings.record(job.is_spatial) | plan.fields
    fields |= {"inputs": inputs, "threshold": positive("threshold", threshold, or_zero=True)}
    if not job.is_spatial:  # a sweep that began with the recursion goes on with it
        fields["whole_animals"] = earlier.get("whole_animals", "ranges" not in fields)
    fields["paired"] = earlier.get("paired", True)  # a sweep goes on with the seeds that it has
    of_a_run = settings.changed(report=False, is_replicate=True, is_brief="ranges" in fields)
    config = WorkerConfig(portable(recipe), of_a_run, inputs, fields.get("whole_animals", False))
    tasks = missing = plan.tasks(fields["seed"], fields["paired"])
    if earlier and settings.path:
        out.compare(job, fields, *differences_in_plan(earlier, fields, recipe.parameter_class))
        check_none_is_dropped(tasks, settings.path)
        missing = missing_runs(plan, tasks, settings.path, settings.ticks)
        earlier.pop("columns", None)  # which says that the tables are finished

    check_start_fits(job, settings)
    with pool.writing_to(out, job, fields) as folder:
        done, counts = len(tasks) - len(missing), f"{counted(len(missing), 'run')} to do"
        counts += f", and {done:,} done already." if done else "."
        log.info(f"Sweeping {recipe.name} with seed {settings.seed}, into {folder.path}: {counts}")
        said = [*plan.draws.warnings, *earlier.get("warnings", ())]
        progress = SweepProgress(plan.size, done, said)
        if missing:
            for_the_end = [*_FOR_TABLES, *(_FOR_A_REPORT if settings.report else ())]
            with pool.working(config, plan.file_parameters, len(missing), for_the_end) as perform:
                perform(missing, folder.path.resolve(), progress.note)
        from ibm.inference.sweeps.final_files import sum_up

        sum_up(plan, tasks, folder, progress)
    return folder.path


def _survey(recipe: Recipe[Any], plan: Plan, ships_files: bool) -> tuple[Job, dict[str, str]]:
    """Return the first job that can be built, and the files that the sweep reads.

    A combination that cannot be built is left to fail as a run, unless none can be built.
    """
    may_differ = not recipe.is_installed or plan.file_parameters & {*plan.names}
    inputs: dict[str, str] = {}
    first, errors = None, []
    for parameters in plan.combinations:
        try:
            # A file is run again for each build, which shows what it opens as it loads.
            job = Job.prepare(recipe.file if recipe.is_from_file else recipe, parameters)
        except Exception as error:
            errors.append(error)
            continue
        first = first or job
        inputs |= job.fields["inputs"]
        if not (ships_files and may_differ):
            break
    if first is None:
        raise errors[0]
    return first, inputs
