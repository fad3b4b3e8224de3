"""Places at several times and levels, and the weights that sum the field over those."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import as_floats, require
from .._geometry.points import TIME, VERTICAL, Points
from .._types import Flags, Floats, Indices, MeshType, Positions
from .arrays import is_labelled
from .dataset import Dataset
from .labels import Labels
from .levels import OnLevels
from .places import Places
from .targets import read_targets, wanted
from .times import Times

Kind = TypeVar("Kind", bound="OverTime")


class OverTime:
    """Some places, each at the same times and on any levels, with external drifts.

    The ``targets`` are the places with their vertical positions or levels. They and each
    row of the ``drift`` may run over the times too, as their last axis.
    """

    def __init__(
        self,
        data: Dataset,
        places: Places,
        times: Times | None,
        targets: Places,
        drift: Floats,
        mask: Any = None,
    ) -> None:
        self._data, self.places, self._given = data, places, times
        self._wanted = wanted(places, mask)
        #: A row for each time, or one empty row.
        self.times = times.numbers[:, None] if times else np.empty((1, 0))
        self._on_levels = targets if isinstance(targets, OnLevels) else None
        #: The levels, if the user gave any.
        self.levels = self._on_levels.levels.values if self._on_levels else np.empty(0)
        if self._on_levels and not self.levels.size:
            raise ValueError("levels is empty; at least one is needed")
        #: The weight of each time, and of each level.
        self.period = np.full(len(self.times), 1 / len(self.times))
        self.layer = np.ones(self.levels.size or 1)
        self._has_vertical = bool(targets.vertical)
        own = [*drift, *([targets.vertical.values] if targets.vertical else [])]
        shape = places.size, self.layer.size
        own = [
            row.reshape(*shape, row.size // max(shape[0] * shape[1], 1) or 1)
            for row in own
        ]
        rows = np.array(np.broadcast_arrays(*own)) if own else np.empty((0, *shape, 1))
        # The drifts and then any vertical position, for each place, level and time.
        self._rows = np.broadcast_to(rows, (len(rows), *shape, len(self.times)))

    @classmethod
    def of(
        cls,
        data: Dataset,
        pos: Positions,
        times: Any,
        mesh_type: MeshType,
        ext_drift: ArrayLike | None,
        vertical: ArrayLike | None,
        levels: ArrayLike | None,
        mask: Any,
    ) -> "OverTime":
        """Check a user's places, and the times that are given apart from them."""
        if not (theirs := data.rows.places.times):
            raise ValueError(
                "a mean or trend over times needs a model with temporal=True"
            )
        places = read_targets(pos, mesh_type, "pos", None)
        if places.times:
            raise ValueError(
                "pos must be (lat, lon) alone, since the times are an argument"
            )
        each = Places.of(([0], [0], times), "structured", "times", True).times
        if not (each and each.numbers.size):
            raise ValueError("times is empty; at least one is needed")
        each = each.counted_like(theirs, "times", "the data")
        targets = data.placed(places, vertical, levels)
        drift = _drift(data, targets, each, ext_drift)
        return cls(data, places, each, targets, drift, mask)

    @property
    def known(self) -> Flags:
        """False outside a mask, and where a drift or the vertical is ever missing."""
        return np.isfinite(self._rows.sum(axis=(0, 2, 3))) & self._wanted

    @property
    def count(self) -> int:
        """The number of nodes at each place."""
        return self.layer.size * self.period.size

    def common_columns(self) -> dict[str, Floats] | None:
        """Return the columns of a place's nodes, or None if they differ among places."""
        times = np.tile(self.times.ravel(), self.layer.size)
        columns = {TIME: times} if times.size else {}
        if self._has_vertical:
            each = self._rows[-1].reshape(self.places.size, self.count)
            if not np.all(each == each[:1]):
                return None
            columns[VERTICAL] = each[0]
        return columns

    def at_times(self: Kind, rows: Indices, weights: Floats) -> Kind:
        """Return the same at some of the times, with other weights."""
        some = copy.copy(self)
        some.times, some.period = self.times[rows], weights
        if rows.size < len(self.times):
            is_steady = not self._rows.strides[3]
            some._rows = self._rows[..., slice(rows.size) if is_steady else rows]
        return some

    def on_levels(self: Kind, rows: Indices, weights: Floats) -> Kind:
        """Return the same on some of the levels, with other weights."""
        some = copy.copy(self)
        some.levels, some.layer = self.levels[rows], weights
        once = self._rows if self._rows.strides[3] else self._rows[..., :1]
        shape = *once.shape[:2], rows.size, len(self.times)
        some._rows = np.broadcast_to(once[:, :, rows], shape)
        return some

    def first(self: Kind) -> Kind:
        """Return the same at just the first time, and on the first of any levels."""
        some = next(self.each_time())
        return next(some.each_level()) if some.levels.size else some

    def each_level(self: Kind) -> Iterator[Kind]:
        """Yield the same on one level after another."""
        return (
            self.on_levels(k, np.ones(1)) for k in np.arange(self.layer.size)[:, None]
        )

    def layer_weights(self, layer: Any) -> Floats:
        """Return the levels' weights for True, or for a user's own."""
        if not self._on_levels:
            raise ValueError("layer needs levels=, the levels that it is the sum over")
        return self._on_levels.weights_of(layer)

    def each_time(self: Kind) -> Iterator[Kind]:
        """Yield the same at one time after another."""
        return (self.at_times(k, np.ones(1)) for k in np.arange(len(self.times))[:, None])

    def weights_of(self, period: Any, name: str) -> Floats:
        """Return the times' weights for True, for "trend", or for a user's own."""
        times = self.times[:, 0]
        if isinstance(period, str):
            if period != "trend":
                raise ValueError(
                    f"{name} must be a weight for each time, or 'trend' in period, got "
                    f"{period!r}"
                )
            if not np.ptp(times):
                raise ValueError("a trend needs at least two different times")
            centred = times - times.mean()
            centred -= centred.mean()
            return centred / (centred @ centred)
        if np.ndim(period) == 0 and period in (True, None):
            return self.period
        if _has_times(period):
            series = Places.of((0, 0, self._given), temporal=True)
            period = series.read(period, name).values
        weights = as_floats(period, name)
        if weights.shape != times.shape:
            raise ValueError(
                f"{name} must have a weight for each time, so the shape {times.shape}, "
                f"got shape {weights.shape}"
            )
        require(np.isfinite(weights), weights, f"{name} must be finite", "use 0 to skip")
        if not weights.any():
            raise ValueError(f"{name} is 0 at all times; give some time a weight")
        return weights

    def some_points(self) -> Points:
        """Return a coarse sample of the places and times, with the first and the last."""

        def few(size: int, count: int) -> Indices:
            return np.linspace(0, size - 1, min(size, count)).astype(int)

        owners = np.flatnonzero(self._wanted)
        owners = owners[few(owners.size, 50)]
        times = self.at_times(rows := few(len(self.times), 7), np.ones(rows.size))
        return times.nodes(self.places.pos[:, owners], owners)[1]

    def vertical(self) -> Floats:
        """Return the vertical positions of all places, if they have any."""
        last = self._rows[len(self._rows) - self._has_vertical :]
        return last[..., :: self.period.size][:, self._wanted]

    def nodes(self, pos: Floats, owners: Indices) -> tuple[Floats, Points, Floats]:
        """Return positions, points and design: by place, then by level, then by time.

        Each place has the drifts and any surface of its owner, which is one of `places`.
        """
        times = np.tile(self.times.T, owners.size * self.layer.size)
        pos = np.vstack([pos.repeat(self.count, axis=1), times])
        rows = self._rows[:, owners].reshape(len(self._rows), pos.shape[1])
        places, drift = Places(tuple(pos)), rows[: len(rows) - self._has_vertical]
        # Any harmless number stands in for one that is missing. See `known`.
        if vertical := self._data.rows.places.vertical:
            values = np.where(np.isnan(rows[-1]), vertical.values[0], rows[-1])
            places = replace(places, vertical=vertical._replace(values=values))
        drift = np.where(np.isfinite(drift), drift, 0.0)
        return pos, *self._data.targets(places, drift)[1:3]

    def summed_drifts(self, weights: sparse.csr_array) -> Floats:
        """Return sums of the external drifts over places, of shape (r, `count`, k)."""
        used = np.unique(weights.indices)
        rows = self._rows[: len(self._rows) - self._has_vertical, used]
        sums = weights[:, used] @ np.moveaxis(rows, 0, -1).reshape(used.size, -1)
        return sums.reshape(weights.shape[0], self.count, len(rows))


