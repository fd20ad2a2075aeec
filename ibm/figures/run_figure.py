"""The standard picture of a run: the population on its map, above the census."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ibm.engine.recorders import Table
from ibm.errors import one_of
from ibm.individuals.who import Who
from kernels.compiling import Array
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.run import Run

# After Okabe and Ito (2008): they stay apart for colour-blind readers.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GROUND = LinearSegmentedColormap.from_list("ground", ["#faf7ee", "#b9c2b0", "#49565a"])
_NODATA = "#dcebf5"
_WIDTH = 12.0


def as_text(name: object) -> str:
    """A user's name for something, in which `$` is not mathematics."""
    return str(name).replace("$", r"\$")


def run_figure(
    run: "Run",
    ticks: Sequence[int] | None,
    background: Map | None,
    label: str,
    columns: Sequence[str | Sequence[str]] | None,
) -> Figure:
    frames, world = run._all_frames(), run.model.world
    shape = min(max(world._height / world._width, 0.3), 1.6)
    shown = _nearest_frames(frames, ticks, 4 if shape > 0.6 else 2)
    panels = _panels(run, columns)
    across = min(len(panels), 3) if len(panels) != 4 else 2
    map_height = min((_WIDTH - 1.5) / len(shown) * shape, 5.0) + 0.9
    census_height = 2.8 * -(-len(panels) // across)
    figure = Figure(figsize=(_WIDTH, map_height + census_height), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[map_height, census_height])

    groups, image = _groups(run), None
    maps = above.subplots(1, len(shown), squeeze=False, sharex=True, sharey=True)[0]
    for axes, tick in zip(maps, shown, strict=True):
        image = _draw_ground(axes, run, background)
        _draw_individuals(axes, frames[tick], groups)
        alive = frames[tick][run.model.species[0].name].total
        axes.set_title(f"tick {tick:,}: {alive:,} alive", fontsize=10)
        axes.label_outer()
    if image is not None:
        above.colorbar(image, ax=list(maps), label=as_text(label), shrink=0.8, pad=0.015)
    if len(groups) > 1:
        dots = [Line2D([], [], color=_colour(i), marker="o", ls="") for i in range(len(groups))]
        names = [as_text(name) for name in groups]
        above.legend(dots, names, loc="outside lower center", ncols=len(groups), frameon=False)

    grid = below.subplots(-(-len(panels) // across), across, squeeze=False).ravel()
    for axes, names in zip(grid, panels, strict=False):
        _draw_census(axes, run, names, list(groups), shown)
    for axes in grid[len(panels) :]:
        axes.remove()
    return figure


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def _nearest_frames(frames: dict[int, Any], ticks: Sequence[int] | None, count: int) -> list[int]:
    kept = np.array(sorted(frames))
    alive = [tick for tick in kept if next(iter(frames[tick].values())).total] or [0]
    if ticks is None:
        ticks = list(np.linspace(0, alive[-1], count) if count > 2 else [alive[-1] / 2, alive[-1]])
    return sorted({int(kept[np.abs(kept - tick).argmin()]) for tick in ticks})


def _panels(run: "Run", columns: Sequence[str | Sequence[str]] | None) -> list[list[str]]:
    if columns is None:
        counts = [name for name, each in run.model._census.items() if isinstance(each, Who)]
        others = [name for name in run.model._census if name not in counts]
        columns = ["n", *([counts] if counts else []), *others]
    panels = [[each] if isinstance(each, str) else list(each) for each in columns]
    return [[one_of("census column", name, run.census.columns) for name in p] for p in panels]


def _groups(run: "Run") -> dict[str, Who]:
    """Whom to give colours of their own: those that the census counts, or stages and species."""
    first, *others = run.model.species
    counted = {
        name: each
        for name, each in run.model._census.items()
        if isinstance(each, Who) and each.where is None
    }
    groups = counted or {stage: Who(stage=stage) for stage in first.stages}
    if not any(each.species in (None, first.name) for each in groups.values()):
        groups = {first.name: Who(), **groups}
    named = {each.species for each in groups.values()}
    return groups | {each.name: Who(each.name) for each in others if each.name not in named}


def _draw_ground(axes: Axes, run: "Run", background: Map | None) -> Any:
    world, image = run.model.world, None
    if background is not None:
        background = world._in_our_plane(background, "the background")
        left, bottom, right, top = background.bounds
        stride = max(1, max(background.shape) // 1500)
        values = background.values[::stride, ::stride]
        low, high = np.nanpercentile(values, [0, 99.9])
        image = axes.imshow(
            values,
            extent=(left, right, bottom, top),
            cmap=_GROUND.with_extremes(bad=_NODATA),
            vmin=low,
            vmax=high if high > low else None,
        )
    left, bottom, right, top = world.bounds
    is_slim = not 0.1 < world._height / world._width < 4
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="auto" if is_slim else "equal")
    in_km = world.map is not None and world._width > 3000
    for axis, name in ((axes.xaxis, "x"), (axes.yaxis, "y")):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(
            FuncFormatter(lambda at, _: f"{at / (1000 if in_km else 1):,.10g}")
        )
        axis.set_label_text(name + " (km)" * in_km)
    axes.tick_params(labelsize=8)
    return image


def _draw_individuals(axes: Axes, tables: dict[str, Table], groups: dict[str, Who]) -> None:
    first = next(iter(tables))
    drawn = {name: np.zeros(len(table.columns["id"]), bool) for name, table in tables.items()}
    size = float(np.clip(3500 / max(sum(map(len, drawn.values())), 1), 0.5, 9))
    for place, who in enumerate(groups.values()):
        table = tables[who.species or first]
        flags = who._flags(table.columns, table.labels)
        flags = np.ones(len(table.columns["id"]), bool) if flags is None else flags
        drawn[who.species or first] |= flags
        _scatter(axes, table, flags, size, _colour(place))
    for name, flags in drawn.items():
        _scatter(axes, tables[name], ~flags, size, "#777777")


def _scatter(axes: Axes, table: Table, flags: Array, size: float, colour: str) -> None:
    x, y = table.columns["x"][flags], table.columns["y"][flags]
    axes.scatter(x, y, s=size, color=colour, linewidths=0, rasterized=True)


def _draw_census(
    axes: Axes, run: "Run", names: list[str], groups: list[str], marked: list[int]
) -> None:
    census = run.census
    for tick in marked:
        axes.axvline(tick, color="#cccccc", linewidth=0.8)
    lines = []
    for place, name in enumerate(names):
        colour = _colour(groups.index(name) if name in groups else place)
        marker = "o" if len(census) < 3 else None
        lines += axes.plot(census["tick"], census[name], color=colour, linewidth=1.2, marker=marker)
    titles = ["population" if name == "n" else as_text(name.replace("_", " ")) for name in names]
    if len(names) > 1:
        axes.legend(lines, titles, frameon=False, ncols=len(names), loc="upper left")
        axes.margins(y=0.18)
    else:
        axes.set_title(titles[0], fontsize=10)
    if all(name == "n" or name in groups for name in names):
        axes.set_ylim(bottom=0)
    axes.set_xlabel("tick")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.spines[["top", "right"]].set_visible(False)
