"""The kriging equations for one set of data, solved by one factorisation."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._data.drift import DriftBasis, DriftPrior
from .._data.repeats import Repeats
from .._data.sample import Sample
from .._geometry.pairs import close_pairs, scaled
from .._geometry.partition import SAME_PLACE, place_labels, tiles
from .._geometry.points import Points
from .._geometry.sphere import arc, chord
from .._linalg.choice import Factoriser, factoriser, neighbour_count
from .._linalg.factor import DenseFactor, product
from .._locks import cached_property
from .._models.covariance import Covariance
from .._progress import Advance
from .._types import Floats, Indices
from .._warnings import warn

#: The drift's coefficients and K⁻¹ times the residuals, a column for each field.
Solution = tuple[Floats, Floats]
#: A precision below this share of what it is with a known drift has been lost to that.
LOST = 1e-10


class KrigingSystem:
    """Generalised least squares for the drift, then simple kriging of what is left.

    Values come as columns, so that an ensemble is solved for at once. Variances are
    those of the field without its nugget.
    """

    def __init__(
        self,
        covariance: Covariance,
        data: Sample,
        progress: bool = False,
        prior: DriftPrior | None = None,
        factorise: Factoriser | None = None,
    ) -> None:
        points, design = data.points, data.design
        variance = covariance.variance(points)
        self.covariance = covariance
        #: The nugget or what replaces it, and the data's whole error variances.
        nugget = covariance.nugget(points)
        self.errors, self.noise = data.nuggets(nugget), data.noise(nugget)
        self.repeats = Repeats(points, self.noise, variance)
        self.points = points[self.repeats.first]
        self.nuggets = self.errors[self.repeats.first]
        diagonal = (variance + self.noise)[self.repeats.first]
        self._radii = covariance.radii(self.points)
        self.factor = (factorise or factoriser(covariance, self.points, progress))(
            diagonal
        )

        design = self.repeats.average(design)
        self.prior = prior or DriftPrior(design[:0], np.empty(0))
        self.basis = DriftBasis(
            np.vstack([design, self.prior.rows * np.sqrt(diagonal.mean())])
        )
        self._prior_rows = self.prior.rows @ self.basis.transform
        self._design = design @ self.basis.transform
        self._solved_design = self.factor.solve(self._design)
        # With XᵀK⁻¹X = RᵀR, this R⁻¹ is a root of the covariance of the drift's estimate.
        gram = np.einsum("ij,ik->jk", self._design, self._solved_design)
        gram += self._prior_rows.T @ self._prior_rows
        self._root = np.asarray(
            np.linalg.inv(np.linalg.cholesky((gram + gram.T) / 2).T), float
        )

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

    def solve(self, values: Floats, prior: Floats | float | None = None) -> Solution:
        """Estimate the drift, and weigh what is left.

        ``prior`` replaces the prior's values, for fields that are not the data's.
        """
        values = self.repeats.average(values)
        prior = self.prior.values[:, None] if prior is None else prior
        prior = np.broadcast_to(prior, (len(self._prior_rows), values.shape[1]))
        moments = product(self._solved_design.T, values) + self._prior_rows.T @ prior
        drift = self._root @ (self._root.T @ moments)
        return drift, self.factor.solve(values - product(self._design, drift))

    def drift_at(self, solution: Solution, design: Floats) -> Floats:
        """Return the drift of each field of a solution, at the rows of ``design``."""
        return design @ (self.basis.transform @ solution[0])

    def residuals(self, values: Floats, drift: Floats) -> Floats:
        """Return what a solution's drift leaves of the values, with repeats merged."""
        return self.repeats.average(values) - product(self._design, drift)

    def log_likelihood(self, values: Floats, restricted: bool) -> float:
        """Return the Gaussian log-likelihood, with the drift at its best."""
        drift, weights = self.solve(values[:, None])
        residuals = self.residuals(values[:, None], drift)
        count, log_det = len(weights), self.factor.log_det
        if restricted:
            count -= self.basis.rank
            log_det += self.basis.log_det - 2 * np.log(self._root.diagonal()).sum()
        return (
            -float(count * np.log(2 * np.pi) + log_det + np.sum(residuals * weights)) / 2
        )

    @cached_property
    def drift_share(self) -> Floats:
        """G, such that P = K⁻¹ - GGᵀ is the data's precision with the drift unknown."""
        return self._solved_design @ self._root

    @cached_property
    def precision(self) -> Floats:
        """The diagonal of P; NaN for a datum that alone determines a drift."""
        return self.precision_from(0)

    def precision_from(self, start: int) -> Floats:
        """Return the same with NaN before some row, which saves most of the work."""
        plain = np.append(np.full(start, np.nan), self.factor.inverse_diagonal(start))
        precision = plain - np.sum(self.drift_share**2, axis=1)
        return np.where(precision < LOST * plain, np.nan, precision)

    def predict(
        self,
        solution: Solution,
        targets: Points,
        design: Floats,
        with_variance: bool,
        exact: bool = False,
        advance: Advance = lambda amount: None,
        visit: Callable[[Indices, Any], object] = lambda tile, rows: None,
    ) -> tuple[Floats, Floats]:
        """Return means of shape (m, k) and variances, which are zero if not asked for.

        With ``exact``, a target at a datum's place shares that datum's nugget, or the
        mean of several data's, and its variance can fall to minus the nugget.
        ``visit`` is shown each tile of targets, with its covariances.
        """
        drift, weights = solution
        design = product(design, self.basis.transform)
        mean, variance = product(design, drift), np.zeros(len(targets))
        for tile, rows in self.covariances(targets):
            if exact and self.errors.any():
                shares = self.shares_in(targets[tile])
                rows = rows + shares * self.nuggets
                # The mean of k nuggets has a kth of the variance of one.
                variance[tile] = with_variance * (
                    (shares * shares - shares) @ self.nuggets
                )
            mean[tile] += product(rows, weights)
            if with_variance:
                unexplained = design[tile] - product(rows, self._solved_design)
                variance[tile] += (
                    self.covariance.variance(targets[tile])
                    - self.factor.quadratic(rows)
                    + np.sum(product(unexplained, self._root) ** 2, axis=1)
                )
            visit(tile, rows)
            advance(tile.size)
        return mean, variance

    def weights(self, rows: Floats, design: Floats) -> tuple[Floats, Floats, Floats]:
        """Krige some linear functionals, given their covariances and drifts as rows.

        Returns the weights of the data and of the prior's values, a column for each,
        and by how much the variance falls.
        """
        plain = self.factor.solve(rows.T)
        loose = self.loose_drift(rows, design)
        fall = np.einsum("ij,ji->i", rows, plain) - np.sum(loose**2, axis=1)
        return (
            plain + product(self.drift_share, loose.T),
            self._prior_rows @ self._root @ loose.T,
            fall,
        )

    def error_correlations(self, targets: Points, design: Floats, count: int) -> Floats:
        """Return those between the first ``count`` of some targets and the others."""
        rows = self._rows(targets, self.covariance)
        loose = self.loose_drift(rows, design)
        matrix = self.covariance.dense_matrix(targets[:count], targets[count:])
        matrix += product(loose[:count], loose[count:].T)
        variance = self.covariance.variance(targets) + np.sum(loose**2, axis=1)
        for active, part in self.factor.whitened(rows):
            variance[active] -= np.einsum("ij,ij->i", part, part)
            cut = np.searchsorted(active, count)
            at = np.ix_(active[:cut], active[cut:] - count)
            matrix[at if active.size < len(targets) else ...] -= product(
                part[:cut], part[cut:].T
            )
        scales = np.where(variance > 0, variance, np.inf) ** -0.5
        matrix *= np.outer(scales[:count], scales[count:])
        return np.asarray(np.clip(matrix, -1.0, 1.0))

    def loose_drift(self, rows: Floats | sparse.csr_array, design: Floats) -> Floats:
        """Return the drift that simple kriging misses, in deviations of its estimate."""
        missed = product(design, self.basis.transform) - product(
            rows, self._solved_design
        )
        return product(missed, self._root)

    def shares_in(self, targets: Points) -> sparse.csr_array:
        """Return for each target the weights that average the data at its very place."""
        targets = Points.stacked(self.points[:0], targets).only(*self.points.columns)
        wanted, own = targets.table, self.points.table
        low, high = wanted.min(axis=0) - SAME_PLACE, wanted.max(axis=0) + SAME_PLACE
        near = np.flatnonzero(np.all((low <= own) & (own <= high), axis=1))
        pairs = close_pairs(
            targets,
            self.points[near],
            np.full(len(targets), SAME_PLACE),
            np.zeros(near.size),
            dict.fromkeys(targets.columns, SAME_PLACE),
        )
        weights = 1 / np.bincount(pairs.rows)[pairs.rows]
        shape = len(targets), len(self.points)
        return sparse.csr_array((weights, (pairs.rows, near[pairs.cols])), shape=shape)

    def covariances(
        self, targets: Points, part: Covariance | None = None
    ) -> Iterator[tuple[Indices, Floats | sparse.csr_array]]:
        """Yield tiles of targets, small in memory, and their rows of covariances.

        These are of the whole field, or of the ``part`` of it that is given.
        """
        count, is_dense = len(self.points), isinstance(self.factor, DenseFactor)
        size = max(2**22 // count, 256) if is_dense else 2048
        length = float(chord(2 * self._radii.max()))
        for tile in tiles(scaled(targets, length, self.covariance.reach), size):
            yield tile, self._rows(targets[tile], part or self.covariance)

    def _rows(self, targets: Points, part: Covariance) -> Floats | sparse.csr_array:
        if isinstance(self.factor, DenseFactor):
            return part.dense_matrix(targets, self.points)
        return self._sparse_rows(targets, part)

    def _sparse_rows(self, targets: Points, part: Covariance) -> sparse.csr_array:
        """Search only the data that can reach the cap round a tile."""
        centre = targets.xyz[len(targets) // 2]
        spread = arc(np.linalg.norm(targets.xyz - centre, axis=1))
        spread += self.covariance.radii(targets)
        cosines = np.cos(np.minimum(spread.max() + self._radii.max(), np.pi))
        is_near = np.einsum("ij,j->i", self.points.xyz, centre) >= cosines - 1e-12
        for name, lag in self.covariance.reach.items():
            own, wanted = self.points.columns[name], targets.columns[name]
            is_near &= (wanted.min() - lag <= own) & (own <= wanted.max() + lag)
        near = np.flatnonzero(is_near)
        rows = part.sparse_matrix(targets, self.points[near])
        shape = len(targets), len(self.points)
        return sparse.csr_array((rows.data, near[rows.indices], rows.indptr), shape=shape)


def warn_if_uncorrelated(covariance: Covariance, points: Points) -> None:
    """Warn if no two distinct places are within range of one another."""
    if neighbour_count(covariance, points) > 20:
        return
    points = points[place_labels(points.table)[0]]
    if len(points) > 1 and not covariance.close_pairs(points, points).rows.size:
        warn(
            "no pair of data is correlated, "
            "since the range is shorter than every spacing, "
            "so the map will be the mean; check len_scale and its unit, geo_scale"
            + "".join(f", and the {name} range and its unit" for name in points.axes)
        )
