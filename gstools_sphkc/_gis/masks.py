"""Which places lie in some polygons."""

from typing import Any

import numpy as np

from .._geometry.sphere import unit_vectors
from .._types import Flags, Floats
from .features import Features
from .libraries import shapely
from .parts import parts_of
from .polygons import in_degrees, read_polygons

#: A place that comes back from a map within this chord is the same place.
_SAME_PLACE = 1e-3


def are_inside(given: Any, name: str, lat: Floats, lon: Floats) -> Flags:
    """Tell which places lie in any of a user's polygons, or on its border.

    That is decided in the polygons' own CRS, so that it is just what a GIS finds.
    """
    polygons = read_polygons(given, name)
    if shapely().is_empty(polygons.shapes).all():
        raise ValueError(f"{name} has only empty polygons; check the selection of rows")
    if _are_beyond_seam(polygons):
        polygons = polygons._replace(shapes=in_degrees(polygons), projection=None)
    projection = polygons.conversion
    x, y = projection.to_plane(lat, lon) if projection else (lon, lat)
    if polygons.is_in_degrees:
        x = np.where(np.abs(x) > 180, (x + 180) % 360 - 180, x)
    is_inside = _in_plane(polygons.shapes, x, y)
    if polygons.is_in_degrees:
        own = np.abs(x) == 180
        is_inside[own] |= _in_plane(polygons.shapes, -x[own], y[own])
    elif projection:
        # Some maps fold the far side of the globe over the near one.
        back = unit_vectors(*projection.to_degrees(x[is_inside], y[is_inside]))
        errors = back - unit_vectors(lat[is_inside], lon[is_inside])
        is_inside[is_inside] = ~(np.linalg.norm(errors, axis=1) > _SAME_PLACE)
    return is_inside


def _are_beyond_seam(polygons: Features) -> bool:
    """Tell whether some polygons go on past the edge of a map that repeats."""
    if not (projection := polygons.conversion) or polygons.is_in_degrees:
        return False
    west, south, east, north = shapely().total_bounds(polygons.shapes)
    x, y = np.array([west, east]), np.full(2, (south + north) / 2)
    again = projection.to_plane(*projection.to_degrees(x, y))[0]
    return bool(np.any(np.abs(again - x) > np.abs(x) / 2 + 1))


def _in_plane(shapes: Any, x: Floats, y: Floats) -> Flags:
    """Do as Shapely's ``intersects_xy`` for a union, which would be slow to make."""
    library, order = shapely(), np.argsort(y, kind="stable")
    x, y, is_inside = x[order], y[order], np.zeros(x.size, bool)
    parts = parts_of(shapes)[0] if x.size else np.empty(0, object)
    library.prepare(parts)
    for part, (west, south, east, north) in zip(
        parts, library.bounds(parts), strict=True
    ):
        start, stop = np.searchsorted(y, south), np.searchsorted(y, north, "right")
        near = start + np.flatnonzero((x[start:stop] >= west) & (x[start:stop] <= east))
        is_inside[order[near[library.intersects_xy(part, x[near], y[near])]]] = True
    return is_inside
