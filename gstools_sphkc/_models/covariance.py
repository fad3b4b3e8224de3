"""Covariances between points, in the forms that matrix algorithms ask for."""

from abc import ABC, abstractmethod

import gstools as gs
import numpy as np
from scipy import sparse

from .._data.places import Places
from .._factors.time import Time
from .._geometry.pairs import (
    CrossPairs,
    Pairs,
    Reach,
    close_pairs,
    mean_neighbours,
)
from .._geometry.points import TIME, Points
from .._kernels.slope import FEW_TERMS, TERMS
from .._kernels.table import correlation_table
from .._memory import require_memory
from .._types import Floats, Positions


class Covariance(ABC):
    """A covariance function of `Points`."""

    #: Whether it depends on the chord and on the lags in the columns alone.
    is_isotropic = False

    @property
    def reach(self) -> Reach:
        """For each column that has one, the lag from which on points are unrelated."""
        return {}

    @abstractmethod
    def variance(self, points: Points) -> Floats:
        """Return the variance at each point, without the nugget."""

    @abstractmethod
    def nugget(self, points: Points) -> Floats:
        """Return the nugget at each point."""

    @abstractmethod
    def radii(self, points: Points) -> Floats:
        """Return angles such that points further apart than their sum are unrelated."""

    @abstractmethod
    def at(self, pairs: Pairs) -> Floats:
        """Return the covariance of each pair, without the nugget."""

    def approximate(self) -> "Covariance":
        """Return a quicker approximation, which need not be positive definite."""
        return self

    def longer_than(self, length: float) -> "Covariance":
        """Return a sum without its structures whose range is at most so many radians."""
        return self

    def close_pairs(self, left: Points, right: Points) -> Pairs:
        """Return the pairs that are within range."""
        radii = self.radii(left), self.radii(right)
        return close_pairs(left, right, *radii, self.reach)

    def sparse_matrix(self, left: Points, right: Points) -> sparse.csr_array:
        """Return the covariances of the pairs within range."""
        pairs = self.close_pairs(left, right)
        return pairs.matrix(
            self.at(pairs), self.variance(left) if left is right else None
        )

    def dense_matrix(self, left: Points, right: Points) -> Floats:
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
            count = mean_neighbours(left, right, self.radii(left), self.reach)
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
        self, model: gs.CovModel, support: float, time_range: float | None = None
    ) -> None:
        self.model, self.support = model, support
        self._reach = {} if time_range is None else {TIME: time_range}

    @property
    def reach(self) -> Reach:
        return self._reach

    def variance(self, points: Points) -> Floats:
        return np.full(len(points), float(self.model.var))

    def nugget(self, points: Points) -> Floats:
        return np.full(len(points), float(self.model.nugget))

    def radii(self, points: Points) -> Floats:
        return np.full(len(points), self.support / 2)

    def at(self, pairs: Pairs) -> Floats:
        distances = pairs.chords * self.model.geo_scale
        if self.model.temporal:
            distances = np.hypot(distances, pairs.lags(TIME) / self.model.anis[-1])
        return self.model.covariance(distances)

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        return self.at(CrossPairs(left, right)).reshape(len(left), len(right))


class Tabulated(Isotropic):
    """A `StepKernelSphere`: its table of so many ``terms``, times any factor in time."""

    def __init__(self, model: gs.CovModel, terms: int = TERMS) -> None:
        super().__init__(model, model._shape[1], getattr(model, "time_scale", None))
        self._terms = terms

    def at(self, pairs: Pairs) -> Floats:
        if self._terms == TERMS and not self.model.temporal:
            return super().at(pairs)
        table = correlation_table(self.model._shape[0], self.support, self._terms)
        covariances = table(pairs.chords, var=self.model.var)
        if self.model.temporal:
            covariances *= Time().correlation(pairs, np.array([self.reach[TIME]]))
        return covariances

    def approximate(self) -> Covariance:
        return Tabulated(self.model, FEW_TERMS)
