"""Negative binomial counts, indices on a free scale, and a detection for each class."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ibm
from ibm.inference.fitting.error_models import ErrorModel
from ibm.inference.fitting.indices import DRIFTS, INDICES, SHARED
from tests.inference.fitting import models
from tests.inference.trends.surveys import logs_and_covariance
from tests.manual_columns import check_manual

pytestmark = pytest.mark.filterwarnings("ignore::ibm.ModelWarning")
STEADY = {"growth": 0, "crowding": 0, "process_sd": 0}


def test_a_negative_binomial_is_scipys(study):
    seen = [0, 31, 70]
    data = {"year": [1, 2, 3], "n": seen}
    fit = study("counts", STEADY, free={"start": (1, 99)}, error="negbin=log:0.1..1e7", data=data)
    assert fit.study.unknowns.names == ["start", "error_size"]
    for size in (0.3, 4, 1e6):
        expected = stats.nbinom.logpmf(seen, size, size / (size + 40)).sum()
        assert fit.log_likelihood([[40, size]]) == pytest.approx(expected)


def test_new_negative_binomial_counts_have_its_mean_and_variance():
    error = ErrorModel("negbin", 4)
    counts = error.drawn(np.full(100_000, 40.0), 4, np.random.default_rng(1))
    assert (counts.mean(), counts.var()) == pytest.approx((40, 40 + 40**2 / 4), rel=0.02)
    assert error.residual(counts, 40, 4).std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("error", ["negbin", "negbin=0", "negbin=-2", "negbin=-1..5"])
def test_a_size_must_be_above_zero(error, study):
    with pytest.raises(ibm.InputError, match=r"above 0|outside"):
        study("counts", free={"start": (1, 99)}, error=error, data={"year": [1], "n": [3]})


def nestlings():
    """Birds marked in 2001: 10 seen next as first-years, 4 first as adults, and 86 never."""
    row = {"year": 2001, "season": "rest", "class": "juvenile", "released": 100}
    return pd.DataFrame([row | {"2002 breeding": 10, "2003 breeding": 4}])


@pytest.mark.parametrize(
    ("fixed", "free"),
    [
        ({"detection": 0.8}, "detection.first-year"),
        ({"detection.adult": 0.8}, "detection.first-year"),
        ({"detection.breeding": 0.8}, "detection.breeding.first-year"),
    ],
)
def test_each_class_is_seen_with_its_own_chance(fixed, free, study):
    fit = study(ibm.Recipe(models.shrikes), fixed, free={free: (0, 1)}, recaptures=nestlings())
    assert fit.study.unknowns.names == [free]
    first, second = 0.3 * 0.6, 0.3 * 0.4 * 0.55 * 0.8
    expected = np.log([first, second, 1 - first - second]) @ [10, 4, 86]
    assert fit.log_likelihood([[0.6]]) == pytest.approx(expected)


def test_a_class_may_be_out_of_sight_and_the_rest_share_a_detection(study):
    marked = nestlings().assign(**{"2002 breeding": 0})
    fit = study(ibm.Recipe(models.shrikes), {"detection.first-year": 0}, free={}, recaptures=marked)
    assert fit.study.unknowns.names == ["detection"]
    seen = 0.3 * 0.55 * 0.8
    assert fit.log_likelihood([[0.8]]) == pytest.approx(np.log([seen, 1 - seen]) @ [4, 96])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["detection.adults"], "detection.adult"),
        (["detection.adult", "detection.breeding"], "add detection.breeding.adult"),
    ],
)
def test_an_unclear_detection_is_refused(names, message, study):
    with pytest.raises(ibm.InputError, match=message):
        study(ibm.Recipe(models.shrikes), free=dict.fromkeys(names, (0, 1)), recaptures=nestlings())


def indices(stratum, index, sd, year=None):
    index, reach = np.asarray(index, float), np.exp(1.959964 * np.asarray(sd))
    year = 2001 + np.arange(len(index)) if year is None else year
    ends = {"low": index / reach, "high": index * reach}
    return pd.DataFrame({"stratum": stratum, "year": year, "index": index, **ends})


def test_each_stratum_is_a_node_with_its_own_scale(study):
    """The winter nodes are empty as the year starts, so their indices are of the winter."""
    sd, seen = np.array([0.1, 0.3, 0.2]), {"north": [2, 2.5, 2.4], "Coast": [70, 60, 90]}
    data = pd.concat([indices(name, index, sd) for name, index in seen.items()])
    fit = study(ibm.Recipe(models.migrants), free={"winter": (0, 1)}, data=data[::-1])
    for winter in (0.6, 0.8):
        log_n = np.arange(3) * np.log(0.9 * 1.7 * winter * 0.95)

        def density(scale, index, log_n=log_n):
            return stats.norm.pdf(np.log(index), scale + log_n, sd).prod()

        each = [integrate.quad(density, -2, 7, (y,), points=np.log(y))[0] for y in seen.values()]
        assert fit.log_likelihood([[winter]]) == pytest.approx(np.log(each).sum())


def test_indices_of_random_years_have_the_likelihood_of_their_differences(study):
    sd, year = np.array([0.05, 0.1, 0.05, 0.2, 0.05]), np.array([1, 2, 3, 6, 7])
    index = [3, 3.9, 3.1, 5, 4.4]
    fixed, data = {"growth": 0.05, "crowding": 0}, indices("all", index, sd, year)
    fit = study("counts", fixed, free={"process_sd": (0, 1)}, data=data)
    change = np.diff(np.eye(5), axis=0)
    covariance = np.diag(0.2**2 * np.diff(year)) + change * sd**2 @ change.T
    exact = stats.multivariate_normal(0.05 * np.diff(year), covariance).logpdf(
        change @ np.log(index)
    )
    ratios = np.exp(fit.log_likelihood([[0.2]] * 100, particles=64) - exact)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 10 < 0.1


def with_shared_errors(table):
    loadings = np.random.default_rng(1).normal(0, 0.1, (len(table), 7))
    named = dict(zip(["smoothing", *DRIFTS, *SHARED], loadings.T, strict=True))
    return table.assign(own_sd=np.linspace(0.05, 0.1, len(table)), **named)


def test_errors_that_years_and_strata_share_are_integrated_out(study):
    seen = {"north": [2, 2.5, 2.4, 3], "inland": [9, 8, 9, 7], "coast": [70, 60, 90, 80]}
    data = with_shared_errors(pd.concat([indices(k, index, 9) for k, index in seen.items()]))
    fit = study(ibm.Recipe(models.migrants), free={"winter": (0, 1)}, data=data[::-1])
    logs, covariance = logs_and_covariance(data)
    change = np.kron(np.eye(3), np.diff(np.eye(4), axis=0))
    for winter in (0.6, 0.8):
        growth = np.full(9, np.log(0.9 * 1.7 * winter * 0.95))
        exact = stats.multivariate_normal(growth, change @ covariance @ change.T)
        assert fit.log_likelihood([[winter]]) == pytest.approx(exact.logpdf(change @ logs))


def test_each_particle_has_its_own_estimate_of_the_shared_errors(study):
    data = with_shared_errors(indices("all", [3, 3.9, 3.1, 5, 4.4], 9))
    fit = study("counts", {"growth": 0.05, "crowding": 0}, free={"process_sd": (0, 1)}, data=data)
    (logs, covariance), change = logs_and_covariance(data), np.diff(np.eye(5), axis=0)
    exact = stats.multivariate_normal(
        [0.05] * 4, 0.2**2 * np.eye(4) + change @ covariance @ change.T
    )
    ratios = np.exp(fit.log_likelihood([[0.2]] * 100, particles=64) - exact.logpdf(change @ logs))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 10 < 0.2


def test_predictions_are_on_the_scale_of_the_indices(study):
    fit = study("counts", STEADY, free={"start": (1, 999)}, data=indices("all", [3] * 4, 0.1))
    draws = np.linspace(1, 999, 600)[:, None]
    table = fit.study.fit.predict(draws, fit.work, 3000, np.random.default_rng(1)).tables[0]
    band = np.log(table[["model_low", "model_high"]].iloc[0] / 3)
    assert list(band) == pytest.approx([-0.098, 0.098], abs=0.025)  # 1.96 × 0.1 / √4


@pytest.mark.verification
def test_a_fit_to_indices_is_a_weighted_regression(study):
    sd = np.tile([0.05, 0.2], 5)
    logs = np.random.default_rng(1).normal(1 - 0.03 * np.arange(10), sd)
    data = indices("Yukon", np.exp(logs), sd)
    fit = study("counts", STEADY, free={"growth": (-1, 1)}, data=data).fit(runs=6000)
    (slope, _), covariance = np.polyfit(np.arange(10), logs, 1, w=1 / sd, cov="unscaled")
    assert fit.draws["growth"].mean() == pytest.approx(slope, abs=0.2 * covariance[0, 0] ** 0.5)
    assert fit.draws["growth"].std() == pytest.approx(covariance[0, 0] ** 0.5, rel=0.15)
    assert fit.predictions.eval("low < observed < high").mean() >= 0.8 and not fit.warnings


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"low": np.nan, "high": np.nan}, "poisson", "not converged"),
        ({"low": [1, 9]}, "poisson", "line 3: low"),
        ({"index": [2, 0]}, "poisson", "above 0"),
        ({"stratum": "nort"}, "poisson", "north"),
        ({"year": 2001}, "poisson", "twice"),
        ({"own_sd": 0.1}, "poisson", "no smoothing"),
        (dict.fromkeys(["smoothing", "own_sd", *DRIFTS, *SHARED], 0), "poisson", "line 2: own_sd"),
        ({}, "lognormal=0.1", "Leave out --error"),
    ],
)
def test_bad_indices_are_refused(changes, error, message, study):
    data = indices("north", [2, 3], 0.1).assign(**changes)
    with pytest.raises(ibm.InputError, match=message):
        study(ibm.Recipe(models.migrants), free={"winter": (0, 1)}, error=error, data=data)


def test_the_manual_lists_the_columns_of_indices():
    check_manual(INDICES, "tables.md", "Indices")
