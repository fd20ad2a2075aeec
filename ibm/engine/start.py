"""What one run hands on to the runs that start from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from ibm.core.column_values import keepers_of
from ibm.core.group import Group
from ibm.core.observer import Observer
from ibm.core.species import Column, Species
from ibm.errors import InputError
from kernels.runtime.compiling import Array

if TYPE_CHECKING:
    from ibm.engine.simulation import Simulation

SavedObservers = list[tuple[str, dict[str, Any]]]  # each one's class, and what its `save` gave


class SavedSpecies(NamedTuple):
    """The individuals of one species."""

    columns: dict[str, Array]  # all but those in `kept`
    kept: dict[str, dict[str, Any]]  # what the keeper of each other column saved
    next_id: int


@dataclass(frozen=True)
class Start:
    """A run between two ticks. Whoever uses a part of it copies that part."""

    tick: int
    seed: int
    species: dict[str, SavedSpecies]
    outline: dict[str, Any] | None  # as `outline_of` gives it; format 1 has none
    state: dict[str, Any]
    random_years: dict[str, Any] | None
    linked_species: dict[str, list[str]]
    earlier_draws: dict[str, list[Any]]
    observers: SavedObservers
    variables: Any = None  # of a user's code, if from a checkpoint: a `SavedVariables`

    @classmethod
    def of(cls, run: "Simulation") -> Self:
        """Return the end of a run, which shares that run's arrays."""
        if run.status not in ("complete", "stopped", "extinct"):
            raise InputError(
                f"The start ended in the middle of tick {run.number:,}, with the status "
                f"{run.status!r}. Start from a run of fewer ticks."
            )
        species = {}
        for name, store in run.stores.items():
            kept = {key: each.save(Group(store)) for key, each in keepers_of(store).items()}
            columns = {key: each for key, each in store.columns.items() if key not in kept}
            species[name] = SavedSpecies(columns, kept, store.next_id)
        return cls(
            run.number,
            run.seed,
            species,
            outline_of(run),
            run.state,
            run.random_years.save(run.number, run.parts),
            run.linked_species,
            run.earlier_draws,
            handed_on_by(run.observers) if run.handed_on is None else run.handed_on,
        )

    def saved_by(self, observer: str, species: str) -> dict[str, Any] | None:
        """Return what the first observer of a class and a species saved, if there was one."""
        for name, saved in self.observers:
            if name == observer and saved.get("species", species) == species:
                return saved
        return None


def handed_on_by(observers: Sequence[Observer]) -> SavedObservers:
    """Save the observers that a later run goes on from, before another run resets them."""
    return [(name, each.save()) for each in observers if (name := getattr(each, "_hands_on", ""))]


def outline_of(run: "Simulation") -> dict[str, Any]:
    """Return, as JSON, what the numbers in a run's columns mean."""
    return {
        "crs": None if run.terrain.crs is None else run.terrain.crs.srs,
        "species": {
            species.name: {
                "stages": list(map(str, species.stages)),
                "meanings": {
                    key: meaning_of(each, species) for key, each in species.columns.items()
                },
                "draws": {
                    key: each._drawn_with()
                    for key, each in species.columns.items()
                    if hasattr(each, "_drawn_with")
                },
            }
            for species in run.community.species
        },
    }


def meaning_of(column: Column, species: Species) -> dict[str, Any]:
    """Return what must be the same for a column's values to serve another model, in words."""
    describe = getattr(column, "_meaning", None)
    return {"kind": "Column"} if describe is None else dict(describe(species))
