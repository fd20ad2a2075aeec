"""Local density by an exact engine, per unit of habitable area."""

import functools
import math
import warnings

import numpy as np

from ibm.errors import ModelWarning
from ibm.space.kernel_tables import KernelTables
from ibm.space.points import SORT_GROUPS_FROM, Points, Search, restored
from ibm.space.prepared_kernel import Correction, PreparedKernel
from ibm.space.terrain import Terrain
from kernels.indexes.cells import Cells
from kernels.indexes.index import Index, Queries
from kernels.neighbours import edges
from kernels.neighbours.density import NO_WEIGHTS, kernel_sums
from kernels.neighbours.mutual_density import mutual_sums
from kernels.rows.columns import EVERY_ROW, gather, greatest, points_at, scatter
from kernels.rows.selecting import rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows
from maps.pixels import strips
from maps.raster import Raster

# A kernel whose scale is more pixels than this is smooth over one, and can be tabulated on them.
_MOST_PIXELS_IN_A_SCALE = 8
# On a larger map the table has cells of several pixels, still 4 to 8 in a scale.
_MOST_PIXELS_TABULATED = 4_000_000
# With fewer points than this, no arrangement of them makes a search slow.
_MANY = 50_000
_STACK = 128
_SLOW_PAIRS = 100_000_000_000  # about half a minute on one core


def exact_density(
    kernel: PreparedKernel, search: Search, askers: Points, weights: Array | None = None
) -> Array:
    """Return the density at each asker. `weights` are as `float32_weights` gives them."""
    density, x, y, order = _sums_around(kernel, search, askers, weights, kernel.per_integral)
    (kernel.correction or _correction_of(kernel))(density, x, y)
    return density if order is None else restored(density, order)


def kernel_totals(
    kernel: PreparedKernel, search: Search, askers: Points, weights: Array | None
) -> Array:
    """Return the plain sum of the kernel over the index for each asker, in doubles."""
    sums, _, _, order = _sums_around(kernel, search, askers, weights, 1.0)
    totals = empty(sums.size, float)
    totals[...] = sums if order is None else restored(sums, order)
    if (height := kernel.tables.height) != 1:
        totals *= height
    return totals


def float32_weights(weights: Array) -> Array | None:
    """Return the weights in single precision, or None if that cannot hold them and their sums."""
    sizes = np.abs(weights)
    is_held = greatest(sizes) < 1e20 and sizes.min(where=sizes > 0, initial=1.0) > 1e-20
    return weights.astype(np.float32) if is_held else None


def divide_by_habitable_share(kernel: PreparedKernel, density: Array, x: Array, y: Array) -> None:
    (kernel.correction or _correction_of(kernel))(density, x, y)


def edge_quadrant(terrain: Terrain, kernel: KernelTables) -> edges.Quadrant:
    """Return the table from which a kernel's habitable share is read."""
    return kernel.quadrant(min(terrain.width, kernel.reach), min(terrain.height, kernel.reach))


def _correction_of(kernel: PreparedKernel) -> Correction:
    make = functools.partial(_edge_correction, kernel.terrain, kernel.tables)
    kernel.correction = kernel.tables.prepared(kernel.terrain, "edges", make)
    return kernel.correction


