"""Nested structures with values for their parameters, as a covariance."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._factors.interface import Factor
from .._factors.lags import LagFactor
from .._factors.place import Place
from .._factors.variable import Variable
from .._geometry.pairs import CrossPairs, Pairs, Reach
from .._geometry.points import PLATFORM, VARIABLE, Points
from .._kernels.interpolation import Cubics, cubics, interpolated, summed_in_space
from .._kernels.structures import BLOCK, Lagged, summed
from .._locks import cached_property
from .._models.covariance import Covariance
from .._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Nested(Covariance):
    """A sum of structures, and a nugget.

    With a ``stretch`` A, chords are measured after the map x → Ax/|Ax|. That takes the
    sphere onto itself, so the covariance is anisotropic and still exactly valid.
    """

    #: A row for each structure and a last one for the nugget, with a column a variable.
    variances: Floats
    #: Each factor's parameters, a row a structure. They are infinite where it is absent.
    factors: dict[Factor, Floats]
    #: Which structures are errors of platforms.
    is_error: Flags
    stretch: Floats | None = None
    #: Whether the factor in space is interpolated, which is several times quicker.
    is_interpolated: bool = False

    def approximate(self) -> "Nested":
        return replace(self, is_interpolated=True)

    def quickest(self) -> "Nested":
        """Return it interpolated, unless it has too little nugget to stay definite so."""
        is_noisy = np.all(self.variances[-1] > 1e-6 * self.variances.sum(axis=0))
        return self.approximate() if is_noisy else self

    def only(self, *numbers: int) -> "Nested":
        """Return some of the structures alone, with their factors and that in space."""
        kept = list(numbers)
        factors = {
            factor: own[kept]
            for factor, own in self.factors.items()
            if np.isfinite(own[kept]).any() or factor is self.place
        }
        return Nested(
            self.variances[[*kept, -1]], factors, self.is_error[kept], self.stretch
        )

    @cached_property
    def place(self) -> Place:
        """The factor in space."""
        return next(factor for factor in self.factors if isinstance(factor, Place))

    @property
    def is_isotropic(self) -> bool:  # type: ignore[override]
        return self.stretch is None

    @property
    def reach(self) -> Reach:
        longest = (factor.reach(own.max(axis=0)) for factor, own in self.factors.items())
        return {
            name: lag for each in longest for name, lag in each.items() if lag < np.inf
        }

    def radii(self, points: Points) -> Floats:
        longest = self.factors[self.place].max() if self.is_isotropic else 2 * np.pi
        return np.full(len(points), min(longest / 2, np.pi))

    def variance(self, points: Points) -> Floats:
        if self.is_error.any():
            return self._variances_at(points).sum(axis=0)
        return self.variances[:-1].sum(axis=0).take(points.labels(VARIABLE))

    def nugget(self, points: Points) -> Floats:
        return self.variances[-1].take(points.labels(VARIABLE))

    def _variances_at(self, points: Points) -> Floats:
        variances = self.variances[:-1].take(points.labels(VARIABLE), axis=1)
        variances[np.ix_(self.is_error, points.labels(PLATFORM) == 0)] = 0.0
        return variances

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        return self.at(CrossPairs(left, right)).reshape(len(left), len(right))

    def at(self, pairs: Pairs) -> Floats:
        if self.is_interpolated:
            return self.summed(self.stretched(pairs))[0]
        return sum(self._exactly(pairs), np.zeros(1))

    def each(self, pairs: Pairs) -> Floats:
        """Return each structure's covariance, a column each."""
        pairs, count = self.stretched(pairs), len(self.sills[0])
        if self.is_interpolated:
            table, counts, ranks = self.cubics
            out = np.zeros((pairs.chords.size, table.shape[1]))
            interpolated(table, counts, pairs.chords.view(np.int64), out)
            out = out.take(ranks, axis=1)
        else:
            # What lasts or repeats has the same ranges as the weather.
            ranges, own = np.unique(self.factors[self.place][:, 0], return_inverse=True)
            each = [self.place.correlation(pairs, length) for length in ranges[:, None]]
            out = np.transpose(each).take(own, axis=1)
        sills = self.sills.reshape(len(self.sills), -1).T
        out *= sills[pairs.labels(VARIABLE, count) if count > 1 else 0]
        for k in range(len(self.sills) if self.lag_factors else 0):
            out[:, k] = self._times(out[:, k], self.lag_factors, k, pairs)
        return out

    def _exactly(self, pairs: Pairs) -> Iterator[Floats]:
        """Yield each structure's covariance, with nothing interpolated."""
        pairs, sides = self.stretched(pairs), (pairs.left, pairs.right)
        left, right = (np.sqrt(self._variances_at(points)) for points in sides)
        is_uniform = self.variances.shape[1] == 1
        for k, variance in enumerate(self.variances[:-1, 0]):
            term = variance if is_uniform else pairs.each(np.multiply, left[k], right[k])
            yield self._times(term, self.factors, k, pairs)

    def each_along(self, pairs: Pairs, axis: str) -> Iterator[Floats]:
        """Yield the product of each structure's factors in one column."""
        own = [factor for factor in self.factors if factor.column == axis]
        ones = np.ones(len(pairs.left) * len(pairs.right))
        return (self._times(ones, own, k, pairs) for k in range(len(self.is_error)))

    def _times(
        self, term: Any, factors: Iterable[Factor], k: int, pairs: Pairs
    ) -> Floats:
        for factor in factors:
            if np.isfinite(parameters := self.factors[factor][k]).all():
                term = term * factor.correlation(pairs, parameters)
        return term

    def without(self, axis: str) -> "Nested":
        """Return the same without its factors in one column."""
        if axis not in self._without:
            others = {f: p for f, p in self.factors.items() if f.column != axis}
            self._without[axis] = replace(self, factors=others)
        return self._without[axis]

    @cached_property
    def _without(self) -> dict[str, "Nested"]:
        return {}

    def scaled(self, sizes: Floats, nugget: float = 1.0) -> "Nested":
        """Return the same with the variances of each structure multiplied by a number."""
        return replace(self, variances=self.variances * np.append(sizes, nugget)[:, None])

    def moved(self, points: Points) -> Floats:
        """Return the unit vectors between which chords are measured."""
        if self.stretch is None:
            return points.xyz
        moved = np.einsum("ij,jk->ik", points.xyz, self.stretch)
        return moved / np.sqrt(np.einsum("ij,ij->i", moved, moved))[:, None]

    def stretched(self, pairs: Pairs) -> Pairs:
        """Return the pairs with those chords."""
        is_plain = self.stretch is None
        return pairs if is_plain else pairs.with_chords(pairs.distances(self.moved))

    @cached_property
    def sills(self) -> Floats:
        """For each structure, the covariances between the variables at one point."""
        deviations = np.sqrt(self.variances[:-1])
        sills = deviations[:, :, None] * deviations[:, None]
        for factor, parameters in self.factors.items():
            if isinstance(factor, Variable):
                sills *= factor.matrices(parameters)
        return sills

    @cached_property
    def cubics(self) -> Cubics:
        """The interpolant of each structure's factor in space."""
        return cubics(self.place.kernel, tuple(self.factors[self.place][:, 0].tolist()))

    @cached_property
    def lag_factors(self) -> tuple[LagFactor, ...]:
        """The factors that the loops take as polynomials."""
        return tuple(factor for factor in self.factors if isinstance(factor, LagFactor))

    @cached_property
    def lag_entries(self) -> Lagged:
        """What the loops take of those factors, but for the lags themselves."""
        own, count = self.lag_factors, len(self.is_error)
        ranges = np.reshape([self.factors[f][:, 0] for f in own], (len(own), count))
        structures, rows = np.nonzero(np.isfinite(ranges.T))
        ranges, coefficients = ranges[rows, structures], np.empty((2, rows.size, 10))
        for row, factor in enumerate(own):
            coefficients[:, rows == row] = factor.coefficients(ranges[rows == row])
        starts = np.searchsorted(structures, np.arange(count + 1))
        return Lagged(np.empty(0), starts, rows.copy(), 1 / ranges, *coefficients)

    def lagged(self, pairs: Pairs) -> Lagged:
        """Return the same with the lags of some pairs."""
        own = self.lag_factors
        lags = pairs.remembered(own, lambda: np.array([f.lags(pairs) for f in own]))
        return self.lag_entries._replace(lags=lags.reshape(len(own), pairs.chords.size))

    def summed(self, pairs: Pairs, with_slopes: bool = False) -> Floats:
        """Return a row of interpolated covariances, and any slopes over the chord."""
        count, (table, _, ranks), chords = len(self.sills[0]), self.cubics, pairs.chords
        sills = self.sills.reshape(len(self.sills), -1).T.copy()
        kinds = pairs.labels(VARIABLE, count) if count > 1 else np.empty(0, np.uint32)
        out, bits = np.empty((1 + with_slopes, chords.size)), chords.view(np.int64)
        if self.lag_factors:
            least, reached = np.empty(len(self.lag_factors)), np.zeros(ranks.size, "u8")
            work = least, reached, np.empty(BLOCK), np.empty((table.shape[1], BLOCK))
            summed(
                self.cubics, self.lagged(pairs), chords, bits, sills, kinds, *work, out
            )
        else:
            sums = np.zeros((len(table), len(sills), 4))
            summed_in_space(table, ranks, chords, bits, sills, kinds, sums, out)
        return out


def tangent_axes(centre: Floats) -> Floats:
    """Return unit vectors to the east and north of a point, as rows."""
    x, y, z = centre.tolist()
    lon = math.atan2(y, x)
    cos, sin = math.cos(lon), math.sin(lon)
    return np.array([[-sin, cos, 0.0], [-z * cos, -z * sin, math.hypot(x, y)]])


def stretch_matrix(centre: Floats, anisotropy: Floats) -> Floats | None:
    """Return the map that keeps areas at a centre, or None if it is the identity.

    Its two parameters are logarithms of the stretch to the east, and to the north-east.
    """
    a, b = anisotropy.tolist()
    if not (size := math.hypot(a, b)):
        return None
    # This is the exponential of the matrix [[a, b], [b, -a]].
    cosh, sinh, axes = math.cosh(size), math.sinh(size) / size, tangent_axes(centre)
    plane = np.array([[cosh + sinh * a, sinh * b], [sinh * b, cosh - sinh * a]])
    return centre[:, None] * centre + axes.T @ plane @ axes
