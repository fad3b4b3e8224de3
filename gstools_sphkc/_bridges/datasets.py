"""Results as xarray's data sets, described as the CF conventions ask."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.cf_names import time_rank
from .._data.matching import any_times
from .._data.places import Places
from .._data.results import Results, Values
from .._data.times import Times, are_dates
from .._extras import optional
from .._gis.rasters import GRID_MAPPING
from .._gis.wgs84 import WGS84
from .._types import Floats, MeshType, Positions

_AXES = "lat", "lon", "time"
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
#: The attributes that are known to stay true of unpacked values in another file.
_LASTING = {
    *("long_name", "standard_name", "units", "units_metadata", "cell_methods"),
    *("calendar", "axis", "positive", "cf_role"),
    *(
        "title",
        "description",
        "comment",
        "source",
        "institution",
        "references",
        "history",
    ),
}


def to_xarray(
    pos: Positions | gs.field.Field,
    values: Values = None,
    mesh_type: MeshType | None = None,
    *,
    levels: ArrayLike | None = None,
) -> Any:
    """Return a field as a labelled data set, ready for ``to_netcdf`` and ``.plot()``.

    Parameters
    ----------
    pos : GSTools field or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; or
        places in degrees, with or without a third row of times. Points or a raster in
        any CRS may take the place of ``lat, lon``.
    values : array_like or mapping, optional
        With places: of shape (n,), or (n_lat, n_lon) on a grid, to be stored as
        ``"field"``; or several such arrays by name. They may have first axes, as
        ensembles and many fields do. Masked values become NaN.
    mesh_type : {"unstructured", "structured"}, optional
        With places: "structured" if they are the two axes of a grid.
    levels : array_like, shape (n_levels,), optional
        With places: the levels at which the values were kriged or simulated.

    Returns
    -------
    xarray.Dataset
        A grid has the dimensions ``lat`` and ``lon``, and scattered places ``point``, or
        ``y`` and ``x`` if they are 2-D; a labelled curvilinear grid keeps its own. First
        axes keep any labels that they came with, and a single time is a scalar.
        Otherwise a kriging object's many fields lie along ``layer``, and the first axes
        of `values` are ``member``, or ``layer`` and ``member``. Positions' times are the
        coordinate ``time``, in their own calendar or as numbers with any unit; on a grid,
        it is the first dimension of ``(time, level, lat, lon)``. A vertical coordinate
        has the name and attributes that it came with, or else the name ``level``. A
        coordinate of tuples, as ``stack`` makes, gives way to its levels, so that netCDF
        can hold the result. A raster's results have its own dimensions, order and CRS.
        The coordinate ``spatial_ref`` is CF's grid mapping, which is WGS 84 for degrees,
        so that a GIS can place the file.

    Examples
    --------
    >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
    >>> _ = krige.structured(([-5, 0, 5], [0, 10]))
    >>> maps = sk.to_xarray(krige)
    >>> list(maps), maps.field.dims, round(maps.field.sel(lat=0, lon=10).item(), 6)
    (['field', 'krige_var'], ('lat', 'lon'), 3.0)
    """
    xr = optional("xarray", "xarray", "to_xarray")
    return _dataset(Results.of(pos, values, mesh_type, levels), xr)


def _dataset(results: Results, xr: Any) -> Any:
    places, parts = results.places, {}
    axes: tuple[Hashable, ...] = _AXES[: len(places.axes)]
    if places.raster:
        axes = *places.raster.dims, *axes[2:]
    if taken := set(axes) & set(results.arrays):
        raise ValueError(f"{taken.pop()!r} is the name of a coordinate; choose another")
    is_grid = places.mesh_type == "structured"
    dims, coords = _of_grid(results) if is_grid else _of_points(results)
    coords |= _of_vertical(results, dims)
    for name, leading in results.leading_dims().items():
        array, (_, own, attrs) = results.arrays[name], results.labels[name]
        # The one time of some data is not that of results which have their own.
        own = {
            key: (along, values, told)
            for key, (along, values, told) in own.items()
            if along
            or not (
                key in (*dims, *coords) or (places.times and time_rank(key, told, values))
            )
        }
        parts[name] = xr.DataArray(
            array.reshape(*array.shape[:-1], *places.layout),
            _storable(own),
            tuple(map(str, (*leading, *dims))),
            name,
            {"long_name": name} | _lasting(attrs),
        )
    compat = "minimal" if results.is_stored else "broadcast_equals"
    try:
        dataset = xr.merge(parts.values(), compat, "outer")
    except ValueError as error:
        raise ValueError(
            f"the arrays' labels conflict, so convert them one by one: {error}"
        ) from error
    dataset = dataset.assign_coords(_storable(coords))
    dataset = _with_crs(dataset, places)
    dataset.attrs = {"Conventions": _conventions(dataset)}
    if "field" in parts and "krige_var" in parts:
        dataset["field"].attrs["ancillary_variables"] = "krige_var"
    level = [] if results.level is None else [results.level]
    if is_grid:
        # A raster keeps its own order.
        numbers = [dataset[dim].values for dim in dims[:2]] + list(places.axes[2:])
        free = list(zip(dims, numbers, strict=True))[2 * bool(places.raster) :]
        unsorted = [dim for dim, axis in free if not _is_monotonic(axis)]
        dataset = dataset.sortby(unsorted).transpose(..., *dims[2:], *level, *dims[:2])
    for dim in level:
        dataset[dim].attrs.setdefault("axis", "Z")
        dataset = dataset if _is_monotonic(dataset[dim].values) else dataset.sortby(dim)
    for key in {*axes, *level} & set(dataset.coords):
        dataset[key].encoding["_FillValue"] = None
    return dataset


def _with_crs(dataset: Any, places: Places) -> Any:
    """Give the arrays CF's grid mapping, and NaN as what a GIS calls nodata."""
    if places.raster:
        dataset = dataset.assign_coords(copy.deepcopy(places.raster.coords))
    elif len(places.layout) > 1 and places.mesh_type != "structured":
        # A GIS would take the axes of a curvilinear grid for degrees.
        return dataset
    elif GRID_MAPPING not in dataset.data_vars:
        dataset = dataset.assign_coords({GRID_MAPPING: ((), np.int32(0), dict(WGS84))})
    for name in dataset.data_vars if GRID_MAPPING in dataset.coords else []:
        dataset[name].attrs["grid_mapping"] = GRID_MAPPING
        dataset[name].encoding["_FillValue"] = np.nan
    return dataset


