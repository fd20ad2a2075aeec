"""Trends against the truth of simulated surveys. Run with -m verification -s to see the figures."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibm
from ibm.inference.trends.covariates import read_covariates
from ibm.inference.trends.design import design_of
from ibm.inference.trends.survey import read_survey
from tests.inference.trends import surveys

pytest.importorskip("numpyro")
pytestmark = pytest.mark.verification
SURVEYS = 60


@pytest.fixture
def short_fit(monkeypatch):
    """Fit with two short chains. Surveys of one layout share the compiled sampler."""
    from ibm.inference.trends import sampling, tables

    monkeypatch.setattr(sampling, "CHAINS", 2)
    monkeypatch.setattr(sampling, "WARM_UP", 150)
    monkeypatch.setattr(sampling.TrendDraws, "trouble", None)  # no survey is left out
    sampling._sampler.cache_clear()

    def fit(counts, covariates=None, connectivity=None, seed=1):
        survey = read_survey(counts)
        values = read_covariates(survey, covariates, connectivity, None)[0]
        design = design_of(survey, values)
        draws = sampling.sample(design, survey.lacks_zeros, 250, seed, 1, lambda *_: None)
        return tables.tables_of(draws, survey, list(values))

    yield fit
    sampling._sampler.cache_clear()


def covers(table, truth):
    return ((table["low"] < truth) & (truth < table["high"])).to_numpy()


def test_intervals_cover_the_truth_as_often_as_they_claim(short_fit):
    visits, rows = surveys.layout(np.random.default_rng(29)), []
    for seed in range(SURVEYS):
        given, truth = surveys.simulated(visits, np.random.default_rng([29, seed]))
        found = short_fit(**given, seed=seed)
        summary, trends = found["summary"].set_index("parameter"), found["trends"]
        names = ["effect.rain", "first_year", "observer_sd"]
        row = dict(zip(names, covers(summary.loc[names], [truth[k] for k in names]), strict=True))
        row["strata"] = covers(trends, truth["trend"])[:-1].mean()
        row["all"] = covers(trends, truth["trend"])[-1]
        row["indices"] = covers(found["indices"], truth["index"]).mean()
        row["growth"] = (np.abs(surveys.errors_of_growth(found["indices"], truth)) < 1.96).mean()
        rows.append(row | {"rain": summary.loc["effect.rain", "mean"]})
    table = pd.DataFrame(rows, dtype=float)
    print(f"\n{len(visits)} counts in each survey\n{table.agg(['mean', 'sem']).T}")
    for name in ("effect.rain", "first_year", "observer_sd", "all"):
        assert stats.binomtest(int(table[name].sum()), SURVEYS, 0.95).pvalue > 0.002, name
    # The rows of one survey are not independent, so the error is that between surveys.
    for name, expected in {"strata": 0.95, "indices": 0.95, "growth": 0.95, "rain": 0.01}.items():
        assert abs(table[name].mean() - expected) < 3.5 * table[name].sem(), name
    assert table["rain"].std() < 0.003


def test_unlisted_zeros_do_not_flatten_a_decline(short_fit):
    random, (site, year) = np.random.default_rng(29), np.divmod(np.arange(1500), 25)
    n = random.poisson(random.lognormal(1.5, 0.3, 60)[site] * 0.92**year)
    counts = pd.DataFrame({"site": site, "year": year, "n": n}).query("n > 0")
    plain = 100 * np.expm1(np.polyfit(counts["year"], np.log(counts["n"]), 1)[0])
    _, trend, low, high = short_fit(counts)["trends"].iloc[-1]
    print(f"\ntruth -8, found {trend:.2f} ({low:.2f} to {high:.2f}), plain trend {plain:.2f}")
    assert abs(trend + 8) < 0.75 * (high - low) < 2 and plain > -6


def test_the_example_of_the_docstring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(ibm.trend).replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {"ibm": ibm, "np": np}, "trend", None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
