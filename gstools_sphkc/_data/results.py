"""Results on their way out, with the labels that a data set or a globe gives them."""

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats
from .._geometry.partition import place_labels
from .._gis.rasters import grid_dims, has_crs
from .._types import Flags, Floats, Indices, MeshType
from .alignment import joined
from .arrays import is_labelled
from .cf_names import geographic
from .labels import FIELDS, Aligned, Labels
from .layouts import located
from .levels import OnLevels, read_levels
from .matching import any_times
from .normalizers import is_identity
from .places import Places
from .targets import read_targets
from .times import Times, in_days

#: One array, or several by name.
Values = ArrayLike | Mapping[str, ArrayLike] | None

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
            # The variance of a date has no origin, and xarray would fail to decode one.
            square = f"({str(units).split(' since ')[0]})^2"
            attrs["units"] = square if is_variance else units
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
    #: If the targets were on levels, the name of that axis. It is the last of the first.
    level: Hashable | None = None

    @classmethod
    def of(
        cls, pos: Any, values: Values, mesh_type: MeshType | None, levels: Any = None
    ) -> "Results":
        """Read a GSTools field, a labelled array or data set, or positions and values."""
        if isinstance(pos, gs.field.Field) or (values is None and is_labelled(pos)):
            if not (values is None and mesh_type is None and levels is None):
                raise ValueError(
                    "a field has its own values, mesh_type and levels; pass it alone"
                )
            return _of_labelled(pos) if is_labelled(pos) else _of_field(pos)
        if values is None:
            raise ValueError(
                "pass a GSTools field, a DataArray, or both (lat, lon) and values"
            )
        places = read_targets(pos, mesh_type or "unstructured", "pos", None)
        named = values if isinstance(values, Mapping) else {"field": values}
        if raster := places.raster:
            named = {key: raster.labelling(a, str(key)) for key, a in named.items()}
        if levels is None:
            return _at(places, joined(named, places.nodes))
        places = OnLevels.over(places, read_levels(levels, None))
        return _at(places, {k: places.read(a, str(k)) for k, a in named.items()})

    def in_frames(self) -> "Results":
        """Return the same at places with no time, which becomes an axis before theirs.

        So does an axis along which the places repeat, as WRF's coordinates do. Scattered
        data that seldom share a time, as along tracks, make one frame.
        """
        whole, repeated = self.places, _repeated_axes(self.places)
        if not (whole.times or repeated) and len(whole.layout) > 2:
            # The nodes of a grid that moves are other places at each time.
            whole = whole.at_times(_times_among(whole.labels))
        if not (whole.times or repeated):
            return self
        places, where, sheet = _distinct_places(whole, repeated, self.sheet)
        own, when = _frames(whole, repeated)
        shape = tuple(own.sizes.values())
        if places.size * math.prod(shape) > _SPARSEST * whole.size:
            return self._replace(places=whole.at_times(None))
        arrays, labels = {}, {}
        for name, dims in self.leading_dims().items():
            array, (_, coords, attrs) = self.arrays[name], self.labels[name]
            frames = np.full((*array.shape[:-1], math.prod(shape), places.size), np.nan)
            frames[..., when, where] = array
            arrays[name] = frames.reshape(*array.shape[:-1], *shape, places.size)
            sizes = dict(zip((*dims, *own.sizes), arrays[name].shape, strict=False))
            labels[name] = Labels(sizes, {**coords, **own.coords}, attrs)
        return self._replace(places=places, arrays=arrays, labels=labels, sheet=sheet)

    def title(self, name: str) -> str:
        """Return what an array is called."""
        return str(self.labels[name].attrs.get("long_name", name))

    def unit(self, name: str) -> str | None:
        """Return an array's unit, if it is known."""
        return self.labels[name].attrs.get("units")

    def caption(self, name: str, frame: int) -> str:
        """Name one of an array's fields or members; by its time, if it has one."""
        parts, shape = [], self.arrays[name].shape[:-1]
        labels, dims = self.labels[name], list(self.labels[name].sizes)
        for axis, index in enumerate(np.unravel_index(frame, shape)):
            key = (labels.along([dims[axis]]).time_key() or dims[axis]) if dims else None
            if key in labels.coords:
                _, values, attrs = labels.coords[key]
                parts.append(f"{key} {_text(values[index], attrs)}")
            elif shape[axis] > 1:
                parts.append(f"{index + 1} of {shape[axis]}")
        return ", ".join(parts)

    def leading_dims(self) -> dict[str, tuple[Hashable, ...]]:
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
    results = Results(places, arrays, labels)
    return _levels_first(results, places) if isinstance(places, OnLevels) else results