def _has_times(array: Any) -> bool:
    """Tell whether an array is labelled with times along one of its axes."""
    labels = Labels.of(array, array.dims) if is_labelled(array) else Labels()
    return (key := labels.time_key()) is not None and bool(labels.coords[key][0])


def _drift(data: Dataset, places: Places, times: Times, given: Any) -> Floats:
    """Return the external drifts as rows. If they change, the time varies fastest."""
    count, each = len(data.rows.ext_drift), times.numbers.size
    parts = given if isinstance(given, list | tuple) else [given]
    if labelled := [part for part in parts if is_labelled(part)]:
        changes = any(map(_has_times, labelled))
    else:
        changes = each > 1 and np.size(given) == count * places.size * each
    if not changes:
        return data.rows.drift_at(places, given)
    base = places.base if isinstance(places, OnLevels) else places
    if places.mesh_type == "structured":
        whole = base.at_times(times)
        whole = (
            OnLevels.over(whole, places.levels) if isinstance(places, OnLevels) else whole
        )
    elif labelled:
        record = data.rows.drift_at(base.recorded(None, times), given)
        drift = record.reshape(count, each, base.size).swapaxes(1, 2)
        return drift.repeat(places.size // max(base.size, 1), axis=1).reshape(count, -1)
    else:
        whole = Places(
            tuple(places.pos.repeat(each, 1)), given_shape=(*places.layout, each)
        )
    return data.rows.drift_at(whole, given)
