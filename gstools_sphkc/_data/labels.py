"""Labelled input as plain arrays. No other module reads labels.

The rule: a value goes to the position that its labels name. Coordinates that it shares
with the positions align it, its own latitudes, longitudes and times have the last word,
and it is broadcast along what it lacks. What labels cannot settle is refused.

xarray is imported only by whoever made the arrays.
"""

import itertools
import math
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import cosdg, sindg

from .._checks import as_array, as_floats, is_quantity
from .._types import Floats, Indices
from .times import Times, are_dates

#: CF's standard name and direction, and the usual names, of latitude and longitude.
_AXES = (
    ("latitude", "north", {"lat", "lats", "latitude", "nav_lat", "xlat"}),
    ("longitude", "east", {"lon", "lons", "long", "longitude", "nav_lon", "xlong"}),
)
#: The usual names of a time, and its number after those of latitude and longitude.
_TIME_NAMES, _TIME = {"time", "times", "date", "datetime", "valid_time"}, 2
#: Labels in single precision match a position to about this many degrees.
_SAME_LABEL = 5e-5
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
#: The name of the axis along which many fields lie, if they came with none.
FIELDS = "layer"
_REMEDY = "select or interpolate it to them, or pass its .values in their order"

#: Data have just one value for each position. Other arrays may be broadcast, and the
#: argument of a distribution may also bring axes of its own.
Role = Literal["data", "other", "argument"]


class Labels(NamedTuple):
    """What an array said of itself, and of some of its axes."""

    #: The names and lengths of those axes.
    sizes: Mapping[Hashable, int] = {}
    #: Coordinates along them, as (dims, values, attributes).
    coords: Mapping[Hashable, tuple[Any, ...]] = {}
    attrs: Mapping[str, Any] = {}

    @classmethod
    def of(cls, array: Any, dims: Sequence[Hashable]) -> "Labels":
        """Read a labelled array along some of its dimensions."""
        coords = {
            name: (c.dims, _values(c).copy(), dict(c.attrs))
            for name, packed in array.coords.items()
            if set(packed.dims) <= set(dims)
            for c in [_unpacked(packed)]
        }
        return cls({dim: array.sizes[dim] for dim in dims}, coords, dict(array.attrs))

    def of_fields(self, shape: tuple[int, ...]) -> "Labels":
        """Return those of data with these first axes. One field keeps its coordinates."""
        if shape:
            is_named = tuple(self.sizes.values()) == shape
            return self if is_named else self._replace(sizes={FIELDS: shape[0]})
        coords = {
            name: ((), values.reshape(()), attrs)
            for name, (_, values, attrs) in self.coords.items()
            if values.size == 1
        }
        return Labels({}, coords, self.attrs)

    def without_places(self) -> "Labels":
        """Return the same without latitudes and longitudes."""
        coords = {k: c for k, c in self.coords.items() if _axis_told(k, c[2]) is None}
        return self._replace(coords=coords)

    def along(self, dims: Sequence[Hashable]) -> "Labels":
        """Return those of some axes."""
        coords = {k: c for k, c in self.coords.items() if set(c[0]) <= set(dims)}
        return Labels({dim: self.sizes[dim] for dim in dims}, coords)

    def take(self, rows: Indices) -> "Labels":
        """Return those of some places, flattened."""
        dim = next(iter(self.sizes)) if len(self.sizes) == 1 else "point"
        coords = {
            name: ((dim,), values[rows], self.coords[name][2])
            for name, values in self._flat()
        }
        return Labels({dim: rows.size} if self.sizes else {}, coords)

    def order_in(self, earlier: "Labels") -> Indices | None:
        """If these are some earlier labels in another order, return where each was."""
        before = dict(earlier._flat())
        orders = (_order(before[k], now) for k, now in self._flat() if k in before)
        return next((o for o in orders if o is not None and np.any(np.diff(o) < 0)), None)

    def _flat(self) -> Iterator[tuple[Hashable, Any]]:
        for name, (dims, values, _) in self.coords.items():
            if dims:
                variable = _xarray().Variable(dims, values)
                yield name, variable.set_dims(dict(self.sizes)).values.ravel()


