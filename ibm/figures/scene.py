"""What a map of the population shows, whether in a figure, an animation or a page."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from ibm.engine.recorders import Frame
from ibm.errors import InputError
from ibm.figures.counting import MOST_MERGED, Counts
from ibm.figures.groups import Group, groups_of, members
from kernels.cells import Bounds
from kernels.compiling import Array
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.model import Model

GROUND = LinearSegmentedColormap.from_list("ground", ["#faf8f2", "#c3cabc", "#66747a"])
NODATA = "#d7e8f4"
CROWD = LinearSegmentedColormap.from_list(
    "crowd", [(1.0, 0.86, 0.5), *colormaps["inferno"](np.linspace(0.8, 0.2, 7))[:, :3]]
)
_MOST_GROUND_PIXELS = 1200
_MOST_DOTS_OVER_A_CROWD = 3000
# Cells merge until a typical individual shares its own with this many, so that noise is slight.
_COMPANY = 25


@dataclass
class Shading:
    """Values over `bounds`, north row first, with NaN where nothing is drawn."""

    values: Array
    bounds: Bounds

    @property
    def extent(self) -> tuple[float, float, float, float]:
        left, bottom, right, top = self.bounds
        return left, right, bottom, top


@dataclass
class Dots:
    """A group's members, or a sample of its `total`."""

    x: Array
    y: Array
    total: int


