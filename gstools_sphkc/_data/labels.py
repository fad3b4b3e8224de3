"""The labels of an array, kept apart from its values."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._types import Floats, Indices
from .arrays import values_of, xarray
from .cf_names import axis_told, time_rank, vertical_among
from .times import Times
from .units import unpacked

#: The name of the axis along which many fields lie, if they came with none.
FIELDS = "layer"

#: Data have just one value for each position. Other arrays may be broadcast, and the
#: argument of a distribution may also bring axes of its own.
Role = Literal["data", "other", "argument"]
Spans = tuple[tuple[Hashable, ...], ...]


class Labels(NamedTuple):
    """What an array said of itself, and of some of its axes."""

    #: The names and lengths of those axes.
    sizes: Mapping[Hashable, int] = {}
    #: Coordinates along them, as (dims, values, attributes).
    coords: Mapping[Hashable, tuple[Any, ...]] = {}
    attrs: Mapping[str, Any] = {}

    @classmethod
    def of(cls, array: Any, dims: Sequence[Hashable]) -> "Labels":
        """Read a labelled array along some of its dimensions."""
        coords = {
            name: (c.dims, values_of(c).copy(), dict(c.attrs))
            for name, packed in array.coords.items()
            if set(packed.dims) <= set(dims)
            for c in [unpacked(packed)]
        }
        return cls({dim: array.sizes[dim] for dim in dims}, coords, dict(array.attrs))

    def of_fields(self, shape: tuple[int, ...]) -> "Labels":
        """Return those of data with these first axes. One field keeps its coordinates."""
        if shape:
            is_named = tuple(self.sizes.values()) == shape
            return self if is_named else self._replace(sizes={FIELDS: shape[0]})
        coords = {
            name: ((), values.reshape(()), attrs)
            for name, (_, values, attrs) in self.coords.items()
            if values.size == 1
        }
        return Labels({}, coords, self.attrs)

    def without_places(self) -> "Labels":
        """Return the same without latitudes and longitudes."""
        coords = {k: c for k, c in self.coords.items() if axis_told(k, c[2]) is None}
        return self._replace(coords=coords)

    def along(self, dims: Sequence[Hashable]) -> "Labels":
        """Return those of some axes."""
        coords = {k: c for k, c in self.coords.items() if set(c[0]) <= set(dims)}
        return Labels({dim: self.sizes[dim] for dim in dims}, coords)

    def take(self, rows: Indices) -> "Labels":
        """Return those of some places, flattened."""
        dim = next(iter(self.sizes)) if len(self.sizes) == 1 else "point"
        coords = {
            name: ((dim,), values[rows], self.coords[name][2])
            for name, values in self.flat()
        }
        return Labels({dim: rows.size} if self.sizes else {}, coords)

    def order_in(self, earlier: "Labels") -> Indices | None:
        """If these are some earlier labels in another order, return where each was."""
        before = dict(earlier.flat())
        orders = (label_order(before[k], now) for k, now in self.flat() if k in before)
        return next((o for o in orders if o is not None and np.any(np.diff(o) < 0)), None)

    def time_key(self) -> Hashable | None:
        """Return the name of the coordinate along these axes that holds their times."""
        ranks = {
            key: (rank, key in self.sizes)
            for key, (dims, values, attrs) in self.coords.items()
            if dims and (rank := time_rank(key, attrs, values))
        }
        return max(ranks, key=ranks.__getitem__, default=None)

    def vertical_coordinate(self, name: Hashable) -> Any:
        """Return the coordinate of some name, or else CF's vertical one, or None."""
        told = {key: attrs for key, (_, _, attrs) in self.coords.items()}
        if (key := name if name in told else vertical_among(told)) is None:
            return None
        dims, values, attrs = self.coords[key]
        return xarray().DataArray(values, dims=dims, name=key, attrs=attrs)

    def flat(self) -> Iterator[tuple[Hashable, Any]]:
        """Yield each coordinate's name, and its value at every place."""
        for name, (dims, values, _) in self.coords.items():
            if dims:
                variable = xarray().Variable(dims, values)
                yield name, variable.set_dims(dict(self.sizes)).values.ravel()


class Nodes(NamedTuple):
    """Positions, as arrays that broadcast to the shape in which users hold them."""

    lat: Floats
    lon: Floats
    labels: Labels
    times: Times | None = None
    #: For labelled positions, the dimensions that latitude, longitude and any time had
    #: before they were broadcast.
    spans: Spans = ()

    @property
    def is_crossed(self) -> bool:
        """Whether they are every pairing of arrays that lay along other dimensions."""
        return bool(self.spans) and max(map(len, self.spans)) < len(self.labels.sizes)

    @property
    def layout(self) -> tuple[int, ...]:
        in_time = self.times.numbers.shape if self.times else ()
        return np.broadcast_shapes(self.lat.shape, self.lon.shape, in_time)

    @property
    def dims(self) -> tuple[str, ...]:
        """Names for their axes that no user's array has."""
        return tuple(f"_axis_{k}" for k in range(self.lat.ndim))

    def axis_of(self, dim: Hashable) -> str | None:
        """Return our name for a dimension of labelled positions."""
        return dict(zip(self.labels.sizes, self.dims, strict=False)).get(dim)

    def grid_axes(self) -> list[Floats]:
        """Return the distinct latitudes and longitudes in order, if they form a grid."""
        axes = [a.ravel() for a in self[:2]]
        if self.lat.shape == self.lon.shape:
            axes = [a[np.sort(np.unique(a, return_index=True)[1])] for a in axes]
            if min(map(len, axes)) == 1 < self.lat.size == len(self.lat):
                return []
        count = np.broadcast(self.lat, self.lon).size
        return axes if axes[0].size * axes[1].size == count else []


class Aligned(NamedTuple):
    """An array without its labels: any first axes, and then those of the positions."""

    values: Any
    #: Those of the first axes, and those of the positions with what the array adds.
    labels: Labels
    of_places: Labels


def leading(array: Any, dims: Sequence[Hashable]) -> Labels:
    """Read the labels of an array's first axes, and not those of a place."""
    return Labels.of(array, dims).without_places()


def label_order(ours: Any, theirs: Any) -> Indices | None:
    """Return the order that makes our labels theirs, if there is just one."""
    xr = xarray()
    numbers, wanted = (
        xr.DataArray(np.arange(len(a)), {"label": ("label", a)}) for a in (ours, theirs)
    )
    if len(ours) != len(theirs) or not all(
        a.indexes["label"].is_unique for a in (numbers, wanted)
    ):
        return None
    try:
        order = xr.align(numbers, wanted, join="right", fill_value=-1)[0].values
    except (TypeError, ValueError):  # Dates of two calendars cannot be compared.
        return None
    return order if np.all(order >= 0) else None
