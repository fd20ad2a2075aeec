"""Simulated surveys, whose observers change, with a covariate of the winter nodes."""

import numpy as np
import pandas as pd

SHARES = np.array([[0.9, 0.1], [0.6, 0.4], [0.3, 0.7], [0.0, 1.0]])  # [stratum, winter node]
STRATA, WINTER = ["east", "north", "south", "west"], ["cuba", "mexico"]


def layout(random, sites=6, years=15):
    """Each site is counted in most years, by one observer after another."""
    rows, observer = [], 0
    for site in range(len(STRATA) * sites):
        observer += 1
        for year in range(years):
            observer += random.random() < 0.2
            if random.random() < 0.85:
                rows.append((STRATA[site // sites], site, 2001 + year, observer))
    return pd.DataFrame(rows, columns=["stratum", "site", "year", "observer"])


def simulated(visits, random, *, level=2.0, observer_sd=0.4, year_sd=0.1, size=8.0):
    """Return the tables of `ibm.trend`, and the true values of what it estimates."""
    stratum = visits["stratum"].map(STRATA.index).to_numpy()
    site, observer = visits["site"].to_numpy(), visits["observer"].to_numpy()
    year = visits["year"].to_numpy() - 2001
    years = np.arange(year.max() + 1)
    slope, rain = random.normal(-0.03, 0.02, 4), random.normal(100, 20, (2, len(years)))
    by_year = slope[:, None] * (years - years.mean()) + random.normal(0, year_sd, (4, len(years)))
    by_year += 0.01 * (SHARES @ rain - 100)
    pair = random.normal(level, 0.5, 4)[stratum] + random.normal(0, 0.7, site.max() + 1)[site]
    pair += random.normal(0, observer_sd, observer.max() + 1)[observer]
    is_first = ~visits.duplicated(["site", "observer"]).to_numpy()
    mean = np.exp(pair + by_year[stratum, year] - 0.25 * is_first)
    usual = pd.Series(np.exp(pair[is_first])).groupby(stratum[is_first]).mean().to_numpy()
    nodes = pd.MultiIndex.from_product([WINTER, 2001 + years], names=["node", "year"])
    edges = pd.MultiIndex.from_product([STRATA, WINTER], names=["origin", "destination"])
    tables = {
        "counts": visits.assign(n=random.poisson(mean * random.gamma(size, 1 / size, len(mean)))),
        "covariates": pd.DataFrame({"rain": rain.ravel()}, nodes).reset_index(),
        "connectivity": pd.DataFrame({"share": SHARES.ravel()}, edges).reset_index(),
    }
    truth = {
        "trend": 100 * np.expm1([*slope, slope.mean()]),
        "index": (usual[:, None] * np.exp(by_year))[tuple(np.unique([stratum, year], axis=1))],
        "effect.rain": 0.01,
        "first_year": -0.25,
        "observer_sd": observer_sd,
    }
    return tables, truth


def logs_and_covariance(indices):
    """The log indices that a fit takes, and the covariance of their errors, as the manual says."""
    stratum = indices["stratum"].to_numpy()
    drift, shared = (indices.filter(like=each).to_numpy() for each in ("drift_", "shared_"))
    covariance = (stratum[:, None] == stratum) * (drift @ drift.T) + shared @ shared.T
    logs = np.log(indices["index"]) - indices["smoothing"]
    return logs.to_numpy(), covariance + np.diag(indices["own_sd"] ** 2)


def errors_of_growth(indices, truth):
    """How far each stratum's weighted regression is from that of its true indices, in its SDs."""
    logs, covariance = logs_and_covariance(indices)
    strata = pd.get_dummies(indices["stratum"]).to_numpy(float)
    design = np.hstack([strata * (indices[["year"]].to_numpy() - 2001), strata])
    weighted = np.linalg.solve(covariance, design).T
    spread = np.linalg.inv(weighted @ design)
    errors = spread @ weighted @ (logs - np.log(truth["index"]))
    return (errors / np.sqrt(np.diag(spread)))[: strata.shape[1]]
