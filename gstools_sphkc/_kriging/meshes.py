"""Evaluating a field on a user's mesh of a sphere."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._data.positions import LONGITUDE_LIMIT
from .._geometry.sphere import lat_lon
from .._types import Floats

#: The share of its radius that a globe's relief or flattening may take up.
_RELIEF = 0.25
#: Vertices in single precision lie on their sphere to about this share of its radius.
_ROUNDING = 1e-6
#: So few vertices lie on some sphere or circle by chance, as those of a box do.
_BY_CHANCE = 8


def sphere_centre(vertices: Floats) -> Floats | None:
    """Return the centre of the sphere that a mesh lies on; None if the mesh is flat.

    A small (lat, lon, height) terrain is also at a nearly even distance from the origin.
    So where x and y could be degrees, a sphere has to be plain to see.
    """
    if vertices.shape[1] < 3 or not len(vertices):
        return None
    vertices = np.asarray(vertices, dtype=float)
    if (centre := _centre(vertices)) is not None:
        return centre
    if np.ptp(vertices[:, 2]) == 0:
        return None
    raise ValueError(
        "the mesh is neither a sphere nor a flat (lat, lon) sheet; if two of its axes "
        "are degrees, name them, as in direction='xy'"
    )


def _centre(vertices: Floats) -> Floats | None:
    extent, radii = np.ptp(vertices, axis=0), np.linalg.norm(vertices, axis=1)
    relief, radius = np.ptp(radii), radii.max()
    may_be_degrees = np.all(np.abs(vertices[:, :2]) <= [90, LONGITUDE_LIMIT])
    is_many = len(vertices) > _BY_CHANCE
    if extent[2] == 0:
        # One parallel, or a few places on it
        is_wide = is_many and extent.max() > 1e3 * _ROUNDING * radius
        is_off_plane = vertices[0, 2] != 0 and (
            not may_be_degrees or np.isclose(radius, 1)
        )
        is_ring = relief < 10 * _ROUNDING * radius and (is_wide or is_off_plane)
        return np.zeros(3) if is_ring else None

    if is_many and relief > _ROUNDING * radius:
        offsets = vertices - vertices.mean(axis=0)
        design = np.column_stack([2 * offsets, np.ones(len(offsets))])
        shift = np.linalg.lstsq(design, np.sum(offsets**2, axis=1), rcond=None)[0][:3]
        own = np.linalg.norm(offsets - shift, axis=1)
        # Any gentle hill is a shallow cap of some sphere.
        is_deep = not may_be_degrees or own.max() < 2 * extent.max()
        if is_deep and np.ptp(own) < 1e-4 * extent.max():
            return vertices.mean(axis=0) + shift

    # A patch must keep its radius far better than its z. Near the unit sphere it may be
    # rougher, since a terrain would have to be within a degree or so of (0, 0).
    thickness = min(extent[2], extent[:2].max())
    is_plain = (
        not may_be_degrees
        or extent.min() > radius
        or relief < thickness * (4 if radius < 1.5 else 0.1)
    )
    return np.zeros(3) if is_plain and relief < _RELIEF * radius else None


def evaluate_on_sphere(
    field: Callable[..., Any],
    mesh: Any,
    centre: Floats,
    points: str,
    name: str | Sequence[str],
    **kwargs: Any,
) -> Any:
    """Store a field's results on a PyVista or meshio mesh, under GSTools' names."""
    if points not in ("centroids", "points"):
        raise ValueError(f"points must be 'centroids' or 'points', got {points!r}")
    is_pyvista = hasattr(mesh, "cell_centers")
    if points == "points":
        blocks = [mesh.points]
    elif is_pyvista:
        blocks = [mesh.cell_centers().points]
    else:
        blocks = [mesh.points[cells.data].mean(axis=1) for cells in mesh.cells]
    result = field(lat_lon(np.vstack(blocks) - centre), **kwargs)

    arrays = [result] if isinstance(result, np.ndarray) else result
    names = [name] if isinstance(name, str) else list(name)
    for label, array in zip([*names, f"{names[-1]}1"], arrays, strict=False):
        if points == "points":
            mesh.point_data[label] = array
        else:
            ends = np.cumsum([len(block) for block in blocks])[:-1]
            mesh.cell_data[label] = array if is_pyvista else np.split(array, ends)
    return result
