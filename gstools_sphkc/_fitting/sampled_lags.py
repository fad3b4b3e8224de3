"""The lags in space and time at which some data have fixed a covariance.

A fit learns the covariance only at the lags that pairs of data have. One ship at a steady
speed has a single ratio of distance to time, so any split of its variation between the
two fits it equally well. A buoy has no distances but those by which it wanders. Error
bars at targets that need other lags rest on a guess, and the user is told so.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from .._geometry.metric import Metric
from .._geometry.pairs import CrossPairs
from .._geometry.partition import SAME_PLACE, shuffled
from .._geometry.points import TIME, Points
from .._geometry.sphere import arc
from .._models.adapter import covariance_of
from .._models.covariance import Covariance
from .._models.terms import parameter_values
from .._types import Floats
from .._warnings import warn

#: The number of data that are looked at, and also of targets.
_SAMPLED = 400
#: Only the speeds of this share of the pairs count, those that are nearest in space.
_NEAR = 0.25
#: A datum with a lower correlation tells a target little.
_RELATED = 0.3
#: The share of the data that must show a speed before it counts as sampled.
_RARE = 0.02
#: Speeds within this factor of each other are alike.
_ALIKE = 3.0
#: A target is beyond the data if it is so many times their extent from all of them.
_BEYOND = 10.0
#: The data have not seen the field change along an axis if the correlation at their
#: median lag is above this. It is lower in space, where their extent limits the ranges.
_STEADY = 0.5, 0.9

#: The chords and the lags in time between some points and others, as two matrices.
Lags = tuple[Floats, Floats]


class SampledLags(NamedTuple):
    """What a fit has seen. Each pair has an entry for space, in chords, and for time."""

    #: The names and values of the fitted parameters that set the ranges.
    ranges: tuple[dict[str, float], dict[str, float]]
    #: The typical lags from a datum to the next. Shorter ones count as these.
    steps: tuple[float, float]
    #: The longest lags along the axes on which the field was steady, and else infinity.
    extents: tuple[float, float]
    #: The least and the greatest speed between near data, if the two are alike.
    speeds: tuple[float, float] | None

    @classmethod
    def of(
        cls, model: gs.CovModel, fixed: set[str], points: Points
    ) -> SampledLags | None:
        """Describe the fit of a temporal model; None if it leaves no such doubt."""
        if not model.temporal:
            return None
        points = _some(points)
        lags = _lags(points, points)
        steps = _typical_step(lags[0], SAME_PLACE), _typical_step(lags[1], 0.0)
        if not np.isfinite(steps).all():
            # The fit has already warned of data at just one place or time.
            return None
        extents, speeds = _steady_extents(model, lags), _speeds_of_track(lags, steps)
        if speeds is None and np.isinf(extents).all():
            return None
        in_space = _fitted(model, fixed, "len_scale")
        in_time = _fitted(model, fixed, "time_scale", "anis")
        return cls((in_space, in_time), steps, extents, speeds)

    def warn_if_unseen(self, model: gs.CovModel, data: Points, targets: Points) -> None:
        """Warn if kriging from some data to the targets needs lags that were not seen."""
        now = parameter_values(model)
        # A range that the user has since replaced no longer comes from the fit.
        is_fitted = [any(now.get(k) == v for k, v in own.items()) for own in self.ranges]
        if not (len(targets) and any(is_fitted)):
            return
        targets, data = _some(targets), _some(data)
        lags = _lags(targets, data)
        for axis, where, name in (0, "place", "len_scale"), (1, "time", "time_scale"):
            farthest = lags[axis].min(axis=1).max()
            if is_fitted[axis] and farthest > _BEYOND * self.extents[axis]:
                warn(
                    f"all data are nearly at one {where}, compared with some targets, so "
                    f"they cannot have fixed {name} for those, and the error bars there "
                    f"may be far too narrow; add data from other {where}s, or fix "
                    f"{name} at a value of your own"
                )
                return
        if self.speeds and all(is_fitted):
            is_related = _correlations(covariance_of(model), targets, data) > _RELATED
            # As among the data, only near pairs count.
            is_related &= lags[0] <= np.quantile(lags[0], _NEAR, axis=1, keepdims=True)
            slowest, fastest = _speeds(lags, self.steps, is_related)
            low, high = self.speeds[0] / _ALIKE, self.speeds[1] * _ALIKE
            if np.any(slowest < low) or np.any(fastest > high):
                warn(
                    "the data move at one speed, as along one track, so they cannot tell "
                    "change in space from change in time, and the error bars off that "
                    "track may be far too narrow; add data that cross it, or fix "
                    "time_scale at a value of your own"
                )


def note_lags(model: gs.CovModel, lags: SampledLags | None) -> None:
    """Keep with a fitted model what its fit has seen, for whatever kriges with it."""
    if model.temporal:
        # A plain tuple lets a pickle of the model open without this module.
        model._sampled_lags = lags and tuple(lags)


def noted_lags(model: gs.CovModel) -> SampledLags | None:
    """Invert `note_lags`. A model that was not fitted here has none."""
    lags = getattr(model, "_sampled_lags", None)
    return lags and SampledLags(*lags)


def _some(points: Points) -> Points:
    """Return a sample of the points that does not depend on their order."""
    points = points.only(TIME)
    if len(points) > _SAMPLED:
        points = points[shuffled(Metric.spanning(points).coordinates(points))[:_SAMPLED]]
    return points


def _lags(left: Points, right: Points) -> Lags:
    pairs = CrossPairs(left, right)
    return pairs.chords.reshape(pairs.shape), pairs.lags(TIME).reshape(pairs.shape)


def _typical_step(lags: Floats, same: float) -> float:
    """Return the median lag from a datum to the nearest that is not the ``same``."""
    return float(np.median(np.where(lags > same, lags, np.inf).min(axis=1)))


def _steady_extents(model: gs.CovModel, lags: Lags) -> tuple[float, float]:
    angle, lag = np.degrees(arc(np.median(lags[0]))), np.median(lags[1])
    origin = Points.at(*np.zeros((3, 1)))
    apart = Points.at(np.zeros(2), np.array([angle, 0]), np.array([0, lag]))
    is_steady = _correlations(covariance_of(model), origin, apart)[0] > _STEADY
    in_space, in_time = np.where(is_steady, [a.max() for a in lags], np.inf).tolist()
    return in_space, in_time


def _speeds_of_track(
    lags: Lags, steps: tuple[float, float]
) -> tuple[float, float] | None:
    # Only near pairs count, since two ships that are oceans apart tell no more than one.
    slowest, fastest = _speeds(lags, steps, lags[0] <= np.quantile(lags[0], _NEAR))
    low, high = np.quantile(slowest, _RARE), np.quantile(fastest, 1 - _RARE)
    # With only a few places or times, any data would have speeds that are alike.
    is_long = all(a.max() > _ALIKE**2 * b for a, b in zip(lags, steps, strict=True))
    return (float(low), float(high)) if is_long and high < _ALIKE**2 * low else None


def _correlations(covariance: Covariance, left: Points, right: Points) -> Floats:
    variance = covariance.variance(left[:1]) or np.inf
    return covariance.dense_matrix(left, right) / variance


def _speeds(lags: Lags, steps: tuple[float, float], pairs: Any) -> tuple[Floats, Floats]:
    """Return the least and the greatest speed in each row that has any of the pairs."""
    speeds = np.maximum(lags[0], steps[0]) / np.maximum(lags[1], steps[1])
    speeds = np.where(pairs, speeds, np.nan)[pairs.any(axis=1)]
    return np.fmin.reduce(speeds, axis=1), np.fmax.reduce(speeds, axis=1)


def _fitted(model: gs.CovModel, fixed: set[str], *stems: str) -> dict[str, float]:
    """Return the parameters of some kinds that are not fixed, as a kind or alone."""
    free = set(stems) - fixed
    values = parameter_values(model).items()
    return {k: v for k, v in values if k.rstrip("_0123456789") in free and k not in fixed}
