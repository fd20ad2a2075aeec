"""The three ways to draw regions: polygons, a raster of labels, and centres."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import shapely

from ibm.errors import InputError
from kernels.compiling import Array
from kernels.regions import CROSSED, Atlas, label_cells, locate
from kernels.threads import over_rows
from maps.grids import Grid, same_crs
from maps.projections import LONLAT, convert, pixels_of

_CELLS = 512
_CHUNK = 1 << 20
_MOST_TILES = 50_000


class Outline:
    """Regions in one system of coordinates, numbered in the order of `names`."""

    names: tuple[str, ...]
    crs: Any = None

    def seen_from(self, crs: Any) -> "Outline":
        """The same regions, for points in `crs`. Without one, points are in the regions' own."""
        raise NotImplementedError

    def locate(self, x: Array, y: Array) -> Array:
        """The region of each point, or `len(names)`."""
        raise NotImplementedError

    def boxes(self) -> Array:
        """The bounds of each region."""
        raise NotImplementedError

    def centres(self) -> Array:
        boxes = self.boxes()
        return np.asarray((boxes[:, :2] + boxes[:, 2:]) / 2)

    def reaches(self, bounds: Sequence[float]) -> Array:
        """Whether each region has a part within these bounds."""
        boxes = self.boxes()
        return np.asarray(((boxes[:, :2] < bounds[2:]) & (boxes[:, 2:] > bounds[:2])).all(axis=1))

    @property
    def atlas(self) -> Atlas:
        raise InputError(
            "Regions given by their centres have no borders, so nobody can be placed in them. "
            "Give polygons, a raster of labels, or Regions.from_centres(centres, radius=...)."
        )

    def tiles(self, region: int) -> tuple[Array, Array]:
        """The corners and the size of boxes that cover a region, and not much else."""
        raise NotImplementedError

    def _by_atlas(self, x: Array, y: Array) -> Array:
        found = np.empty(x.size, np.int32)
        over_rows(locate, x.size, self.atlas, x, y, found, cost=5.0)
        return found


