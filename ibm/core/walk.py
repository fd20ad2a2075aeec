"""A move of many steps, as the user writes it."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ibm.core.rates import Rate, check_map, checked_rate, describe, highest_of
from ibm.errors import InputError, positive, whole_number
from ibm.space.shapes import Kernel
from kernels.runtime.compiling import Array
from maps.map import Map, raster_of

MOST_STEPS = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Walk:
    """A move of many steps. It can be given wherever a dispersal can.

    Each step is drawn in proportion to its chance, times the weight at its end, times its crossings
    of barriers. A rate is a number, a map or a function of a tick. It is read where the walk
    starts, unless its entry says otherwise.

    Args:
        step: A length in the world's units, or a kernel whose distances are the lengths.
        steps: The most steps in this move: a whole number, or a rate, which is rounded down.
        persistence: The mean cosine of a turn, which is wrapped Cauchy: from 0 to below 1.
            Default 0.
        heading: The name of a column that keeps the heading between walks, in radians anticlockwise
            from east. Default None. Without it, or where it is NaN, the first heading is random.
        weight: A map in any unit, or a function of a tick that returns one. Default None, even.
        towards: A point `(x, y)`, two arrays, the names of two columns, or a function of a tick
            that returns one of those. Default None, no goal.
        attraction: A rate, κ, for a further factor exp(κ cos θ), where θ is the angle off the way
            to `towards`. Default None, which is 1 if there is a goal.
        mortality: The chance of dying in each step: a rate, with a map read at the step's end.
            Default 0.
        settle: The chance of stopping after each step that was survived, read likewise. Default 0.
        settled: The name of a column of flags, set to whether each settled. Default None.
        leave: Patches, so that nobody settles in the one where this walk began: an `ibm.Regions`,
            or a map of whole numbers whose nodata is in no patch. Default None.

    Example:
        >>> wander, founders = ibm.Move(ibm.Walk(1, steps=25)), ibm.Sites([0], [0], each=2000)
        >>> run = ibm.Model(ibm.World((-50, -50, 50, 50)), founders, [wander]).run(1, seed=1)
        >>> round(np.sqrt(run.individuals().eval("x**2 + y**2").mean()))  # √25 steps from the start
        5
    """

    step: float | Kernel
    steps: Rate
    _: KW_ONLY
    persistence: float = 0.0
    heading: str | None = None
    weight: Map | Callable[[Any], Map] | None = None
    towards: Any = None
    attraction: Rate | None = None
    mortality: Rate = 0.0
    settle: Rate = 0.0
    settled: str | None = None
    leave: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.step, Kernel | numbers.Real):
            raise InputError(f"step={self.step!r} cannot be used. Give a length, or a kernel.")
        if not isinstance(self.step, Kernel):
            positive("step", self.step)
        if isinstance(self.steps, Map) or callable(self.steps):
            checked_rate("steps", self.steps)
        elif whole_number("steps", self.steps) > MOST_STEPS:
            raise InputError(f"A walk takes at most {MOST_STEPS:,} steps, not {self.steps:g}.")
        if not (isinstance(self.persistence, numbers.Real) and 0 <= self.persistence < 1):
            raise InputError(
                f"persistence={self.persistence!r} cannot be used. It is the mean cosine of a "
                "turn: give a number from 0 to below 1, such as 0.99 for a nearly straight walk."
            )
        if isinstance(self.weight, Map):
            check_map("weights", self.weight)
        elif not (self.weight is None or callable(self.weight)):
            raise InputError(f"weight={self.weight!r} is not a map. Read one with ibm.Map.read.")
        for name in ("mortality", "settle"):
            _check_chance(name, getattr(self, name))
        for name in ("heading", "settled"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}={getattr(self, name)!r} must be the name of a column.")
        self._check_attraction()
        self._check_leave()

    def _check_leave(self) -> None:
        if self.leave is None:
            return
        from ibm.space.patches import check_are_patches

        check_are_patches("leave", self.leave)
        if self.settled is None and isinstance(self.settle, numbers.Real) and self.settle == 0:
            raise InputError(
                "leave says where nobody settles, and this walk has no settling. Give it a chance "
                "to `settle`, such as a map that is 1 in the patches."
            )

    def _check_attraction(self) -> None:
        if self.attraction is not None:
            checked_rate("attraction", self.attraction)
            if self.towards is None:
                raise InputError("attraction needs somewhere to go. Give towards=(x, y).")
        if self.towards is None or callable(self.towards) or goal_columns(self.towards):
            return
        if any(
            each.size == 1 and not np.isfinite(each).all()
            for each in goal_coordinates(self.towards)
        ):
            raise InputError(f"towards={self.towards!r} is nowhere. Give two finite numbers.")

    def __repr__(self) -> str:
        shown = [describe(self.step), f"steps={describe(self.steps)}"]
        for each in dataclasses.fields(self)[2:]:
            value = getattr(self, each.name)
            if value is None or (isinstance(value, numbers.Real) and value == each.default):
                continue
            text = repr(value) if isinstance(value, tuple) else describe(value)
            shown.append(f"{each.name}={'one each' if 'array' in text else text}")
        return f"Walk({', '.join(shown)})"


def _check_chance(name: str, rate: Rate) -> None:
    is_all_0 = isinstance(rate, Map) and raster_of(rate).range() == (0, 0)
    if not is_all_0 and (highest := highest_of(checked_rate(name, rate)) or 0.0) > 1 + 1e-9:
        raise InputError(f"A walk's {name} of {highest:g} is not a chance. Keep it from 0 to 1.")


def goal_columns(towards: Any) -> tuple[str, ...]:
    """Return the names of the two columns that `towards` gives, or () if it gives none."""
    is_two = isinstance(towards, tuple | list) and len(towards) == 2
    return tuple(towards) if is_two and all(isinstance(each, str) for each in towards) else ()


def goal_coordinates(towards: Any) -> tuple[Array, Array]:
    """Return the goals' x and y, for all or for each. A table has a row for each walker."""
    try:
        is_a_table = isinstance(towards, np.ndarray) and towards.shape[1:] == (2,)
        x, y = (np.array(each, float, ndmin=1) for each in (towards.T if is_a_table else towards))
        if x.ndim == y.ndim == 1 and not isinstance(towards, str):
            return x, y
    except (TypeError, ValueError):
        pass
    raise InputError(
        "towards is a point (x, y), two arrays with a value for each walker, the names of two "
        "columns, or a function of a tick that returns one of those."
    )
