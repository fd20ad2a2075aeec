"""NetCDF variables as bands, with what GDAL leaves undone."""

import collections
import contextlib
import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from maps.bands import Band
from maps.errors import InputError
from maps.gdal_files import dataset_bands, open_dataset
from maps.grids import Floats
from maps.local_files import read_bytes
from maps.netcdf_axes import LATITUDES, LONGITUDES, Axis, find_axes, on_axes


def netcdf_bands(path: Path, stack: contextlib.ExitStack) -> list[Band]:
    dimensions = _classic_dimensions(path)
    container = stack.enter_context(open_dataset(path.resolve(), "netCDF"))
    names = [name.rpartition(":")[2] for name in container.subdatasets]
    # Coordinates, and the edges of cells and of time steps, are stored as variables too.
    coordinates = [name for name in names if name.lower() in LONGITUDES + LATITUDES]
    names = [
        n for n in names if n not in coordinates and not re.search("(bnds|bounds|ertices)$", n)
    ]

    def opened(name: str) -> Any:
        return open_dataset(
            f'NETCDF:"{path.resolve()}":{name}' if name else path.resolve(), "netCDF"
        )

    bands = []
    for name in names or [""]:
        dataset = stack.enter_context(opened(name))
        axes = find_axes(opened, dataset.tags(), group=name[: name.rfind("/") + 1])
        if axes:
            with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):  # the rows in the order of their axis
                dataset = stack.enter_context(opened(name))
        bands += _placed(
            list(_named_bands(path, dataset)), dataset, axes, dimensions, bool(coordinates)
        )
    if not bands:
        raise InputError(f"{path} has no variable with rows and columns. Export it again.")
    return bands


def _placed(
    steps: list[Band],
    dataset: Any,
    axes: tuple[Axis, Axis] | None,
    dimensions: dict[str, tuple[str, ...]],
    has_degrees: bool,
) -> list[Band]:
    """All steps of a variable lie where its first does."""
    if not steps:
        return []
    first, transposed = steps[0], False
    if axes:
        own = dimensions.get(first.variable.partition("[")[0], ())
        first, transposed = on_axes(first, *axes, own, _other_dimensions(dataset))
        if axes[0].in_kilometres and _has_false_origin_of_no_unit(dataset.tags()):
            flaw = "its false origin may be in m or in km. Save it with axes in metres"
            first = dataclasses.replace(first, flaw=flaw)
    elif first.transform is None and has_degrees:
        flaw = "its longitudes and latitudes are not an even grid. Regrid it to one"
        first = dataclasses.replace(first, flaw=flaw)
    elif first.transform is None:
        doubt = "it has no coordinates, so its first row was taken to be the southernmost"
        first = dataclasses.replace(first, doubt=doubt)

    def turned(band: Band) -> Callable[[slice, slice], Floats]:
        return (lambda rows, columns: band.load(columns, rows).T) if transposed else band.load

    return [
        dataclasses.replace(first, name=step.name, variable=step.variable, load=turned(step))
        for step in steps
    ]


def _has_false_origin_of_no_unit(tags: dict[str, str]) -> bool:
    """The CF conventions give it the unit of the axes, while GDAL and many files take metres."""
    attributes = {key.rpartition("#")[2]: value for key, value in tags.items()}
    origin = attributes.get("false_easting", "") + attributes.get("false_northing", "")
    return bool(origin.strip("0.")) and not {"crs_wkt", "spatial_ref"} & set(attributes)


def _other_dimensions(dataset: Any) -> list[str]:
    return re.findall(r"[^{},]+", dataset.tags().get("NETCDF_DIM_EXTRA", ""))


def _named_bands(path: Path, dataset: Any) -> Iterator[Band]:
    """GDAL lays all further dimensions end to end. Here each depth or height is a variable."""
    bands = dataset_bands(path, dataset)
    tags = [dataset.tags(index) for index in dataset.indexes]
    levels = [
        name
        for name in _other_dimensions(dataset)
        if len({each.get(f"NETCDF_DIM_{name}") for each in tags}) > 1
    ]
    if levels:
        levels.remove(next((name for name in levels if "time" in name.lower()), levels[0]))
    variables = [
        each.get("NETCDF_VARNAME", "")
        + "".join(f"[{name}={each.get(f'NETCDF_DIM_{name}')}]" for name in levels)
        for each in tags
    ]
    steps: collections.Counter[str] = collections.Counter()
    for band, variable, own in zip(bands, variables, tags, strict=True):
        steps[variable] += 1
        name = f"{variable}:{steps[variable]}" if len(bands) > 1 else variable
        yield _without_invalid(dataclasses.replace(band, name=name, variable=variable), own)


def _without_invalid(band: Band, tags: dict[str, str]) -> Band:
    """GDAL heeds valid_min and valid_max only where a variable has both."""
    try:
        low, high = float(tags.get("valid_min", "-inf")), float(tags.get("valid_max", "inf"))
    except ValueError:
        return band
    # With packed values, files differ on whether the limits are packed too.
    if np.isinf(low) == np.isinf(high) or (band.scale, band.offset) != (1, 0):
        return band

    def load(rows: slice, columns: slice) -> Floats:
        values = band.load(rows, columns)
        # A limit comes as text, and a value at the limit may be in single precision.
        values[(values < low - 1e-6 * abs(low)) | (values > high + 1e-6 * abs(high))] = np.nan
        return values

    return dataclasses.replace(band, load=load)


def _classic_dimensions(path: Path) -> dict[str, tuple[str, ...]]:
    """The dimensions of each variable of a classic file; nothing for NetCDF-4.

    This also proves the file whole. The netCDF library fills a missing end with zeros, in
    silence, and a damaged header can crash it.
    """
    start = read_bytes(path, 4)
    if start == b"CDF\x05":
        raise InputError(f"{path} is in the CDF-5 form of NetCDF. Save it as NetCDF-4.")
    if not start.startswith(b"CDF"):
        return {}
    from scipy.io import netcdf_file

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Each variable is mapped, and none is read.
        with contextlib.suppress(Exception), netcdf_file(file, mmap=True) as parsed:
            if parsed.variables:
                return {name: each.dimensions for name, each in parsed.variables.items()}
    raise InputError(
        f"{path} is a NetCDF file that is damaged or cut short. Copy or export it again."
    )
