"""Indices of abundance, as `ibm trend` writes them: each stratum's numbers, on an unknown scale.

log index = log scale + log N + errors that rows share + Normal(0, sd). The log of each stratum's
scale has a flat prior, and each shared error is a standard normal draw times the row's loading.
These unknowns are integrated out exactly, by a Kalman filter: earlier rows predict each later one.
So a survey of many strata adds no parameter to a fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ibm.errors import InputError
from ibm.inference.fitting.counts import COUNTS, CountTable
from ibm.inference.fitting.data import ANY, YEAR, DataFile
from ibm.networks.arrays import Flags, Floats
from ibm.networks.layout import Layout
from maps.io.tables.columns import TableColumn, TableKind, lower_case

ALL = "all"  # the stratum of a survey that has none
_SDS_IN_AN_INTERVAL = 2 * 1.959964
DRIFTS = ("drift_1", "drift_2", "drift_3")  # loadings on errors that a stratum's years share
SHARED = ("shared_1", "shared_2", "shared_3")  # and on those that all strata share
_OF_THE_ERROR = ("smoothing", "own_sd", *DRIFTS, *SHARED)
INDICES = TableKind(
    "indices",
    (
        TableColumn("stratum", ("node",)),
        YEAR,
        *(TableColumn(k, is_number=True, may_be_blank=True) for k in ("index", "low", "high")),
        TableColumn("season", is_optional=True, may_be_blank=True),
        *(
            TableColumn(name, is_number=True, is_optional=True, may_be_blank=True)
            for name in _OF_THE_ERROR
        ),
    ),
)


@dataclass(frozen=True, kw_only=True)
class IndexTable(CountTable):
    """Indices in order of time, with at most one for a node in a year.

    `sd` is the error that a log index has alone. `loadings` is by [row, unknown]. The first
    `scales` unknowns are the logs of the strata's scales, and the rest are standard normal.
    """

    sd: Floats
    loadings: Floats
    scales: int

    @cached_property
    def _filter(self) -> tuple[Floats, Floats]:
        covariance = np.diag(self._is_an_error.astype(float))
        gains, sds = np.zeros(self.loadings.shape), np.full(len(self.sd), np.nan)
        is_first = ~pd.Series(self.node).duplicated().to_numpy()
        for row, loading in enumerate(self.loadings):
            used = np.flatnonzero(loading)
            with_row = loading[used] @ covariance[used]
            variance = with_row @ loading + self.sd[row] ** 2
            if is_first[row]:  # which tells only of the scale
                scale = used[0]
                gains[row, scale] = 1
                covariance[scale] = covariance[:, scale] = -with_row
                covariance[scale, scale] = variance
            else:
                gains[row], sds[row] = with_row / variance, variance**0.5
                covariance -= np.outer(gains[row], with_row)
        return gains, sds

    @property
    def _is_an_error(self) -> Flags:
        return np.arange(self.loadings.shape[1]) >= self.scales

    @property
    def predictive_sd(self) -> Floats:
        """The SD of each log index about what earlier rows predict. NaN for a stratum's first."""
        return self._filter[1]

    def expected_offsets(self, rows: slice, unknowns: Floats) -> Floats:
        """Return log(index / N) for some rows, from unknowns by [unknown, network, particle]."""
        return np.tensordot(self.loadings[rows], unknowns, 1)

    def surprises(self, rows: slice, n: Floats, unknowns: Floats) -> Floats:
        """Return how far some log indices are from their predictions, and update the unknowns."""
        gains = self._filter[0][rows]
        gaps = np.log(self.seen[rows, None, None] / n) - self.expected_offsets(rows, unknowns)
        # Each of these rows also predicts those after it.
        earlier = np.eye(len(gains)) + np.tril(self.loadings[rows] @ gains.T, -1)
        found = np.tensordot(np.linalg.inv(earlier), np.where(np.isfinite(gaps), gaps, 0), 1)
        unknowns += np.tensordot(gains.T, found, 1)
        return np.where(np.isfinite(gaps), found, np.inf)

    def on_their_scale(self, n: Floats, random: np.random.Generator) -> Floats:
        """Multiply true numbers, by [draw, row], by draws of their scales and shared errors."""
        weighted = self.loadings.T / self.sd**2
        precision = weighted @ self.loadings + np.diag(self._is_an_error)
        noise = np.linalg.cholesky(precision) @ random.standard_normal((len(precision), len(n)))
        unknowns = np.linalg.solve(precision, weighted @ np.log(self.seen / n).T + noise)
        return np.asarray(n * np.exp(self.loadings @ unknowns).T)


