"""Density dependence, scaled so that net growth is zero at capacity (Chevy et al. 2024, App. C).

Each form is a curve g(u) of scaled density, with g(1) = 1, that multiplies a vital rate. A new form
gives that curve, and the strength at which it starts from a given g(0).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ibm.core.context import Context
from ibm.core.rates import Rate, checked_rate, describe_call, values_from
from ibm.errors import InputError, one_of, positive
from kernels.demography.fates import hyperbola
from kernels.rows.columns import least
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows
from maps.map import Map

ACTS_ON = ("mortality", "fecundity", "both", "juveniles")
# A formula's temporaries stay in the cache if it is applied to this many rows at a time.
_BLOCK = 65536


@dataclass(frozen=True, repr=False, eq=False)
class DensityDependence:
    """The base of the regulations. A subclass gives the curve."""

    capacity: Rate
    fecundity: float
    _: KW_ONLY
    acts_on: str = "mortality"
    strength: float | None = None
    adult_survival: float | None = None

    # By default, litters in an empty world are this many times as large as at capacity.
    _litter_gain: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        one_of("value of acts_on", self.acts_on, ACTS_ON)
        if isinstance(checked_rate("capacity", self.capacity), float):
            positive("capacity", self.capacity)
        positive("fecundity", self.fecundity)
        if self.strength is not None:
            positive("strength", self.strength)
        if self.adult_survival is not None:
            if self.acts_on != "juveniles":
                raise InputError("adult_survival is only free where acts_on='juveniles'.")
            if not 0 <= 1 - positive("adult_survival", self.adult_survival, or_zero=True) <= 1:
                raise InputError(f"adult_survival={self.adult_survival} must be from 0 to 1.")
            if not 0 < Regulator(self).survival_at_capacity < 1:
                raise InputError(
                    f"With fecundity={self.fecundity:g}, births can balance deaths only if "
                    f"adult_survival is between {max(1 - self.fecundity, 0):g} and 1."
                )
        if self.acts_on != "fecundity":
            alone = float(Regulator(self).survival_curve(np.zeros(1))[0])
            if not 0 <= alone <= 1 + 1e-9:
                raise InputError(
                    f"{self!r} gives a survival of {alone:.4g} at low density, which is not a "
                    "probability. Weaken the regulation, or raise the fecundity."
                )

    def __repr__(self) -> str:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return describe_call(type(self).__name__, **values)

    def _curve(self, u: Array, strength: float) -> Array:
        raise NotImplementedError

    def _strength_for(self, gain: float) -> float:
        """Return the strength at which g(0) equals `gain`."""
        raise NotImplementedError


class BevertonHolt(DensityDependence):
    """Density dependence by the curve g(u) = (1 + a)/(1 + a·u).

    Give the same regulation to `ibm.Reproduce` and then to `ibm.Survive`, with a `competition` in
    each step that it acts on. u is the density over the capacity. For survival, whose density is
    measured after births, u is also divided by 1 + `fecundity`.

    Args:
        capacity: The density at which births balance deaths, in individuals per unit of area: a
            number, a map or a function of a tick.
        fecundity: The young for each individual, of either sex, in a tick at capacity.
        acts_on: "mortality" (the default), "fecundity", "both" or "juveniles", the survival of
            those of age 0.
        strength: a, without a unit. Default None: in an empty world everyone survives, and
            regulated litters are doubled.
        adult_survival: With `acts_on="juveniles"`, the chance that one of age 1 or more survives a
            tick. Default None, which is 1/(1 + `fecundity`).

    Example:
        >>> crowding = ibm.BevertonHolt(capacity=5, fecundity=0.5)
        >>> near = ibm.Gaussian(1)
        >>> births = ibm.Reproduce(crowding, dispersal=near)
        >>> deaths = ibm.Survive(crowding, competition=near)
        >>> model = ibm.Model(ibm.World((0, 0, 20, 20)), ibm.Uniform(density=1), [births, deaths])
        >>> round(model.run(60, seed=1).census.n[40:].mean() / 400)  # the density, at capacity
        5
    """

    def _curve(self, u: Array, strength: float) -> Array:
        return np.asarray((1 + strength) / (1 + strength * u))

    def _strength_for(self, gain: float) -> float:
        return gain - 1


class Ricker(DensityDependence):
    """Density dependence by the curve g(u) = exp(r·(1 − u)).

    It is used in the same way as `ibm.BevertonHolt`, which also defines u.

    Args:
        capacity: The density at which births balance deaths, in individuals per unit of area: a
            number, a map or a function of a tick.
        fecundity: The young for each individual, of either sex, in a tick at capacity.
        acts_on: "mortality" (the default), "fecundity", "both" or "juveniles", the survival of
            those of age 0.
        strength: r, without a unit. Default None: in an empty world everyone survives, and
            regulated litters are e times as large.
        adult_survival: With `acts_on="juveniles"`, the chance that one of age 1 or more survives a
            tick. Default None, which is 1/(1 + `fecundity`).

    Example:
        >>> crowding = ibm.Ricker(capacity=5, fecundity=0.5)
        >>> near = ibm.Gaussian(1)
        >>> births = ibm.Reproduce(crowding, dispersal=near)
        >>> deaths = ibm.Survive(crowding, competition=near)
        >>> model = ibm.Model(ibm.World((0, 0, 20, 20)), ibm.Uniform(density=1), [births, deaths])
        >>> round(model.run(60, seed=1).census.n[40:].mean() / 400)  # the density, at capacity
        5
    """

    _litter_gain = math.e

    def _curve(self, u: Array, strength: float) -> Array:
        return np.asarray(np.exp(strength * (1 - u)))

    def _strength_for(self, gain: float) -> float:
        return math.log(gain)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Hassell(DensityDependence):
    """Density dependence by the curve g(u) = ((1 + a)/(1 + a·u))^b.

    It is used in the same way as `ibm.BevertonHolt`, which also defines u.

    Args:
        capacity: The density at which births balance deaths, in individuals per unit of area: a
            number, a map or a function of a tick.
        fecundity: The young for each individual, of either sex, in a tick at capacity.
        acts_on: "mortality" (the default), "fecundity", "both" or "juveniles", the survival of
            those of age 0.
        strength: a, without a unit. Default None: in an empty world everyone survives, and
            regulated litters are doubled.
        adult_survival: With `acts_on="juveniles"`, the chance that one of age 1 or more survives a
            tick. Default None, which is 1/(1 + `fecundity`).
        exponent: b. At 1 it is `ibm.BevertonHolt`. Default 2.

    Example:
        >>> crowding = ibm.Hassell(capacity=5, fecundity=0.5, exponent=3)
        >>> near = ibm.Gaussian(1)
        >>> births = ibm.Reproduce(crowding, dispersal=near)
        >>> deaths = ibm.Survive(crowding, competition=near)
        >>> model = ibm.Model(ibm.World((0, 0, 20, 20)), ibm.Uniform(density=1), [births, deaths])
        >>> round(model.run(60, seed=1).census.n[40:].mean() / 400)  # the density, at capacity
        5
    """

    exponent: float = 2.0

    def __post_init__(self) -> None:
        positive("exponent", self.exponent)
        super().__post_init__()

    def _curve(self, u: Array, strength: float) -> Array:
        return np.asarray(((1 + strength) / (1 + strength * u)) ** self.exponent)

    def _strength_for(self, gain: float) -> float:
        return float(gain ** (1 / self.exponent) - 1)


class Logistic(DensityDependence):
    """Density dependence by the curve g(u) = 1 + r·(1 − u), clipped at 0 with a warning.

    It is used in the same way as `ibm.BevertonHolt`, which also defines u.

    Args:
        capacity: The density at which births balance deaths, in individuals per unit of area: a
            number, a map or a function of a tick.
        fecundity: The young for each individual, of either sex, in a tick at capacity.
        acts_on: "mortality" (the default), "fecundity", "both" or "juveniles", the survival of
            those of age 0.
        strength: r, without a unit. Default None: in an empty world everyone survives, and
            regulated litters are doubled.
        adult_survival: With `acts_on="juveniles"`, the chance that one of age 1 or more survives a
            tick. Default None, which is 1/(1 + `fecundity`).

    Example:
        >>> crowding = ibm.Logistic(capacity=5, fecundity=0.5)
        >>> near = ibm.Gaussian(1)
        >>> births = ibm.Reproduce(crowding, dispersal=near)
        >>> deaths = ibm.Survive(crowding, competition=near)
        >>> model = ibm.Model(ibm.World((0, 0, 20, 20)), ibm.Uniform(density=1), [births, deaths])
        >>> round(model.run(60, seed=1).census.n[40:].mean() / 400)  # the density, at capacity
        5
    """

    def _curve(self, u: Array, strength: float) -> Array:
        return np.asarray(1 + strength * (1 - u))

    def _strength_for(self, gain: float) -> float:
        return gain - 1


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Regulation(DensityDependence):
    """Density dependence by a curve of your own: g(u) = curve(u)/curve(1).

    It is used in the same way as `ibm.BevertonHolt`, which also defines u.

    Args:
        capacity: The density at which births balance deaths, in individuals per unit of area: a
            number, a map or a function of a tick.
        fecundity: The young for each individual, of either sex, in a tick at capacity.
        acts_on: "mortality" (the default), "fecundity", "both" or "juveniles", the survival of
            those of age 0.
        strength: Leave it at its default, None: the strength is in the curve.
        adult_survival: With `acts_on="juveniles"`, the chance that one of age 1 or more survives a
            tick. Default None, which is 1/(1 + `fecundity`).
        curve: Any NumPy function of u. Default None, for a subclass that has a method `curve(u)`.

    Example:
        >>> crowding = ibm.Regulation(capacity=5, fecundity=0.5, curve=lambda u: 1 / (2 + u**2))
        >>> near = ibm.Gaussian(1)
        >>> births = ibm.Reproduce(crowding, dispersal=near)
        >>> deaths = ibm.Survive(crowding, competition=near)
        >>> model = ibm.Model(ibm.World((0, 0, 20, 20)), ibm.Uniform(density=1), [births, deaths])
        >>> round(model.run(60, seed=1).census.n[40:].mean() / 400)  # the density, at capacity
        5
    """

    curve: Callable[[Array], Array] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.curve is None:  # the field would hide a subclass's method
            object.__delattr__(self, "curve")
        if not callable(self.curve):
            raise InputError("A Regulation needs a curve, such as curve=lambda u: 1 / (1 + u**2).")
        if self.strength is not None:
            raise InputError("A Regulation's strength is in its curve. Leave `strength` out.")
        positive("curve(1)", float(np.asarray(self.curve(np.ones(1))).ravel()[0]))
        super().__post_init__()

    def _curve(self, u: Array, strength: float) -> Array:
        return np.broadcast_to(self.curve(u) / np.asarray(self.curve(np.ones(1))), u.shape)

    def _strength_for(self, gain: float) -> float:
        return 1.0


class Regulator:
    """A regulation as the steps use it, which turns density into litters and survival."""

    def __init__(self, form: DensityDependence) -> None:
        self._form = form
        self.capacity, self.fecundity = form.capacity, form.fecundity
        self.acts_on, self.adult_survival = form.acts_on, form.adult_survival
        self.on_litters = form.acts_on in ("fecundity", "both")
        self.on_survival = form.acts_on != "fecundity"
        self._is_a_hyperbola = type(form)._curve is BevertonHolt._curve
        is_constant = not (callable(form.capacity) or isinstance(form.capacity, Map))
        self._constant_capacity = np.array([form.capacity], float) if is_constant else None
        if form.adult_survival is None:
            self.survival_at_capacity = 1 / (1 + form.fecundity)
        else:  # that of juveniles: eq. 20
            self.survival_at_capacity = (1 - form.adult_survival) / form.fecundity

    @functools.cached_property
    def _survival_strength(self) -> float:
        # By default, everyone survives in an empty world: eq. 4 with a = f.
        return self._form.strength or self._form._strength_for(1 / self.survival_at_capacity)

    @functools.cached_property
    def _litter_strength(self) -> float:
        return self._form.strength or self._form._strength_for(self._form._litter_gain)

    def survival_curve(self, u: Array) -> Array:
        return self.survival_at_capacity * self._form._curve(u, self._survival_strength)

    def litter_curve(self, u: Array) -> Array:
        return self.fecundity * self._form._curve(u, self._litter_strength)

    def survival_at_capacity_of(self, age: int) -> float:
        if self.acts_on == "juveniles" and age and self.adult_survival is not None:
            return self.adult_survival
        return self.survival_at_capacity

    def litters(self, context: Context) -> float | Array:
        """Return the mean number of young for each individual that breeds, of either sex."""
        gain, crowd = context.run.community.balances.get(context.draws.step, (1.0, 1.0))
        if not self.on_litters:
            return float(self.fecundity * gain)
        return self._curve_at_density(self.fecundity * gain, self._litter_strength, crowd, context)

    def survival(self, context: Context) -> float | Array:
        if not self.on_survival:
            return self.survival_at_capacity
        level, crowd = self.survival_at_capacity, self._crowd_at_deaths(context)
        survival = self._curve_at_density(level, self._survival_strength, crowd, context)
        if self.acts_on == "juveniles":
            survival[context.group.read("age") > 0] = self.survival_at_capacity_of(1)
        return survival

    def hyperbola_of_survival(self, context: Context) -> tuple[Array, float, float] | None:
        """Return the constants for `hyperbola`, if that is all there is to this step's survival."""
        is_plain = self._is_a_hyperbola and self.acts_on in ("mortality", "both")
        if not is_plain or self._constant_capacity is None:
            return None
        level, strength = self.survival_at_capacity, self._survival_strength
        return self._constant_capacity, *_top_and_slope(
            level, strength, self._crowd_at_deaths(context)
        )

    def _crowd_at_deaths(self, context: Context) -> float:
        # Density is measured after births, when it is 1 + f times as high (Box 1).
        return context.run.community.balances.get(context.draws.step, (1.0, 1 + self.fecundity))[1]

    def capacity_now(self, context: Context) -> Any:
        """Return the capacity. If it is a function, call it only once in a step."""
        if not callable(self.capacity):
            return self.capacity
        known = context.draws.notes
        if self._form not in known:
            known[self._form] = self.capacity(context.tick())
        return known[self._form]

    def _curve_at_density(
        self, level: float, strength: float, crowd: float, context: Context
    ) -> Array:
        """Return level × g(density / (crowd × capacity)), or 0 where the capacity is 0."""
        capacity: Any = self.capacity
        if (capacities := self._constant_capacity) is None:
            capacity = values_from("capacity", self.capacity_now(context), context)
            capacities = capacity if isinstance(capacity, np.ndarray) else np.array([capacity])
            # A plain map has been checked already, and a number too.
            if callable(self.capacity) and (lowest := least(capacities)) < 0:
                raise InputError(
                    f"In tick {context.run.number} a capacity is {lowest:g}. Keep it at 0 or more."
                )
        density = context.tick().density if context.density is None else context.density
        if self._is_a_hyperbola:  # the usual form has a compiled loop
            return hyperbola(density, capacities, *_top_and_slope(level, strength, crowd))
        out = empty(density.size, np.float64)

        def fill(first: int, stop: int) -> None:
            with np.errstate(all="ignore"):
                for start in range(first, stop, _BLOCK):
                    block = slice(start, min(start + _BLOCK, stop))
                    here = capacity[block] if isinstance(capacity, np.ndarray) else capacity
                    scaled = density[block] * (np.float64(1 / crowd) / here)
                    np.multiply(level, self._form._curve(scaled, strength), out=out[block])
                    if self._constant_capacity is None and not np.all(here):
                        np.copyto(out[block], 0.0, where=here == 0)

        # NumPy releases the GIL, but a pool is slow to start. A user's curve may be unsafe there.
        if density.size <= _BLOCK or isinstance(self._form, Regulation):
            fill(0, density.size)
        else:
            over_rows(fill, density.size, cost=0.5)
        return out


def _top_and_slope(level: float, strength: float, crowd: float) -> tuple[float, float]:
    return float(level * (1 + strength)), float(strength / crowd)
