"""The one place where users' positions are checked."""

from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Floats, MeshType, Positions
from .labels import dims_of

#: No convention for longitudes goes further than this, but projected metres do.
LONGITUDE_LIMIT = 1080.0


def coordinates(
    pos: Positions, mesh_type: MeshType = "unstructured", name: str = "pos"
) -> tuple[Floats, Floats]:
    """Return checked, flat latitudes and longitudes; of a grid, its two axes."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type must be 'structured' or 'unstructured', got {mesh_type!r}"
        )
    lat, lon = _split(pos, name)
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
    lat, lon = lat.ravel(), lon.ravel()
    for axis, label in (lat, "latitudes"), (lon, "longitudes"):
        rule = f"{label} in {name} must be finite, not NaN, masked or infinite"
        require(np.isfinite(axis), axis, rule, "drop or repair that position")
    projected = "positions are (lat, lon) in degrees, so are these projected metres?"
    swapped = "positions are (lat, lon), so are the two swapped?"
    hint = projected if np.any(np.abs(lat) > LONGITUDE_LIMIT) else swapped
    # Axes made by arange can overshoot a pole by rounding.
    require(np.abs(lat) <= 90 + 1e-9, lat, "latitudes must lie in [-90, 90]", hint)
    rule = f"longitudes must lie within ±{LONGITUDE_LIMIT:.0f}"
    require(np.abs(lon) <= LONGITUDE_LIMIT, lon, rule, projected)
    return np.clip(lat, -90, 90), lon


def points_of(pos: Positions, name: str = "pos") -> Floats:
    """Return checked, scattered positions as unit vectors."""
    return unit_vectors(*coordinates(pos, name=name))


def _split(pos: Any, name: str) -> tuple[Floats, Floats]:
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
    lat, lon = pos
    if dims_of(lat) and set(dims_of(lat)) == set(dims_of(lon)):
        lon = lon.transpose(*lat.dims)
    lat, lon = (np.atleast_1d(as_floats(axis, name)) for axis in (lat, lon))
    return lat, lon