def holds_indices(source: DataFile) -> bool:
    table = source.find(COUNTS)
    named = INDICES.named_in(table.header)
    return "n" not in table and "index" in named and bool(named & {"stratum", "low"})


def read_indices(source: DataFile) -> pd.DataFrame:
    rows = source.read(source.find(INDICES))
    index, low, high = rows["index"], rows["low"], rows["high"]
    if np.isnan(low).all() or np.isnan(index).all():
        raise InputError(
            f"{source} has no intervals, which a fit takes as the error. If they are from a trend "
            "that has not converged, repeat it with more --draws."
        )
    is_given = ~np.isnan(index)
    remedy = ". Give an index above 0 within its 95% interval, or leave it blank."
    rows.refuse(is_given & ~(index > 0), "index", remedy)
    rows.refuse(is_given & ~((low > 0) & (low <= index)), "low", remedy)
    rows.refuse(is_given & ~((high > low) & (high >= index)), "high", remedy)
    if named := [name for name in _OF_THE_ERROR if name in rows]:
        if missing := [name for name in _OF_THE_ERROR if name not in named]:
            raise InputError(
                f"{source} has {named[0]} but no {missing[0]}. Keep all the columns that `ibm "
                "trend` wrote, since together they give the error."
            )
        is_known = np.isfinite([rows[name] for name in named])
        remedy = ". Keep the row as `ibm trend` wrote it."
        for name, has_it in zip(named, is_known, strict=True):
            rows.refuse(is_given & is_known.any(axis=0) & ~has_it, name, remedy)
        rows.refuse(is_given & (rows["own_sd"] <= 0), "own_sd", remedy)
    table = rows.frame()[is_given].reset_index(drop=True)
    source.check_whole(table["year"], "a year")
    if not table["stratum"].duplicated().any():
        raise InputError(f"{source} has one index for a stratum, which shows no change. Add years.")
    return table


def indices_of(
    source: DataFile, table: pd.DataFrame, layout: Layout, first_year: int
) -> IndexTable:
    names, strata = layout.names, set(map(lower_case, table["stratum"]))
    is_of_everyone = strata == {ALL} and ALL not in map(lower_case, names.nodes)
    if len(strata) == 1 and (len(names.nodes) == 1 or is_of_everyone):
        node = np.full(len(table), ANY)
    else:
        node = source.numbers_of(table.assign(node=table["stratum"]), "node", names.nodes, ANY)
    years = table["year"].to_numpy(np.intp) - first_year
    source.check_once(table, np.column_stack([years, node]), ["year", "stratum"])
    # By default a node is surveyed in the first season that starts with animals there.
    is_used = np.array([np.isin(node, [ANY, *stage.arrivals.node]) for stage in layout.stages])
    season = source.numbers_of(table, "season", names.seasons, ANY)
    time = years * len(names.seasons) + np.where(season == ANY, is_used.argmax(axis=0), season)
    order = np.lexsort([node, time])
    table, node = table.iloc[order], node[order]
    errors = table.reindex(columns=_OF_THE_ERROR).astype(float)
    from_interval = np.log(table["high"] / table["low"]) / _SDS_IN_AN_INTERVAL
    sd, errors = errors["own_sd"].fillna(from_interval).to_numpy(float), errors.fillna(0.0)
    is_of = node[:, None] == np.unique(node)
    drifts = is_of[:, :, None] * errors[[*DRIFTS]].to_numpy()[:, None]
    loadings = np.hstack([is_of, drifts.reshape(len(node), -1), errors[[*SHARED]]])
    return IndexTable(
        time[order],
        node,
        np.full(len(time), ANY),
        (table["index"] * np.exp(-errors["smoothing"])).to_numpy(float),
        sd=sd,
        loadings=loadings[:, loadings.any(axis=0)],
        scales=is_of.shape[1],
    )
