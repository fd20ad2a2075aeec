"""Time 200 small replicates on one worker and on two: `python benchmarks/sweeps.py`.

Each time is that of the whole `ibm sweep` command, start-up and tables included. Two workers must
take at most 0.65 of the time of one, and give the same table. It needs two idle cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_RATIO = 0.65


def timed_sweep(replicates: int, workers: int, out: Path) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    line = f"sweep flat --replicates {replicates} --workers {workers} --seed 1 --no-report --out"
    began, used = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, "-m", "ibm", *line.split(), out], check=True, stdout=sys.stderr)
    return time.perf_counter() - began, sum(os.times()[2:4]) - used


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    replicates = parser.parse_args().replicates
    with tempfile.TemporaryDirectory() as scratch:
        timed_sweep(1, 1, Path(scratch, "warm"))  # fills the cache of kernels, if it is empty
        folders = {workers: Path(scratch, str(workers)) for workers in (1, 2)}
        (one, cpu_one), (two, cpu_two) = (
            timed_sweep(replicates, *each) for each in folders.items()
        )
        is_same = len({(each / "census.csv").read_bytes() for each in folders.values()}) == 1
    print(f"{replicates} replicates of flat: {one:.1f} s on one worker, {two:.1f} s on two")
    print(f"CPU time: {cpu_one:.1f} s and {cpu_two:.1f} s")
    print(f"ratio {two / one:.2f} (at most {MOST_RATIO})")
    print(f"the tables are {'the same' if is_same else 'DIFFERENT'}")
    return 0 if two / one <= MOST_RATIO and is_same else 1


if __name__ == "__main__":
    sys.exit(main())
