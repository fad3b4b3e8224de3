"""Places with the shape that they came in, and arrays that have a value for each."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._locks import cached_property
from .._types import Floats, Indices, MeshType, Offset
from .labels import Aligned, Labels, Nodes, Role, aligned
from .positions import checked_nodes


@dataclass(frozen=True, eq=False)
class Places:
    """Scattered places, or the nodes of a grid in C order."""

    #: Flat latitudes and longitudes; of a grid, its two axes.
    axes: tuple[Floats, Floats]
    mesh_type: MeshType = "unstructured"
    #: The shape of scattered places before they were flattened.
    given_shape: tuple[int, ...] = ()
    labels: Labels = field(default_factory=Labels)

    @classmethod
    def of(
        cls, pos: Any, mesh_type: MeshType = "unstructured", name: str = "pos"
    ) -> "Places":
        """Check a user's positions."""
        lat, lon, labels = checked_nodes(pos, mesh_type, name)
        return cls((lat.ravel(), lon.ravel()), mesh_type, lat.shape, labels)

    def take(self, rows: Indices) -> "Places":
        """Return some of the places, flat."""
        lat, lon = self.pos[:, rows]
        return Places((lat, lon), labels=self.labels.take(rows))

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

    @property
    def nodes(self) -> Nodes:
        """The places as labelled arrays are matched with them."""
        lat, lon = self.axes
        if self.mesh_type == "structured":
            return Nodes(lat[:, None], lon[None], self.labels)
        return Nodes(lat.reshape(self.layout), lon.reshape(self.layout), self.labels)

    def read(
        self,
        given: Any,
        name: str,
        like: Labels | None = None,
        role: Role = "other",
        power: int = 1,
    ) -> Aligned:
        """Return a user's array as floats, for the methods below. See `aligned`."""
        found = aligned(given, name, self.nodes, like or Labels(), role, power)
        return found._replace(values=as_floats(found.values, name))

    def flat(self, array: Floats, name: str) -> Floats:
        """Return one value for each place."""
        if not self._fits(array.shape):
            raise self._refusal(
                name, str(self.layout), array.shape, "one value for each position"
            )
        return array.ravel()

    def flat_or_many(self, array: Floats, name: str) -> Floats:
        """Return one value for each place, or else a row of them for each field."""
        is_many = array.ndim > 1 and array.size and self._fits(array.shape[1:])
        if is_many and not self._fits(array.shape):
            return array.reshape(len(array), self.size)
        return self.flat(array, name)

    def stacked(self, array: Floats, name: str, count: int | None = None) -> Floats:
        """Return one or several such arrays as rows; ``count`` of them, if given."""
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

    def layered(self, array: Floats, name: str) -> Floats:
        """Return an array with any first axes, and a last one over the places."""
        last = len(self.layout)
        if array.shape[-last:] == self.layout:
            return array.reshape(*array.shape[:-last], self.size)
        for count in range(array.ndim):
            if self._fits(array.shape[count:]):
                return array.reshape(*array.shape[:count], self.size)
        return self.flat(array, name)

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
        """Tell whether the places are so many parallels, or so many meridians."""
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


def of_place(
    given: Offset, lat: Floats, lon: Floats, name: str, finite: bool = True
) -> Floats:
    """Evaluate None, a number, or a function of (lat, lon)."""
    result: Any = given(lat.copy(), lon.copy()) if callable(given) else given
    places = Places((lat, lon))
    # A function answers in the order that it was asked in, unless it returns a grid.
    result = places.read(result, name).values if np.ndim(result) > 1 else result
    values = as_floats(0.0 if given is None else result, name)
    values = values.ravel() if values.size == 1 else places.flat(values, name)
    if finite:
        require(np.isfinite(values), values, f"{name} must be finite")
    return np.broadcast_to(values, lat.shape)
