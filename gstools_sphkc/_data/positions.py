"""The one place where users' positions are checked."""

from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Floats, MeshType, Positions
from .labels import Nodes, plain_positions, position_pair

#: No convention for longitudes goes further than this, but projected metres do.
LONGITUDE_LIMIT = 1080.0
#: A pole overshoots by this much at most, once it has been radians in single precision.
_BEYOND_THE_POLE = 2e-5


def checked_nodes(
    pos: Positions, mesh_type: MeshType = "unstructured", name: str = "pos"
) -> Nodes:
    """Return checked latitudes and longitudes in their shape; of a grid, its two axes."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type must be 'structured' or 'unstructured', got {mesh_type!r}"
        )
    lat, lon, labels = plain_positions(
        *_split(pos, name), mesh_type == "structured", name
    )
    shapes = f"got shapes {lat.shape} and {lon.shape}"
    if mesh_type == "structured" and max(lat.ndim, lon.ndim) > 1:
        raise ValueError(
            f"a structured {name} must be two 1-D axes of shapes (n_lat,) and "
            f"(n_lon,), {shapes}; pass the axes themselves, not their meshgrid"
        )
    if mesh_type == "unstructured" and lat.shape != lon.shape:
        raise ValueError(
            f"{name} must be (lat, lon) of one shape and length, (n,) and (n,), "
            f"{shapes}; for the axes of a grid use mesh_type='structured'"
        )
    for axis, label in (lat, "latitudes"), (lon, "longitudes"):
        rule = f"{label} in {name} must be finite, not NaN, masked or infinite"
        require(np.isfinite(axis), axis, rule, "drop or repair that position")
    projected = "positions are (lat, lon) in degrees, so are these projected metres?"
    swapped = "positions are (lat, lon), so are the two swapped?"
    hint = projected if np.any(np.abs(lat) > LONGITUDE_LIMIT) else swapped
    rule = "latitudes must lie in [-90, 90]"
    require(np.abs(lat) <= 90 + _BEYOND_THE_POLE, lat, rule, hint)
    rule = f"longitudes must lie within ±{LONGITUDE_LIMIT:.0f}"
    require(np.abs(lon) <= LONGITUDE_LIMIT, lon, rule, projected)
    return Nodes(np.clip(lat, -90, 90), lon, labels)


def points_of(pos: Positions, name: str = "pos") -> Floats:
    """Return checked, scattered positions as unit vectors."""
    lat, lon, _ = checked_nodes(pos, name=name)
    return unit_vectors(lat.ravel(), lon.ravel())


def _split(pos: Any, name: str) -> tuple[Any, Any]:
    pos = position_pair(pos)
    if not isinstance(pos, list | tuple):
        pos = as_floats(pos, name)
    if isinstance(pos, np.ndarray) and pos.ndim == 0:
        raise ValueError(f"{name} must be (lat, lon), of shape (2, n), got {pos}")
    if len(pos) != 2:
        shape = (len(pos), *np.shape(pos[0])) if len(pos) else np.shape(pos)
        raise ValueError(
            f"{name} must be (lat, lon), of shape (2, n), got shape {shape}"
            + ("; transpose it" if shape[-1] == 2 else "")
        )
    return pos[0], pos[1]
