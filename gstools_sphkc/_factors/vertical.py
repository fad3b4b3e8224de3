"""The correlation between depths, heights or pressures, with u the lag over a range.

Profiles of the ocean and the air are often smooth, and those of the soil rough, and the
wrong shape costs a tenth in CRPS between levels. So the pooled fit chooses one of two:

    (1 - u)³,  as in time,    or    (1 - u)³(1 + 3u + u²).

The second is the parabola 1 - 4s², for |s| < ½, convolved with itself. It is therefore
valid on a line, and its fields have a slope.
"""

from typing import Any

import numpy as np

from .._geometry.points import VERTICAL
from .interface import Sampling, Structure
from .lags import LagFactor
from .place import spatial_range
from .time import station_offset

#: The kind of the structure that only the data of one profile share.
PROFILE = "profile"


class Vertical(LagFactor):
    """The rough shape. Each structure of the field has a vertical range of its own."""

    column = VERTICAL

    @staticmethod
    def shape(u: Any) -> Any:
        return (1 - u) * (1 - u) ** 2

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Add the profiles' own part, if a tenth of the data are further levels of one.

        That is "same place and time" times the vertical. It holds what is too narrow for
        the next profile to see, and always has the rough shape.
        """
        is_chosen = sampling.is_smooth == (cls is SmoothVertical)
        if not (is_chosen and sampling.metric.lag(VERTICAL, 1.0)):
            return structures
        factor, extended = cls(), []
        span = factor.typical_lags(sampling)[1]
        for structure in structures:
            # However narrow a feature is, it may reach through much of the column.
            lag = np.clip(
                sampling.metric.lag(VERTICAL, spatial_range(structure)), span / 4, span
            )
            extended.append(structure.times(factor, factor.guess(lag, sampling)))
        others = [name for name in sampling.subsets[-1].axes if name != VERTICAL]
        if sampling.distinct(*others) < 0.9 * sampling.distinct(*others, VERTICAL):
            own = station_offset(structures, sampling)
            own = own._replace(kind=PROFILE, variances=(sampling.variance(0.003),))
            for other in list(structures[0].factors)[1:]:
                own = own.times(other, other.coincident(structures, sampling))
            extended.append(own.times(Vertical(), factor.guess(span / 8, sampling)))
        return extended


class SmoothVertical(Vertical):
    """The smooth shape."""

    @staticmethod
    def shape(u: Any) -> Any:
        return (1 - u) * (1 - u) ** 2 * (1 + u * (3 + u))
