"""From the numbers that a band stores to the values that they mean."""

import math
import numbers
from pathlib import Path
from typing import Any

import numpy as np

from maps.bands import Band
from maps.checks import finite_numbers
from maps.errors import InputError
from maps.grids import Floats
from maps.local_files import warn

_SENTINELS = (-9999.0, -99999.0, -32768.0, -2147483648.0)
_HUGE = 9.9e19  # 1e20, 9.97e36 and ±3.4e38 are all in use
# These may as well be data, so they are kept, and mentioned only if they stand far from the rest.
_SUSPECTS = (-999.0, -32767.0, 9999.0, 32767.0, 65535.0)


def band_values(
    path: Path, band: Band, rows: slice, columns: slice, nodata: object = None
) -> Floats:
    values = band.load(rows, columns)
    if nodata is not None:
        values[_holding(values, nodata, band)] = np.nan
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if low <= max(_SENTINELS) or high >= _HUGE:
        undeclared = np.isin(values, _SENTINELS) | (values >= _HUGE) | (values <= -_HUGE)
        if undeclared.any():
            warn(
                f"{path} holds {values[undeclared][0]:g} in {undeclared.sum():,} pixels without "
                "declaring it as nodata. They were taken as nodata. Give it as nodata= to be sure."
            )
            values[undeclared] = np.nan
    for end in {low, high}.intersection(_SUSPECTS):
        rest = values[(values != end) & ~np.isnan(values)]
        if rest.size and np.abs(rest - end).min() > 2 * np.ptp(rest) > 0:
            warn(
                f"{path} holds {end:g}, far from its other values, and it was kept as a value. "
                "If it means nodata, give it as nodata=."
            )
    if not (math.isfinite(band.scale + band.offset) and band.scale):
        raise InputError(f"{path} scales its values by {band.scale}. Export it again.")
    if band.scale != 1 or band.offset != 0:
        values *= band.scale
        values += band.offset
    return values


def _holding(values: Floats, nodata: object, band: Band) -> Any:
    if not isinstance(nodata, numbers.Real):
        raise InputError(f"nodata={nodata!r} cannot be used. Give one number.")
    if band.is_picture and not 0 <= float(nodata) <= 1:
        raise InputError("In a picture, nodata= is a brightness: 0 for black, or 1 for white.")
    with np.errstate(over="ignore"):  # the file may hold it in single precision
        return (values == nodata) | (values == np.float32(float(nodata)))


def stretch(path: Path, layers: list[Floats], value_range: Any, is_picture: bool) -> None:
    start, end = finite_numbers("value_range", value_range, "(low, high)")
    low, high = 0.0, 1.0
    if not is_picture:
        low = np.fmin.reduce([np.fmin.reduce(layer, axis=None) for layer in layers])
        high = np.fmax.reduce([np.fmax.reduce(layer, axis=None) for layer in layers])
        if low == high:
            raise InputError(f"{path} is {low:g} all over, so value_range= cannot stretch it.")
    for layer in layers:
        layer[:] = start + (layer - low) / (high - low) * (end - start)
