"""Run a recipe, and leave its results in a folder."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibm.catalogue.job import Job
from ibm.catalogue.recipe import Recipe
from ibm.errors import whole_number
from ibm.files.run_folder import RunFolder
from ibm.running.results import Results
from ibm.running.settings import Settings, chosen_seed

if TYPE_CHECKING:
    from ibm.engine.observer import Observer

log = logging.getLogger("ibm")

# Given the last tick, the observers that show a spatial run's progress.
Watch = Callable[[int], Sequence["Observer"]]


def unwatched(last_tick: int) -> Sequence["Observer"]:
    return ()


def run(
    recipe: Recipe[Any] | str | Path,
    parameters: Mapping[str, Any] | None = None,
    *,
    ticks: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    snapshots: Iterable[int] = (),
    checkpoint_every: int | None = None,
    max_individuals: int | None = None,
    genealogy: bool = False,
    report: bool = True,
    animation: bool = False,
    live: bool = False,
) -> Results:
    """`ibm run`, from Python. Each keyword is the option of that name.

    `recipe` is a name from `ibm list`, the path of a FILE.py, or an `ibm.Recipe`.
    """
    settings = Settings(
        ticks=ticks,
        years=years,
        snapshots=list(snapshots),
        checkpoint_every=checkpoint_every,
        max_individuals=max_individuals,
        genealogy=genealogy,
        report=report,
        animation=animation,
        live=live,
    ).without_pictures_unless_reported()
    job = Job.prepare(recipe, parameters or {})
    folder = None if out is None else Path(out).expanduser()
    return start(job, settings, seed, folder, overwrite, threads)


def start(
    job: Job,
    settings: Settings,
    seed: int | None,
    out: Path | None,
    overwrite: bool,
    threads: int | None,
    watch: Watch = unwatched,
) -> Results:
    """Whatever can be refused is refused before old results are replaced."""
    settings, seed = settings.checked_for(job), chosen_seed(seed)
    threads = None if threads is None else whole_number("threads", threads, 1)
    fields = {"seed": seed, **settings.record(job.is_spatial)}
    if not job.is_spatial:
        result = job.built.run(years=settings.years, seed=seed)
        with job.open_folder(out, overwrite, "run", **fields) as folder:
            write_network(job, settings, result, folder)
        return Results(folder.path)

    from ibm.running.spatial import SpatialRun

    spatial = SpatialRun(job, settings, seed, threads)
    spatial.found()
    fields |= {"world": job.built.world._record(), "species": [e.name for e in job.built.species]}
    with job.open_folder(out, overwrite, "run", **fields) as folder:
        log.info("Running %s with seed %s, into %s", job.recipe.name, seed, folder.path)
        spatial.finish_in(folder, watch(settings.ticks or 0))
    return Results(folder.path)


def write_network(job: Job, settings: Settings, result: Any, folder: RunFolder) -> None:
    result._write(folder.path)
    if settings.report:
        job.report(result, folder)
    folder.fields |= {
        "status": result.status,
        "years_run": result.years,
        "summary": result.summary(),
    }
