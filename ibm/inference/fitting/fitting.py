"""Run a fit on its workers, and write its folder."""

from __future__ import annotations

import logging
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from ibm.errors import InputError, ModelWarning, whole_number
from ibm.inference.fitting import verdicts
from ibm.inference.fitting.chains import Posterior
from ibm.inference.fitting.data import DataFile
from ibm.inference.fitting.predictions import Prediction
from ibm.inference.fitting.result import FitResults
from ibm.inference.fitting.spatial_fit import SpatialFit
from ibm.inference.fitting.study import FitRequest, Study
from ibm.inference.fitting.work import JOURNAL, OnWorkers, Work
from ibm.io.atomic import replacing
from ibm.io.tables import write_table
from ibm.parameters import before_validators, input_files
from ibm.reports.figures.saving import save_figure
from ibm.runs.destination import Destination, Watch
from ibm.runs.folders.record import Record, checksum, is_finished
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.output import Output
from ibm.runs.recipes.finding import identified
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.results import Results
from ibm.runs.settings import SPATIAL_OUTPUTS, RunSettings, option_of
from ibm.runs.starting import check_start_fits
from ibm.workers.pool import WorkerPool, portable
from ibm.workers.worker import WorkerConfig
from maps.io.local_files import local_file

log = logging.getLogger("ibm")
Table: TypeAlias = str | Path | pd.DataFrame | None
FEWEST_RUNS, MOST_RUNS = 50, 10_000_000
_FOR_A_REPORT = ("ibm.inference.fitting.figures", "jinja2")


def fit(
    recipe: Recipe[Any] | str | Path,
    parameters: Mapping[str, Any] | None = None,
    *,
    data: Table = None,
    free: Mapping[str, Any] | None = None,
    error: str = "poisson",
    recaptures: Table = None,
    broods: Table = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | Output | None = None,
    workers: Any = None,
    threads: int = 1,
    max_individuals: int | None = None,
    start: str | Path | Results | None = None,
) -> FitResults:
    """Find the posterior of the parameters in `free`, given the data, as `ibm fit` does.

    A network is fitted by its likelihood, and a spatial recipe by approximate Bayesian computation.
    Each table is a file or a DataFrame, and at least one is needed. With the same `out` again, a
    fit that was stopped goes on. A fit that does not converge has the `status` "unconverged", and
    gives no intervals and no forecast.

    Args:
        recipe: A recipe, its name, or its file.
        parameters: Fixed values, by name. Default: the recipe's own.
        data: Counts. For a network, `year`, `n` and any of `season`, `node` and `class`, or the
            indices of `ibm.trend`; otherwise `tick` and any census columns. Default: none.
        free: Each free parameter's prior, in that parameter's unit: `(low, high)`, "log:LOW..HIGH"
            or "normal:MEAN,SD". Default: only `detection` and the error's own, where they apply.
        error: How a count strays from the truth: "poisson", "negbin=SIZE", "lognormal=SD",
            "normal=SD" or "none". SIZE or SD may be a prior. The SD is in individuals if normal,
            and in natural logs if lognormal. Default: "poisson".
        recaptures: For a network, a table of tracks, capture histories or an m-array. Default:
            none.
        broods: For a network, `year,young,parents`. Default: none.
        runs: The most runs of the model, at least 50. Default: 3,000 of a spatial recipe; and of a
            network, enough for an effective sample of 1,000, up to 200,000.
        seed: One seed gives the same draws on any workers. Default: a new one, which is recorded.
        out: A folder, or an `ibm.Output`. Default: a new folder under `runs`.
        workers: A number of local processes, or a Dask scheduler: its address, a cluster or a
            client. Default: the cores, divided by `threads`.
        threads: Threads for each run. Default: 1.
        max_individuals: A spatial run with more individuals counts as impossible. Default: 100
            times the data's greatest `n`, or a million if that is more, within memory.
        start: The folder of a spatial run with a checkpoint, from which every run goes on. The
            data's ticks then follow its last. Default: none.

    Example:
        >>> import pandas as pd
        >>> counts = pd.DataFrame({"year": [2001, 2002, 2003], "n": [96, 107, 97]})
        >>> steady = {"growth": 0, "crowding": 0, "process_sd": 0}
        >>> free, out = {"start": (1, 300)}, ibm.Output(report=False)
        >>> fit = ibm.fit("counts", steady, data=counts, free=free, seed=1, out=out, workers=1)
        >>> round(fit.posterior["start"].mean() / 100, 1).item()
        1.0
    """
    settings = RunSettings.of(
        out, start=start, seed=seed, threads=threads, max_individuals=max_individuals
    )
    if not isinstance(free, Mapping | None):
        raise InputError("`free` gives each parameter's prior, as in {'capacity': (1, 10)}.")
    tables = {"data": data, "recaptures": recaptures, "broods": broods}
    with tempfile.TemporaryDirectory() as scratch:
        sources, kept = {}, {}
        for part, table in tables.items():
            if isinstance(table, pd.DataFrame):
                kept[part] = Path(scratch, f"given_{part}.csv")
                is_labelled = any(name is not None for name in table.index.names)
                write_table(table.reset_index(drop=not is_labelled), kept[part])
                sources[part] = DataFile(kept[part], f"The table `{part}`")
            elif table is not None:
                sources[part] = DataFile(local_file(table), str(table))
        loaded = identified(recipe)
        given = before_validators(loaded.parameter_class, parameters or {})
        request = FitRequest(given, free or {}, error, sources)
        with FitDestination.at(settings) as destination:
            return FitResults(_fit_into(destination, loaded, request, runs, workers, kept))


