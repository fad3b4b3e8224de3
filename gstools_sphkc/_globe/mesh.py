"""Fields as plain PyVista meshes on the unit sphere."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.results import Results, Values
from .._geometry.sphere import unit_vectors
from .._types import Floats, MeshType, Positions
from .backend import pyvista
from .grid import SphereGrid
from .sheet import sheet_faces


def to_globe(
    pos: Positions | gs.field.Field,
    values: Values = None,
    mesh_type: MeshType | None = None,
    *,
    levels: ArrayLike | None = None,
) -> Any:
    """Return a field as a mesh on the unit sphere, with +x at (0, 0) and +z north.

    A global grid becomes a closed surface, a regional grid a patch, and scattered
    places stay points. Save the mesh with ``mesh.save("name.vtp")``.

    Parameters
    ----------
    pos : GSTools field, xarray.DataArray, xarray.Dataset or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; an
        array with lat and lon coordinates, 1-D or curvilinear; or places in degrees.
    values : array_like or mapping, optional
        With places: of shape (n,), or (n_lat, n_lon) on a grid, to be stored as
        ``"field"``; or several such arrays by name. Masked values become NaN. Many
        fields or members, along first axes, become ``"field_0"``, ``"field_1"``, ...,
        and so do levels, and the times of positions (lat, lon, time), in order.
    mesh_type : {"unstructured", "structured"}, optional
        With places: "structured" if they are the two axes of a grid.
    levels : array_like, shape (n_levels,), optional
        With places: the levels at which the values were kriged or simulated.

    Returns
    -------
    pyvista.PolyData
        With the arrays as point data, and normals that point outward.

    Examples
    --------
    >>> lat, lon = np.arange(-90, 91, 30), np.arange(0, 361, 30)
    >>> globe = sk.to_globe((lat, lon), np.add.outer(lat, 0 * lon), "structured")
    >>> globe.n_points, globe.n_open_edges, float(globe["field"].max())
    (62, 0, 90.0)
    """
    pyvista()
    results = Results.of(pos, values, mesh_type, levels).in_frames()
    mesh, at_points = surface_of(results)
    for name, array in results.arrays.items():
        is_one = math.prod(array.shape[:-1]) == 1
        for index in np.ndindex(array.shape[:-1]):
            key = name if is_one else "_".join(map(str, (name, *index)))
            mesh.point_data[key] = at_points(array[index])
    if (stored := list(mesh.point_data.keys())) and mesh.n_points:
        mesh.set_active_scalars("field" if "field" in stored else stored[0])
    return mesh


def surface_of(results: Results) -> tuple[Any, Callable[[Floats], Floats]]:
    """Return a bare mesh, and the function that takes flat values to its points."""
    pv, places = pyvista(), results.places
    if places.mesh_type == "structured" and (grid := SphereGrid(*places.axes)).is_surface:
        mesh = pv.PolyData(grid.points, faces=grid.faces())
        return mesh, lambda values: grid.at_points(values.reshape(places.shape))
    points = unit_vectors(*places.pos)
    if results.sheet is None or results.sheet.ndim != 2:
        return pv.PolyData(points) if places.size else pv.PolyData(), np.array
    kept, faces = results.sheet.ravel(), sheet_faces(points, results.sheet)
    mesh = pv.PolyData(points[kept], faces=faces if faces.size else None)
    return mesh, lambda values: values[kept]
