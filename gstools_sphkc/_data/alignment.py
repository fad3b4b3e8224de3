"""Putting a labelled array in the order of some positions.

The rule: a value goes to the position that its labels name. Coordinates that it shares
with the positions align it, its own latitudes, longitudes and times have the last word,
and it is broadcast along what it lacks. What labels cannot settle is refused.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._checks import is_quantity
from .._gis.rasters import with_fill_value
from .arrays import has_default_names, is_labelled, values_of, xarray
from .cf_names import (
    TIME,
    TIME_NAMES,
    axis_named,
    axis_of,
    geographic,
    time_coordinate,
    time_rank,
)
from .labels import FIELDS, Aligned, Labels, Nodes, Role, label_order, leading
from .matching import REMEDY, any_times, are_same, by_place, comparable, same_times
from .units import unit_of, unpacked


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
    unit, array = like.attrs.get("units"), with_fill_value(array)
    attrs = {"units": unit_of(array, unit, power)} if is_quantity(array) else {}
    array = unpacked(array, unit, power)
    if not is_labelled(array):
        return Aligned(array, Labels(attrs=attrs), nodes.labels)
    if isinstance(array, Mapping):
        raise ValueError(f"{name} must be one array, got a Dataset; pick one variable")
    # xarray's default names say nothing, unless they are turned or the positions' too.
    is_shared = array.ndim > 1 and set(array.dims) == set(nodes.labels.sizes)
    has_coordinates = any(c.ndim for c in array.coords.values())
    if has_default_names(array) and not (is_shared or has_coordinates):
        return Aligned(values_of(array), leading(array, ()), nodes.labels)
    return arranged(array, name, nodes, like, role)


def joined(arrays: Mapping[Any, Any], nodes: Nodes) -> dict[Any, Aligned]:
    """Align several arrays with some positions, and with each other as a Dataset does."""
    found = {k: aligned(a, str(k), nodes, Labels(), "other") for k, a in arrays.items()}
    if keys := [
        k for k, a in found.items() if set(a.labels.sizes) & set(a.labels.coords)
    ]:
        xr = xarray()
        parts = [
            xr.DataArray(values, labels.coords, (*labels.sizes, *nodes.dims))
            for values, labels, _ in map(found.__getitem__, keys)
        ]
        for key, part in zip(keys, xr.align(*parts, join="outer"), strict=True):
            labels = leading(part, tuple(found[key].labels.sizes))
            labels = labels._replace(attrs=found[key].labels.attrs)
            found[key] = found[key]._replace(values=values_of(part), labels=labels)
    return found


def arranged(array: Any, name: str, nodes: Nodes, like: Labels, role: Role) -> Aligned:
    """Do as `aligned` for a labelled array whose values are already plain numbers."""
    xr = xarray()
    array, _, conflict = _by_coordinates(array, like, name)
    if conflict:
        raise ValueError(f"{conflict} the data; select the same labels in both")
    clock = time_coordinate(array) if nodes.times else None
    array, paired, conflict = _by_coordinates(array, nodes.labels, name, clock)
    picks = {
        dim: xr.Variable(nodes.axis_of(theirs), np.arange(array.sizes[dim]))
        for dim, theirs in paired.items()
    }
    own = [c for c in array.coords.values() if c.ndim and axis_of(c) is not None]
    own += [array[clock.name]] if clock is not None and clock.ndim else []
    places = {}
    if conflict or not all(c.name in nodes.labels.coords for c in own):
        places = _own_places(array, nodes, name)
        if nodes.times and clock is not None and clock.ndim:
            clock = array[clock.name]
            places |= {TIME: clock} if comparable(clock, nodes.times) else {}
        if conflict and not places:
            raise ValueError(f"{conflict} the positions; {REMEDY}")
    free = [dim for dim in array.dims if dim not in {*picks, *like.sizes}]
    places |= _named_axes(array, nodes, places, free, picks)
    picks |= by_place(array, places, name, nodes, role)

    picks |= _along_time(array, [dim for dim in free if dim not in picks], clock, nodes)
    free = [dim for dim in free if dim not in picks]
    if not (nodes.is_crossed and role == "data"):
        picks |= _by_length(array, free, picks, name, nodes, role)
    free = [dim for dim in free if dim not in picks]
    shape = tuple(array.sizes[dim] for dim in picks)
    for dim in free:
        if nodes.axis_of(dim) or axis_named(dim) is not None:
            raise ValueError(
                f"{name} has {array.sizes[dim]} entries along {dim}, which does not suit "
                f"positions of shape {nodes.layout}; {REMEDY}"
            )
    size = math.prod(nodes.layout)
    if role == "data":
        _require_places(array, picks, nodes, name)
    if not picks and (size != 1 if role == "data" else free and role != "argument"):
        return Aligned(values_of(array), leading(array, ()), nodes.labels)
    if role == "data" and math.prod(shape) != size:
        raise ValueError(
            f"{name} is labelled as a grid of shape {shape}, but there are "
            f"{size} positions; pass (lat, lon) of every node, as from xarray.broadcast"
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
        values_of(whole),
        leading(array, [dim for dim in sizes if dim in array.dims]),
        _with_identifiers(nodes, array, picks),
    )


def _own_places(array: Any, nodes: Nodes, name: str) -> dict[int, Any]:
    """Return those latitudes and longitudes of an array that can place its values."""
    found = {
        axis: c
        for axis, c in geographic(array, name).items()
        if c.ndim and not np.isnan(nodes[:2][axis]).all()
    }
    # A mooring has a nominal place beside the precise one at each time.
    for c in array.coords.values():
        axis = axis_of(c)
        if axis is not None and not c.ndim and np.all(nodes[:2][axis] == c.values):
            found.pop(axis, None)
    # WRF repeats the coordinates of its grid at each time.
    count = np.broadcast(nodes.lat, nodes.lon).size
    for dim in array.dims:
        along = {
            k: c.isel({dim: 0}, drop=True) for k, c in found.items() if dim in c.dims
        }
        if len(along) == 2 and all(
            c.size >= count and c.ndim and c.variable.broadcast_equals(found[k].variable)
            for k, c in along.items()
        ):
            found = along
    return found


def _require_places(array: Any, picks: Any, nodes: Nodes, name: str) -> None:
    """Refuse data that do not run along a dimension over which the places change."""
    size, sizes = math.prod(nodes.layout), nodes.labels.sizes
    may_be_plain = any(math.prod(array.shape[k:]) == size for k in range(array.ndim + 1))
    if may_be_plain and not (picks or nodes.is_crossed):
        return
    used = {dim for pick in picks.values() for dim in pick.dims}
    for dim, axis, count in zip(sizes, nodes.dims, nodes.lat.shape, strict=False):
        is_of_places = not nodes.spans or dim in nodes.spans[0] + nodes.spans[1]
        if array.ndim and is_of_places and count > 1 and axis not in used:
            raise ragged_error(array, dim, nodes, name)


def ragged_error(array: Any, dim: Hashable, nodes: Nodes, name: str) -> ValueError:
    """Return the error for data that lack the dimension ``dim`` of their places."""
    return ValueError(
        f"{name} must have shape {nodes.layout} and run along {dim!r} as its places do, "
        f"got shape {array.shape} along {array.dims}; if the file is one of CF's ragged "
        f"arrays, expand it by its counts with `ds = ds.isel({dim}=xr.DataArray("
        f"np.repeat(np.arange(ds.sizes[{dim!r}]), ds.row_size), dims={array.dims[0]!r}))`"
        f", or by its index with `ds = ds.isel({dim}=ds.{dim}_index)`"
    )


def _by_coordinates(
    array: Any, labels: Labels, name: str, clock: Any = None
) -> tuple[Any, dict[Hashable, Hashable], str]:
    """Align an array by the coordinates and dimensions that it shares with ``labels``.

    Also returns its dimensions with their names there, and the start of any complaint.
    ``clock`` is its time coordinate, if the positions have times.
    """
    xr = xarray()
    shared = {
        key: xr.Variable(dims, values, attrs)
        for key, (dims, values, attrs) in labels.coords.items()
        if dims and key in array.coords and array[key].ndim == len(dims)
    }
    paired = {d: d for d, n in array.sizes.items() if labels.sizes.get(d) == n}
    # An index has the last word, so it goes last.
    for key in sorted(shared, key=lambda key: key in array.dims):
        if shared[key].ndim == 1:
            order = label_order(*_compared(unpacked(array[key]), shared[key], key, name))
            if order is not None:
                (dim,) = array[key].dims
                array, paired[dim] = array.isel({dim: order}), shared[key].dims[0]
    for key, theirs in shared.items():
        own = unpacked(array[key])
        ours = xr.Variable([paired.get(d, d) for d in own.dims], own.values, own.attrs)
        if set(ours.dims) == set(theirs.dims):
            ours = ours.transpose(*theirs.dims)
        # Measurements, such as each report's time, need not agree as names must.
        is_name = key in array.dims or ours.dtype.kind not in "fMm"
        is_time = clock is not None and key == clock.name
        if is_name or is_time or axis_of(own) is not None:
            a, b = _compared(ours, theirs, key, name)
            if not xr.Variable(ours.dims, a).equals(xr.Variable(theirs.dims, b)):
                return array, paired, _complaint(name, key, (a, ours), (b, theirs))
    return array, paired, ""


def _compared(ours: Any, theirs: Any, key: Hashable, name: str) -> tuple[Any, Any]:
    """Return the values of two coordinates; of times, one number for each time."""
    if time_rank(key, theirs.attrs, theirs.values):
        wanted = any_times(theirs)
        own = wanted and any_times(ours)
        if own and wanted and bool(own.calendar) == bool(wanted.calendar):
            return same_times(own, wanted, name)
    return ours.values, theirs.values


def _complaint(name: str, key: Hashable, *both: tuple[Any, Any]) -> str:
    """Name a label that one side lacks. Each side is what was compared, and its text."""
    ours, theirs = (
        dict(zip(map(str, compared.ravel()), given.values.ravel(), strict=True))
        for compared, given in both
    )
    for this, other, verb in (ours, theirs, "has"), (theirs, ours, "lacks"):
        if odd := [label for compared, label in this.items() if compared not in other]:
            return f"{name} {verb} the label {key}={odd[0]!s}, unlike"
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
        axis = {"y": 0, "x": 1}.get(str(dim).lower(), axis_named(dim))
        labels = array[dim] if dim in array.coords else None
        if axis is None and labels is not None and labels.dtype.kind in "fiu":
            like = [k for k in (0, 1) if are_same(np.sort(labels), np.sort(axes[k]))]
            axis = like[0] if len(like) == 1 else None
        if axis is not None and axis not in places:
            if labels is not None:
                found[axis] = labels
            elif array.sizes[dim] == axes[axis].size:
                found[axis] = xarray().DataArray(axes[axis], dims=[dim], name=dim)
    return found


def _along_time(
    array: Any, free: list[Any], clock: Any, nodes: Nodes
) -> dict[Hashable, Any]:
    """Pair a dimension of time that no label has settled with an axis of time."""
    if not nodes.times or nodes.times.numbers.shape == nodes.lat.shape:
        return {}
    count, axis = nodes.times.numbers.size, int(np.argmax(nodes.times.numbers.shape))
    dims = TIME_NAMES if clock is None else clock.dims
    own = [dim for dim in free if dim in dims and array.sizes[dim] == count]
    index = xarray().Variable(nodes.dims[axis], np.arange(count))
    return dict.fromkeys(own[:1], index if count > 1 else index[0])


def _by_length(
    array: Any, free: list[Any], picks: Any, name: str, nodes: Nodes, role: Role
) -> dict[Hashable, Any]:
    """Pair unnamed dimensions with the positions' axes, if just one way fits."""
    found = {dim for pick in picks.values() for dim in pick.dims}
    axes = {d: n for d, n in zip(nodes.dims, nodes.layout, strict=True) if d not in found}
    shape, size = tuple(axes.values()), math.prod(axes.values())
    free = [d for d in free if not time_rank(d, array[d].attrs, array[d].values)] or free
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
    places = dict(zip(nodes.dims, np.broadcast(nodes.lat, nodes.lon).shape, strict=True))
    # An array that has found only its times is read as it would be without a time.
    is_placed = any(places[dim] > 1 for dim in found) or (picks and not ways)
    may_be_new = {"data": False, "other": is_placed, "argument": picks or not ways}[role]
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
        indices = [xarray().Variable(d, np.arange(n)) for d, n in axes.items()]
    else:
        lengths = [array.sizes[dim] for dim in ways[0]]
        flat = np.unravel_index(np.arange(size).reshape(shape), lengths)
        indices = [xarray().Variable(tuple(axes), each) for each in flat]
    return dict(zip(ways[0], indices, strict=True))