def _sums_around(
    kernel: PreparedKernel, search: Search, askers: Points, weights: Array | None, factor: float
) -> tuple[Array, Array, Array, Array | None]:
    """Return `factor` times the kernel's sum around each asker, and the askers' x and y.

    Last comes the asker that each of those belongs to, or None if they are in the askers' order.
    """
    index, reach = search.index, kernel.reach
    size, parts = len(index.x), None
    if weights is None and (size < _MANY or (parts := _stacks_and_rest(index)) is None):
        is_everyone = askers is search.source and not len(askers.rows)
        places = EVERY_ROW if is_everyone else search.places_of_most(askers)
        if places is not None and (sums := _mutual_sums(kernel, search, factor)) is not None:
            if len(places):
                return gather(sums, places), *askers.positions(), None
            return sums, index.x, index.y, search.order
    if 0 < len(askers.rows) < SORT_GROUPS_FROM:
        (x, y), order = points_at(*askers), None
    else:
        (x, y, _), order = search.ask(askers, sort_from=SORT_GROUPS_FROM)
    profile, cost = kernel.profile, 20.0 + 0.4 * size * kernel.share_in_reach
    if parts is None:
        if size * x.size >= _SLOW_PAIRS:
            _warn_if_slow(index, x, y, reach)
        in_order = NO_WEIGHTS if weights is None else search.arranged(weights)
        return kernel_sums(index, x, y, profile, reach, in_order, factor, cost), x, y, order
    sums = np.zeros(x.size, np.float32)
    for heads, points in zip((_STACK, 1), parts, strict=True):
        if points.size:
            part = Search.among(points, kernel.terrain, None).index
            _warn_if_slow(part, x, y, reach)
            sums += kernel_sums(part, x, y, profile, reach, NO_WEIGHTS, heads * factor, cost)
    return sums, x, y, order


def _mutual_sums(kernel: PreparedKernel, search: Search, factor: float) -> Array | None:
    """Return the sum around every point of the index, or None if `mutual_sums` does not suit."""
    if search.plan is None or (sweep := kernel.sweep(search.plan, factor)) is None:
        return None
    index, reach = search.index, kernel.reach
    if (size := len(index.x)) >= _MANY:
        _warn_if_slow(index, index.x, index.y, reach)
    sums = mutual_sums(index, sweep, cost := 15.0 + 0.2 * size * kernel.share_in_reach)
    if index.periodic and sums is not None:  # the points near a seam are summed again
        x, y, band, (left, bottom, right, top) = index.x, index.y, reach * (1 + 1e-6), index.bounds
        is_near = (x < left + band) | (x > right - band) | (y < bottom + band) | (y > top - band)
        if (rows := rows_where(is_near)).size:
            near, profile = points_at(x, y, rows), kernel.profile
            again = kernel_sums(index, *near, profile, reach, NO_WEIGHTS, factor, 2 * cost)
            scatter(sums, rows, again)
    return sums


