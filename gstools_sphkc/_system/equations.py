"""The kriging equations for one set of data, solved by one factorisation."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from .._data.drift import DriftBasis
from .._data.repeats import Repeats
from .._geometry.pairs import close_pairs, mean_neighbours
from .._geometry.partition import SAME_PLACE, place_labels, tiles
from .._geometry.sphere import arc
from .._linalg.choice import factorise
from .._linalg.factor import DenseFactor, product
from .._models.covariance import Covariance
from .._progress import Advance
from .._types import Floats, Indices
from .._warnings import warn


class KrigingSystem:
    """Generalised least squares for the drift, then simple kriging of what is left.

    Values come as columns, so that an ensemble is solved for at once. Variances are
    those of the field without its nugget.
    """

    def __init__(
        self,
        covariance: Covariance,
        points: Floats,
        design: Floats,
        errors: Floats | None,
        progress: bool = False,
    ) -> None:
        variance = covariance.variance(points)
        self.covariance = covariance
        self.errors = covariance.nugget(points) if errors is None else errors
        self.repeats = Repeats(points, self.errors, variance)
        self.points = points[self.repeats.first]
        self._noise = self.errors[self.repeats.first]
        diagonal = variance[self.repeats.first] + self._noise
        self._radii = covariance.radii(self.points)
        self.factor = factorise(covariance, self.points, diagonal, progress)

        design = self.repeats.average(design)
        self.basis = DriftBasis(design)
        self._design = design @ self.basis.transform
        self._solved_design = self.factor.solve(self._design)
        # With XᵀK⁻¹X = RᵀR, this R⁻¹ is a root of the covariance of the drift's estimate.
        gram = np.einsum("ij,ik->jk", self._design, self._solved_design)
        self._root = linalg.inv(linalg.cholesky((gram + gram.T) / 2))

    def warn_of_doubts(self) -> None:
        """Tell the user of anything that makes the results less than they seem."""
        self.basis.warn_if_dependent()
        if self.factor.jitter:
            warn(
                "the covariance matrix is singular to rounding, "
                "so its diagonal was raised "
                f"by {self.factor.jitter:g} of itself; give the model a small nugget"
            )
        warn_if_uncorrelated(self.covariance, self.points)

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the drift's coefficients, and K⁻¹ times the residuals."""
        values = self.repeats.average(values)
        drift = self._root @ (self._root.T @ product(self._solved_design.T, values))
        return drift, self.factor.solve(values - product(self._design, drift))

    def drift_at(self, solution: tuple[Floats, Floats], design: Floats) -> Floats:
        """Return the drift of a solution's first column, at the rows of ``design``."""
        return design @ (self.basis.transform @ solution[0][:, 0])

    def log_likelihood(self, values: Floats, restricted: bool) -> float:
        """Return the Gaussian log-likelihood, with the drift at its best."""
        drift, weights = self.solve(values[:, None])
        residuals = self.repeats.average(values[:, None]) - self._design @ drift
        count, log_det = len(weights), self.factor.log_det
        if restricted:
            count -= self.basis.rank
            log_det += self.basis.log_det - 2 * np.log(self._root.diagonal()).sum()
        return (
            -float(count * np.log(2 * np.pi) + log_det + np.sum(residuals * weights)) / 2
        )

    def leave_one_out(self, values: Floats, exact: bool = False) -> tuple[Floats, Floats]:
        """Predict each datum from the others, estimating the drift again."""
        plain = self.factor.inverse_diagonal()
        precision = plain - np.sum((self._solved_design @ self._root) ** 2, axis=1)
        # A datum that alone determines a drift cannot be predicted without itself.
        precision[precision < 1e-10 * plain] = np.nan
        weights, labels = self.solve(values[:, None])[1][:, 0], self.repeats.labels
        mean = values - (weights / precision)[labels]
        variance = np.maximum(1 / precision[labels] - self.errors, 0.0)

        if exact:
            labels = place_labels(self.points)[1][labels].astype(np.intp)
        counts = np.bincount(labels)[labels]
        others = (np.bincount(labels, values)[labels] - values) / np.maximum(
            counts - 1, 1
        )
        return np.where(counts > 1, others, mean), np.where(
            counts > 1, -self.errors * exact, variance
        )

    def predict(
        self,
        solution: tuple[Floats, Floats],
        targets: Floats,
        design: Floats,
        with_variance: bool,
        exact: bool = False,
        advance: Advance = lambda amount: None,
    ) -> tuple[Floats, Floats]:
        """Return means of shape (m, k) and variances, which are zero if not asked for.

        With ``exact``, a target at a datum's place shares that datum's nugget, or the
        mean of several data's, and its variance can fall to minus the nugget.
        """
        drift, weights = solution
        design = product(design, self.basis.transform)
        mean, variance = product(design, drift), np.zeros(len(targets))
        for tile, rows in self._covariances(targets):
            if exact and self.errors.any():
                shares = self.shares_in(targets[tile])
                rows = rows + shares * self._noise
                # The mean of k nuggets has a kth of the variance of one.
                variance[tile] = with_variance * (
                    (shares * shares - shares) @ self._noise
                )
            mean[tile] += product(rows, weights)
            if with_variance:
                unexplained = design[tile] - product(rows, self._solved_design)
                variance[tile] += (
                    self.covariance.variance(targets[tile])
                    - self.factor.quadratic(rows)
                    + np.sum(product(unexplained, self._root) ** 2, axis=1)
                )
            advance(tile.size)
        return mean, variance

    def shares_in(self, targets: Floats) -> sparse.csr_array:
        """Return for each target the weights that average the data at its very place."""
        low, high = targets.min(axis=0) - SAME_PLACE, targets.max(axis=0) + SAME_PLACE
        near = np.flatnonzero(
            np.all((low <= self.points) & (self.points <= high), axis=1)
        )
        pairs = close_pairs(
            targets,
            self.points[near],
            np.full(len(targets), SAME_PLACE),
            np.zeros(near.size),
        )
        weights = 1 / np.bincount(pairs.rows)[pairs.rows]
        shape = len(targets), len(self.points)
        return sparse.csr_array((weights, (pairs.rows, near[pairs.cols])), shape=shape)

    def _covariances(
        self, targets: Floats
    ) -> Iterator[tuple[Indices, Floats | sparse.csr_array]]:
        """Yield tiles of targets, small in memory, and their rows of covariances."""
        count, is_dense = len(self.points), isinstance(self.factor, DenseFactor)
        size = max(2**22 // count, 256) if is_dense else 2048
        for tile in tiles(targets, size):
            here = targets[tile]
            if is_dense:
                rows = self.covariance.dense_matrix(here, self.points)
            else:
                rows = self._sparse_rows(here)
            yield tile, rows

    def _sparse_rows(self, targets: Floats) -> sparse.csr_array:
        """Search only the data that can reach the cap round a tile."""
        centre = targets[len(targets) // 2]
        spread = arc(np.linalg.norm(targets - centre, axis=1)) + self.covariance.radii(
            targets
        )
        cosines = np.cos(np.minimum(spread.max() + self._radii.max(), np.pi))
        near = np.flatnonzero(
            np.einsum("ij,j->i", self.points, centre) >= cosines - 1e-12
        )
        rows = self.covariance.sparse_matrix(targets, self.points[near])
        shape = len(targets), len(self.points)
        return sparse.csr_array((rows.data, near[rows.indices], rows.indptr), shape=shape)


def warn_if_uncorrelated(covariance: Covariance, points: Floats) -> None:
    """Warn if no two distinct places are within range of one another."""
    if mean_neighbours(points, points, covariance.radii(points)) > 20:
        return
    points = points[place_labels(points)[0]]
    if len(points) > 1 and not covariance.close_pairs(points, points).rows.size:
        warn(
            "no pair of data is correlated, "
            "since the range is shorter than every spacing, "
            "so the map will be the mean; check len_scale and its unit, geo_scale"
        )
