"""The correlation in time: (1 - u)³, with u the lag over the time range.

It is Askey's truncated power (Askey, "Radial Characteristic Functions", 1973), which is
valid on a line and zero from u = 1 on. Like an exponential, it falls linearly at first.
"""

from typing import Any

from .._geometry.points import TIME
from .._types import Floats
from .interface import Parameter, Sampling, Structure
from .lags import LagFactor
from .place import Place, spatial_range

#: The range in radians of a station's offset: 60 m, which outlasts single precision.
STATION_RANGE = 1e-5


class Time(LagFactor):
    """Each structure has a time range of its own."""

    column = TIME

    @staticmethod
    def shape(u: Any) -> Any:
        return (1 - u) * (1 - u) ** 2

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Add the stations' offsets, if a tenth of the data are at a revisited place.

        An offset is "same place" times time, and is guessed to outlast the record.
        """
        extended, factor = super().extend(structures, sampling), cls()
        if sampling.distinct() >= 0.9 * sampling.distinct(TIME):
            return extended
        place = next(f for f in structures[0].factors if isinstance(f, Place))
        length = min(STATION_RANGE, min(map(spatial_range, structures)) / 10)
        lasting = factor.guess(10 * factor.typical_lags(sampling)[1], sampling)
        offset = Structure("station offset", (sampling.variance(0.1),), {})
        return [*extended, offset.times(place, Parameter(length)).times(factor, lasting)]

    def model_arguments(self, parameters: Floats, geo_scale: float) -> dict[str, Any]:
        return {"temporal": True, "time_scale": parameters[0]}