class Nodes(NamedTuple):
    """Positions, as arrays that broadcast to the shape in which users hold them."""

    lat: Floats
    lon: Floats
    labels: Labels
    times: Times | None = None

    @property
    def layout(self) -> tuple[int, ...]:
        in_time = self.times.numbers.shape if self.times else ()
        return np.broadcast_shapes(self.lat.shape, self.lon.shape, in_time)

    @property
    def dims(self) -> tuple[str, ...]:
        """Names for their axes that no user's array has."""
        return tuple(f"_axis_{k}" for k in range(self.lat.ndim))

    def axis_of(self, dim: Hashable) -> str | None:
        """Return our name for a dimension of labelled positions."""
        return dict(zip(self.labels.sizes, self.dims, strict=False)).get(dim)

    def grid_axes(self) -> list[Floats]:
        """Return the distinct latitudes and longitudes in order, if they form a grid."""
        axes = [a.ravel() for a in self[:2]]
        if self.lat.shape == self.lon.shape:
            axes = [a[np.sort(np.unique(a, return_index=True)[1])] for a in axes]
            if min(map(len, axes)) == 1 < self.lat.size == len(self.lat):
                return []
        count = np.broadcast(self.lat, self.lon).size
        return axes if axes[0].size * axes[1].size == count else []


class Aligned(NamedTuple):
    """An array without its labels: any first axes, and then those of the positions."""

    values: Any
    #: Those of the first axes, and those of the positions with what the array adds.
    labels: Labels
    of_places: Labels


def is_labelled(array: Any) -> bool:
    """Tell whether this is one of xarray's arrays or data sets."""
    xr = _xarray()
    return xr is not None and isinstance(array, xr.DataArray | xr.Dataset)


# Positions


def plain_positions(lat: Any, lon: Any, is_grid: bool, name: str) -> Nodes:
    """Return latitudes and longitudes in degrees and in one order, yet to be checked."""
    kinds = [_axis_of(a) for a in (lat, lon)]
    if kinds[0] != kinds[1] and (kinds[0] == 1 or kinds[1] == 0):
        raise ValueError(
            f"{name} must be (lat, lon), but its labels say that the longitude comes "
            "first; the two are swapped, so swap them back"
        )
    lat, lon = (_unpacked(a, "degree") for a in (lat, lon))
    if is_grid:
        parts = [
            Labels.of(a, a.dims) if is_labelled(a) and a.ndim == 1 else Labels({k: 0})
            for k, a in enumerate((lat, lon))
        ]
        sizes = {**parts[0].sizes, **parts[1].sizes}
        labels = Labels(sizes, {**parts[0].coords, **parts[1].coords})
        return Nodes(*_degrees([lat, lon], name), labels if len(sizes) == 2 else Labels())
    first = max(filter(is_labelled, (lat, lon)), key=lambda a: a.ndim, default=None)
    if first is None or not first.ndim:
        return Nodes(*_degrees([lat, lon], name), Labels())
    other = lon if first is lat else lat
    if is_labelled(other) and set(other.dims) <= set(first.dims):
        # They are matched by what they say of themselves, not by their values.
        own = _degrees_on(first, _geographic(first, name, are_needed=False), name)
        values = _arranged(other, name, own, Labels(), "other").values
        other = _xarray().DataArray(values, attrs=other.attrs)
    both = [first, other] if first is lat else [other, first]
    return Nodes(*_degrees(both, name), Labels.of(first, first.dims))


def plain_times(times: Any, name: str, nodes: Nodes | None = None) -> Times:
    """Return checked times; in the order of any scattered places that they belong to."""
    times = _decoded(times)
    if nodes and is_labelled(times) and times.ndim:
        times = aligned(times, name, nodes, Labels(), "other").values
    return Times.of(_values(times), name)


def record_labels(values: Any, times: Any, stations: Nodes) -> tuple[Any, Labels]:
    """Return a record's times, by default the values' own, and labels of no length."""
    _, own, of_places = aligned(values, "cond_val", stations, Labels(), "data")
    clock = _time_coordinate(values) if is_labelled(values) else None
    if clock is not None and clock.name not in own.coords:
        clock = None
    times = clock if times is None else times
    if is_labelled(times) and times.ndim == 1:
        own = _leading(times, times.dims)
    elif clock is not None and _comparable(
        clock, plain_times(times, "times"), "cond_val"
    ):
        # The values have yet to go to the times that they name.
        own = Labels(own.sizes)
    first = next(iter(own.sizes), "time")
    coords = {key: c for key, c in own.coords.items() if c[0]} | dict(of_places.coords)
    dims = of_places.sizes or {f"_station_{k}": n for k, n in enumerate(stations.layout)}
    return times, Labels({first: 0, **dims}, coords)