def _of_grid(results: Results) -> tuple[tuple[Hashable, ...], dict[Hashable, Any]]:
    """Return the dimensions and the coordinates of a grid."""
    (lat, lon, *_), times = results.places.axes, results.places.times
    dims: tuple[Hashable, ...] = _AXES[:2]
    coords: dict[Hashable, Any] = {}
    if raster := results.places.raster:
        dims = raster.dims
    else:
        # CF and plots need monotonic axes, so go on counting across the date line.
        onward = np.unwrap(lon, period=360)
        lon = onward if _is_monotonic(onward) and not _is_monotonic(lon) else lon
        coords["lat"] = ("lat",), lat, _LAT | {"axis": "Y"}
        coords["lon"] = ("lon",), lon, _LON | {"axis": "X"}
    if times:
        axis = {"axis": "T"} if times.calendar else {}
        coords["time"] = ("time",), times.labels, _time_attributes(times) | axis
    return (*dims, "time") if times else dims, coords


def _of_points(results: Results) -> tuple[tuple[Hashable, ...], dict[Hashable, Any]]:
    """Do the same for scattered places, which keep their dimensions if they can."""
    places, is_known = results.places, True if results.sheet is None else results.sheet
    theirs, count = tuple(places.labels.sizes), len(places.layout)
    own = {
        key: (np.where(is_known, axis.reshape(places.layout), np.nan), attrs)
        for key, axis, attrs in zip(_AXES, places.axes, (_LAT, _LON), strict=False)
    }
    if times := places.times:
        own["time"] = times.labels.reshape(places.layout), _time_attributes(times)
    spans = dict(zip(own, places.spans or [theirs] * 3, strict=False))
    # A dimension can have the name of a coordinate only if it is that coordinate's own.
    is_clash = any(key in theirs and spans.get(key) != (key,) for key in own)
    is_single = count == 1 and (results.is_stored or theirs in (("lat",), ("lon",)))
    dims = theirs
    if not theirs or is_clash or is_single:
        usual = {1: ("point",), 2: ("y", "x")}.get(count)
        dims = usual or tuple(f"point_{k}" for k in range(count))
    coords: dict[Hashable, Any] = {
        key: (tuple(dims[theirs.index(dim)] for dim in along), values, attrs)
        for key, (along, values, attrs) in places.labels.without_places().coords.items()
        if along and key not in results.arrays
    }
    for key, (values, attrs) in own.items():
        has = [dim in spans.get(key, theirs) for dim in theirs] or [True] * count
        along = tuple(dim for dim, is_own in zip(dims, has, strict=True) if is_own)
        coords[key] = along, values[tuple(np.s_[:] if k else 0 for k in has)], attrs
    return dims, coords