def _levels_first(results: Results, places: OnLevels) -> Results:
    """Make the levels an axis before that of the places, as fields and members are."""
    leading, levels, arrays, labels = results.leading_dims(), places.levels, {}, {}
    taken = {"lat", "lon", "time", *leading, *itertools.chain(*leading.values())}
    dim = "level" if levels.name in taken else levels.name
    for name, dims in leading.items():
        arrays[name] = places.levels_first(results.arrays[name])
        _, coords, attrs = results.labels[name]
        own = {dim: ((dim,), levels.labels, levels.attrs)}
        sizes = dict(zip((*dims, dim), arrays[name].shape, strict=False))
        labels[name] = Labels(sizes, {**coords, **own}, attrs)
    base = replace(places.base, is_masked=places.is_masked)
    return Results(base, arrays, labels, level=dim)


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
    is_set = isinstance(labelled, Mapping)
    given = dict(labelled) if is_set else {labelled.name or "field": labelled}
    on_grid = {key: array for key, array in given.items() if grid_dims(array)}
    is_placed = any(len(geographic(a, "", False)) == 2 for a in given.values())
    if on_grid and has_crs(labelled) and not is_placed:
        grid = labelled if is_set else labelled.to_dataset(name="field")
        return Results.of(grid, on_grid, None)
    (lat, lon, labels, *_), named = located(labelled)
    if len(labels.sizes) == 2 and lat.ndim == 1:
        return _at(Places.of((lat, lon), "structured"), named)
    pos, sheet = np.array([lat, lon]), None
    if lat.ndim > 1:
        sheet = np.asarray(np.isfinite(pos).all(axis=0))
        if sheet.any():
            pos[:, ~sheet] = pos[:, sheet][:, :1]
    return _at(replace(Places.of(pos), labels=labels), named)._replace(sheet=sheet)


def _repeated_axes(places: Places) -> list[int]:
    """Return the axes of scattered places along which they do not change."""
    layout = places.layout
    if places.mesh_type == "structured" or not places.size:
        return []
    pos = np.reshape(places.axes[:2], (2, *layout))
    found = [k for k in range(len(layout)) if np.all(pos == pos.take([0], k + 1))]
    # An axis of length one may be one of the two that a grid has.
    single = [k for k in found if layout[k] == 1]
    others = [k for k in found if layout[k] > 1]
    spare = max(len(layout) - len(others) - 2, 0)
    return sorted(others + single[:spare])[: len(layout) - 1]


def _distinct_places(
    whole: Places, repeated: list[int], sheet: Flags | None
) -> tuple[Places, Indices, Flags | None]:
    """Return the places of one frame, each position's number among them, and a sheet."""
    places = whole.at_times(None)
    if whole.mesh_type == "structured":
        return places, np.arange(whole.size) // max(whole.shape[2], 1), None
    if not repeated:
        rows, where = place_labels(places.points.xyz)
        return places.take(rows), where, None
    first = tuple(0 if k in repeated else np.s_[:] for k in range(len(whole.layout)))
    places = Places.of([axis.reshape(whole.layout)[first] for axis in places.axes])
    where = np.expand_dims(np.arange(places.size).reshape(places.layout), repeated)
    sheet = None if sheet is None else sheet[first]
    return places, np.broadcast_to(where, whole.layout).ravel(), sheet


def _frames(whole: Places, repeated: list[int]) -> tuple[Labels, Indices]:
    """Return the labels of the frames, and the number of each position's frame."""
    if times := whole.times:
        _, first, when = np.unique(whole.pos[2], return_index=True, return_inverse=True)
        attrs = {"units": times.unit} if times.unit else {}
        coords = {"time": (("time",), times.labels[first], attrs)}
        return Labels({"time": first.size}, dict(coords.items())), when
    labels = whole.labels if whole.labels.sizes else Labels(dict(enumerate(whole.layout)))
    own = labels.along([list(labels.sizes)[k] for k in repeated]).without_places()
    index = tuple(np.indices(whole.layout, sparse=True)[k] for k in repeated)
    when = np.ravel_multi_index(index, tuple(own.sizes.values()))
    return own, np.broadcast_to(when, whole.layout).ravel()


def _times_among(labels: Labels) -> Times | None:
    """Return the time that labelled places have each, if they all have one."""
    key = labels.time_key()
    times = key and any_times(dict(labels.flat())[key])
    return times if times and np.isfinite(times.numbers).all() else None


def _text(label: Any, attrs: Mapping[str, Any]) -> str:
    """Write a label with all the digits that it has, and with any unit."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    if isinstance(label, np.timedelta64):
        return f"{24 * in_days(label, 'a label'):g} hours"
    if not isinstance(label, np.number):
        return str(label)
    # The last digits of double precision would show only the rounding.
    number = f"{float(str(label)):.15g}"
    return f"{number} {attrs['units']}" if attrs.get("units", "1") != "1" else number
