"""Which coordinate or column is latitude, longitude, time or vertical, as CF says."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from .._warnings import warn
from .arrays import attributes, is_labelled
from .times import are_dates

#: CF's standard name and direction, and the usual names, of latitude and longitude.
_AXES = (
    ("latitude", "north", {"lat", "lats", "latitude", "nav_lat", "xlat"}),
    ("longitude", "east", {"lon", "lons", "long", "longitude", "nav_lon", "xlong"}),
)
#: The usual names of a time, and its number after those of latitude and longitude.
TIME_NAMES, TIME = {"time", "times", "date", "datetime", "valid_time"}, 2
#: CF's standard names of vertical coordinates, and whether each counts up or down.
_VERTICALS = {
    **dict.fromkeys(["altitude", "height", "geopotential_height", "surface_altitude"], 1),
    **dict.fromkeys(["depth", "air_pressure", "sea_water_pressure"], -1),
}


def axis_named(name: Any) -> int | None:
    """Return 0 for a usual name of a latitude, and 1 for that of a longitude."""
    return next((k for k, axis in enumerate(_AXES) if str(name).lower() in axis[2]), None)


def axis_of(array: Any) -> int | None:
    """Return 0 for an array that calls itself a latitude, and 1 for a longitude."""
    return axis_told(getattr(array, "name", None), attributes(array))


def axis_told(name: Any, attrs: Mapping[str, Any]) -> int | None:
    """Do as `axis_of` for a name and attributes, of which the latter count for more."""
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


def time_rank(name: Any, attrs: Mapping[str, Any], values: Any) -> int:
    """Tell how surely a coordinate holds the times at which the values are valid.

    It is 0 for one that does not hold times at all.
    """
    standard, name = attrs.get("standard_name"), str(name).lower()
    is_named = attrs.get("axis") == "T" or name in TIME_NAMES
    if str(standard).lower() == "time":
        return 5
    if not (is_named or are_dates(values)):
        return 0
    if standard is not None:
        return 1
    return 4 if name == "valid_time" else 3 if is_named else 2


def time_coordinate(array: Any) -> Any:
    """Return the coordinate that holds the times of an array's values, or None."""
    ranks = {
        key: (rank, key in array.dims, c.ndim)
        for key, c in (array.coords.items() if is_labelled(array) else [])
        if (rank := time_rank(key, c.attrs, c.values))
    }
    return array.coords[max(ranks, key=ranks.__getitem__)] if ranks else None


def vertical_direction(attrs: Mapping[str, Any]) -> int:
    """Return 1 for a coordinate that says it counts upwards, -1 for downwards, else 0."""
    standard = re.sub("_(above|below|due_to)_.*", "", str(attrs.get("standard_name")))
    told = {"up": 1, "down": -1}.get(str(attrs.get("positive")).lower())
    return told or _VERTICALS.get(standard, 0)


def vertical_among(coords: Mapping[Hashable, Mapping[str, Any]]) -> Hashable | None:
    """Return the name of the vertical coordinate, given the attributes of each."""
    found = [k for k, attrs in coords.items() if attrs.get("axis") == "Z"]
    found = found or [k for k, attrs in coords.items() if vertical_direction(attrs)]
    if len(found) > 1:
        raise ValueError(
            f"there are several vertical coordinates, {found}; pass the one that is meant"
        )
    return found[0] if found else None


def is_run(coordinate: Any) -> bool:
    """Tell whether a coordinate says when forecasts began, not when they are valid."""
    return bool(coordinate.attrs.get("standard_name") == "forecast_reference_time")


def check_not_a_run(array: Any, times: Any, name: str) -> None:
    """Tell of values whose only time coordinate says when their forecast began."""
    if not is_run(times):
        return
    text = f"{name} has no valid times, since {times.name} is when its forecast began"
    for lead in array.coords.values():
        is_lead = lead.attrs.get("standard_name") == "forecast_period"
        if is_lead and lead.values.astype(bool).any():
            raise ValueError(f"{text}; add {lead.name} to it, and pass the sum as times=")
    warn(f"{text}; it is used all the same, so pass times= to correct or confirm that")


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
