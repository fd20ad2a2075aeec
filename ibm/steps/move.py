"""Movement, of adults or of the newborn."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ibm.errors import InputError, positive
from ibm.individuals.species import Species
from ibm.individuals.store import Selection
from ibm.individuals.who import Who
from ibm.space.displacing import displace, ground_of, law_of
from ibm.space.shapes import Kernel, checked_kernel
from ibm.space.world import checked_bounds
from ibm.steps.rates import Rate, check_map, checked_rate, clipped, values_of
from ibm.steps.step import BuiltInStep, When, describe
from kernels.movement import LOST, UNSETTLED, Law, Movers
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


@dataclass(frozen=True, eq=False)
class Dispersal:
    """How a move is drawn. A bare kernel stands for `Dispersal(kernel)`.

    With `weight`, a map or a function of a tick that returns one, the destination is drawn in
    proportion to kernel times weight. The kernel's scale holds along `angle` (degrees
    anticlockwise from east), and is `aspect` times smaller across it. `drift` is added to every
    move. `stretch`, a number, map or function of a tick, is each mover's own multiple of the
    kernel's scale and cut-off. Moves that leave the bounds `within` are drawn again.
    """

    kernel: Kernel
    _: KW_ONLY
    weight: "Map | Callable[[Tick], Map] | None" = None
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

    @functools.cached_property
    def _law(self) -> Law:
        drift = float(self.drift[0]), float(self.drift[1])
        return law_of(self.kernel, self.aspect, self.angle, drift)

    def _check(self, model: "Model", species: Species) -> None:
        if isinstance(self.weight, Map):
            model.world._in_our_plane(self.weight, "weights")
        if self.within is not None:
            left, bottom, right, top = model.world.bounds
            inner = self.within
            if inner[0] < left or inner[1] < bottom or inner[2] > right or inner[3] > top:
                raise InputError(f"within={inner} must lie inside {model.world!r}.")

    def _move(self, tick: "Tick", movers: Selection) -> None:
        if not movers.size:
            return
        weight = self.weight(tick._about(movers)) if callable(self.weight) else self.weight
        if self.weight is not None:
            if not isinstance(weight, Map):
                raise InputError(f"The function for weight must return a map, not {weight!r}.")
            weight = tick.world._in_our_plane(weight, "weights")
        ground = ground_of(tick.world, weight, self.within)  # type: ignore[arg-type]
        stretch = np.empty(0)
        if self.stretch is not None:
            own = values_of("stretch", self.stretch, tick._about(movers))
            stretch = np.full(movers.size, clipped("stretch", own, 1e30, tick), float)
        moving = Movers(movers.store.columns["id"], *movers.points(), stretch)
        movers.store.search = None
        outcomes = displace(tick._key("move"), moving, self.kernel, self._law, ground)
        if outcomes is None:
            return
        if stayed := int(np.count_nonzero(outcomes == UNSETTLED)):
            tick._simulation.failed_moves += stayed
            tick._simulation.warn(
                f"{tick._step} stayed",
                f"In tick {tick.number}, {stayed:,} individuals had no habitat or weight within "
                f"reach of {self.kernel!r}, and stayed where they were. The run counts these as "
                "failed_moves. If that is not meant, widen the kernel or check the map.",
            )
        movers.keep_only(outcomes != LOST)


def as_dispersal(name: str, value: object) -> Dispersal:
    return value if isinstance(value, Dispersal) else Dispersal(checked_kernel(name, value))


class Move(BuiltInStep):
    """Everyone takes one step, drawn from a kernel or an `ibm.Dispersal`."""

    def __init__(
        self, dispersal: Kernel | Dispersal, *, who: Who | str | None = None, when: When = None
    ) -> None:
        super().__init__(who, when, dispersal=dispersal)
        self._dispersal = as_dispersal("dispersal", dispersal)

    def _check(self, model: "Model") -> Species:
        species = super()._check(model)
        self._dispersal._check(model, species)
        return species

    def _apply(self, tick: "Tick") -> None:
        self._dispersal._move(tick, tick._selection)