def _with_identifiers(nodes: Nodes, array: Any, picks: Any) -> Labels:
    """Return the positions' labels, and an arranged array's names for its stations.

    Plain positions also take the names of the dimensions that are in their own order, so
    that other arrays from the same file are aligned with them.
    """
    names = list(nodes.labels.sizes) or _dims_in_order(nodes, picks)
    if len(nodes.dims) > 1 and (nodes.labels.sizes or not names):
        return nodes.labels
    own = leading(array, [d for d in nodes.dims if d in array.dims]).coords
    renamed = dict(zip(nodes.dims, names or ["point"], strict=True))
    added = {
        key: (tuple(renamed[dim] for dim in dims), *rest)
        for key, (dims, *rest) in own.items()
        if dims
    }
    if not (added or names):
        return nodes.labels
    sizes = dict(zip(renamed.values(), nodes.layout, strict=True))
    return Labels(sizes, added | dict(nodes.labels.coords))


def _dims_in_order(nodes: Nodes, picks: Any) -> list[Hashable]:
    """Return the dimension that runs along each axis of the positions, if each has."""
    found = {}
    for axis, count in zip(nodes.dims, nodes.layout, strict=True):
        along = xarray().Variable(axis, np.arange(count))
        for dim, pick in picks.items():
            if axis in pick.dims and pick.broadcast_equals(along):
                found[axis] = dim
    names = list(dict.fromkeys(found.values()))
    return names if len(names) == len(picks) == len(nodes.dims) else []