def position_rows(pos: Any) -> Any:
    """Split a table of two or three rows, so that each keeps the name it has there."""
    if is_labelled(pos) and pos.ndim and len(pos) in (2, 3):
        names = pos[pos.dims[0]].values
        return [part.rename(key) for part, key in zip(pos, names, strict=True)]
    if hasattr(pos, "iterrows") and len(pos) in (2, 3):
        return [row for _, row in pos.iterrows()]
    return _unpacked(pos, "degree")


def position_columns(names: Sequence[str], temporal: bool = False) -> list[int]:
    """Return the columns of a table that hold latitude, longitude and any time."""
    # A ColumnTransformer puts "remainder__" or the like before each name.
    bare = [name.rpartition("__")[2].lower() for name in names]
    kinds = list(map(_axis_named, bare))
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
    named = [k for k, name in enumerate(bare) if name in _TIME_NAMES]
    if len(named) > 1:
        raise ValueError(
            f"X has several columns that are named as the time, "
            f"{[names[k] for k in named]}; rename all but one"
        )
    return columns + (named or [min({0, 1, 2} - set(columns))])


def located(labelled: Any) -> tuple[Nodes, dict[Any, Aligned]]:
    """Read an array or a data set at the places that it gives itself."""
    is_set = isinstance(labelled, Mapping)
    given = dict(labelled) if is_set else {labelled.name or "field": labelled}
    grids: dict[tuple[Hashable, ...], list[Hashable]] = {}
    for key, array in given.items():
        found = _geographic(array, str(key))
        if len(found) == 2:
            grids.setdefault((found[0].name, found[1].name), []).append(key)
    if len(grids) != 1:
        raise ValueError(
            f"the variables lie on several grids, {grids}; which is wanted? Select the "
            "variables of one, as in dataset[[name, ...]]"
            if grids
            else "a labelled array needs coordinates named lat and lon, or with CF's "
            f"standard names or units for them, got {list(labelled.coords)}; use "
            "assign_coords"
        )
    ((names, keys),) = grids.items()
    lat, lon = (labelled.coords[name] for name in names)
    dims = list(dict.fromkeys(lat.dims + lon.dims))
    degrees = list(_degrees([_unpacked(lat), _unpacked(lon)], "the coordinates"))
    if not (len(dims) == 2 and lat.ndim == lon.ndim == 1):
        sizes = {dim: labelled.sizes[dim] for dim in dims}
        degrees = [
            _xarray().Variable(c.dims, values.reshape(c.shape)).set_dims(sizes).values
            for c, values in zip((lat, lon), degrees, strict=True)
        ]
    nodes = Nodes(degrees[0], degrees[1], Labels.of(labelled, dims))
    arrays = {key: _unpacked(given[key]).transpose(..., *dims) for key in keys}
    return nodes, {
        key: Aligned(_values(a), _leading(a, a.dims[: a.ndim - len(dims)]), nodes.labels)
        for key, a in arrays.items()
    }


def _axis_named(name: Any) -> int | None:
    return next((k for k, axis in enumerate(_AXES) if str(name).lower() in axis[2]), None)


def _axis_of(array: Any) -> int | None:
    """Return 0 for an array that calls itself a latitude, and 1 for a longitude."""
    return _axis_told(
        getattr(array, "name", None), array.attrs if is_labelled(array) else {}
    )


def _axis_told(name: Any, attrs: Mapping[str, Any]) -> int | None:
    if "standard_name" in attrs:
        # A rotated grid may call its axes lat and lon, but has other standard names.
        return {axis[0]: k for k, axis in enumerate(_AXES)}.get(attrs["standard_name"])
    units = str(attrs.get("units")).lower()
    for k, (_, direction, _) in enumerate(_AXES):
        ends = f"_{direction}", f"_{direction[0]}", direction[0]
        if units in [stem + end for stem in ("degree", "degrees") for end in ends]:
            return k
    return _axis_named(name)


def _geographic(array: Any, name: str, are_needed: bool = True) -> dict[int, Any]:
    """Return an array's own latitudes and longitudes, if any, under the keys 0 and 1."""
    found = {}
    listed = str(
        array.encoding.get("coordinates", array.attrs.get("coordinates"))
    ).split()
    for axis, (standard, *_) in enumerate(_AXES):
        every = [c for c in array.coords.values() if _axis_of(c) == axis]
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
    return is_told or str(coord.name).lower() in _TIME_NAMES


