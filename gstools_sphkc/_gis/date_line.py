"""Polygons in degrees that cross the date line or go round a pole.

Shapely knows only the plane, in which such a ring would run back across the whole map.
"""

from typing import Any

import numpy as np

from .._types import Floats
from .._warnings import warn
from .features import Features
from .libraries import shapely
from .parts import parts_of, repaired


def across_date_line(polygons: Features) -> Any:
    """Cut polygons where they pass ±180° or jump across it. An invalid one stays so."""
    library, shapes, doubts = shapely(), polygons.shapes.copy(), []
    west, _, east, _ = library.bounds(shapes).T
    for row in np.flatnonzero((east - west > 180) | (np.maximum(-west, east) > 180)):
        parts = list(parts_of(shapes[row])[0])
        if not np.isfinite(library.get_coordinates(parts)).all():
            continue
        read, are_in_doubt = zip(*map(_likelier_reading, parts), strict=True)
        if any(are_in_doubt):
            doubts.append((int(row), read[are_in_doubt.index(True)]))
        is_sound = library.is_valid(shapes[row] if list(read) == parts else read).all()
        if is_sound and (cut := list(map(wrapped, read))) != parts:
            shapes[row] = library.union_all(cut)
    if doubts:
        first, part = doubts[0]
        west, _, east, _ = part.bounds
        warn(
            f"{polygons.row(first)} has an edge that spans over 180° of longitude, so "
            f"it could go either way round the globe. It is taken to be {east - west:g}° "
            "wide; to settle that, add vertices with segmentize, or write 190 for -170"
        )
    return shapes


def _likelier_reading(polygon: Any) -> tuple[Any, bool]:
    """Return a polygon as it is or with its edges going the short way, and any doubt."""
    library = shapely()
    rings = [library.get_coordinates(ring).T for ring in library.get_rings(polygon)]
    # An edge along a pole has no length.
    steps = [np.abs(np.diff(x)) * (np.abs(y[1:] + y[:-1]) < 180 - 1e-6) for x, y in rings]
    beside = np.concatenate([np.roll(own, 1) + np.roll(own, -1) for own in steps])
    is_long = (spans := np.concatenate(steps)) > 180 + 1e-9
    if not is_long.any():
        return polygon, False
    shell, *holes = insides = [enclosed(*ring) for ring in rings]
    if not library.is_valid(insides).all():
        return polygon, False
    short = shell
    if holes:
        shell, hole = wrapped(shell), library.union_all(list(map(wrapped, holes)))
        if (hole - shell).area > 1e-9 * shell.area:
            return polygon, False
        short = shell - hole
    # A conversion from another CRS leaves a jump that is a step like the others.
    is_step = 360 - spans[is_long].min() <= 2 * spans[~is_long].max(initial=0)
    if not polygon.is_valid or (is_step and beside[is_long].any()):
        return short, False
    # Rings run anticlockwise in GeoJSON, and in box(west, south, east, north).
    return polygon if polygon.exterior.is_ccw else short, True


def enclosed(lon: Floats, lat: Floats) -> Any:
    """Return the inside of a ring whose edges go the short way, with any pole in it."""
    turns = np.round((np.unwrap(lon, period=360) - lon) / 360)
    lon, turn = lon + 360 * turns, 360 * turns[-1]
    if turn:
        # The ring goes round the nearer pole, and is opened at its vertex next to that.
        pole = np.copysign(90, turn * np.diff(lon) @ (lat[1:] + lat[:-1]))
        k = int(np.argmax(lat[:-1] * pole))
        lon = np.r_[lon[k:-1], lon[: k + 1] + turn, lon[k] + turn, lon[k]]
        lat = np.r_[lat[k:-1], lat[: k + 1], pole, pole]
    return shapely().Polygon(np.column_stack([lon, lat]))


def wrapped(shape: Any, west: float = -180.0) -> Any:
    """Move by whole turns what lies outside the 360° from ``west`` on."""
    least, _, most, _ = shape.bounds
    if not (least < west or most > west + 360):
        return shape
    library, parts = shapely(), []
    world = library.box(west, -90, west + 360, 90)
    for turn in 360 * np.arange((least - west) // 360, (most - west) // 360 + 1):
        moved = library.transform(shape, lambda xy, turn=turn: xy - [turn, 0])
        parts += list(parts_of(repaired(moved)[0] & world)[0])
    return library.union_all(parts)
