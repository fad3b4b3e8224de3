"""Polygons cut into panels, each with four nodes, for integrals over them.

Panels lie in Lambert's cylindrical projection, with the longitude as x and the sine of
the latitude as y. Areas in that plane are proportional to those on the sphere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import sindg

from .._types import Flags, Floats, Indices
from .libraries import shapely
from .parts import densified, parts_of, polygonal, repaired

#: An edge bends in that plane, so it first gets a vertex every so many degrees.
_STEP = 0.25
#: Rounding leaves slivers and gaps of less than this share of a box.
SLIVER = 1e-9


def equal_area(shapes: Any) -> Any:
    """Take polygons from degrees to the plane of the panels."""
    library = shapely()

    def project(xy: Floats) -> Floats:
        return np.column_stack([xy[:, 0], sindg(xy[:, 1])])

    return repaired(library.transform(densified(shapes, _STEP), project))


def from_equal_area(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of points in that plane."""
    return np.degrees(np.arcsin(np.clip(y, -1, 1))), x


def clipped(shapes: Any, boxes: Floats, parents: Indices) -> tuple[Any, Floats]:
    """Return the parts of polygons in some boxes, and the areas of those parts.

    A box is a row of (west, south, east, north), and cuts the shape of its parent. None
    stands for a polygon that fills its box.
    """
    library, parts = shapely(), shapes[parents]
    whole = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    rows = np.flatnonzero(~library.is_missing(parts))
    # The quick way may fail. It counts only if its parts are valid, and add up.
    for row, box in zip(rows.tolist(), boxes[rows].tolist(), strict=True):
        try:
            parts[row] = library.clip_by_rect(parts[row], *box)
        except library.errors.GEOSException:
            parts[row] = None
    totals = np.bincount(parents[rows], library.area(parts[rows]), len(shapes))
    is_sound = np.isclose(totals, library.area(shapes), SLIVER, 0)
    again = rows[~(is_sound[parents[rows]] & library.is_valid(parts[rows]))]
    own = shapes[parents[again]], library.box(*boxes[again].T)
    parts[again] = library.intersection(*own)
    parts[rows], areas = polygonal(parts[rows]), whole.copy()
    areas[rows] = library.area(parts[rows])
    parts[areas >= (1 - SLIVER) * whole] = None
    return parts, areas


class Panels(NamedTuple):
    """Parts of some regions, each with the box that bounds it. See `clipped`."""

    regions: Indices
    shapes: Any
    boxes: Floats
    #: On the unit sphere.
    areas: Floats

    @classmethod
    def of(cls, shapes: Any) -> "Panels":
        """Return one for each polygon in degrees that has an area."""
        shapes = equal_area(shapes)
        rows = np.flatnonzero(shapely().area(shapes) > 0)
        own, areas = shapes[rows], np.radians(shapely().area(shapes[rows]))
        return cls(rows, own, shapely().bounds(own), areas)

    @classmethod
    def joined(cls, each: list["Panels"]) -> "Panels":
        """Return all of several."""
        return cls._make(map(np.concatenate, zip(*each, strict=True)))

    def take(self, rows: Indices | Flags) -> "Panels":
        """Return some of them."""
        return Panels(
            self.regions[rows], self.shapes[rows], self.boxes[rows], self.areas[rows]
        )

    @property
    def sides(self) -> Floats:
        """The greatest width and the height of each box in radians, as two rows."""
        lat, lon = from_equal_area(self.boxes[:, ::2].T, self.boxes[:, 1::2].T)
        widest = np.cos(np.radians(np.clip(0, *lat)))
        return np.radians([widest * (lon[1] - lon[0]), lat[1] - lat[0]])

    @property
    def centres(self) -> tuple[Floats, Floats]:
        """The latitude and longitude of the middle of each box."""
        lat, lon = from_equal_area(self.boxes[:, ::2].T, self.boxes[:, 1::2].T)
        return lat.mean(axis=0), lon.mean(axis=0)

    def halved(self) -> "Panels":
        """Cut each across both its sides, or only across one that is much the longer."""
        (lat, lon), sides = self.centres, self.sides
        is_cut = sides > sides.max(axis=0) / 2**0.5
        middles, parents = np.array([lon, sindg(lat)]), np.arange(self.regions.size)
        boxes = self.boxes.copy()
        for axis in 0, 1:
            rows = np.flatnonzero(is_cut[axis, parents])
            others = boxes[rows]
            boxes[rows, 2 + axis] = others[:, axis] = middles[axis, parents[rows]]
            boxes, parents = np.vstack([boxes, others]), np.append(parents, parents[rows])
        library, (parts, areas) = shapely(), clipped(self.shapes, boxes, parents)
        boxes = np.where(library.is_missing(parts)[:, None], boxes, library.bounds(parts))
        halves = Panels(self.regions[parents], parts, boxes, np.radians(areas))
        return halves.take(areas > 0)

    def refined(self, is_coarse: Callable[["Panels"], Flags]) -> "Panels":
        """Halve the panels until none is coarse."""
        done, rest = [], self
        while (is_cut := is_coarse(rest)).any():
            done.append(rest.take(~is_cut))
            rest = rest.take(is_cut).halved()
        return self.joined([*done, rest])

    def nodes(self) -> Floats:
        """Return (lat, lon) of four nodes of equal weight in each, of shape (2, n, 4).

        They have their panel's centroid and second moments, so they integrate any
        quadratic exactly. In a box, they are the points of Gauss's rule.
        """
        corners, sides = self.boxes[:, :2], self.boxes[:, 2:] - self.boxes[:, :2]
        means = np.full((len(sides), 2), 0.5)
        spreads = np.tile(np.eye(2) / 12, (len(sides), 1, 1))
        if (is_cut := ~shapely().is_missing(self.shapes)).any():
            own = self.shapes[is_cut], corners[is_cut], sides[is_cut]
            means[is_cut], spreads[is_cut] = _moments(*own)
        variances, axes = np.linalg.eigh(spreads)
        roots = axes * np.sqrt(variances.clip(0))[:, None] @ axes.swapaxes(1, 2)
        steps = means[..., None] + roots @ [[-1, 1, -1, 1], [-1, -1, 1, 1]]
        x, y = np.moveaxis(corners[..., None] + sides[..., None] * steps, 1, 0)
        return np.array(from_equal_area(x, y))


def _moments(shapes: Any, corners: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Return centroids and covariance matrices, in units in which each box is a square.

    Shapely has no second moments. They are sums over the triangles of each edge.
    """
    library = shapely()
    parts, rows = parts_of(library.orient_polygons(shapes))
    rings, of_ring = library.get_rings(parts, return_index=True)
    xy, of_vertex = library.get_coordinates(rings, return_index=True)
    owners = rows[of_ring[of_vertex]]
    xy = (xy - corners[owners]) / sides[owners]
    edges = np.flatnonzero(np.diff(of_vertex) == 0)
    a, b = xy[edges], xy[edges + 1]
    areas = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    second = sum(v[:, :, None] * v[:, None] for v in (a, b, a + b)) / 12
    terms = np.column_stack(
        [np.ones(edges.size), (a + b) / 3, np.reshape(second, (-1, 4))]
    )
    total, *sums = (np.bincount(owners[edges], areas * t, len(shapes)) for t in terms.T)
    # In a sliver, all of these may be rounding.
    moments = np.clip(np.transpose(sums / np.maximum(total, 1e-300)), 0, 1)
    means = moments[:, :2]
    return means, moments[:, 2:].reshape(-1, 2, 2) - means[:, :, None] * means[:, None]
