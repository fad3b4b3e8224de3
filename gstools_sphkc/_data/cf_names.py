"""Which coordinate or column is the latitude, the longitude or the time, as CF says."""

from collections.abc import Mapping, Sequence
from typing import Any

from .arrays import is_labelled
from .times import are_dates

#: CF's standard name and direction, and the usual names, of latitude and longitude.
_AXES = (
    ("latitude", "north", {"lat", "lats", "latitude", "nav_lat", "xlat"}),
    ("longitude", "east", {"lon", "lons", "long", "longitude", "nav_lon", "xlong"}),
)
#: The usual names of a time, and its number after those of latitude and longitude.
TIME_NAMES, TIME = {"time", "times", "date", "datetime", "valid_time"}, 2


def axis_named(name: Any) -> int | None:
    return next((k for k, axis in enumerate(_AXES) if str(name).lower() in axis[2]), None)


def axis_of(array: Any) -> int | None:
    """Return 0 for an array that calls itself a latitude, and 1 for a longitude."""
    return axis_told(
        getattr(array, "name", None), array.attrs if is_labelled(array) else {}
    )


def axis_told(name: Any, attrs: Mapping[str, Any]) -> int | None:
    if "standard_name" in attrs:
        # A rotated grid may call its axes lat and lon, but has other standard names.
        return {axis[0]: k for k, axis in enumerate(_AXES)}.get(attrs["standard_name"])
    units = str(attrs.get("units")).lower()
    for k, (_, direction, _) in enumerate(_AXES):
        ends = f"_{direction}", f"_{direction[0]}", direction[0]
        if units in [stem + end for stem in ("degree", "degrees") for end in ends]:
            return k
    return axis_named(name)


def geographic(array: Any, name: str, are_needed: bool = True) -> dict[int, Any]:
    """Return an array's own latitudes and longitudes, if any, under the keys 0 and 1."""
    found = {}
    listed = str(
        array.encoding.get("coordinates", array.attrs.get("coordinates"))
    ).split()
    for axis, (standard, *_) in enumerate(_AXES):
        every = [c for c in array.coords.values() if axis_of(c) == axis]
        every = [c for c in every if c.ndim] or every
        every = [c for c in every if c.name in listed] or every
        if every:
            found[axis] = best = min(every, key=lambda c: c.ndim)
            if are_needed and not all(c.variable.broadcast_equals(best) for c in every):
                raise ValueError(
                    f"{name} has several {standard}s, {[c.name for c in every]}; which "
                    "is its own? Remove the others with drop_vars"
                )
    return found


def _is_time(coord: Any) -> bool:
    attrs = coord.attrs
    is_told = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return is_told or str(coord.name).lower() in TIME_NAMES


def time_coordinate(array: Any) -> Any:
    """Return the coordinate that calls itself a time, or else the one of dates."""
    every = list(getattr(array, "coords", {}).values())
    every = list(filter(_is_time, every)) or [c for c in every if are_dates(c.values)]
    return max(every, key=lambda c: (c.name in array.dims, c.ndim), default=None)


def position_columns(names: Sequence[str], temporal: bool = False) -> list[int]:
    """Return the columns of a table that hold latitude, longitude and any time."""
    # A ColumnTransformer puts "remainder__" or the like before each name.
    bare = [name.rpartition("__")[2].lower() for name in names]
    kinds = list(map(axis_named, bare))
    for axis, (standard, *_) in enumerate(_AXES):
        if kinds.count(axis) > 1:
            both = [name for name, kind in zip(names, kinds, strict=True) if kind == axis]
            raise ValueError(
                f"X has several columns that are named as the {standard}, {both}; "
                "rename all but the one that holds the position in degrees"
            )
    columns = [kinds.index(axis) if axis in kinds else axis for axis in (0, 1)]
    if columns != [0, 1] and not {0, 1} <= set(kinds):
        raise ValueError(
            "X must begin with latitude and longitude, or have columns named both "
            f"'lat' and 'lon', got {list(names)}"
        )
    if not temporal:
        return columns
    named = [k for k, name in enumerate(bare) if name in TIME_NAMES]
    if len(named) > 1:
        raise ValueError(
            f"X has several columns that are named as the time, "
            f"{[names[k] for k in named]}; rename all but one"
        )
    return columns + (named or [min({0, 1, 2} - set(columns))])
