"""Moves of a single step: `Dispersal` describes one, and `Movement` makes it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.rates import Rate, check_map, checked_rate, clipped, describe, values_of
from ibm.core.species import Species
from ibm.core.state import RunState
from ibm.core.store import Store
from ibm.core.walk import Walk
from ibm.errors import InputError, positive
from ibm.space.displacing import displace, distribution_of, ground_of
from ibm.space.reused import Reused
from ibm.space.shapes import KERNELS_OF_VALUE, Kernel, checked_kernel, tables_of
from ibm.space.terrain import Terrain
from ibm.space.world import checked_bounds
from kernels.movement.moves import LOST, UNSETTLED, DisplacementDistribution, Ground, Movers
from kernels.rows.columns import EVERY_ROW
from maps.map import Map, raster_of

if TYPE_CHECKING:
    from ibm.core.walk_movement import WalkMovement

_NO_STRETCH = np.empty(0)


@dataclass(frozen=True, eq=False)
class Dispersal:
    """How a move is drawn. A bare kernel stands for `Dispersal(kernel)`.

    Args:
        kernel: The chance of a destination by its distance, in the world's units.
        weight: A map, or a function of a tick that returns one. The destination is drawn in
            proportion to kernel times weight. Default None.
        aspect: The kernel's scale holds along `angle`, and is this many times smaller across it.
            Default 1.
        angle: In degrees anticlockwise from east. Default 0.
        stretch: Each mover's own multiple of the kernel's scale and cut-off: a number, a map or a
            function of a tick. Default None, which is 1.
        drift: `(dx, dy)`, in the world's units, which is added to every move. Default `(0, 0)`.
        within: Bounds `(xmin, ymin, xmax, ymax)` inside the world. Moves that leave them are drawn
            again. Default None.

    Example:
        >>> downwind = ibm.Move(ibm.Dispersal(ibm.Gaussian(1), drift=(3, 0)))
        >>> founders = ibm.Sites([50], [50], each=500)
        >>> model = ibm.Model(ibm.World((0, 0, 100, 100)), founders, [downwind])
        >>> model.run(1, seed=1).individuals()[["x", "y"]].mean().round().tolist()
        [53.0, 50.0]
    """

    kernel: Kernel
    _: KW_ONLY
    weight: Map | Callable[[Any], Map] | None = None
    aspect: float = 1.0
    angle: float = 0.0
    stretch: Rate | None = None
    drift: Sequence[float] = (0.0, 0.0)
    within: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checked_kernel("kernel", self.kernel)
        positive("aspect", self.aspect)
        if self.stretch is not None:
            checked_rate("stretch", self.stretch)
        if np.shape(self.drift) != (2,) or not all(map(math.isfinite, (self.angle, *self.drift))):
            raise InputError("angle must be a finite number, and drift two of them: (dx, dy).")
        if self.within is not None:
            object.__setattr__(self, "within", checked_bounds(self.within, "within"))
        if isinstance(self.weight, Map):
            check_map("weights", self.weight)
        elif not (self.weight is None or callable(self.weight)):
            raise InputError(f"weight={self.weight!r} is not a map. Read one with ibm.Map.read.")

    def __repr__(self) -> str:
        defaults = {each.name: repr(each.default) for each in dataclasses.fields(self)[1:]}
        extra = [
            f"{name}={value if name in ('drift', 'within') else describe(value)}"
            for name, default in defaults.items()
            if repr(value := getattr(self, name)) != default
        ]
        return f"Dispersal({self.kernel!r}, {', '.join(extra)})" if extra else repr(self.kernel)


class Movement:
    """Moves groups by a `Dispersal`, which it turns into plain values for compiled code."""

    def __init__(self, dispersal: Dispersal) -> None:
        self.dispersal, self._tables = dispersal, tables_of(dispersal.kernel)
        self._ground: tuple[Terrain, Ground] | None = None

    @functools.cached_property
    def _distribution(self) -> DisplacementDistribution:
        given = self.dispersal
        drift = float(given.drift[0]), float(given.drift[1])
        return distribution_of(self._tables, given.aspect, given.angle, drift)

    def check(self, terrain: Terrain, species: Species) -> None:
        weight, inner = self.dispersal.weight, self.dispersal.within
        if isinstance(weight, Map):
            terrain.in_our_plane(raster_of(weight), "weights")
        if self.dispersal.aspect != 1 or self.dispersal.angle:
            terrain.refuse_on_line("A Dispersal with an aspect or an angle", "Leave them out.")
        if self.dispersal.drift[1]:
            terrain.refuse_on_line("A Dispersal's drift along y", "Give drift=(dx, 0).")
        if inner is not None:
            left, bottom, right, top = terrain.bounds
            if terrain.is_line:  # only its x counts
                bottom, top = inner[1], inner[3]
            if inner[0] < left or inner[1] < bottom or inner[2] > right or inner[3] > top:
                raise InputError(f"within={inner} must lie inside {terrain!r}.")

    def move(self, context: Context, movers: Group) -> None:
        rows, store, terrain, stretch = movers.rows, movers.store, context.run.terrain, _NO_STRETCH
        if not (store.size if rows is None else len(rows)):
            return
        known = self._ground
        if known and known[0] is terrain:
            ground = known[1]
        else:
            ground, rows = self._ground_for(context, movers), movers.rows
        if self.dispersal.stretch is not None:
            own = values_of("stretch", self.dispersal.stretch, context.about(movers))
            stretch = np.full(movers.size, clipped("stretch", own, 1e30, context), float)
            rows = movers.rows  # a function may have killed some
        store.before_moving(rows)
        if store.positions_unchecked:
            store.check_positions("The population")
        columns, rows = store.columns, EVERY_ROW if rows is None else rows
        moving = Movers(columns["id"], columns["x"], columns["y"], rows, stretch)
        key, segments = context.key("move"), terrain.segments
        if terrain.is_line:
            from ibm.space.line import displace_along_line

            drift = float(self.dispersal.drift[0])
            outcomes = displace_along_line(key, moving, self._tables, drift, ground)
        elif segments is None:
            outcomes = displace(key, moving, self._tables, self._distribution, ground)
        else:
            from ibm.space.walks import displace_among_barriers

            parts = key, moving, self._tables, self._distribution, ground
            outcomes = displace_among_barriers(*parts, segments)
        if outcomes is None:
            return
        if stayed := int(np.count_nonzero(outcomes == UNSETTLED)):
            context.run.failed_moves += stayed
            context.warn(
                "stayed",
                f"In tick {context.run.number}, {stayed:,} individuals had no habitat or weight "
                f"within reach of {self._tables.label}, and stayed where they were. The run counts "
                "these as failed_moves. If that is not meant, widen the kernel or check the map"
                + (" and the barriers." if segments else "."),
            )
        movers.keep_only(outcomes != LOST)

    def _ground_for(self, context: Context, movers: Group) -> Ground:
        """Return the habitat and weights to move on. They are kept unless the weight changes."""
        terrain, weight = context.run.terrain, self.dispersal.weight
        if callable(weight):
            weight = weight(context.about(movers).tick())
            if not isinstance(weight, Map):
                raise InputError(f"The function for weight must return a map, not {weight!r}.")
        placed = None if weight is None else terrain.in_our_plane(raster_of(weight), "weights")
        ground = ground_of(terrain, placed, self.dispersal.within)  # type: ignore[arg-type]
        if weight is self.dispersal.weight:
            self._ground = terrain, ground
        return ground


def as_movement(name: str, value: object) -> "Movement | WalkMovement":
    if isinstance(value, Walk):
        from ibm.core.walk_movement import WalkMovement  # its kernels take time to load

        return WalkMovement(value)
    if not isinstance(value, Dispersal):
        value = Dispersal(checked_kernel(name, value))
    return Movement(value)


def movement_in_a_run(given: object, run: RunState, store: Store) -> "Movement | WalkMovement":
    """Return the checked movement for a user's `group.move`, which the run keeps for next time."""
    # A drift that is a list or an array may be changed in place, and so may a user's own kernel.
    is_fixed = isinstance(given, Dispersal) and isinstance(given.drift, tuple)
    if not (is_fixed or isinstance(given, Walk) or type(given) in KERNELS_OF_VALUE):
        return _checked_movement(store, given)
    if store not in run.movements:
        run.movements[store] = Reused(functools.partial(_checked_movement, store))
    return run.movements[store][given]  # type: ignore[no-any-return]


def _checked_movement(store: Store, given: object) -> "Movement | WalkMovement":
    movement = as_movement("dispersal", given)
    movement.check(store.terrain, store.species)
    return movement
