"""Results on their way out: named arrays at some places, whatever form they came in."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._types import Flags, Floats, MeshType
from .labels import Labels, dims_of, geographic, unlabelled
from .normalizers import is_identity
from .observations import Observations
from .places import Places

#: One array, or several by name.
Values = ArrayLike | Mapping[str, ArrayLike] | None


class Layers(NamedTuple):
    """Arrays whose last axis runs over the places. Any others count fields or members."""

    places: Places
    arrays: dict[str, Floats]
    labels: dict[str, Labels]
    #: For a curvilinear grid, in its shape: False at the nodes that have no coordinates.
    sheet: Flags | None = None

    @classmethod
    def of(cls, pos: Any, values: Values, mesh_type: MeshType | None) -> "Layers":
        """Read a GSTools field, a labelled array or data set, or positions and values."""
        if isinstance(pos, gs.field.Field) or (values is None and dims_of(pos)):
            if values is not None or mesh_type is not None:
                raise ValueError(
                    "a field has its own values and mesh_type; pass it alone"
                )
            return _of_labelled(pos) if dims_of(pos) else _of_field(pos)
        if values is None:
            raise ValueError(
                "pass a GSTools field, a DataArray, or both (lat, lon) and values"
            )
        named = values if isinstance(values, Mapping) else {"field": values}
        return _at(Places.of(pos, mesh_type or "unstructured"), named)


def _at(places: Places, named: Mapping[Any, Any]) -> Layers:
    arrays, labels = {}, {}
    for key, given in named.items():
        name = str(key)
        given = places.ordered(given, name)
        arrays[name] = places.layered(unlabelled(given), name)
        labels[name] = Labels.of(given, arrays[name].ndim - 1)
    return Layers(places, arrays, labels)


def _of_field(field: gs.field.Field) -> Layers:
    if not field.latlon or field.temporal:
        raise ValueError(
            "the field needs a model with latlon=True and temporal=False; for one time, "
            "or a field with no model, pass (lat, lon) and the values"
        )
    if not field.field_names:
        raise ValueError("the field stores nothing yet; call it on some positions first")
    layers = _at(
        Places.of(field.pos, field.mesh_type),
        {name: field[name] for name in field.field_names},
    )
    rows = getattr(field, "_rows", None)
    given = rows.labels if isinstance(rows, Observations) else Labels()
    for name, array in layers.arrays.items():
        labels = Labels(("layer",) * (array.ndim - 1))
        # A stored map may be older than the data.
        if given.dims and rows and array.shape[:-1] == rows.values.shape[:-1]:
            labels = given
        layers.labels[name] = labels._replace(attrs=_described(field, name, given.attrs))
    return layers


def _described(
    field: gs.field.Field, name: str, data: Mapping[str, Any]
) -> dict[str, str]:
    """Return CF's attributes for a stored array, given those of the data."""
    is_linear = is_identity(field.normalizer)
    if not isinstance(field, gs.Krige) or name not in field.default_field_names:
        return {}
    kind = {
        "field": "kriged mean" if is_linear else "kriged median",
        "krige_var": "kriging variance" + ("" if is_linear else " after normalising"),
        "mean_field": "estimated drift",
    }[name]
    attrs = {"long_name": f"{data['long_name']}, {kind}" if "long_name" in data else kind}
    # With a normalizer, nothing tells whether a map was transformed back.
    if is_linear and "units" in data:
        attrs["units"] = f"({data['units']})^2" if name == "krige_var" else data["units"]
    return attrs


def _of_labelled(labelled: Any) -> Layers:
    if not (coords := geographic(labelled)):
        raise ValueError(
            "a labelled array needs coordinates named lat and lon, or with CF's standard "
            f"names or units for them, got {list(labelled.coords)}; use assign_coords"
        )
    dims: list[Hashable] = list(dict.fromkeys(coords[0].dims + coords[1].dims))
    is_set = isinstance(labelled, Mapping)
    given = labelled.items() if is_set else [(labelled.name or "field", labelled)]
    named = {k: v.transpose(..., *dims) for k, v in given if set(dims) <= set(v.dims)}
    if not named:
        raise ValueError(f"the data set has no variable with the dimensions {dims}")
    sheet = None
    if len(dims) == 2 and coords[0].ndim == coords[1].ndim == 1:
        places = Places.of(coords, "structured")
    else:
        sizes = {dim: labelled.sizes[dim] for dim in dims}
        pos = np.array([c.variable.set_dims(sizes).values for c in coords], float)
        if len(dims) == 2:
            sheet = np.asarray(np.isfinite(pos).all(axis=0))
            if sheet.any():
                pos[:, ~sheet] = pos[:, sheet][:, :1]
        places = replace(Places.of(pos), dims=tuple(dims))
    return _at(places, named)._replace(sheet=sheet)
