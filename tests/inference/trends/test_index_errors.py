"""The errors of a survey's indices, against a regression and against simulated truths."""

import numpy as np
import pandas as pd
import pytest

from ibm.inference.trends.index_errors import cell_likelihood, index_errors
from ibm.inference.trends.survey import read_survey
from tests.inference.trends import surveys

KNOWN = {"site_sd": 0.7, "observer_sd": 0.4, "size": 8.0}


def test_large_counts_give_the_generalised_regression_of_their_logs():
    random = np.random.default_rng(1)
    visits = surveys.layout(random, 2, 5)
    survey = read_survey(visits.assign(n=random.poisson(1e6, len(visits))))
    medians = KNOWN | {"size": 100.0, "index": random.lognormal(14, 0.002, len(survey.cells))}
    smoothing, variance, covariance = cell_likelihood(survey, medians)
    noise = np.eye(len(visits)) / 100 + np.outer(survey.is_first_year, survey.is_first_year)
    for name in ("site", "observer"):
        each = survey.counts[name].to_numpy()
        noise += KNOWN[f"{name}_sd"] ** 2 * (each[:, None] == each)
    cells = np.eye(len(variance))[survey.cell]
    weighted = np.linalg.solve(noise, cells).T
    expected = np.linalg.inv(weighted @ cells)
    assert covariance + np.diag(variance) == pytest.approx(expected, abs=1e-5)
    gaps = np.log(medians["index"]) - smoothing - expected @ weighted @ np.log(survey.counts["n"])
    assert pd.Series(gaps).groupby(survey.cells["stratum"]).std().max() < 1e-4


@pytest.mark.verification
@pytest.mark.parametrize("kind", ["observers change", "one team counts all", "no zeros are listed"])
def test_growth_is_as_doubtful_as_it_is_said_to_be(kind):
    visits, errors = surveys.layout(np.random.default_rng(1)), []
    if kind == "one team counts all":
        visits["observer"] = (visits["year"] - 2001 + visits["site"] % 2) // 4
    for seed in range(25):
        level = 0.8 if kind == "no zeros are listed" else 2
        given, truth = surveys.simulated(visits, np.random.default_rng(seed), level=level)
        survey = read_survey(given["counts"].query("n > 0") if level < 2 else given["counts"])
        cells = visits.groupby(["stratum", "year"]).size()
        true = pd.Series(truth["index"], cells.index)
        indices = survey.named_cells()
        index = true[pd.MultiIndex.from_frame(indices[["stratum", "year"]])].to_numpy()
        start = index * np.exp(0.01 * (indices["year"].to_numpy() - 2008))  # which is undone
        indices = indices.assign(index=start).join(index_errors(survey, KNOWN | {"index": start}))
        errors.append(surveys.errors_of_growth(indices, {"index": index}))
    for power, expected in ((1, 0), (2, 1)):
        means = (np.array(errors) ** power).mean(axis=1)
        assert abs(means.mean() - expected) < 3.5 * means.std() / 5 < 1
