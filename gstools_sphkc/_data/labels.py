"""Reading the names and coordinates of xarray's arrays, without importing it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._checks import as_floats
from .._geometry.sphere import unit_vectors
from .._types import Floats
from .._warnings import warn

#: CF's standard name and units, and the usual names, of the latitude and the longitude.
_AXES = (
    ("latitude", "north", {"lat", "lats", "latitude", "nav_lat", "xlat"}),
    ("longitude", "east", {"lon", "lons", "long", "longitude", "nav_lon", "xlong"}),
)
#: Labels in single precision match an axis to about this many degrees.
_SAME_LABEL = 5e-5


class Labels(NamedTuple):
    """What an array says of itself, and of the axes that come before its places."""

    dims: tuple[Hashable, ...] = ()
    #: Coordinates along those axes, as (dims, values, attributes).
    coords: Mapping[Hashable, tuple[Any, ...]] = {}
    attrs: Mapping[str, Any] = {}

    @classmethod
    def of(cls, array: Any, leading: int) -> "Labels":
        """Read an array whose first so many axes are not places."""
        if not dims_of(array):
            return cls()
        dims, places = array.dims[:leading], [c.name for c in geographic(array)]
        coords = {
            name: (c.dims, c.values, dict(c.attrs))
            for name, c in array.coords.items()
            if set(c.dims) <= set(dims) and name not in places
        }
        return cls(dims, coords, dict(array.attrs))


def dims_of(array: Any) -> tuple[Hashable, ...]:
    """Return the names of an array's dimensions, if it has any."""
    return tuple(array.dims) if hasattr(type(array), "dims") else ()


def unlabelled(array: Any) -> Any:
    """Return the bare values of an array that is in order, and need not be read again."""
    return array.values if dims_of(array) else array


def axis_named(name: Hashable) -> int | None:
    """Return 0 for a usual name of the latitude, and 1 for one of the longitude."""
    return next((k for k, axis in enumerate(_AXES) if str(name).lower() in axis[2]), None)


def geographic(labelled: Any) -> tuple[Any, ...]:
    """Return an array's latitudes and longitudes in degrees, or nothing."""
    found = []
    for index, (standard, direction, _) in enumerate(_AXES):
        # A rotated grid may call its axes lat and lon, but has other standard names.
        matches = [
            c
            for name, c in labelled.coords.items()
            if c.attrs.get("standard_name", standard) == standard
            and (
                axis_named(name) == index
                or "standard_name" in c.attrs
                or c.attrs.get("units") in (f"degrees_{direction}", f"degree_{direction}")
            )
        ]
        if not matches:
            return ()
        best = min(matches, key=lambda c: c.ndim)
        in_radians = str(best.attrs.get("units")).startswith("rad")
        found.append(np.degrees(best) if in_radians else best)
    return tuple(found)


def grid_dims(labelled: Any) -> tuple[Hashable, ...]:
    """Return the dimensions along which latitude and longitude change, or nothing."""
    found = [c.dims[0] for c in geographic(labelled) if c.ndim == 1]
    if len(set(found)) != 2:
        found = [
            dim
            for index, letter in enumerate("yx")
            for dim in labelled.dims
            if axis_named(dim) == index or str(dim).lower() == letter
        ]
    return tuple(found) if len(found) == 2 else ()


def on_axes(
    labelled: Any, dims: Sequence[Hashable], axes: Sequence[Floats], name: str
) -> Any:
    """Move some dimensions to the end, with their labels in the order of ``axes``."""
    own = {c.dims[0]: c for c in geographic(labelled) if c.ndim == 1}
    for dim, axis in zip(dims, axes, strict=True):
        labels = own.get(dim, labelled[dim] if dim in labelled.coords else None)
        if labels is None or labels.size != axis.size:
            continue
        labels = as_floats(labels, f"{name}'s {dim}")
        if _are_same(labels, axis):
            continue
        index = KDTree(unit_vectors(0 * labels, labels)).query(
            unit_vectors(0 * axis, axis)
        )[1]
        if _are_same(labels[index], axis):
            labelled = labelled.isel({dim: index})
        else:
            _warn_of_other_labels(name, f"values of {dim} than the grid has")
    return labelled.transpose(..., *dims)


def at_places(labelled: Any, pos: Floats, name: str) -> Any:
    """Move an array's places to its end, the way round in which they lie at ``pos``."""
    coords = geographic(labelled)
    dims = [dim for dim in labelled.dims if any(dim in c.dims for c in coords)]
    if len(dims) != 2:
        return labelled.transpose(..., *dims)
    lat, lon = (c.variable.set_dims({d: labelled.sizes[d] for d in dims}) for c in coords)
    if lat.size != pos.shape[1]:
        raise ValueError(
            f"{name} is labelled as a grid of shape {lat.shape}, but there are "
            f"{pos.shape[1]} positions; pass (lat, lon) of every node, as from "
            "xarray.broadcast, or for targets mesh_type='structured'"
        )
    for order in dims, dims[::-1]:
        if _are_same([c.transpose(*order).values.ravel() for c in (lat, lon)], pos):
            return labelled.transpose(..., *order)
    _warn_of_other_labels(name, "places than the positions")
    return labelled.transpose(..., *dims)


def _are_same(labels: Any, degrees: Floats) -> bool:
    return bool(np.all(np.abs((labels - degrees + 180) % 360 - 180) < _SAME_LABEL))


def _warn_of_other_labels(name: str, what: str) -> None:
    warn(
        f"{name} is labelled with other {what}, so it is taken in the order that it is "
        "in; interpolate it, or pass its .values"
    )
