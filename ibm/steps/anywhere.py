"""Interactions in which distance plays no part."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ibm.individuals.species import Species
from ibm.individuals.store import Selection
from ibm.individuals.who import Who, as_who
from ibm.steps.neighbours import Mating
from kernels.compiling import Array
from kernels.rows import NOBODY, ROW

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


@dataclass(frozen=True, kw_only=True)
class Anywhere(Mating):
    """As `mate`, any other with equal chance. As `competition`, the count over the habitable area.

    `among` is as in `ibm.Neighbours`.
    """

    among: Who | str | None = None

    @property
    def _competitors(self) -> Who:
        return as_who("among", self.among)

    def _check(self, model: "Model", species: Species) -> None:
        self._competitors._check(model, species)

    def _density(self, tick: "Tick") -> tuple[Array, None]:
        density = self._competitors._count(tick) / tick.world.area
        return np.full(tick._selection.size, density, np.float32), None

    def _choose(self, tick: "Tick", mothers: Selection, males: Selection) -> Array:
        rows = mothers.in_store(np.arange(mothers.size, dtype=ROW))
        suitors = males.in_store(np.arange(males.size, dtype=ROW))
        # A mother who is among the suitors draws from one fewer, and steps over herself.
        own = np.minimum(np.searchsorted(suitors, rows), suitors.size - 1)
        is_suitor = suitors[own] == rows
        places = tick.random.integers(np.maximum(suitors.size - is_suitor, 1))
        places += is_suitor & (places >= own)
        return np.asarray(np.append(suitors, NOBODY)[places])
