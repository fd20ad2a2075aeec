"""Save a map as a GeoTIFF."""

import contextlib
import os
import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from maps.errors import InputError
from maps.local_files import PathLike
from maps.raster import Map


def write_geotiff(source: Map, destination: PathLike) -> None:
    path = Path(destination)
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Maps are written as GeoTIFF, so end the name {path} in .tif.")
    rows, columns = source.shape
    # Built in memory, because GDAL may only log a full disk where Python raises.
    with warnings.catch_warnings(), rasterio.MemoryFile() as memory:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with memory.open(
            driver="GTiff",
            width=columns,
            height=rows,
            count=1,
            dtype="float64",
            nodata=np.nan,
            crs=None if source.crs is None else source.crs.to_wkt(),
            transform=Affine(*source._grid.transform),
            compress="deflate",
            predictor=3,
        ) as dataset:
            dataset.write(source.values, 1)
        _replace(path, memory.read())


def _replace(path: Path, content: bytes) -> None:
    temporary = path.with_name(".unfinished-" + path.name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
        # GDAL would let the notes of the replaced file override the new one's position and nodata.
        for sidecar in (".aux.xml", ".msk", ".ovr"):
            path.with_name(path.name + sidecar).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "folder."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