def _time_coordinate(array: Any) -> Any:
    """Return the coordinate that calls itself a time, or else the one of dates."""
    every = list(getattr(array, "coords", {}).values())
    every = list(filter(_is_time, every)) or [c for c in every if are_dates(c.values)]
    return max(every, key=lambda c: (c.name in array.dims, c.ndim), default=None)


def _comparable(clock: Any, times: Times, name: str) -> Times | None:
    """Return an array's times, unless only one of it and the positions has dates."""
    own = Times.unchecked(_values(_decoded(clock)), name)
    if own.calendar and times.calendar:
        own.require_like(times, name, "the positions")
    return own if own.calendar == times.calendar else None


def _degrees(axes: Sequence[Any], name: str) -> tuple[Floats, Floats]:
    """Convert a latitude and a longitude from their units. One that is None is NaN."""
    numbers = [np.atleast_1d(as_floats(_values(axis), name)) for axis in axes]
    radians = [
        k
        for k, axis in enumerate(axes)
        if is_labelled(axis) and str(axis.attrs.get("units")).lower().startswith("rad")
    ]
    # np.degrees may keep the attribute, on numbers that can no longer be radians.
    if not any(np.any(np.abs(numbers[k]) > (1.6, 6.3)[k]) for k in radians):
        numbers = [np.degrees(a) if k in radians else a for k, a in enumerate(numbers)]
    return numbers[0], numbers[1]


def _degrees_on(array: Any, coords: dict[int, Any], name: str) -> Nodes:
    """Return the places that an array gives itself, with NaN for what it does not say."""
    degrees = _degrees([_unpacked(coords.get(axis)) for axis in (0, 1)], name)
    lat, lon = (
        _xarray().Variable(coords[axis].dims, values).set_dims(dict(array.sizes)).values
        if axis in coords and coords[axis].ndim
        else np.full(array.shape, np.nan)
        for axis, values in enumerate(degrees)
    )
    return Nodes(lat, lon, Labels.of(array, array.dims))


# Arrays over positions


def aligned(
    array: Any, name: str, nodes: Nodes, like: Labels, role: Role, power: int = 1
) -> Aligned:
    """Put an array in the order of some positions, and of the first axes of ``like``.

    A quantity is converted to a ``power`` of the unit of ``like``. Any other array
    without labels is left as it is.
    """
    if isinstance(array, list | tuple) and any(map(is_labelled, array)):
        parts = [aligned(part, name, nodes, like, role, power) for part in array]
        return Aligned([part.values for part in parts], Labels(), parts[0].of_places)
    unit = like.attrs.get("units")
    unit = unit and (unit if power == 1 else f"({unit})**{power}")
    attrs = {"units": unit or f"{array.units:D}"} if is_quantity(array) else {}
    array = _unpacked(array, unit)
    if not is_labelled(array):
        return Aligned(array, Labels(attrs=attrs), nodes.labels)
    if isinstance(array, Mapping):
        raise ValueError(f"{name} must be one array, got a Dataset; pick one variable")
    # xarray's default names say nothing, unless they are turned or the positions' too.
    is_anonymous = array.dims == tuple(f"dim_{k}" for k in range(array.ndim))
    is_shared = array.ndim > 1 and set(array.dims) == set(nodes.labels.sizes)
    if is_anonymous and not (is_shared or any(c.ndim for c in array.coords.values())):
        return Aligned(_values(array), _leading(array, ()), nodes.labels)
    return _arranged(array, name, nodes, like, role)


def joined(arrays: Mapping[Any, Any], nodes: Nodes) -> dict[Any, Aligned]:
    """Align several arrays with some positions, and with each other as a Dataset does."""
    found = {k: aligned(a, str(k), nodes, Labels(), "other") for k, a in arrays.items()}
    if keys := [
        k for k, a in found.items() if set(a.labels.sizes) & set(a.labels.coords)
    ]:
        xr = _xarray()
        parts = [
            xr.DataArray(values, labels.coords, (*labels.sizes, *nodes.dims))
            for values, labels, _ in map(found.__getitem__, keys)
        ]
        for key, part in zip(keys, xr.align(*parts, join="outer"), strict=True):
            labels = _leading(part, tuple(found[key].labels.sizes))
            labels = labels._replace(attrs=found[key].labels.attrs)
            found[key] = found[key]._replace(values=_values(part), labels=labels)
    return found


