"""Places at several times, and the weights that sum the field over those times."""

import copy
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require
from .._geometry.points import Points
from .._types import Flags, Floats, Indices, MeshType, Positions
from .arrays import is_labelled
from .dataset import Dataset
from .labels import Labels
from .places import Places
from .times import Times

Kind = TypeVar("Kind", bound="OverTime")


class OverTime:
    """Some places, each at the same times, with their external drifts."""

    def __init__(
        self, data: Dataset, places: Places, times: Times | None, drift: Floats
    ) -> None:
        self._data, self.places, self._given = data, places, times
        #: A row for each time, or one empty row.
        self.times = times.numbers[:, None] if times else np.empty((1, 0))
        #: The weight of each time.
        self.period = np.full(len(self.times), 1 / len(self.times))
        self._drift = np.broadcast_to(drift, (len(drift), places.size, len(self.times)))

    @classmethod
    def of(
        cls,
        data: Dataset,
        pos: Positions,
        times: Any,
        mesh_type: MeshType,
        ext_drift: ArrayLike | None,
    ) -> "OverTime":
        """Check a user's places, and the times that are given apart from them."""
        if not (theirs := data.rows.places.times):
            raise ValueError(
                "a mean or trend over times needs a model with temporal=True"
            )
        places = Places.of(pos, mesh_type, temporal=None)
        if places.times:
            raise ValueError(
                "pos must be (lat, lon) alone, since the times are an argument"
            )
        each = Places.of(([0], [0], times), "structured", "times", True).times
        if not (each and each.numbers.size):
            raise ValueError("times is empty; at least one is needed")
        each = each.counted_like(theirs, "times", "the data")
        return cls(data, places, each, _drift(data, places, each, ext_drift))

    @property
    def known(self) -> Flags:
        """False at the places where an external drift is ever missing."""
        return np.isfinite(self._drift.sum(axis=(0, 2)))

    def at_times(self: Kind, rows: Indices, weights: Floats) -> Kind:
        """Return the same at some of the times, with other weights."""
        some = copy.copy(self)
        some.times, some.period = self.times[rows], weights
        if rows.size < len(self.times):
            is_steady = not self._drift.strides[2]
            some._drift = self._drift[..., slice(rows.size) if is_steady else rows]
        return some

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

        pos = self.places.pos[:, few(self.places.size, 50)]
        times = self.times[few(len(self.times), 7), 0]
        lat, lon = pos.repeat(times.size, axis=1)
        return Points.at(lat, lon, np.tile(times, pos.shape[1]))

    def nodes(self, pos: Floats, owners: Indices) -> tuple[Floats, Points, Floats]:
        """Return positions, points and design, at one time after another for each place.

        Each place has the external drifts of its owner, which is one of `places`.
        """
        count = len(self.times)
        pos = np.vstack([pos.repeat(count, axis=1), np.tile(self.times.T, owners.size)])
        drift = self._drift[:, owners].reshape(len(self._drift), pos.shape[1])
        return pos, *self._data.targets(Places(tuple(pos)), drift)[1:3]


def _has_times(array: Any) -> bool:
    """Tell whether an array is labelled with times along one of its axes."""
    labels = Labels.of(array, array.dims) if is_labelled(array) else Labels()
    return (key := labels.time_key()) is not None and bool(labels.coords[key][0])


def _drift(data: Dataset, places: Places, times: Times, given: Any) -> Floats:
    """Return the external drifts with a last axis over the times, or one of length 1."""
    count, each = len(data.rows.ext_drift), times.numbers.size
    parts = given if isinstance(given, list | tuple) else [given]
    if labelled := [part for part in parts if is_labelled(part)]:
        changes = any(map(_has_times, labelled))
    else:
        changes = each > 1 and np.size(given) == count * places.size * each
    if not changes:
        return data.rows.drift_at(places, given)[..., None]
    if places.mesh_type == "structured":
        whole = places.at_times(times)
    elif labelled:
        record = data.rows.drift_at(places.recorded(None, times), given)
        return record.reshape(count, each, places.size).swapaxes(1, 2)
    else:
        whole = Places(
            tuple(places.pos.repeat(each, 1)), given_shape=(*places.layout, each)
        )
    return data.rows.drift_at(whole, given).reshape(count, places.size, each)
