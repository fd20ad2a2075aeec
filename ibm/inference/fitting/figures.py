"""The picture and the page of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ibm.inference.fitting.data import PLACES
from ibm.inference.priors import Prior
from ibm.reports.figures.text import plain_text
from ibm.reports.page import Findings, Note, Page, SettingsTable
from maps.display.drawing import NotebookFigure

MOST_SERIES, MOST_PARAMETERS = 12, 20


def fit_figure(
    predictions: pd.DataFrame, posterior: pd.DataFrame, record: Mapping[str, Any]
) -> Figure:
    priors, has_converged = record["priors"], record["status"] != "unconverged"
    varied = [each for each in PLACES if each in predictions and predictions[each].nunique() > 1]
    series = [
        (key, rows)
        for key, rows in predictions.groupby(["data", *varied], sort=False)
        if rows[["model_median", "model_high", "observed"]].any(axis=None)
    ]
    shown, names = series[:MOST_SERIES], list(posterior)[:MOST_PARAMETERS]
    heights = [0.6 + 2.6 * -(-max(len(shown), 1) // 3), 0.5 + 2.1 * -(-len(names) // 4)]
    figure = NotebookFigure(figsize=(12, sum(heights)), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=heights)
    top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    for number, (key, rows) in enumerate(shown, 1):
        across = 2 if len(shown) == 4 else min(len(shown), 3)
        axes = top.add_subplot(-(-len(shown) // across), across, number)
        _draw_series(axes, rows)
        axes.set_title(plain_text(", ".join(filter(None, key))), size=10)
    label = "posterior" if has_converged else "draws so far: not converged, so not the posterior"
    for number, name in enumerate(names, 1):
        axes = bottom.add_subplot(-(-len(names) // 4), min(len(names), 4), number)
        _draw_parameter(axes, posterior[name], Prior.recorded(priors[name]), label)
    for half, drawn, total in ((top, shown, series), (bottom, names, posterior.columns)):
        if half.axes:
            title = f"the first {len(drawn)} of {len(total):,}" if len(drawn) < len(total) else None
            handles = half.axes[0].get_legend_handles_labels()
            half.legend(*handles, loc="outside upper center", ncols=4, frameon=False, title=title)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def fit_page(
    record: Mapping[str, Any], summary: pd.DataFrame, predictions: pd.DataFrame, figure: Figure
) -> Page:
    page = Page(f"Fit of {record['recipe']}", f"{record['summary']} Seed {record['seed']}.")
    notes = [Note(each, is_warning=True) for each in record["warnings"]]
    notes += map(Note, record["notes"])
    page.add("Diagnosis", Findings(notes or [Note("The fit gave no warning.")]))
    table = summary.assign(prior=[record["priors"][name]["text"] for name in summary["parameter"]])
    if record["status"] == "unconverged":
        meaning = "These draws are not yet the posterior. ess is the effective sample size."
        page.add("Draws so far", meaning, table.drop(columns=["sd", "low", "high"]))
    else:
        meaning = "low and high bound a 95% interval. ess is the effective sample size."
        page.add("Posterior", meaning, table)
    page.add("The data and the fitted model", figure)
    has_indices = (predictions["data"] == "indices").any()
    error = "as the table of indices gives it" if has_indices else record["error_model"]
    page.add("Data", SettingsTable({**record["data"], "error": error}))
    if record["parameters"]:
        page.add("Other parameters", SettingsTable(record["parameters"]))
    return page


def _draw_series(axes: Axes, rows: pd.DataFrame) -> None:
    unit = "tick" if "tick" in rows else "year"
    time, bands = rows[unit].to_numpy(float), rows
    if len(rows) == 1:  # a band needs a width
        time, bands = time[0] + np.array([-0.3, 0.3]), rows.iloc[[0, 0]]
    styles = ("", 0.18, "95% of new data"), ("model_", 0.35, "95% for the model")
    for prefix, alpha, label in styles:
        limits = bands[f"{prefix}low"], bands[f"{prefix}high"]
        if limits[0].notna().any():
            axes.fill_between(time, *limits, color="C0", alpha=alpha, linewidth=0, label=label)
    axes.plot(time, bands["model_median"], color="C0", label="the model's median")
    size = 4 if len(rows) < 80 else 2
    axes.plot(rows[unit], rows["observed"], "o", color="black", markersize=size, label="data")
    axes.set_xlabel(unit)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False)


def _draw_parameter(axes: Axes, draws: pd.Series, prior: Prior, label: str) -> None:
    """Draw a posterior against its whole prior, or zoom in if the posterior is narrow."""
    start, end = prior.share_below(draws.quantile([0.001, 0.999]).to_numpy())
    reach = 1.0 if end - start > 0.15 else end - start + 1e-9
    least, most = (0.002, 0.998) if prior.kind == "normal" else (0, 1)
    shares = np.array([max(start - reach, least), min(end + reach, most)])
    low, high = prior.quantile(shares)
    low, high = min(low, draws.min()), max(high, draws.max())
    space = np.geomspace if prior.kind == "log" else np.linspace
    edges = space(low, high, 51)
    if draws.dtype.kind == "i" and high - low < 100:
        edges = np.arange(round(low + 1e-6), round(high - 1e-6) + 2) - 0.5
    counts = np.histogram(draws, edges)[0] / len(draws)
    axes.stairs(counts, edges, fill=True, color="C1", label=label)
    axes.stairs(np.diff(prior.share_below(edges)), edges, baseline=None, color="0.3", label="prior")
    if prior.kind == "log" and high > 8 * low and edges[0] > 0:
        axes.set_xscale("log")
    else:
        axes.locator_params("x", nbins=5)
        axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_title(plain_text(draws.name), size=10)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
