"""Mating with the nearest."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from ibm.errors import positive
from ibm.individuals.species import Species
from ibm.individuals.store import Selection
from ibm.individuals.who import Who, as_who
from ibm.space.planning import checked_method, plan_for_nearest
from ibm.steps.neighbours import Mating
from ibm.steps.searching import search_among
from kernels.compiling import Array
from kernels.queries import nearest_one

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick


@dataclass(frozen=True)
class NearestMate(Mating):
    """The nearest possible mate `within` a distance, `among` the step's `who` by default."""

    within: float
    _: KW_ONLY
    among: Who | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "within", positive("within", self.within))
        checked_method(self.method, exact=True)

    def _check(self, model: "Model", species: Species) -> None:
        as_who("among", self.among)._check(model, species)

    def _choose(self, tick: "Tick", mothers: Selection, males: Selection) -> Array:
        world, reach, method = tick.world, self.within, self.method
        search = search_among(
            tick, males, lambda points: plan_for_nearest(world, *points, reach, method), "mates"
        )
        asking = search.ask(mothers.points(), others_only=not mothers.store.species.sexes)
        return search.rows_of(asking.restored(nearest_one(search.index, asking.queries, reach)))
