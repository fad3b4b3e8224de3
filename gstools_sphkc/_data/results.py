"""Results on their way out. No other module puts labels on them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats
from .._geometry.partition import place_labels
from .._types import Flags, Floats, Indices, MeshType
from .alignment import joined
from .arrays import is_labelled
from .labels import FIELDS, Aligned, Labels
from .layouts import located
from .normalizers import is_identity
from .places import Places
from .times import Times

#: One array, or several by name.
Values = ArrayLike | Mapping[str, ArrayLike] | None

_AXES = "lat", "lon", "time"
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_TIME = {"standard_name": "time", "long_name": "time"}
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
#: Scattered data are drawn time by time if they fill one in so many of those frames.
_SPARSEST = 100
#: What GSTools' kriging stores under each name, and what that is after a normalizer.
_KRIGED = {
    "field": ("kriged mean", "kriged median"),
    "krige_var": ("kriging variance", "kriging variance after normalising"),
    "mean_field": ("estimated drift", "estimated drift"),
}


def kriged_labels(data: Labels, kind: str, is_linear: bool, is_processed: bool) -> Labels:
    """Return the labels of a result that GSTools would store under the name ``kind``."""
    attrs = {}
    if kind in _KRIGED:
        text = _KRIGED[kind][not is_linear]
        known = data.attrs.get("long_name")
        attrs["long_name"] = f"{known}, {text}" if known else text
        is_variance, units = kind == "krige_var", data.attrs.get("units")
        if units and (is_linear or (is_processed and not is_variance)):
            attrs["units"] = f"({units})^2" if is_variance else units
    return data._replace(attrs=attrs)


class Results(NamedTuple):
    """Arrays whose last axis runs over the places. Any others count fields or members."""

    places: Places
    arrays: dict[str, Floats]
    labels: dict[str, Labels]
    #: For a curvilinear grid, in its shape: False at the nodes that have no coordinates.
    sheet: Flags | None = None
    #: Whether a field stored the arrays, each at a time of its own.
    is_stored: bool = False

    @classmethod
    def of(cls, pos: Any, values: Values, mesh_type: MeshType | None) -> "Results":
        """Read a GSTools field, a labelled array or data set, or positions and values."""
        if isinstance(pos, gs.field.Field) or (values is None and is_labelled(pos)):
            if values is not None or mesh_type is not None:
                raise ValueError(
                    "a field has its own values and mesh_type; pass it alone"
                )
            return _of_labelled(pos) if is_labelled(pos) else _of_field(pos)
        if values is None:
            raise ValueError(
                "pass a GSTools field, a DataArray, or both (lat, lon) and values"
            )
        places = Places.of(pos, mesh_type or "unstructured", temporal=None)
        named = values if isinstance(values, Mapping) else {"field": values}
        return _at(places, joined(named, places.nodes))

    def in_frames(self) -> "Results":
        """Return the same at places with no time, which becomes an axis before theirs.

        Scattered data that seldom share a time, as along tracks, make one frame.
        """
        places, times = self.places.at_times(None), self.places.times
        if times is None:
            return self
        _, first, when = np.unique(
            self.places.pos[2], return_index=True, return_inverse=True
        )
        where: Indices = np.arange(self.places.size) // max(times.numbers.size, 1)
        if places.mesh_type == "unstructured":
            rows, where = place_labels(places.points)
            if rows.size * first.size > _SPARSEST * places.size:
                return self._replace(places=places)
            places = places.take(rows)
        arrays, labels = {}, {}
        for (name, array), dims in zip(
            self.arrays.items(), self._leading_dims().values(), strict=True
        ):
            frames = np.full((*array.shape[:-1], first.size, places.size), np.nan)
            frames[..., when, where] = array
            _, coords, attrs = self.labels[name]
            sizes = dict(zip((*dims, "time"), frames.shape, strict=False))
            coords = {**coords, "time": (("time",), times.labels[first], {})}
            arrays[name], labels[name] = frames, Labels(sizes, coords, attrs)
        return self._replace(places=places, arrays=arrays, labels=labels)

    def title(self, name: str) -> str:
        """Return what an array is called."""
        return str(self.labels[name].attrs.get("long_name", name))

    def unit(self, name: str) -> str | None:
        """Return an array's unit, if it is known."""
        return self.labels[name].attrs.get("units")

    def caption(self, name: str, frame: int) -> str:
        """Name one of an array's fields or members."""
        parts, shape = [], self.arrays[name].shape[:-1]
        dims, coords = list(self.labels[name].sizes), self.labels[name].coords
        for axis, index in enumerate(np.unravel_index(frame, shape)):
            if dims and dims[axis] in coords:
                parts.append(f"{dims[axis]} {_text(coords[dims[axis]][1][index])}")
            elif shape[axis] > 1:
                parts.append(f"{index + 1} of {shape[axis]}")
        return ", ".join(parts)

    def dataset(self, xr: Any) -> Any:
        """Return them as a data set of the module xarray, described as CF asks."""
        if taken := {*_AXES[: len(self.places.axes)]} & set(self.arrays):
            raise ValueError(
                f"{taken.pop()!r} is the name of a coordinate; choose another"
            )
        (dims, coords), parts = self._coordinates(), {}
        for name, leading in self._leading_dims().items():
            array, (_, own, attrs) = self.arrays[name], self.labels[name]
            parts[name] = xr.DataArray(
                array.reshape(*array.shape[:-1], *self.places.layout),
                {k: (along, a, _lasting(told)) for k, (along, a, told) in own.items()},
                (*leading, *dims),
                name,
                {"long_name": name} | _lasting(attrs),
            )
        compat = "minimal" if self.is_stored else "broadcast_equals"
        try:
            dataset = xr.merge(parts.values(), compat, "outer")
        except ValueError as error:
            raise ValueError(
                f"the arrays' labels conflict, so convert them one by one: {error}"
            ) from error
        dataset = dataset.assign_coords(coords)
        dataset.attrs = {"Conventions": "CF-1.8"}
        if "field" in parts and "krige_var" in parts:
            dataset["field"].attrs["ancillary_variables"] = "krige_var"
        if self.places.mesh_type == "structured":
            axes = dataset["lat"].values, dataset["lon"].values, *self.places.axes[2:]
            unsorted = [
                d for d, a in zip(dims, axes, strict=True) if not _is_monotonic(a)
            ]
            dataset = dataset.sortby(unsorted).transpose(..., *dims[2:], *dims[:2])
        for name in _AXES[: len(self.places.axes)]:
            dataset[name].encoding["_FillValue"] = None
        return dataset

    def _coordinates(self) -> tuple[tuple[Hashable, ...], dict[Hashable, Any]]:
        places, (lat, lon) = self.places, (axis.copy() for axis in self.places.axes[:2])
        times = places.times
        if places.mesh_type == "structured":
            # CF and plots need monotonic axes, so go on counting across the date line.
            onward = np.unwrap(lon, period=360)
            lon = onward if _is_monotonic(onward) and not _is_monotonic(lon) else lon
            axes = {
                "lat": ("lat", lat, _LAT | {"axis": "Y"}),
                "lon": ("lon", lon, _LON | {"axis": "X"}),
            }
            if times:
                axes["time"] = "time", _time_labels(times), _TIME | {"axis": "T"}
            return tuple(axes), dict(axes.items())
        theirs, count = tuple(places.labels.sizes), len(places.layout)
        dims = theirs
        if not dims or {"lat", "lon"} & set(dims) or (self.is_stored and count == 1):
            usual = {1: ("point",), 2: ("y", "x")}.get(count)
            dims = usual or tuple(f"point_{k}" for k in range(count))
        coords: dict[Hashable, Any] = {
            key: (tuple(dims[theirs.index(dim)] for dim in along), a, _lasting(attrs))
            for key, (along, a, attrs) in places.labels.without_places().coords.items()
            if along and key not in self.arrays
        }
        for key, axis, attrs in ("lat", lat, _LAT), ("lon", lon, _LON):
            is_known = True if self.sheet is None else self.sheet
            coords[key] = (
                dims,
                np.where(is_known, axis.reshape(places.layout), np.nan),
                attrs,
            )
        if times:
            coords["time"] = dims, _time_labels(times).reshape(places.layout), _TIME
        return dims, coords

    def _leading_dims(self) -> dict[str, tuple[Hashable, ...]]:
        """Name the first axes, so that those of one name can be aligned."""
        arrays, labels = self.arrays, self.labels
        found: dict[str, tuple[Hashable, ...]] = dict.fromkeys(arrays, ())
        sizes: dict[Hashable, int] = {}
        for name in sorted(arrays, key=lambda k: (not labels[k].sizes, -arrays[k].ndim)):
            shape, dims = arrays[name].shape[:-1], tuple(labels[name].sizes)
            if len(shape) > 2 and not dims:
                raise ValueError(
                    f"{name} may have two axes before its places, for fields and "
                    f"members, got {len(shape)}; pass a DataArray that names them"
                )
            if shape and not dims:
                # Beside an ensemble of t fields, an axis of t is those fields.
                first = next((d for d, n in sizes.items() if n == shape[0]), None)
                dims = (
                    (first or "member",)
                    if len(shape) == 1
                    else (first or FIELDS, "member")
                )
            found[name] = tuple(
                dim
                if sizes.setdefault(dim, size) == size or labels[name].coords
                else f"{dim}_of_{name}"
                for dim, size in zip(dims, shape, strict=True)
            )
        return found


