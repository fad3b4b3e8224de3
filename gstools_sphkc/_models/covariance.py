"""Covariances between points, in the forms that matrix algorithms ask for."""

from abc import ABC, abstractmethod

import gstools as gs
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._data.positions import points_of
from .._geometry.pairs import Pairs, close_pairs, mean_neighbours
from .._memory import require_memory
from .._types import Floats, Positions


class Covariance(ABC):
    """A covariance function of points on the unit sphere."""

    #: Whether it depends on the distance alone.
    is_isotropic = False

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

    def close_pairs(self, left: Floats, right: Floats) -> Pairs:
        """Return the pairs that are within range."""
        return close_pairs(left, right, self.radii(left), self.radii(right))

    def sparse_matrix(self, left: Floats, right: Floats) -> sparse.csr_array:
        """Return the covariances of the pairs within range."""
        pairs = self.close_pairs(left, right)
        return pairs.matrix(
            self.at(pairs), self.variance(left) if left is right else None
        )

    def dense_matrix(self, left: Floats, right: Floats) -> Floats:
        """Return the covariances of all pairs."""
        return self.sparse_matrix(left, right).toarray()

    def for_user(self, pos: Positions, other: Positions | None) -> sparse.csr_array:
        """Check the arguments of a model's ``cov_matrix``, and compute it."""
        left = points_of(pos)
        right = left if other is None else points_of(other, "other")
        if len(left) * len(right) > 1e7:
            count = len(left) * mean_neighbours(left, right, self.radii(left))
            task = f"a matrix of {count:.3g} covariances"
            require_memory(50 * count, task, "shorten len_scale or pass fewer places")
        return self.sparse_matrix(left, right)


class Isotropic(Covariance):
    """A GSTools model that is zero beyond ``support`` radians."""

    is_isotropic = True

    def __init__(self, model: gs.CovModel, support: float) -> None:
        self.model, self.support = model, support

    def variance(self, points: Floats) -> Floats:
        return np.full(len(points), float(self.model.var))

    def nugget(self, points: Floats) -> Floats:
        return np.full(len(points), float(self.model.nugget))

    def radii(self, points: Floats) -> Floats:
        return np.full(len(points), self.support / 2)

    def at(self, pairs: Pairs) -> Floats:
        return self.at_chords(pairs.chords)

    def at_chords(self, chords: Floats) -> Floats:
        """Return the covariance at chords of the unit sphere."""
        return self.model.covariance(chords * self.model.geo_scale)

    def dense_matrix(self, left: Floats, right: Floats) -> Floats:
        return self.at_chords(cdist(left, right))
