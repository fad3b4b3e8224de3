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
from .._types import Floats, Indices, MeshType, Positions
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
    places stay points. What a kriging object's ``mask`` left out is not in the mesh.
    Save the mesh with ``mesh.save("name.vtp")``.

    Parameters
    ----------
    pos : GSTools field, xarray.DataArray, xarray.Dataset or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; an
        array with lat and lon coordinates, 1-D or curvilinear, or with a CRS; or places
        in degrees, or points or a raster in any CRS.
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
    places = results.places
    is_kept = np.ones(places.size, bool)
    if places.is_masked:
        each = (np.isnan(a).reshape(-1, places.size) for a in results.arrays.values())
        is_kept = ~np.all([is_missing.all(axis=0) for is_missing in each], axis=0)
    is_lat_lon = places.mesh_type == "structured" and not places.projected
    if is_lat_lon and (grid := SphereGrid(places.axes, is_kept)).is_surface:
        return _mesh(grid.points, grid.faces()), grid.at_points
    points, sheet = unit_vectors(*places.pos), results.sheet
    if raster := places.projected:
        sheet = raster.is_on_globe
    faces = np.empty(0, int)
    if sheet is not None and sheet.ndim == 2:
        is_kept &= sheet.ravel()
        faces = sheet_faces(points, is_kept.reshape(sheet.shape))
    return _mesh(points[is_kept], faces), lambda values: values[is_kept]


def _mesh(points: Floats, faces: Indices) -> Any:
    """With no faces, the points are drawn as dots."""
    if not len(points):
        return pyvista().PolyData()
    return pyvista().PolyData(points, faces=faces if faces.size else None)
