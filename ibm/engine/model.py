"""A model: a world, who lives in it, and the steps of a tick in order."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ibm.engine.limits import TooManyIndividuals, individuals_that_fit
from ibm.engine.observer import Observer
from ibm.engine.recorders import Frames, Snapshots
from ibm.engine.run import Run
from ibm.engine.simulation import Simulation
from ibm.engine.tick import Tick
from ibm.errors import InputError, unknown_name, whole_number
from ibm.individuals.founders import Sites, Uniform
from ibm.individuals.species import Species
from ibm.individuals.who import Who
from ibm.seeds import chosen_seed
from ibm.space.world import World
from ibm.steps.step import Step, describe

Founders = Callable[[Tick], Any] | Species | Sequence[Species]


class Model:
    """Each tick runs `steps` in order, takes the census, and adds 1 to every age.

    `founders` places one plain species, as in `ibm.Uniform(density=5)`. For sexes, stages, columns
    or several species, give an `ibm.Species` or a list of them. The first is the one that `n`
    counts, that steps act on by default, and whose extinction ends the run.

    `census` adds columns: each is an `ibm.Who` to count, or a function of a tick. `observers`
    watch every run of the model.
    """

    def __init__(
        self,
        world: World,
        founders: Founders,
        steps: Iterable[Step | Callable[[Tick], Any]],
        *,
        census: Mapping[str, Who | Callable[[Tick], Any]] | None = None,
        observers: Iterable[Observer] = (),
    ) -> None:
        if not isinstance(world, World):
            raise InputError("A model's world is ibm.World(bounds) or ibm.World.covering(a_map).")
        self.world = world
        self.species = _listed_species(founders)
        self.steps = tuple(each if isinstance(each, Step) else Step(each) for each in steps)
        self.observers = tuple(observers)
        self._census = dict(census or {})
        # A step's random numbers follow its name, so adding another step leaves them alone.
        seen: collections.Counter[str] = collections.Counter()
        self._named_steps = []
        for step in self.steps:
            seen[step._name] += 1
            count = seen[step._name]
            self._named_steps.append((step._name + f" {count}" * (count > 1), step))
        self._check()

    def __repr__(self) -> str:
        lines = [f"Model on {self.world!r}"]
        for each in self.species:
            traits = ["two sexes"] * each.sexes + [*each.stages, *each.columns]
            listed = f" ({', '.join(traits)})" if traits else ""
            lines.append(f"  {each.name}{listed}, from {describe(each.founders)}")
        order = [*map(repr, self.steps), f"census: {', '.join(['n', *self._census])}", "ageing"]
        lines += ["Each tick:", *(f"  {place}. {text}" for place, text in enumerate(order, 1))]
        return "\n".join(lines)

    def run(
        self,
        ticks: int,
        seed: int | None = None,
        *,
        snapshots: Iterable[int] = (),
        observers: Iterable[Observer] = (),
        threads: int | None = None,
        max_individuals: int | None = None,
    ) -> Run:
        """Run for `ticks`, or until extinction, keeping every individual at the ticks `snapshots`.

        One seed gives one result on any number of threads. Without one, a seed is drawn.
        """
        ticks = whole_number("ticks", ticks)
        frames, kept = Frames(), Snapshots(snapshots, ticks)
        seed = chosen_seed(seed)
        simulation = Simulation(self, seed, [frames, kept, *observers], max_individuals)
        simulation.place_founders(threads)
        run = Run(simulation, frames, kept)
        try:
            simulation.run_to(ticks, threads)
        except TooManyIndividuals as error:
            error.run = run
            raise
        return run

    def _most_that_fit(self) -> int:
        """How many individuals fit in the memory that is free now."""
        return individuals_that_fit(max(each._bytes_each for each in self.species))

    def _species_called(self, name: str) -> Species:
        for each in self.species:
            if each.name == name:
                return each
        if any(name in each.stages for each in self.species):
            raise InputError(f"{name!r} is a stage, not a species. Give ibm.Who(stage={name!r}).")
        raise unknown_name("species", name, [each.name for each in self.species])

    def _check(self) -> None:
        for each in self.species:
            if isinstance(each.founders, Sites | Uniform):
                each.founders._check(self.world, each)
        for step in self.steps:
            step._check(self)
        for name, measure in self._census.items():
            if name in ("tick", "n"):
                raise InputError(f"The census always has {name!r}. Give your column another name.")
            if isinstance(measure, Who):
                measure._check(self, self.species[0])
            elif not callable(measure):
                raise InputError(f"The census column {name} needs an ibm.Who or a function.")


def _listed_species(founders: Founders) -> tuple[Species, ...]:
    if isinstance(founders, Species):
        return (founders,)
    if not isinstance(founders, Sequence):
        return (Species("individuals", founders),)
    names = {each.name for each in founders if isinstance(each, Species)}
    if not names or len(names) < len(founders):
        raise InputError("A list of founders holds one ibm.Species or more, with different names.")
    return tuple(founders)
