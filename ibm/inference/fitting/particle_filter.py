"""The likelihood of a network, by a particle filter that weighs and resamples once a year.

The estimate is unbiased. For a deterministic network it is exact, and needs only one particle.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ibm.inference.fitting.counts import CountTable
from ibm.inference.fitting.error_models import POISSON, ErrorModel
from ibm.inference.fitting.indices import IndexTable
from ibm.inference.fitting.recapture_likelihood import Occasion, through_season
from ibm.inference.fitting.shocks import Shocks, Steering, Stream, size_of
from ibm.networks.arrays import Floats, Ints
from ibm.networks.ensemble import Ensemble, EnsembleRecord, picked
from ibm.networks.network import SeasonalNetwork

_MOST_TRIALS = 4


@dataclass(frozen=True)
class NetworkData:
    """A network's data, and what trial runs showed of its random draws."""

    error_model: ErrorModel
    counts: CountTable | None
    broods: CountTable | None
    occasions: dict[int, Occasion]
    streams: tuple[Stream, ...] = ()  # the draws that the rates ask for
    one_by_one: bool = False  # whether some rate cannot take an array of draws

    @property
    def last_time(self) -> int:
        """The number of seasons to run. A count is of a season's start, and a brood of its end."""
        counts = [] if self.counts is None else [self.counts.time[-1]]
        broods = [] if self.broods is None else [self.broods.time[-1] + 1]
        return int(max([*counts, *broods, *self.occasions]))

    @functools.cached_property
    def starts(self) -> dict[str, int]:
        """Where each part of a path begins. `mean` and `variance` are those of the recaptures."""
        sizes = [0 if each is None else len(each.time) for each in (self.counts, self.broods)]
        ends = np.cumsum([0, *sizes, len(self.occasions), len(self.occasions), 1]).tolist()
        parts = ("counts", "broods", "mean", "variance", "squared_shocks", "end")
        return dict(zip(parts, ends, strict=True))


@dataclass(frozen=True)
class Expectation:
    """What the particles expect of some rows of the counts or the broods."""

    part: str
    first_row: int
    seen: Floats
    values: Floats  # [row, network, particle]
    error_model: ErrorModel

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.seen))


