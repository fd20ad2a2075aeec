"""What can be read from a model's steps without calling any function of the user's."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibm.engine.model import Model
from ibm.individuals.founders import Uniform
from ibm.individuals.species import Species
from ibm.individuals.who import Who
from ibm.space.shapes import Kernel
from ibm.space.world import World
from ibm.steps.move import Dispersal, Move
from ibm.steps.nearest_mate import NearestMate
from ibm.steps.regulation import Form
from ibm.steps.reproduce import Reproduce
from ibm.steps.step import BuiltInStep, Step
from ibm.steps.survive import Survive
from ibm.steps.vital import VitalStep
from maps.raster import Map

_LATTICE = 160


@dataclass(frozen=True)
class Density:
    """A density that may vary: its mean over the habitat, and where the typical individual is."""

    mean: float
    typical: float

    @classmethod
    def of(cls, value: Any, world: World) -> "Density | None":
        """None for a function, which only a run can call."""
        if isinstance(value, Map):
            left, bottom, right, top = world.bounds
            along = (np.arange(_LATTICE) + 0.5) / _LATTICE
            x, y = np.meshgrid(left + along * (right - left), bottom + along * (top - bottom))
            values = world._in_our_plane(value, "density").at(x, y)[world.contains(x, y)]
            values = np.nan_to_num(values).astype(float)
            if not values.any():
                return None
            return cls(float(values.mean()), float(values @ values / values.sum()))
        return None if callable(value) or not value else cls(float(value), float(value))


@dataclass(frozen=True)
class Crowding:
    """A step in which a regulation acts, through a kernel, on a species' own density."""

    regulation: Form
    kernel: Kernel
    # How many times the density before births is the density that the step measures (Box 1).
    swelling: float
    counts_self: bool


class LifeCycle:
    """The steps of one species."""

    def __init__(self, model: Model, species: Species) -> None:
        self.model, self.world, self.species = model, model.world, species
        first = model.species[0].name
        self.steps = [s for s in model.steps if (s._who.species or first) == species.name]
        self.births = [step for step in self.steps if isinstance(step, Reproduce)]
        self.deaths = [step for step in self.steps if isinstance(step, Survive)]
        self.vital: list[VitalStep] = [*self.births, *self.deaths]
        self.moves = [step for step in self.steps if isinstance(step, Move)]
        self.own_steps = [step for step in model.steps if is_users(step)]
        # Messages name the species only where there is a choice.
        self.prefix = f"{species.name}: " if len(model.species) > 1 else ""

    @functools.cached_property
    def regulation(self) -> Form | None:
        return next((each for step in self.vital for each in step._regulations), None)

    @functools.cached_property
    def capacity(self) -> Density | None:
        form = self.regulation
        return None if form is None else Density.of(form.capacity, self.world)

    @functools.cached_property
    def founding(self) -> Density | None:
        founders = self.species.founders
        if not isinstance(founders, Uniform):
            return None
        if founders.count is not None:
            return Density.of(founders.count / self.world.area, self.world)
        return Density.of(founders.density, self.world)

    @property
    def founders(self) -> float:
        return self.founding.mean * self.world.area if self.founding else math.nan

    @functools.cached_property
    def crowding(self) -> Crowding | None:
        for step in self.vital:
            kernel, regulation = kernel_of(step._competition), next(iter(step._regulations), None)
            if kernel and regulation and step._is_regulated_by(regulation):
                swelling = 1 + regulation.fecundity if isinstance(step, Survive) else 1.0
                among = step._competition._competitors  # type: ignore[union-attr]
                return Crowding(regulation, kernel, swelling, self.includes(among, step._who))
        return None

    @functools.cached_property
    def dispersal(self) -> Dispersal | None:
        spreads = [step._dispersal for step in self.births]
        known = [each for each in spreads if isinstance(each, Dispersal)]
        return max(known, key=lambda each: each.kernel.scale, default=None)

    @property
    def movement_is_known(self) -> bool:
        """False for eggs laid on a resource, stretched moves, or spread only by a user's step."""
        for each in [s._dispersal for s in self.births] + [s._dispersal for s in self.moves]:
            if each is not None and not (isinstance(each, Dispersal) and each.stretch is None):
                return False
        return bool(self.births and (self.dispersal or self.moves or not self.own_steps))

    def includes(self, wider: Who, narrower: Who) -> bool:
        """Whether everyone `narrower`, of this species, is certainly `wider` too."""
        return (
            wider.species in (None, self.species.name)
            and wider.where in (None, narrower.where)
            and wider.sex in (None, narrower.sex)
            and (not wider._stages or set(narrower._stages or [""]) <= set(wider._stages))
            and (wider.min_age or 0) <= (narrower.min_age or 0)
            and _oldest(wider) >= _oldest(narrower)
        )


def is_users(step: Step) -> bool:
    return not isinstance(step, BuiltInStep)


def kernel_of(interaction: object) -> Kernel | None:
    kernel = getattr(interaction, "kernel", None)
    return kernel if isinstance(kernel, Kernel) else None


def mating_reach(step: Reproduce) -> float | None:
    """None for clones, and for mates from anywhere or met at a resource."""
    if isinstance(step._mating, NearestMate):
        return step._mating.within
    kernel = kernel_of(step._mating)
    return kernel._reach if kernel else None


def _oldest(who: Who) -> float:
    return math.inf if who.max_age is None else who.max_age
