"""Labelled positions as plain arrays, in any layout of grids, stations and tracks."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .alignment import aligned, arranged
from .arrays import is_labelled, values_of, xarray
from .cf_names import axis_of, geographic, time_coordinate
from .labels import Aligned, Labels, Nodes, leading
from .matching import comparable
from .times import Times
from .units import decoded, in_degrees, unpacked


def plain_positions(lat: Any, lon: Any, is_grid: bool, name: str) -> Nodes:
    """Return latitudes and longitudes in degrees and in one order, yet to be checked."""
    kinds = [axis_of(a) for a in (lat, lon)]
    if kinds[0] != kinds[1] and (kinds[0] == 1 or kinds[1] == 0):
        raise ValueError(
            f"{name} must be (lat, lon), but its labels say that the longitude comes "
            "first; the two are swapped, so swap them back"
        )
    lat, lon = (unpacked(a, "degree") for a in (lat, lon))
    if is_grid:
        parts = [
            Labels.of(a, a.dims) if is_labelled(a) and a.ndim == 1 else Labels({k: 0})
            for k, a in enumerate((lat, lon))
        ]
        sizes = {**parts[0].sizes, **parts[1].sizes}
        labels = Labels(sizes, {**parts[0].coords, **parts[1].coords})
        return Nodes(
            *in_degrees([lat, lon], name), labels if len(sizes) == 2 else Labels()
        )
    first = max(filter(is_labelled, (lat, lon)), key=lambda a: a.ndim, default=None)
    if first is None or not first.ndim:
        return Nodes(*in_degrees([lat, lon], name), Labels())
    other = lon if first is lat else lat
    if is_labelled(other) and set(other.dims) <= set(first.dims):
        # They are matched by what they say of themselves, not by their values.
        own = _degrees_on(first, geographic(first, name, are_needed=False), name)
        values = arranged(other, name, own, Labels(), "other").values
        other = xarray().DataArray(values, attrs=other.attrs)
    both = [first, other] if first is lat else [other, first]
    return Nodes(*in_degrees(both, name), Labels.of(first, first.dims))


def plain_times(times: Any, name: str, nodes: Nodes | None = None) -> Times:
    """Return checked times; in the order of any scattered places that they belong to."""
    times = decoded(times)
    if nodes and is_labelled(times) and times.ndim:
        times = aligned(times, name, nodes, Labels(), "other").values
    return Times.of(values_of(times), name)


def record_labels(values: Any, times: Any, stations: Nodes) -> tuple[Any, Labels]:
    """Return a record's times, by default the values' own, and labels of no length."""
    _, own, of_places = aligned(values, "cond_val", stations, Labels(), "data")
    clock = time_coordinate(values) if is_labelled(values) else None
    if clock is not None and clock.name not in own.coords:
        clock = None
    times = clock if times is None else times
    if is_labelled(times) and times.ndim == 1:
        own = leading(times, times.dims)
    elif clock is not None and comparable(clock, plain_times(times, "times"), "cond_val"):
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
    return unpacked(pos, "degree")


def located(labelled: Any) -> tuple[Nodes, dict[Any, Aligned]]:
    """Read an array or a data set at the places that it gives itself."""
    is_set = isinstance(labelled, Mapping)
    given = dict(labelled) if is_set else {labelled.name or "field": labelled}
    grids: dict[tuple[Hashable, ...], list[Hashable]] = {}
    for key, array in given.items():
        found = geographic(array, str(key))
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
    degrees = list(in_degrees([unpacked(lat), unpacked(lon)], "the coordinates"))
    if not (len(dims) == 2 and lat.ndim == lon.ndim == 1):
        sizes = {dim: labelled.sizes[dim] for dim in dims}
        degrees = [
            xarray().Variable(c.dims, values.reshape(c.shape)).set_dims(sizes).values
            for c, values in zip((lat, lon), degrees, strict=True)
        ]
    nodes = Nodes(degrees[0], degrees[1], Labels.of(labelled, dims))
    arrays = {key: unpacked(given[key]).transpose(..., *dims) for key in keys}
    return nodes, {
        key: Aligned(values_of(a), leading(a, a.dims[: a.ndim - len(dims)]), nodes.labels)
        for key, a in arrays.items()
    }


def _degrees_on(array: Any, coords: dict[int, Any], name: str) -> Nodes:
    """Return the places that an array gives itself, with NaN for what it does not say."""
    degrees = in_degrees([unpacked(coords.get(axis)) for axis in (0, 1)], name)
    lat, lon = (
        xarray().Variable(coords[axis].dims, values).set_dims(dict(array.sizes)).values
        if axis in coords and coords[axis].ndim
        else np.full(array.shape, np.nan)
        for axis, values in enumerate(degrees)
    )
    return Nodes(lat, lon, Labels.of(array, array.dims))
