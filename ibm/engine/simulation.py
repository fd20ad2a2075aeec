"""A model in motion: its individuals, its memory and its census, one tick at a time."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.engine.balance import balances_of
from ibm.engine.limits import MOST_INDIVIDUALS, TooManyIndividuals
from ibm.engine.observer import Observer
from ibm.engine.tick import Draws, Tick
from ibm.errors import InputError, ModelWarning, whole_number
from ibm.individuals.births import introduce
from ibm.individuals.founders import columns_of_founders
from ibm.individuals.store import Selection, Store
from ibm.individuals.who import Who
from ibm.space.grid_density import DensityGrid
from ibm.space.planning import Plan
from kernels import buffers
from kernels.threads import using_threads
from maps.raster import coordinates_in

if TYPE_CHECKING:
    from ibm.engine.model import Model


class Simulation:
    def __init__(
        self,
        model: "Model",
        seed: int,
        observers: Sequence[Observer] = (),
        max_individuals: int | None = None,
    ) -> None:
        self.model, self.seed = model, whole_number("seed", seed)
        self.observers = [*model.observers, *observers]
        self.stores = {each.name: Store(each, model.world) for each in model.species}
        self.first = self.stores[model.species[0].name]
        self._limit_is_memory = max_individuals is None
        if max_individuals is None:
            max_individuals = model._most_that_fit()
        self.max_individuals = min(
            whole_number("max_individuals", max_individuals, 1), MOST_INDIVIDUALS
        )
        self.census_columns = ["tick", "n", *model._census]

        # With the stores, this is all that a later tick depends on or a result reports.
        self.number = 0
        self.status = "running"
        self.state: dict[str, Any] = {}
        self.census: list[tuple[float, ...]] = []
        self.failed_moves = 0
        self.methods: dict[str, list[str]] = {}
        self.warnings: dict[str, str] = {}

        # These three hold within one tick.
        self.plans: dict[Hashable, Plan] = {}
        self.mean_density = math.nan
        self.density_grid: DensityGrid | None = None

        self._unfounded: set[str] = set()
        self._told_of_births: list[Observer] = []
        self._balances = list(balances_of(model))

    def place_founders(self, threads: int | None = None) -> None:
        with self._settings(threads):
            self._unfounded = set(self.stores)
            for species in self.stores:
                self.store_of(species)
            self._end_step(None)

    def run_to(
        self,
        last_tick: int,
        threads: int | None = None,
        between_ticks: Callable[[], None] | None = None,
    ) -> None:
        """Advance to a tick, or to extinction. `between_ticks` follows each whole tick."""
        self.status = "running"
        self._told_of_births = [
            each
            for each in self.observers
            if getattr(each.born, "__func__", None) is not Observer.born
        ]
        try:
            with self._settings(threads):
                for observer in self.observers if self.number == 0 else ():
                    observer.start(self.tick_for("observers"))
                while self.number < last_tick and (self.first.size or not self.number):
                    self._advance()
                    if between_ticks is not None:
                        between_ticks()
            self.status = "complete" if self.first.size or not self.number else "extinct"
        except TooManyIndividuals:
            self.status = "too many individuals"
            raise
        except BaseException as error:
            self.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            raise
        finally:
            for store in self.stores.values():
                store.remove_dead()
            buffers.release()
            for observer in self.observers:
                observer.finish(self.tick_for("observers"))

    def record(self) -> dict[str, Any]:
        """How the run went, for run.json."""
        return {
            "status": self.status,
            "ticks_run": len(self.census),
            "methods": self.methods,
            "failed_moves": self.failed_moves,
            "warnings": list(self.warnings.values()),
        }

    def tick_for(self, step: str, store: Store | None = None) -> Tick:
        return Tick(self, Selection(store or self.first), Draws(step))

    def store_of(self, species: str) -> Store:
        store = self.stores[self.model._species_called(species).name]
        if species in self._unfounded:  # so that one species' founders can be placed by another's
            self._unfounded.remove(species)
            tick = self.tick_for(f"founders of {species}", store)
            introduce(tick, store, columns_of_founders(store.species.founders, tick))
        return store

    def make_room(self, count: float) -> None:
        """Stop before memory is taken for individuals beyond the limit."""
        wanted = count
        for store in self.stores.values():
            wanted += store.size
        if wanted <= self.max_individuals:
            return
        limit = f"{self.max_individuals:,}" + (" (what fits in memory)" * self._limit_is_memory)
        if self.number == 0:
            raise TooManyIndividuals(
                f"The model has {wanted:,.0f} founders, and the limit is {limit}. Lower the "
                "density or shrink the world (check their units), or raise --max-individuals."
            )
        raise TooManyIndividuals(
            f"In tick {self.number} the population would reach {wanted:,.0f}, past the limit of "
            f"{limit}. The census so far is kept. If it is exploding, add or strengthen "
            "regulation; otherwise lower the capacity, or raise --max-individuals."
        )

    def announce_births(
        self, tick: Tick, young: Selection, mothers: Selection | None, fathers: Selection | None
    ) -> None:
        if self._told_of_births and self.number:
            watching = Tick(self, young.store.living(), Draws("observers"))
            parents = [
                None if each is None else watching._view(each) for each in (mothers, fathers)
            ]
            for observer in self._told_of_births:
                observer.born(watching, watching._view(young), *parents)

    def note_method(self, step: str, purpose: str, method: str) -> None:
        used = self.methods.setdefault(f"{step}: {purpose}", [])
        if method not in used:
            used.append(method)

    def warn(self, topic: str, message: str) -> None:
        """Once for each topic."""
        if topic not in self.warnings:
            self.warnings[topic] = message
            warnings.warn(message, ModelWarning, stacklevel=2)

    @contextlib.contextmanager
    def _settings(self, threads: int | None) -> Iterator[None]:
        threads = None if threads is None else whole_number("threads", threads, 1)
        with using_threads(threads), coordinates_in(self.model.world._crs):
            yield

    def _advance(self) -> None:
        self.number += 1
        self.plans, self.mean_density, self.density_grid = {}, math.nan, None
        ran = []
        for name, step in self.model._named_steps:
            species = step._who.species
            tick = self.tick_for(name, None if species is None else self.stores[species])
            if step._when is None or step._is_due(tick):
                step._run(tick)
                ran.append(step)
            self._end_step(name)
        for balance in self._balances:
            if fault := balance.fault_after(ran):
                self.warn(f"balance of {balance.species}", fault)
        for store in self.stores.values():
            store.remove_dead()
        self.census.append(self._take_census())
        if self.observers:
            watching = self.tick_for("observers")
            for observer in self.observers:
                observer.observe(watching)
        for store in self.stores.values():
            store.columns["age"] += 1
            store.exposed, store.search = False, None

    def _end_step(self, name: str | None) -> None:
        for store in self.stores.values():
            if store.exposed:
                after = f"After the step {name} in tick {self.number}"
                store.check_positions("The founders" if name is None else after)
                store.exposed = False

    def _take_census(self) -> tuple[float, ...]:
        tick, row = self.tick_for("census"), [self.number, self.first.size]
        if self.first.size:
            return (
                *row,
                *(_measure(name, each, tick) for name, each in self.model._census.items()),
            )
        # The mean, or the greatest, of nobody is not a number, and not an error.
        values = []
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            for name, each in self.model._census.items():
                try:
                    values.append(_measure(name, each, tick))
                except (ValueError, ZeroDivisionError, IndexError):
                    values.append(math.nan)
        return (*row, *values)


def _measure(name: str, measure: Any, tick: Tick) -> float:
    value = measure._count(tick) if isinstance(measure, Who) else measure(tick)
    if isinstance(value, float):  # nearly always
        return float(value)
    if type(value) is int:
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise InputError(
            f"The census column {name} must be one number, not {type(value).__name__}."
        )
    return int(value) if isinstance(value, numbers.Integral) else float(value)