def _arranged(array: Any, name: str, nodes: Nodes, like: Labels, role: Role) -> Aligned:
    xr = _xarray()
    array, _, conflict = _by_coordinates(array, like, name)
    if conflict:
        raise ValueError(f"{conflict} the data; select the same labels in both")
    clock = _time_coordinate(array) if nodes.times else None
    array, paired, conflict = _by_coordinates(array, nodes.labels, name, clock)
    picks = {
        dim: xr.Variable(nodes.axis_of(theirs), np.arange(array.sizes[dim]))
        for dim, theirs in paired.items()
    }
    own = [c for c in array.coords.values() if c.ndim and _axis_of(c) is not None]
    own += [array[clock.name]] if clock is not None and clock.ndim else []
    places = {}
    if conflict or not all(c.name in nodes.labels.coords for c in own):
        places = {
            axis: c
            for axis, c in _geographic(array, name).items()
            if c.ndim and not np.isnan(nodes[:2][axis]).all()
        }
        if nodes.times and clock is not None and clock.ndim:
            clock = array[clock.name]
            places |= {_TIME: clock} if _comparable(clock, nodes.times, name) else {}
        if conflict and not places:
            raise ValueError(f"{conflict} the positions; {_REMEDY}")
    free = [dim for dim in array.dims if dim not in {*picks, *like.sizes}]
    places |= _named_axes(array, nodes, places, free, picks)
    picks |= _by_place(array, places, name, nodes, role)

    picks |= _along_time(array, [dim for dim in free if dim not in picks], clock, nodes)
    free = [dim for dim in free if dim not in picks]
    picks |= _by_length(array, free, picks, name, nodes, role)
    free = [dim for dim in free if dim not in picks]
    shape = tuple(array.sizes[dim] for dim in picks)
    for dim in free:
        if nodes.axis_of(dim) or _axis_named(dim) is not None:
            raise ValueError(
                f"{name} has {array.sizes[dim]} entries along {dim}, which does not suit "
                f"positions of shape {nodes.layout}; {_REMEDY}"
            )
    if not picks and (role == "data" or (free and role != "argument")):
        return Aligned(_values(array), _leading(array, ()), nodes.labels)
    if role == "data" and math.prod(shape) != math.prod(nodes.layout):
        raise ValueError(
            f"{name} is labelled as a grid of shape {shape}, but there are "
            f"{math.prod(nodes.layout)} positions; pass (lat, lon) of every node, as "
            "from xarray.broadcast"
        )
    array = array.isel(picks)
    if role == "argument" and FIELDS in like.sizes and FIELDS not in array.dims:
        # Fields that came with no labels can only be known by their number.
        for dim in [d for d in free if array.sizes[d] == like.sizes[FIELDS]][-1:]:
            array, free = array.rename({dim: FIELDS}), [d for d in free if d != dim]
    shared = [d for d in like.sizes if d in array.dims or (free and role == "argument")]
    sizes = {d: array.sizes.get(d, 1) for d in [*free, *shared]}
    whole = array.variable.set_dims(
        sizes | dict(zip(nodes.dims, nodes.layout, strict=True))
    )
    return Aligned(
        _values(whole),
        _leading(array, [dim for dim in sizes if dim in array.dims]),
        _with_identifiers(nodes, array),
    )


def _by_coordinates(
    array: Any, labels: Labels, name: str, clock: Any = None
) -> tuple[Any, dict[Hashable, Hashable], str]:
    """Align an array by the coordinates and dimensions that it shares with ``labels``.

    Also returns its dimensions with their names there, and the start of any complaint.
    ``clock`` is its time coordinate, if the positions have times.
    """
    shared = {
        key: _xarray().Variable(dims, values)
        for key, (dims, values, _) in labels.coords.items()
        if dims and key in array.coords and array[key].ndim == len(dims)
    }
    paired = {d: d for d, n in array.sizes.items() if labels.sizes.get(d) == n}
    # An index has the last word, so it goes last.
    for key in sorted(shared, key=lambda key: key in array.dims):
        if shared[key].ndim == 1:
            order = _order(array[key].values, shared[key].values)
            if order is not None:
                (dim,) = array[key].dims
                array, paired[dim] = array.isel({dim: order}), shared[key].dims[0]
    for key, theirs in shared.items():
        ours = _unpacked(array[key]).variable
        ours = _xarray().Variable(
            [paired.get(dim, dim) for dim in ours.dims], ours.values
        )
        if set(ours.dims) == set(theirs.dims):
            ours = ours.transpose(*theirs.dims)
        # Measurements, such as each report's time, need not agree as names must.
        is_name = key in array.dims or ours.dtype.kind not in "fMm"
        is_time = clock is not None and key == clock.name
        is_position = is_time or _axis_of(array[key]) is not None
        if (is_name or is_position) and not ours.equals(theirs):
            return array, paired, _complaint(name, key, ours.values, theirs.values)
    return array, paired, ""