class Polygons(Outline):
    def __init__(self, shapes: Mapping[str, Any], crs: Any, may_be_degrees: bool = False) -> None:
        self.names, self.crs = tuple(shapes), crs
        self.shapes = np.array(list(shapes.values()), object)
        self._may_be_degrees = may_be_degrees

    def checked(self) -> Self:
        for name, shape in zip(self.names, self.shapes, strict=True):
            if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
                raise InputError(f"The region {name!r} is a {shape.geom_type}. Give a polygon.")
            if not shape.is_valid:
                raise InputError(
                    f"The region {name!r} is not a valid polygon: "
                    f"{shapely.is_valid_reason(shape)}. Its border must not cross itself."
                )
        if self.crs is not None and self.crs.is_geographic and not self.fits_degrees():
            raise InputError("The regions are not in degrees. Give longitude, then latitude.")
        for one, other in shapely.STRtree(self.shapes).query(self.shapes, "intersects").T:
            pair = self.shapes[[one, other]]
            # Borders that a GIS has rounded leave slivers, which go to the first of the two.
            if one < other and (both := pair[0] & pair[1]).area > 1e-6 * shapely.area(pair).min():
                point = both.representative_point()
                raise InputError(
                    f"The regions {self.names[one]!r} and {self.names[other]!r} overlap, as at "
                    f"({point.x:.8g}, {point.y:.8g}). A place can be in one node only: trim one "
                    "of them, or give them different seasons."
                )
        return self

    def fits_degrees(self) -> bool:
        return bool((np.abs(self.boxes()) <= (360, 90, 360, 90)).all())

    def own_crs(self) -> Any:
        """A GeoJSON file that names no CRS is in degrees, if its numbers can be."""
        return LONLAT if self._may_be_degrees and self.fits_degrees() else self.crs

    def seen_from(self, crs: Any) -> "Polygons":
        own = self.own_crs()
        if crs is not None and crs.is_geographic and own is None and not self.fits_degrees():
            raise InputError(
                "The positions are longitudes and latitudes, but the regions are not in degrees. "
                "Give both in the same coordinates, or export the regions in WGS 84."
            )
        if crs is None or own is None or same_crs(own, crs):
            return Polygons(dict(zip(self.names, self.shapes, strict=True)), crs)
        left, bottom, right, top = shapely.total_bounds(self.shapes)
        # A border that is straight in one projection is curved in another.
        fine = shapely.segmentize(self.shapes, math.hypot(right - left, top - bottom) / 500)
        moved = shapely.transform(fine, lambda xy: np.column_stack(convert(own, crs, *xy.T)))
        for name, shape in zip(self.names, moved, strict=True):
            if not np.isfinite(shapely.get_coordinates(shape)).all():
                raise InputError(f"The region {name!r} is off the world. Check its coordinates.")
        return Polygons(dict(zip(self.names, moved, strict=True)), crs)

    def locate(self, x: Array, y: Array) -> Array:
        found = self._by_atlas(x, y)
        for turn in (360, -360) if self.crs is not None and self.crs.is_geographic else ():
            lost = np.flatnonzero(found == len(self.names))
            found[lost] = self._by_atlas(x[lost] + turn, y[lost])
        return found

    def boxes(self) -> Array:
        return np.asarray(shapely.bounds(self.shapes))

    def centres(self) -> Array:
        return np.asarray(shapely.get_coordinates(shapely.centroid(self.shapes)))

    def reaches(self, bounds: Sequence[float]) -> Array:
        return np.asarray(shapely.intersects(self.shapes, shapely.box(*bounds)))

    @functools.cached_property
    def atlas(self) -> Atlas:
        left, bottom, right, top = map(float, shapely.total_bounds(self.shapes))
        per_x, per_y = _CELLS / (right - left), _CELLS / (top - bottom)
        edges, owners = self._edges()
        lowest, highest = np.minimum((edges[:, 1::2] - bottom) * per_y, _CELLS - 1).astype(int).T
        spans = highest - lowest + 1
        edge = np.repeat(np.arange(len(edges)), spans)
        row = lowest[edge] + np.arange(edge.size) - np.repeat(np.cumsum(spans) - spans, spans)
        order = np.argsort(row, kind="stable")
        row, edges, owners = row[order], edges[edge[order]], owners[edge[order]]

        x0, y0, x1, y1 = edges.T
        heights = bottom + (row + np.array([[-0.01], [1.01]])) / per_y
        with np.errstate(divide="ignore", invalid="ignore"):
            along = np.where(y1 > y0, np.clip((heights - y0) / (y1 - y0), 0, 1), [[0], [1]])
        columns = np.sort((x0 + along * (x1 - x0) - left) * per_x, axis=0)
        columns += [[-0.01], [0.01]]
        west, east = np.clip(columns, 0, _CELLS - 1).astype(int)
        opened = np.zeros((_CELLS, _CELLS + 1), np.int64)
        np.add.at(opened, (row, west), 1)
        np.add.at(opened, (row, east + 1), -1)
        labels = np.where(opened.cumsum(axis=1)[:, :-1] > 0, CROSSED, 0).astype(np.int32)
        first = np.searchsorted(row, np.arange(_CELLS + 1))
        frame = (left, bottom, right, top, per_x, per_y)
        atlas = Atlas(labels, frame, first, edges, owners, len(self.names))
        label_cells(atlas)
        return atlas

    def _edges(self) -> tuple[Array, Array]:
        parts, owner = shapely.get_parts(self.shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        joined = ring[1:] == ring[:-1]
        edges = np.hstack([points[:-1], points[1:]])[joined]
        # Both neighbours then compute the very same numbers for the border that they share.
        falling = edges[:, 1] > edges[:, 3]
        edges[falling] = edges[falling][:, [2, 3, 0, 1]]
        return edges, owner[part[ring[:-1][joined]]].astype(np.int64)

    def tiles(self, region: int) -> tuple[Array, Array]:
        shape, box = self.shapes[region], self.boxes()[region]
        shapely.prepare(shape)
        corners, size = box[None, :2], box[2:] - box[:2]
        while len(corners) * size.prod() > 1.15 * shape.area and len(corners) < _MOST_TILES:
            size = size / 2
            corners = (corners[:, None] + size * [(0, 0), (1, 0), (0, 1), (1, 1)]).reshape(-1, 2)
            corners = corners[
                shapely.intersects(shape, shapely.box(*corners.T, *(corners + size).T))
            ]
        return corners, size


class Labels(Outline):
    """`codes` holds `len(names)` where there is no region. Points are in `crs`."""

    def __init__(self, names: Sequence[str], codes: Array, grid: Grid, crs: Any) -> None:
        self.names, self.codes, self.grid, self.crs = tuple(names), codes, grid, crs
        a, b, _, d, e, _ = grid.transform
        in_place = crs is None or grid.crs is None or same_crs(crs, grid.crs)
        wraps = grid.crs is not None and grid.crs.is_geographic
        self._is_plain = a > 0 > e and b == d == 0 and in_place and not wraps

    def seen_from(self, crs: Any) -> "Labels":
        degrees = (np.abs(self.grid.bounds) <= (361, 91, 361, 91)).all()
        if crs is not None and crs.is_geographic and self.grid.crs is None and not degrees:
            raise InputError(
                "The positions are longitudes and latitudes, but the raster of labels has no "
                "coordinate reference system. Give it one, or give x and y in its own units."
            )
        return Labels(self.names, self.codes, self.grid, crs)

    def locate(self, x: Array, y: Array) -> Array:
        if self._is_plain:
            return self._by_atlas(x, y)
        found, (rows, columns) = np.full(x.size, len(self.names), np.int32), self.grid.shape
        for first in range(0, x.size, _CHUNK):
            part = slice(first, first + _CHUNK)
            column, row = pixels_of(self.grid, self.crs, x[part], y[part])
            on = (column >= 0) & (column <= columns) & (row >= 0) & (row <= rows)
            row, column = np.minimum(row[on], rows - 1), np.minimum(column[on], columns - 1)
            found[part][on] = self.codes[row.astype(int), column.astype(int)]
        return found

    def boxes(self) -> Array:
        from scipy import ndimage

        boxes = []
        for rows, columns in ndimage.find_objects(self.codes + 1, len(self.names)):
            x, y = convert(self.grid.crs, self.crs, *self.grid.part(rows, columns).lattice(9))
            lowest, highest = np.fmin.reduce, np.fmax.reduce
            boxes.append([end(each, axis=None) for end in (lowest, highest) for each in (x, y)])
        return np.array(boxes)

    @functools.cached_property
    def atlas(self) -> Atlas:
        if not self._is_plain:
            raise InputError(
                "The seasons' regions are in different coordinates. Read each raster of labels "
                "with ibm.Map.read(path, like=the_first, interpolate=False)."
            )
        (left, bottom, right, top), (rows, columns) = map(float, self.grid.bounds), self.grid.shape
        frame = (left, bottom, right, top, columns / (right - left), rows / (top - bottom))
        none = np.zeros(0, np.int64)
        labels = np.ascontiguousarray(self.codes[::-1], np.int32)
        return Atlas(labels, frame, none, np.zeros((0, 4)), none, len(self.names))

    def tiles(self, region: int) -> tuple[Array, Array]:
        rows, columns = np.nonzero(self.atlas.labels == region)
        size = np.array(self.grid.pixel_size)
        return self.grid.bounds[:2] + size * np.column_stack([columns, rows]), size


class Centres(Outline):
    """The nearest wins: on the globe, if the points are longitudes and latitudes."""

    def __init__(self, names: Sequence[str], points: Array, crs: Any) -> None:
        self.names, self.points, self.crs = tuple(names), points, crs

    def seen_from(self, crs: Any) -> "Centres":
        if crs is not None and crs.is_geographic and self.crs is None:
            raise InputError(
                "The positions are longitudes and latitudes, but the centres are x and y. If "
                "those are degrees too, name their columns lon and lat."
            )
        points = np.column_stack(convert(self.crs, crs, *self.points.T))
        return Centres(self.names, points, self.crs if crs is None else crs)

    def locate(self, x: Array, y: Array) -> Array:
        from scipy.spatial import KDTree

        tree, found = KDTree(in_space(self.points, self.crs)), np.empty(x.size, np.int32)
        for first in range(0, x.size, _CHUNK):
            part = slice(first, first + _CHUNK)
            found[part] = tree.query(in_space(np.column_stack([x[part], y[part]]), self.crs))[1]
        return found

    def boxes(self) -> Array:
        return np.hstack([self.points, self.points])

    def reaches(self, bounds: Sequence[float]) -> Array:
        return np.asarray(((self.points >= bounds[:2]) & (self.points <= bounds[2:])).all(axis=1))


def in_space(points: Array, crs: Any) -> Array:
    """Points between which straight distances rank as those on the ground do."""
    if crs is None or not crs.is_geographic:
        return points
    lon, lat = np.radians(points).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
