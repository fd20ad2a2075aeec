"""Who does the runs of a sweep or a fit: processes on this machine, or a Dask cluster."""

import contextlib
import dataclasses
import importlib.util
import numbers
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ibm.errors import InputError, whole_number
from ibm.runs.destination import Destination
from ibm.runs.folders.record import Record
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.recipe import Recipe
from ibm.runs.stopping import interrupted_by_signals, saying_how_to_finish
from ibm.workers.processes import local_workers
from ibm.workers.task import Task
from ibm.workers.worker import OnOutcome, Perform, RunOutcome, WorkerConfig
from kernels.runtime.threads import thread_count


class WorkerPool:
    """The workers of a command: a number of processes, None for one a core, or a Dask scheduler."""

    def __init__(self, workers: Any, threads: int | None) -> None:
        self.is_local = workers is None or isinstance(workers, numbers.Real)
        self.threads = 1 if threads is None else whole_number("threads", threads, 1)
        if self.is_local:
            cores = max(thread_count() // self.threads, 1)
            workers = cores if workers is None else whole_number("workers", workers, 1)
        self._workers = workers

    @contextlib.contextmanager
    def writing_to(self, out: Destination, job: Job, fields: Record) -> Iterator[RunFolder]:
        """Open the folder of a sweep or a fit, which a signal then leaves ready to be resumed."""
        with (
            interrupted_by_signals(),
            self._connected(),
            out.open(job, fields) as folder,
            saying_how_to_finish(folder.path),
        ):
            yield folder

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """Connect to the Dask scheduler, if there is one.

        This comes first, so that a wrong address is refused before anything is written.
        """
        if self.is_local:
            yield
            return
        if importlib.util.find_spec("distributed") is None:
            raise InputError(
                "--scheduler needs Dask. Install it with: pip install 'spatial-ibm[cluster]'"
            )
        from ibm.workers.cluster import connected

        with connected(self._workers) as self._client:
            yield

    @contextlib.contextmanager
    def working(
        self,
        config: WorkerConfig,
        file_parameters: Collection[str],
        most: int,
        for_the_end: Iterable[str],
    ) -> Iterator[Perform]:
        """Keep workers for a block, which gives them up to `most` tasks at a time.

        The modules `for_the_end` are imported while the workers are busy, not once they are idle.
        """
        modules = iter(for_the_end)
        with self._workers_for(config, file_parameters, most) as perform:

            def perform_and_import(tasks: Sequence[Task], folder: Path, note: OnOutcome) -> None:
                def note_and_import(task: Task, outcome: RunOutcome) -> None:
                    note(task, outcome)
                    for name in modules:
                        importlib.import_module(name)

                perform(tasks, folder, note_and_import)

            yield perform_and_import

    def _workers_for(
        self, config: WorkerConfig, file_parameters: Collection[str], most: int
    ) -> contextlib.AbstractContextManager[Perform]:
        if not self.is_local:
            from ibm.workers.cluster import cluster_workers

            return cluster_workers(self._client, config, file_parameters)
        count = min(self._workers, most)
        shared = config.settings.changed(runs_sharing_memory=count)
        return local_workers(dataclasses.replace(config, settings=shared), count)


def portable(recipe: Recipe[Any]) -> str | Path | bytes:
    """Return a recipe as a worker can be sent it: its file, its name, or else a pickle."""
    if recipe.is_from_file:
        return recipe.file
    if recipe.is_installed:
        return recipe.name
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(recipe))  # for the workers alone: it is never stored
    except Exception as error:
        raise InputError(
            f"The recipe cannot be sent to the workers ({error}). Open files and make maps inside "
            "its function, or put it in a FILE.py of its own."
        ) from None
