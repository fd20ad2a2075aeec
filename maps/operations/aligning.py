"""Bring a map onto another's grid, or into a world's coordinates, by what its values mean."""

import functools
import math
import weakref
from typing import Any

import numpy as np

from kernels.rasters.footprints import MEAN
from kernels.rasters.lookup import CodedPixels, Pixels, ZonedPixels
from maps.checks import check_size
from maps.errors import InputError
from maps.grids import Bounds, Floats, Grid, MaybeCRS, format_bounds, look_like_degrees
from maps.io.local_files import warn
from maps.meaning import COUNTS
from maps.operations.placing import no_overlap
from maps.operations.resampling import (
    Resampling,
    check_total,
    method_for,
    part_needed,
    pixels_under,
    resample,
)
from maps.pixels import Load, bytes_in, load_pixels, part_of, strips
from maps.raster import PixelCache, Raster, has_other_crs

# When it is reprojected, a small map gets finer pixels, so that its borders stay where they were.
_FINE_ENOUGH, _FINE_ENOUGH_IF_SHARP, _CHEAP = 250_000, 1_000_000, 4_000_000
_MUCH_FINER = 1.45
_MOST_BYTES_KEPT, _FEWEST_KEPT = 500_000_000, 8


def aligned(source: Raster, target: Raster, *, at_centres: bool = False) -> Raster:
    """Return `source` on the grid of `target`. With `at_centres`, it is sampled, not averaged."""
    crs = target.crs if target.crs is not None else source.crs
    if (source.shape, source.bounds) == (target.shape, target.bounds) and source.crs is crs:
        return source
    # The base is aligned once, so that `water + rain` stays cheap from tick to tick.
    places = [(each.shape, each.bounds, each.crs and each.crs.srs) for each in (source, target)]
    key = ("aligned", source.interpolate, source.meaning.may_be_labels, at_centres, *places)
    moved = source.derived(key, lambda: _aligned(source, target, crs, at_centres))
    return _with_scaling_of(source, moved)


def _aligned(source: Raster, target: Raster, crs: MaybeCRS, at_centres: bool) -> Raster:
    grid, wanted = source.grid, target.grid
    one_lacks_crs = (source.crs is None) != (target.crs is None)
    if (grid._replace(crs=target.crs) if one_lacks_crs else grid).matches(wanted):
        return Raster(source.base, target.bounds, crs, source.interpolate, source.meaning)
    if one_lacks_crs:
        _check_not_in_degrees(*((source, target) if source.crs is None else (target, source)))
    moved = _regridded(source, wanted._replace(crs=crs), target.bounds, at_centres, target.part)
    parts = strips(target.shape)
    if all(np.isnan(moved.part(*part) + part_of(target.base, *part)).all() for part in parts):
        raise no_overlap("One map", grid, wanted)
    if one_lacks_crs and source.bounds != target.bounds:
        warn(
            "Only one of two combined maps has a coordinate reference system, so the other was "
            "taken to be in the same coordinates. If it is not, read it with crs=."
        )
    if at_centres and source.interpolate and max(pixels_under(grid, wanted)) > 1.9:
        return _means_if_samples_mislead(source, moved)
    return moved


def _check_not_in_degrees(without_crs: Raster, other: Raster) -> None:
    """Refuse a map without a CRS that seems to be in degrees, which would fit near the origin."""
    if look_like_degrees(without_crs.bounds) and other.bounds[2] - other.bounds[0] > 1000:
        raise InputError(
            f"{without_crs!r} has no coordinate reference system, and its bounds look like "
            "degrees. If they are, give it crs='EPSG:4326'. If they are in the other map's "
            "coordinates, give it crs=other.crs."
        )


def _means_if_samples_mislead(source: Raster, sampled: Raster) -> Raster:
    """Return `sampled`, a fine map at coarser pixels' centres; or its means, if those differ.

    Rows of trees, say, may all lie on the centres of a coarser grid, or all between them.
    """
    method = Resampling(True, MEAN, thins=False)
    load = functools.partial(part_of, source.base)
    [layer] = resample("One map", [load], source.grid, sampled.grid, method).layers
    means = np.where(np.isnan(sampled.part()), np.nan, part_of(layer))
    gaps, (low, high) = sampled.part() - means, source.range()
    gaps = gaps[~np.isnan(gaps)]
    if gaps.size <= 8 or abs(gaps.mean() * source.gain) <= 0.05 * (high - low):
        return sampled
    if abs(gaps.mean()) <= 5 * gaps.std() / math.sqrt(gaps.size):
        return sampled
    return Raster(means, sampled.bounds, sampled.crs, sampled.interpolate, sampled.meaning)


