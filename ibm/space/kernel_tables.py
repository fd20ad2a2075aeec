"""A kernel as the engine uses it: its reach, its integral, and the tables of compiled code."""

import functools
import math
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ibm.errors import InputError
from ibm.space.terrain import Terrain
from kernels.movement.displacement import farthest, radius_table
from kernels.neighbours.edges import Quadrant, quadrant_table
from kernels.runtime.compiling import Array
from kernels.runtime.profiles import ProfileFunction, compile_profile, height_at_centre

if TYPE_CHECKING:
    from kernels.movement.hard_moves import Falloff

Prepared = TypeVar("Prepared")
# Given some chances and a cut-off, it returns the distances that a move exceeds with those chances.
Quantiles = Callable[[Array, float], Array]

FINE_ENTRIES_PER_OCTAVE = 8192
INTERACTION_SCALES, _WIDEST_DEFAULT = 3.0, 20.0
_LOST_TAIL = math.exp(-(INTERACTION_SCALES**2) / 2)
_RINGS = 16384
_FARTHEST_SCALES, _RAREST_MOVE = 1e6, 2.0**-42


class KernelTables:
    """The tables of one kernel, each worked out when it is first needed.

    `reach` is the cut-off of an interaction, where None stands for a default that follows from the
    tail. `move_cutoff` is that of a move. Within reach `profile` peaks at 1, and the kernel itself
    is `height` times that.
    """

    def __init__(
        self,
        label: str,
        profile: ProfileFunction,
        scale: float,
        reach: float | None,
        move_cutoff: float,
        quantiles: Quantiles | None,
        entries_per_octave: int,
    ) -> None:
        self.label, self.profile, self.scale, self.height = label, profile, scale, 1.0
        self._reach, self._move_cutoff = reach, move_cutoff
        self._quantiles, self._entries_per_octave = quantiles, entries_per_octave
        self._prepared = _ForEachTerrain()

    @classmethod
    def of_any_profile(
        cls,
        label: str,
        profile: ProfileFunction,
        scale: float,
        reach: float | None,
        move_cutoff: float,
    ) -> "KernelTables":
        """Return the tables of a user's profile, of which nothing can be assumed."""
        checked = functools.partial(_checked_heights, label, profile)
        tables = cls(label, checked, scale, reach, move_cutoff, None, FINE_ENTRIES_PER_OCTAVE)
        seen = reach or tables._default_reach or INTERACTION_SCALES * scale
        tables.height = float(checked(np.linspace(0.0, seen, 1 << 16)).max())
        tables.profile = functools.partial(_divided, checked, tables.height or 1.0)
        return tables

    @functools.cached_property
    def reach(self) -> float:
        if (reach := self._reach or self._default_reach) is None:
            raise InputError(
                f"The tail of {self.label} is so fat that a cut-off at {_WIDEST_DEFAULT:g} scales "
                "would still lose over 1.1% of its neighbours' strength. Say where the interaction "
                "ends, with cutoff= as a distance."
            )
        return reach

    @functools.cached_property
    def _default_reach(self) -> float | None:
        """The distance beyond which no more is left than of a Gaussian beyond 3 scales."""
        if self._quantiles is not None:
            needed = float(self._quantiles(np.array(_LOST_TAIL), math.inf))
        else:
            borders, masses = self.rings(min(self._move_cutoff, _FARTHEST_SCALES * self.scale))
            beyond = np.cumsum(masses[::-1])[::-1]
            needed = float(np.interp(-_LOST_TAIL * beyond[0], -beyond, borders[:-1]))
        if needed > _WIDEST_DEFAULT * self.scale:
            return None
        least = INTERACTION_SCALES * self.scale
        return least if needed <= 1.002 * least else needed

    @functools.cached_property
    def on_line(self) -> "KernelTables":
        """The tables of the same profile along a line."""
        return _LineTables(self)

    def within(self, terrain: Terrain) -> "KernelTables":
        """Return the tables that hold in a world."""
        return self.on_line if terrain.is_line else self

    def check_interacts(self) -> None:
        if not self.height:
            raise InputError(
                f"The profile of {self.label} is 0 all the way to its cut-off, {self.reach:g}, so "
                "nobody has a neighbour. Give it a wider cutoff."
            )

    @functools.cached_property
    def move_cutoff(self) -> float:
        """The cut-off of a move. It is infinite only where distances have a closed form."""
        if self._quantiles is not None or math.isfinite(self._move_cutoff):
            return self._move_cutoff
        borders, masses = self.rings(_FARTHEST_SCALES * self.scale)
        beyond = np.cumsum(masses[::-1])[::-1]
        end = float(borders[np.count_nonzero(beyond > _RAREST_MOVE * beyond[0])])
        if end > 0.5 * borders[-1]:
            raise InputError(
                f"The profile of {self.label} falls too slowly for a move. Give it a cutoff."
            )
        return end or INTERACTION_SCALES * self.scale

    @functools.cached_property
    def own_height(self) -> float:
        """The kernel at distance 0, as compiled code has it."""
        return self.height * height_at_centre(self.compiled)

    @functools.cached_property
    def compiled(self) -> Array:
        self.check_interacts()
        return compile_profile(self.profile, self.scale, self.reach)

    @functools.cached_property
    def integral(self) -> float:
        """The integral of the profile over the disc of an interaction."""
        return float(self.rings(self.reach)[1].sum())

    @functools.cached_property
    def move_radii(self) -> Array:
        return self._radii(self.move_cutoff)

    @functools.cached_property
    def interaction_radii(self) -> Array:
        return self._radii(self.reach)

    @functools.cached_property
    def falloff(self) -> "Falloff":
        from kernels.movement.hard_moves import falloff_of

        return falloff_of(self.profile, self.scale, farthest(self.move_radii))

    def radius_beyond(self, chance: Array, cutoff: float) -> Array:
        """Return the distance that a draw exceeds with this chance."""
        if self._quantiles is not None:
            return self._quantiles(chance, cutoff)
        borders, masses = self.rings(cutoff)
        beyond = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        held = np.flatnonzero(masses)
        if not held.size:
            raise InputError(f"The profile of {self.label} is 0 everywhere, so it gives no move.")
        kept = slice(held[0], held[-1] + 2)
        return np.asarray(np.interp(-chance, -beyond[kept] / beyond[0], borders[kept] ** 2) ** 0.5)

    def quadrant(self, width: float, height: float) -> Quadrant:
        """Return the table of edge corrections for these sides, which are at most the reach."""
        known, sides = self._latest_quadrant, (width, height)
        if (table := known.get(sides)) is None:
            known.clear()
            table = quadrant_table(self.profile, self.scale, self.reach, self.integral, sides)
            known[sides] = table
        return table

    @functools.cached_property
    def _latest_quadrant(self) -> dict[tuple[float, float], Quadrant]:
        return {}

    def prepared(self, terrain: Terrain, what: str, prepare: Callable[[], Prepared]) -> Prepared:
        """Return `prepare()`, which is kept for as long as both the kernel and the world are."""
        known = self._prepared.setdefault(terrain, {})
        if what not in known:
            known[what] = prepare()
        return known[what]  # type: ignore[no-any-return]

    def _radii(self, cutoff: float) -> Array:
        beyond = functools.partial(self.radius_beyond, cutoff=cutoff)
        return radius_table(beyond, self._entries_per_octave)

    def rings(self, cutoff: float) -> tuple[Array, Array]:
        """Return the borders of thin rings to the cut-off, and the profile's integral on each."""
        borders = self.scale * np.expm1(np.linspace(0, math.log1p(cutoff / self.scale), _RINGS))
        borders[-1] = cutoff
        middles = (borders[1:] + borders[:-1]) / 2
        return borders, self._sizes_of_rings(borders) * self.profile(middles)

    def _sizes_of_rings(self, borders: Array) -> Array:
        return np.pi * np.diff(borders**2)


