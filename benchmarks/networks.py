"""How a network's cost grows with its nodes: `python benchmarks/networks.py`.

With 4 classes, 12 seasons and three edges from each node, 500 nodes may cost at most 15 times what
50 do. Exits with 1 if they cost more.
"""

import sys
import time

import numpy as np
from numpy.typing import ArrayLike

import ibm

CLASSES = ["egg", "larva", "subadult", "adult"]
SEASONS = 12
YEARS = 50
REPEATS = 5
ALLOWED = 15


def sparse_network(size: int) -> ibm.Network:
    rng = np.random.default_rng(1)
    nodes = [f"site {number}" for number in range(size)]
    capacity = dict(zip(nodes, rng.uniform(500, 2000, size), strict=True))

    def young(here: ibm.Conditions) -> ArrayLike:
        return 2 * np.exp(-here.count() / here.by_node(capacity))

    seasons = [ibm.Season(f"month {number}") for number in range(1, SEASONS + 1)]
    for season in seasons:
        for stage, older in zip(CLASSES, [*CLASSES[1:], "adult"], strict=True):
            season.survive(0.8, of=stage, into=older)
        season.breed(young, of="adult", into="egg")
        for number, node in enumerate(nodes):
            near, far = (number + 1 + rng.choice(size - 1, 2, replace=False)) % size
            season.move(node, {node: 0.7, nodes[near]: 0.2, nodes[far]: 0.1}, survival=0.98)
    start = {(node, stage): 100 for node in nodes for stage in CLASSES}
    return ibm.Network(nodes, seasons, start, classes=CLASSES)


def seconds(size: int) -> dict[str, float]:
    marks = [time.perf_counter()]
    network = sparse_network(size)
    marks.append(time.perf_counter())
    run = network.run(years=YEARS)
    marks.append(time.perf_counter())
    run.contributions()
    run.contributions(by_class=True)
    marks.append(time.perf_counter())
    parts = dict(zip(["build", f"{YEARS} years", "node metrics"], np.diff(marks), strict=True))
    return {**parts, "total": marks[-1] - marks[0]}


def main() -> int:
    seconds(50)  # imports are not part of the cost
    trials = [(seconds(50), seconds(500)) for _ in range(REPEATS)]
    print(f"{'best of ' + str(REPEATS):14}{'50 nodes':>11}{'500 nodes':>11}{'ratio':>8}")
    for part in trials[0][0]:
        small, large = (min(trial[which][part] for trial in trials) for which in (0, 1))
        print(f"{part:14}{small:10.3f}s{large:10.3f}s{large / small:8.1f}")
    return int(large / small > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
