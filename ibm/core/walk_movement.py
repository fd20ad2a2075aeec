"""Make a walk: turn its rates into plain values, send the walkers, and tell those who watch."""

from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.rates import Rate, clipped, highest_of, placed_map, values_of
from ibm.core.species import Species, check_column
from ibm.core.walk import MOST_STEPS, Walk, goal_columns, goal_coordinates
from ibm.errors import InputError
from ibm.space.displacing import ground_of
from ibm.space.patches import patches_on
from ibm.space.shapes import Kernel, tables_of
from ibm.space.terrain import Terrain
from ibm.space.walks import (
    NO_CHANCE,
    NO_COUNTS,
    NO_PATCHES,
    NO_VALUES,
    Route,
    run_walks,
    stride_of_walk,
)
from kernels.barriers.segments import NO_SEGMENTS
from kernels.movement.moves import LOST, UNSETTLED
from kernels.movement.traffic import NO_TRAFFIC, TrafficGrid
from kernels.movement.tries import Walkers
from kernels.movement.walks import SETTLED, StepChance, Trail
from kernels.rows.columns import greatest
from kernels.runtime.compiling import Array
from maps.map import Map

_ONE_OR_EACH = ("steps", "stretch", "aim_x", "aim_y", "attraction")
_MOST_UNCOUNTED = 100_000  # points of paths for which room is made without first counting them


class PlannedWalks:
    """Walks that are about to be made. Their draws follow from ids, so any can be rehearsed."""

    def __init__(self, context: Context, route: Route, walkers: Walkers) -> None:
        self.context, self.route, self.walkers = context, route, walkers
        self.traffic = NO_TRAFFIC

    def count_in(self, traffic: TrafficGrid, places: Array) -> None:
        """Have the walks at these places counted in a grid of traffic."""
        if places.size == self.walkers.x.size and self.traffic is NO_TRAFFIC:
            self.traffic = traffic
        elif places.size:
            run_walks(*self._part(places), traffic)

    def paths_of(self, places: Array, most_points: int) -> tuple[Array, Array, Array, Array] | None:
        """Return some walks' numbers of steps, their outcomes, and x and y of all their points.

        A walk's points are its start and each step's end. Return None if there are too many.
        """
        route, walkers = self._part(places)
        most = np.broadcast_to(walkers.steps, places.size).astype(np.int64)
        if most.sum() + places.size > min(most_points, _MOST_UNCOUNTED):  # walks may end early
            run_walks(route, walkers._replace(taken=(most := np.zeros(places.size, np.int64))))
            route, walkers = self._part(places)
        if (room := int(most.sum()) + places.size) > most_points:
            return None
        trail = Trail(np.cumsum(most + 1) - most, np.empty(room), np.empty(room))
        trail.x[trail.starts - 1], trail.y[trail.starts - 1] = walkers.x, walkers.y
        taken = np.zeros(places.size, np.int64)
        run_walks(route, walkers._replace(taken=taken), trail=trail)
        is_filled = np.arange(room) < np.repeat(trail.starts + taken, most + 1)
        return taken, walkers.outcomes, trail.x[is_filled], trail.y[is_filled]

    def _part(self, places: Array) -> tuple[Route, Walkers]:
        def part(values: Array, may_be_shared: bool) -> Array:
            return values if values.size <= may_be_shared else values[places]

        route, fields = self.route, self.walkers._asdict().items()
        mortality, settle = (
            each._replace(values=part(each.values, True))
            for each in (route.mortality, route.settle)
        )
        walkers = Walkers(*(part(each, name in _ONE_OR_EACH) for name, each in fields))
        return route._replace(mortality=mortality, settle=settle), walkers