class _LineTables(KernelTables):
    """A kernel along a line. An interaction has the same reach as in the plane."""

    def __init__(self, plane: KernelTables) -> None:
        cutoff, self._plane = plane._move_cutoff, plane
        if plane._quantiles is not None:  # a move along a line goes less far than in the plane
            cutoff = float(plane._quantiles(np.array(_RAREST_MOVE), cutoff))
        parts = plane.label, plane.profile, plane.scale, None, cutoff
        super().__init__(*parts, None, FINE_ENTRIES_PER_OCTAVE)
        self.height = plane.height

    @functools.cached_property
    def reach(self) -> float:
        return self._plane.reach

    @functools.cached_property
    def on_line(self) -> KernelTables:
        return self

    def _sizes_of_rings(self, borders: Array) -> Array:
        return 2 * np.diff(borders)


def _checked_heights(label: str, profile: ProfileFunction, distance: Array) -> Array:
    with np.errstate(all="ignore"):
        heights = np.broadcast_to(np.asarray(profile(distance), float), np.shape(distance))
    if not (np.isfinite(heights) & (heights >= 0)).all():
        raise InputError(
            f"The profile of {label} must be finite and not negative, but runs from "
            f"{heights.min():g} to {heights.max():g}. Mend it, or give a cutoff where it ends."
        )
    return heights


def _divided(profile: ProfileFunction, height: float, distance: Array) -> Array:
    return profile(distance) / height


class _ForEachTerrain(weakref.WeakKeyDictionary[Terrain, dict[str, Any]]):
    """What has been prepared for each world. It is pickled empty."""

    def __reduce__(self) -> Any:
        return type(self), ()  # a sweep's workers prepare their own
