"""Fit a network by its likelihood, to counts, recaptures and broods."""

import dataclasses
import logging
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ibm.errors import InputError, ModelWarning
from ibm.inference.fitting.chains import Chains, NothingPossible, Posterior
from ibm.inference.fitting.counts import CountTable, broods_of, counts_of, in_words, labels_of
from ibm.inference.fitting.data import ANY, DataFile
from ibm.inference.fitting.error_models import LOGNORMAL, POISSON, ErrorModel
from ibm.inference.fitting.indices import IndexTable, indices_of
from ibm.inference.fitting.network_problem import NetworkProblem
from ibm.inference.fitting.particle_filter import NetworkData
from ibm.inference.fitting.predictions import Prediction, bands, residual_misfit, shock_misfit
from ibm.inference.fitting.recapture_likelihood import check_survival_is_known, occasions_of
from ibm.inference.fitting.recaptures import recaptures_of
from ibm.inference.fitting.shocks import Shocks, Stream, size_of
from ibm.inference.fitting.work import Work
from ibm.inference.unknowns import Unknowns
from ibm.networks.arrays import Floats
from ibm.networks.ensemble import Ensemble
from ibm.networks.layout import Layout
from ibm.networks.network import SeasonalNetwork
from ibm.runs.recipes.job import Job

log = logging.getLogger("ibm")
_PREDICTIONS = 600
_TRIALS = 20
_VALUES_AT_ONCE = 2_000_000


def network_data_of(
    tables: Mapping[str, tuple[DataFile, pd.DataFrame]],
    layout: Layout,
    error_model: ErrorModel,
    first: int,
) -> NetworkData:
    if error_model.kind == "none":
        raise InputError(
            "A network's likelihood needs an --error: poisson, negbin, lognormal or normal."
        )
    counts: CountTable | None = None
    if "data" in tables and "n" in tables["data"][1]:
        counts = counts_of(*tables["data"], layout, first)
    elif "data" in tables:
        if error_model != POISSON:  # which is the default
            raise InputError(
                f"{tables['data'][0]} holds indices, which come with their error. Leave out "
                "--error."
            )
        counts, error_model = indices_of(*tables["data"], layout, first), LOGNORMAL
    broods = broods_of(*tables["broods"], layout, first) if "broods" in tables else None
    occasions = {}
    if "recaptures" in tables:
        recaptures = recaptures_of(*tables["recaptures"], layout, first)
        occasions = occasions_of(recaptures)
        check_survival_is_known(layout, occasions, str(tables["recaptures"][0]))
    return NetworkData(error_model, counts, broods, occasions)


