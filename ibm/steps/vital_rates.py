"""What births and deaths share: a rate that is a product of factors, and may depend on density."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.rates import Rate, checked_rate, highest_of, placed_map, values_of
from ibm.core.species import Species
from ibm.core.who import Who, as_who
from ibm.errors import InputError
from ibm.space.shapes import Kernel
from ibm.steps.anywhere import Anywhere
from ibm.steps.neighbours import Neighbours, as_neighbours
from ibm.steps.regulation import DensityDependence, Regulator
from ibm.steps.step import Rule, When
from ibm.steps.usable_ground import ground_of_individuals, usable_ground
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array
from maps.map import Map

AT_ONCE = 1 << 20

Competition = Kernel | Neighbours | Anywhere
Factor = Rate | DensityDependence
Factors = Factor | Sequence[Factor]


class VitalRule(Rule):
    """The base of the rules of births and of deaths."""

    rate_name: str

    def __init__(
        self,
        name: str,
        factors: Factors,
        competition: Competition | None,
        who: Who | str | None,
        when: When,
        **shown: Any,
    ) -> None:
        rate = self.rate_name
        listed = tuple(factors) if isinstance(factors, list | tuple) else (factors,)
        super().__init__(name, who, when, **{rate: listed}, **shown, competition=competition)
        self.factors = [
            Regulator(each) if isinstance(each, DensityDependence) else checked_rate(rate, each)
            for each in listed
        ]
        self.regulators = [each for each in self.factors if isinstance(each, Regulator)]
        if not isinstance(competition, Anywhere | None):
            competition = as_neighbours("competition", competition)
        self.competition = competition
        self.competitors = as_who("among", getattr(self.competition, "among", None))
        acting = list(filter(self.is_regulated_by, self.regulators))
        self._of_varying_capacity = [
            each for each in acting if isinstance(each.capacity, Map) or callable(each.capacity)
        ]
        self._is_constant = not acting and all(
            isinstance(each, float | Regulator) for each in self.factors
        )
        if acting and competition is None:
            raise InputError(
                f"{name} needs to know whose density regulates {rate}. Add a kernel, as in "
                "competition=ibm.Gaussian(scale)."
            )
        if not (acting or any(map(callable, self.factors))):
            if competition is not None and not self.regulators:
                raise InputError(
                    f"{name} has a competition, but nothing in its {rate} depends on it. "
                    "Give a regulation such as ibm.BevertonHolt, or a function of tick.density."
                )
            self.competition = None  # the regulation acts in the other step

    def is_regulated_by(self, regulator: Regulator) -> bool:
        raise NotImplementedError

    def _regulated(self, regulator: Regulator, context: Context) -> float | Array:
        raise NotImplementedError

    def check(self, community: Community) -> Species:
        species = super().check(community)
        if self.competition is not None:
            self.competition._check(community, species)
        for factor in self.factors:
            is_regulation = isinstance(factor, Regulator)
            values = factor.capacity if isinstance(factor, Regulator) else factor
            if isinstance(values, Map):
                name = "capacity" if is_regulation else self.rate_name
                placed_map(name, values, community.terrain)
        return species

    def arrange(self, context: Context) -> None:
        if self.competition is not None:
            self.competition._arrange(context, self.competitors, mating=False)

    def _highest_rate(self) -> float:
        """Return the most that the product of the factors reaches, or NaN if that is not known."""
        peaks = [None if isinstance(each, Regulator) else highest_of(each) for each in self.factors]
        if sum(isinstance(each, Map) for each in self.factors) > 1:  # they may peak apart
            return math.nan
        return math.prod(math.nan if peak is None else peak for peak in peaks)

    def _rate(self, context: Context) -> float | Array:
        if context.constant_rate is not None:
            return context.constant_rate
        measured = self._with_density(context)
        if len(self.factors) == 1:
            rate = self._values(self.factors[0], measured)
        else:
            rate = self._product(measured, {})
        if self._is_constant:
            context.constant_rate = float(rate)
        return rate

    def _rate_in_parts(self, context: Context) -> Iterator[tuple[slice, float | Array]]:
        """Yield the rate in parts, to save memory. A user's function sees the whole group, once."""
        context = self._with_density(context)
        if context.group.size <= AT_ONCE:
            yield slice(None), self._product(context, {})
            return
        whole = {
            place: self._values(factor, context)
            for place, factor in enumerate(self.factors)
            if highest_of(factor.capacity if isinstance(factor, Regulator) else factor) is None
        }
        if not self.regulators:
            context.density = None  # no longer needed, and it is large
        size = context.group.size
        step = size // (size // AT_ONCE + 1) + 1
        for first in range(0, size, step):
            part = slice(first, min(first + step, size))
            known = {at: a if isinstance(a, float) else a[part] for at, a in whole.items()}
            yield part, self._product(context.about_part(part), known)

    def _with_density(self, context: Context) -> Context:
        if self.competition is None:
            return context
        ground = terrain = context.run.terrain
        for regulator in self._of_varying_capacity:
            if isinstance(capacity := regulator.capacity_now(context), Map):
                ground = usable_ground(ground, capacity)
            elif np.ndim(capacity):
                ground = ground_of_individuals(ground, regulator.capacity, capacity, context)
        competitors = context.select(self.competitors)
        if ground is not terrain:  # competitors on other ground do not count
            is_on_it = ground.contains(competitors.read("x"), competitors.read("y"))
            competitors = competitors if is_on_it.all() else competitors.where(is_on_it)
        density, grid = self.competition._density(context, competitors, ground)
        return context.with_density(density, grid)

    def _values(self, factor: Rate | Regulator, context: Context) -> float | Array:
        if isinstance(factor, Regulator):
            return self._regulated(factor, context)
        return factor if type(factor) is float else values_of(self.rate_name, factor, context)

    def _product(self, context: Context, known: Mapping[int, float | Array]) -> float | Array:
        product: float | Array = 1.0
        for place, factor in enumerate(self.factors):
            values = known[place] if place in known else self._values(factor, context)
            if place == 0:
                product = values
            elif isinstance(product, float) and isinstance(values, float):
                product *= values
            else:  # a map's values are ours to overwrite; a function's may be the user's own
                is_ours = isinstance(factor, Map) and isinstance(values, np.ndarray)
                out: Any = values if is_ours else empty(context.group.size, np.float64)
                product = np.multiply(product, values, out=out)
        return product


def check_regulations_are_shared(rules: Sequence[Rule]) -> None:
    """Refuse a regulation that is missing from a step that it acts on."""
    vital = [rule for rule in rules if isinstance(rule, VitalRule)]
    for rule in vital:
        others = [other for other in vital if other.rate_name != rule.rate_name]
        shared = {each.acts_on for other in others for each in other.regulators}
        for regulator in rule.regulators:
            acts_elsewhere = not rule.is_regulated_by(regulator) or regulator.acts_on == "both"
            if acts_elsewhere and regulator.acts_on not in shared:
                raise InputError(
                    f"A regulation with acts_on={regulator.acts_on!r} is given only to "
                    f"{rule.name}. Give the same one to both Reproduce and Survive."
                )
