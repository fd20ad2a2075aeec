"""The files of a spatial run, written as it goes."""

import contextlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ibm.engine.observer import Observer
from ibm.engine.recorders import Snapshots, Table
from ibm.engine.tick import Tick
from ibm.files.atomic import cannot_write, replacing
from ibm.individuals.store import Store


class CensusFile(Observer):
    """Each row is one unbuffered write, so that a kill leaves every finished tick."""

    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        self._path, self._length = path, 0
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise cannot_write(path, error) from None
        self._write(",".join(map(_header_cell, columns)))

    def observe(self, tick: Tick) -> None:
        row = tick._simulation.census[-1]
        self._write(",".join([repr(value) if value == value else "NaN" for value in row]))

    def finish(self, tick: Tick) -> None:
        self._file.close()

    def _write(self, line: str) -> None:
        left = data = f"{line}\n".encode()
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(self._path, self._length)
            raise cannot_write(self._path, error) from None
        self._length += len(data)


def _header_cell(name: str) -> str:
    name = "'" * name.startswith(("=", "+", "-", "@", "\t", "\r")) + name  # never a formula
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',"\n\r') else name


class SnapshotFiles(Snapshots):
    """The first species goes in the folder itself, and each other in a folder of its name."""

    def __init__(self, ticks: Iterable[int], last_tick: int) -> None:
        super().__init__(ticks, last_tick)
        self.folder = Path("snapshots")

    def _keep(self, number: int, stores: dict[str, Store]) -> None:
        for place, (name, store) in enumerate(stores.items()):
            folder = (
                self.folder / quote(name, safe=" ").replace(".", "%2E") if place else self.folder
            )
            _write_parquet(store, folder / f"tick-{number:06}.parquet")


def _write_parquet(store: Store, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {}
    for name, values in Table(store.columns, store.labels, store.size).flat_columns():
        if name in store.labels:
            columns[name] = pa.DictionaryArray.from_arrays(
                values.astype(np.int16), store.labels[name]
            )
        else:
            columns[name] = pa.array(values)
    about = {"species": store.species.name, **store.world._record()}
    table = pa.table(columns, metadata={"ibm": json.dumps(about)})
    with replacing(path) as temporary:
        pq.write_table(table, temporary, use_dictionary=["age", *store.labels])
