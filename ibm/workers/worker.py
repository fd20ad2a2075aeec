"""What a worker process does: one run after another, each into its own folder."""

import _thread
import contextlib
import dataclasses
import gc
import logging
import os
import pickle
import queue
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ibm.errors import InputError, ModelWarning
from ibm.io.result_names import checkpoints_in
from ibm.memory import TooManyIndividuals, ask_seldom
from ibm.runs.error_messages import explained
from ibm.runs.folders.record import BEING_REPLACED, OUTGROWN, record_if_any
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.finding import load
from ibm.runs.recipes.job import BuildNotes, Job
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.settings import RunSettings
from ibm.runs.starting import RunDestination, write_run
from ibm.runs.stopping import interrupted_by_signals
from ibm.runs.streams import forgiving
from ibm.workers.task import Task
from maps.io.provenance import stamp_of

STOP = "stop"  # a request, since on Windows a signal from outside ends a process at once
_OBJECTS_BETWEEN_COLLECTIONS = 700  # as in a new interpreter; a copy of a command has another


@dataclass(frozen=True)
class WorkerConfig:
    """What all runs share. `recipe` is a name, a file, or the pickle of a notebook's recipe."""

    recipe: str | Path | bytes
    settings: RunSettings
    inputs: dict[str, str]
    whole_animals: bool = False  # whether a network draws them, where its rules allow


@dataclass
class RunOutcome:
    """What a worker sends back for one task."""

    error: str | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    value: Any = None  # what a task's `call` returned
    is_outgrown: bool = False  # whether the error is that the population grew past the limit


OnOutcome = Callable[[Task, RunOutcome], None]
# Does the tasks, with their folders under a path, and reports each as it ends.
Perform = Callable[[Sequence[Task], Path, OnOutcome], None]


class ChangedInput(InputError):
    """An input has changed since the work began, which is no fault of one run's parameters."""


def serve(requests_descriptor: int, replies_descriptor: int) -> None:
    """Do the tasks that come through one pipe, and send their outcomes through the other."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError), os.fdopen(requests_descriptor, "rb") as pipe:
            while True:
                if (request := pickle.load(pipe)) == STOP:
                    _thread.interrupt_main(signal.SIGTERM)
                requests.put(request)
        os._exit(0)  # dismissed, or orphaned by a kill: either way nobody wants the rest

    from ibm.workers.compiling import CompilingInTurn

    logging.getLogger("ibm").setLevel(logging.CRITICAL)
    CompilingInTurn.listen()
    ask_seldom()
    with (
        contextlib.suppress(KeyboardInterrupt, BrokenPipeError),
        forgiving("stdout"),
        forgiving("stderr"),
    ):
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # in case it came ignored
        with interrupted_by_signals():
            threading.Thread(target=listen, daemon=True).start()
            replies, messages = os.fdopen(replies_descriptor, "wb"), iter(requests.get, STOP)
            for loader in map(RecipeLoader, messages):  # the config comes first
                gc.freeze()  # the libraries last as long as we do, so no collection need visit them
                gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
                gc.enable()
                for task, folder in messages:
                    pickle.dump(_attempt(loader, task, folder), replies)
                    replies.flush()
    os._exit(130)


class RecipeLoader:
    """Builds a worker's models, and refuses if an input has changed since the work began."""

    def __init__(self, config: WorkerConfig) -> None:
        from maps.io.rereading import KeptMaps

        self.config = config
        self._installed = load(config.recipe) if isinstance(config.recipe, str) else None
        self._kept: Recipe[Any] | None = None
        self._latest: tuple[object, Job] | None = None
        self._diagnosed, self._maps = b"", KeptMaps()
        self._noted, self._notes = b"", BuildNotes()

    def job(self, given: Mapping[str, Any]) -> Job:
        """Return a model for one run, which sees nothing that another run has left.

        A user's recipe is loaded and built afresh each time. Ours remember nothing, so their model
        serves for as long as its values and its files stay the same.
        """
        if self._latest is not None and self._latest[0] == _origin_of(self._latest[1], given):
            return self._latest[1]
        self._latest = None  # two models may not fit in memory
        job = self._new_job(given)
        if job.is_ours:
            self._latest = _origin_of(job, given), job
            if job.is_spatial:
                from ibm.engine.simulation import user_code_of

                job.built.known_code = user_code_of(job.built)
        return job

    def warn_of_pitfalls(self, job: Job) -> None:
        """Diagnose a spatial model, unless the last that was diagnosed had the same values."""
        from ibm.analysis.diagnosis.diagnose import diagnose

        if (values := pickle.dumps(job.values)) != self._diagnosed:
            self._diagnosed = values
            for finding in diagnose(job.built):
                if finding.is_warning:
                    warnings.warn(finding.message, ModelWarning, stacklevel=1)

    def _new_job(self, given: Mapping[str, Any]) -> Job:
        recipe = self.config.recipe
        loaded = pickle.loads(recipe) if isinstance(recipe, bytes) else recipe
        if (values := pickle.dumps(given)) != self._noted:
            self._noted, self._notes = values, BuildNotes(checksums=self._notes.checksums)
        with self._maps.building():
            job = Job.prepare(self._installed or loaded, given, self._notes)
        for name, digest in job.fields["inputs"].items():
            if self.config.inputs.get(name, digest) != digest:
                raise ChangedInput(f"The input {name} has changed since this began. Put it back.")
        return job

    def recipe(self, given: Mapping[str, Any]) -> Recipe[Any]:
        """Return the recipe, loaded only once, for builds that are far quicker than loading."""
        self._kept = self._kept or self.job(given).recipe
        return self._kept