def _stacks_and_rest(index: Index) -> tuple[Points, Points] | None:
    """If many stand on a few points, return one point for each `_STACK` of them, and the rest."""
    whole = index.x.size - index.x.size % _STACK
    x, y = (each[:whole].reshape(-1, _STACK) for each in (index.x, index.y))
    glance = slice(None, None, max(1, len(x) // 64))
    if np.count_nonzero(same := x[glance, 0] == x[glance, -1]) < 0.2 * same.size:
        return None
    stacked = ((x == x[:, :1]) & (y == y[:, :1])).all(axis=1)
    if stacked.mean() < 0.1:
        return None
    rest = np.append(np.repeat(~stacked, _STACK), np.ones(index.x.size - whole, np.bool_))
    return Points(x[stacked, 0], y[stacked, 0]), Points(index.x[rest], index.y[rest])


def _warn_if_slow(index: Index, x: Array, y: Array, reach: float) -> None:
    if index.x.size * x.size < _SLOW_PAIRS:
        return
    if isinstance(index.engine, Cells):  # a bound that is quick, and nearly always enough
        lattice, starts = index.engine
        borders = starts[:: lattice.columns]
        rows = 2 * reach * lattice.per_y + 2
        if int((borders[1:] - borders[:-1]).max()) * rows * x.size < _SLOW_PAIRS:
            return
    some = np.linspace(0, x.size - 1, 16).astype(int)
    sample = Queries(x[some], y[some], EVERY_ROW)
    is_asked = sample.x != x[some - 1]  # a stack asks only once
    from kernels.indexes.queries import count_within

    if (count_within(index, sample, reach) * is_asked).mean() * x.size > _SLOW_PAIRS:
        warnings.warn(
            f"More than {_SLOW_PAIRS:,} pairs are within reach of each other, so exact density "
            "will be slow. method='grid' costs the same however crowded it gets.",
            ModelWarning,
            stacklevel=1,
        )


def _edge_correction(terrain: Terrain, kernel: KernelTables) -> Correction:
    """Return a function that divides densities, in place, by the kernel's habitable share."""
    if terrain.periodic and terrain.habitat is None:
        return lambda density, x, y: None
    if terrain.is_line:
        from ibm.space.line import end_correction  # its kernels take time to load

        return end_correction(terrain, kernel)
    reach, quadrant = kernel.reach, edge_quadrant(terrain, kernel)
    if terrain.habitat is None:
        bounds = terrain.bounds
        return lambda density, x, y: over_rows(
            edges.divide_by_share_in_bounds,
            x.size,
            density,
            x,
            y,
            quadrant,
            reach,
            bounds,
            cost=1.5,
        )
    width, height = terrain.habitat.pixel_size
    up, across = (
        min(math.ceil(reach / side), count)
        for side, count in zip((height, width), terrain.habitable.shape, strict=True)
    )
    left, bottom, right, top = terrain.bounds

    if (in_a_scale := min(kernel.scale, reach / 3) / max(width, height)) > _MOST_PIXELS_IN_A_SCALE:
        merged = 1
        if terrain.habitable.size > _MOST_PIXELS_TABULATED:
            merged = max(2, int(in_a_scale / _MOST_PIXELS_IN_A_SCALE))
        shares = _tabulated_shares(terrain, quadrant, (up, across), merged)

        def by_table(density: Array, x: Array, y: Array) -> None:
            density /= shares.at(x, y)

        return by_table

    from scipy.ndimage import minimum_filter

    beyond = "wrap" if terrain.periodic else "constant"
    habitable = np.pad(terrain.habitable, [(up, up), (across, across)], beyond)  # type: ignore[call-overload]
    inland = minimum_filter(habitable, (2 * up + 1, 2 * across + 1), mode="constant").view(bool)
    coastal = np.logical_not(inland, out=inland)
    padded = left - across * width, bottom - up * height, right + across * width, top + up * height
    on_pixels = quadrant, reach, padded, (habitable, coastal)
    return lambda density, x, y: over_rows(
        edges.divide_by_share_on_pixels, x.size, density, (x, y), *on_pixels, cost=30.0
    )


def _tabulated_shares(
    terrain: Terrain, quadrant: edges.Quadrant, reach: tuple[int, int], merged: int
) -> Raster:
    """Return a kernel's habitable share at the corners of cells that are `merged` pixels wide.
    `reach` is the kernel's, in pixels up and across."""
    from scipy.signal import oaconvolve

    rows, columns = terrain.habitable.shape
    width, height = merged * terrain.width / columns, merged * terrain.height / rows
    up, across = (-(-pixels // merged) for pixels in reach)
    tall, wide = -(-rows // merged), -(-columns // merged)
    borders = np.arange(-across, across + 1) * width, np.arange(-up, up + 1) * height
    taps, table = edges.shares_of_pixels(quadrant, *borders), np.empty((tall + 1, wide + 1))
    cells = np.empty((tall + 2 * up, wide + 2 * across), np.float32)
    x = np.arange(-across * merged, (wide + across) * merged)
    for part, _ in strips((len(cells), merged * x.size)):
        y = np.arange((part.start - up) * merged, (part.stop - up) * merged)
        pixels = terrain.habitable[y % rows].take(x, axis=1, mode="wrap")
        if not terrain.periodic:
            pixels[y % rows != y] = pixels[:, x % columns != x] = 0
        counts = pixels.reshape(-1, merged, x.size).sum(axis=1, dtype=np.int32)
        cells[part] = counts.reshape(len(counts), -1, merged).sum(axis=2) / merged**2
    step = max(4 * up, _MOST_PIXELS_TABULATED // (4 * merged**2) // wide)
    for first in range(0, tall + 1, step):
        band = cells[first : first + step + 2 * up - 1].astype(float)
        table[::-1][first : first + step] = oaconvolve(band, taps, "valid")
    np.maximum(table, edges.LEAST_SHARE * quadrant.table[-1, -1], out=table)
    left, bottom = terrain.bounds[0] - width / 2, terrain.bounds[1] - height / 2
    around = (left, bottom, left + (wide + 1) * width, bottom + (tall + 1) * height)
    return Raster(table, around, None, True)