class WalkMovement:
    """Moves groups by a `Walk`, as a `Movement` does by a `Dispersal`."""

    def __init__(self, walk: Walk) -> None:
        self.walk = walk
        step = tables_of(walk.step) if isinstance(walk.step, Kernel) else float(walk.step)
        self._stride = stride_of_walk(step, float(walk.persistence))
        self._known_route: tuple[Terrain, Route] | None = None

    def check(self, terrain: Terrain, species: Species) -> None:
        terrain.refuse_on_line("A Walk, which turns,", "Move by a kernel or an ibm.Dispersal.")
        walk = self.walk
        for name in ("weight", "steps", "attraction", "mortality", "settle"):
            if isinstance(value := getattr(walk, name), Map):
                placed_map(name, value, terrain)
        if walk.leave is not None:
            patches_on(terrain, walk.leave, "leave")
        if walk.heading is not None:
            check_column(species, walk.heading, "f", "a heading", "np.nan")
        if walk.settled is not None:
            check_column(species, walk.settled, "b", "a flag", "False")
        for name in goal_columns(walk.towards):
            check_column(species, name, "fiu", "a coordinate", "0.0")

    def move(self, context: Context, movers: Group) -> None:
        if not movers.size:
            return
        movers, walk = movers.without_moving_rows(), self.walk
        context = context.about(movers)
        walks = PlannedWalks(context, self._route(context), walkers := self._walkers(context))
        for watcher in context.run.watchers_of_walks:
            watcher(walks)
        run_walks(walks.route, walkers, walks.traffic)
        movers.store.note_moved()  # again, since a watcher may have searched meanwhile
        if movers.rows is not None:
            movers.write("x", walkers.x)
            movers.write("y", walkers.y)
        if walk.heading is not None:
            movers.write(walk.heading, walkers.headings)
        if walk.settled is not None:
            movers.write(walk.settled, walkers.outcomes == SETTLED)
        if stayed := int(np.count_nonzero(walkers.outcomes == UNSETTLED)):
            context.run.failed_moves += stayed
            context.warn(
                "stayed",
                f"In tick {context.run.number}, {stayed:,} walkers had nowhere to step, and stayed "
                "where they were. The run counts these as failed_moves. If that is not meant, "
                "check the step's length against the habitat, the weight and any barriers.",
            )
        movers.keep_only(walkers.outcomes != LOST)

    def _route(self, context: Context) -> Route:
        terrain, leave = context.run.terrain, self.walk.leave
        if (known := self._known_route) is not None and known[0] is terrain:
            return Route(context.key("walk"), *known[1][1:])
        weight: Any = self.walk.weight
        if callable(weight) and not isinstance(weight := weight(context.tick()), Map):
            raise InputError(f"The function for weight must return a map, not {weight!r}.")
        placed = None if weight is None else placed_map("weight", weight, terrain)
        route = Route(
            context.key("walk"),
            self._stride,
            ground_of(terrain, placed, None),
            terrain.segments or NO_SEGMENTS,
            _chance("mortality", self.walk.mortality, context),
            _chance("settle", self.walk.settle, context),
            NO_PATCHES if leave is None else patches_on(terrain, leave, "leave").index,
        )
        rates = self.walk.mortality, self.walk.settle
        if not callable(self.walk.weight) and all(map(_is_a_chance, rates)):
            self._known_route = terrain, route
        return route

    def _walkers(self, context: Context) -> Walkers:
        walk, movers = self.walk, context.group
        steps = np.floor(_one_or_each("steps", walk.steps, np.inf, context))
        if greatest(steps) > MOST_STEPS:
            raise InputError(
                f"In tick {context.run.number}, steps of {context.draws.step} is {steps.max():g}, "
                f"and a walk takes at most {MOST_STEPS:,}. Look for a division by nearly 0."
            )
        aims, attraction = (NO_VALUES, NO_VALUES), NO_VALUES
        if walk.towards is not None:
            aims = self._aims(context)
            strength = 1.0 if walk.attraction is None else walk.attraction
            attraction = _one_or_each("attraction", strength, 1e30, context)
        headings = NO_VALUES if walk.heading is None else movers.read(walk.heading).astype(float)
        movers.store.before_moving()
        points, outcomes = movers.points(), np.empty(movers.size, np.uint8)
        (x, y), ids = points.positions(), movers.read("id")
        return Walkers(
            ids, x, y, headings, outcomes, NO_COUNTS, steps, NO_VALUES, *aims, attraction
        )

    def _aims(self, context: Context) -> tuple[Array, Array]:
        towards, movers = self.walk.towards, context.group
        towards = towards(context.tick()) if callable(towards) else towards
        for name in (names := goal_columns(towards)):
            check_column(movers.store.species, name, "fiu", "a coordinate", "0.0")
        x, y = goal_coordinates([movers.read(name) for name in names] or towards)
        if {x.size, y.size} - {1, movers.size}:
            raise InputError(
                f"towards needs one point, or one for each of the {movers.size:,} walkers, but has "
                f"{x.size:,} x and {y.size:,} y. Give the names of two columns, which follow their "
                "individuals."
            )
        return x, y


def _is_a_chance(rate: Rate) -> bool:
    """Return whether a rate is the same in every tick, and needs no warning."""
    return (highest := highest_of(rate)) is not None and highest <= 1


def _one_or_each(name: str, rate: Rate, highest: float, context: Context) -> Array:
    return np.array(clipped(name, values_of(name, rate, context), highest, context), float, ndmin=1)


def _chance(name: str, rate: Rate, context: Context) -> StepChance:
    """Return a chance for each step of a walk: a map, or a value for all or for each walker."""
    reads = context.group.store.position_reads
    value = rate(context.tick()) if callable(rate) else rate
    if not isinstance(value, Map):
        if np.ndim(value) and context.group.store.position_reads != reads:
            raise InputError(
                f"The function for {name} of {context.draws.step} gives each walker a value from "
                "where it stands before the walk, but it must hold where each step ends. Return a "
                "map: for density, one made from tick.density_map(kernel, among=...). If the start "
                "is meant, keep the value in a column in an earlier step."
            )
        values = _one_or_each(name, lambda _: value, 1.0, context)
        return NO_CHANCE._replace(values=values) if values.any() else NO_CHANCE
    raster = placed_map(name, value, context.run.terrain)
    clipped(name, np.nan_to_num(raster.range()), 1.0, context)  # for its warning
    return StepChance(raster.pixels(), raster.frame, np.ones(1))
