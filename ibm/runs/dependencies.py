"""What a run depends on outside its checkpoints: files, and the variables of a user's code."""

import collections
import itertools
import logging
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ibm.core.observer import Observer
from ibm.engine.simulation import Simulation
from ibm.errors import ModelWarning
from ibm.io.prose import listed
from ibm.runs.checkpoints.own_variables import OwnVariables
from ibm.runs.checkpoints.state import individuals_digest
from ibm.runs.checkpoints.values import Encoder
from ibm.runs.folders.record import checksum
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.opened_files import OpenedFiles
from ibm.runs.recipes.variables import digests_of
from kernels.runtime.compiling import Array
from maps.io.provenance import stamp_of

log = logging.getLogger("ibm")
_MOST_SLICES_COMPARED = 32


class Dependencies:
    """Watches the files and variables that a user's model uses. Make it before the model runs."""

    def __init__(self, job: Job, expects_checkpoints: bool) -> None:
        self._job, self.opened = job, OpenedFiles(job.package)
        if job.notes.digests is None:
            job.notes.digests = digests_of(job.built, job.package, settings=True)
        self.at_start = job.notes.digests
        self._first_tick: int | None = None
        self._can_be_replayed = True
        self._read: dict[Path, str] = {}
        self._named = {each: stamp_of(each) for each in job.named_inputs}
        # To learn which variables change as the run goes.
        self._needs_a_baseline = expects_checkpoints or not job.recipe.is_from_file
        self._baseline: dict[str, int] | None = None
        self._has_told = False
        self.own = OwnVariables(job.built, job.package) if expects_checkpoints else None

    def go_on_from(self, record: Mapping[str, Any] | None) -> None:
        """Take over what a checkpoint recorded. None is for a run that another version began."""
        if record is None:
            self._can_be_replayed = False
            self._baseline = digests_of(self._job.built, self._job.package)
        else:
            self.at_start, self._first_tick = record["at_start"], record["first_tick"]

    def after_a_tick(self, simulation: Simulation, folder: RunFolder) -> None:
        if self.own is not None:
            self.own.after_a_tick()
        for file in self.opened.newly_read():
            if file not in self._read and not folder.holds_result(file):
                self._read[file] = checksum(file)
        # Running that tick again, to compare it, must not touch a file of the user's.
        if simulation.number == simulation.start_tick + 1 and not self._written(folder):
            self._first_tick = individuals_digest(simulation)
        if self._baseline is None and self._needs_a_baseline:
            self._baseline = digests_of(self._job.built, self._job.package)

    def inputs(self, earlier: Mapping[str, str]) -> dict[str, str]:
        """Add the files that were read during ticks, and leave out those that the run writes."""
        outputs = {each for each, stamp in self._named.items() if stamp_of(each) != stamp}
        written = self.opened.written | self._job.written
        read = {str(each): digest for each, digest in self._read.items() if each not in written}
        kept = {name: digest for name, digest in earlier.items() if Path(name) not in outputs}
        return kept | {name: digest for name, digest in read.items() if name not in kept}

    def variables(self, simulation: Simulation) -> dict[str, int]:
        """Return a digest of all that the next tick depends on, and that a checkpoint lacks."""
        encoder = Encoder()
        encoder.encode(simulation.state, "tick.state")
        digests = digests_of(self._job.built, self._job.package, in_state=encoder.ids())
        if _any_overlap(encoder.arrays):
            digests["a slice of another array in tick.state"] = 1
        return digests

    def record(self, simulation: Simulation, folder: RunFolder) -> dict[str, Any] | None:
        """Return what a checkpoint keeps of them, or None if the run cannot be replayed."""
        if not self._can_be_replayed:
            self.warn_of_lost_memory()
            return None
        now = self.variables(simulation)
        now |= {f"the file {each.name}": 1 for each in self._written(folder) & self._read.keys()}
        changing = self._changed_since_the_baseline(now)
        if changing and not self._has_told:
            self._has_told = True
            log.warning(
                "Note: the model remembers %s outside its checkpoints, so resuming may have to "
                "replay the run from its seed. To avoid that, keep memory in tick.state, and give "
                "each observer save() and restore().",
                listed(changing, most=4),
            )
        record = {"at_start": self.at_start, "first_tick": self._first_tick}
        return record | {"now": now, "changing": changing}

    def warn_of_lost_memory(self) -> None:
        """Warn if a run that cannot be replayed changes variables that no checkpoint holds."""
        if self._can_be_replayed or self._has_told:
            return
        now = digests_of(self._job.built, self._job.package)
        if changing := self._changed_since_the_baseline(now):
            self._has_told = True
            warnings.warn(
                f"The model changes {listed(changing, most=4)} as it runs. No checkpoint holds "
                "that, and a run that another version began cannot be replayed, so it started "
                "afresh when the run resumed. If results depend on it, start a new run.",
                ModelWarning,
                stacklevel=2,
            )

    def _changed_since_the_baseline(self, now: Mapping[str, int]) -> list[str]:
        """List the variables that have changed, other than those that an observer saves."""
        saving = [
            each for each in self._job.built.observers if type(each).save is not Observer.save
        ]
        saved = tuple(f"{type(each).__name__}." for each in saving)
        changed = [] if self._baseline is None else differing(self._baseline, now)
        return [name for name in changed if not name.startswith(saved)]

    def _written(self, folder: RunFolder) -> set[Path]:
        """Return the files that the model's own code has written, and that are still there."""
        written = (each for each in self.opened.written if each.is_file())
        return {each for each in written if not folder.holds_result(each)}


def differing(one: Mapping[str, int], other: Mapping[str, int]) -> list[str]:
    return sorted(name for name in one.keys() | other.keys() if one.get(name) != other.get(name))


def _any_overlap(arrays: Iterable[Array]) -> bool:
    """Return whether two arrays share memory, which a checkpoint would give back as copies."""
    by_owner = collections.defaultdict(list)
    for each in arrays:
        owner: Any = each
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        by_owner[id(owner)].append(each)
    return any(
        len(slices) > _MOST_SLICES_COMPARED
        or any(np.shares_memory(*pair) for pair in itertools.combinations(slices, 2))
        for slices in by_owner.values()
    )
