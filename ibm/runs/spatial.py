"""A spatial run that writes to a folder as it goes, from its founders or from a checkpoint."""

import contextlib
import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ibm.analysis.diagnosis.diagnose import diagnose
from ibm.analysis.diagnosis.finding import Finding
from ibm.core.observer import Observer
from ibm.engine.frames import Frames
from ibm.engine.model import Model
from ibm.engine.run import Run
from ibm.engine.simulation import Simulation
from ibm.engine.start import Start
from ibm.errors import InputError
from ibm.memory import TooManyIndividuals
from ibm.parameters import input_files
from ibm.runs.folders.census_text import census_header, census_line
from ibm.runs.folders.replicate_folder import ReplicateFolder
from ibm.runs.folders.run_folder import RunFolder
from ibm.runs.recipes.job import Job
from ibm.runs.result_files import CensusFile, SnapshotFiles, SnapshotFrames
from ibm.runs.settings import RunSettings
from ibm.runs.stopping import StopRequest, resume_command

log = logging.getLogger("ibm")


class SpatialRun:
    """A simulation and its files. Call `place_founders` or `restore`, and then `finish_in`.

    Only `finish_in` writes anything.
    """

    def __init__(self, job: Job, settings: RunSettings) -> None:
        assert settings.seed is not None and settings.ticks is not None  # they have been checked
        if type(job.built).run is not Model.run:
            raise InputError(
                f"A run into a folder cannot call {type(job.built).__name__}.run, since it must be "
                "able to stop and resume. Put what that method adds in a step or an observer."
            )
        self._identity = _identity_of(job, settings.seed)
        self.dependencies = None
        if not job.is_ours:
            from ibm.runs.dependencies import Dependencies

            self.dependencies = Dependencies(job, settings.checkpoint_every is not None)
        self._job, self._settings, self._threads = job, settings, settings.threads
        self._last_tick = settings.last_tick
        self._frames = Frames()
        self._snapshots = SnapshotFiles([], self._last_tick)
        self._snapshots.ticks = set(settings.snapshots)
        added: list[Observer] = [self._frames] if settings.report or settings.animation else []
        if settings.genealogy:
            added += _genealogy_unless_listed(job.built)
        if settings.vcf:
            from ibm.genetics.vcf import VcfFiles

            added.append(VcfFiles(job.built.community, settings.vcf_sample))
        if settings.occupancy is not None:
            from ibm.runs.occupancy import Occupancy

            terrain = job.built.community.terrain
            added.append(Occupancy(terrain, settings.occupancy, not settings.is_replicate))
        self.simulation = Simulation(job.built, settings.seed, added, settings.max_individuals)
        if settings.max_individuals is None:
            self.simulation.max_individuals //= settings.runs_sharing_memory
        self._saved_observers = list(self.simulation.observers)
        self._census_so_far = b""
        self._census: CensusFile | None = None
        self._stop = StopRequest()

    def place_founders(self) -> None:
        start = start_of(self._settings)
        if start and start.variables:
            self.knows_of_variables(start.variables.saved)
        with self.watching_files():
            self.simulation.place_founders(self._threads, start)

    def knows_of_variables(self, saved: Mapping[str, Any] | None) -> None:
        """Take over what an earlier checkpoint knew of how the model's own variables change."""
        if self.dependencies is not None and self.dependencies.own is not None:
            self.dependencies.own.go_on_from(saved)

    def about_the_model(self) -> dict[str, Any]:
        """Return the fields of run.json that describe the model."""
        simulation = self.simulation
        return {
            "world": simulation.terrain.record(),
            "species": list(simulation.stores),
            "can_return": simulation.can_return,
            "observers": [type(each).__name__ for each in self._job.built.observers],
        }

    def restore(self, checkpoint: Path, inputs: Mapping[str, str]) -> None:
        """Go to a checkpoint. `inputs` are those of run.json, which have been checked."""
        from ibm.runs.checkpoints.state import restore

        known = sorted({*self._identity["inputs"], *inputs.values()})
        self._census_so_far = restore(
            self.simulation, self._saved_observers, checkpoint, self._identity | {"inputs": known}
        )

    def record_so_far(self) -> tuple[bytes, dict[str, Any]]:
        """Return the text of the census and the frames, which a replay does not make again."""
        return self._census_so_far, self._frames.save()

    def take_over(self, census: bytes, frames: dict[str, Any]) -> None:
        self._census_so_far = census
        self._frames.restore(self.simulation.observers_tick(), frames)

    def watching_files(self) -> contextlib.AbstractContextManager[None]:
        if self.dependencies is None:
            return contextlib.nullcontext()
        return self.dependencies.opened.watching()

    def finish_in(self, folder: RunFolder, watchers: Sequence[Observer] = ()) -> None:
        """Run to the last tick, and write every result to a folder."""
        simulation, self._folder = self.simulation, folder
        folder.move_users_files_aside()
        self._snapshots.folder = folder.path / "snapshots"
        if not isinstance(folder, ReplicateFolder):  # whose census is written at the end
            self._census = CensusFile(
                folder.path / "census.csv", simulation.census_columns, self._census_so_far
            )
            simulation.observers.append(self._census)
        chosen = SnapshotFrames(
            self._frames, self._snapshots.ticks if self._settings.report else ()
        )
        if self._snapshots.ticks:
            simulation.observers += [self._snapshots, chosen]
        simulation.observers += watchers
        if self._settings.live:
            self._add_live_view()
        folder.fields.pop("diagnosis", None)
        before = self._diagnose("before", self._job.built)
        # A request to stop waits for the last files too, which take less than running again.
        with self._stop.listening():
            try:
                self._run_ticks()
                self._write_last_files(chosen.to_draw(), before)
            finally:
                folder.fields["inputs"] = self._inputs()
        if self._stop.time is not None:
            log.warning("The run had ended, and all its results are in %s", folder.path)
            raise KeyboardInterrupt

    def _run_ticks(self) -> None:
        simulation, folder = self.simulation, self._folder
        try:
            with self.watching_files():
                simulation.run_to(self._last_tick, self._threads, self._between_ticks)
            if self.dependencies is not None:
                self.dependencies.warn_of_lost_memory()
        except TooManyIndividuals:
            folder.fields["status"] = simulation.status
            raise
        finally:
            # The run is not over, and can still be resumed, until its last file is written.
            folder.fields |= simulation.record() | {"status": folder.fields["status"]}
            if isinstance(folder, ReplicateFolder):
                folder.write("census.csv", self._census_text())

    def _write_last_files(self, to_draw: list[int] | None, before: list[Finding]) -> None:
        simulation, folder = self.simulation, self._folder
        run = Run(simulation, self._frames, self._snapshots)
        missed = sorted(tick for tick in self._snapshots.ticks if tick > simulation.number)
        if missed and simulation.status == "extinct" and not simulation.can_return:
            log.warning("Warning: nobody was left for the snapshots at ticks %s.", missed)
        if missed and simulation.status == "stopped":
            log.warning("Warning: the run stopped before the snapshots at ticks %s.", missed)
        for observer in simulation.observers:
            is_ours = getattr(observer.write, "__module__", "").startswith("ibm.")
            with contextlib.nullcontext() if is_ours else folder.listing_new_files():
                observer.write(folder.path)
        self._diagnose("after", run, said=before)
        figure = self._job.report(run, folder, to_draw) if self._settings.report else None
        if self._settings.animation:
            from ibm.reports.figures.run_figure import background_of

            run.animate(folder.path / "animation.gif", **(background_of(figure) if figure else {}))
        folder.fields |= {"status": simulation.status, "summary": f"{run.summary()}."}

    def _diagnose(
        self, when: str, what: Model | Run, said: Sequence[Finding] = ()
    ) -> list[Finding]:
        if self._settings.is_replicate:
            return []
        findings = diagnose(what)
        _say([each for each in findings if each not in said])
        recorded = self._folder.fields.setdefault("diagnosis", {})
        recorded[when] = list(map(dataclasses.asdict, findings))
        return findings

    def _census_text(self) -> bytes:
        if self._census is not None:
            return bytes(self._census.text)
        simulation = self.simulation
        return census_header(simulation.census_columns) + b"".join(
            map(census_line, simulation.census)
        )

    def _add_live_view(self) -> None:
        from ibm.reports.live import LiveView

        simulation, path = self.simulation, self._folder.path / "live.html"
        simulation.observers.append(view := LiveView(path))
        if simulation.number > simulation.start_tick:
            view.restore(simulation.observers_tick(), {})
        log.info("To watch it, open %s", path.resolve().as_uri())

    def _between_ticks(self) -> None:
        """Save a checkpoint if one is due, and stop if a signal has asked for that."""
        simulation, every = self.simulation, self._settings.checkpoint_every
        if self.dependencies is not None:
            self.dependencies.after_a_tick(simulation, self._folder)
        if simulation.is_waiting:  # a checkpoint could not take the run back to its extinction
            if self._stop.time is not None:
                raise KeyboardInterrupt
            return
        is_last = simulation.number == self._last_tick or simulation.is_stopped
        if every and (simulation.number % every == 0 or is_last):
            self._save()
        elif self._stop.time is not None:
            try:
                self._save()
            except InputError as error:
                log.warning("No checkpoint was saved. %s", error)
                raise KeyboardInterrupt from None
        elif (
            every and simulation.number == simulation.start_tick + 1
        ):  # better now than after hours
            from ibm.runs.checkpoints.values import Encoder

            Encoder().encode(simulation.state, "tick.state")
            return
        else:
            return
        if self._stop.time is not None:
            log.warning(
                "Saved a checkpoint at tick %s. To go on: %s",
                f"{simulation.number:,}",
                resume_command(self._folder.path),
            )
            raise KeyboardInterrupt

    def _save(self) -> None:
        from ibm.runs.checkpoints.archive import write_checkpoint
        from ibm.runs.checkpoints.state import capture

        census = self._census_text()
        checkpoint = capture(self.simulation, self._saved_observers, census, self._identity)
        if self.dependencies is not None:
            checkpoint.header["dependencies"] = self.dependencies.record(
                self.simulation, self._folder
            )
            if own := self.dependencies.own:
                checkpoint.header["variables"] = own.save(self.simulation.state, checkpoint.arrays)
        if (inputs := self._inputs()) != self._folder.fields["inputs"]:
            self._folder.record(inputs=inputs)
        write_checkpoint(checkpoint, self._folder.path)

    def _inputs(self) -> dict[str, str]:
        earlier: dict[str, str] = self._folder.fields["inputs"]
        return earlier if self.dependencies is None else self.dependencies.inputs(earlier)


def start_of(settings: RunSettings) -> Start | None:
    return None if settings.start is None else settings.start.read()


def _identity_of(job: Job, seed: int) -> dict[str, Any]:
    """Return what tells this run from any other. It has no paths, so it holds on any machine."""
    fields, files = job.fields, input_files(job.parameters)
    return {
        "seed": seed,
        "parameters": {k: v for k, v in fields["parameters"].items() if k not in files},
        "inputs": sorted({fields["inputs"][str(each.resolve())] for each in job.inputs}),
    }


def _genealogy_unless_listed(model: Model) -> list[Observer]:
    from ibm.genetics.genealogy import Genealogy, records_species

    is_listed = any(records_species(each, model.species[0].name) for each in model.observers)
    return [] if is_listed else [Genealogy()]


def _say(findings: list[Finding]) -> None:
    for finding in findings:
        if finding.is_warning:
            log.warning("Warning: %s", finding)
        else:
            log.info("Note: %s", finding)
