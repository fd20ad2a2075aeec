"""Which individuals a step, or one side of an interaction, is about."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError, one_of, whole_number
from ibm.individuals.species import SEXES, Species
from ibm.individuals.store import Selection, Store
from kernels.compiling import Array
from kernels.rows import rows_where

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


@dataclass(frozen=True)
class Who:
    """Those who meet every condition given. Ages are inclusive.

    `species` is by default the model's first, or the step's own on the far side of an interaction.
    `where` is a function of a tick, whose population meets the other conditions, that returns a
    flag for each.
    """

    species: str | None = None
    _: KW_ONLY
    sex: str | None = None
    stage: str | Sequence[str] | None = None
    min_age: int | None = None
    max_age: int | None = None
    where: "Callable[[Tick], Any] | None" = None

    def __post_init__(self) -> None:
        if self.sex is not None:
            one_of("sex", self.sex, SEXES)
        if not (self.stage is None or isinstance(self.stage, str)):
            object.__setattr__(self, "stage", tuple(self.stage))
        youngest = whole_number("min_age", self.min_age or 0)
        if self.max_age is not None and whole_number("max_age", self.max_age) < youngest:
            raise InputError(f"{self!r} is nobody. Give a min_age of at most max_age.")

    def __repr__(self) -> str:
        values = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        shown = [
            f"{name}={getattr(value, '__name__', None) or repr(value)}"
            for name, value in values.items()
            if value is not None
        ]
        return f"Who({', '.join(shown)})"

    @property
    def _stages(self) -> Sequence[str]:
        return (self.stage,) if isinstance(self.stage, str) else self.stage or ()

    @functools.cached_property
    def _is_everyone(self) -> bool:
        return (self.sex, self.stage, self.min_age, self.max_age, self.where) == (None,) * 5

    def _check(self, model: "Model", default: Species) -> Species:
        species = default if self.species is None else model._species_called(self.species)
        if self.sex is not None and not species.sexes:
            raise InputError(f"{self!r} needs sexes. Declare the species with sexes=True.")
        if self._stages and not species.stages:
            raise InputError(f"Unknown stage {self._stages[0]!r}. Declare it with stages=[...].")
        for stage in self._stages:
            one_of("stage", stage, species.stages)
        return species

    def _select(self, tick: "Tick") -> Selection:
        store = tick._store_of(self.species)
        flags = self._living_flags(store)
        selection = Selection(store, None if flags is None else rows_where(flags))
        if self.where is None:
            return selection
        return tick._view(selection).where(self.where(tick._about(selection)))._selection

    def _count(self, tick: "Tick") -> int:
        flags = None if self.where else self._living_flags(tick._store_of(self.species))
        return self._select(tick).size if flags is None else int(np.count_nonzero(flags))

    def _living_flags(self, store: Store) -> Array | None:
        flags = self._flags(store.columns, store.labels)
        if flags is None or store.alive is None:
            return store.alive if flags is None else flags
        flags &= store.alive
        return flags

    def _flags(self, columns: dict[str, Array], labels: dict[str, tuple[str, ...]]) -> Array | None:
        """Who meets the conditions other than `where`, or None if there are none."""
        tests = []
        if self.sex is not None:
            tests.append(columns["sex"] == SEXES.index(self.sex))
        if self.stage is not None:
            tests.append(_is_any(columns["stage"], map(labels["stage"].index, self._stages)))
        if self.min_age is not None:
            tests.append(columns["age"] >= self.min_age)
        if self.max_age is not None:
            tests.append(columns["age"] <= self.max_age)
        for test in tests[1:]:
            tests[0] &= test
        return tests[0] if tests else None


def _is_any(column: Array, codes: Any) -> Array:
    matches = [column == code for code in codes] or [np.zeros(column.size, np.bool_)]
    return np.asarray(functools.reduce(np.logical_or, matches))


def as_who(name: str, value: object) -> Who:
    """A species' name stands for all of it."""
    if value is None or isinstance(value, str):
        return Who(value)
    if not isinstance(value, Who):
        raise InputError(f"{name}={value!r} selects nobody. Give ibm.Who(...) or a species' name.")
    return value