class Scene:
    """One view, one set of colours and one scale of density for some frames of a run.

    The most numerous species is shaded by density in the frames that hold only a sample of it.
    Everyone else is a dot.
    """

    def __init__(
        self,
        model: "Model",
        frames: Mapping[int, Frame],
        background: Map | None = None,
        label: str = "",
    ) -> None:
        if not (background is None or isinstance(background, Map)):
            raise InputError(f"background must be an ibm.Map, not a {type(background).__name__}.")
        self.world, self.frames = model.world, frames
        self.label = label or ("the world's map" if background is None else "background")
        self._background = self.world.map if background is None else background
        self._first = model.species[0].name
        self._every_group = groups_of(model)
        self.shaded = max(
            (each.name for each in model.species),
            key=lambda name: max(frame[name].total for frame in frames.values()),
        )
        self._totals = {tick: self._count(frame) for tick, frame in frames.items()}
        seen = [g for g in self._every_group if any(t[g] for t in self._totals.values())]
        self.groups = seen or self._every_group[:1]
        self.bounds = self._view()
        left, bottom, right, top = self.bounds
        self.true_shape = (top - bottom) / (right - left)
        # A sliver is widened until it can be read.
        self.shape = min(max(self.true_shape, 1 / 6), 3.0)
        self.unit = "" if self.world._crs is None else "km" if right - left > 3000 else "m"
        self.unit_length = 1000.0 if self.unit == "km" else 1.0

    def alive(self, tick: int) -> int:
        return self.frames[tick][self._first].total

    def caption(self, tick: int) -> str:
        whom = self._first if len(self.frames[tick]) > 1 else "alive"
        return f"tick {tick:,}: {self.alive(tick):,} {whom}"

    def axis_names(self) -> tuple[str, str]:
        unit = f" ({self.unit})" if self.unit else ""
        stretch = self.true_shape / self.shape
        return (
            f"x{unit}" + f", stretched {stretch:.2g}×" * (stretch > 1.05),
            f"y{unit}" + f", stretched {1 / stretch:.2g}×" * (stretch < 0.95),
        )

    def density_name(self, group: Group | None = None) -> str:
        area = f"{self.unit}²" if self.unit else "unit of area"
        return f"{self.shaded if group is None else group.name} per {area}"

    def total(self, tick: int, group: Group) -> int:
        return self._totals[tick][group]

    def is_crowded(self, tick: int) -> bool:
        return self.frames[tick][self.shaded].counts is not None

    def dots(self, tick: int) -> dict[Group, Dots]:
        """The largest group comes first, so that it hides no other."""
        found = {}
        for species, table in self.frames[tick].items():
            if species == self.shaded and self.is_crowded(tick):
                continue
            groups = self._groups_in(species)
            step = -(-len(table.columns["x"]) // _MOST_DOTS_OVER_A_CROWD)
            step = step if self.is_crowded(tick) else 1
            flagged = members(groups, table.columns, table.labels)
            for group, flags in zip(groups, flagged, strict=True):
                if flags.any():
                    x, y = (table.columns[name][flags][::step] for name in "xy")
                    found[group] = Dots(x, y, self.total(tick, group))
        return dict(sorted(found.items(), key=lambda item: -item[1].x.size))

    def density(self, tick: int, group: Group | None = None) -> Shading | None:
        """Of the shaded species, or one group of it. None where it is drawn as dots."""
        counts = self.frames[tick][self.shaded].counts
        if counts is None:
            return None
        if group is None:
            cells = counts.cells.sum(axis=0, dtype=float)
        else:
            cells = counts.cells[self._groups_in(self.shaded).index(group)].astype(float)
        cells = _merged(cells)
        left, bottom, right, top = counts.bounds
        area = (right - left) * (top - bottom) / cells.size / self.unit_length**2
        return Shading(np.where(cells > 0, cells / area, np.nan)[::-1], counts.bounds)

    def density_scale(self, group: Group | None = None) -> Normalize | None:
        """Logarithmic where densities differ greatly. None if no frame is shaded."""
        shadings = (self.density(tick, group) for tick in self.frames)
        parts = [each.values[each.values > 0] for each in shadings if each is not None]
        if not parts:
            return None
        ranges = [np.percentile(part, [25, 99.5]) for part in parts if part.size] or [(1, 1)]
        low, high = min(each[0] for each in ranges), max(each[1] for each in ranges)
        if high > 30 * low:
            return LogNorm(max(low / 2, high / 1e4), high, clip=True)
        return Normalize(0, high, clip=True)

    @functools.cached_property
    def ground(self) -> tuple[Shading, Normalize | None] | None:
        """The map under the individuals, and its scale unless it has just one value."""
        if self._background is None:
            return None
        shading = _within(self.world._in_our_plane(self._background, "the background"), self.bounds)
        known = shading.values[np.isfinite(shading.values)]
        if not known.size or known.min() == known.max():
            return shading, None
        low, high = known.min(), np.percentile(known, 99.9)
        return shading, Normalize(low, high if high > low else known.max(), clip=True)

    def _groups_in(self, species: str) -> list[Group]:
        return [each for each in self._every_group if each.species == species]

    def _count(self, frame: Frame) -> dict[Group, int]:
        totals: dict[Group, int] = {}
        for species, table in frame.items():
            groups = self._groups_in(species)
            parts: Iterable[Array] = (
                members(groups, table.columns, table.labels)
                if table.counts is None
                else table.counts.cells
            )
            totals |= zip(groups, (int(part.sum()) for part in parts), strict=True)
        return totals

    def _view(self) -> Bounds:
        """The world; or, if nobody ever leaves a small part of it, that part."""
        boxes = [
            _box_of(table.counts)
            if table.counts is not None
            else tuple(end(table.columns[name]) for end in (np.min, np.max) for name in "xy")
            for frame in self.frames.values()
            for table in frame.values()
            if table.total
        ]
        if not boxes:
            return self.world.bounds
        corners, world = np.array(boxes), np.array(self.world.bounds)
        low, high = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
        reach = 0.6 * (high - low).max()
        if not 0 < reach < 0.06 * max(self.world._width, self.world._height):
            return self.world.bounds
        left, bottom = np.maximum((low + high) / 2 - reach, world[:2]).tolist()
        right, top = np.minimum((low + high) / 2 + reach, world[2:]).tolist()
        return (left, bottom, right, top) if left < right and bottom < top else self.world.bounds


def _box_of(counts: Counts) -> tuple[float, ...]:
    left, bottom, right, top = counts.bounds
    used = counts.cells.any(axis=0)
    rows, columns = np.nonzero(used)
    x, y = np.linspace(left, right, used.shape[1] + 1), np.linspace(bottom, top, len(used) + 1)
    return x[columns.min()], y[rows.min()], x[columns.max() + 1], y[rows.max() + 1]


def _merged(cells: Array) -> Array:
    side = 1
    while side < MOST_MERGED and (cells**2).sum() < _COMPANY * cells.sum():
        cells = cells.reshape(len(cells) // 2, 2, -1, 2).sum(axis=(1, 3))
        side *= 2
    return cells


def _within(ground: Map, view: Bounds) -> Shading:
    """The pixels that the view touches, thinned to what a picture can show."""
    left, _, _, top = ground.bounds
    (rows, columns), (width, height) = ground.shape, ground.pixel_size
    west, east = _span((view[0] - left) / width, (view[2] - left) / width, columns)
    north, south = _span((top - view[3]) / height, (top - view[1]) / height, rows)
    down, across = (-(-count // _MOST_GROUND_PIXELS) for count in (south - north, east - west))
    values = ground.values[north:south:down, west:east:across]
    edges = left + west * width, top - south * height, left + east * width, top - north * height
    return Shading(values, edges)


def _span(first: float, last: float, count: int) -> tuple[int, int]:
    start = int(min(max(np.floor(first), 0), count - 1))
    return start, int(min(max(np.ceil(last), start + 1), count))
