"""A change of stage."""

from typing import TYPE_CHECKING

from ibm.individuals.species import Species
from ibm.individuals.who import Who
from ibm.steps.step import BuiltInStep, When

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


class Become(BuiltInStep):
    """Those `who` enter a stage."""

    def __init__(self, stage: str, *, who: Who | str | None = None, when: When = None) -> None:
        super().__init__(who, when, stage=stage)
        self._stage = stage

    def _check(self, model: "Model") -> Species:
        return Who(stage=self._stage)._check(model, super()._check(model))

    def _apply(self, tick: "Tick") -> None:
        tick.population.stage = self._stage
