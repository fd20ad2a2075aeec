"""All that rates depend on beside an animal's own state: counts, history, chance and scenario.

The recursion and a run of individuals drive this in the same way, so with one seed they meet the
same random years.
"""

from collections import deque
from collections.abc import Sized
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ibm.networks.arrays import Floats, Ints
from ibm.networks.names import NetworkNames
from ibm.networks.remembered_draws import check_same_memory, next_value
from ibm.seeds import steps_remembered

YEARS_REMEMBERED = 10


@dataclass(frozen=True)
class Change:
    """A factor for each node's habitat, or each move's survival, from some year on."""

    from_year: int
    factor: Floats
    season: int | None = None  # the season of a harvest; None for habitat


@dataclass
class Census:
    """One season's counts by node and class, before and after its deaths and births."""

    arrived: Floats
    habitat: Floats
    departing: Floats | None = None


class Structure(Protocol):
    """The part of a `Layout` that rates need. The layout holds the rates, so it comes later."""

    names: NetworkNames

    @property
    def stages(self) -> Sized: ...
    def whereabouts(self, season: int, departing: bool, ago: int) -> Ints: ...


class Surroundings:
    """The year, the season, the counts so far and the random draws of one run."""

    def __init__(self, layout: Structure, changes: tuple[Change, ...], seed: int) -> None:
        self.layout = layout
        self.changes = changes
        self.seed = seed
        # After a start from another run: each earlier seed, and the last year that it drew.
        self.earlier_seeds: list[list[int]] = []
        self.year = 0
        self.season = 0
        self.memory = YEARS_REMEMBERED * len(layout.stages)
        self.history: deque[Census] = deque(maxlen=self.memory + 1)  # the newest comes first
        self._whole_habitat = np.ones(len(layout.names.nodes))
        # For each name, and whether each node has its own: the memory, a year, and its values.
        self._latest: dict[tuple[str, bool], tuple[float, int, Floats | None]] = {}
        # What the rates have asked for so far, which decides how a run may end.
        self.reads_year = self.reads_chance = self.reads_counts = False
        self.longest_ago = 0  # the most seasons that a rate has looked back
        self.seasons_before_new_year = 0  # and how far that reached into earlier years

    def begin(self, year: int, season: int, counts: Floats) -> None:
        """Start a season with these counts by node and class."""
        self.year, self.season = year, season
        self.history.appendleft(Census(counts, self.habitat()))

    def habitat(self) -> Floats:
        """Return the share of its habitat that each node has left this year."""
        return self._changed(self._whole_habitat, None)

    def depart(self, counts: Floats) -> None:
        """Record the counts that are left to move after the season's deaths and births."""
        self.history[0].departing = counts

    def after_harvest(self, survival: Floats) -> Floats:
        """Return the survival of each of this season's moves, less any harvest."""
        return self._changed(survival, self.season)

    def census(self, ago: int) -> Census | None:
        self.reads_counts = True
        self.longest_ago = max(self.longest_ago, ago)
        self.seasons_before_new_year = max(self.seasons_before_new_year, ago - self.season)
        return self.history[ago] if ago < len(self.history) else None

    def normal(self, name: str, memory: float) -> float:
        return float(self._normals(name, False, memory)[-1])

    def node_normals(self, name: str, memory: float) -> Floats:
        return self._normals(name, True, memory)[:-1]

    def _normals(self, name: str, by_node: bool, memory: float) -> Floats:
        """Return a value for each node, then one for all, fixed by the seed, year and name."""
        self.reads_chance = True
        earlier, year, values = self._latest.get((name, by_node), (memory, -1, None))
        check_same_memory(name, earlier, memory)
        oldest = max(self.year - steps_remembered(memory), min(self.year, 1))
        if values is None or not oldest <= year <= self.year:
            year, values = oldest, self._draws(name, oldest)
        for each in range(year + 1, self.year + 1):
            values = next_value(values, memory, self._draws(name, each))
        self._latest[name, by_node] = memory, self.year, values
        return values

    def _draws(self, name: str, year: int) -> Floats:
        seed = next((each for each, last in self.earlier_seeds if year <= last), self.seed)
        key = np.random.SeedSequence(seed, spawn_key=(year, *name.encode()))
        return np.random.default_rng(key).standard_normal(len(self._whole_habitat) + 1)

    def _changed(self, values: Floats, season: int | None) -> Floats:
        for change in self.changes:
            if change.season == season and self.year >= change.from_year:
                values = values * change.factor
        return values
