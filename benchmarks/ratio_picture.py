"""Draw how many times faster than SLiM each workload runs, against its size."""

from pathlib import Path
from typing import NamedTuple

# The same model at several sizes, which a line joins.
_SERIES = ("tiny", "little", "small", "medium", "sparse")
_GENETIC = ("adaptation", "drive", "expansion", "hybrid-zone", "inbreeding")
_NAMED_ON_THE_LEFT = ("crowded-genomes", "epidemic", "monarchs", "predators", "small", "toads")


class Point(NamedTuple):
    name: str
    recipe: str
    individuals: float
    one_thread: float
    two_threads: float


def draw_ratios(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    series = [each for each in points if each.name in _SERIES]
    axes.plot(*zip(*((p.individuals, p.two_threads) for p in series), strict=True), c="#0072B2")
    for each in points:
        colour = "#0072B2" if each.recipe == "flat" else "#D55E00"
        colour = "#009E73" if each.recipe in _GENETIC else colour
        size, ratios = each.individuals, [each.one_thread, each.two_threads]
        axes.plot([size, size], ratios, c=colour, lw=0.7)
        axes.plot(size, each.one_thread, "o", c=colour, mfc="white", ms=5)
        axes.plot(size, each.two_threads, "o", c=colour, ms=5)
        offset, side = (-5, "right") if each.name in _NAMED_ON_THE_LEFT else (5, "left")
        place = (size, ratios[1]), (offset, -3)
        axes.annotate(each.name, *place, textcoords="offset points", size=8, ha=side)
    for colour, label in (("#0072B2", "flat"), ("#009E73", "genetics"), ("#D55E00", "others")):
        axes.plot([], [], "s", c=colour, label=label)
    axes.plot([], [], "o", c="black", ms=5, label="two threads")
    axes.plot([], [], "o", c="black", mfc="white", ms=5, label="one thread")
    axes.axhline(1, c="grey", lw=0.8, ls="--", label="as fast as SLiM")
    axes.set(xscale="log", yscale="log", xlabel="individuals (mean)", ylabel="times SLiM's speed")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.1)
    axes.legend(loc="upper left", fontsize=9)
    figure.savefig(path, dpi=130)