def _at(places: Places, named: Mapping[Any, Aligned]) -> Results:
    arrays, labels = {}, {}
    for key, (values, own, _) in named.items():
        name = str(key)
        arrays[name], labels[name] = places.layered(as_floats(values, name), name), own
    return Results(places, arrays, labels)


def _of_field(field: gs.field.Field) -> Results:
    if not field.latlon:
        raise ValueError(
            "the field needs a model with latlon=True; for a field with no model, pass "
            "(lat, lon) and the values"
        )
    if not field.field_names:
        raise ValueError("the field stores nothing yet; call it on some positions first")
    # Our kriging classes remember what GSTools does not.
    places = getattr(getattr(field, "krige", field), "_places", None)
    places = places or Places.of(field.pos, field.mesh_type, temporal=field.temporal)
    named, stored = {}, getattr(field, "_stored_labels", {})
    for name in field.field_names:
        kind = name if isinstance(field, gs.Krige) else ""
        plain = kriged_labels(Labels(), kind, is_identity(field.normalizer), False)
        named[name] = Aligned(field[name], stored.get(name, plain), places.labels)
    return _at(places, named)._replace(is_stored=True)


def _of_labelled(labelled: Any) -> Results:
    (lat, lon, labels, _), named = located(labelled)
    if len(labels.sizes) == 2 and lat.ndim == 1:
        return _at(Places.of((lat, lon), "structured"), named)
    pos, sheet = np.array([lat, lon]), None
    if lat.ndim == 2:
        sheet = np.asarray(np.isfinite(pos).all(axis=0))
        if sheet.any():
            pos[:, ~sheet] = pos[:, sheet][:, :1]
    return _at(replace(Places.of(pos), labels=labels), named)._replace(sheet=sheet)


def _time_labels(times: Times) -> Any:
    """Return a copy; in nanoseconds where dates allow, as older xarray demands."""
    fits = times.labels.dtype.kind == "M" and np.all(np.abs(times.numbers) < 1e5)
    return times.labels.astype("M8[ns]") if fits else times.labels.copy()


def _lasting(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if key in _LASTING}


def _is_monotonic(axis: Floats) -> bool:
    return bool(np.all(np.diff(axis) >= 0) or np.all(np.diff(axis) <= 0))


def _text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:g}" if isinstance(label, float | np.floating) else str(label)
