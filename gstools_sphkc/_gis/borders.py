"""Lines, and the borders of polygons, in degrees for drawing."""

from typing import Any

import numpy as np

from .._types import Floats
from .features import Features
from .libraries import shapely
from .polygons import traced

#: Lines stray by less than this share of their length, and get a vertex every degree.
_STRAYING, _STEP = 1e-4, 1.0


def border_degrees(given: Any, name: str) -> list[Floats]:
    """Return each line or ring as (lat, lon). NaN breaks it where it is not drawn."""
    library, features = shapely(), Features.of(given, name)
    is_drawn = library.get_dimensions(features.shapes) > 0
    features.require_kind(is_drawn, "a line or a polygon", "pass points as points=")
    parts = library.get_parts(library.get_parts(features.shapes))
    kinds, lines = library.get_dimensions(parts), []
    for is_ring, each in enumerate([parts[kinds == 1], library.get_rings(parts)]):
        for line in each[library.length(each) > 0]:
            xy = library.get_coordinates(line)
            if features.is_in_degrees:
                xy = _across_date_line(xy)
            if features.conversion:
                lat, lon = traced(xy, features.conversion, _STRAYING * line.length)
            else:
                lon, lat = xy.T
            lines.append(_without_cuts(lat, lon) if is_ring else np.array([lat, lon]))
    return lines


def _across_date_line(xy: Floats) -> Floats:
    """Let edges go the short way, unless they span a whole turn, and add vertices."""
    library, steps = shapely(), np.diff(xy[:, 0])
    is_jump = (np.abs(steps) > 180) & (np.abs(steps) < 360 - 1e-6)
    xy[1:, 0] -= 360 * np.cumsum(np.sign(steps) * is_jump)
    return library.get_coordinates(library.segmentize(library.LineString(xy), _STEP))


def _without_cuts(lat: Floats, lon: Floats) -> Floats:
    """Leave out the edges along the date line, where a map cuts its polygons in two."""
    is_on_it = np.abs(lon % 360 - 180) < 1e-6
    cuts = np.flatnonzero(is_on_it[1:] & is_on_it[:-1])
    return np.insert([lat, lon], cuts + 1, np.nan, axis=1)
