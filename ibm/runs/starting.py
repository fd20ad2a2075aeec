"""Run a recipe into a folder, from its start or from where it stopped."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ibm.errors import InputError
from ibm.io.result_names import checkpoints_in
from ibm.runs.destination import Destination, Watch, unwatched
from ibm.runs.folders.record import STOPPED, Record, is_finished, record_if_any, start_tick_of
from ibm.runs.folders.replicate_folder import ReplicateFolder
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.output import Output
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.recipes.recorded_parameters import Recorded
from ibm.runs.results import Results
from ibm.runs.settings import RunSettings
from ibm.version import __version__

log = logging.getLogger("ibm")


def run_recipe(
    recipe: Recipe[Any] | str | Path,
    parameters: Mapping[str, Any] | None = None,
    *,
    ticks: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    out: str | Path | Output | None = None,
    threads: int | None = None,
    max_individuals: int | None = None,
    start: str | Path | Results | None = None,
) -> Results:
    """Run a recipe and leave its results in a folder, as `ibm run` does.

    Args:
        recipe: A name from `ibm list`, the path of a FILE.py, or an `ibm.Recipe`.
        parameters: Values by name, as `--set` gives them. Default None, the recipe's own.
        ticks: The length of a spatial run. Default None, the recipe's own.
        years: The length of a network's run. Default None, until it settles.
        seed: A whole number, 0 or more. Default None: one is drawn, and kept with the result.
        out: A folder, or an `ibm.Output`, which also says what to write there. Default None, a new
            folder under `runs`.
        threads: How many to use. The result does not depend on it. Default None, the cores that
            this process may use.
        max_individuals: The most individuals of all species, past which a run stops with an
            `ibm.InputError`. Default None, what fits in free memory.
        start: The folder of a run with a checkpoint, whose individuals take the place of the
            founders. `ticks` then counts the new ticks. Default None.

    Example:
        >>> out = ibm.Output("voles", report=False)
        >>> results = ibm.run_recipe("flat", {"side": 6}, ticks=3, seed=1, out=out)
        >>> results.census.tick.tolist(), (results.path / "census.csv").exists()
        ([1, 2, 3], True)
    """
    settings = RunSettings.of(
        out, ticks=ticks, years=years, seed=seed, threads=threads, max_individuals=max_individuals
    )
    return run_into(
        RunDestination(settings.changed(start=start)), Job.prepare(recipe, parameters or {})
    )


class RunDestination(Destination):
    """The folder of one run. A finished spatial run can be made longer."""

    command = "run"

    def go_on(self, recipe: Recipe[Any] | str | Path, watch: Watch) -> None:
        run_into(self, Job.prepare(recipe, Recorded.of(self.earlier)), watch)

    def open(self, job: Job, fields: Record) -> RunFolder:
        settings, path = self.settings, self.settings.path
        is_watched = settings.checkpoint_every or settings.live
        if settings.is_replicate and path and not (is_watched or path.exists()):
            return ReplicateFolder.new(path, job.recipe.name, {**job.fields, **fields})
        return super().open(job, fields)

    @staticmethod
    def has_more_to_do(record: Record, changes: Mapping[str, int], path: Path) -> bool:
        if not is_finished(record) or "ticks" not in changes:
            return not is_finished(record)
        if "ticks" not in record:  # a network, whose settings will refuse them
            return True
        _check_not_past(record["ticks_run"], ticks := changes["ticks"], path)
        may_return = record.get("can_return") and ticks > record["ticks"]  # by a release
        if record["status"] == STOPPED:  # as it would be at that tick of any longer run
            return False
        return bool(may_return or (record["status"] != "extinct" and ticks > record["ticks_run"]))


def run_into(out: RunDestination, job: Job, watch: Watch = unwatched) -> Results:
    """Run a job into a folder, from that folder's latest checkpoint if it is being resumed."""
    return Results(write_run(out, job, watch))


def write_run(out: RunDestination, job: Job, watch: Watch = unwatched) -> Path:
    """Do what `run_into` does, but return only the folder."""
    settings = out.settings
    if out.earlier:
        from ibm.runs.verifying import check_no_input_is_new_or_missing

        out.compare(job, {"seed": settings.seed, **settings.record_of_start()})
        check_no_input_is_new_or_missing(out.earlier, job)
        # Snapshots past a shortened end stay on the list, in case the run is made longer again.
        checked = settings.changed(snapshots=()).checked_for(job)
        settings = checked.changed(snapshots=settings.snapshots)
    else:
        settings = settings.checked_for(job)
    if job.is_spatial:
        return _run_spatial(out, job, settings, watch)
    return _run_network(out, job, settings)


def check_start_fits(job: Job, settings: RunSettings) -> None:
    """Refuse a start that does not fit a job, before any of many runs is begun from it."""
    if settings.start is not None:
        from ibm.engine.simulation import Simulation

        simulation = Simulation(job.built, settings.seed or 0, (), settings.max_individuals)
        simulation.place_founders(settings.threads, settings.start.read())


def _run_spatial(out: RunDestination, job: Job, settings: RunSettings, watch: Watch) -> Path:
    from ibm.runs.spatial import SpatialRun

    path, last_tick, name = settings.path, settings.last_tick, job.recipe.name
    fields, watchers = settings.record(is_spatial=True), watch(last_tick)
    if out.earlier and path and (saved := checkpoints_in(path)):
        from ibm.runs.replaying import at_checkpoint

        _check_not_past(max(saved) - settings.start_tick, settings.ticks or 0, path)
        spatial = at_checkpoint(job, settings, saved[max(saved)], out.earlier["inputs"], watchers)
        log.info("Resuming %s from tick %s, in %s", name, f"{max(saved):,}", path)
    else:
        spatial = SpatialRun(job, settings)
        spatial.place_founders()
        fields |= spatial.about_the_model() | {"version": __version__}
        if out.earlier:
            log.info("%s has no checkpoint, so it runs again from the start.", path)
    with out.open(job, fields) as folder:
        if not out.earlier:
            origin = f" from tick {settings.start_tick:,}" if settings.start else ""
            log.info("Running %s%s with seed %s, into %s", name, origin, settings.seed, folder.path)
        spatial.finish_in(folder, watchers)
    return folder.path


def _run_network(out: RunDestination, job: Job, settings: RunSettings) -> Path:
    from ibm.networks.result import write_tables

    run = job.built.run(years=settings.years, seed=settings.seed)
    with out.open(job, settings.record(is_spatial=False) | {"version": __version__}) as folder:
        write_tables(run, folder.path, settings.is_brief)
        if settings.report:
            job.report(run, folder)
        folder.fields |= {"status": run.status, "years_run": run.years, "summary": run.summary()}
    return folder.path


def _check_not_past(reached: int, ticks: int, path: Path) -> None:
    if ticks < reached:
        has_a_start = start_tick_of(record_if_any(path))
        done = (
            f"run {reached:,} ticks from its start" if has_a_start else f"reached tick {reached:,}"
        )
        raise InputError(
            f"{path} has {done}, past --ticks {ticks}. That is the total, not "
            f"the number still to run: for {ticks:,} more, give --ticks {reached + ticks}."
        )
