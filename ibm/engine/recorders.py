"""Observers that keep individuals: all of them at chosen ticks, or a sample for pictures."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibm.engine.observer import Observer
from ibm.engine.tick import Tick
from ibm.errors import InputError, whole_number
from ibm.individuals.store import Store
from kernels.compiling import Array

MOST_FRAMES = 64
MOST_IN_A_FRAME = 20_000


@dataclass
class Table:
    """Columns of one species, which hold `len(columns["id"])` of its `total` individuals."""

    columns: dict[str, Array]
    labels: dict[str, tuple[str, ...]]
    total: int

    @classmethod
    def of(cls, store: Store, most: int | None = None) -> "Table":
        """A copy, or a sample of at most `most`."""
        if most is None or store.size <= most:
            columns = {name: each.copy() for name, each in store.columns.items()}
        else:
            rows = np.random.Generator(np.random.SFC64(0)).choice(store.size, most, replace=False)
            columns = {name: each[rows] for name, each in store.columns.items()}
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


class Frames(Observer):
    """Samples at evenly spaced ticks, whose spacing doubles as the run grows; and at the last."""

    def __init__(self) -> None:
        self.spacing = 1
        self.tables: dict[int, dict[str, Table]] = {}

    def start(self, tick: Tick) -> None:
        self.observe(tick)

    def observe(self, tick: Tick) -> None:
        if tick.number > self.spacing * MOST_FRAMES:
            self.spacing *= 2
            self.tables = {n: each for n, each in self.tables.items() if n % self.spacing == 0}
        if tick.number % self.spacing == 0:
            stores = tick._simulation.stores
            self.tables[tick.number] = {
                name: Table.of(store, MOST_IN_A_FRAME) for name, store in stores.items()
            }
