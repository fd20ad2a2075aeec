"""How long to run, and what to keep."""

import dataclasses
import secrets
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from ibm.errors import InputError, one_of, whole_number

if TYPE_CHECKING:
    from ibm.catalogue.job import Job

_SPATIAL = {
    "ticks": "--ticks",
    "snapshots": "--snapshot",
    "checkpoint_every": "--checkpoint-every",
    "max_individuals": "--max-individuals",
    "genealogy": "--genealogy",
    "animation": "--animation",
    "live": "--live",
}
_LEAST = {"ticks": 0, "years": 1, "checkpoint_every": 1, "max_individuals": 1}


@dataclasses.dataclass(frozen=True)
class Settings:
    """Each is recorded in run.json under its name."""

    ticks: int | None = None
    years: int | None = None
    snapshots: Sequence[int] = ()
    checkpoint_every: int | None = None
    max_individuals: int | None = None
    genealogy: bool = False
    report: bool = True
    animation: bool = False
    live: bool = False
    runs_sharing_memory: int = 1  # this one alone is not recorded

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        for name in keywords:
            one_of("option", name, [*_SPATIAL, "years", "report"])
        return cls(**keywords)

    @classmethod
    def recorded(cls, record: Mapping[str, Any]) -> Self:
        names = [each.name for each in dataclasses.fields(cls)]
        return cls(**{name: record[name] for name in names if name in record})

    def checked_for(self, job: "Job") -> Self:
        """With the recipe's own length, if none was given."""
        name = job.recipe.name
        changes: dict[str, Any] = {
            setting: whole_number(setting, getattr(self, setting), least)
            for setting, least in _LEAST.items()
            if getattr(self, setting) is not None
        }
        snapshots = [self.snapshots] if isinstance(self.snapshots, int) else self.snapshots
        changes["snapshots"] = sorted({whole_number("A snapshot's tick", at) for at in snapshots})
        if not job.is_spatial:
            for setting, option in _SPATIAL.items():
                value = changes.get(setting, getattr(self, setting))
                if value or (setting == "ticks" and value == 0):
                    remedy = "use --years for its length" if setting == "ticks" else "leave it out"
                    raise InputError(
                        f"{option} is for a spatial model, and {name} is a network: {remedy}."
                    )
        elif self.years is not None:
            raise InputError(
                f"--years is for a network, and {name} is spatial: use --ticks for its length."
            )
        elif changes.setdefault("ticks", job.recipe.ticks) is None:
            raise InputError(f"{name} does not say how long to run. Give --ticks.")
        elif max(changes["snapshots"], default=0) > changes["ticks"]:
            raise InputError(
                f"There can be no snapshot at tick {max(changes['snapshots'])} of a run of "
                f"{changes['ticks']} ticks. Choose an earlier one, or run for longer."
            )
        return dataclasses.replace(self, **changes)

    def without_pictures_unless_reported(self) -> Self:
        return self if self.report else dataclasses.replace(self, animation=False, live=False)

    def record(self, is_spatial: bool) -> dict[str, Any]:
        names = [*_SPATIAL, "report"] if is_spatial else ["years", "report"]
        return {name: getattr(self, name) for name in names}


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else whole_number("seed", seed)