class ParticleFilter:
    """One pass through the data.

    `dispersion` is by network, and `detection` by season, class and network.
    """

    def __init__(
        self,
        data: NetworkData,
        networks: Sequence[SeasonalNetwork],
        dispersion: Floats,
        detection: Floats,
        particles: int,
        random: np.random.Generator,
    ) -> None:
        self._data, self._random = data, random
        self._dispersion, self._detection = dispersion[:, None], detection
        self._ensemble = Ensemble(networks, particles, data.one_by_one)
        self._layout, self._shape = networks[0].layout, (len(networks), particles)
        self._alive: Floats | None = None  # the cohorts of marked animals
        self._weights: Floats = np.zeros(self._shape)  # logs
        self._squared_shocks: Floats = np.zeros(self._shape)  # summed over the years
        self._indices = data.counts if isinstance(data.counts, IndexTable) else None
        # The indices' log scales and shared errors, as estimated so far.
        unknowns = 0 if self._indices is None else self._indices.loadings.shape[1]
        self._of_indices: Floats = np.zeros((unknowns, *self._shape))
        self._trail: list[tuple[int, Floats] | Ints] | None = None
        self._is_lost = np.zeros(len(networks), dtype=bool)
        self.log_likelihood: Floats = np.zeros(len(networks))
        # For each network that cannot give the data: the part and the row, or that it broke.
        self.failures: dict[int, tuple[str, int]] = {}

    def run(self) -> Floats:
        """Return each network's log likelihood."""
        seasons, last = len(self._layout.stages), self._data.last_time
        with np.errstate(all="ignore"):
            self._weigh(self._counted(self._ensemble, 0))
            self._follow_marked(0, None)
            for start in range(0, last, seasons):
                self._close_year(resample=True)
                times = range(start, min(start + seasons, last))
                shocks = self._shocks(times)
                self._weigh(self._run_year(self._ensemble, times, shocks, self._follow_marked))
                self._add(np.where(self._ensemble.broken, -np.inf, 0.0), "broken", start // seasons)
            self._close_year(resample=False)
        return self.log_likelihood

    def paths(self) -> Floats:
        """Run, and return what one particle of each network expected. It is drawn by its weight."""
        trail = self._trail = []
        self.run()
        starts = self._data.starts
        trail.append((starts["squared_shocks"], self._squared_shocks[None]))
        chosen = self._picks(np.exp(self._weights))[:, self._random.integers(self._shape[1]), None]
        paths = np.full((starts["end"], self._shape[0]), np.nan)
        for step in reversed(trail):
            if isinstance(step, tuple):
                paths[step[0] : step[0] + len(step[1])] = picked(step[1], chosen)[..., 0]
            else:
                chosen = picked(step, chosen)
        return np.where(self._is_lost[:, None], np.nan, paths.T)

    def _run_year(
        self,
        ensemble: Ensemble,
        times: range,
        shocks: Shocks,
        after_season: Callable[[int, EnsembleRecord], None] | None = None,
    ) -> list[Expectation]:
        expected, broods = [], self._data.broods
        for time in times:
            year, season = divmod(time, len(self._layout.stages))
            record = ensemble.run_season(year + 1, season, shocks)
            if broods is not None and (rows := broods.at(time)).stop > rows.start:
                young = broods.expected_young(rows, record)
                expected += [Expectation("broods", rows.start, broods.seen[rows], young, POISSON)]
            expected += self._counted(ensemble, time + 1)
            if after_season is not None:
                after_season(time + 1, record)
        return expected

    def _counted(self, ensemble: Ensemble, time: int) -> list[Expectation]:
        counts, stages = self._data.counts, self._layout.stages
        if counts is None or (rows := counts.at(time)).stop == rows.start:
            return []
        n = counts.expected_counts(rows, stages[time % len(stages)], ensemble.n)
        return [Expectation("counts", rows.start, counts.seen[rows], n, self._data.error_model)]

    def _shocks(self, times: range) -> Shocks:
        """Draw a year's shocks, steered toward its counts, and correct the weights for that."""
        streams, nodes = self._data.streams, len(self._layout.names.nodes)
        values = self._random.standard_normal((*self._shape, size_of(streams, nodes)))
        if streams and self._has_counts(times):
            steering = Steering.blind(*values.shape)
            for _ in range(_MOST_TRIALS):
                steering = self._refined(steering, times)
                if steering.is_settled.all():
                    break
            values, correction = steering.steer(values, self._random)
            self._weights = self._weights + correction
        self._squared_shocks = self._squared_shocks + (values**2).sum(axis=2)
        return Shocks(values, streams, nodes, self._random)

    def _refined(self, steering: Steering, times: range) -> Steering:
        trial, (networks, particles) = steering.trial(), self._shape
        picks = np.arange(trial.shape[1])
        picks = np.tile(picks * (picks < particles), (networks, 1))
        ensemble = self._ensemble.resampled(picks)
        ensemble.broken |= steering.is_settled[:, None]  # so that their rates are not called
        shocks = Shocks(trial, self._data.streams, len(self._layout.names.nodes), self._random)
        expected = self._run_year(ensemble, times, shocks)
        targets, predicted = [], []
        for each in expected:
            if self._indices is not None and each.part == "counts":
                sd = self._indices.predictive_sd[each.rows]
                wanted = np.where(np.isnan(sd), np.nan, np.log(each.seen)), sd**2
                scales = picked(self._indices.expected_offsets(each.rows, self._of_indices), picks)
            else:
                wanted, scales = each.error_model.on_a_log_scale(each.seen, self._dispersion), 0
            targets.append(np.broadcast_arrays(*wanted, self._dispersion)[:2])
            predicted.append(np.log(each.values) + scales)
        target, variance = np.concatenate(targets, axis=2)[:, :, None]
        logs = np.concatenate(predicted).transpose(1, 2, 0)
        logs = np.where(np.isfinite(target) & ~ensemble.broken[..., None], logs, np.nan)
        return steering.refined(target, np.nan_to_num(variance, nan=1.0), logs)

    def _has_counts(self, times: range) -> bool:
        for series, later in ((self._data.counts, 1), (self._data.broods, 0)):
            if series is not None:
                rows = np.searchsorted(series.time, [times.start + later, times.stop + later])
                if not np.isnan(series.seen[slice(*rows)]).all():
                    return True
        return False

    def _weigh(self, expected: list[Expectation]) -> None:
        for each in expected:
            self._keep(each.part, each.first_row, each.values)
            rows = np.flatnonzero(~np.isnan(each.seen))
            seen, true = each.seen[rows, None, None], each.values[rows]
            if self._indices is not None and each.part == "counts":
                terms = self._weigh_indices(self._indices, each)
            else:
                terms = each.error_model.log_density(seen, true, self._dispersion)
            if np.isfinite(total := terms.sum(axis=0)).all():
                self._weights = self._weights + total
                continue
            for row, term in zip(rows.tolist(), terms, strict=True):
                self._add(term, each.part, each.first_row + row)

    def _weigh_indices(self, indices: IndexTable, expected: Expectation) -> Floats:
        """Return the log density of some indices, given the earlier ones."""
        sd = indices.predictive_sd[expected.rows, None, None]
        surprises = indices.surprises(expected.rows, expected.values, self._of_indices)
        terms = -0.5 * (surprises / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))
        return np.where(np.isfinite(surprises), np.where(np.isnan(sd), 0.0, terms), -np.inf)

    def _follow_marked(self, time: int, record: EnsembleRecord | None) -> None:
        """Carry the marked animals through a season, and weigh any recaptures at its end."""
        occasions = self._data.occasions
        if self._alive is not None and record is not None:
            self._alive = through_season(self._alive, record)
        if (occasion := occasions.get(time)) is None:
            return
        season, n, row = time % len(self._layout.stages), self._ensemble.n, [*occasions].index(time)
        alive = np.zeros((len(n), 0, *self._shape)) if self._alive is None else self._alive
        states = self._layout.stages[season].arrivals
        alive, term, chance = occasion.observe(alive, states, n, self._detection[season])
        self._alive = alive if row + 1 < len(occasions) else None
        self._add(term, "recaptures", row)
        if self._trail is not None:
            each = occasion.at_large[:, None, None] * chance
            self._keep("mean", row, each.sum(axis=0)[None])
            self._keep("variance", row, (each * (1 - chance)).sum(axis=0)[None])

    def _add(self, term: Floats, part: str, row: int) -> None:
        """Add a term to the log weights, and note each network that it makes impossible."""
        self._weights = self._weights + np.where(np.isnan(term), -np.inf, term)
        if (lost := ~(self._weights > -np.inf).any(axis=1) & ~self._is_lost).any():
            broke = np.asarray(self._ensemble.broken.all(axis=1))
            for network in np.flatnonzero(lost).tolist():
                self.failures[network] = ("broken" if broke[network] else part, int(row))
            self._is_lost |= lost

    def _keep(self, part: str, row: int, values: Floats) -> None:
        if self._trail is not None:
            self._trail.append((self._data.starts[part] + row, values))

    def _close_year(self, resample: bool) -> None:
        logs = np.where(np.isnan(self._weights), -np.inf, self._weights)
        self._is_lost |= ~np.isfinite(most := logs.max(axis=1))
        self._weights = np.where(self._is_lost[:, None], 0.0, logs - most[:, None])
        weights = np.exp(self._weights)
        gained = self.log_likelihood + most + np.log(weights.mean(axis=1))
        self.log_likelihood = np.where(self._is_lost, -np.inf, gained)
        self._ensemble.broken = self._ensemble.broken | self._is_lost[:, None]
        if resample and self._shape[1] > 1:
            picks = self._picks(weights)
            self._ensemble = self._ensemble.resampled(picks)
            self._squared_shocks = picked(self._squared_shocks, picks)
            self._of_indices = picked(self._of_indices, picks)
            self._alive = None if self._alive is None else picked(self._alive, picks)
            self._weights = np.zeros(self._shape)
            if self._trail is not None:
                self._trail.append(picks)

    def _picks(self, weights: Floats) -> Ints:
        """Return the particles that systematic resampling keeps of each network."""
        networks, particles = self._shape
        running = np.cumsum(weights, axis=1)
        reached = running / running[:, -1:] * particles + self._random.random((networks, 1))
        copies = np.diff(np.minimum(reached.astype(np.intp), particles), axis=1, prepend=0)
        picks = np.repeat(np.tile(np.arange(particles), networks), copies.ravel())
        return picks.reshape(self._shape)