class NetworkFit:
    """The fit of a network: `sample` draws the posterior, and `predict` checks it on the data."""

    method = "likelihood"

    def __init__(
        self,
        job: Job,
        unknowns: Unknowns,
        fixed: dict[str, float],
        data: NetworkData,
        sources: Mapping[str, DataFile],
        first_year: int,
    ) -> None:
        self._recipe, self._layout = job.recipe, job.built.layout
        self._particles = 1
        names, times = self._layout.names, np.array([*data.occasions], dtype=np.intp)
        anywhere = np.full(len(times), ANY)
        self._labels = {"recaptures": labels_of(names, first_year, times, anywhere, anywhere)}
        for part, each in (("counts", data.counts), ("broods", data.broods)):
            if each is not None:
                self._labels[part] = labels_of(names, first_year, each.time, each.node, each.cls)
        places = {}
        for part, table in self._labels.items():
            source = sources.get("data" if part == "counts" else part)
            places[part] = [f"{source}, {in_words(row)}" for _, row in table.iterrows()]
        self.problem = NetworkProblem(unknowns, fixed, data, names, places)
        self.problem = dataclasses.replace(self.problem, data=self._with_streams(data))
        if self.problem.data.streams:
            self.method = "particle filter"

    def sample(self, work: Work, runs: int | None, random: np.random.Generator) -> Posterior:
        def likelihood(points: Floats, particles: int) -> Floats:
            if not len(points):
                return np.zeros(0)
            return work.values(points, self._batch_size(particles), random, particles=particles)[
                :, 0
            ]

        problem, spare = self.problem, None if runs is None else runs - _predictions(runs)
        is_random = bool(problem.data.streams)
        chains = Chains(problem.unknowns, likelihood, is_random, spare, random, work.say)
        try:
            posterior = chains.sample()
        except NothingPossible:
            raise InputError(self._why_nothing_is_possible(work)) from None
        self._particles = chains.particles
        return posterior

    def predict(
        self, draws: Floats, work: Work, runs: int | None, random: np.random.Generator
    ) -> Prediction:
        problem, data, particles = self.problem, self.problem.data, self._particles
        points = draws[random.choice(len(draws), _predictions(runs), replace=False)]
        size = self._batch_size(particles)
        paths = work.values(points, size, random, particles=particles, is_prediction=True)
        is_whole = ~np.isnan(paths[:, -1])
        if not is_whole.any():
            raise InputError(self._why_nothing_is_possible(work))
        points, paths, starts = points[is_whole], paths[is_whole], data.starts
        dispersion: Any = data.error_model.dispersion
        if dispersion is None:
            dispersion = points[:, [problem.unknowns.names.index(data.error_model.parameter)]]
        prediction = Prediction()
        parts = ("counts", data.counts, data.error_model), ("broods", data.broods, POISSON)
        for part, series, error_model in parts:
            if series is not None:
                true, labels = paths[:, starts[part] :][:, : len(series.time)], self._labels[part]
                if isinstance(series, IndexTable):
                    part, true, dispersion = (
                        "indices",
                        series.on_their_scale(true, random),
                        series.sd,
                    )
                again = error_model.drawn(true, dispersion, random)
                prediction.tables.append(bands(part, labels, series.seen, again, true))
                with np.errstate(all="ignore"):
                    residuals = [
                        error_model.residual(each, true, dispersion)
                        for each in (series.seen, again)
                    ]
                prediction.misfits += residual_misfit(part, labels, series.seen, *residuals)
        counts, error = data.counts, data.error_model
        if isinstance(counts, IndexTable):
            prediction.notes.append(
                "Each stratum's index is on a free scale. So the indices tell how numbers change, "
                "and not how large they are."
            )
        elif counts is not None and error.is_for_whole_numbers and (counts.seen % 1 > 0).any():
            kind = "Poisson" if error == POISSON else "negative binomial"
            prediction.notes.append(
                f"Some counts are not whole numbers, yet their error is {kind}, which takes them "
                "as numbers of animals. For an index or a density, use --error lognormal=SD."
            )
        if data.occasions:
            self._predict_recaptures(paths, prediction, random)
        years = -(-data.last_time // len(self._layout.stages))
        count = years * size_of(data.streams, len(self._layout.names.nodes))
        prediction.misfits += shock_misfit(paths[:, starts["squared_shocks"]], count)
        self._try_other_years(points[:_TRIALS], work)
        return prediction

    def _try_other_years(self, points: Floats, work: Work) -> None:
        """Run the fitted model in new random years, for its warnings and its faults.

        The filter drops the years in which a rate cannot be used. If those are common, the
        posterior has been pushed away from them, and is not that of the data.
        """
        problem, faults = self.problem, list[str]()
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("default", ModelWarning)
            for seed, point in enumerate(points if problem.data.streams else points[:1]):
                network = problem.built(self._recipe, problem.unknowns.given, point)[0]
                faults += filter(None, [problem.fault_in(network, seed)])
        work.warnings |= {str(e.message): None for e in heard if e.category is ModelWarning}
        if len(faults) > _TRIALS / 10:
            raise InputError(
                f"At the fitted values, the model cannot be run in some random years, as in "
                f"{len(faults)} of {len(points)} trials, and that would bias the fit. {faults[0]}"
            )

    def _predict_recaptures(
        self, paths: Floats, prediction: Prediction, random: np.random.Generator
    ) -> None:
        """Predict each search's recaptures, by a binomial with the right mean and variance."""
        starts, occasions = self.problem.data.starts, self.problem.data.occasions.values()
        rows = np.flatnonzero([each.sought.size and each.at_large.size for each in occasions])
        mean, variance = (paths[:, starts[each] + rows] for each in ("mean", "variance"))
        trials = np.clip(np.ceil(mean**2 / np.maximum(mean - variance, 1e-12)), 1, 1e12)
        again = random.binomial(trials.astype(np.int64), np.minimum(mean / trials, 1)).astype(float)
        seen = np.array([each.count.sum() for each in occasions])[rows]
        labels = self._labels["recaptures"].iloc[rows].reset_index(drop=True)
        prediction.tables.append(bands("recaptures", labels, seen, again, mean))
        residuals = [(each - mean) / np.sqrt(variance + 0.25) for each in (seen, again)]
        prediction.misfits += residual_misfit("recaptures", labels, seen, *residuals)

    def _batch_size(self, particles: int) -> int:
        occasions = self.problem.data.occasions.values()
        cohorts = max((len(each.at_large) for each in occasions), default=0) + 1
        links = max(len(s.fates.source) + len(s.moves.source) for s in self._layout.stages)
        return int(np.clip(_VALUES_AT_ONCE // (particles * cohorts * links), 1, 50))

    def _why_nothing_is_possible(self, work: Work) -> str:
        if not work.obstacle:
            reason = work.fault or "Its rates are not finite numbers of 0 or more in random years."
            return f"The model could not be run at any of {work.runs:,} draws. {reason}"
        message = (
            f"The model cannot make the data at any of {work.runs:,} draws from the priors. It has "
            f"no way to give {work.obstacle}. Correct that row, or the model."
        )
        data = self.problem.data
        if data.error_model.kind == "lognormal" and not isinstance(data.counts, IndexTable):
            message += (
                " Under lognormal error a count of 0 means that nobody is there: try poisson."
            )
        return message

    def _with_streams(self, data: NetworkData) -> NetworkData:
        """Try some networks, to learn which draws they make, and if their rates take arrays."""
        unknowns, random = self.problem.unknowns, np.random.default_rng(0)
        drawn = unknowns.quantiles(random.random((5, len(unknowns.slots))))
        streams: dict[Stream, None] = {}
        one_by_one = False
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for point in [np.array(unknowns.usual), *drawn]:
                try:
                    network = self.problem.built(self._recipe, unknowns.given, point)[0]
                except Exception:  # the fit counts these
                    continue
                alone, again, together = (
                    _trial(network, data.last_time, flag, streams) for flag in (True, True, False)
                )
                if not np.array_equal(alone, again):
                    raise InputError(
                        "The network's rates differ from one run to the next with the same draws. "
                        "Take all chance from here.normal or here.node_normal, and keep no memory."
                    )
                one_by_one |= not np.allclose(alone, together, rtol=1e-6, atol=0)
        if one_by_one and streams:
            log.warning(
                "A rate does not take an array from here.normal, so it is called for each particle "
                "in turn, which is slow. Write it with NumPy, value by value: np.exp, np.where."
            )
        return dataclasses.replace(data, streams=tuple(streams), one_by_one=one_by_one)


def _trial(
    network: SeasonalNetwork, seasons: int, one_by_one: bool, streams: dict[Any, None]
) -> Floats:
    """Return the numbers of three particles, or NaN if a rate refused an array. Fill `streams`."""
    ensemble, random = Ensemble([network], 3, one_by_one), np.random.default_rng(0)
    numbers = [np.zeros(1)]
    for time in range(seasons):
        year, season = divmod(time, len(network.seasons))
        if not season:
            shocks = Shocks(np.zeros((1, 3, 0)), (), len(network.nodes), random)
        ensemble.run_season(year + 1, season, shocks)
        streams |= shocks.asked
        numbers.append(ensemble.n.ravel())
    return np.concatenate(numbers) + (np.nan if ensemble.refused_arrays else 0.0)


def _predictions(runs: int | None) -> int:
    return _PREDICTIONS if runs is None else min(runs // 10, _PREDICTIONS)
