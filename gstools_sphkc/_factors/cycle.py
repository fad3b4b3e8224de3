"""The correlation between the phases of a cycle, such as the seasons of the year.

Times are wound onto a circle, once in each period, and the lag is the chord between them.
With u that lag over a range, Wendland's function W = (1 - u)⁴(1 + 4u) is smooth, and
valid in the circle's plane (Advances in Computational Mathematics 4, 1995). Then

    ρ = (W - w) / (1 - w),  where w is the mean of W over all phases.

Taking off w removes one term of a Fourier series, so ρ is still valid, and a cycle has
the mean 0. A long range gives nearly a sine, and a shorter one adds more harmonics.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._geometry.pairs import Pairs, Reach
from .._geometry.points import TIME, Points
from .._types import Floats
from .interface import CYCLE, Parameter, Sampling, Structure
from .lags import LagFactor
from .time import Time, of_long_records

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
#: At the first guess of the range, the first harmonic has 94% of the variance. At the
#: least, phases a hundredth of the period apart are independent.
_RANGE = Parameter(5.0, 0.06, 200.0)
#: The phases at which a spectrum is sampled, and the most harmonics that are kept of it.
_PHASES, _HARMONICS = 4096, 200


@dataclass(frozen=True)
class Cycle(LagFactor):
    """The ``period`` is in the unit of time, and the range in radii of the circle."""

    column = TIME
    period: float

    def __post_init__(self) -> None:
        if not 0 < self.period < np.inf:
            raise ValueError(f"it holds the impossible period {self.period}")

    @staticmethod
    def shape(u: Any) -> Any:
        return ((1 - u) ** 2) ** 2 * (1 + 4 * u)

    def coordinates(self, points: Points) -> Floats:
        angles = 2 * np.pi * (points.columns[TIME] / self.period % 1)
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def reach(self, parameters: Floats) -> Reach:
        return {}

    def correlation(self, pairs: Pairs, parameters: Floats) -> Floats:
        mean = _means(float(parameters[0]))[0]
        return (super().correlation(pairs, parameters) - mean) / (1 - mean)

    def coefficients(self, ranges: Floats) -> Floats:
        mean, slope = np.transpose([_means(length) for length in ranges.tolist()])
        both = super().coefficients(ranges)
        both[..., -1] = -mean, -slope
        both[1] += both[0] * (slope / (1 - mean))[:, None]
        return both / (1 - mean[:, None])

    def harmonics(self, times: Floats, parameters: Floats, tolerance: float) -> Floats:
        """Return columns B with BBᵀ the correlation, but for a share of its variance.

        That share is the ``tolerance``, or more under a range so short that `_HARMONICS`
        are too few.
        """
        chords = 2 * np.sin(np.pi * np.arange(_PHASES) / _PHASES)
        shares = np.fft.rfft(self.shape(np.minimum(chords / parameters[0], 1.0))).real[1:]
        shares = np.maximum(shares, 0.0) / np.maximum(shares, 0.0).sum()
        count = 1 + np.searchsorted(np.cumsum(shares)[:_HARMONICS], 1 - tolerance)
        angles = 2 * np.pi * np.outer(times / self.period % 1, 1 + np.arange(count))
        sizes = np.sqrt(shares[:count])
        return np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)])

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Add cycles on several scales in space, and at each station, for each period."""
        added = []
        for period in sampling.periods:
            for structure in of_long_records(structures):
                others = {f: p for f, p in structure.factors.items() if f != Time()}
                own = Structure(CYCLE, structure.variances, others)
                added.append(own.times(cls(period), _RANGE))
        return structures + added


@lru_cache(maxsize=256)
def _means(length: float) -> tuple[float, float]:
    """Return w under a range, and its derivative in the logarithm of the range."""
    end = np.arcsin(min(length / 2, 1.0))
    u = 2 * np.sin(end * (1 + _NODES) / 2) / length
    mean, slope = np.array([Cycle.shape(u), 20 * u**2 * (1 - u) ** 3]) @ _WEIGHTS
    return mean * end / np.pi, slope * end / np.pi
