"""How far subsets reach along each further coordinate, such as the time.

Each structure would have them reach in proportion to its own ranges. They take the
geometric mean of those proportions, and a structure counts by what it adds to the
difference between neighbouring places, since kriging errors consist of that. A structure
that hardly changes along an axis does not count, because a subset sees it in other ways.
"""

from collections.abc import Iterator

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._families.nested import Nested
from ..._families.separable import Separable, parts_of
from ..._fitting.optimiser.starts import Scales
from ..._geometry.metric import Metric
from ..._geometry.pairs import Reach
from ..._geometry.points import TIME, Points
from ..._geometry.sphere import chord
from ..._models.adapter import covariance_of, is_compact
from ..._models.covariance import Covariance

#: However short a structure's range, a subset is this many spacings of the places wide.
_LEAST_WIDTH = 8
#: The practical range of a model that never reaches zero, in its ``len_scale``.
_PRACTICAL = 3


def metric_of(terms: list[gs.CovModel | Nested], data: Sample) -> Metric:
    """Return the metric that suits the fitted terms of some data's covariance."""
    scales, metric = Scales(data.points, data.metric), data.metric
    if not np.isfinite(scales.spacing):
        return metric
    pair, contrast = scales.pair, np.array([1, -1, -1, 1])
    for column, start, span, length, _ in data.metric.axes:
        apart = {column: start + np.array([0, 0, span / 2, span / 2])}
        points = Points.stacked(pair, pair).with_columns(apart)
        logs, weights = [], []
        for structure, width, reach in _with_ranges(terms, pair):
            if lag := reach.get(column):
                width = max(width, _LEAST_WIDTH * scales.spacing)
                logs.append(np.log2(width / min(lag, 2 * span) * span / length))
                matrix = structure.dense_matrix(points, points)
                weights.append(contrast @ matrix @ contrast)
        if sum(weights) > 0:
            # With a power of 2, rounding errors cannot change the caps.
            power = round(np.average(logs, weights=weights))
            metric = metric.stretched(column, 2.0**power)
    return metric


def _with_ranges(
    terms: list[gs.CovModel | Nested], places: Points
) -> Iterator[tuple[Covariance, float, Reach]]:
    """Yield each structure, its range in space as a chord, and those along the axes."""
    for part in parts_of(terms):
        if separable := Separable.of([part]):
            for own in separable.structures:
                yield own, float(chord(2 * own.radii(places)[0])), own.reach
        elif isinstance(part, gs.CovModel):
            length = part.len_rescaled * (1 if is_compact(part) else _PRACTICAL)
            reach = {TIME: length * part.anis[-1]}
            yield covariance_of(part), length / part.geo_scale, reach
