"""The one place where users' positions are checked."""

from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Floats, MeshType, Positions
from .labels import Nodes
from .layouts import plain_positions, plain_times, position_rows

#: No convention for longitudes goes further than this, but projected metres do.
LONGITUDE_LIMIT = 1080.0
#: A pole overshoots by this much at most, once it has been radians in single precision.
_BEYOND_THE_POLE = 2e-5


def checked_nodes(
    pos: Positions,
    mesh_type: MeshType = "unstructured",
    name: str = "pos",
    temporal: bool | None = False,
) -> Nodes:
    """Return checked positions in their shape; of a grid, its axes.

    ``temporal`` says whether they must have a time, or is None if they may.
    """
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type must be 'structured' or 'unstructured', got {mesh_type!r}"
        )
    lat, lon, *time = _split(pos, name, temporal)
    lat, lon, labels, _ = plain_positions(lat, lon, mesh_type == "structured", name)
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
    nodes = Nodes(np.clip(lat, -90, 90), lon, labels)
    if not time:
        return nodes
    is_grid = mesh_type == "structured"
    times = plain_times(time[0], name, None if is_grid else nodes)
    shape = times.numbers.shape
    if len(shape) > 1 if is_grid else shape not in (lat.shape, (1,)):
        raise ValueError(
            f"the times in {name} must be "
            + ("one axis" if is_grid else f"one, or one for each place, {lat.shape}")
            + f", got shape {shape}; a grid's axes need mesh_type='structured', and a "
            "record of shape (t, n) needs (lat, lon) and times="
        )
    return nodes._replace(times=times)


def points_of(pos: Positions, name: str = "pos") -> Floats:
    """Return checked, scattered positions as unit vectors."""
    lat, lon, *_ = checked_nodes(pos, name=name)
    return unit_vectors(lat.ravel(), lon.ravel())


def _split(pos: Any, name: str, temporal: bool | None) -> list[Any]:
    pos = position_rows(pos)
    if not (isinstance(pos, list | tuple) or getattr(pos, "dtype", None) == np.object_):
        pos = as_floats(pos, name)
    rule = f"{name} must be (lat, lon), of shape (2, n)"
    if temporal:
        rule = (
            f"the model has a time, so {name} must be (lat, lon, time), of shape (3, n)"
        )
    if isinstance(pos, np.ndarray) and pos.ndim == 0:
        raise ValueError(f"{rule}, got {pos}")
    if len(pos) in {None: (2, 3), False: (2,), True: (3,)}[temporal]:
        return list(pos)
    shape = (len(pos), *np.shape(pos[0])) if len(pos) else np.shape(pos)
    hints = ["transpose it"] if shape[-1] == 2 + bool(temporal) else []
    if len(pos) == 3:
        hints.append("a third row of times needs a model with temporal=True")
    raise ValueError("; ".join([f"{rule}, got shape {shape}", *hints]))


def has_no_time(pos: Any) -> bool:
    """Tell whether positions are a pair."""
    pos = position_rows(pos)
    return hasattr(pos, "__len__") and getattr(pos, "ndim", 1) > 0 and len(pos) == 2
