"""Polygons in any CRS, as polygons of longitude and latitude between -180° and 180°.

An edge is straight in the polygon's own CRS, as a GIS draws it. So a box in degrees is
bounded by parallels and meridians.
"""

from typing import Any

import numpy as np

from .._geometry.sphere import unit_vectors
from .._types import Floats
from .date_line import across_date_line, enclosed, wrapped
from .features import Features
from .libraries import shapely
from .parts import parts_of, polygonal, repaired
from .projection import Projection

#: An edge is cut until it strays by less than this share of its polygon's thickness, and
#: spans at most so many degrees. At a pole, the cutting ends after so many rounds.
_STRAYING, _LONGEST, _ROUNDS = 1e-4, 2.0, 30


def read_polygons(given: Any, name: str) -> Features:
    """Check a user's polygons, which stay in their own CRS. Some may be empty."""
    library, features = shapely(), Features.of(given, name)
    features.require_kind(
        library.get_dimensions(features.shapes) == 2,
        "a polygon",
        "drop it, or give it an area with buffer",
    )
    shapes = polygonal(features.shapes)
    if features.is_in_degrees:
        shapes = across_date_line(features._replace(shapes=shapes))
    if not (is_valid := library.is_valid(shapes)).all():
        reason = library.is_valid_reason(shapes[np.argmin(is_valid)])
        remedy = "repair it with make_valid()"
        features.require(is_valid, f"is not a valid polygon ({reason})", remedy)
    return features._replace(shapes=shapes)


def in_degrees(polygons: Features) -> Any:
    """Return checked polygons with the longitude as x and the latitude as y."""
    if not (projection := polygons.conversion):
        return polygons.shapes
    shapes = np.empty(len(polygons.shapes), object)
    for row, shape in enumerate(polygons.shapes):
        parts = [_unprojected(part, projection) for part in parts_of(shape)[0]]
        if any(part is None for part in parts):
            polygons.require_on_globe(np.arange(shapes.size) != row)
        shapes[row] = shapely().union_all(parts)
    return polygonal(shapes)


def _unprojected(polygon: Any, projection: Projection) -> Any:
    """Return one polygon in degrees, or None if a part of it is off the globe."""
    library, insides = shapely(), []
    tolerance = _STRAYING * 2 * polygon.area / polygon.length
    for ring in library.get_rings(polygon):
        lat, lon = traced(library.get_coordinates(ring), projection, tolerance)
        if np.isnan(lat).any():
            return None
        inside = wrapped(repaired(enclosed(lon, lat))[0])
        # That is the wrong side of a ring so large that it holds the further pole.
        far = np.copysign([90.0], -np.median(lat))
        pole = library.Point(*np.ravel(projection.to_plane(far, np.zeros(1))))
        is_held = library.Polygon(ring).contains(pole) and ring.distance(pole) > tolerance
        if is_held and not library.intersects_xy(inside, 0, far[0]):
            inside = library.box(-180, -90, 180, 90) - inside
        insides.append(inside)
    return insides[0] - library.union_all(insides[1:]) if insides[1:] else insides[0]


def traced(xy: Floats, projection: Projection, tolerance: float) -> Floats:
    """Return (lat, lon) along a line, at enough points that it is straight in both."""
    degrees = np.array(projection.to_degrees(*xy.T))
    edges = np.arange(len(xy) - 1)
    for _ in range(_ROUNDS):
        middles = (xy[edges] + xy[edges + 1]) / 2
        found = np.array(projection.to_degrees(*middles.T))
        start, step = degrees[:, edges], degrees[:, edges + 1] - degrees[:, edges]
        step[1] = (step[1] + 180) % 360 - 180
        first, true, last, straight = (
            unit_vectors(*each) for each in (start, found, start + step, start + step / 2)
        )
        # Only the error across the edge counts, since a point may slide along it.
        normal = np.cross(first, last - first)
        error = np.abs(np.sum((true - straight) * normal, axis=1))
        lengths = np.linalg.norm(xy[edges + 1] - xy[edges], axis=1)
        is_bent = error * lengths > tolerance * np.sum((last - first) ** 2, axis=1)
        is_cut = is_bent | (np.abs(step).max(axis=0) > _LONGEST)
        is_cut &= lengths > tolerance
        if not (edges := edges[is_cut]).size:
            break
        xy = np.insert(xy, edges + 1, middles[is_cut], axis=0)
        degrees = np.insert(degrees, edges + 1, found[:, is_cut], axis=1)
        edges = np.add.outer(edges + np.arange(edges.size), [0, 1]).ravel()
    return degrees