class FitDestination(Destination):
    """The folder of a fit. To go on, the fit starts again, with the answers in its journal."""

    command = "fit"
    must_match: ClassVar = {
        "parameters": "the parameters",
        "priors": "the priors",
        "error_model": "the error",
        "data_checksums": "the data",
        "runs": "the runs",
        "max_individuals": "--max-individuals",
    }

    def go_on(self, recipe: Recipe[Any] | str | Path, watch: Watch) -> None:
        record, names = self.earlier, self.earlier["data"]
        files = {part: Path(self.settings.path or "", name) for part, name in names.items()}
        sources = {part: DataFile(local_file(file), str(file)) for part, file in files.items()}
        kept = {part: file for part, file in files.items() if not Path(names[part]).is_absolute()}
        request = FitRequest(record["given"], record["free"], record["error_model"], sources)
        _fit_into(self, identified(recipe), request, record["runs"], None, kept)

    @staticmethod
    def has_more_to_do(record: Record, changes: Mapping[str, int], path: Path) -> bool:
        if refused := changes.keys() & {"ticks", "checkpoint_every"}:
            raise InputError(f"{option_of(min(refused))} is not for a fit. Leave it out.")
        return not is_finished(record)

    @staticmethod
    def results(path: Path) -> FitResults:
        return FitResults(path)


