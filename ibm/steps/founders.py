"""The built-in ways to place a population's founders."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from ibm.core.rates import describe_call, placed_map
from ibm.core.species import Species
from ibm.core.tick import Tick, context_of
from ibm.errors import InputError, one_of, positive, whole_number
from ibm.io.prose import counted
from ibm.space.scattering import Scatter
from ibm.space.terrain import Terrain
from ibm.space.world import World, terrain_of
from kernels.runtime.compiling import Array
from maps.map import Map, map_of, raster_of


def columns_of_founders(founders: Callable[[Tick], Any], tick: Tick) -> dict[str, Any]:
    placed = founders(tick)
    if hasattr(placed, "keys"):
        return dict(placed)
    if not (isinstance(placed, tuple | list) and len(placed) == 2):
        raise InputError("A function that places founders returns (x, y), or a dict of columns.")
    columns = {"x": placed[0], "y": placed[1]}
    return columns | founders._columns if isinstance(founders, BuiltInFounders) else columns


def places_itself(founders: object) -> bool:
    """Return whether it is `Uniform` or `Sites`, which check the habitat for themselves."""
    return type(founders) in (Uniform, Sites)


def check_founders(terrain: Terrain, species: Species) -> None:
    if isinstance(species.founders, BuiltInFounders):
        species.founders._check(terrain, species)


class BuiltInFounders:
    """The base of `Uniform`, `Sites` and the like: founders of one stage and age."""

    def __init__(self, stage: str | None, age: int) -> None:
        self._columns: dict[str, Any] = {} if stage is None else {"stage": stage}
        if whole_number("age", age):
            self._columns["age"] = int(age)

    def _check(self, terrain: Terrain, species: Species) -> None:
        if "stage" in self._columns:
            one_of("stage", self._columns["stage"], species.stages)


class Uniform(BuiltInFounders):
    """Founders at random over the habitat. Give `density` or `count`.

    Args:
        density: In individuals per unit of area, which places floor(density × habitable area). A
            map places them in proportion to it. Default None.
        count: The number in all. Default None.
        stage: The name of the stage of all. Default None, the species' first.
        age: The age of all, in ticks. Default 0.

    Example:
        >>> model = ibm.Model(ibm.World((0, 0, 10, 10)), ibm.Uniform(density=2.5), [])
        >>> len(model.run(1).individuals())
        250
    """

    def __init__(
        self,
        *,
        density: float | Map | None = None,
        count: int | None = None,
        stage: str | None = None,
        age: int = 0,
    ) -> None:
        super().__init__(stage, age)
        if (density is None) == (count is None):
            raise InputError("Uniform needs either density= or count=, and not both.")
        self.density, self.count = density, None if count is None else whole_number("count", count)
        if isinstance(density, Map):
            if raster_of(density).range()[0] < 0:
                raise InputError("A map of density cannot be negative. Use np.maximum(density, 0).")
        elif density is not None:
            positive("density", density, or_zero=True)

    def __repr__(self) -> str:
        given = {"density": self.density, "count": self.count} | self._columns
        return describe_call(type(self).__name__, **given)

    def __call__(self, tick: Tick) -> tuple[Array, Array]:
        """Draw the founders' x and y.

        Args:
            tick: It gives the world and the random numbers.
        """
        terrain, count, scatter = terrain_of(tick.world), self.count, None
        if isinstance(self.density, Map):
            scatter = Scatter(terrain, placed_map("founders", self.density, terrain))
            count = _floor(scatter.total * (1 + 1e-9))  # edges far from the origin are less exact
        elif count is None:
            count = _floor((self.density or 0.0) * terrain.area)
        context_of(tick).run.make_room(count)
        x, y = tick.random.random(count), tick.random.random(count)
        if count and (scatter is not None or terrain.habitat is not None):
            (scatter or Scatter(terrain, None)).place(tick.random, x, y)
        else:
            for values, size, axis in ((x, terrain.width, 0), (y, terrain.height, 1)):
                values *= size
                values += terrain.bounds[axis]
                np.minimum(values, terrain.bounds[axis + 2], out=values)
        return x, np.zeros(count) if terrain.is_line else y


def _floor(expected: float) -> int:
    # 0.29 × 100 is a hair under 29 in floating point.
    return int(min(expected * (1 + 1e-14), 1e18))


class Sites(BuiltInFounders):
    """Founders at given points.

    Args:
        x: The points' x, in the world's units.
        y: Their y.
        each: How many at every point: one number, or one for each point. Default 1.
        count: A number in all, drawn from those with replacement. Default None: all are placed.
        stage: The name of the stage of all. Default None, the species' first.
        age: The age of all, in ticks. Default 0.
        offshore: How far a site may be from habitat, in the world's units, for a model that begins
            with a move. Default 0.

    Example:
        >>> releases = ibm.Sites([2, 8], [5, 5], each=[1, 3])
        >>> ibm.Model(ibm.World((0, 0, 10, 10)), releases, []).run(1).individuals().x.tolist()
        [2.0, 8.0, 8.0, 8.0]
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        each: Any = 1,
        count: int | None = None,
        stage: str | None = None,
        age: int = 0,
        offshore: float = 0.0,
    ) -> None:
        super().__init__(stage, age)
        self._x, self._y = np.array(x, float, ndmin=1), np.array(y, float, ndmin=1)
        if self._x.ndim != 1 or self._x.shape != self._y.shape or not self._x.size:
            raise InputError("Sites needs x and y as two lists of the same length, not empty.")
        if isinstance(count, Iterable):
            raise InputError("count is the number in all. Give the number at each site as each=.")
        self._each = _numbers_at(each, self._x.size)
        self._count = None if count is None else whole_number("count", count)
        self._offshore = positive("offshore", offshore, or_zero=True)
        self._source = "the sites"
        self._crs: Any = None  # of x and y, if that is known

    @classmethod
    def read(
        cls,
        path: str | Path,
        on: Map | None = None,
        *,
        each: str | int | None = None,
        count: int | None = None,
        stage: str | None = None,
        age: int = 0,
        offshore: float = 0.0,
        layer: str | None = None,
    ) -> Self:
        """Read the founders' points from a file, leaving out any records of absence.

        Args:
            path: A table of `x,y` or of `lon,lat`, or a vector file.
            on: The map on which to place `lon,lat`. Default None.
            each: How many at every point: a number, or a column's name. Default None: the column
                `count`, or else 1.
            count: A number in all, drawn from those with replacement. Default None: all are
                placed.
            stage: The name of the stage of all. Default None, the species' first.
            age: The age of all, in ticks. Default 0.
            offshore: How far a site may be from habitat, in the world's units, for a model that
                begins with a move. Default 0.
            layer: The layer of a GeoPackage to read. Default None, its only layer.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("nests.csv").write_text("x,y,count\\n2,5,10\\n8,5,30")
            >>> ibm.Sites.read("nests.csv")
            Sites(2 points, count=40)
        """
        from ibm.io.points import read_points

        is_given = not isinstance(each, str | None)
        found = read_points(path, on, "" if is_given else cast(str | None, each), layer)
        numbers: Any = each if is_given else 1 if found.numbers is None else found.numbers
        sites = cls(
            found.x, found.y, each=numbers, count=count, stage=stage, age=age, offshore=offshore
        )
        sites._source, sites._crs = f"the sites in {path}", found.crs
        return sites

    def __repr__(self) -> str:
        count = int(self._each.sum(dtype=float)) if self._count is None else self._count
        points = counted(self._x.size, "point")
        return describe_call(type(self).__name__, points, count=count, **self._columns)

    def __call__(self, tick: Tick) -> tuple[Array, Array]:
        """Return the founders' x and y.

        Args:
            tick: It gives the world and the random numbers.
        """
        listed = int(self._each.sum(dtype=float))
        context_of(tick).run.make_room(listed if self._count is None else self._count)
        x, y = self._positions_in(terrain_of(tick.world))
        if self._count is None:
            return np.repeat(x, self._each), np.repeat(y, self._each)
        tickets = np.sort(tick.random.integers(listed, size=self._count))
        drawn = np.searchsorted(np.cumsum(self._each), tickets, "right")
        return x[drawn], y[drawn]

    def _check(self, terrain: Terrain, species: Species) -> None:
        super()._check(terrain, species)
        self._check_places(terrain)

    def _check_places(self, terrain: Terrain, names: Sequence[str] = ()) -> None:
        if self._crs is None or not self._crs.is_geographic:
            self._refuse_degrees(terrain)
        xs, ys = self._positions_in(terrain)
        terrain.check_is_on_line(ys, self._source[0].upper() + self._source[1:])
        in_bounds = World(terrain.bounds).contains(xs, ys)
        for site in np.flatnonzero(~terrain.contains(xs, ys)):
            x, y = xs[site], ys[site]
            name = f"The sample {names[int(site)]!r}" if names else f"Number {site + 1}"
            which = f"{name} of {self._source}, at {_describe_point(terrain, x, y)},"
            if not in_bounds[site]:
                raise InputError(
                    f"{which} is off the map: {terrain!r}. Check its signs and its units; "
                    "a map's from_lonlat turns degrees into x and y."
                )
            if terrain.nearest_habitat(x, y, self._offshore) is None:
                raise InputError(
                    f"{which} is on nodata, with no habitat within offshore={self._offshore:g}. "
                    "Move it onto the habitat, or leave it out."
                )

    def _offshore_spots(self, terrain: Terrain) -> Array:
        """Return the sites as x + iy. Founders may wait there, on nodata, for their first move."""
        x, y = self._positions_in(terrain)
        return np.asarray(x + 1j * y)

    def _positions_in(self, terrain: Terrain) -> tuple[Array, Array]:
        """Return the sites in a world's coordinates, put ashore if resampling left them at sea."""
        x, y = self._x.copy(), self._y.copy()
        if self._crs is not None and terrain.crs is not None:
            from maps.projections import convert

            x, y = convert(self._crs, terrain.crs, x, y)
        slack = 0.0 if terrain.ground is None else terrain.ground.meaning.slack
        if slack > self._offshore:
            for site in np.flatnonzero(~terrain.contains(x, y) & np.isfinite(x + y)):
                if ashore := terrain.nearest_habitat(x[site], y[site], slack):
                    x[site], y[site] = ashore
        return x, y

    def _refuse_degrees(self, terrain: Terrain) -> None:
        """Refuse degrees given as metres. They would land on a map that is centred on 0, 0."""
        x, y = self._x, self._y
        if terrain.ground is None or terrain.crs is None or abs(x).max() > 360 or abs(y).max() > 90:
            return
        as_degrees = map_of(terrain.ground).from_lonlat(x, y)
        if (x.any() or y.any()) and World(terrain.bounds).contains(*as_degrees).mean() >= 0.5:
            raise InputError(
                f"The x and y of {self._source} must be metres, but as degrees of longitude and "
                "latitude they fall on this map. Give ibm.Sites(*your_map.from_lonlat(lon, lat)). "
                "If they are metres, place them with a function of a tick that returns (x, y)."
            )


