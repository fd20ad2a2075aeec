"""Measure one run of ours in a process of its own, as `ibm run --no-report` would do it."""

import contextlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

# Start-up and the first ticks are left out, on both sides.
WARM_UP_TICKS = 2


@dataclass
class Measurement:
    seconds: float
    individual_ticks: int
    final_count: int
    peak_bytes: int = 0

    @property
    def nanoseconds(self) -> float:
        return 1e9 * self.seconds / self.individual_ticks


def measure(
    recipe: str, settings: dict[str, Any], ticks: int, threads: int, repeats: int = 3
) -> Measurement:
    """The median of some runs, after a short one that loads or compiles the kernels."""
    request = json.dumps([recipe, settings, ticks, threads, repeats], default=str)
    with noting_stolen_time():
        done = subprocess.run(
            [sys.executable, __file__, request], stdout=subprocess.PIPE, check=True
        )
    return Measurement(**json.loads(done.stdout))


@contextlib.contextmanager
def noting_stolen_time() -> Iterator[None]:
    """A virtual machine's host may lend our cores to others, which slows two threads most."""
    before, start = getattr(psutil.cpu_times(), "steal", 0.0), time.perf_counter()
    yield
    stolen = getattr(psutil.cpu_times(), "steal", 0.0) - before
    if (cores := stolen / (time.perf_counter() - start)) > 0.03:
        print(f"  (the host took away {cores:.2f} cores meanwhile)", file=sys.stderr, flush=True)


def _here(
    recipe: str, settings: dict[str, Any], ticks: int, threads: int, repeats: int
) -> Measurement:
    import ibm
    from ibm.engine.simulation import Simulation
    from ibm.files.spatial_results import CensusFile

    model = ibm.load(recipe).build(**settings)

    def once(last_tick: int) -> Measurement:
        simulation, times = Simulation(model, seed=1), []
        with tempfile.TemporaryDirectory() as folder:
            simulation.observers.append(
                CensusFile(Path(folder, "c.csv"), simulation.census_columns)
            )
            simulation.place_founders(threads)
            simulation.run_to(last_tick, threads, lambda: times.append(time.perf_counter()))
        counts = [int(row[1]) for row in simulation.census]
        return Measurement(
            times[-1] - times[WARM_UP_TICKS - 1], sum(counts[WARM_UP_TICKS:]), counts[-1]
        )

    once(min(ticks, max(WARM_UP_TICKS + 1, ticks // 4 if repeats > 1 else 0)))
    median = sorted((once(ticks) for _ in range(repeats)), key=lambda run: run.seconds)[
        repeats // 2
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    median.peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return median


if __name__ == "__main__":
    print(json.dumps(vars(_here(*json.loads(sys.argv[1])))))
