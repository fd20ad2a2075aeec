"""The observer that records the paths of a few walkers."""

import contextlib
import csv
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ibm.core.who import Who
from ibm.engine.simulation import Simulation
from ibm.engine.walk_observer import WalkObserver
from ibm.errors import InputError, whole_number
from ibm.io.atomic import replacing
from ibm.io.cells import escape_formula
from ibm.io.number_text import csv_lines
from ibm.io.result_names import own_file_name
from kernels.movement.moves import LOST, UNSETTLED
from kernels.movement.walks import SETTLED
from kernels.rows.columns import NOBODY
from kernels.rows.links import rows_of_ids
from kernels.runtime.compiling import Array
from kernels.runtime.streams import generator_of, key_of

if TYPE_CHECKING:
    import pandas as pd

    from ibm.core.walk_movement import PlannedWalks

MOST_POINTS = 10_000_000
_ROWS_AT_ONCE = 10_000
_ENDS = {LOST: "died", UNSETTLED: "stuck", SETTLED: "settled"}


class Paths(WalkObserver):
    """An observer that follows a few walkers, as if they wore collars.

    Each is picked at random as it sets out, and followed until it dies. Read `steps` and `tracks`.

    Args:
        count: How many are followed at a time. Default 20.
        who: Those who may be picked. By default any walker of the first species to walk.
        seasons: A name for each tick of a year. Default `("year",)`: a tick is a year.
        name: `ibm run` writes `steps` as `name`_steps.csv, and `tracks` as `name`.csv. Default
            "paths".

    Example:
        >>> hares = ibm.Species("hares", ibm.Sites([50], [50], each=10))
        >>> steps, paths = [ibm.Move(ibm.Walk(1, steps=5))], ibm.Paths(3)
        >>> model = ibm.Model(ibm.World((0, 0, 100, 100)), hares, steps, observers=[paths])
        >>> run = model.run(2, seed=1)
        >>> paths.tracks.shape, int(paths.steps.step.max())
        ((6, 5), 5)
    """

    def __init__(
        self,
        count: int = 20,
        *,
        who: Who | str | None = None,
        seasons: Sequence[str] = ("year",),
        name: str = "paths",
    ) -> None:
        super().__init__(who)
        self._count, self._seasons = whole_number("count", count, 1), tuple(seasons)
        is_text = all(isinstance(each, str) and each for each in self._seasons)
        if isinstance(seasons, Mapping):
            raise InputError(
                "Each of the seasons of Paths lasts one tick, so they have no lengths. Give a list "
                "with a name for each tick of a year."
            )
        if isinstance(seasons, str | Set) or not (
            is_text and 0 < len(set(seasons)) == len(seasons)
        ):
            raise InputError(f"seasons={seasons!r} must be a list that names each season once.")
        self._name = name
        own_file_name(name, ".csv")

    @property
    def steps(self) -> "pd.DataFrame":
        """A table of every step: `id`, `tick`, `walk`, `step`, `x`, `y` and `end`.

        Each walk starts at step 0. In its last row, `end` is "died", "settled", "stuck" or empty.
        """
        table = self._table("steps", "id tick walk step x y end")
        return table.assign(end=table["end"].map(_ENDS).fillna("").astype(str))

    @property
    def tracks(self) -> "pd.DataFrame":
        """A table of `id`, `year`, `season`, `x` and `y` at each census, for `ibm collapse`."""
        table = self._table("tracks", "id year x y")
        years, seasons = np.divmod(table["year"].to_numpy() - 1, len(self._seasons))
        table.insert(2, "season", np.array(self._seasons)[seasons])
        return table.assign(year=years + 1)

    def _start(self, run: Simulation) -> None:
        nothing = {"steps": [np.empty((0, 7))], "tracks": [np.empty((0, 4))]}
        nobody = {"species": None, "followed": np.empty(0, np.int64)}
        self._restore(run, nothing | nobody | {"walks": 0, "room": MOST_POINTS})

    def _observe(self, run: Simulation) -> None:
        kept = self._kept
        if kept["followed"].size:
            columns = run.store_of(kept["species"]).columns
            rows = rows_of_ids(columns["id"], kept["followed"])
            kept["followed"], rows = kept["followed"][rows != NOBODY], rows[rows != NOBODY]
            when = np.full(rows.size, run.number)
            where = columns["x"][rows], columns["y"][rows]
            kept["tracks"].append(np.column_stack([kept["followed"], when, *where]))

    def write(self, folder: Path) -> None:
        # Through pandas, this would take as long as the ticks of a small run.
        self._check_it_has_watched()
        seasons = [escape_formula(each) for each in self._seasons]
        tracks = (
            (
                int(who),
                int(tick - 1) // len(seasons) + 1,
                seasons[int(tick - 1) % len(seasons)],
                x,
                y,
            )
            for part in self._parts("tracks")
            for who, tick, x, y in part.tolist()
        )
        with _table_file(folder / f"{self._name}.csv", "id,year,season,x,y") as file:
            csv.writer(file, lineterminator="\n").writerows(tracks)
        with _table_file(folder / f"{self._name}_steps.csv", "id,tick,walk,step,x,y,end") as file:
            for part in self._parts("steps"):
                ends = np.full(len(part), "", object)
                for code, word in _ENDS.items():
                    ends[part[:, 6] == code] = word
                file.write(csv_lines([*part.T[:4].astype(np.int64), *part.T[4:6], ends]))

    def _parts(self, which: str) -> Iterator[Array]:
        for part in self._kept[which]:
            for first in range(0, len(part), _ROWS_AT_ONCE):
                yield part[first : first + _ROWS_AT_ONCE]

    def save(self) -> dict[str, Any]:
        for name in ("steps", "tracks"):
            self._kept[name] = [np.concatenate(self._kept[name])]
        return self._kept

    def _restore(self, run: Simulation, saved: dict[str, Any]) -> None:
        self._kept = saved
        self._attach(run)

    def _record_walks(self, walks: "PlannedWalks", places: Array) -> None:
        kept, context, ids = self._kept, walks.context, walks.walkers.ids
        name = context.group.store.species.name
        if places.size and kept["species"] is None:
            kept["species"] = name
        if kept["species"] != name:
            return
        if (wanted := self._count - kept["followed"].size) and places.size:
            free = np.setdiff1d(ids[places], kept["followed"])
            random = generator_of(key_of(int(walks.route.key), "paths"))
            picked = random.choice(free, min(wanted, free.size), replace=False)
            kept["followed"] = np.union1d(kept["followed"], picked)
        places = rows_of_ids(ids, kept["followed"])
        if not (places := places[places != NOBODY]).size:
            return
        if (paths := walks.paths_of(places, kept["room"])) is None:
            raise InputError(
                f"In tick {context.run.number}, the steps of Paths would be over {MOST_POINTS:,}, "
                "which is the limit. Follow fewer walkers, or use Traffic."
            )
        taken, outcomes, x, y = paths
        owners, last = np.repeat(np.arange(taken.size), taken + 1), np.cumsum(taken + 1) - 1
        ends, steps = np.zeros(x.size), np.arange(x.size) - (last - taken)[owners]
        ends[last] = outcomes
        when, numbers = np.full(x.size, context.run.number), kept["walks"] + 1 + owners
        columns = ids[places][owners], when, numbers, steps, x, y, ends
        kept["steps"].append(np.column_stack(columns))
        kept["walks"], kept["room"] = kept["walks"] + taken.size, kept["room"] - x.size

    def _table(self, which: str, columns: str) -> "pd.DataFrame":
        import pandas as pd

        self._check_it_has_watched()
        table = pd.DataFrame(np.concatenate(self._kept[which]), columns=columns.split())
        return table.astype({name: np.int64 for name in table if name not in ("x", "y")})


@contextlib.contextmanager
def _table_file(path: Path, header: str) -> Iterator[TextIO]:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        file.write(f"{header}\n")
        yield file
