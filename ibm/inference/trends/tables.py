"""The tables and the file of draws that a trend leaves."""

from pathlib import Path

import numpy as np
import pandas as pd

from ibm.inference.fitting.indices import ALL
from ibm.inference.fitting.predictions import INTERVAL
from ibm.inference.fitting.verdicts import summary_of, without_intervals
from ibm.inference.trends.index_errors import index_errors
from ibm.inference.trends.sampling import TrendDraws, diagnostics_of
from ibm.inference.trends.survey import Survey
from ibm.io.atomic import replacing
from kernels.runtime.compiling import Array

_SCALARS = ("first_year", "site_sd", "observer_sd", "year_sd", "slope_sd", "size")


def tables_of(draws: TrendDraws, survey: Survey, covariates: list[str]) -> dict[str, pd.DataFrame]:
    """Return the trends, the indices and the summary, without intervals if not converged."""
    values, strata = draws.values, survey.strata
    slopes = dict(zip(strata, np.moveaxis(values["slope"], 2, 0), strict=True))
    slopes[ALL] = values["slope"].mean(axis=2)
    percent = 100 * np.expm1(np.dstack([*slopes.values()]))
    named = {f"effect.{name}": values["effect"][..., at] for at, name in enumerate(covariates)}
    named |= {name: values[name] for name in _SCALARS if name in values}
    named |= {f"slope.{name}": each for name, each in slopes.items()}
    r_hat, ess = diagnostics_of(np.dstack([*named.values()]))
    flat = pd.DataFrame({name: each.ravel() for name, each in named.items()})
    cells = survey.named_cells()[["stratum", "year"]]
    tables = {
        "trends": pd.DataFrame({"stratum": [*slopes], **_with_interval("trend", percent)}),
        "indices": cells.assign(**_with_interval("index", values["index"])),
        "summary": summary_of(flat, ess).assign(r_hat=r_hat),
    }
    if draws.trouble:
        return {name: without_intervals(table) for name, table in tables.items()}
    medians = {name: np.median(each, axis=(0, 1)) for name, each in values.items() if each.size}
    return tables | {"indices": tables["indices"].join(index_errors(survey, medians))}


def write_draws(draws: TrendDraws, survey: Survey, covariates: list[str], path: Path) -> None:
    """Write NetCDF in the layout of ArviZ. An index is NaN where its stratum has no count."""
    import netCDF4

    chains, length = draws.is_divergent.shape
    years, year = np.unique(survey.cells["year"], return_inverse=True)
    index = np.full((chains, length, len(survey.strata), len(years)), np.nan, np.float32)
    index[:, :, survey.cells["stratum"], year] = draws.values["index"]
    posterior = {name: each for name, each in draws.values.items() if each.size}
    posterior |= {"index": index, "trend": 100 * np.expm1(posterior["slope"])}
    labels = {"chain": np.arange(chains), "draw": np.arange(length), "year": years}
    labels |= {"stratum": np.array(survey.strata), "covariate": np.array(covariates)}
    more = {"index": ["stratum", "year"], "effect": ["covariate"]}
    more |= {"slope": ["stratum"], "trend": ["stratum"]}
    groups = {"posterior": posterior, "sample_stats": {"diverging": draws.is_divergent.view("i1")}}
    # In memory, as the library cannot open every path that Python can.
    file = netCDF4.Dataset(path.name, "w", memory=1)
    for title, variables in groups.items():
        group = file.createGroup(title)
        for name, values in variables.items():
            dimensions = ["chain", "draw", *more.get(name, [])]
            for each in (each for each in dimensions if each not in group.dimensions):
                group.createDimension(each, len(labels[each]))
                group.createVariable(each, labels[each].dtype, [each])[:] = labels[each]
            group.createVariable(name, values.dtype, dimensions, compression="zlib")[:] = values
    file["sample_stats/diverging"].setncattr("dtype", "bool")  # as xarray marks it
    with replacing(path) as temporary:
        temporary.write_bytes(file.close())


def _with_interval(name: str, draws: Array) -> dict[str, Array]:
    low, median, high = np.quantile(draws, INTERVAL, axis=(0, 1)).astype(float)
    return {name: median, "low": low, "high": high}
