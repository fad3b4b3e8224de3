"""Labelled positions as plain arrays, in any layout of grids, stations and tracks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._gis.features import is_geometry, point_degrees
from .._gis.rasters import Raster, has_crs, is_raster
from .alignment import aligned, arranged, ragged_error
from .arrays import has_default_names, is_labelled, values_of, xarray
from .cf_names import TIME_NAMES, axis_of, check_not_a_run, geographic, time_coordinate
from .labels import Aligned, Labels, Nodes, leading
from .matching import comparable
from .times import Times
from .units import in_degrees, unpacked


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
        labels = labels if len(sizes) == 2 else Labels()
        return Nodes(*in_degrees([lat, lon], name), labels)
    first = max(filter(is_labelled, (lat, lon)), key=lambda a: a.ndim, default=None)
    if first is None or not first.ndim:
        return Nodes(*in_degrees([lat, lon], name), Labels())
    is_lat_first, labels = first is lat, Labels.of(first, first.dims)
    other = lon if is_lat_first else lat
    new = _new_dims(other, labels, [])
    if new or (is_labelled(other) and set(other.dims) <= set(first.dims)):
        # They are matched by what they say of themselves, not by their values.
        own = _degrees_on(first, geographic(first, name, are_needed=False), name)
        own, xr = _widened(own, other, new), xarray()
        labels, values = own.labels, arranged(other, name, own, Labels(), "other").values
        other = xr.DataArray(values, attrs=other.attrs)
        first = xr.DataArray(
            first.variable.set_dims(dict(labels.sizes)), attrs=first.attrs
        )
    both = [first, other] if is_lat_first else [other, first]
    spans = _span(lat, labels), _span(lon, labels)
    return Nodes(*in_degrees(both, name), labels, None, spans)


def with_times(
    nodes: Nodes, given: Any, name: str, new: Sequence[Hashable] | None = None
) -> Nodes:
    """Give scattered places their times, which are yet to be checked.

    Labelled times are put in the order of the places, and the two are broadcast as
    xarray would do it. One place may have any number of times. ``new`` names the
    dimensions that only the times have, if that is already known.
    """
    times = Times.of(given, name)
    has_labels = is_labelled(given) and given.ndim > 0
    if nodes.lat.size == 1 and not (has_labels and nodes.labels.sizes):
        lat, lon = (np.full(times.numbers.shape, a.item()) for a in nodes[:2])
        if has_labels or times.numbers.size != 1:
            labels = Labels.of(given, given.dims) if has_labels else Labels()
            return Nodes(lat, lon, labels, times)
    if has_labels:
        if new is None:
            new = _new_dims(given, nodes.labels, geographic(given, name, False).values())
        nodes = _widened(nodes, given, new)
        # Equal times share one index, so that either may stand at a repeated place.
        _, first, which = np.unique(times.numbers, return_index=True, return_inverse=True)
        index = xarray().DataArray(
            first[which].reshape(given.shape), given.coords, given.dims
        )
        index = aligned(index, name, nodes, Labels(), "other").values
        times = times.spread(given.shape).at(index)
    spans = (*nodes.spans, _span(given, nodes.labels)) if nodes.spans else ()
    return nodes._replace(times=times, spans=spans)


def _new_dims(array: Any, labels: Labels, places: Iterable[Any]) -> list[Hashable]:
    """Return the dimensions of an array that are not those of some labelled positions.

    A dimension under another name is still theirs if it has one of their coordinates,
    or any of the coordinates ``places``. xarray's default names say nothing.
    """
    is_named = any(not str(dim).startswith("dim_") for dim in labels.sizes)
    if not (is_named and is_labelled(array)) or has_default_names(array):
        return []
    shared = [array[k] for k, c in labels.coords.items() if c[0] and k in array.coords]
    theirs = {*labels.sizes, *(dim for c in (*shared, *places) for dim in c.dims)}
    return [dim for dim in array.dims if dim not in theirs]


def _widened(nodes: Nodes, array: Any, new: Sequence[Hashable]) -> Nodes:
    """Repeat positions along some dimensions of an array, which become their last."""
    if not new:
        return nodes
    own, labels = Labels.of(array, new), nodes.labels
    coords = {key: c for key, c in own.coords.items() if c[0]}
    labels = Labels({**labels.sizes, **own.sizes}, {**labels.coords, **coords})
    lat, lon = (
        np.broadcast_to(a.reshape(a.shape + (1,) * len(new)), [*labels.sizes.values()])
        for a in nodes[:2]
    )
    return nodes._replace(lat=lat, lon=lon, labels=labels)


def _span(array: Any, labels: Labels) -> tuple[Hashable, ...]:
    """Return the dimensions of the positions along which one of their arrays lay."""
    own = set(array.dims) if is_labelled(array) else set()
    is_known = own and own <= set(labels.sizes)
    return tuple(dim for dim in labels.sizes if dim in own or not is_known)


def times_of_data(values: Any, times: Any, default: Any, stations: Nodes) -> Nodes | None:
    """Give places the ``times`` of their data, or else the values' own, or a default.

    If all places have the same times, they are a record. The result then keeps the
    stations as they are, and has one more dimension in its labels, the first.
    """
    _, own, of_places = aligned(values, "cond_val", stations, Labels(), "data")
    clock = time_coordinate(values)
    if times is None and clock is not None:
        check_not_a_run(values, clock, "cond_val")
        times = clock
    if times is None and default is None:
        return None
    unnamed: dict[Hashable, int] = {
        f"_station_{k}": n for k, n in enumerate(stations.layout)
    }
    of_places = of_places._replace(sizes=of_places.sizes or unnamed)
    is_named = is_labelled(times) and not has_default_names(times)
    dims = times.dims if is_named else ()
    # The places may have another name for a dimension than the values have.
    theirs = {*of_places.sizes, *(values.dims if is_labelled(values) else ())}
    new = [dim for dim in dims if dim in own.sizes or dim not in theirs]
    if len(dims) <= 1 and len(new) == len(dims):
        found = _times_of_record(default if times is None else times)
        if is_labelled(times) and times.ndim == 1:
            own = leading(times, times.dims)
        elif clock is not None and comparable(clock, found):
            # The values have yet to go to the times that they name.
            own = Labels({dim: own.sizes[dim] for dim in clock.dims if dim in own.sizes})
        labels = _labels_of_record(own, of_places, found.numbers.size)
        return Nodes(stations.lat, stations.lon, labels, found)

    # A ragged array may happen to have as many values as there are stations.
    places = geographic(times, "times", False).values()
    if not own.sizes and _new_dims(times, stations.labels, places):
        raise ragged_error(values, next(iter(of_places.sizes)), stations, "cond_val")
    nodes = stations._replace(labels=of_places, spans=(tuple(of_places.sizes),) * 2)
    return with_times(nodes, times, "the data", new)


def _times_of_record(given: Any) -> Times:
    times = Times.of(given, "the data")
    if times.numbers.ndim > 1:
        raise ValueError(f"times must have shape (t,), got {times.numbers.shape}")
    if not times.numbers.size:
        raise ValueError("times is empty; a record needs at least one")
    return times


def _labels_of_record(own: Labels, of_places: Labels, count: int) -> Labels:
    """Put a dimension of so many times, one of those in ``own``, before the stations'."""
    named = [dim for dim in own.sizes if str(dim).lower() in TIME_NAMES]
    first = [*named, *own.sizes, "time"][0]
    coords = {key: c for key, c in own.coords.items() if c[0] == (first,)}
    return Labels({first: count, **of_places.sizes}, coords | dict(of_places.coords))


def is_from_gis(pos: Any) -> bool:
    """Tell whether positions are points or a raster, alone or followed by times."""
    if is_geometry(pos) or is_raster(pos):
        return True
    if not (isinstance(pos, list | tuple) and len(pos) == 2):
        return False
    if is_raster(pos[0]) and has_crs(pos[0]):
        # The latitudes of a curvilinear grid may carry a CRS too.
        return np.ndim(pos[1]) < 2 and all(axis_of(part) is None for part in pos)
    return is_geometry(pos[0])


def _degrees_from_gis(given: Any, name: str) -> list[Any]:
    """Return the latitudes and longitudes of points, or of all cells of a raster."""
    if is_geometry(given):
        return list(point_degrees(given, name))
    raster = Raster.of(given, name)
    coords = {dim: raster.coords[dim][1] for dim in raster.dims if dim in raster.coords}
    return [xarray().DataArray(axis, coords, raster.dims) for axis in raster.degrees]


def position_rows(pos: Any, name: str = "cond_pos") -> Any:
    """Split a table of two or three rows, so that each keeps the name it has there."""
    if is_from_gis(pos):
        first, *rest = [pos] if is_geometry(pos) or is_raster(pos) else pos
        return [*_degrees_from_gis(first, name), *rest]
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
