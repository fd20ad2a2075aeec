"""Where a population starts."""

import math
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ibm.errors import InputError, positive, whole_number
from ibm.space.world import World
from kernels.compiling import Array
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.tick import Tick


@dataclass(frozen=True)
class Uniform:
    """Founders at random over the habitat: `count` of them, or floor(`density` × area).

    A map as `density` places them in proportion to it.
    """

    _: KW_ONLY
    density: float | Map | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if (self.density is None) == (self.count is None):
            raise InputError("Uniform needs either density= or count=, and not both.")
        if self.count is not None:
            object.__setattr__(self, "count", whole_number("count", self.count))
        elif not isinstance(self.density, Map):
            positive("density", self.density, or_zero=True)
        elif self.density._range()[0] < 0:
            raise InputError("A map of density cannot be negative. Use np.maximum(density, 0).")

    def __call__(self, tick: "Tick") -> tuple[Array, Array]:
        world, count, weights = tick.world, self.count, tick.world._habitat
        if isinstance(self.density, Map):
            weights = _on_habitat(world, world._in_our_plane(self.density, "founders"))
            count = _floor(float(np.nansum(weights.values)) * math.prod(weights.pixel_size))
        elif count is None:
            count = _floor((self.density or 0.0) * world.area)
        tick._simulation.make_room(count)
        x, y = tick.random.random(count), tick.random.random(count)
        width, height = world._width, world._height
        if weights is not None and count:
            chances = np.nan_to_num(weights.values[::-1]).ravel()
            pixels = np.repeat(np.arange(chances.size), _multinomial(tick, count, chances))
            y += pixels // weights.shape[1]
            x += pixels % weights.shape[1]
            width, height = weights.pixel_size
        for values, size, axis in ((x, width, 0), (y, height, 1)):
            values *= size
            values += world.bounds[axis]
            np.minimum(values, world.bounds[axis + 2], out=values)
        return x, y


def _multinomial(tick: "Tick", count: int, chances: Array) -> Array:
    held, counts = np.flatnonzero(chances), np.zeros(chances.size, np.int64)
    counts[held] = tick.random.multinomial(count, chances[held] / chances[held].sum())
    return counts


def _floor(expected: float) -> int:
    # 0.29 × 100 is a hair under 29 in floating point.
    return int(min(expected * (1 + 1e-14), 1e18))


def _on_habitat(world: World, density: Map) -> Map:
    """The density on the pixels of the world's habitat, or on pixels of its own size."""
    if world._habitat is not None:
        rows, columns = world._habitat.shape
    else:
        sizes = zip((world._width, world._height), density.pixel_size, strict=True)
        columns, rows = (min(max(round(side / pixel), 1), 8192) for side, pixel in sizes)
    x = world.bounds[0] + (np.arange(columns) + 0.5) * world._width / columns
    y = world.bounds[3] - (np.arange(rows)[:, None] + 0.5) * world._height / rows
    x, y = np.broadcast_arrays(x, y)
    return Map(np.where(world.contains(x, y), density.at(x, y), np.nan), world.bounds)


class Sites:
    """Founders at given points: one at each, or `count` drawn from them with replacement.

    A site may be up to `offshore` from the nearest habitat, for a model that begins with a move.
    """

    def __init__(self, x: Any, y: Any, *, count: int | None = None, offshore: float = 0.0) -> None:
        self._x, self._y = np.array(x, float, ndmin=1), np.array(y, float, ndmin=1)
        if self._x.ndim != 1 or self._x.shape != self._y.shape or not self._x.size:
            raise InputError("Sites needs x and y as two lists of the same length, not empty.")
        self._count = None if count is None else whole_number("count", count)
        self._offshore = positive("offshore", offshore, or_zero=True)
        self._source = "the sites"

    @classmethod
    def read(
        cls,
        path: str | Path,
        on: Map | None = None,
        *,
        count: int | None = None,
        offshore: float = 0.0,
    ) -> Self:
        """From a table of `x,y`, or of `lon,lat` to be placed `on` a map."""
        from ibm.files.tables import read_points

        sites = cls(*read_points(Path(path), on), count=count, offshore=offshore)
        sites._source = f"the sites in {path}"
        return sites

    def __repr__(self) -> str:
        return f"Sites({self._x.size:,} points, count={self._count})"

    def __call__(self, tick: "Tick") -> tuple[Array, Array]:
        if self._count is None:
            return self._x, self._y
        tick._simulation.make_room(self._count)
        drawn = np.sort(tick.random.integers(self._x.size, size=self._count))
        return self._x[drawn], self._y[drawn]

    def _check(self, world: World) -> None:
        in_bounds = World(world.bounds).contains(self._x, self._y)
        for site in np.flatnonzero(~world.contains(self._x, self._y)):
            x, y = self._x[site], self._y[site]
            which = f"Number {site + 1} of {self._source}, at x={x:.10g}, y={y:.10g},"
            if not in_bounds[site]:
                raise InputError(
                    f"{which} is off the map: {world!r}. Give x,y in the map's own coordinates, "
                    "or lon,lat for a map that has a CRS."
                )
            if not _habitat_is_within(world, x, y, self._offshore):
                raise InputError(
                    f"{which} is on nodata, with no habitat within {self._offshore:,g}. Move it "
                    "onto the habitat, or leave it out."
                )


def _habitat_is_within(world: World, x: float, y: float, distance: float) -> bool:
    gaps = []
    for at, low, side, count in (
        (y, world.bounds[1], world._height, world._habitable.shape[0]),
        (x, world.bounds[0], world._width, world._habitable.shape[1]),
    ):
        centres = low + (np.arange(count) + 0.5) * side / count
        gaps.append(np.maximum(np.abs(centres - at) - side / count / 2, 0))
    rows, columns = (np.flatnonzero(gap <= distance) for gap in gaps)
    near = np.hypot(gaps[0][rows, None], gaps[1][columns]) <= distance
    return bool(world._habitable[np.ix_(rows, columns)][near].any())
