"""Pictures of collapsed runs and comparisons."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from ibm.aggregation.geography import pixel_centres
from ibm.networks.figures import _legend

if TYPE_CHECKING:
    from ibm.aggregation.collapsed import Collapsed
    from ibm.aggregation.comparison import Comparison

MOST_PANELS, MOST_LINES, MOST_ARROWS = 12, 10, 200


def comparison_figure(comparison: "Comparison") -> Figure:
    table, network = comparison.nodes, comparison._model.network
    peaks = table.groupby("node", sort=False)["network"].max()
    nodes = peaks.index[peaks.index.isin(peaks.nlargest(MOST_PANELS).index)]
    columns = min(len(nodes), 3 if len(nodes) in (5, 6, 9) else 4)
    rows = math.ceil(len(nodes) / columns)
    figure = Figure(figsize=(2.2 + 3.2 * max(columns, 2), 0.9 + 2.7 * rows), layout="constrained")
    series = table.groupby(["season", "class"], sort=False)["network"].max()
    series = series[series.isin(series.nlargest(MOST_LINES)) & (series > 0)].index[:MOST_LINES]
    groups, marker = (
        table.groupby(["node", "season", "class"]),
        "_" * (int(table["year"].max()) < 2),
    )
    for place, node in enumerate(nodes, 1):
        axes = figure.add_subplot(rows, columns, place)
        for number, key in enumerate(series):
            each = groups.get_group((node, *key)) if (node, *key) in groups.groups else table[:0]
            if each["network"].any() or each["individuals"].any():
                mean, band, colour = each["individuals"], 2 * each["standard_error"], f"C{number}"
                axes.fill_between(
                    each["year"], mean - band, mean + band, color=colour, alpha=0.3, lw=0
                )
                axes.plot(each["year"], mean, "o", color=colour, markersize=2.5)
                axes.plot(each["year"], each["network"], color=colour, linewidth=1, marker=marker)
        axes.set_title(node, size=10, parse_math=False)
        _tidy(axes)
        if place == columns:
            keys = [Line2D([], [], color=f"C{number}") for number in range(len(series))]
            labels = [", ".join(key[: 1 + (len(network.classes) > 1)]) for key in series]
            _legend(axes, keys, labels, loc="upper left", bbox_to_anchor=(1, 1))
    figure.supylabel("abundance", size=10)
    figure.suptitle(
        f"Verdict: {comparison.verdict}. Lines are the network; dots and bands are individuals "
        "± 2 standard errors.",
        size=11,
    )
    return figure


def flow_figure(comparison: "Comparison") -> Figure:
    model, edges = comparison._model, comparison.edges
    figure = Figure(figsize=(11.5, 5.6), layout="constrained")
    ground, against = figure.subplots(1, 2, width_ratios=(3, 2))
    bounds = model.world.bounds
    positions: dict[str, Any] = {}
    x, y = pixel_centres(bounds, 600)
    for outline in model.regions._outlines.values():
        found = outline.locate(x.ravel(), y.ravel()).reshape(x.shape)
        shades = np.ma.masked_where(found == len(outline.names), found % 3)
        extent = (bounds[0], bounds[2], bounds[1], bounds[3])
        ground.imshow(
            shades, extent=extent, cmap="Greys", vmin=-2, vmax=10, interpolation="nearest"
        )
        positions |= dict(zip(outline.names, map(tuple, outline.centres()), strict=True))
    last = edges[edges["year"] == edges["year"].max()].rename(columns={"individuals": "n"})
    _draw_flows(ground, last, positions, model.network.seasons)
    ground.set_title("Flows of individuals in the last year", size=10)
    shown = edges[(edges["network"] * model.scale >= 1) & (edges["individuals"] > 0)]
    against.scatter(shown["network"], shown["individuals"], s=14, linewidths=0, rasterized=True)
    if len(shown):
        ends = [shown["network"].min(), shown["network"].max()]
        against.loglog(ends, ends, color="0.3", linewidth=0.7, zorder=0)
        for axis in (against.xaxis, against.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,)))
            axis.set_major_formatter(EngFormatter(sep="") if ends[0] >= 1 else "{x:g}")
            axis.set_minor_formatter(NullFormatter())
    against.set(xlabel="network", ylabel="individuals, over the scale")
    against.set_title(f"Every flow in every year: {comparison.edge_verdict}", size=10)
    against.spines[["top", "right"]].set_visible(False)
    return figure


def collapse_figure(collapsed: "Collapsed") -> Figure:
    counts = collapsed._counts
    figure = Figure(figsize=(11.5, 4.8), layout="constrained")
    ground, through = figure.subplots(1, 2, width_ratios=(2, 3))
    periods, censuses = counts.census_array()
    totals, years = censuses.sum(axis=2), counts.first_year + periods / len(counts.seasons)
    shown = sorted(n for n in np.argsort(-totals.sum(axis=0))[:MOST_LINES] if totals[:, n].any())
    lines = through.plot(years, totals[:, shown], marker="." * (len(years) < 60), linewidth=1)
    labels = [counts.nodes[each] for each in shown]
    _legend(through, lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
    through.set_title("Individuals as each season starts", size=10)
    _tidy(through)
    # On a ring, since nested regions, such as bands of elevation, share a centre.
    names = counts.nodes[: len(counts.nodes) - (not totals[:, -1].any())]
    turns = 2 * np.pi * np.arange(len(names)) / len(names)
    ring = dict(zip(names, zip(np.sin(turns), np.cos(turns), strict=True), strict=True))
    ground.set(xlim=(-1.4, 1.4), ylim=(-1.2, 1.2), aspect=1)
    _draw_flows(ground, collapsed.edges, ring, counts.seasons)
    ground.set_title("Flows, summed over the years", size=10)
    return figure


def _draw_flows(
    axes: Axes, edges: pd.DataFrame, at: dict[str, Any], seasons: tuple[str, ...]
) -> None:
    moving = (edges["origin"] != edges["destination"]) & (edges["n"] > 0)
    moving &= edges["origin"].isin(at) & edges["destination"].isin(at)
    flows = edges[moving].groupby(["season", "origin", "destination"])["n"].sum()
    for (season, origin, destination), n in flows.nlargest(MOST_ARROWS).items():
        number, width = seasons.index(season), 0.4 + 5 * n / flows.max()
        arrow = FancyArrowPatch(
            at[origin],
            at[destination],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={0.1 + 0.4 * number / max(len(seasons), 6)}",
            mutation_scale=8 + 2 * width,
            linewidth=width,
            shrinkA=10,
            shrinkB=10,
            color=f"C{number}",
            alpha=0.8,
            joinstyle="miter",
        )
        axes.add_artist(arrow)
    box = {"boxstyle": "round", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    for name, (x, y) in at.items() if len(at) <= 30 else ():
        axes.text(x, y, name, ha="center", va="center", size=9, bbox=box, parse_math=False)
    drawn = [each for each in seasons if each in flows.index.get_level_values(0)]
    keys = [Line2D([], [], color=f"C{seasons.index(each)}", lw=3) for each in drawn]
    _legend(axes, keys, drawn, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4)
    axes.set_axis_off()


def _tidy(axes: Axes) -> None:
    axes.set(xlabel="year", ylim=(0, 1.03 * axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if axes.get_ylim()[1] > 10:  # or 0.5 would read as 500m
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.spines[["top", "right"]].set_visible(False)
