"""The pathways that individuals took through a year, and the migratory connectivity in them."""

import itertools

import numpy as np
import pandas as pd

from ibm.aggregation.counts import Counts, named, summed
from kernels.compiling import Array


def pathway_table(counts: Counts) -> pd.DataFrame:
    paths = counts.path_table()
    keys, n = np.delete(paths[:, :-1], 1, axis=1), paths[:, -1]
    taken, born = summed(keys, n), summed(keys, n * paths[:, 1])[:, -1]
    starts = {period: census.sum(axis=1) for period, census in counts.censuses.items()}
    began = np.array([starts[year * len(counts.seasons)][node] for year, node in taken[:, :2]])
    return pd.DataFrame(
        {
            "year": taken[:, 0] + counts.first_year,
            "pathway": [">".join(each) for each in named(counts.nodes, taken[:, 1:-1])],
            "n": taken[:, -1],
            "born": born,
            "contribution": taken[:, -1] / np.where(began > 0, began, np.nan),
        }
    )


def connectivity_table(counts: Counts) -> pd.DataFrame:
    """From the whole years that individuals lived through, pooled."""
    paths, rows = counts.path_table(), []
    paths = paths[paths[:, 1] == 0]
    for one, other in itertools.combinations(range(len(counts.seasons)), 2):
        links = summed(paths[:, [2 + one, 2 + other]], paths[:, -1])
        links = links[(links[:, :2] < len(counts.nodes) - 1).all(axis=1)]
        strength = _correlation(links, counts.centres[one], counts.centres[other])
        rows.append((counts.seasons[one], counts.seasons[other], strength, links[:, 2].sum()))
    return pd.DataFrame(rows, columns=["season", "later_season", "connectivity", "n"])


def _correlation(links: Array, here: Array, there: Array) -> float:
    """Over all pairs of individuals, between their nodes' distance in one season and in another."""
    from scipy.spatial.distance import cdist

    (origins, row), (ends, column) = (np.unique(each, return_inverse=True) for each in links.T[:2])
    if min(len(origins), len(ends)) < 2:
        return np.nan
    n = np.zeros((len(origins), len(ends)))
    n[row, column] = links[:, 2]
    first, second = cdist(here[origins], here[origins]), cdist(there[ends], there[ends])
    pairs = n.sum() * (n.sum() - 1)  # nobody is paired with itself, which adds no distance
    means, variances = [], []
    for distances, margin in ((first, n.sum(axis=1)), (second, n.sum(axis=0))):
        means.append(margin @ distances @ margin / pairs)
        variances.append(margin @ distances**2 @ margin / pairs - means[-1] ** 2)
    if min(np.divide(variances, np.square(means))) < 1e-12:
        return np.nan
    together = (first * (n @ second @ n.T)).sum() / pairs
    return float((together - means[0] * means[1]) / np.sqrt(variances[0] * variances[1]))
