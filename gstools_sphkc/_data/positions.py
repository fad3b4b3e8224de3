"""The one place where users' positions are checked."""

from typing import Any, cast

import numpy as np

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Flags, Floats, MeshType, Positions
from .labels import Nodes
from .layouts import is_from_gis, plain_positions, position_rows, with_times
from .times import Times

#: No convention for longitudes goes further than this, but projected metres do.
LONGITUDE_LIMIT = 1080.0
#: A pole overshoots by this much at most, once it has been radians in single precision.
_BEYOND_THE_POLE = 2e-5


def nodes_of(
    pos: Positions, mesh_type: MeshType, name: str, temporal: bool | None
) -> Nodes:
    """Return positions in a checked shape; of a grid, its axes. See `require_valid`.

    ``temporal`` says whether they must have a time, or is None if they may.
    """
    require_mesh_type(mesh_type)
    is_grid = mesh_type == "structured"
    if is_grid and is_from_gis(pos):
        raise ValueError(
            f"{name} must be the axes of a grid or a raster here, got geometry; points "
            "need mesh_type='unstructured', and polygons go to average or to mask="
        )
    lat, lon, *time = _split(pos, name, temporal)
    nodes = plain_positions(lat, lon, is_grid, name)
    lat, lon = nodes.lat, nodes.lon
    shapes = f"got shapes {lat.shape} and {lon.shape}"
    if is_grid and max(lat.ndim, lon.ndim) > 1:
        raise ValueError(
            f"a structured {name} must be two 1-D axes of shapes (n_lat,) and "
            f"(n_lon,), {shapes}; pass the axes themselves, not their meshgrid"
        )
    if not is_grid and lat.shape != lon.shape:
        raise ValueError(
            f"{name} must be (lat, lon) of one shape and length, (n,) and (n,), "
            f"{shapes}; for the axes of a grid use mesh_type='structured'"
        )
    is_on_the_globe = np.abs(lat) <= 90 + _BEYOND_THE_POLE
    nodes = nodes._replace(lat=np.where(is_on_the_globe, np.clip(lat, -90, 90), lat))
    if not time:
        return nodes
    if is_grid:
        nodes = nodes._replace(times=Times.of(time[0], name))
    else:
        nodes = with_times(nodes, time[0], name)
    return checked_shape(nodes, is_grid, name)


def require_mesh_type(mesh_type: MeshType) -> None:
    """Refuse any but GSTools' two."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type must be 'structured' or 'unstructured', got {mesh_type!r}"
        )


def checked_shape(nodes: Nodes, is_grid: bool, name: str) -> Nodes:
    """Return positions, provided that the shape of their times suits them."""
    shape, wanted = cast(Times, nodes.times).numbers.shape, nodes.lat.shape
    if len(shape) > 1 if is_grid else shape not in (wanted, (1,)):
        raise ValueError(
            f"the times in {name} must be "
            + ("one axis" if is_grid else f"one, or one for each place, {wanted}")
            + f", got shape {shape}; a grid's axes need mesh_type='structured', and a "
            "record of shape (t, n) needs (lat, lon) and times="
        )
    return nodes


def is_valid(pos: Floats) -> Flags:
    """Tell which columns of (lat, lon) and any time are positions."""
    is_place = (np.abs(pos[0]) <= 90) & (np.abs(pos[1]) <= LONGITUDE_LIMIT)
    return np.asarray(is_place & np.isfinite(pos).all(axis=0))


def require_valid(nodes: Nodes, name: str, is_spare: Flags | None = None) -> None:
    """Refuse a position that is missing or off the globe.

    ``is_spare`` has the shape of the positions, and marks those that need not be valid.
    """

    def spare(array: Floats) -> Any:
        shared = tuple(k for k, count in enumerate(array.shape) if count == 1)
        return is_spare is not None and is_spare.all(axis=shared, keepdims=True)

    lat, lon = (np.where(spare(axis), 0.0, axis) for axis in nodes[:2])
    for axis, label in (lat, "latitudes"), (lon, "longitudes"):
        rule = f"{label} in {name} must be finite, not NaN, masked or infinite"
        require(np.isfinite(axis), axis, rule, "drop or repair that position")
    whole = " A GeoDataFrame can be passed whole, in any CRS"
    projected = (
        f"positions are (lat, lon) in degrees, so are these projected metres?{whole}"
    )
    swapped = f"positions are (lat, lon), so are the two swapped?{whole}"
    hint = projected if np.any(np.abs(lat) > LONGITUDE_LIMIT) else swapped
    require(np.abs(lat) <= 90, lat, "latitudes must lie in [-90, 90]", hint)
    rule = f"longitudes must lie within ±{LONGITUDE_LIMIT:.0f}"
    require(np.abs(lon) <= LONGITUDE_LIMIT, lon, rule, projected)
    if times := nodes.times:
        rule = f"times in {name} must be finite, not missing (NaN, NaT or masked)"
        is_good = np.isfinite(times.numbers) | spare(times.numbers)
        require(is_good, times.labels, rule, "drop or repair that one")


def points_of(pos: Positions, name: str = "pos") -> Floats:
    """Return checked, scattered positions as unit vectors."""
    nodes = nodes_of(pos, "unstructured", name, False)
    require_valid(nodes, name)
    return unit_vectors(nodes.lat.ravel(), nodes.lon.ravel())


def _split(pos: Any, name: str, temporal: bool | None) -> list[Any]:
    pos = position_rows(pos, name)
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