def _order(ours: Any, theirs: Any) -> Indices | None:
    """Return the order that makes our labels theirs, if there is just one."""
    xr = _xarray()
    numbers, wanted = (
        xr.DataArray(np.arange(len(a)), {"label": ("label", a)}) for a in (ours, theirs)
    )
    if len(ours) != len(theirs) or not all(
        a.indexes["label"].is_unique for a in (numbers, wanted)
    ):
        return None
    try:
        order = xr.align(numbers, wanted, join="right", fill_value=-1)[0].values
    except (TypeError, ValueError):  # Dates of two calendars cannot be compared.
        return None
    return order if np.all(order >= 0) else None


def _complaint(name: str, key: Hashable, ours: Any, theirs: Any) -> str:
    sides = [dict.fromkeys(map(str, a.ravel())) for a in (ours, theirs)]
    for this, other, verb in (*sides, "has"), (*sides[::-1], "lacks"):
        if odd := [label for label in this if label not in other]:
            return f"{name} {verb} the label {key}={odd[0]}, unlike"
    return f"the labels of {name} cannot settle its order: it has {key} otherwise than"


def _named_axes(
    array: Any, nodes: Nodes, places: dict[int, Any], free: list[Any], picks: Any
) -> dict[int, Any]:
    """Find a grid's axes among dimensions that have only their names or their numbers."""
    free = [dim for dim in free if not any(dim in c.dims for c in places.values())]
    is_whole = places.keys() >= {0, 1} or len(picks) == len(nodes.dims)
    axes = [] if is_whole or not free else nodes.grid_axes()
    found = {}
    for dim in free if axes else []:
        axis = {"y": 0, "x": 1}.get(str(dim).lower(), _axis_named(dim))
        labels = array[dim] if dim in array.coords else None
        if axis is None and labels is not None and labels.dtype.kind in "fiu":
            like = [k for k in (0, 1) if _are_same(np.sort(labels), np.sort(axes[k]))]
            axis = like[0] if len(like) == 1 else None
        if axis is not None and axis not in places:
            if labels is not None:
                found[axis] = labels
            elif array.sizes[dim] == axes[axis].size:
                found[axis] = _xarray().DataArray(axes[axis], dims=[dim], name=dim)
    return found


def _by_place(
    array: Any, places: dict[int, Any], name: str, nodes: Nodes, role: Role
) -> dict[Hashable, Any]:
    """Return indexers that take an array from its own places to the positions."""
    xr, picks = _xarray(), {}
    degrees = _degrees([_unpacked(places.get(axis)) for axis in (0, 1)], name)
    own, wanted, texts = list(degrees), list(nodes[:2]), np.empty(0)
    if nodes.times and _TIME in places:
        times = Times.unchecked(_values(_decoded(places[_TIME])), name)
        *ranks, texts = _as_degrees(times, nodes.times)
        own, wanted = [*own, ranks[0]], [*wanted, ranks[1]]
    # Coordinates that share a dimension are matched together, the longitude last.
    groups: list[list[int]] = []
    for axis in sorted(places, key=[_TIME, 0, 1].index):
        dims = set(places[axis].dims)
        same = [g for g in groups if any(dims & set(places[k].dims) for k in g)]
        groups = [g for g in groups if g not in same] + [[*itertools.chain(*same), axis]]
    for axes in groups:
        sizes = {dim: array.sizes[dim] for k in axes for dim in places[k].dims}
        # In the positions' own order, repeated places need nothing else to settle them.
        sizes = {d: sizes[d] for d in [*nodes.labels.sizes, *sizes] if d in sizes}
        ours = [xr.Variable(places[k].dims, own[k]).set_dims(sizes) for k in axes]
        theirs = np.array(np.broadcast_arrays(*(wanted[k] for k in axes)))
        values = _values(array.transpose(*sizes, ...))
        index = _matched(
            np.reshape(ours, (len(axes), -1)),
            theirs.reshape(len(axes), -1),
            values.reshape(math.prod(sizes.values()), -1),
            {k: places[k].name for k in axes},
            name,
            role != "data" and len(sizes) == 1 and axes == [0, 1],
            texts,
        )
        indices = np.unravel_index(index.reshape(theirs.shape[1:]), [*sizes.values()])
        for dim, each in zip(sizes, indices, strict=True):
            variable = xr.Variable(nodes.dims, each)
            spare = [d for d, n in zip(nodes.dims, nodes.layout, strict=True) if n > 1]
            picks[dim] = variable.squeeze([d for d in spare if variable.sizes[d] == 1])
    return picks


