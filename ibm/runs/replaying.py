"""Bring a run back to its checkpoint: at once if that holds all, and otherwise by a replay.

A replay runs the model again from its seed, and must arrive at the checkpoint.
"""

import contextlib
import gc
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ibm.core.observer import Observer
from ibm.engine.simulation import Simulation
from ibm.errors import InputError
from ibm.io.prose import listed
from ibm.runs.checkpoints.archive import read_header
from ibm.runs.checkpoints.state import individuals_digest
from ibm.runs.dependencies import Dependencies, differing
from ibm.runs.folders.census_text import census_line
from ibm.runs.recipes.job import Job
from ibm.runs.recipes.variables import SETTINGS
from ibm.runs.settings import RunSettings
from ibm.runs.spatial import SpatialRun, start_of
from ibm.version import __version__

log = logging.getLogger("ibm")


class _Arrived(BaseException):
    """Leaves a run at a tick without ending it."""


def at_checkpoint(
    job: Job,
    settings: RunSettings,
    checkpoint: Path,
    inputs: Mapping[str, str],
    watchers: Sequence[Observer],
) -> SpatialRun:
    """Return the run as it stood at its checkpoint, or refuse. Nothing is written."""
    header, run = read_header(checkpoint), SpatialRun(job, settings)
    run.knows_of_variables(header.get("variables"))
    # Another version may draw other numbers from the seed, so its checkpoint is taken as it is.
    then = header.get("dependencies") if header.get("version") == __version__ else None
    if then is None or run.dependencies is None:
        run.restore(checkpoint, inputs)
        if run.dependencies is not None:
            run.dependencies.go_on_from(None)
        return run

    doubts = _doubts_about_the_start(job, settings, run.dependencies, then)
    run.restore(checkpoint, inputs)
    doubts += differing(then["now"], run.dependencies.variables(run.simulation))
    if not doubts:
        run.dependencies.go_on_from(then)
        return run

    tick, individuals = run.simulation.number, individuals_digest(run.simulation)
    log.warning(
        "The checkpoint does not vouch for %s, so the run is replayed from its seed to tick %s.",
        listed(doubts, most=4),
        f"{tick:,}",
    )
    rows, so_far = list(map(census_line, run.simulation.census)), run.record_so_far()
    del run
    gc.collect()  # two populations may not fit in memory
    run = SpatialRun(job.built_again(), settings)
    run.knows_of_variables(header.get("variables"))
    assert run.dependencies is not None
    if (departure := _replay(run, settings, rows, individuals, watchers)) is not None:
        raise InputError(
            f"This run cannot go on as it began: replayed from its seed, it differs by tick "
            f"{departure:,}. It was replayed because of {listed(doubts, most=4)}. If a file, a "
            "setting or a library has changed, put back what the run began with. Otherwise keep "
            "the model's memory in tick.state, draw only from tick.random, and start a new run."
        )
    if not job.recipe.is_from_file:
        _check_it_began_afresh(run.dependencies, run.simulation, then)
    run.dependencies.go_on_from(then)
    run.take_over(*so_far)
    return run


def _doubts_about_the_start(
    job: Job, settings: RunSettings, dependencies: Dependencies, then: Mapping[str, Any]
) -> list[str]:
    """Compare the model as it is built, and its first tick, with those that the run began with.

    That tick also fills whatever the model sets up when it is first used.
    """
    is_as_built = dependencies.at_start.get(SETTINGS) == then["at_start"].get(SETTINGS)
    doubts = [] if is_as_built else [SETTINGS]
    # The tick would change variables that building a notebook's recipe again does not reset.
    if then["first_tick"] is None or (then["changing"] and not job.recipe.is_from_file):
        return doubts
    if settings.start is not None and not Path(settings.start.checkpoint).is_file():
        return doubts
    assert settings.seed is not None
    simulation = Simulation(job.built, settings.seed, (), settings.max_individuals)
    simulation.observers.clear()
    # Without its observers, a step may fail. The replay has them, and shows any real fault.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        simulation.place_founders(settings.threads, start_of(settings))
        _run_as_far_as(simulation, settings, lambda: True)
        if individuals_digest(simulation) == then["first_tick"]:
            return doubts
    return [*doubts, "its first tick"]


def _replay(
    run: SpatialRun,
    settings: RunSettings,
    rows: list[bytes],
    individuals: int,
    watchers: Sequence[Observer],
) -> int | None:
    """Run to the checkpoint. Return the tick by which the run differs from it, if it does."""
    simulation = run.simulation

    def has_departed() -> bool:
        return census_line(simulation.census[-1]) != rows[len(simulation.census) - 1]

    run.place_founders()
    observers = list(simulation.observers)
    simulation.observers += watchers
    with run.watching_files():
        _run_as_far_as(
            simulation, settings, lambda: has_departed() or len(simulation.census) == len(rows)
        )
    simulation.observers = observers
    has_arrived = len(simulation.census) == len(rows) and not has_departed()
    if has_arrived and individuals_digest(simulation) == individuals:
        return None
    return simulation.number


def _run_as_far_as(
    simulation: Simulation, settings: RunSettings, is_there: Callable[[], bool]
) -> None:
    def leave_if_there() -> None:
        if is_there():
            simulation.observers = []  # so that none is told to finish
            raise _Arrived

    with contextlib.suppress(_Arrived):
        simulation.run_to(settings.last_tick, settings.threads, leave_if_there)


def _check_it_began_afresh(
    dependencies: Dependencies, simulation: Simulation, then: Mapping[str, Any]
) -> None:
    """Refuse a replay that has added to what an earlier run left in a notebook's variables."""
    wrong = {*differing(then["at_start"], dependencies.at_start)}
    wrong &= {*differing(then["at_start"], then["now"])} - {SETTINGS}
    wrong &= {*differing(then["now"], dependencies.variables(simulation))}
    if wrong:
        raise InputError(
            f"An earlier run has left its own values in {listed(sorted(wrong), most=4)}, so this "
            "one cannot be replayed. Make those inside the recipe's function, or keep them in "
            "tick.state; or restart Python, define the recipe again, and resume."
        )
