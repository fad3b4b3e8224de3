"""Places with the shape that they came in, and arrays that have a value for each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._locks import cached_property
from .._types import Floats, MeshType, Offset
from .labels import at_places, dims_of, grid_dims, on_axes
from .positions import coordinates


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
        dims = dims_of(lat) + dims_of(lon) if mesh_type == "structured" else dims_of(lat)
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

    def layered(self, values: Any, name: str) -> Floats:
        """Return an array with any first axes, and a last one over the places."""
        array, last = self._aligned(values, name), len(self.layout)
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
        return any(self._axes_if_grid(shape[0], turn) for turn in (1, -1))

    def _axes_if_grid(self, count: int, turn: int) -> tuple[Floats, ...]:
        """Return the axes if the places are so many parallels, or with -1, meridians."""
        rows, columns = self.pos[::turn].reshape(2, count, -1)
        is_grid = np.all(rows == rows[:, :1]) and np.all(columns == columns[:1])
        return (rows[:, 0], columns[0]) if is_grid else ()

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
        if isinstance(values, list | tuple) and any(map(dims_of, values)):
            return as_floats([self._aligned(part, name) for part in values], name)
        return as_floats(self.ordered(values, name), name)

    def ordered(self, values: Any, name: str) -> Any:
        """Put a labelled array's places last and in order. Leave other arrays alone."""
        dims, ours = dims_of(values), self.dims
        if len(dims) < 2:
            return values
        theirs, is_shared = grid_dims(values), bool(ours) and set(ours) <= set(dims)
        if self.mesh_type == "structured":
            theirs = ours if is_shared and len(set(ours)) == 2 else theirs
            if theirs:
                return on_axes(values, theirs, self.axes, name)
        elif is_shared and not (len(ours) == 1 and ours[0] in theirs):
            return values.transpose(..., *ours)
        elif theirs and self.size == math.prod(values.sizes[dim] for dim in theirs) > 0:
            for turn in 1, -1:
                if axes := self._axes_if_grid(values.sizes[theirs[::turn][0]], turn):
                    return on_axes(values, theirs[::turn], axes, name)
        return at_places(values, self.pos, name)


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