def _fit_into(
    out: FitDestination,
    recipe: Recipe[Any],
    request: FitRequest,
    runs: int | None,
    workers: Any,
    kept: Mapping[str, Path],
) -> Path:
    """Fit a recipe, and return the folder. The tables in `kept` are copied to that folder."""
    if runs is not None and (runs := whole_number("runs", runs, FEWEST_RUNS)) > MOST_RUNS:
        raise InputError(f"runs={runs:,} is too many. The limit is {MOST_RUNS:,}.")
    pool, study = WorkerPool(workers, out.settings.threads), Study(recipe, request)
    settings = _checked(out.settings.changed(threads=pool.threads), study)
    job, seed = study.job, settings.seed
    fields = _fields(study, request, kept) | {"runs": runs, "seed": seed, "report": settings.report}
    fields |= {"max_individuals": settings.max_individuals, **settings.record_of_start()}
    config = WorkerConfig(portable(recipe), settings, job.fields["inputs"])
    out.compare(job, fields)
    if out.earlier and settings.path and is_finished(out.earlier):
        log.info("%s is finished already.", settings.path)
        return settings.path
    check_start_fits(job, settings)

    with pool.writing_to(out, job, fields) as folder:
        for file in kept.values():
            with replacing(folder.path / file.name) as temporary:
                shutil.copyfile(file, temporary)
        method = study.fit.method
        log.info(f"Fitting {recipe.name} by {method} with seed {seed}, into {folder.path}")
        files, for_the_end = input_files(job.parameters), _FOR_A_REPORT if settings.report else ()
        with pool.working(config, files, runs or MOST_RUNS, for_the_end) as perform:
            answers = OnWorkers(perform, study.fit.problem, study.unknowns.given)
            work, random = Work(answers, folder.path / JOURNAL), np.random.default_rng(seed)
            posterior = study.fit.sample(work, runs, random)
            prediction = study.fit.predict(posterior.draws, work, runs, random)
        _write_results(study, posterior, prediction, work, folder)
        (folder.path / JOURNAL).unlink(missing_ok=True)
    for message in folder.fields["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=3)
    for message in folder.fields["notes"]:
        log.info("Note: %s", message)
    return folder.path


def _checked(settings: RunSettings, study: Study) -> RunSettings:
    if given := [name for name in SPATIAL_OUTPUTS if getattr(settings, name)]:
        raise InputError(
            f"A fit keeps no files of its runs, so it has no {given[0]}. Leave it out."
        )
    settings = settings.changed(ticks=1 if study.job.is_spatial else None).checked_for(study.job)
    if isinstance(study.fit, SpatialFit) and study.fit.problem.ticks[0] <= settings.start_tick:
        raise InputError(
            f"The data have tick {study.fit.problem.ticks[0]}, and the start ends at tick "
            f"{settings.start_tick}. Ticks go on from there, so number the data's from "
            f"{settings.start_tick + 1}."
        )
    return settings


def _fields(study: Study, request: FitRequest, kept: Mapping[str, Path]) -> dict[str, Any]:
    """Return the fields of run.json that describe a fit."""
    job, unknowns = study.job.fields, study.unknowns
    files = {part: each.path.resolve() for part, each in request.sources.items()}
    digests = {part: checksum(file) for part, file in files.items()}
    priors = dict(zip(unknowns.names, unknowns.priors, strict=True))
    return job | {
        "parameters": {k: v for k, v in job["parameters"].items() if k not in priors} | study.fixed,
        "inputs": job["inputs"] | {str(files[k]): digests[k] for k in files if k not in kept},
        "given": unknowns.given | study.fixed,
        "free": study.free,
        "drawn": study.drawn,
        "priors": {name: prior.record() for name, prior in priors.items()},
        "error_model": request.error,
        "data": {part: file.name if part in kept else str(file) for part, file in files.items()},
        "data_checksums": digests,
        "method": study.fit.method,
    }


def _write_results(
    study: Study, posterior: Posterior, prediction: Prediction, work: Work, folder: RunFolder
) -> None:
    unknowns = study.unknowns
    draws = pd.DataFrame(posterior.draws, columns=unknowns.names)
    for slot in unknowns.slots:
        if slot.is_whole:
            draws[slot.name] = draws[slot.name].round().astype(np.int64)
    summary = verdicts.summary_of(draws, posterior.effective_sizes)
    predictions = pd.concat(prediction.tables, ignore_index=True)
    summed_up = f"Fitted by {study.fit.method}, in {work.runs:,} runs."
    if posterior.trouble:
        summary, predictions = map(verdicts.without_intervals, (summary, predictions))
        summed_up = f"Not converged after {work.runs:,} runs, so there are no intervals."
    said = verdicts.warnings_of(posterior, unknowns, prediction.misfits, work.runs)
    if work.failed:
        said.append(
            f"The model could not be run at {work.failed:,} of the {work.runs:,} points tried, so "
            f"those count as impossible. {work.fault}"
        )
    outcome = {
        "status": "unconverged" if posterior.trouble else "complete",
        "summary": summed_up,
        "runs_made": work.runs,
        "warnings": [*said, *list(work.warnings)[:3]],
        "notes": [*prediction.notes, *verdicts.notes_of(posterior, unknowns)],
    }
    for name, table in (("posterior", draws), ("summary", summary), ("predictions", predictions)):
        write_table(table, folder.path / f"{name}.csv")
    if folder.fields["report"]:
        from ibm.inference.fitting.figures import fit_figure, fit_page

        figure = fit_figure(predictions, draws, folder.fields | outcome)
        save_figure(figure, folder.path / "figure.png")
        fit_page(folder.fields | outcome, summary, predictions, figure).write(
            folder.path / "report.html"
        )
    folder.record(**outcome)
