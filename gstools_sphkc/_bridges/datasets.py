"""Results as xarray's data sets, described as the CF conventions ask."""

from collections.abc import Hashable
from typing import Any

import gstools as gs
import numpy as np

from .._data.labels import Labels
from .._data.layers import Layers, Values
from .._data.places import Places
from .._extras import optional
from .._types import Flags, Floats, MeshType, Positions

_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
#: Attributes that would be false of a copy in double precision, or in another file.
_STALE = {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "coordinates",
    "bounds",
}


def to_xarray(
    pos: Positions | gs.field.Field,
    values: Values = None,
    mesh_type: MeshType | None = None,
) -> Any:
    """Return a field as a labelled data set, ready for ``to_netcdf`` and ``.plot()``.

    Parameters
    ----------
    pos : GSTools field or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; or
        places in degrees.
    values : array_like or mapping, optional
        With places: of shape (n,), or (n_lat, n_lon) on a grid, to be stored as
        ``"field"``; or several such arrays by name. They may have first axes, as
        ensembles and many fields do. Masked values become NaN.
    mesh_type : {"unstructured", "structured"}, optional
        With places: "structured" if they are the two axes of a grid.

    Returns
    -------
    xarray.Dataset
        A grid has the dimensions ``lat`` and ``lon``, and scattered places ``point``, or
        ``y`` and ``x`` if they are 2-D. First axes keep any labels that they came with.
        Otherwise a kriging object's many fields lie along ``layer``, and the first axes
        of `values` are ``member``, or ``layer`` and ``member``.

    Examples
    --------
    >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
    >>> _ = krige.structured(([-5, 0, 5], [0, 10]))
    >>> maps = sk.to_xarray(krige)
    >>> list(maps), maps.field.dims, round(maps.field.sel(lat=0, lon=10).item(), 6)
    (['field', 'krige_var'], ('lat', 'lon'), 3.0)
    """
    xr = optional("xarray", "xarray", "to_xarray")
    places, arrays, labels, sheet = Layers.of(pos, values, mesh_type)
    if taken := {"lat", "lon"} & set(arrays):
        raise ValueError(f"{taken.pop()!r} is the name of a coordinate; choose another")
    dims, coords = _coordinates(places, sheet)
    leading, variables = _leading_dims(arrays, labels), {}
    for name, array in arrays.items():
        attrs = {k: v for k, v in labels[name].attrs.items() if k not in _STALE}
        shaped = array.reshape(*array.shape[:-1], *places.layout)
        variables[name] = (*leading[name], *dims), shaped, {"long_name": name} | attrs
        for key, (along, numbers, own) in labels[name].coords.items():
            coords[key] = (
                along,
                numbers,
                {k: v for k, v in own.items() if k not in _STALE},
            )
    dataset = xr.Dataset(variables, coords, {"Conventions": "CF-1.8"})
    if "field" in arrays and "krige_var" in arrays:
        dataset["field"].attrs["ancillary_variables"] = "krige_var"
    if places.mesh_type == "structured":
        dataset = dataset.sortby(
            [dim for dim in dims if not _is_monotonic(dataset[dim].values)]
        )
    for name in "lat", "lon":
        dataset[name].encoding["_FillValue"] = None
    return dataset


def _coordinates(
    places: Places, sheet: Flags | None
) -> tuple[tuple[Hashable, ...], dict[Hashable, Any]]:
    lat, lon = (axis.copy() for axis in places.axes)
    if places.mesh_type == "structured":
        # CF and plots need monotonic axes, so go on counting across the date line.
        unwrapped = np.unwrap(lon, period=360)
        lon = unwrapped if _is_monotonic(unwrapped) and not _is_monotonic(lon) else lon
        return ("lat", "lon"), {
            "lat": ("lat", lat, _LAT | {"axis": "Y"}),
            "lon": ("lon", lon, _LON | {"axis": "X"}),
        }
    dims, count = places.dims, len(places.layout)
    if not dims or {"lat", "lon"} & set(dims):
        dims = {1: ("point",), 2: ("y", "x")}.get(count) or tuple(
            f"point_{k}" for k in range(count)
        )
    lat, lon = (
        np.where(True if sheet is None else sheet, a.reshape(places.layout), np.nan)
        for a in (lat, lon)
    )
    return dims, {"lat": (dims, lat, _LAT), "lon": (dims, lon, _LON)}


def _is_monotonic(axis: Floats) -> bool:
    return bool(np.all(np.diff(axis) >= 0) or np.all(np.diff(axis) <= 0))


def _leading_dims(
    arrays: dict[str, Floats], labels: dict[str, Labels]
) -> dict[str, tuple[Hashable, ...]]:
    """Name the first axes, so that those of one name have one length."""
    found: dict[str, tuple[Hashable, ...]] = {}
    sizes: dict[Hashable, int] = {}
    for name in sorted(arrays, key=lambda k: (not labels[k].dims, -arrays[k].ndim)):
        shape, dims = arrays[name].shape[:-1], labels[name].dims
        if len(shape) > 2 and not dims:
            raise ValueError(
                f"{name} may have two axes before its places, for fields and members, "
                f"got {len(shape)}; pass a DataArray that names them"
            )
        if shape and not dims:
            # Beside an ensemble of t fields, an array with one axis of t is those fields.
            first = next((d for d, n in sizes.items() if n == shape[0]), None)
            dims = (
                (first or "member",) if len(shape) == 1 else (first or "layer", "member")
            )
        found[name] = tuple(
            dim if sizes.setdefault(dim, size) == size else f"{dim}_of_{name}"
            for dim, size in zip(dims, shape, strict=True)
        )
    return found
