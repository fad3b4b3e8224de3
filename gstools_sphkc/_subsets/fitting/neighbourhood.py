"""How far subsets reach along each further coordinate, such as the time.

The data that are nearest by the variogram are not always the most useful. A few stations
show a day's weather, but a station's own offset takes many days to learn. So the reach is
chosen by the kriging variances that it gives under the pooled fit.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._data.sample import Sample
from ..._geometry.metric import Metric
from ..._geometry.partition import SAME_PLACE, shuffled
from ..._geometry.points import Points
from ..._models.covariance import Covariance
from ..._system.equations import KrigingSystem

#: The number of data that are kriged to judge a metric, each from half a subset.
_JUDGED = 30
#: An axis is halved or doubled for as long as that takes this share off the errors.
_GAIN = 0.005


def best_metric(data: Sample, covariance: Covariance, size: int) -> Metric:
    """Return the metric whose subsets of a ``size`` give the least kriging variance."""
    points = data.points[shuffled(data.coordinates)]
    ranks = 1 + np.arange(min(size // 2, len(points)))

    def log_deviation(metric: Metric) -> float:
        """Krige a datum without itself, and without all its station."""
        where, variances = metric.coordinates(points), []
        tree = KDTree(where, balanced_tree=False, compact_nodes=False)
        for k, rows in enumerate(tree.query(where[:_JUDGED], ranks)[1]):
            near, target = points[rows], points[[k]]
            for apart in near.table - target.table, near.xyz - target.xyz:
                is_other = np.any(np.abs(apart) > SAME_PLACE, axis=1)
                variances.append(_variance(covariance, near[is_other], target))
        return float(np.mean(np.log(variances))) / 2

    best, least = data.metric, log_deviation(data.metric)
    for axis in data.metric.axes:
        first = best
        for factor in 0.5, 2.0:
            while True:
                metric = best.stretched(axis.column, factor)
                if not (found := log_deviation(metric)) < least - _GAIN:
                    break
                best, least = metric, found
            if best is not first:
                break
    return best


def _variance(covariance: Covariance, points: Points, target: Points) -> float:
    """Return that of ordinary kriging; with no data, that of a datum out of range."""
    at, ones = target, np.ones((len(points), 1))
    nugget, sill = covariance.nugget(at)[0], covariance.variance(at)[0]
    if not len(points):
        return float(2 * (sill + nugget))
    system = KrigingSystem(covariance, Sample(points, ones, ones, None))
    variance = system.predict(system.solve(ones), at, ones[:1], True)[1][0]
    return float(max(variance + nugget, 1e-12 * sill))
