"""Coastlines, graticules and users' own lines, as meshes on the unit sphere."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from .._checks import as_floats
from .._data.positions import points_of
from .._geometry.coastlines import coastline_degrees
from .._geometry.sphere import arc
from .._types import Floats
from .backend import pyvista


def coastlines() -> Any:
    """Return the built-in coastlines."""
    return polylines(coastline_degrees())


def graticule(step: float, south: float, north: float, west: float, east: float) -> Any:
    """Return the parallels and meridians at multiples of ``step`` degrees in a box."""
    lat, lon = np.linspace(south, north, 181), np.linspace(west, east, 361)
    lines = [
        (np.full_like(lon, k * step), lon)
        for k in range(int(np.ceil(south / step)), int(np.floor(north / step)) + 1)
    ]
    lines += [
        (lat, np.full_like(lat, k * step))
        for k in range(int(np.ceil(west / step)), int(np.ceil(east / step)))
    ]
    return polylines(lines)


def on_sphere(mesh: Any) -> Any:
    """Return a copy of a mesh, moved radially onto the unit sphere, with no data."""
    mesh = mesh.copy()
    mesh.clear_data()
    mesh.points = mesh.points / np.linalg.norm(mesh.points, axis=1, keepdims=True)
    return mesh


def polylines(lines: Iterable[Any]) -> Any:
    """Join each (lat, lon) by great circles. NaN breaks a line."""
    pv = pyvista()
    paths = []
    for line in lines:
        line = as_floats(line, "a line")
        if line.ndim != 2 or len(line) != 2:
            raise ValueError(
                "coastlines must be a list of lines, each (lat, lon) of shape (2, n), "
                f"got one of shape {line.shape}"
            )
        for part in np.split(line, np.flatnonzero(np.isnan(line).any(axis=0)), axis=1):
            points = points_of(part[:, ~np.isnan(part).any(axis=0)], "coastlines")
            if len(points) > 1:
                paths.append(_subdivided(points))
    if not paths:
        return pv.PolyData()
    starts = np.cumsum([0, *map(len, paths)])
    cells = [np.append(b - a, np.arange(a, b)) for a, b in pairwise(starts)]
    return on_sphere(pv.PolyData(np.vstack(paths), lines=np.concatenate(cells)))


def _subdivided(points: Floats) -> Floats:
    """Cut long segments, which would otherwise tunnel under the surface."""
    cuts = np.maximum(
        np.ceil(arc(np.linalg.norm(np.diff(points, axis=0), axis=1)) / 0.01), 1
    )
    knots = np.append(0, np.cumsum(cuts))
    return np.column_stack(
        [np.interp(np.arange(knots[-1] + 1), knots, x) for x in points.T]
    )