def _regridded(
    source: Raster, target: Grid, bounds: Bounds, at_centres: bool, needed: Load | None = None
) -> Raster:
    """Resample the stored pixels of `source`, without its scaling, onto another grid."""
    grid, meaning = source.grid, source.meaning
    # Zones cannot follow an interpolation. Their edges matter more than the slopes between them.
    interpolate = source.interpolate and not isinstance(source.base, ZonedPixels)
    method, load = Resampling(interpolate), functools.partial(part_of, source.base)
    if meaning.kind == COUNTS or not at_centres:
        method = method_for(repr(source), meaning, interpolate, grid, target)
    share = math.prod(grid.pixel_size) / math.prod(target.pixel_size)

    def in_a_new_pixel(rows: slice, columns: slice) -> Floats:
        return load(rows, columns) * share

    loads = [in_a_new_pixel if meaning.kind == COUNTS else load]
    [base], swelling = resample("one map", loads, grid, target, method, needed)
    if meaning.kind == COUNTS:
        check_total("One map", loads[0], grid, base, target)
    meaning = meaning._replace(
        swelling=meaning.swelling * swelling,
        slack=meaning.slack + 0.75 * math.hypot(*target.pixel_size),
        blended=meaning.blended or interpolate,
    )
    return Raster(base, bounds, target.crs, interpolate, meaning)


def _with_scaling_of(source: Raster, moved: Raster) -> Raster:
    """Return the resampled pixels `moved`, with the scaling and the legend of `source`."""
    own = source.meaning
    meaning = moved.meaning._replace(legend=own.legend, may_be_labels=own.may_be_labels)
    scaling, cache = source.scaling, moved.shared
    return Raster(moved.base, moved.bounds, moved.crs, moved.interpolate, meaning, scaling, cache)


def on_one_grid(maps: list[Raster]) -> list[Raster]:
    """Align maps on the first map's grid, or on that of a much finer map with sharp edges."""
    first = target = maps[0]
    if any(each.meaning.is_random_field for each in maps):
        # A coarser grid would average away some of the field's variance, or of the other's detail.
        first = next(each for each in maps if each.meaning.is_random_field)
        finest = min(maps, key=lambda each: math.prod(each.pixel_size))
        key = ("within", *((one.bounds, one.crs and one.crs.srs) for one in (first, finest)))
        if not finest.meaning.is_random_field:
            finest = finest.derived(key, functools.partial(_overlapping_part, finest, first))
        return [aligned(each, finest, at_centres=True) for each in maps]
    for each in maps[1:]:
        is_sharp = not each.interpolate or isinstance(each.base, ZonedPixels)
        sizes = zip(target.pixel_size, each.pixel_size, strict=True)
        if is_sharp and max(coarse / fine for coarse, fine in sizes) > _MUCH_FINER:
            key = ("within", *((one.bounds, one.crs and one.crs.srs) for one in (first, each)))
            target = each.derived(key, functools.partial(_overlapping_part, each, first))
    return [aligned(each, target, at_centres=True) for each in maps]


def _overlapping_part(fine: Raster, first: Raster) -> Raster:
    """Return the pixels of `fine` that lie on `first`, in the coordinates of `first`."""
    if has_other_crs(fine, first.crs):
        return _reprojected("One map", fine, first.grid._replace(shape=(1, 1)), first.bounds)
    part = part_needed(fine.grid, first.grid, margin=0)
    if part is None:
        raise no_overlap("One map", fine.grid, first.grid)
    kept = _cut_out(fine, *part)
    return Raster(kept.base, kept.bounds, first.crs or fine.crs, False)


def cropped(source: Raster, bounds: Bounds) -> Raster:
    part = part_needed(source.grid, Grid.north_up((1, 1), bounds, source.crs), margin=0)
    if part is None:
        raise InputError(
            f"bounds={format_bounds(bounds)} miss the map, which has bounds "
            f"{format_bounds(source.bounds)}. Give them in map coordinates; from_lonlat converts."
        )
    return _with_scaling_of(source, _cut_out(source, *part))


