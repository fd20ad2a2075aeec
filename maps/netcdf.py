"""What GDAL leaves undone in a NetCDF file."""

import dataclasses
import re
import warnings
from pathlib import Path

from maps.bands import Band
from maps.errors import InputError
from maps.local_files import read_bytes


def check_not_cut_short(path: Path) -> None:
    """The netCDF library fills the missing end of a classic file with zeros, in silence."""
    if read_bytes(path, 4) not in (b"CDF\x01", b"CDF\x02"):
        return
    from scipy.io import netcdf_file

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            netcdf_file(file, mmap=True).close()  # maps each variable, and reads none
        except (ValueError, TypeError, LookupError, OverflowError, MemoryError):
            raise InputError(
                f"{path} is a NetCDF file that is damaged or cut short. Copy or export it again."
            ) from None


def with_coordinates(band: Band, tags: dict[str, str]) -> Band:
    """Most climate files name no CRS, and only give their axes units."""
    if band.crs is not None or band.transform is None:
        return band
    units = {
        key.removesuffix("#units").rpartition("/")[2].lower(): value.lower()
        for key, value in tags.items()
        if key.endswith("#units")
    }
    if units.get("x") == units.get("y") and units.get("x", "").startswith(("km", "kilomet")):
        a, b, c, d, e, f = (1000 * each for each in band.transform)
        return dataclasses.replace(band, transform=(a, b, c, d, e, f))
    in_degrees = any(
        re.fullmatch(r"degrees?_?e(ast)?", unit) or (axis in ("lon", "longitude") and "deg" in unit)
        for axis, unit in units.items()
    )
    if in_degrees and not {"x", "rlon"} & {axis for axis in units if "_e" not in units[axis]}:
        from maps.projections import LONLAT

        return dataclasses.replace(band, crs=LONLAT)
    return band
