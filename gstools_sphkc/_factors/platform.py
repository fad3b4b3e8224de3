"""The error that the data of one platform share, such as a ship's or an instrument's.

The correlation is 1 between data with the same label and else 0, wherever they are. The
label 0 stands for no platform: the field itself, and any secondary variable.
"""

from typing import Any

import numpy as np

from .._geometry.pairs import Pairs, Reach
from .._geometry.points import PLATFORM, TIME, Points
from .._types import Floats, Indices
from .interface import Parameter, Sampling, Structure
from .lags import LagFactor
from .time import Time

#: The kinds of its structures.
BIAS, WANDERING = "platform bias", "platform wandering"


class Platform(LagFactor):
    """The lag is 0 or 1, and the range is fixed at 1."""

    column = PLATFORM

    @staticmethod
    def shape(u: Any) -> Any:
        return 1 - u

    def lags(self, pairs: Pairs) -> Floats:
        left, right = (p.labels(PLATFORM).astype(int) for p in (pairs.left, pairs.right))
        right[right == 0] = -1
        return pairs.remembered(self, lambda: 1.0 * pairs.each(np.not_equal, left, right))

    def reach(self, parameters: Floats) -> Reach:
        return {}

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Add a constant error, and if the data have several times, one that wanders."""
        error = Structure(BIAS, (sampling.variance(0.01),), {}, is_error=True)
        added = [error.times(cls(), Parameter(1.0))]
        if sampling.metric.lag((time := Time()).column, 1.0):
            length = time.guess(time.typical_lags(sampling)[1] / 4, sampling)
            added.append(added[0]._replace(kind=WANDERING).times(time, length))
        return structures + added


def end_to_end(labels: Indices, points: Points, reach: Reach) -> Floats:
    """Lay the times of all platforms on one line, with the gap of a range between two.

    The unit is the time range in an error's ``reach``, if it has one. Under `Time` with a
    range of 1, the result has that error's correlation.
    """
    times = np.zeros(len(points))
    if TIME in reach and len(points):
        times = (points.columns[TIME] - points.columns[TIME].min()) / reach[TIME]
    return times + (times.max(initial=0) + 2) * np.unique(labels, return_inverse=True)[1]
