"""Nested structures: one kernel at several ranges, each with a sill."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._geometry.pairs import CrossPairs, Pairs, Reach
from .._geometry.points import TIME, VARIABLE, Points
from .._kernels.in_time import in_time
from .._kernels.sketch import cubics, interpolate, interpolate_in_time
from .._kernels.step import StepKernel
from .._kernels.table import Table, correlation_table
from .._locks import cached_property
from .._types import Floats, Indices
from .covariance import Covariance

#: The range in radians of a station's offset: 60 m, which outlasts single precision.
STATION_RANGE = 1e-5


class Between(NamedTuple):
    """All that the covariance of some pairs depends on, as flat arrays."""

    #: After any stretch.
    chords: Floats
    lags: Floats | None
    #: With several variables, the place of each pair's two in a flat matrix of sills.
    kinds: Indices | None


@dataclass(frozen=True, eq=False)
class Nested(Covariance):
    """A sum of `StepKernelSphere`s and a nugget, with ranges in radians.

    Each has a matrix of sills between the variables, of which there is mostly one. That
    is the linear model of coregionalisation, which is valid if each matrix is.

    With a ``stretch`` A, distances are measured after the map x → Ax/|Ax|. That takes
    the sphere onto itself, so the covariance is anisotropic and still exactly valid.
    """

    kernel: StepKernel
    ranges: Floats
    #: Of shape (structures + 1, v, v). The last is the nugget's, and is diagonal.
    sills: Floats
    stretch: Floats | None = None
    #: The time range of each structure, if there is a time.
    durations: Floats | None = None

    @property
    def reach(self) -> Reach:
        return {} if self.durations is None else {TIME: float(self.durations.max())}

    @property
    def is_isotropic(self) -> bool:  # type: ignore[override]
        return self.stretch is None

    @property
    def tables(self) -> list[Table]:
        """The correlation of each structure."""
        return [correlation_table(self.kernel, length) for length in self.ranges.tolist()]

    def sketch(self) -> "Sketch":
        return Sketch(*self._fields)

    def exact(self) -> "Nested":
        return Nested(*self._fields)

    @property
    def _fields(self) -> tuple[Any, ...]:
        return self.kernel, self.ranges, self.sills, self.stretch, self.durations

    @property
    def _by_kind(self) -> Floats:
        return self.sills[:-1].reshape(self.ranges.size, -1)

    def stretched(self, points: Points) -> Floats:
        """Return the unit vectors between which distances are measured."""
        if self.stretch is None:
            return points.xyz
        moved = np.einsum("ij,jk->ik", points.xyz, self.stretch)
        return moved / np.sqrt(np.einsum("ij,ij->i", moved, moved))[:, None]

    def between(self, pairs: Pairs) -> Between:
        """Measure some pairs."""
        chords = pairs.chords if self.stretch is None else pairs.distances(self.stretched)
        lags, kinds = None if self.durations is None else pairs.lags(TIME), None
        if (count := len(self.sills[0])) > 1:
            kinds = count * pairs.left.labels(VARIABLE)[pairs.rows]
            kinds += pairs.right.labels(VARIABLE)[pairs.cols]
        return Between(chords, lags, kinds)

    def variance(self, points: Points) -> Floats:
        return _at_each(self.sills[:-1].sum(axis=0), points)

    def nugget(self, points: Points) -> Floats:
        return _at_each(self.sills[-1], points)

    def radii(self, points: Points) -> Floats:
        return np.full(len(points), self.ranges[0] / 2 if self.stretch is None else np.pi)

    def at(self, pairs: Pairs) -> Floats:
        return self.across(self.between(pairs))

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        return self.at(CrossPairs(left, right)).reshape(len(left), len(right))

    def across(self, between: Between) -> Floats:
        """Return the covariances of pairs that have been measured."""
        (chords, lags, kinds), total = between, np.zeros(between.chords.size)
        for k, (table, sills) in enumerate(zip(self.tables, self._by_kind, strict=True)):
            if lags is None and kinds is None:
                table.add_to(total, chords, sills[0])
            else:
                own = table(chords) * sills[0 if kinds is None else kinds]
                total += in_time(own, lags, 1.0 if lags is None else self._lasting[k])
        return total

    @property
    def _lasting(self) -> Floats:
        return np.asarray(self.durations)


def _at_each(sills: Floats, points: Points) -> Floats:
    """Return the diagonal entry of each point's variable."""
    return sills.diagonal()[points.labels(VARIABLE)]


class Sketch(Nested):
    """The same from one interpolant of the whole sum."""

    @property
    def cubics(self) -> tuple[Floats, Indices]:
        """Those of each structure's correlation, and how many reach each interval."""
        return cubics(self.kernel, tuple(self.ranges.tolist()))

    @cached_property
    def _sums(self) -> Floats:
        flat = self.cubics[0].reshape(-1, self.ranges.size)
        sums = self._by_kind.T @ flat.T
        return sums.reshape(len(sums), -1, 4)

    def across(self, between: Between, is_slope: bool = False) -> Floats:
        """Return the covariances, or their derivatives in the logarithm of the chord."""
        chords, lags, kinds = between
        if lags is None:
            return interpolate(self._sums, chords, kinds, is_slope)
        terms = *self.cubics, self._by_kind, 1 / self._lasting
        return interpolate_in_time(*terms, lags, chords, kinds, is_slope)


def tangent_axes(centre: Floats) -> Floats:
    """Return unit vectors to the east and north of a point, as rows."""
    x, y, z = centre.tolist()
    lon = math.atan2(y, x)
    cos, sin = math.cos(lon), math.sin(lon)
    return np.array([[-sin, cos, 0.0], [-z * cos, -z * sin, math.hypot(x, y)]])


def stretch_matrix(centre: Floats, strain: Floats) -> Floats | None:
    """Return the map that keeps areas at a centre; None for no ``strain``.

    The two strains are the logarithms of the stretch to the east, and to the north-east.
    """
    if not strain.any():
        return None
    (a, b), size, axes = strain, math.hypot(*strain), tangent_axes(centre)
    # The exponential of the matrix of strains
    plane = math.cosh(size) * np.eye(2) + math.sinh(size) / size * np.array(
        [[a, b], [b, -a]]
    )
    return np.outer(centre, centre) + axes.T @ plane @ axes
