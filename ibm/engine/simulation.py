"""The loop of ticks."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ibm.core.context import Context, StepRandomness
from ibm.core.group import Group
from ibm.core.observer import Observer
from ibm.core.state import RunState
from ibm.core.store import Store
from ibm.core.tick import Tick
from ibm.core.user_code import UserCode
from ibm.engine.built_in_observer import is_told_of_births
from ibm.engine.prepared_tick import PreparedTick
from ibm.engine.saved_state import SavedState, copy_if_possible
from ibm.engine.start import SavedObservers, Start
from ibm.engine.taking_over import as_at_the_census, fill_new_columns, take_over
from ibm.engine.unseeded_generators import UnseededGenerators, is_a_tick_to_check
from ibm.engine.until import Until, is_any_met
from ibm.errors import InputError, NotFinite, whole_number
from ibm.memory import TooManyIndividuals
from ibm.steps.founders import columns_of_founders, places_itself
from ibm.steps.life_table import AlternationCheck
from ibm.steps.step import AtOnce, Rule
from kernels.runtime import buffers
from kernels.runtime.threads import using_threads
from maps.map import coordinates_in

if TYPE_CHECKING:
    from ibm.engine.model import Model

# What a function that was written for a living population raises when it is given nobody.
_ERRORS_WHEN_EMPTY = (ValueError, ArithmeticError, IndexError)


def user_code_of(model: "Model", until: Until | None = None) -> UserCode:
    """Return the functions that decide the course of a run."""
    if until is None and model.known_code is not None:
        return model.known_code
    return UserCode([model.rules, model.census, model.species, model.until, until])


class Simulation(RunState):
    """One run of a model: it places the founders, runs the ticks and calls the observers."""

    def __init__(
        self,
        model: "Model",
        seed: int,
        observers: Sequence[Observer] = (),
        max_individuals: int | None = None,
        until: Until | None = None,
    ) -> None:
        limit = model.most_that_fit() if max_individuals is None else max_individuals
        super().__init__(model.community, seed, Tick, limit, max_individuals is None)
        self.model, self.observers = model, [*model.observers, *observers]
        self.status = "running"
        self.census_columns = ["tick", "n", *model.census]
        self.census: list[tuple[float, ...]] = []
        self._without_founders: set[str] = set()
        self._told_of_births: list[Observer] = []
        self._has_users_observers = False
        tables = model.life_tables.values()
        self._alternations = [AlternationCheck(each) for each in tables if each.can_be_upset]
        self._until = [each for each in (model.until, until) if each is not None]
        self.is_stopped = False  # by one of those
        self.start: Start | None = None  # until the observers have started
        self.handed_on: SavedObservers | None = None
        code = user_code_of(model, until)
        self._generators = UnseededGenerators(code)
        # Of a user's code, only group.add() brings a species back.
        self.can_return = code.mentions("add") or self.community.has_immigrants
        self._extinction: tuple[SavedState, list[Any]] | None = None
        self._step_that_failed: tuple[str, Exception] | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether this tick lies past an extinction, and is dropped unless a release follows."""
        return self._extinction is not None and not self.first.size

    @property
    def parts(self) -> list[Any]:
        """Everything of the model that may hold a user's functions."""
        model = self.model
        return [model.rules, model.census, model.species, model.observers, model.until]

    def place_founders(self, threads: int | None = None, start: Start | None = None) -> None:
        """Place the founders, or the individuals of a start and the founders of any new species."""
        with self._running(threads):
            self._without_founders, self.start = set(self.stores), start
            if start is not None:
                take_over(self, start)
                self._without_founders -= start.species.keys()
                for name, saved in start.species.items():
                    fill_new_columns(self.context(f"founders of {name}", self.stores[name]), saved)
            for species in self.stores:
                self.store_of(species)
            self._end_step(None)
            self._generators.check(self.number)
        if self.number and not (self.first.size or self.can_return):
            raise InputError(
                f"The start has no {self.first.species.name}: they died out by tick "
                f"{self.number:,}. Start from a run with another seed, or of fewer ticks."
            )

    def run_to(
        self,
        last_tick: int,
        threads: int | None = None,
        between_ticks: Callable[[], None] | None = None,
    ) -> None:
        """Advance to a tick, or to extinction. `between_ticks` follows each whole tick."""
        self.status = "running"
        self._told_of_births = [each for each in self.observers if is_told_of_births(each)]
        self.are_births_watched = bool(self._told_of_births)
        # A user's observer may draw as it likes, since that does not change the run.
        self._has_users_observers = any(
            not type(each).__module__.startswith("ibm.") for each in self.observers
        )
        try:
            with self._running(threads):
                if self.number == self.start_tick:
                    with as_at_the_census(self, self.start):
                        for observer in self.observers:
                            observer.start(self.observers_tick())
                    self.start = None
                self._end_step("observers")
                self._generators.note_states()
                self._run_ticks(last_tick, between_ticks)
                self._generators.check(self.number)
                self.refuse_doubts()
            ending = "stopped" if self.is_stopped else "complete"
            self.status = ending if self.first.size or not self.number else "extinct"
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
                observer.finish(self.observers_tick())

    def record(self) -> dict[str, Any]:
        """Return how the run went, for run.json."""
        return {
            "status": self.status,
            "ticks_run": len(self.census),
            "methods": self.methods,
            "failed_moves": self.failed_moves,
            "warnings": list(self.warnings.values()),
        }

    def observers_tick(self) -> Tick:
        return Tick(self.context("observers"))

    def store_of(self, species: str | None) -> Store:
        """Return a species' store. Founders are placed on demand, so they can see each other."""
        if species in self.stores and not self._without_founders:
            return self.stores[species]
        store = super().store_of(species)
        if (species := store.species.name) in self._without_founders:
            self._without_founders.remove(species)
            context = self.context(f"founders of {species}", store)
            if not places_itself(store.species.founders):
                store.note_placed(first_id=0)
            context.introduce(columns_of_founders(store.species.founders, Tick(context)))
        return store

    def announce_births(self, young: Group, mothers: Group | None, fathers: Group | None) -> None:
        if self._told_of_births and self.number:
            draws = StepRandomness("observers", self.seed)
            context = Context(self, Group.living(young.store), draws)
            groups: Any = [each and context.population(each) for each in (young, mothers, fathers)]
            for observer in self._told_of_births:
                observer.born(Tick(context), *groups)

    def context(self, step: str, store: Store | None = None) -> Context:
        """Make the context of a step that is about a whole species, by default the first."""
        return Context(self, Group(store or self.first), StepRandomness(step, self.seed))

    @contextlib.contextmanager
    def _running(self, threads: int | None) -> Iterator[None]:
        threads = None if threads is None else whole_number("threads", threads, 1)
        self.is_running = True
        try:
            with using_threads(threads), coordinates_in(self.terrain.crs):
                yield
        finally:
            self.is_running = False

    def _run_ticks(self, last_tick: int, between_ticks: Callable[[], None] | None) -> None:
        prepared = PreparedTick(self)
        while self.number < last_tick and not self.is_stopped:
            if self.first.size or not (self.number or self.can_return):
                self._advance(prepared, Rule.run_if_due)
            elif not (self.can_return and self._advance_without_anyone(prepared)):
                break
            if between_ticks is not None:
                between_ticks()
        if self._extinction is not None:
            self._go_back_to_extinction(*self._extinction)

    def _advance(
        self, prepared: PreparedTick, run_step: Callable[[Rule, Context, AtOnce], bool]
    ) -> None:
        self.begin_tick()
        number, stores, ran = self.number, prepared.stores, []
        for notes in filter(None, prepared.notes):
            notes.clear()
        for name, rule, context, at_once in prepared.steps:
            if run_step(rule, context, at_once):
                ran.append(rule)
            self.steps_ended += 1  # `_end_step` is written out twice here, to save the calls
            for store in stores:
                if store.needs_end_step:
                    store.end_step(name, number)
        for alternation in self._alternations:
            alternation.check(self, ran)
        self.end_steps()
        self.census.append(prepared.census.take())
        if self._until:
            self.is_stopped = is_any_met(self._until, prepared.asking, self.first.size > 0)
        if self._has_users_observers or is_a_tick_to_check(number):
            self._generators.check(number)
        for observe, given in prepared.observers:
            observe(given)
        if self._has_users_observers:
            self._generators.note_states()
        self.steps_ended += 1
        for store in stores:
            if store.needs_end_step:
                store.end_step("census", number)
            store.end_tick()

    def _advance_without_anyone(self, prepared: PreparedTick) -> bool:
        """Run a tick in case a release is due in it. Return whether the run can go on."""
        if self._extinction is None and self.number:
            saved = [copy_if_possible(each.save()) for each in self.observers]
            self._extinction = SavedState(self), saved
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # such as the mean of nobody
                self._advance(prepared, self._run_unless_it_needs_someone)
        except TooManyIndividuals:
            if self.first.size or self._extinction is None:
                raise
            return False  # the other species have outgrown the limit without the first
        if self.first.size:
            self._extinction = None
            self._refuse_if_a_step_failed()
        return True

    def _run_unless_it_needs_someone(self, rule: Rule, context: Context, at_once: AtOnce) -> bool:
        try:
            return rule.run_if_due(context, at_once)
        except _ERRORS_WHEN_EMPTY as error:
            is_bad_input = isinstance(error, InputError) and not isinstance(error, NotFinite)
            if self.first.size or is_bad_input:
                raise
            if any(store.size for store in self.stores.values()):
                self._step_that_failed = context.draws.step, error
            else:
                context.warn(
                    "nobody",
                    f"In tick {self.number} nobody is alive, and the step {context.draws.step} was "
                    f"passed over, since it raised {error!r}.",
                )
            return True

    def _refuse_if_a_step_failed(self) -> None:
        if self._step_that_failed is not None:
            (step, error), name = self._step_that_failed, self.first.species.name
            raise InputError(
                f"The {name} are back in tick {self.number}, but while there were none the step "
                f"{step} raised {error!r}, so the other species missed it. Let that step return "
                "early if a group is empty."
            ) from error

    def _go_back_to_extinction(self, state: SavedState, of_observers: list[Any]) -> None:
        """Put the run back as it stood at its first empty census, since no release came."""
        state.put_back(self)
        self.census = [row for row in self.census if row[0] <= self.number]
        for observer, saved in zip(self.observers, of_observers, strict=True):
            if type(observer).save is not Observer.save:
                observer.restore(self.observers_tick(), saved)
        self._extinction = None

    def _end_step(self, name: str | None) -> None:
        self.steps_ended += 1
        for store in self.stores.values():
            if store.needs_end_step:
                store.end_step(name, self.number)
