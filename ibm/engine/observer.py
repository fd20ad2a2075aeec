"""Something that watches a run without changing it."""

from ibm.engine.tick import Tick
from ibm.individuals.population import Population


class Observer:
    """Subclass this, and pass an instance to `Model.run(observers=...)`. Each method is optional.

    An observer must not change the individuals.
    """

    def born(
        self, tick: Tick, young: Population, mothers: Population | None, fathers: Population | None
    ) -> None:
        """Called for newcomers, before they disperse. Parents have a row for each newborn.

        Founders have no parents, and clones no fathers.
        """

    def start(self, tick: Tick) -> None:
        """Called once the founders are in place, with `tick.number` 0."""

    def observe(self, tick: Tick) -> None:
        """Called at each census: after the tick's steps, and before ageing."""

    def finish(self, tick: Tick) -> None:
        """Called when the run has ended, however it did."""
