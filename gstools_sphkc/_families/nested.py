"""Nested structures with values for their parameters, as a covariance."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from .._factors.interface import Factor
from .._factors.lags import LagFactor
from .._factors.place import Place
from .._factors.variable import Variable
from .._geometry.pairs import CrossPairs, Pairs, Reach
from .._geometry.points import TARGET, VARIABLE, Points
from .._kernels.interpolation import cubics, summed
from .._locks import cached_property
from .._models.covariance import Covariance
from .._types import Flags, Floats, Indices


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
    #: Which structures are errors of the data.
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

    def only(self, k: int) -> "Nested":
        """Return one of the structures alone, with just the factors that it has."""
        factors = {f: p[[k]] for f, p in self.factors.items() if np.isfinite(p[k]).all()}
        return Nested(self.variances[[k, -1]], factors, self.is_error[[k]], self.stretch)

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
        return np.full(len(points), longest / 2)

    def variance(self, points: Points) -> Floats:
        if TARGET in points.columns:
            return self._variances_at(points).sum(axis=0)
        return self.variances[:-1].sum(axis=0).take(points.labels(VARIABLE))

    def nugget(self, points: Points) -> Floats:
        return self.variances[-1].take(points.labels(VARIABLE))

    def _variances_at(self, points: Points) -> Floats:
        variances = self.variances[:-1].take(points.labels(VARIABLE), axis=1)
        if TARGET in points.columns:
            variances[np.ix_(self.is_error, points.labels(TARGET) > 0)] = 0.0
        return variances

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        return self.at(CrossPairs(left, right)).reshape(len(left), len(right))

    def at(self, pairs: Pairs) -> Floats:
        pairs, sides = self.stretched(pairs), (pairs.left, pairs.right)
        has_targets = any(TARGET in points.columns for points in sides)
        if self.is_interpolated and not has_targets:
            return self.summed(pairs)[0]
        left, right = (np.sqrt(self._variances_at(points)) for points in sides)
        is_uniform = self.variances.shape[1] == 1 and not has_targets
        total = np.zeros(pairs.chords.size)
        for k, variance in enumerate(self.variances[:-1, 0]):
            term = variance if is_uniform else pairs.each(np.multiply, left[k], right[k])
            for factor, parameters in self.factors.items():
                term = term * factor.correlation(pairs, parameters[k])
            total += term
        return total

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
    def cubics(self) -> tuple[Floats, Indices]:
        """The interpolant of each structure's factor in space."""
        return cubics(self.place.kernel, tuple(self.factors[self.place][:, 0].tolist()))

    def lag_factors(self, pairs: Pairs) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the lags, rates, shapes and their slopes, as the loops take them."""
        own = tuple(factor for factor in self.factors if isinstance(factor, LagFactor))
        lags = pairs.remembered(own, lambda: np.array([f.lags(pairs) for f in own]))
        rates = np.array([1 / self.factors[factor][:, 0] for factor in own])
        return (
            lags.reshape(len(own), pairs.chords.size),
            rates.reshape(len(own), len(self.is_error)),
            *_polynomials(own),
        )

    def summed(self, pairs: Pairs, with_slopes: bool = False) -> Floats:
        """Return a row of interpolated covariances, and any slopes over the chord."""
        (lags, rates, shapes, _), count = self.lag_factors(pairs), len(self.sills[0])
        sills = self.sills.reshape(len(self.sills), -1).T.copy()
        kinds = pairs.labels(VARIABLE, count) if count > 1 else np.empty(0, np.uint32)
        (table, counts), chords = self.cubics, pairs.chords
        work = np.ones((len(self.sills), 256)), np.zeros((len(table), len(sills), 4))
        out = np.empty((1 + with_slopes, chords.size))
        bits = chords.view(np.int64)
        summed(table, counts, chords, bits, lags, rates, shapes, sills, kinds, *work, out)
        return out


@cache
def _polynomials(factors: tuple[LagFactor, ...]) -> tuple[Floats, Floats]:
    """Return the shapes in powers of 1 - u, and their derivatives in the log range."""
    u, coefficients = Polynomial([1, -1]), np.zeros((2, len(factors), 9))
    for k, shape in enumerate(factor.shape(u) for factor in factors):
        for row, each in zip(coefficients, (shape, u * shape.deriv()), strict=True):
            row[k, : each.coef.size] = each.coef
    return coefficients[0], coefficients[1]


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
