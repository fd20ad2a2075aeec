"""When is a network a fair summary of individuals? The figures of docs/reduce.md and its picture.

python benchmarks/aggregation_accuracy.py reduce
python benchmarks/aggregation_accuracy.py crowding    writes local-crowding.png
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ibm


def watched(
    model: ibm.Model, ticks: int, seed: int, *counting: Any, **options: Any
) -> ibm.Collapse:
    collapse = ibm.Collapse(*counting, **options)
    model.run(ticks, seed, observers=[collapse])
    return collapse


def pintail() -> None:
    ducks, scale, runs = ibm.load("pintail").build(), 0.01, []
    first = {"AK": 465_000, "PR": 986_850, "NU": 160_650}
    for seed, times in enumerate((0.2, 0.5, 1, 2, 3, 5), 100):
        start = {(node, sex): n * times for node, n in first.items() for sex in ("hens", "drakes")}
        model = ducks.with_start(start).as_individuals(scale)
        runs.append(watched(model, 15 * 9, seed, model.regions, dict.fromkeys(ducks.seasons, 3)))
    totals = []
    for network in (ibm.reduce(runs, scale=scale), ducks):
        run = network.with_habitat({"PR": 0.5}).run()
        totals.append(run.nodes.query(f"year == {run.years} and season == 'breeding'")["n"].sum())
    print(
        f"pintail, half of PR: "
        f"{totals[0]:,.0f} for {totals[1]:,.0f}: {totals[0] / totals[1] - 1:+.1%}"
    )


def report(name: str, network: ibm.Network, runs: list[ibm.Collapse]) -> None:
    errors = [run.prediction_error(network)["error"][1:].mean() for run in runs]
    print(f"{name}: mean error in each held-out run: {', '.join(f'{e:.1%}' for e in errors)}")


def mountain() -> None:
    x, y = np.meshgrid(np.arange(0.05, 25, 0.1), np.arange(0.05, 20, 0.1))
    labels = ibm.Map(np.digitize(np.hypot(x - 12.5, y - 10), [4, 8]), (0, 0, 25, 20))
    bands = ibm.Regions.from_labels(labels, {0: "summit", 1: "slope", 2: "foot"})
    usual = ibm.load("mountain").build()

    def run(founders: int, seed: int) -> ibm.Collapse:
        return watched(
            ibm.Model(usual.world, ibm.Uniform(count=founders), usual.steps), 100, seed, bands
        )

    network = ibm.reduce([run(founders, seed) for seed, founders in enumerate((1000, 3000, 9000))])
    report("mountain", network, [run(founders, 10 + founders) for founders in (1500, 4000, 7000)])


def songbird() -> None:
    def run(founders: int, seed: int) -> Any:
        model = ibm.load("songbird").build(founders=founders)
        model.run(4 * 30, seed)
        return model.observers[0]

    network = ibm.reduce([run(n, seed) for seed, n in enumerate((2000, 10_000, 30_000))])
    report(
        "songbird", network, [run(founders, 10 + founders) for founders in (4000, 12_000, 20_000)]
    )


def crowding() -> None:
    birds, reaches = ibm.load("two-season").build(), [0.005, 0.01, 0.02, 0.05, 0.1, 0.3, 1, 3]
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    years, settled = figure.subplots(1, 2)
    shares = []
    for reach in reaches:
        model = birds.as_individuals(1, interaction_scale=reach, method="grid")
        table = ibm.compare(birds, model, years=25, replicates=3, seed=1).nodes
        winter = table.query("season == 'winter' and node == 'south'")
        shares.append(winter["individuals"][-10:].sum() / winter["network"][-10:].sum())
        print(f"interaction_scale {reach:g}: {shares[-1]:.3f} of the network")
        if reach in (0.005, 0.01, 0.02, 1):
            years.plot("year", "individuals", "o", data=winter, markersize=3, label=f"{reach:g}")
    years.plot("year", "network", color="black", data=winter, linewidth=1)
    years.legend(
        title="interaction scale",
        frameon=False,
        fontsize=8,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    years.set(xlabel="year", ylabel="birds as winter starts", ylim=(0, None))
    settled.semilogx(reaches, shares, "o-")
    settled.axhline(1, color="black", linewidth=1)
    settled.set(
        xlabel="interaction scale, in radii of a node",
        ylabel="individuals / network, years 16 to 25",
    )
    figure.savefig("local-crowding.png", dpi=90)


if __name__ == "__main__":
    for part in [crowding] if sys.argv[1:] == ["crowding"] else [pintail, mountain, songbird]:
        part()
