"""Time and memory of a network run as individuals, counted, and compared with its recursion.

python benchmarks/aggregation.py                 monarchs at their real size
python benchmarks/aggregation.py --scale 0.05    a twentieth of that
python benchmarks/aggregation.py --recipe pintail --years 30
"""

import argparse
import resource
import sys
import time

import ibm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recipe", default="monarch-network")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--years", type=int, default=3)
    parser.add_argument("--replicates", type=int, default=1)
    parser.add_argument("--threads", type=int)
    asked = parser.parse_args()
    network = ibm.load(asked.recipe).build()
    ibm.compare(
        network, network.as_individuals(asked.scale / 1000), years=1, replicates=1
    )  # compile

    model = network.as_individuals(asked.scale)
    began, processor = time.perf_counter(), time.process_time()
    result = ibm.compare(
        network,
        model,
        years=asked.years,
        replicates=asked.replicates,
        seed=1,
        threads=asked.threads,
    )
    seconds, processor = time.perf_counter() - began, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    totals = result.nodes.groupby(["year", "season"])["individuals"].sum() * asked.scale
    each = 1e9 * seconds / (totals.sum() * asked.replicates)
    print(result.summary())
    print(f"Largest census: {totals.max():,.0f} individuals.")
    print(
        f"Time: {seconds:.1f} s ({processor:.1f} s of CPU); {each:.0f} ns an individual a season."
    )
    print(f"Peak memory: {peak / 1e9:.2f} GB; {peak / totals.max():.0f} bytes an individual.")


if __name__ == "__main__":
    main()
