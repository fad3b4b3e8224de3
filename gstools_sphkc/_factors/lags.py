"""Factors that fall from 1 to 0 as the lag in one column grows to a range."""

from abc import abstractmethod
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .._geometry.pairs import Pairs, Reach
from .._geometry.points import Points
from .._types import Floats
from .interface import Factor, Parameter, Sampling, Structure
from .place import spatial_range

#: A range lies between these multiples of the typical and of the longest lag. At the
#: one, all values of the column are independent. At the other, the field changes by less
#: than the least nugget; if it had to change more, data that do not change would drive
#: its variance down.
RANGE_LIMITS = 0.1, 1e12


def typical_lags(column: Any) -> tuple[float, float]:
    """Return the median step between distinct values, and their span; 1 for just one."""
    values = np.unique(column)
    if values.size < 2:
        return 1.0, 1.0
    return float(np.median(np.diff(values))), float(np.ptp(values))


class LagFactor(Factor):
    """A polynomial in u, the lag over the range, that is 1 at u = 0 and 0 at u = 1.

    Most compact correlations have this form. So a subclass needs only a ``column`` and a
    `shape`, and one compiled loop gives the values and derivatives of them all.
    """

    @staticmethod
    @abstractmethod
    def shape(u: Any) -> Any:
        """Return the correlation for u in [0, 1]. Its degree is at most 8."""

    def coordinates(self, points: Points) -> Floats:
        """Return rows of numbers between which the lag is the straight-line distance."""
        return points.columns[self.column][:, None].astype(float, copy=False)

    def coefficients(self, ranges: Floats) -> Floats:
        """Return the correlation under each range, and its derivative in the log range.

        The shape is (2, ranges, 10). A row has the coefficients of a polynomial in 1 - u,
        which counts up to u = 1, and then a constant, which counts at all lags.
        """
        return _polynomials(type(self)).repeat(ranges.size, axis=1)

    def lags(self, pairs: Pairs) -> Floats:
        """Return the lag of each pair."""
        return pairs.remembered(self, lambda: pairs.distances(self.coordinates))

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(np.finfo(float).tiny, np.inf)]

    def correlation(self, pairs: Pairs, parameters: Floats) -> Floats:
        return self.shape(np.minimum(self.lags(pairs) / parameters[0], 1.0))

    def reach(self, parameters: Floats) -> Reach:
        return {self.column: float(parameters[0])}

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Guess that a structure reaches as far here as in space, by the metric."""
        factor = cls()
        lags = (sampling.metric.lag(cls.column, spatial_range(s)) for s in structures)
        return [
            structure.times(factor, factor.guess(lag, sampling))
            for structure, lag in zip(structures, lags, strict=True)
        ]

    def guess(self, lag: float, sampling: Sampling) -> Parameter:
        """Return a range to fit, which starts from some lag."""
        step, span = self.typical_lags(sampling)
        widest = RANGE_LIMITS[0] * step, RANGE_LIMITS[1] * span
        low, high = sampling.limits.get(self.column, widest)
        # A range that spans no two values would have no gradient.
        return Parameter(float(np.clip(max(lag, 2 * step), low, high)), low, high)

    def coincident(self, structures: list[Structure], sampling: Sampling) -> Parameter:
        return Parameter(1e-6 * self.typical_lags(sampling)[0])

    def typical_lags(self, sampling: Sampling) -> tuple[float, float]:
        """Return those of its column over all the data."""
        return typical_lags(sampling.subsets[-1].columns[self.column])


@cache
def _polynomials(kind: type[LagFactor]) -> Floats:
    u, coefficients = Polynomial([1, -1]), np.zeros((2, 1, 10))
    shape = kind.shape(u)
    for row, each in zip(coefficients, (shape, u * shape.deriv()), strict=True):
        row[0, : each.coef.size] = each.coef
    return coefficients