def _as_degrees(ours: Times, theirs: Times) -> tuple[Floats, Floats, Any]:
    """Spread the distinct times evenly over 90°, to be matched as latitudes are.

    Also returns their labels, in order.
    """
    numbers = np.append(ours.numbers, theirs.numbers)
    _, first, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    a, b = np.split(ranks * 90 / first.size, [ours.numbers.size])
    texts = np.array([*ours.labels.ravel(), *theirs.labels.ravel()], object)[first]
    return a.reshape(ours.numbers.shape), b.reshape(theirs.numbers.shape), texts


def _along_time(
    array: Any, free: list[Any], clock: Any, nodes: Nodes
) -> dict[Hashable, Any]:
    """Pair a dimension of time that no label has settled with an axis of time."""
    if not nodes.times or nodes.times.numbers.shape == nodes.lat.shape:
        return {}
    count, axis = nodes.times.numbers.size, int(np.argmax(nodes.times.numbers.shape))
    dims = _TIME_NAMES if clock is None else clock.dims
    own = [dim for dim in free if dim in dims and array.sizes[dim] == count]
    index = _xarray().Variable(nodes.dims[axis], np.arange(count))
    return dict.fromkeys(own[:1], index if count > 1 else index[0])


def _matched(
    ours: Floats,
    theirs: Floats,
    values: Any,
    keys: dict[int, Hashable],
    name: str,
    may_be_near: bool,
    times: Any,
) -> Indices:
    """Return the column of our labels that is each column of theirs."""
    if _are_same(ours, theirs):
        return np.arange(ours.shape[1])

    def spread(degrees: Floats) -> Floats:
        # The last column prefers 360 to 0 where both are there.
        *lat, lon = np.nan_to_num(degrees, nan=1e9)
        circle = np.degrees([cosdg(lon), sindg(lon)]) if 1 in keys else [lon]
        return np.column_stack([*lat, *circle, 1e-7 * lon])

    def label(column: Floats) -> str:
        return ", ".join(
            f"{key}={times[round(v * len(times) / 90)] if k == _TIME else f'{v:.7g}'}"
            for (k, key), v in zip(keys.items(), column, strict=True)
        )

    tree = KDTree(spread(ours))
    distances, index = tree.query(spread(theirs))
    if may_be_near and ours.shape == theirs.shape:
        # An array that was read off a grid at the nearest nodes is labelled with those.
        own = np.linalg.norm(tree.data - spread(theirs), axis=1)
        if np.all(own <= 1.5 * distances + _SAME_LABEL):
            return np.arange(ours.shape[1])
    unused = np.setdiff1d(np.arange(ours.shape[1]), index)
    twins = index[KDTree(spread(theirs)).query(tree.data[unused])[1]]
    is_extra = _offsets(ours[:, unused], ours[:, twins]).any(axis=0)
    is_lacking = _offsets(ours[:, index], theirs).any(axis=0)
    if is_lacking.any() or is_extra.any():
        k = np.argmax(is_lacking)
        raise ValueError(
            f"{name} is labelled with other places{' or times' * (_TIME in keys)} than "
            "the positions: it has "
            + (
                f"{label(ours[:, index[k]])}, but not {label(theirs[:, k])}"
                if is_lacking[k]
                else f"{label(ours[:, unused[is_extra][0]])}, and they do not"
            )
            + f"; {_REMEDY}"
        )
    a, b = values[unused], values[twins]
    if (differ := np.any((a != b) & ((a == a) | (b == b)), axis=1)).any():
        raise ValueError(
            f"the labels of {name} cannot settle its order, since it has several values "
            f"at {label(ours[:, unused[differ][0]])}; give it and the positions a "
            "coordinate that names each, or pass its .values in their order"
        )
    return index


def _offsets(ours: Floats, theirs: Floats) -> Any:
    return ~(np.abs((ours - theirs + 180) % 360 - 180) < _SAME_LABEL)