def _origin_of(job: Job, given: Mapping[str, Any]) -> object:
    """Return what a model is built from: some values, and its files as they are now."""
    return pickle.dumps(given), [stamp_of(each) for each in job.inputs]


def fault_of(error: BaseException) -> str:
    """Return the message for an error that is being handled."""
    if isinstance(error, MemoryError):
        return "It ran out of memory. Use fewer --workers, or a smaller model."
    return explained(error) or traceback.format_exc()


def _attempt(loader: RecipeLoader, task: Task, folder: Path) -> RunOutcome:
    outcome = RunOutcome()
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("default", ModelWarning)
        try:
            if task.call is None:
                _perform(loader, task, folder)
            else:
                outcome.value = pickle.loads(task.call)(loader, task.given)
        except (Exception, SystemExit) as error:
            outcome.error = fault_of(error)
            if isinstance(error, TooManyIndividuals):  # a run with too many founders never began
                outcome.is_outgrown = record_if_any(folder).get("status") == OUTGROWN
    outcome.warnings = list(dict.fromkeys(str(each.message) for each in heard))
    return outcome


def _perform(loader: RecipeLoader, task: Task, folder: Path) -> None:
    job = loader.job(task.given)
    settings = loader.config.settings.changed(seed=task.seed, folder=folder, overwrite=True)
    if folder.exists() and _can_go_on(folder, job):
        with RunFolder.held(folder) as held:
            write_run(RunDestination(settings, held), job)
        return
    if job.is_spatial:
        loader.warn_of_pitfalls(job)
    elif "whole_animals" not in job.fields:
        if loader.config.whole_animals and not job.built.layout.has_growth:
            job.built = job.built.with_whole_animals()
        job.fields["whole_animals"] = job.built.whole_animals
    write_run(RunDestination(settings), job)


def _can_go_on(folder: Path, job: Job) -> bool:
    """Return whether a folder holds a checkpoint of this job, and all that was written before."""
    record, now = record_if_any(folder), job.fields["parameters"]
    if not (record and checkpoints_in(folder)) or record["status"] == BEING_REPLACED:
        return False
    is_intact = all((folder / name).exists() for name in record["files"])
    return is_intact and all(now.get(k) == v for k, v in record["parameters"].items())
