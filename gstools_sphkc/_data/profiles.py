"""Data in profiles, whose positions have to be repeated for each of their levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import has_default_names, is_labelled, xarray
from .cf_names import time_coordinate, vertical_among
from .layouts import position_rows
from .times import Times


def spread_over_levels(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give each datum its ``cond_pos``, its ``vertical`` and any ``platform``."""
    pos, values = arguments.get("cond_pos"), arguments.get("cond_val")
    vertical = arguments.get("vertical")
    if isinstance(vertical, str):
        vertical = _coordinate(values, vertical)
    parts = position_rows(pos)
    if vertical is None or not hasattr(parts, "__len__") or np.ndim(vertical) == 0:
        return {**arguments, "vertical": vertical}
    if len(parts := list(parts)) in (2, 3):
        if all(_has_names(a) for a in (values, vertical, *parts[:2])):
            clock = arguments.get("times", None) if arguments.get("temporal") else ()
            pos = _labelled(parts, values, vertical, clock) or pos
        elif spread := _plain(parts, vertical, arguments):
            return {**arguments, **spread}
    return {**arguments, "cond_pos": pos, "vertical": vertical}


def _has_names(array: Any) -> bool:
    return is_labelled(array) and not (array.ndim and has_default_names(array))


def _coordinate(values: Any, name: str) -> Any:
    """Return the values' coordinate of some name; for "auto", their vertical one."""
    coords = dict(values.coords) if is_labelled(values) else {}
    key: Any = name
    if name == "auto" and name not in coords:
        key = vertical_among({k: c.attrs for k, c in coords.items()})
    if key not in coords:
        raise ValueError(
            f"vertical={name!r} needs labelled values with "
            + (
                "a coordinate that CF calls vertical"
                if key is None
                else "that coordinate"
            )
            + f", but they have {list(coords)}; pass the array itself"
        )
    return coords[key]


def _labelled(parts: list[Any], values: Any, vertical: Any, times: Any) -> list[Any]:
    """Give positions the dimensions that only the vertical coordinate has, if any."""
    xr, clock = xarray(), time_coordinate(values) if times is None else times
    known = {dim for part in (*parts, clock) for dim in getattr(part, "dims", ())}
    new = [dim for dim in vertical.dims if dim not in known]
    if not new or not set(new) <= set(values.dims):
        return []
    if not {*parts[0].dims, *parts[1].dims} <= set(values.dims):
        return _ragged(parts, values, new)
    coords = {
        k: c for k, c in vertical.coords.items() if c.dims and set(c.dims) <= set(new)
    }
    levels = xr.DataArray(np.zeros([vertical.sizes[dim] for dim in new]), coords, new)
    lat, lon, _ = xr.broadcast(*parts[:2], levels)
    times = [
        t if is_labelled(t) else _repeated(t, np.s_[..., None], lat.shape)
        for t in parts[2:]
    ]
    return [lat, lon, *times]


def _ragged(parts: list[Any], values: Any, new: list[Any]) -> list[Any]:
    """Expand CF's ragged arrays, if their counts or indices are among the coordinates."""
    for own in *parts[0].coords.values(), *values.coords.values():
        if own.ndim == 1 and [own.attrs.get("sample_dimension")] == new:
            dim, rows = own.dims[0], np.arange(own.size).repeat(own.values.astype(int))
        elif list(own.dims) == new and own.attrs.get("instance_dimension"):
            dim, rows = own.attrs["instance_dimension"], own.values.astype(int)
        else:
            continue
        index = xarray().DataArray(rows, dims=new)
        return [part.isel({dim: index}, missing_dims="ignore") for part in parts]
    return []


def _plain(
    parts: list[Any], vertical: Any, arguments: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Do the same by shapes: the levels are the last axis of the values, or the first."""
    values: Any = arguments.get("cond_val")
    times, platform = arguments.get("times"), arguments.get("platform", ())
    places, theirs, shape = np.shape(parts[0]), np.shape(vertical), np.shape(values)
    is_record = times is not None and np.ndim(times) == 1
    shape, count = shape[is_record:], int(np.prod(places))
    if count == 1 and len(shape) == 1:
        places = ()
    if len(shape) != len(places) + 1:
        return None
    if np.prod(theirs) == count and theirs in (places, (count,)):
        steps = np.diff(np.ravel(vertical))
        if (
            shape == (count, count)
            and count > 2
            and abs(np.sign(steps).sum()) == count - 1
        ):
            raise ValueError(
                f"vertical has {count} entries, which could be those of the places or "
                f"the levels of profiles; for profiles, give it the shape {(1, count)}"
            )
        return None
    if shape[:-1] == places and theirs in (shape, shape[-1:], (1, shape[-1])):
        index: Any = np.s_[..., None]
    elif shape[1:] == places and theirs in (shape, shape[:1], (shape[0], 1)):
        index = np.s_[None]
        theirs = shape if theirs == shape else (shape[0], *[1] * len(places))
    else:
        return None
    if not places:
        index = np.s_[...]
    lat, lon = (np.broadcast_to(np.asanyarray(a)[index], shape) for a in parts[:2])
    pos = [lat, lon, *(_repeated(t, index, shape) for t in parts[2:])]
    rows = np.broadcast_to(np.arange(np.prod(theirs)).reshape(theirs), shape)
    found = {"cond_pos": pos, "cond_val": _unplaced(values)}
    if places and np.shape(platform) == places:
        profiles = np.broadcast_to(np.arange(count).reshape(places)[index], shape)
        labels = platform if hasattr(platform, "dtype") else np.array(platform, object)
        found["platform"] = np.asanyarray(labels).ravel()[profiles]
    return found | {"vertical": _unplaced(vertical, rows)}


def _repeated(times: Any, index: Any, shape: tuple[int, ...]) -> Times:
    each = Times.of(times, "cond_pos")
    rows = np.arange(each.numbers.size).reshape(each.numbers.shape)
    return each.spread(rows.shape).at(np.broadcast_to(rows[index], shape))


def _unplaced(array: Any, rows: Any = ...) -> Any:
    """Return some entries of a flattened array, with its name and attributes alone."""
    if is_labelled(array):
        data = array.data if rows is ... else array.values.ravel()[rows]
        return xarray().DataArray(data, name=array.name, attrs=array.attrs)
    if rows is ...:
        return array
    return (array if hasattr(array, "ravel") else np.asarray(array)).ravel()[rows]