def _are_same(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and not _offsets(ours, theirs).any()


def _by_length(
    array: Any, free: list[Any], picks: Any, name: str, nodes: Nodes, role: Role
) -> dict[Hashable, Any]:
    """Pair unnamed dimensions with the positions' axes, if just one way fits."""
    found = {dim for pick in picks.values() for dim in pick.dims}
    axes = {d: n for d, n in zip(nodes.dims, nodes.layout, strict=True) if d not in found}
    shape, size = tuple(axes.values()), math.prod(axes.values())
    free = [d for d in free if d != "time" and array[d].dtype.kind != "M"] or free
    # Arrays may be flat where the positions are not, or the other way round.
    ways = [
        way
        for count in dict.fromkeys(
            [len(axes), 1, 2] if axes and not picks else [len(axes)]
        )
        for way in itertools.permutations(free, count)
        for lengths in [tuple(array.sizes[dim] for dim in way)]
        if (lengths == shape if count == len(axes) else math.prod(lengths) == size)
        and (count in (1, len(axes)) or (len(axes) == 1 and min(lengths) > 1))
    ]
    usual = [way for way in ways if [str(d).lower()[0] for d in way] == ["y", "x"]]
    ways = usual or ways[: 1 if size == 1 else None]
    # An unnamed dimension as long as an axis could be that axis, or one more.
    is_bare = any(array.sizes[d] in shape and d not in array.coords for d in free)
    may_be_new = role != "data" and (picks or (role == "argument" and not ways))
    if may_be_new and not is_bare:
        return {}
    if len(ways) > 1 or (may_be_new and size > 1):
        raise ValueError(
            f"the labels of {name} cannot settle its order: nothing says which of its "
            f"dimensions {tuple(free)} run over the positions, or how; give it lat and "
            "lon coordinates, or pass its .values in their order"
        )
    if not (ways and axes):
        return {}
    if len(ways[0]) == len(axes):
        indices = [_xarray().Variable(d, np.arange(n)) for d, n in axes.items()]
    else:
        lengths = [array.sizes[dim] for dim in ways[0]]
        flat = np.unravel_index(np.arange(size).reshape(shape), lengths)
        indices = [_xarray().Variable(tuple(axes), each) for each in flat]
    return dict(zip(ways[0], indices, strict=True))


def _leading(array: Any, dims: Sequence[Hashable]) -> Labels:
    """Read the labels of an array's first axes, and not those of a place."""
    return Labels.of(array, dims).without_places()


def _with_identifiers(nodes: Nodes, array: Any) -> Labels:
    """Return the positions' labels, and an arranged array's names for its stations."""
    labels = nodes.labels
    if len(nodes.dims) > 1:
        return labels
    dim = next(iter(labels.sizes), "point")
    own = _leading(array, [d for d in nodes.dims if d in array.dims]).coords
    added = {key: ((dim,), *rest) for key, (dims, *rest) in own.items() if dims}
    return (
        Labels({dim: nodes.layout[0]}, added | dict(labels.coords)) if added else labels
    )


# Units and packing


def _unpacked(array: Any, unit: str | None = None) -> Any:
    """Decode packed numbers as xarray does, and take a quantity's in a ``unit``."""
    if is_quantity(array):
        try:
            return array.m_as(unit) if unit else array.magnitude
        except (TypeError, AttributeError) as error:
            raise ValueError(
                f"a quantity must be convertible to {unit}: {error}"
            ) from None
    if not is_labelled(array) or isinstance(array, Mapping):
        return array
    if is_quantity(array.data):
        unit = unit or f"{array.data.units:D}"
        array = array.copy(data=_unpacked(array.data, unit)).assign_attrs(units=unit)
    if _PACKING & set(array.attrs) and array.dtype.kind in "fiu":
        xr = _xarray()
        packed = xr.Dataset({"_": (array.dims, array.data, array.attrs)})
        others = dict.fromkeys(
            ["decode_times", "decode_timedelta", "decode_coords"], False
        )
        array = xr.DataArray(
            xr.decode_cf(packed, **others)["_"].variable, array.coords, name=array.name
        )
    return array


def _decoded(times: Any) -> Any:
    """Turn numbers that count from a date, as a file has them, into dates."""
    if not (is_labelled(times) and " since " in str(times.attrs.get("units"))):
        return times
    xr = _xarray()
    decoded = xr.decode_cf(xr.Dataset({"_": (times.dims, times.data, times.attrs)}))
    return xr.DataArray(decoded["_"].variable, times.coords, name=times.name)


def _values(array: Any) -> Any:
    xr = _xarray()
    is_xarrays = xr is not None and isinstance(array, xr.DataArray | xr.Variable)
    return as_array(array.data) if is_xarrays else array


def _xarray() -> Any:
    return sys.modules.get("xarray")
