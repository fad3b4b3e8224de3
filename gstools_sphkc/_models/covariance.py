"""Covariances between points, in the forms that matrix algorithms ask for."""

from abc import ABC, abstractmethod

import gstools as gs
import numpy as np
from scipy import sparse

from .._data.places import Places
from .._geometry.pairs import Pairs, close_pairs, mean_neighbours, separations
from .._kernels.in_time import in_time
from .._kernels.slope import FEW_TERMS
from .._kernels.table import correlation_table
from .._memory import require_memory
from .._types import Floats, Positions


class Covariance(ABC):
    """A covariance function of points on the unit sphere, which may have a time."""

    #: Whether it depends on the distances in space and in time alone.
    is_isotropic = False

    @property
    def duration(self) -> float:
        """The lag in time from which on points are unrelated."""
        return np.inf

    @abstractmethod
    def variance(self, points: Floats) -> Floats:
        """Return the variance at each point, without the nugget."""

    @abstractmethod
    def nugget(self, points: Floats) -> Floats:
        """Return the nugget at each point."""

    @abstractmethod
    def radii(self, points: Floats) -> Floats:
        """Return angles such that points further apart than their sum are unrelated."""

    @abstractmethod
    def at(self, pairs: Pairs) -> Floats:
        """Return the covariance of each pair, without the nugget."""

    def sketch(self) -> "Covariance":
        """Return a cheap likeness to search with, which need not be positive definite."""
        return self

    def longer_than(self, length: float) -> "Covariance":
        """Return a sum without its structures whose range is at most so many radians."""
        return self

    def close_pairs(self, left: Floats, right: Floats) -> Pairs:
        """Return the pairs that are within range."""
        radii = self.radii(left), self.radii(right)
        return close_pairs(left, right, *radii, self.duration)

    def sparse_matrix(self, left: Floats, right: Floats) -> sparse.csr_array:
        """Return the covariances of the pairs within range."""
        pairs = self.close_pairs(left, right)
        return pairs.matrix(
            self.at(pairs), self.variance(left) if left is right else None
        )

    def dense_matrix(self, left: Floats, right: Floats) -> Floats:
        """Return the covariances of all pairs."""
        return self.sparse_matrix(left, right).toarray()

    def for_user(
        self, pos: Positions | Places, other: Positions | None, temporal: bool = False
    ) -> sparse.csr_array:
        """Check the arguments of a model's ``cov_matrix``, and compute it."""
        places = others = Places.of(pos, temporal=temporal)
        if other is not None:
            others = Places.of(other, name="other", temporal=temporal)
            others = others.counted_like(places, "other", "pos")
        left, right = places.points, others.points
        if len(left) * len(right) > 1e7:
            count = mean_neighbours(left, right, self.radii(left), self.duration)
            count *= len(left)
            task = f"a matrix of {count:.3g} covariances"
            require_memory(50 * count, task, "shorten len_scale or pass fewer places")
        return self.sparse_matrix(left, right)


class Isotropic(Covariance):
    """A GSTools model that is zero beyond ``support`` radians.

    GSTools divides any lag in time by ``anis``, and takes it for a fourth coordinate.
    """

    is_isotropic = True

    def __init__(
        self, model: gs.CovModel, support: float, duration: float = np.inf
    ) -> None:
        self.model, self.support, self._duration = model, support, duration

    @property
    def duration(self) -> float:
        return self._duration

    def variance(self, points: Floats) -> Floats:
        return np.full(len(points), float(self.model.var))

    def nugget(self, points: Floats) -> Floats:
        return np.full(len(points), float(self.model.nugget))

    def radii(self, points: Floats) -> Floats:
        return np.full(len(points), self.support / 2)

    def at(self, pairs: Pairs) -> Floats:
        return self.at_chords(pairs.chords, pairs.lags)

    def at_chords(self, chords: Floats, lags: Floats | None) -> Floats:
        """Return the covariance at chords of the unit sphere, and any lags in time."""
        distances = chords * self.model.geo_scale
        if lags is not None:
            distances = np.hypot(distances, lags / self.model.anis[-1])
        return self.model.covariance(distances)

    def dense_matrix(self, left: Floats, right: Floats) -> Floats:
        return self.at_chords(*separations(left, right))


class Tabulated(Isotropic):
    """A `StepKernelSphere`: its table, times any correlation in time."""

    def __init__(self, model: gs.CovModel) -> None:
        duration = model.time_scale if model.temporal else np.inf
        super().__init__(model, model._shape[1], duration)

    def at_chords(self, chords: Floats, lags: Floats | None) -> Floats:
        if not self.model.temporal:
            return super().at_chords(chords, None)
        return in_time(self.model._table(chords, var=self.model.var), lags, self.duration)

    def sketch(self) -> Covariance:
        return _Sketched(self.model)


class _Sketched(Tabulated):
    """The same from a table of fewer terms."""

    def at(self, pairs: Pairs) -> Floats:
        table = correlation_table(self.model._shape[0], self.support, FEW_TERMS)
        return in_time(table(pairs.chords, var=self.model.var), pairs.lags, self.duration)