def sites_of(sites: Sites, terrain: Terrain) -> tuple[Array, Array, Array]:
    """Return the sites' x and y, and how many founders are expected at each."""
    listed = sites._each.sum(dtype=float)
    return *sites._positions_in(terrain), sites._each * (
        1 if sites._count is None else sites._count / listed
    )


def stage_and_age_of(founders: Uniform | Sites) -> tuple[str | None, int]:
    return founders._columns.get("stage"), founders._columns.get("age", 0)


def checked_places(
    terrain: Terrain, x: Array, y: Array, crs: Any, source: str, names: Sequence[str] = ()
) -> tuple[Array, Array]:
    """Return points in a world's coordinates, and refuse any that `Sites` would refuse."""
    sites = Sites(x, y)
    sites._source, sites._crs = source, crs
    sites._check_places(terrain, names)
    return sites._positions_in(terrain)


def _numbers_at(each: Any, sites: int) -> Array:
    given = np.asarray(each)
    if given.dtype.kind in "iuf" and given.shape in ((), (sites,)):
        is_whole = (given >= 0) & (given <= 1e12) & (given == np.floor(given))
        if is_whole.all() and given.any():
            return np.broadcast_to(given.astype(np.int64), sites)
    raise InputError(
        f"The founders at each site must be one whole number, or one for each of the {sites:,} "
        f"sites: none negative, and not all 0. They are {np.array2string(given, threshold=8)}."
    )


def _describe_point(terrain: Terrain, x: float, y: float) -> str:
    if terrain.ground is None or terrain.crs is None:
        return f"x={x:.10g}, y={y:.10g}"
    lon, lat = map_of(terrain.ground).to_lonlat(x, y)
    return f"x={x:.10g}, y={y:.10g} (lon {float(lon):.5f}, lat {float(lat):.5f})"


def stage_of_founders(species: Species) -> str | None:
    """Return the stage of all the founders, or None if there is none or it is not known."""
    if not (species.stages and isinstance(species.founders, BuiltInFounders)):
        return None
    return str(species.founders._columns.get("stage", species.stages[0]))
