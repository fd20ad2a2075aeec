"""Which individuals a step, or one side of an interaction, is about."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError, one_of, whole_number
from ibm.individuals.species import SEXES, Species
from ibm.individuals.store import Selection, Store
from kernels.compiling import Array
from kernels.selecting import (
    NO_CODES,
    NO_FLAGS,
    NO_NUMBERS,
    Criteria,
    count_meeting,
    rows_meeting,
)

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick

_OLDEST = 1 << 31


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
        return self._is_all_but_where and self.where is None

    @functools.cached_property
    def _is_all_but_where(self) -> bool:
        return (self.sex, self.stage, self.min_age, self.max_age) == (None,) * 4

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
        if self._is_all_but_where and store.alive is None:
            selection = Selection(store)
        else:
            selection = Selection(store, rows_meeting(store.size, self._of_living(store)))
        if self.where is None:
            return selection
        return tick._view(selection).where(self.where(tick._about(selection)))._selection

    def _count(self, tick: "Tick") -> int:
        if self.where is not None:
            return self._select(tick).size
        store = tick._store_of(self.species)
        return count_meeting(store.size, self._of_living(store))

    def _flags(self, columns: Mapping[str, Array], labels: Mapping[str, tuple[str, ...]]) -> Array:
        """Who meets the conditions other than `where`."""
        flags = np.zeros(len(columns["x"]), np.bool_)
        flags[rows_meeting(flags.size, self._criteria(columns, labels))] = True
        return flags

    def _of_living(self, store: Store) -> Criteria:
        return self._criteria(store.columns, store.labels, store.alive)

    def _criteria(
        self,
        columns: Mapping[str, Array],
        labels: Mapping[str, tuple[str, ...]],
        flags: Array | None = None,
    ) -> Criteria:
        """All but `where`, for those with a flag."""
        has_ages = self.min_age is not None or self.max_age is not None
        return Criteria(
            NO_FLAGS if flags is None else flags,
            NO_CODES if self.stage is None else columns["stage"],
            NO_CODES if self.stage is None else _codes(self.stage, labels["stage"]),
            NO_CODES if self.sex is None else columns["sex"],
            int(self.sex == SEXES[1]),
            columns["age"] if has_ages else NO_NUMBERS,
            -_OLDEST if self.min_age is None else min(int(self.min_age), _OLDEST),
            _OLDEST if self.max_age is None else min(int(self.max_age), _OLDEST),
        )


@functools.lru_cache(maxsize=1024)
def _codes(stages: str | tuple[str, ...], labels: tuple[str, ...]) -> Array:
    listed = (stages,) if isinstance(stages, str) else stages
    return np.array([labels.index(stage) for stage in listed], np.uint8)


def as_who(name: str, value: object) -> Who:
    """A species' name stands for all of it."""
    if value is None or isinstance(value, str):
        return Who(value)
    if not isinstance(value, Who):
        raise InputError(f"{name}={value!r} selects nobody. Give ibm.Who(...) or a species' name.")
    return value