def _cut_out(source: Raster, rows: slice, columns: slice) -> Raster:
    base, grid = source.base, source.grid.part(rows, columns)
    kept: Pixels
    if grid.shape == source.shape:
        return Raster(base, source.bounds, source.crs, source.interpolate, source.meaning)
    if isinstance(base, CodedPixels):  # packed anew, since some values may be gone
        view = base._replace(codes=base.codes[rows, columns])
        kept = load_pixels(functools.partial(part_of, view), grid.shape, pack=True)
    elif isinstance(base, ZonedPixels):
        values, zones = base.values[rows, columns].copy(), base.zones[rows, columns].copy()
        kept = ZonedPixels(values, zones, values.shape, values.size)
    else:
        kept = base[rows, columns].copy()
    return Raster(kept, grid.bounds, grid.crs, source.interpolate, source.meaning)


class WorldPlane:
    """The coordinates of a world, with a cache of the maps that were reprojected into them.

    Each result lasts only as long as its source, and only the latest are kept if they are large.
    """

    def __init__(self, grid: Grid, bounds: Bounds) -> None:
        self._grid, self._bounds = grid, bounds
        self._known: weakref.WeakKeyDictionary[PixelCache, dict[bool, Raster]]
        self._known = weakref.WeakKeyDictionary()  # the least recently used comes first

    def __reduce__(self) -> Any:
        return WorldPlane, (self._grid, self._bounds)  # a sweep's workers make their own

    def bring(self, source: Raster, name: str) -> Raster:
        """Return `source` in the world's coordinates, at its own resolution."""
        made = self._known[source.shared] = self._known.pop(source.shared, {})
        if source.interpolate not in made:
            made[source.interpolate] = _reprojected(name, source, self._grid, self._bounds)
            while len(self._known) > _FEWEST_KEPT and self._bytes() > _MOST_BYTES_KEPT:
                del self._known[next(iter(self._known))]
        return _with_scaling_of(source, made[source.interpolate])

    def _bytes(self) -> int:
        return sum(bytes_in(each.base) for made in self._known.values() for each in made.values())


def _reprojected(name: str, source: Raster, ours: Grid, bounds: Bounds) -> Raster:
    """Reproject a map over `bounds` into the CRS of `ours`, on its pixels if they are fine."""
    from maps.projections import convert

    grid = source.grid
    x, y = convert(grid.crs, ours.crs, *grid.lattice(65))
    low = np.maximum([np.fmin.reduce(x), np.fmin.reduce(y)], bounds[:2])
    high = np.minimum([np.fmax.reduce(x), np.fmax.reduce(y)], bounds[2:])
    if not (low < high).all():
        raise no_overlap(name, grid, Grid.north_up((1, 1), bounds, ours.crs))
    is_sharp = not source.interpolate or isinstance(source.base, ZonedPixels)
    size = math.prod(ours.shape)
    if 1 < size <= _CHEAP and max(pixels_under(grid, ours)) <= (0.25 if is_sharp else 1):
        target = ours
    else:
        bounds = (*low.tolist(), *high.tolist())
        rows, columns = (
            max(1.0, 1000 * span)
            for span in pixels_under(grid, Grid.north_up((1000, 1000), bounds, ours.crs))
        )
        fine = _FINE_ENOUGH_IF_SHARP if is_sharp else _FINE_ENOUGH
        least = 2 if is_sharp and rows * columns <= _CHEAP else 1
        factor = max(least, int(math.sqrt(fine / (rows * columns))))
        shape = round(rows * factor), round(columns * factor)
        check_size(f"{name}, in the other's coordinates,", shape)
        if not is_sharp:  # a pixel more all round, so that slopes run on to the world's edge
            margin = (high - low) / shape[::-1]
            bounds = (*(low - margin).tolist(), *(high + margin).tolist())
            shape = shape[0] + 2, shape[1] + 2
        target = Grid.north_up(shape, bounds, ours.crs)
    moved = _regridded(source, target, bounds, at_centres=True)
    if math.isnan(moved.range()[0]):
        raise no_overlap(name, grid, target)
    return moved
