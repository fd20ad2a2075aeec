"""What a run leaves."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibm.engine.recorders import Frame, Frames, Snapshots, Table, frame_of
from ibm.engine.simulation import Simulation
from ibm.errors import InputError
from maps.raster import Map

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ibm.engine.model import Model


class Run:
    """The result of `Model.run`."""

    def __init__(self, simulation: Simulation, frames: Frames, snapshots: Snapshots) -> None:
        self._simulation, self._frames, self._snapshots = simulation, frames, snapshots

    @property
    def model(self) -> "Model":
        return self._simulation.model

    @property
    def seed(self) -> int:
        return self._simulation.seed

    @property
    def status(self) -> str:
        """ "complete", "extinct" or "too many individuals"."""
        return self._simulation.status

    @property
    def state(self) -> dict[str, Any]:
        """`tick.state` as the run left it."""
        return self._simulation.state

    @property
    def failed_moves(self) -> int:
        """How many moves had no habitat or weight in reach, so that the individual stayed."""
        return self._simulation.failed_moves

    @property
    def methods(self) -> dict[str, list[str]]:
        """The engines that each step's searches used."""
        return self._simulation.methods

    @functools.cached_property
    def census(self) -> "pd.DataFrame":
        """One row a tick: `tick`, `n`, and the model's own columns."""
        import pandas as pd

        return pd.DataFrame(self._simulation.census, columns=self._simulation.census_columns)

    def individuals(self, tick: int | None = None, species: str | None = None) -> "pd.DataFrame":
        """Everyone at the last census, or at a tick that was given in `snapshots`."""
        name = self._name_of(species)
        if tick in self._snapshots.tables:
            return self._snapshots.tables[tick][name].to_pandas()
        if tick not in (None, self._simulation.number):
            raise InputError(f"Tick {tick} was not kept. Run with snapshots=[{tick}].")
        return self._at_last_census(Table.of(self._simulation.stores[name])).to_pandas()

    def samples(self, species: str | None = None) -> "pd.DataFrame":
        """Up to 20,000 individuals at each of up to 66 evenly spaced ticks, for pictures.

        Each row has its `tick`, and the number of individuals that it stands for as `weight`.
        Columns of more than 16 bytes for each individual, such as genotypes, are left out.
        """
        import pandas as pd

        parts = []
        for tick, tables in self._all_frames().items():
            table = tables[self._name_of(species)]
            weight = table.total / max(len(table.columns["id"]), 1)
            parts.append(table.to_pandas().assign(tick=tick, weight=weight))
        return pd.concat(parts, ignore_index=True)

    def plot(
        self,
        ticks: Sequence[int] | None = None,
        *,
        background: Map | None = None,
        label: str = "",
        columns: Sequence[str | Sequence[str]] | None = None,
    ) -> "Figure":
        """Maps of the population near some `ticks`, above the census through time.

        `background` is a map to draw under them, by default the world's, and `label` says what it
        shows. Each entry of `columns` is a panel: a census column, or a list to draw together.
        """
        from ibm.figures.run_figure import run_figure

        return run_figure(self, ticks, background, label, columns)

    def animate(self, path: str | Path, *, background: Map | None = None, label: str = "") -> None:
        """Write the population on its map through time, as a .gif, or an .mp4 if there is ffmpeg.

        `background` and `label` are as in `plot`.
        """
        from ibm.figures.animation import write_animation

        write_animation(self, Path(path), background, label)

    def report(
        self, path: str | Path, *, title: str | None = None, figure: "Figure | None" = None
    ) -> None:
        """Write one HTML file: the diagnosis, the map under a time slider, plots and the model.

        `figure` takes the place of `plot()`. If `plot` made it, its background is kept.
        """
        from ibm.reports.run_report import write_run_report

        title = self.model.species[0].name if title is None else title
        write_run_report(self, Path(path), title=title, figure=figure)

    def _repr_html_(self) -> str:
        from ibm.reports.run_report import notebook_page

        return notebook_page(self)._repr_html_()

    def __repr__(self) -> str:
        return f"<Run: {self._summary()}>"

    def _summary(self) -> str:
        simulation = self._simulation
        if self.status == "extinct":
            return f"extinct in tick {simulation.number:,} (seed {self.seed})"
        alive = f"{simulation.first.size:,} {simulation.first.species.name}"
        return f"{self.status} at tick {simulation.number:,}, with {alive} (seed {self.seed})"

    def _name_of(self, species: str | None) -> str:
        return (
            self.model.species[0] if species is None else self.model._species_called(species)
        ).name

    def _at_last_census(self, table: Table) -> Table:
        if self._has_aged:
            table.columns["age"] -= 1
        return table

    @property
    def _has_aged(self) -> bool:
        """Whether everyone is a tick older than at the last census."""
        return self._simulation.number > 0 and self.status in ("complete", "extinct")

    def _all_frames(self) -> dict[int, Frame]:
        if self._simulation.number in self._frames.tables:
            return dict(self._frames.tables)
        return {**self._frames.tables, self._simulation.number: self._last_frame}

    @functools.cached_property
    def _last_frame(self) -> Frame:
        return frame_of(self._simulation, aged=self._has_aged)
