"""The picture of a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ibm.errors import positive
from ibm.inference.sweeps.analysis import SweepAnalysis
from ibm.inference.sweeps.sensitivity import unknown_outputs
from ibm.inference.sweeps.viability import Falls
from ibm.reports.figures.text import plain_text
from ibm.runs.folders.record import start_tick_of
from maps.display.drawing import NotebookFigure

MOST_DRAWN = 12
_MOST_WITH_BANDS = 6
_LONGEST_LABEL = 40
_MOST_POINTS, _FEWEST_RUNS = 200_000, 200  # of the census, for the panel of abundance
_PAST_THE_LIMIT = 1e300


def sweep_figure(sweep: SweepAnalysis, threshold: float) -> Figure:
    """Draw abundance; and the chance and the time of a fall, where the runs can give them."""
    threshold, everything = positive("threshold", threshold, or_zero=True), sweep.sound_groups()
    places = np.unique(np.linspace(0, len(everything) - 1, MOST_DRAWN).round().astype(int))
    drawn, first_falls = [everything[at] for at in places], sweep.first_falls(threshold)
    falls = {
        row: sweep.falls_of(runs, first_falls)
        for row, (_, runs) in enumerate(drawn)
        if threshold or sweep.can_die_out(runs)
    }
    any_fell = any(np.isfinite(each.times).any() for each in falls.values())
    figure = NotebookFigure(figsize=(12 if falls else 8, 4.4), layout="constrained")
    abundance, *risks = figure.subplots(1, 1 + bool(falls) + any_fell, squeeze=False)[0]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(drawn)))
    labels = [label_of(values) for values, _ in drawn]
    shade = 0.16 if len(drawn) <= _MOST_WITH_BANDS else 0.0
    length = max(int(sweep.runs[f"{sweep.time}s_run"].max()), 1)
    most = max(_MOST_POINTS // (length * len(drawn)), _FEWEST_RUNS)
    samples = [runs.head(most) for _, runs in drawn]
    wanted = np.concatenate([each.index for each in samples])
    counts = pd.concat(each[each.index.isin(wanted)] for each in sweep.abundance())
    for runs, colour, label in zip(samples, colours, labels, strict=True):
        time, (low, middle, high) = _abundance(counts, runs)
        abundance.fill_between(time, low, high, color=colour, alpha=shade, linewidth=0)
        abundance.plot(time, middle, color=colour, label=label)
    if threshold:
        abundance.axhline(threshold, color="0.4", linestyle=":", linewidth=1)
    sample = f" in the first {most:,} runs" if len(drawn[0][1]) > most else ""
    abundance.set_title(
        f"Abundance{sample}\nmedian{', and the middle 90% of runs' if shade else ''}"
    )
    abundance.set(ylabel="n", ylim=(0, None))
    event = f"falling under {threshold:,.10g}" if threshold else "extinction"
    if falls:
        _draw_chances(risks[0], falls, colours, shade)
        interval = ", with 95% interval" if shade else ""
        risks[0].set_title(f"Chance of {event}\nby each {sweep.time}{interval}")
    if any_fell:
        for row, each in falls.items():
            _draw_spread(risks[1], row, each, colours[row])
        is_cut = any(np.isnan(each.spread()["q95"]) for each in falls.values())
        cut = "\n▶ is past the end" if is_cut else ""
        risks[1].set_title(f"Time to {event}\nmedian, middle 50% and 90%{cut}")
        risks[1].set_yticks(range(len(drawn)), labels, fontsize=9)
        risks[1].set_ylim(len(drawn) - 0.5, -0.5)
        risks[1].set_xlim(left=start_tick_of(sweep.record))
    for axes in figure.axes:
        axes.set_xlabel(sweep.time)
        axes.title.set_fontsize(10)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    if sweep.varied:
        some = f"{len(drawn)} of the {len(everything):,} combinations"
        figure.legend(
            abundance.get_lines()[: len(drawn)],
            labels,
            loc="outside lower center",
            ncols=max(1, min(6, 130 // (max(map(len, labels)) + 8))),
            frameon=False,
            title=some if len(drawn) < len(everything) else None,
        )
    return figure


def sensitivity_figure(sweep: SweepAnalysis) -> Figure:
    """Draw each output's Sobol indices as bars."""
    table, chance = sweep.table("sensitivity"), sweep.chance_table()
    unknown = unknown_outputs(sweep)
    outputs = list(table.groupby("output", sort=False))[:MOST_DRAWN]
    labels = [*map(plain_text, sweep.record["ranges"]), *([] if chance is None else ["chance"])]
    across = min(len(outputs), 3)
    down = -(-len(outputs) // across)
    size = (3 + 3.6 * across, 0.5 + down * (1.3 + 0.45 * len(labels)))
    figure = NotebookFigure(figsize=size, layout="constrained")
    for number, (output, rows) in enumerate(outputs, 1):
        axes, places = figure.add_subplot(down, across, number), np.arange(len(rows))
        for index, shift, label in (("first", -0.19, "alone"), ("total", 0.19, "with the others")):
            axes.barh(places + shift, rows[index], 0.36, label=f"{index}: {label}")
            axes.hlines(places + shift, rows[f"{index}_low"], rows[f"{index}_high"], "black")
        if chance is not None:
            share, low, high = chance.set_index("output").loc[output]
            axes.barh(len(rows), share, 0.36, color="0.6")
            axes.hlines(len(rows), low, high, "black")
        axes.set_yticks(range(len(labels)), labels)
        axes.tick_params(labelleft=(number - 1) % across == 0)
        axes.set(xlim=(0, 1.05), ylim=(len(labels) - 0.5, -0.5))
        axes.set_xlabel("share of the variance, with 95% interval")
        remark = ": not known in every run" if output in unknown else ": does not vary"
        axes.set_title(plain_text(output) + (remark if rows["total"].isna().all() else ""))
        axes.spines[["top", "right"]].set_visible(False)
    keys = figure.axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _abundance(counts: pd.DataFrame, runs: Any) -> tuple[Any, Any]:
    """Return the times, and the 5%, 50% and 95% quantiles of the runs' numbers at each."""
    rows = counts[counts.index.isin(runs.index)]
    if rows.empty:
        return [], [[], [], []]
    table = rows.reset_index(names="run").pivot(index="time", columns="run", values="n")
    table = table.astype(float)
    extinct = runs.index[runs["status"] == "extinct"]
    table[extinct] = table[extinct].fillna(0.0)  # or the survivors alone would be the median
    table = table.dropna()
    n = table.to_numpy()
    low, middle, high = np.quantile(np.minimum(n, _PAST_THE_LIMIT), [0.05, 0.5, 0.95], axis=1)
    # Where runs that passed the limit decide it, the median ends and the band is cut off.
    most = n[np.isfinite(n)].max(initial=0)
    middle = np.where(middle > most, np.nan, middle)
    return table.index, (np.minimum(low, most), middle, np.minimum(high, most))


def _draw_chances(axes: Axes, falls: dict[int, Falls], colours: Any, shade: float) -> None:
    count = len(colours)
    for row, each in falls.items():
        curve = each.curve()
        # Curves and intervals often coincide, as when no run falls, and each must still show.
        band = {"color": colours[row], "alpha": shade * min(2 / count, 1), "linewidth": 0}
        axes.fill_between(curve["time"], curve["low"], curve["high"], step="post", **band)
        width = 1.2 + min(0.8, 3 / count) * (count - 1 - row)
        axes.step(curve["time"], curve["chance"], where="post", color=colours[row], linewidth=width)
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_spread(axes: Axes, row: int, falls: Falls, colour: Any) -> None:
    spread = falls.spread()
    shown = {name: falls.horizon if np.isnan(at) else at for name, at in spread.items()}
    axes.hlines(row, shown["q05"], shown["q95"], color=colour, linewidth=1.5)
    axes.hlines(row, shown["q25"], shown["q75"], color=colour, linewidth=8)
    axes.plot(spread["median"], row, "o", color="white", markeredgecolor=colour, markersize=7)
    if np.isnan(spread["q95"]):
        axes.plot(falls.horizon, row, ">", color=colour, markersize=8)


def label_of(values: dict[str, Any]) -> str:
    return plain_text(values_in_words(values))


def values_in_words(values: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        text = f"{value:.10g}" if isinstance(value, float) else str(value)
        return text if len(text) <= _LONGEST_LABEL else "…" + text[-_LONGEST_LABEL:]

    return ", ".join(f"{name}={shown(value)}" for name, value in values.items()) or "all runs"
