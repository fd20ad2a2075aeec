"""All that a step may do. Built-in steps use a `Context` directly, and users' steps a `Tick`."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ibm.core.column_values import constant_start, keepers_of, values_for_column
from ibm.core.group import Group
from ibm.core.species import has_open_shape
from ibm.core.state import RunState
from ibm.core.store import Store
from ibm.core.views import species_of_ids
from ibm.core.who import Who, checked_flags
from ibm.errors import InputError, NotFinite, unknown_name
from ibm.space.grid_density import DensityGrid
from ibm.space.planning import Plan
from ibm.space.points import Points, Search
from kernels.demography.fates import bernoulli
from kernels.rows.columns import gather, sum_of
from kernels.rows.selecting import count_meeting, rows_meeting
from kernels.runtime.compiling import Array
from kernels.runtime.keys import TICKS_AT_ONCE, StepKeys, restart
from kernels.runtime.streams import generator_of

IDS_SEEN = "ids seen"  # a note of the species whose ids a step has read
_UNUSED = (0, 4, 0)  # the position of a new Philox generator


class StepRandomness:
    """The random numbers of one step, and what the step notes within a tick."""

    __slots__ = ("generator", "keys", "methods", "notes", "step")

    def __init__(self, step: str, seed: int) -> None:
        self.step, self.keys = step, StepKeys(seed, step)
        self.methods: set[tuple[str, str]] = set()  # those that the run has recorded
        self.generator: np.random.Generator | None = None
        # The engine empties this before each tick. It has how often each purpose has been given a
        # key, what each regulation's function of capacity has returned, and IDS_SEEN.
        self.notes: dict[Hashable, Any] = {}

    def position(self) -> tuple[int, ...]:
        """Return how far the generator has come, which changes with every draw."""
        if self.generator is None or "random" not in self.notes:
            return _UNUSED
        state: Any = self.generator.bit_generator.state
        return int(state["state"]["counter"][0]), state["buffer_pos"], state["has_uint32"]


class Context:
    """One step in one tick of a `run`, acting on one `group`."""

    density: Array | None = None  # around each of the group, once it has been measured
    # In a step of births, the fecundity that gives one young for each individual.
    fecundity_unit: float | None = None
    mothers_share = 0.5  # of a newborn's genes, in such a step
    constant_rate: float | None = None  # of births or deaths, once the step has found that it is

    def __init__(self, run: RunState, group: Group, draws: StepRandomness) -> None:
        self.run = run
        self.group = group
        self.draws = draws

    def about(self, group: Group) -> "Context":
        """Return the context of the same step, for another group."""
        return Context(self.run, group, self.draws)

    def about_part(self, part: slice) -> "Context":
        context = self.about(self.group.part(part))
        context.density = None if self.density is None else self.density[part]
        return context

    def with_density(self, density: Array, grid: DensityGrid | None) -> "Context":
        run = self.run
        run.mean_density = sum_of(density) / density.size
        if grid is not None:
            run.density_grid = grid
        context = Context(run, self.group, self.draws)
        context.density = density
        return context

    def warn(self, topic: str, message: str) -> None:
        """Warn, once for each step and topic."""
        self.run.warn(f"{self.draws.step} {topic}", message)

    # For a user's function

    def tick(self) -> Any:
        return self.run.make_tick(self)

    def population(self, group: Group) -> Any:
        return self.run.make_tick(Context(self.run, group, self.draws)).population

    # Select

    def store_of(self, species: str | None) -> Store:
        return self.group.store if species is None else self.run.store_of(species)

    def select(self, who: Who) -> Group:
        """Return the group that meets `who`, without moving a row."""
        store = self.group.store if who.species is None else self.run.store_of(who.species)
        if who._conditions is None and store.alive is None:
            group = self.group if self.group.everyone_of is store else Group(store)
        else:
            group = Group(store, rows_meeting(store.size, store.criteria(who)))
        if who.where is None:
            return group
        flags = who.where(self.run.make_tick(Context(self.run, group, self.draws)))
        return group.where(checked_flags(flags, group.size, "where"))

    def count(self, who: Who) -> int:
        if who.where is not None:
            return self.select(who).size
        store = self.group.store if who.species is None else self.run.store_of(who.species)
        if who._conditions is None and store.alive is None:
            return store.size
        return count_meeting(store.size, store.criteria(who))

    # Draw

    def key(self, purpose: str) -> np.uint64:
        """Return a random key. Each call gives a new one, so that two moves in a step differ."""
        notes = self.draws.notes
        notes[purpose] = use = notes[purpose] + 1 if purpose in notes else 1
        tick = self.run.number
        return self.draws.keys[purpose, use, tick // TICKS_AT_ONCE][tick % TICKS_AT_ONCE]  # type: ignore[no-any-return]

    @property
    def random(self) -> np.random.Generator:
        draws = self.draws
        if draws.generator is None:
            draws.generator = generator_of(self.key("random"))
        elif "random" not in draws.notes:
            restart(draws.generator, self.key("random"))
        return draws.generator

    # Search

    def search(self, source: Group, planner: Callable[[Points], Plan], purpose: str) -> Search:
        """Return an index of a group that is not empty, without moving a row."""
        points = source.points()
        plan = planner(points)
        self.note_method(purpose, "kdtree" if plan is None else "cells")
        return source.store.search_among(points, plan)

    def note_method(self, purpose: str, method: str) -> None:
        if (purpose, method) not in self.draws.methods:
            self.draws.methods.add((purpose, method))
            used = self.run.methods.setdefault(f"{self.draws.step}: {purpose}", [])
            if method not in used:
                used.append(method)

    # Add individuals

    def bear(self, mothers: Array, fathers: Array | None, males: float | Array = 0.5) -> Group:
        """Add a newborn for each row in `mothers`, where she stands. Without fathers, clone her.

        `males` is the chance of a son, for all or for each.
        """
        store = self.group.store
        young = Group(store, store.grow(len(mothers), mothers))
        self.welcome(young, mothers, fathers, males)
        return young

    def welcome(
        self, young: Group, mothers: Array, fathers: Array | None, males: float | Array
    ) -> None:
        """Fill the other columns of the newborns in the last rows, and tell the observers."""
        store = young.store
        if store.species.sexes:
            self._draw_sexes(store.size - len(mothers), males)
        if store.species.columns:
            self._inherit(young, mothers, fathers)
        if self.run.are_births_watched:
            sires = None if fathers is None else Group(store, fathers)
            self.run.announce_births(young, Group(store, mothers), sires)

    def _inherit(self, young: Group, mothers: Array, fathers: Array | None) -> None:
        """Fill the species' own columns of the last rows, from the rows of their parents."""
        store = young.store
        count, sires = len(mothers), mothers if fathers is None else fathers
        new = slice(store.size - count, store.size)
        for name, column in store.species.columns.items():
            if name in store.keepers:
                keepers_of(store)[name].bear(self.about(young), mothers, fathers)
                continue
            if isinstance(column.inherit, str):
                values = gather(
                    store.columns[name], sires if column.inherit == "father" else mothers
                )
                if column.inherit == "mean":
                    values = (values + gather(store.columns[name], sires)) / 2
            elif column.inherit is not None:
                values = column.inherit(
                    self.population(Group(store, mothers)),
                    None if fathers is None else self.population(Group(store, fathers)),
                    self.random,
                )
            elif callable(column.start):
                values = column.start(self.about(young).tick())
            else:
                store.columns[name][new] = constant_start(store, name, count)
                if IDS_SEEN in self.draws.notes:
                    self.note_ids_written(name, column.start)
                continue
            store.columns[name][new] = values_for_column(store, name, values, count)
            if IDS_SEEN in self.draws.notes and not isinstance(column.inherit, str):
                self.note_ids_written(name, values)

    def introduce(self, given: dict[str, Any]) -> Group:
        """Add newcomers without parents. Columns that are not given take their starting values.

        This empties `given`, so that each array is freed as soon as it has been copied.
        """
        store = self.group.store
        allowed = [name for name in store.columns if name != "id"]
        for name in given:
            if name not in allowed:
                raise unknown_name("column", name, allowed)
        if not {"x", "y"} <= given.keys():
            raise InputError("Newcomers need positions. Give both x and y.")
        count = max(np.size(given["x"]), np.size(given["y"])) if np.size(given["x"]) else 0
        for name in (named := list(given)):
            self._learn_shape(name, given[name], count, store.size)
            self.note_ids_written(name, given[name])
        values = {name: values_for_column(store, name, given.pop(name), count) for name in named}
        if not all(np.isfinite(values[axis]).all() for axis in "xy"):
            raise NotFinite(
                f"The new {store.species.name} have an x or a y that is NaN or infinite. Look for "
                "the mean of an empty group, or a division by 0."
            )
        self.run.make_room(count)
        new, newcomers = slice(store.size, store.size + count), Group(store, store.grow(count))
        if store.species.sexes:
            self._draw_sexes(new.start, 0.5)
        for name in named:
            if name not in store.keepers:
                store.columns[name][new] = values.pop(name)
        whose = f"The new {store.species.name}"
        store.terrain.bring_inside(store.columns["x"][new], store.columns["y"][new], whose)
        for name in values:
            keepers_of(store)[name].found(self.about(newcomers), values[name])
        self.give_starting_values(newcomers, named)
        self.run.announce_births(newcomers, None, None)
        return newcomers

    def give_starting_values(self, newcomers: Group, named: list[str]) -> None:
        """Fill the columns of the last rows, other than those that are `named`."""
        store, count = newcomers.store, newcomers.size
        new = slice(store.size - count, store.size)
        for name, column in store.species.columns.items():
            if name in store.keepers and name not in named:
                keepers_of(store)[name].found(self.about(newcomers), None)
            elif name not in named:
                start = self._starting_value(newcomers, column.start)
                self._learn_shape(name, start, count, new.start)
                store.columns[name][new] = values_for_column(store, name, start, count)
                self.note_ids_written(name, start)

    def _learn_shape(self, name: str, values: Any, count: int, earlier: int) -> None:
        """Give a column that starts from a function the shape of its first values."""
        store, shape = self.group.store, np.shape(values)
        is_open = not earlier and has_open_shape(store.species.columns.get(name))
        if is_open and shape[:1] == (count,) and shape[1:] != store.columns[name].shape[1:]:
            store.set_shape(name, shape[1:])
            self.run.fit_limit_to(store)

    def _draw_sexes(self, first: int, males: float | Array) -> None:
        columns = self.group.store.columns
        columns["sex"][first:] = bernoulli(self.key("sex"), columns["id"][first:], males)

    def _starting_value(self, newcomers: Group, start: Any) -> Any:
        return start(self.about(newcomers).tick()) if callable(start) else start

    def note_ids_written(self, column: str, values: Any) -> None:
        """Note whose ids a column may hold, since each species counts its ids from 0.

        Values of unknown origin may be any of the ids that the step has seen.
        """
        store, seen = self.group.store, self.draws.notes.get(IDS_SEEN)
        if not seen or column not in store.species.columns:
            return
        is_no_one = isinstance(values, int) and values < 0
        if is_no_one or store.columns[column].dtype.kind != "i":
            return
        key = f"{store.species.name}.{column}"
        known = self.run.linked_species
        known[key] = sorted({*known.get(key, []), *(species_of_ids(values) or seen)})
