"""How thick subsets are in the vertical and in time, which is found by trial.

The ranges alone would make them far too thick for profiles. A profile's nearest levels
screen its others, however long the vertical range, so a subset does better with a few
levels of many profiles. The axes of the metric therefore get the lengths with which the
nearest data krige best, under the pooled fit. The trials lie between two levels of a
profile, and are kriged both with that profile and without it. Data with platforms and no
levels are treated alike, with a platform's whole track in place of a profile.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..._data.sample import Sample
from ..._geometry.metric import Metric
from ..._geometry.partition import profile_labels, shuffled, snapped
from ..._geometry.points import PLATFORM, VERTICAL, Points
from ..._models.covariance import Covariance
from ..._system.equations import KrigingSystem
from ..._threads import side_by_side
from ..._types import Indices

#: The number of trials, and the share of a subset that a typical target is kriged from.
_TRIALS, _NEAREST = 24, 1 / 3
#: An axis is changed only for a variance that is smaller by this share.
_GAIN = 0.005


def metric_by_trial(covariance: Covariance, data: Sample, size: int) -> Metric:
    """Stretch each axis of the data's metric for as long as that helps."""
    order = shuffled(data.coordinates)
    rows, profiles = order[data.is_primary[order]][:_TRIALS], profile_labels(data.points)
    own = [np.flatnonzero(profiles == profiles[row]) for row in rows]
    targets = _between_levels(data, rows, own).with_columns({PLATFORM: 0})
    if PLATFORM in data.points.columns and not data.metric.lag(VERTICAL, 1.0):
        platforms = data.points.labels(PLATFORM)
        own = [np.flatnonzero(platforms == platforms[row]) for row in rows]
    count, found = int(_NEAREST * size), dict[Metric, float]()
    plain = Sample(data.points, np.zeros(order.size), np.ones((order.size, 1)), None)

    def log_variance(metric: Metric) -> float:
        """Return its mean over the trials."""
        if metric not in found:
            tree = KDTree(snapped(metric.coordinates(data.points)), balanced_tree=False)
            where = snapped(metric.coordinates(targets))

            def trial(k: int) -> float:
                near = tree.query(where[k], min(count + own[k].size, tree.n))[1]
                others = near[~np.isin(near, own[k])]
                each = [others, near] if own[k].size > 1 else [others]
                each = [plain.take(some[:count]) for some in each if some.size]
                return float(
                    np.mean([_log_variance(covariance, s, targets[[k]]) for s in each])
                )

            found[metric] = float(np.mean(side_by_side(trial, range(rows.size))))
        return found[metric]

    metric, before = data.metric, None
    while metric != before:
        before = metric
        for axis in metric.axes:
            options = [metric.stretched(axis.column, f) for f in (2, 0.5, 8, 0.125)]
            best = min(options, key=lambda option: round(log_variance(option), 6))
            metric = best if log_variance(best) < log_variance(metric) - _GAIN else metric
    return metric


def _between_levels(data: Sample, rows: Indices, own: Sequence[Indices]) -> Points:
    """Move some data halfway to the nearest other level of their profile, if any."""
    if not data.metric.lag(VERTICAL, 1.0):
        return data.points[rows]
    levels, moved = data.points.columns[VERTICAL], []
    scaled = data.metric.scaled(data.points).columns[VERTICAL]
    for row, profile in zip(rows, own, strict=True):
        later = profile[scaled[profile] > scaled[row]]
        moved.append(levels[later[scaled[later].argmin()] if later.size else row])
    return data.points[rows].with_columns({VERTICAL: (levels[rows] + moved) / 2})


def _log_variance(covariance: Covariance, data: Sample, target: Points) -> float:
    system = KrigingSystem(covariance, data)
    fall = system.weights(
        covariance.dense_matrix(target, system.points), np.ones((1, 1))
    )[2]
    sill = covariance.variance(target) + covariance.nugget(target)
    return float(np.log(np.maximum(sill - fall, 1e-12 * sill))[0])
