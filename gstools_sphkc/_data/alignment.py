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
from .arrays import is_labelled, values_of, xarray
from .cf_names import (
    TIME,
    TIME_NAMES,
    axis_named,
    axis_of,
    geographic,
    time_coordinate,
)
from .labels import FIELDS, Aligned, Labels, Nodes, Role, label_order, leading
from .matching import REMEDY, are_same, by_place, comparable
from .units import unpacked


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
    array = unpacked(array, unit)
    if not is_labelled(array):
        return Aligned(array, Labels(attrs=attrs), nodes.labels)
    if isinstance(array, Mapping):
        raise ValueError(f"{name} must be one array, got a Dataset; pick one variable")
    # xarray's default names say nothing, unless they are turned or the positions' too.
    is_anonymous = array.dims == tuple(f"dim_{k}" for k in range(array.ndim))
    is_shared = array.ndim > 1 and set(array.dims) == set(nodes.labels.sizes)
    if is_anonymous and not (is_shared or any(c.ndim for c in array.coords.values())):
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
        places = {
            axis: c
            for axis, c in geographic(array, name).items()
            if c.ndim and not np.isnan(nodes[:2][axis]).all()
        }
        if nodes.times and clock is not None and clock.ndim:
            clock = array[clock.name]
            places |= {TIME: clock} if comparable(clock, nodes.times, name) else {}
        if conflict and not places:
            raise ValueError(f"{conflict} the positions; {REMEDY}")
    free = [dim for dim in array.dims if dim not in {*picks, *like.sizes}]
    places |= _named_axes(array, nodes, places, free, picks)
    picks |= by_place(array, places, name, nodes, role)

    picks |= _along_time(array, [dim for dim in free if dim not in picks], clock, nodes)
    free = [dim for dim in free if dim not in picks]
    picks |= _by_length(array, free, picks, name, nodes, role)
    free = [dim for dim in free if dim not in picks]
    shape = tuple(array.sizes[dim] for dim in picks)
    for dim in free:
        if nodes.axis_of(dim) or axis_named(dim) is not None:
            raise ValueError(
                f"{name} has {array.sizes[dim]} entries along {dim}, which does not suit "
                f"positions of shape {nodes.layout}; {REMEDY}"
            )
    if not picks and (role == "data" or (free and role != "argument")):
        return Aligned(values_of(array), leading(array, ()), nodes.labels)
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
        values_of(whole),
        leading(array, [dim for dim in sizes if dim in array.dims]),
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
        key: xarray().Variable(dims, values)
        for key, (dims, values, _) in labels.coords.items()
        if dims and key in array.coords and array[key].ndim == len(dims)
    }
    paired = {d: d for d, n in array.sizes.items() if labels.sizes.get(d) == n}
    # An index has the last word, so it goes last.
    for key in sorted(shared, key=lambda key: key in array.dims):
        if shared[key].ndim == 1:
            order = label_order(array[key].values, shared[key].values)
            if order is not None:
                (dim,) = array[key].dims
                array, paired[dim] = array.isel({dim: order}), shared[key].dims[0]
    for key, theirs in shared.items():
        ours = unpacked(array[key]).variable
        ours = xarray().Variable([paired.get(dim, dim) for dim in ours.dims], ours.values)
        if set(ours.dims) == set(theirs.dims):
            ours = ours.transpose(*theirs.dims)
        # Measurements, such as each report's time, need not agree as names must.
        is_name = key in array.dims or ours.dtype.kind not in "fMm"
        is_time = clock is not None and key == clock.name
        is_position = is_time or axis_of(array[key]) is not None
        if (is_name or is_position) and not ours.equals(theirs):
            return array, paired, _complaint(name, key, ours.values, theirs.values)
    return array, paired, ""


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
        indices = [xarray().Variable(d, np.arange(n)) for d, n in axes.items()]
    else:
        lengths = [array.sizes[dim] for dim in ways[0]]
        flat = np.unravel_index(np.arange(size).reshape(shape), lengths)
        indices = [xarray().Variable(tuple(axes), each) for each in flat]
    return dict(zip(ways[0], indices, strict=True))


def _with_identifiers(nodes: Nodes, array: Any) -> Labels:
    """Return the positions' labels, and an arranged array's names for its stations."""
    labels = nodes.labels
    if len(nodes.dims) > 1:
        return labels
    dim = next(iter(labels.sizes), "point")
    own = leading(array, [d for d in nodes.dims if d in array.dims]).coords
    added = {key: ((dim,), *rest) for key, (dims, *rest) in own.items() if dims}
    return (
        Labels({dim: nodes.layout[0]}, added | dict(labels.coords)) if added else labels
    )
