"""Places with the shape that they came in, and arrays that have a value for each."""

import inspect
import math
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from .._checks import as_floats, require
from .._geometry.points import VERTICAL, Points
from .._gis.rasters import Raster
from .._locks import cached_property
from .._types import Flags, Floats, Indices, MeshType, Offset
from .alignment import aligned
from .arrays import is_labelled
from .labels import Aligned, Labels, Nodes, Role, Spans
from .layouts import times_of_data
from .platforms import Platforms
from .positions import checked_shape, is_valid, nodes_of, require_valid
from .times import Times
from .vertical import VerticalCoordinate


@dataclass(frozen=True, eq=False)
class Places:
    """Scattered places, or the nodes of a grid in C order; with their times, if any."""

    #: Flat latitudes, longitudes and any times as numbers; of a grid, its axes.
    axes: tuple[Floats, ...]
    mesh_type: MeshType = "unstructured"
    #: The shape of scattered places before they were flattened.
    given_shape: tuple[int, ...] = ()
    labels: Labels = field(default_factory=Labels)
    #: The third of the axes, as it was given.
    times: Times | None = None
    #: Whether they are the same stations at each time, which is then their first axis.
    is_record: bool = False
    #: As in `Nodes`.
    spans: Spans = ()
    #: If given, these have an entry for each place.
    vertical: VerticalCoordinate | None = None
    platforms: Platforms | None = None
    #: If given, the grid is this raster's, and the first two axes are its y and x.
    raster: Raster | None = None
    #: Whether a user's mask left some of them out, so that they have no results.
    is_masked: bool = False

    @classmethod
    def of(
        cls,
        pos: Any,
        mesh_type: MeshType = "unstructured",
        name: str = "pos",
        temporal: bool | None = False,
    ) -> "Places":
        """Check a user's positions, with a time if ``temporal``; None allows either."""
        if isinstance(pos, Places):
            return pos
        nodes = nodes_of(pos, mesh_type, name, temporal)
        require_valid(nodes, name)
        return cls._at(nodes, mesh_type)

    @classmethod
    def of_data(cls, pos: Any, temporal: bool) -> "Places":
        """Do the same, but let any position be invalid until the values are known."""
        if isinstance(pos, Places):
            return pos
        nodes = nodes_of(pos, "unstructured", "cond_pos", temporal)
        if nodes.is_crossed and not temporal:
            raise ValueError(
                f"cond_pos is labelled as a grid of shape {nodes.layout}, but the data "
                "need a place each; pass (lat, lon) of every node, as from "
                "xarray.broadcast"
            )
        return cls._at(nodes)

    @classmethod
    def _at(cls, nodes: Nodes, mesh_type: MeshType = "unstructured") -> "Places":
        lat, lon, labels, times, spans = nodes
        axes = lat.ravel(), lon.ravel()
        places = cls(axes, mesh_type, lat.shape, labels, spans=spans)
        if times and mesh_type == "unstructured":
            times = times.spread(lat.shape)
        return places.at_times(times)

    def at_times(self, times: Times | None) -> "Places":
        """Return the same with another third axis, or none."""
        third = [times.numbers] if times else []
        return replace(self, axes=(*self.axes[:2], *third), times=times)

    def recorded(self, values: Any, times: Any, default: Any = None) -> "Places":
        """Return these stations at some ``times``; by default, at those of the values."""
        nodes = times_of_data(values, times, default, self.nodes)
        if nodes is None:
            raise ValueError(
                "the model has a time, but the data have none; pass cond_pos=(lat, lon, "
                "time), or times= with values of shape (t, n), or else drop temporal=True"
            )
        if len(nodes.labels.sizes) == nodes.lat.ndim:
            return self._at(checked_shape(nodes, False, "the data"))
        each = cast(Times, nodes.times)
        count = each.numbers.size
        axes = tuple(np.tile(axis, count) for axis in self.axes)
        shape = count, *self.layout
        record = Places(axes, "unstructured", shape, nodes.labels, is_record=True)
        return record.at_times(each.at(np.s_[:, None]).spread((count, self.size)))

    def stations(self) -> tuple["Places", Times]:
        """Invert `recorded`."""
        count, *layout = self.layout
        size, (_, *dims) = self.size // count, self.labels.sizes
        stations = Places(
            (self.axes[0][:size], self.axes[1][:size]),
            given_shape=tuple(layout),
            labels=self.labels.along(dims),
        )
        return stations, cast(Times, self.times).at(np.s_[::size])

    def counted_like(self, other: "Places", name: str, theirs: str) -> "Places":
        """Return the same, with times that can be compared with those of other places."""
        if not (self.times and other.times):
            return self
        times = self.times.counted_like(other.times, name, theirs)
        return self if times is self.times else self.at_times(times)

    def take(self, rows: Indices) -> "Places":
        """Return some of the scattered places, flat."""
        places = Places(
            tuple(self.pos[:, rows]),
            labels=self.labels.take(rows),
            vertical=self.vertical and self.vertical.at(rows),
            platforms=self.platforms and self.platforms.at(rows),
        )
        return places.at_times(self.times and self.times.at(rows))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result."""
        is_grid = self.mesh_type == "structured"
        return tuple(map(len, self.axes)) if is_grid else self.axes[0].shape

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

    @property
    def projected(self) -> Raster | None:
        """The raster, if they are one whose axes are not latitudes and longitudes."""
        return None if self.raster and self.raster.is_lat_lon else self.raster

    @cached_property
    def for_gstools(self) -> tuple[tuple[Floats, ...], MeshType]:
        """Positions in degrees and a mesh type, which GSTools can store."""
        if self.projected:
            grid = np.broadcast_arrays(*self._on_grid())
            return tuple(map(np.ravel, grid)), "unstructured"
        return self.axes, self.mesh_type

    def _on_grid(self) -> list[Floats]:
        """Return a grid's (lat, lon) and any time, as arrays that broadcast."""
        lat, lon, *time = np.ix_(*self.axes)
        if raster := self.projected:
            # Any place on the globe can stand in for those that are off it.
            degrees, is_on = raster.degrees, raster.is_on_globe
            degrees = np.where(is_on, degrees, degrees[:, is_on][:, :1, None])
            lat, lon = degrees[..., None] if time else degrees
        return [lat, lon, *time]

    @cached_property
    def pos(self) -> Floats:
        """(lat, lon) and any time of every place, as rows."""
        if self.mesh_type == "structured":
            grid = np.broadcast_arrays(*self._on_grid())
            return np.array(grid).reshape(len(self.axes), -1)
        return np.array(self.axes)

    @cached_property
    def points(self) -> Points:
        """The places as unit vectors, with any time and vertical position."""
        vertical = {VERTICAL: self.vertical.values} if self.vertical else {}
        return Points.at(*self.pos).with_columns(vertical)

    @property
    def is_valid(self) -> Flags:
        """Which places are on the globe, and lack none of their coordinates."""
        vertical = self.vertical.values if self.vertical else 0
        return is_valid(self.pos) & np.isfinite(vertical)

    @property
    def nodes(self) -> Nodes:
        """The places as labelled arrays are matched with them."""
        times = self.times
        if self.mesh_type == "structured":
            lat, lon, *_ = self._on_grid()
            return Nodes(lat, lon, self.labels, times and times.at(np.s_[None, None]))
        lat, lon = (axis.reshape(self.layout) for axis in self.axes[:2])
        index = np.arange(self.size).reshape(self.layout) if times else np.empty(0)
        if self.is_record:
            lat, lon = lat[:1], lon[:1]
            index = index.min(axis=tuple(range(1, lat.ndim)), keepdims=True)
        return Nodes(lat, lon, self.labels, times and times.at(index), self.spans)

    def read(
        self,
        given: Any,
        name: str,
        like: Labels | None = None,
        role: Role = "other",
        power: int = 1,
    ) -> Aligned:
        """Return a user's array as floats, for the methods below. See `aligned`."""
        given = self.raster.labelling(given, name) if self.raster else given
        found = aligned(given, name, self.nodes, like or Labels(), role, power)
        values = as_floats(found.values, name)
        lengths = [count for count in self.layout if count > 1]
        is_square = values.ndim > 1 and len(set(lengths)) < len(lengths)
        is_plain_data = role == "data" and not is_labelled(given)
        if is_plain_data and is_square and self.nodes.is_crossed:
            raise ValueError(
                f"{name} has no labels, so nothing says which of its axes is which of "
                f"{tuple(self.labels.sizes)}; pass it as a DataArray with those names"
            )
        return found._replace(
            values=self.over_time(values) if role == "other" else values
        )

    def read_each(self, given: Any, name: str) -> Floats:
        """Return a value for each place, from one for each or one for all."""
        array = self.read(given, name).values
        return (
            np.full(self.size, array.item())
            if array.size == 1
            else self.flat(array, name)
        )

    def read_vertical(
        self, given: Any, data: VerticalCoordinate | None = None
    ) -> VerticalCoordinate:
        """Return a user's ``vertical``, in the unit and direction of any ``data``."""
        given, found = VerticalCoordinate.described(given, data)
        return found.holding(self.read_each(given, "vertical"))

    def over_time(self, array: Floats) -> Floats:
        """Repeat an array over stations, or over a grid, along any axis of time.

        A record also takes a column, with an entry for each time.
        """
        layout, last = self.layout, len(self.layout) - 1
        if array.shape[-last - 1 :] == layout:
            return array
        if (
            self.mesh_type == "structured"
            and self.times
            and array.shape[-2:] == layout[:2]
        ):
            return np.repeat(array[..., None], layout[-1], axis=-1)
        if self.is_record and array.shape[-last - 1 :] == (layout[0], *[1] * last):
            return array + np.zeros(layout)
        if self.is_record and array.shape[-last:] == layout[1:]:
            return np.expand_dims(array, -last - 1) + np.zeros(layout)
        return array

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
        lat, lon = self.pos[:2].reshape(2, shape[0], -1)
        return any(
            np.all(rows == rows[:, :1]) and np.all(columns == columns[:1])
            for rows, columns in ((lat, lon), (lon, lat))
        )

    def _refusal(
        self, name: str, wanted: str, shape: tuple[int, ...], rule: str
    ) -> ValueError:
        if self.is_record:
            rule = "a row for each time and a column for each station"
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


def of_place(given: Offset, pos: Floats, name: str, finite: bool = True) -> Floats:
    """Evaluate None, a number, or a function of (lat, lon) and, if it takes one, time."""
    result: Any = given
    if callable(given):
        result = given(*pos[: 3 if len(pos) > 2 and _takes_three(given) else 2].copy())
    places = Places(tuple(pos))
    # A function answers in the order that it was asked in, unless it returns a grid.
    result = places.read(result, name).values if np.ndim(result) > 1 else result
    values = as_floats(0.0 if given is None else result, name)
    values = values.ravel() if values.size == 1 else places.flat(values, name)
    if finite:
        require(np.isfinite(values), values, f"{name} must be finite")
    return np.broadcast_to(values, pos[0].shape)


def _takes_three(function: Any) -> bool:
    try:
        inspect.signature(function).bind(0, 0, 0)
    except TypeError:
        return False
    except ValueError:  # It has no signature, so GSTools' convention holds.
        pass
    return True