def _of_vertical(results: Results, dims: tuple[Hashable, ...]) -> dict[Hashable, Any]:
    """Return the coordinate of one level or a surface, on the axes where it varies."""
    places = results.places
    taken = *_AXES, *results.arrays
    if not (places.vertical and places.size) or places.vertical.name in taken:
        return {}
    values, own = places.vertical.labels.reshape(places.layout), list[Hashable]()
    for dim in dims:
        first = values.take([0], len(own))
        if np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True):
            values = first.squeeze(len(own))
        else:
            own.append(dim)
    return {places.vertical.name: (tuple(own), values, places.vertical.attrs)}


def _time_attributes(times: Times) -> dict[str, str]:
    """CF keeps the standard name for times that count from a date."""
    if times.calendar:
        return {"standard_name": "time", "long_name": "time"}
    return {"long_name": "time"} | ({"units": times.unit} if times.unit else {})


def _storable(coords: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Return copies of coordinates in types that netCDF has."""
    found: dict[Hashable, Any] = {}
    for key, (dims, values, attrs) in coords.items():
        values, attrs = np.array(values), _lasting(attrs)
        if values.dtype == object and isinstance(next(values.flat, None), tuple):
            continue
        if are_dates(values) or values.dtype.kind == "m":
            # xarray chooses these itself when it writes.
            attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar")}
        found[str(key)] = tuple(map(str, dims)), _of_netcdf_type(values), attrs
    return found


def _of_netcdf_type(values: Any) -> Any:
    if are_dates(values) and (times := any_times(values)):
        dates, is_known = times.labels.reshape(values.shape), np.isfinite(times.numbers)
        if dates.dtype.kind == "M":
            # Older xarray demands nanoseconds, which reach from 1678 to 2262.
            fits = np.all(np.abs(times.numbers[is_known]) < 1e5)
            return dates.astype("M8[ns]") if fits else dates
        if is_known.all():
            return dates
    if values.dtype == object:
        plain = np.array(values.tolist())
        is_plain = plain.shape == values.shape and plain.dtype.kind in "biufS"
        values = plain if is_plain else np.vectorize(str, [str])(values)
    return values.astype(np.float32) if values.dtype == np.float16 else values


def _conventions(dataset: Any) -> str:
    """Return the version of CF that allows the types which xarray will write.

    Dates and durations become integers of 64 bits, which came with version 1.9.
    """
    is_newer = any(
        c.dtype.kind in "umM" or c.dtype == np.int64 or are_dates(c.values)
        for c in dataset.coords.values()
    )
    return "CF-1.9" if is_newer else "CF-1.8"


def _lasting(attrs: Mapping[str, Any]) -> dict[str, str]:
    return {k: str(v) for k, v in attrs.items() if k in _LASTING and v is not None}


def _is_monotonic(axis: Floats) -> bool:
    return bool(np.all(np.diff(axis) >= 0) or np.all(np.diff(axis) <= 0))
