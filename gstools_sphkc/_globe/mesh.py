"""Fields as plain PyVista meshes on the unit sphere."""

from collections.abc import Mapping
from typing import Any

import gstools as gs
from numpy.typing import ArrayLike

from .._data.places import Places
from .._geometry.sphere import unit_vectors
from .._types import MeshType, Positions
from .backend import pyvista
from .grid import SphereGrid


def to_globe(
    pos: Positions | gs.field.Field,
    values: ArrayLike | Mapping[str, ArrayLike] | None = None,
    mesh_type: MeshType | None = None,
) -> Any:
    """Return a field as a mesh on the unit sphere, with +x at (0, 0) and +z north.

    A global grid becomes a closed surface, a regional grid a patch, and scattered
    places stay points. Save the mesh with ``mesh.save("name.vtp")``.

    Parameters
    ----------
    pos : GSTools field or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; or
        places in degrees.
    values : array_like or mapping, optional
        With places: of shape (n,), or (n_lat, n_lon) on a grid, to be stored as
        ``"field"``; or several such arrays by name. Masked values become NaN.
    mesh_type : {"unstructured", "structured"}, optional
        With places: "structured" if they are the two axes of a grid.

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
    pv = pyvista()
    if isinstance(pos, gs.field.Field):
        if values is not None or mesh_type is not None:
            raise ValueError("a field has its own values and mesh_type; pass it alone")
        pos, values, mesh_type = _contents(pos)
    elif values is None:
        raise ValueError("pass a GSTools field, or both (lat, lon) and values")
    places = Places.of(pos, mesh_type or "unstructured")
    named = values if isinstance(values, Mapping) else {"field": values}
    arrays = {k: places.flat(v, k).reshape(places.shape) for k, v in named.items()}

    if mesh_type == "structured" and (grid := SphereGrid(*places.axes)).is_surface:
        mesh = pv.PolyData(grid.points, faces=grid.faces())
        arrays = {name: grid.at_points(array) for name, array in arrays.items()}
    else:
        mesh = pv.PolyData(unit_vectors(*places.pos)) if places.size else pv.PolyData()
    for name, array in arrays.items():
        mesh.point_data[name] = array.ravel()
    if arrays and mesh.n_points:
        mesh.set_active_scalars("field" if "field" in arrays else next(iter(arrays)))
    return mesh


def _contents(field: gs.field.Field) -> tuple[Any, dict[str, Any], MeshType]:
    if not field.latlon or field.temporal:
        raise ValueError(
            "a globe needs a field whose model has latlon=True and temporal=False; "
            "for one time, or a field with no model, pass (lat, lon) and the values"
        )
    if not field.field_names:
        raise ValueError("the field stores nothing yet; call it on some positions first")
    return field.pos, {name: field[name] for name in field.field_names}, field.mesh_type
