"""The correlation in time: (1 - u)³, with u the lag over the time range.

It is Askey's truncated power (Askey, "Radial Characteristic Functions", 1973), which is
valid on a line and zero from u = 1 on. Like an exponential, it falls linearly at first.
"""

from typing import Any

import numpy as np

from .._compiled import inlined, vectorised
from .._geometry.points import TIME
from .._types import Floats
from .interface import LASTING, OFFSET, SCALE, Parameter, Sampling, Structure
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

    @staticmethod
    def summed(times: Floats, values: Floats, length: float) -> Floats:
        """Multiply values, a row for each time in order, by the correlation's matrix."""
        values = np.ascontiguousarray(values)
        out, rates = -values, np.array([1, -1]) / length
        for rate in rates:
            _add_earlier(times.copy(), values, rate, np.empty((4, values.shape[1])), out)
        return out

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Add the stations' offsets, if a tenth of the data are at a revisited place.

        An offset is "same place" times time, and is guessed to outlast the record. In a
        long record, so may a part of the field on any scale, beside its weather.
        """
        extended, factor = super().extend(structures, sampling), cls()
        span = factor.typical_lags(sampling)[1]
        lasting = factor.guess(10 * span, sampling)
        if sampling.has_lasting:
            # The others start as weather, or they might settle on what lasts as well.
            ranges = (min(s.factors[factor][0].value, span / 20) for s in extended)
            extended = [
                s.times(factor, factor.guess(lag, sampling))
                for s, lag in zip(extended, ranges, strict=True)
            ]
        if sampling.distinct() < 0.9 * sampling.distinct(TIME):
            # Beside one that lasts, this one is left to follow a station's slow changes.
            own = factor.guess(span / 2, sampling) if sampling.has_lasting else lasting
            extended.append(station_offset(structures, sampling).times(factor, own))
        slow = of_long_records(extended) if sampling.has_lasting else []
        return extended + [s._replace(kind=LASTING).times(factor, lasting) for s in slow]

    def model_arguments(self, parameters: Floats, geo_scale: float) -> dict[str, Any]:
        return {"temporal": True, "time_scale": parameters[0]}


def station_offset(structures: list[Structure], sampling: Sampling) -> Structure:
    """Return a structure that only the data at one place share."""
    place = next(f for f in structures[0].factors if isinstance(f, Place))
    length = min(STATION_RANGE, min(map(spatial_range, structures)) / 10)
    return Structure(OFFSET, (sampling.variance(0.1),), {place: (Parameter(length),)})


def of_long_records(structures: list[Structure]) -> list[Structure]:
    """Return those that may also last or repeat: every other scale, and offsets."""
    scales = [s for s in structures if s.kind == SCALE][::2]
    return scales + [s for s in structures if s.kind == OFFSET]


@vectorised
def _add_earlier(
    times: Floats, values: Floats, rate: float, sums: Floats, out: Floats
) -> None:
    """Add Σ v³x over each time and those before it; if ``rate`` is negative, after it.

    Here v is 1 - u. The ``sums`` of x times each power of v move on from one time to the
    next by the binomial theorem, so the cost does not grow with the range.
    """
    count, size = values.shape
    first, step = (0, 1) if rate > 0 else (count - 1, -1)
    oldest, begun = first, -np.inf * step
    for n in range(count):
        i = first + n * step
        # Rounding errors grow with the lag, so the sums start anew after each range.
        is_new = (times[i] - begun) * rate >= 1
        while (times[i] - times[oldest]) * rate >= 1:
            if not is_new:
                v = 1 - (times[i - step] - times[oldest]) * rate
                _add_powers(sums, values, oldest, v, -1.0)
            oldest += step
        if is_new:
            begun = times[i]
            for j in range(size):
                sums[0, j] = sums[1, j] = sums[2, j] = sums[3, j] = 0.0
            for row in range(oldest, i, step):
                _add_powers(sums, values, row, 1 - (times[i] - times[row]) * rate, 1.0)
        d = 0.0 if is_new else (times[i] - times[i - step]) * rate
        for j in range(size):
            a, b, c, x = sums[0, j], sums[1, j], sums[2, j], values[i, j]
            sums[3, j] += x - d * (3 * c - d * (3 * b - d * a))
            sums[2, j] = c + x - d * (2 * b - d * a)
            sums[1, j] = b + x - d * a
            sums[0, j] = a + x
            out[i, j] += sums[3, j]


@inlined
def _add_powers(sums: Floats, values: Floats, row: int, v: float, sign: float) -> None:
    for j in range(values.shape[1]):
        x = sign * values[row, j]
        sums[0, j] += x
        sums[1, j] += x * v
        sums[2, j] += x * v * v
        sums[3, j] += x * v * v * v
