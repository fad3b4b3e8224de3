"""Evaluating a field on a user's mesh of a sphere."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._geometry.sphere import lat_lon
from .._types import Floats


def sphere_centre(vertices: Floats) -> Floats | None:
    """Return the centre of the sphere that a mesh lies on; None if the mesh is flat."""
    if vertices.shape[1] < 3 or not len(vertices):
        return None
    vertices = np.asarray(vertices, dtype=float)
    radii = np.linalg.norm(vertices, axis=1)
    # A small flat mesh can have all its corners on one circle.
    if np.ptp(radii) < 1e-5 * radii.max() and (vertices[:, 2].any() or len(radii) > 8):
        return np.zeros(3)
    if np.ptp(vertices[:, 2]) == 0:
        return None
    middle = vertices.mean(axis=0)
    offsets = vertices - middle
    design = np.column_stack([2 * offsets, np.ones(len(offsets))])
    centre = (
        middle + np.linalg.lstsq(design, np.sum(offsets**2, axis=1), rcond=None)[0][:3]
    )
    from_centre = np.linalg.norm(vertices - centre, axis=1)
    if np.ptp(from_centre) < 1e-4 * np.ptp(vertices, axis=0).max():
        return centre
    # Relief, or the Earth's flattening
    if np.ptp(radii) < 0.25 * radii.max():
        return np.zeros(3)
    raise ValueError(
        "the mesh is neither a sphere nor a flat (lat, lon) sheet; if two of its axes "
        "are degrees, name them, as in direction='xy'"
    )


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
