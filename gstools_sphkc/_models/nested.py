"""Nested structures: one kernel at several ranges, each with a variance."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._geometry.pairs import Pairs, separations
from .._kernels.in_time import in_time
from .._kernels.sketch import cubics, interpolate, log_slopes, sum_in_time
from .._kernels.step import StepKernel
from .._kernels.table import Table, correlation_table
from .._locks import cached_property
from .._types import Floats, Indices
from .covariance import Covariance


@dataclass(frozen=True, eq=False)
class Nested(Covariance):
    """A sum of `StepKernelSphere`s and a nugget, with ranges in radians.

    With a ``stretch`` A, distances are measured after the map x → Ax/|Ax|. That takes
    the sphere onto itself, so the covariance is anisotropic and still exactly valid.
    """

    kernel: StepKernel
    ranges: Floats
    #: That of each structure, and then the nugget.
    variances: Floats
    stretch: Floats | None = None
    #: The time range of each structure, if there is a time.
    durations: Floats | None = None

    @property
    def duration(self) -> float:
        return np.inf if self.durations is None else float(self.durations.max())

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
        return self.kernel, self.ranges, self.variances, self.stretch, self.durations

    def isotropic(self) -> "Nested":
        return replace(self, stretch=None)

    def stretched(self, points: Floats) -> Floats:
        """Return the points between which distances are measured."""
        if self.stretch is None:
            return points
        moved = np.einsum("ij,jk->ik", points[:, :3], self.stretch)
        moved /= np.sqrt(np.einsum("ij,ij->i", moved, moved))[:, None]
        return np.hstack([moved, points[:, 3:]])

    def chords(self, pairs: Pairs) -> Floats:
        """Return the distances that the structures see."""
        if self.stretch is not None:
            left, right = map(self.stretched, (pairs.left, pairs.right))
            pairs = Pairs(left, right, pairs.rows, pairs.cols)
        return pairs.chords

    def variance(self, points: Floats) -> Floats:
        return np.full(len(points), self.variances[:-1].sum())

    def nugget(self, points: Floats) -> Floats:
        return np.full(len(points), self.variances[-1])

    def radii(self, points: Floats) -> Floats:
        return np.full(len(points), self.ranges[0] / 2 if self.stretch is None else np.pi)

    def at(self, pairs: Pairs) -> Floats:
        return self.at_chords(self.chords(pairs), pairs.lags)

    def dense_matrix(self, left: Floats, right: Floats) -> Floats:
        return self.at_chords(*separations(self.stretched(left), self.stretched(right)))

    def at_chords(self, chords: Floats, lags: Floats | None) -> Floats:
        """Return the covariance at distances after the stretch, and any lags in time."""
        total = np.zeros(chords.shape)
        for k, table in enumerate(self.tables):
            if self.durations is None:
                table.add_to(total.ravel(), chords.ravel(), self.variances[k])
            else:
                own = table(chords, var=self.variances[k])
                total += in_time(own, lags, self.durations[k])
        return total


class Sketch(Nested):
    """The same from one interpolant of the whole sum."""

    @property
    def cubics(self) -> tuple[Floats, Indices]:
        """Those of each structure's correlation, and how many reach each interval."""
        return cubics(self.kernel, tuple(self.ranges.tolist()))

    @cached_property
    def cubic(self) -> Floats:
        """That of the covariance."""
        flat = self.cubics[0].reshape(-1, self.ranges.size) @ self.variances[:-1]
        return flat.reshape(-1, 4)

    def at_chords(self, chords: Floats, lags: Floats | None) -> Floats:
        if lags is not None:
            return self._in_time(chords, lags, False)
        out = np.empty(chords.shape)
        interpolate(self.cubic, chords.ravel(), out.ravel())
        return out

    def log_slopes(self, chords: Floats, lags: Floats | None) -> Floats:
        """Return the derivatives in the logarithms of flat chords."""
        if lags is not None:
            return self._in_time(chords, lags, True)
        return log_slopes(self.cubic, chords)

    def _in_time(self, chords: Floats, lags: Floats, is_slope: bool) -> Floats:
        terms = *self.cubics, self.variances, 1 / cast(Floats, self.durations)
        found = sum_in_time(*terms, chords.ravel(), lags.ravel(), is_slope)
        return found.reshape(chords.shape)


def tangent_axes(centre: Floats) -> Floats:
    """Return unit vectors to the east and north of a point, as rows."""
    x, y, z = centre[:3].tolist()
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
    return np.outer(centre[:3], centre[:3]) + axes.T @ plane @ axes
