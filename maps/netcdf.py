"""NetCDF variables as bands, with what GDAL leaves undone."""

import contextlib
import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio

from maps.bands import Band
from maps.errors import InputError
from maps.gdal_files import dataset_bands, open_dataset
from maps.grids import Floats, Grid
from maps.local_files import read_bytes, warn

_EASTWARD = ("x", "lon", "longitude", "easting")
_NORTHWARD = ("y", "lat", "latitude", "northing")


class _Axis(NamedTuple):
    name: str
    units: str
    centres: Floats


def netcdf_bands(path: Path, stack: contextlib.ExitStack) -> list[Band]:
    dimensions = _classic_dimensions(path)
    container = stack.enter_context(open_dataset(path.resolve(), "netCDF"))
    names = [name.rpartition(":")[2] for name in container.subdatasets]
    # Coordinates, and the edges of cells and of time steps, are stored as variables too.
    names = [name for name in names if not re.search(r"(bnds|bounds)$|^(lon|lat)$", name)]
    bands = []
    for dataset in [stack.enter_context(_variable(path, name)) for name in names] or [container]:
        tags = dataset.tags()
        x, y = _axis(path, tags, _EASTWARD), _axis(path, tags, _NORTHWARD)
        for step, band in enumerate(dataset_bands(path, dataset), start=1):
            variable = dataset.tags(step).get("NETCDF_VARNAME", "")
            name = f"{variable}:{step}" if dataset.count > 1 else variable
            band = dataclasses.replace(band, name=name, variable=variable)
            if x and y and {f"NETCDF_DIM_{x.name}_DEF", f"NETCDF_DIM_{y.name}_DEF"} & set(tags):
                raise InputError(
                    f"In {path}, the last two dimensions of {variable} are not {y.name} and "
                    f"{x.name}. Save it with them last."
                )
            if x and y:
                band = _with_units(_upright(path, band, x, y, dimensions.get(variable, ())), x)
            bands.append(band)
    if not bands:
        raise InputError(f"{path} has no variable with rows and columns. Export it again.")
    return bands


def _variable(path: Path, name: str) -> Any:
    return open_dataset(f'NETCDF:"{path.resolve()}":{name}', "netCDF")


def _axis(path: Path, tags: dict[str, str], usual: tuple[str, ...]) -> _Axis | None:
    degrees = rf"degrees?_?{'e(ast)?' if usual is _EASTWARD else 'n(orth)?'}"
    tagged = [
        key.removesuffix("#units")
        for key, units in tags.items()
        if key.endswith("#units") and re.fullmatch(degrees, units.lower())
    ]
    for name in (*tagged, *(form(each) for each in usual for form in (str, str.title, str.upper))):
        with contextlib.suppress(rasterio.errors.RasterioError), _variable(path, name) as axis:
            if axis.count == axis.height == 1:
                centres = axis.read(1)[0].astype(float) * axis.scales[0] + axis.offsets[0]
                return _Axis(name, axis.tags(1).get("units", "").lower(), centres)
    return None


def _upright(path: Path, band: Band, x: _Axis, y: _Axis, dimensions: tuple[str, ...]) -> Band:
    """GDAL takes the last dimension for x whatever it is, and lets uneven spacing pass."""
    if band.transform is None or sorted(band.shape) != sorted((x.centres.size, y.centres.size)):
        return band
    rows, columns = band.shape
    grid = Grid(band.shape, band.transform, None)
    across = np.sort(grid.position(np.arange(columns) + 0.5, 0)[0])
    down = np.sort(grid.position(0, np.arange(rows) + 0.5)[1])

    def fits(found: Floats, axis: _Axis) -> bool:
        if found.size != axis.centres.size:
            return False
        apart, slack = np.sort(axis.centres) - found, np.ptp(found) / found.size / 4
        # GDAL moves longitudes above 180 down by a turn.
        return any((np.abs(apart - turn) <= slack).all() for turn in (0, 360))

    plain, swapped = fits(across, x) and fits(down, y), fits(across, y) and fits(down, x)
    if plain and swapped:  # the two axes hold the same numbers, so only their names can tell
        if dimensions:
            plain = dimensions[-1] != y.name
        else:
            warn(
                f"In {path}, {x.name} and {y.name} hold the same numbers, so {band.variable} was "
                f"taken to be stored as ({y.name}, {x.name}). If it is not, save it that way."
            )
    if plain:
        return band
    if not swapped:
        return dataclasses.replace(band, transform=None)
    a, b, c, d, e, f = band.transform
    return dataclasses.replace(
        band,
        shape=(columns, rows),
        transform=(e, d, f, b, a, c),
        load=lambda rows, columns: band.load(columns, rows).T,
    )


def _with_units(band: Band, x: _Axis) -> Band:
    """Most climate files name no CRS, and only give their axes units."""
    if band.crs is not None or band.transform is None:
        return band
    if x.units.startswith(("km", "kilomet")):
        a, b, c, d, e, f = (1000 * each for each in band.transform)
        return dataclasses.replace(band, transform=(a, b, c, d, e, f))
    if x.name.lower().startswith("lon") or re.fullmatch(r"degrees?_?e(ast)?", x.units):
        from maps.projections import LONLAT

        return dataclasses.replace(band, crs=LONLAT)
    return band


def _classic_dimensions(path: Path) -> dict[str, tuple[str, ...]]:
    """The dimensions of each variable of a classic file; nothing for NetCDF-4.

    This also proves the file whole. The netCDF library fills a missing end with zeros, in
    silence, and a damaged header can crash it.
    """
    if read_bytes(path, 4) not in (b"CDF\x01", b"CDF\x02"):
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
