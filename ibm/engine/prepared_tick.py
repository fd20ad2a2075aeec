"""What every tick of a run uses again: each step's context, the census and the observers."""

from typing import TYPE_CHECKING

from ibm.core.context import Context
from ibm.core.tick import Tick
from ibm.engine.built_in_observer import way_to_observe
from ibm.engine.census import CensusTaker
from ibm.steps.step import AtOnce, Rule

if TYPE_CHECKING:
    from ibm.engine.simulation import Simulation


class PreparedTick:
    """The parts of a tick, made once for a stretch of ticks.

    A step's group is a whole species, whoever is in it, so no context can go stale.
    """

    def __init__(self, run: "Simulation") -> None:
        self.stores = list(run.stores.values())
        self.steps: list[tuple[str, Rule, Context, AtOnce]] = []
        for name, rule in run.model.rules.items():
            context = run.context(name, run.store_of(rule.who.species))
            self.steps.append((name, rule, context, rule.prepare(context)))
        counting, asking, watching = others = [*map(run.context, ("census", "until", "observers"))]
        self.census, self.asking = CensusTaker(counting, run.model.census), Tick(asking)
        self.observers = [way_to_observe(each, Tick(watching)) for each in run.observers]
        self.notes = [each.draws.notes for each in others + [step[2] for step in self.steps]]
