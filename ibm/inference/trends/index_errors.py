"""What the counts alone say of each index, and how the errors of the indices hang together.

A posterior index is drawn toward its stratum's line, and shares the doubt in the effects of sites
and observers with the other years. A population model brings its own view of how numbers change, so
it needs the likelihood instead. That is taken as normal on the log scale, from one Newton step at
the posterior's medians, with no prior on the cells.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ibm.inference.fitting.indices import DRIFTS, SHARED
from ibm.inference.trends.survey import Survey
from ibm.networks.arrays import Floats, Ints

_MOST_STEPS = 100
_FLAT = 1e-8  # the precision of a level


def index_errors(survey: Survey, medians: Mapping[str, Floats]) -> pd.DataFrame:
    """Return the columns of indices.csv that a fit takes as the error, with a row for each cell."""
    smoothing, variance, covariance = cell_likelihood(survey, medians)
    stratum = survey.cells["stratum"].to_numpy()
    blocks = [slice(*np.searchsorted(stratum, [k, k + 1])) for k in np.unique(stratum)]
    for rows in blocks:  # what all years of a stratum share is part of its free scale
        weights = 1 / variance[rows] / (1 / variance[rows]).sum()
        covariance[rows] -= weights @ covariance[rows]
        covariance[:, rows] -= (covariance[:, rows] @ weights)[:, None]
    shared = np.zeros((len(stratum), len(SHARED)))
    if len(blocks) > 1:
        shared = _shared_by_strata(covariance, variance, blocks)
    drifts = np.zeros((len(stratum), len(DRIFTS)))
    for rows in blocks:
        left, sd = covariance[rows, rows] - shared[rows] @ shared[rows].T, variance[rows] ** 0.5
        drifts[rows] = sd[:, None] * _leading(left / np.outer(sd, sd), len(DRIFTS))
        variance[rows] += np.maximum(np.diag(left) - (drifts[rows] ** 2).sum(axis=1), 0)
    table = np.column_stack([smoothing, variance**0.5, drifts, shared])
    return pd.DataFrame(table, columns=["smoothing", "own_sd", *DRIFTS, *SHARED])


def cell_likelihood(survey: Survey, medians: Mapping[str, Floats]) -> tuple[Floats, Floats, Floats]:
    """Return how far each log index was smoothed, its own variance, and the covariance to add."""
    effects, precision = _effects(survey, medians)
    n, offset = survey.counts["n"].to_numpy(float), np.log(medians["index"])[survey.cell]
    values = np.zeros(len(precision))
    for _ in range(_MOST_STEPS):
        score, weight = _score(n, offset + effects @ values, medians["size"], survey.lacks_zeros)
        information = effects.T @ (effects * weight[:, None]) + sparse.diags_array(precision)
        gradient = effects.T @ score - precision * values
        step = splu(sparse.csc_array(information)).solve(gradient)
        if (largest := np.abs(step).max()) < 1e-6:
            break
        values += step / max(largest, 1)
    # Free cells take the place of the levels, which are the first effects.
    cells, rest = _indicators(survey.cell), slice(len(survey.strata), None)
    variance = 1 / (cells.T @ weight)
    sums = sparse.csr_array(cells.T @ (effects * weight[:, None]))[:, rest]
    means = sparse.csr_array(sums * variance[:, None])  # of the effects, over each cell's counts
    solver = splu(sparse.csc_array(sparse.csr_array(information)[rest, rest] - sums.T @ means))
    alone = variance * (cells.T @ score)
    change = alone - means @ solver.solve(gradient[rest] - sums.T @ alone)
    parts = np.array_split(np.arange(len(variance)), -(-len(variance) // 256))  # to bound memory
    covariance = np.hstack([means @ solver.solve(means[rows].T.toarray()) for rows in parts])
    return -change, variance, covariance


def _effects(survey: Survey, medians: Mapping[str, Floats]) -> tuple[sparse.csr_array, Floats]:
    """Return which levels, sites and observers act on each count, and their priors' precisions."""
    counts = survey.counts
    parts = [
        (_indicators(counts["stratum"].to_numpy()), _FLAT),
        (_indicators(counts["site"].to_numpy()), float(medians["site_sd"]) ** -2),
    ]
    if survey.has_observers:
        observers = _indicators(counts["observer"].to_numpy())
        parts += [(observers, float(medians["observer_sd"]) ** -2)]
        parts += [(sparse.csr_array(survey.is_first_year[:, None]), 1.0)]
    precisions = [np.full(each.shape[1], precision) for each, precision in parts]
    return sparse.csr_array(sparse.hstack([each for each, _ in parts])), np.concatenate(precisions)


def _indicators(groups: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def _score(n: Floats, log_mean: Floats, size: Floats, lacks_zeros: bool) -> tuple[Floats, Floats]:
    """Return the slope of each count's log likelihood in its log mean, and its information."""
    mean = np.exp(log_mean)
    spread = 1 + mean / size
    expected, variance = mean, mean * spread
    if lacks_zeros:
        log_zero = -size * np.log1p(mean / size)
        expected = mean / -np.expm1(log_zero)
        variance = np.maximum(expected * (spread - expected * np.exp(log_zero)), 1e-9)
    return (n - expected) / spread, variance / spread**2


def _shared_by_strata(covariance: Floats, variance: Floats, blocks: list[slice]) -> Floats:
    """Return the errors that strata most share, as when one observer counts in them all.

    Measured against each stratum's whole error, none that is a stratum's own can exceed 1.
    """
    roots = [np.linalg.cholesky(covariance[at, at] + np.diag(variance[at])) for at in blocks]
    inverse = sparse.csr_array(sparse.block_diag([np.linalg.inv(each) for each in roots]))
    leading = _leading(inverse @ (inverse @ covariance).T, len(SHARED))
    return np.vstack([root @ leading[rows] for root, rows in zip(roots, blocks, strict=True)])


def _leading(covariance: Floats, count: int) -> Floats:
    """Return the largest principal components, each times its SD, as [row, component]."""
    size = len(covariance)
    values, vectors = linalg.eigh(covariance, subset_by_index=[max(size - count, 0), size - 1])
    components = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    return np.pad(components, [(0, 0), (0, count - len(values))])
