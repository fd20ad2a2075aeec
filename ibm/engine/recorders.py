"""Observers that keep individuals: all of them at chosen ticks, or a sample for pictures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.engine.observer import Observer
from ibm.engine.tick import Tick
from ibm.errors import InputError, whole_number
from ibm.figures.counting import Counts, occupied_bounds
from ibm.figures.groups import groups_of
from ibm.individuals.store import Store
from kernels.compiling import Array

if TYPE_CHECKING:
    from ibm.engine.simulation import Simulation

MOST_FRAMES = 64
MOST_IN_A_FRAME = 20_000
_WIDEST_SAMPLED_COLUMN = 16  # bytes for each individual


@dataclass
class Table:
    """Columns of one species, which hold `len(columns["id"])` of its `total` individuals.

    Where that is not all of them, `counts` says where they all are.
    """

    columns: dict[str, Array]
    labels: dict[str, tuple[str, ...]]
    total: int
    counts: Counts | None = None

    @classmethod
    def of(cls, store: Store) -> "Table":
        columns = {name: each.copy() for name, each in store.columns.items()}
        return cls(columns, store.labels, store.size)

    @classmethod
    def sample_of(cls, store: Store) -> "Table":
        """At most MOST_IN_A_FRAME individuals, without wide columns such as genotypes."""
        narrow = {
            name: each
            for name, each in store.columns.items()
            if each.itemsize * math.prod(each.shape[1:]) <= _WIDEST_SAMPLED_COLUMN
        }
        if store.size <= MOST_IN_A_FRAME:
            columns = {name: each.copy() for name, each in narrow.items()}
        else:
            random = np.random.Generator(np.random.SFC64(0))
            rows = random.choice(store.size, MOST_IN_A_FRAME, replace=False, shuffle=False)
            columns = {name: each[rows] for name, each in narrow.items()}
        return cls(columns, store.labels, store.size)

    def flat_columns(self) -> Iterable[tuple[str, Array]]:
        """A column of several values each becomes name_0, name_1, …"""
        for name, values in self.columns.items():
            if values.ndim == 1:
                yield name, values
            for place in np.ndindex(values.shape[1:]) if values.ndim > 1 else ():
                yield "_".join([name, *map(str, place)]), values[(slice(None), *place)]

    def to_pandas(self) -> Any:
        import pandas as pd

        columns = dict(self.flat_columns())
        for name, labels in self.labels.items():
            columns[name] = pd.Categorical.from_codes(columns[name], labels)
        return pd.DataFrame(columns).sort_values("id", ignore_index=True)


class Snapshots(Observer):
    def __init__(self, ticks: Iterable[int], last_tick: int) -> None:
        self.ticks = {whole_number("A snapshot's tick", tick) for tick in ticks}
        if self.ticks and max(self.ticks) > last_tick:
            raise InputError(
                f"There can be no snapshot at tick {max(self.ticks)} of a run of {last_tick} "
                "ticks. Choose an earlier one, or run for longer."
            )
        self.tables: dict[int, dict[str, Table]] = {}

    def start(self, tick: Tick) -> None:
        self.observe(tick)

    def observe(self, tick: Tick) -> None:
        if tick.number in self.ticks:
            self._keep(tick.number, tick._simulation.stores)

    def _keep(self, number: int, stores: dict[str, Store]) -> None:
        self.tables[number] = {name: Table.of(store) for name, store in stores.items()}


Frame = dict[str, Table]


def frame_of(simulation: "Simulation", *, aged: bool = False) -> Frame:
    """What a picture needs of each species. If all have `aged` since the census, that is undone."""
    frame = {}
    for name, store in simulation.stores.items():
        frame[name] = table = Table.sample_of(store)
        if aged:
            table.columns["age"] -= 1
        if store.size > MOST_IN_A_FRAME:
            groups = [each for each in groups_of(simulation.model) if each.species == name]
            bounds = occupied_bounds(store, table.columns)
            table.counts = Counts.within(bounds, groups, store.columns, store.labels, aged)
    return frame


class Frames(Observer):
    """Frames at evenly spaced ticks, whose spacing doubles as the run grows."""

    def __init__(self) -> None:
        self.spacing = 1
        self.tables: dict[int, Frame] = {}

    def start(self, tick: Tick) -> None:
        self.spacing, self.tables = 1, {}
        self.observe(tick)

    def observe(self, tick: Tick) -> None:
        while tick.number > self.spacing * MOST_FRAMES:
            self.spacing *= 2
            self.tables = {n: each for n, each in self.tables.items() if n % self.spacing == 0}
        if tick.number % self.spacing == 0:
            self.tables[tick.number] = frame_of(tick._simulation)

    def save(self) -> dict[str, Any]:
        frames = [
            {"tick": number, "species": {name: _saved(table) for name, table in frame.items()}}
            for number, frame in self.tables.items()
        ]
        return {"spacing": self.spacing, "frames": frames}

    def restore(self, tick: Tick, saved: dict[str, Any]) -> None:
        """A run that kept no frames has them from here on."""
        stores = tick._simulation.stores
        self.spacing = int(saved.get("spacing", 1))
        self.tables = {
            int(frame["tick"]): {
                name: _restored(frame["species"][name], store) for name, store in stores.items()
            }
            for frame in saved.get("frames", [])
        }


def _saved(table: Table) -> dict[str, Any]:
    saved: dict[str, Any] = {"total": table.total, "columns": dict(table.columns)}
    if table.counts is not None:
        saved |= {"bounds": list(table.counts.bounds), "cells": table.counts.cells}
    return saved


def _restored(saved: dict[str, Any], store: Store) -> Table:
    columns = {name: saved["columns"][name] for name in store.columns if name in saved["columns"]}
    counts = Counts(tuple(saved["bounds"]), saved["cells"]) if "cells" in saved else None
    return Table(columns, store.labels, int(saved["total"]), counts)
