"""Places with the shape that they came in, and arrays that have a value for each."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Floats, MeshType, Offset
from .._warnings import warn
from .positions import coordinates

_LAT_NAMES, _LON_NAMES = {"lat", "latitude", "y"}, {"lon", "long", "longitude", "x"}
#: Labels in single precision match an axis to about this many degrees.
_SAME_LABEL = 5e-5


@dataclass(frozen=True, eq=False)
class Places:
    """Scattered places, or the nodes of a grid in C order."""

    #: Flat latitudes and longitudes; of a grid, its two axes.
    axes: tuple[Floats, Floats]
    mesh_type: MeshType = "unstructured"
    #: The shape of scattered places before they were flattened.
    given_shape: tuple[int, ...] = ()
    #: The names of the dimensions of `layout`, if the positions were labelled.
    dims: tuple[Any, ...] = ()

    @classmethod
    def of(
        cls, pos: Any, mesh_type: MeshType = "unstructured", name: str = "pos"
    ) -> "Places":
        """Check a user's positions."""
        axes = coordinates(pos, mesh_type, name)
        lat, lon = pos if isinstance(pos, list | tuple) else np.asarray(pos)
        dims = _dims(lat) + _dims(lon) if mesh_type == "structured" else _dims(lat)
        return cls(axes, mesh_type, np.shape(lat), dims)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result."""
        lat, lon = self.axes
        return (lat.size, lon.size) if self.mesh_type == "structured" else lat.shape

    @property
    def layout(self) -> tuple[int, ...]:
        """The shape in which the user holds the places."""
        return (
            self.shape
            if self.mesh_type == "structured"
            else self.given_shape or self.shape
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def pos(self) -> Floats:
        """(lat, lon) of every place, of shape (2, size)."""
        lat, lon = self.axes
        if self.mesh_type == "structured":
            lat, lon = np.repeat(lat, lon.size), np.tile(lon, lat.size)
        return np.array([lat, lon])

    def flat(self, values: Any, name: str) -> Floats:
        """Return one value for each place."""
        array = self._aligned(values, name)
        if not self._fits(array.shape):
            raise self._refusal(
                name, str(self.layout), array.shape, "one value for each position"
            )
        return array.ravel()

    def flat_or_many(self, values: Any, name: str) -> Floats:
        """Return one value for each place, or else a row of them for each field."""
        array = self._aligned(values, name)
        is_many = array.ndim > 1 and array.size and self._fits(array.shape[1:])
        if is_many and not self._fits(array.shape):
            return array.reshape(len(array), self.size)
        return self.flat(array, name)

    def stacked(self, values: Any, name: str, count: int | None = None) -> Floats:
        """Return one or several such arrays as rows; ``count`` of them, if given."""
        array = self._aligned(values, name)
        is_one = count in (None, 1) and self._fits(array.shape)
        if not is_one and not (
            array.ndim > 1 and count in (None, len(array)) and self._fits(array.shape[1:])
        ):
            wanted = f"({count or 'k'}, {', '.join(map(str, self.layout))})"
            wanted = str(self.layout) if count == 1 else wanted
            raise self._refusal(
                name,
                wanted,
                array.shape,
                "one array over the positions for each drift or field",
            )
        return array.reshape(1 if is_one else len(array), self.size)

    def _fits(self, shape: tuple[int, ...]) -> bool:
        """Tell whether flattening an array of this shape pairs it with the places."""
        theirs, ours = (tuple(n for n in s if n != 1) for s in (shape, self.layout))
        if math.prod(theirs) != self.size or len(theirs) < 2 or not self.size:
            return math.prod(theirs) == self.size
        if len(ours) > 1:
            return theirs == ours
        # Flat places can still be a flattened grid, and then they show which way round.
        return self._is_grid(theirs) or not self._is_grid(theirs[::-1])

    def _is_grid(self, shape: tuple[int, ...]) -> bool:
        lat, lon = self.pos.reshape(2, shape[0], -1)
        return any(
            np.all(rows == rows[:, :1]) and np.all(columns == columns[:1])
            for rows, columns in ((lat, lon), (lon, lat))
        )

    def _refusal(
        self, name: str, wanted: str, shape: tuple[int, ...], rule: str
    ) -> ValueError:
        if (
            shape[:1] == (self.size,)
            and math.prod(shape) > self.size
            and name == "cond_val"
        ):
            wanted += f", or {shape[::-1]} for many fields"
        hint = "; is it transposed?" if math.prod(shape) == self.size else ""
        if hint and len(self.layout) == 1:
            wanted += f" or {shape[::-1]}"
        return ValueError(
            f"{name} must have shape {wanted}, {rule}, got shape {shape}{hint}"
        )

    def _aligned(self, values: Any, name: str) -> Floats:
        """Convert to floats, with labelled arrays in the order of the places."""
        if isinstance(values, list | tuple) and any(map(_dims, values)):
            values = [self._aligned(part, name) for part in values]
        elif len(dims := _dims(values)) > 1:
            order = self.dims if set(self.dims) <= set(dims) else ()
            if self.mesh_type == "structured" and len(set(order)) != 2:
                order = grid_dims(dims)
            values = values.transpose(..., *order)
            if self.mesh_type == "structured":
                for dim, axis in zip(order, self.axes, strict=False):
                    values = _in_order_of(axis, values, dim, name)
        return as_floats(values, name)


def of_place(
    given: Offset, lat: Floats, lon: Floats, name: str, finite: bool = True
) -> Floats:
    """Evaluate None, a number, or a function of (lat, lon)."""
    result = given(lat.copy(), lon.copy()) if callable(given) else given
    values = as_floats(0.0 if given is None else result, name)
    values = values.ravel() if values.size == 1 else Places((lat, lon)).flat(values, name)
    if finite:
        require(np.isfinite(values), values, f"{name} must be finite")
    return np.broadcast_to(values, lat.shape)


def grid_dims(dims: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the names of the latitude and the longitude, or nothing."""
    found = [
        d for names in (_LAT_NAMES, _LON_NAMES) for d in dims if str(d).lower() in names
    ]
    return tuple(found) if len(found) == 2 else ()


def _dims(array: Any) -> tuple[Any, ...]:
    return tuple(getattr(array, "dims", ()))


def _in_order_of(axis: Floats, labelled: Any, dim: Any, name: str) -> Any:
    """Reorder one dimension of a labelled array so that its labels are ``axis``."""
    if dim not in labelled.coords or labelled.sizes[dim] != axis.size or not axis.size:
        return labelled
    labels = as_floats(labelled[dim], f"{name}'s {dim}")
    if np.all(np.abs((labels - axis + 180) % 360 - 180) < _SAME_LABEL):
        return labelled
    circle = KDTree(unit_vectors(0 * labels, labels))
    chords, index = circle.query(unit_vectors(0 * axis, axis))
    if np.degrees(chords.max()) < _SAME_LABEL:
        return labelled.isel({dim: index})
    warn(
        f"{name} is labelled with other values of {dim} than the grid has, so it is "
        f"taken "
        "in the order that it is in; interpolate it to the grid, or pass its .values"
    )
    return labelled
