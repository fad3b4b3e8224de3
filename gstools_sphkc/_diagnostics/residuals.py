"""What the drift leaves of the data, and what a model expects of their differences.

Least squares takes some of the field along with the drift. If the data have the
covariance K, and the coefficients V, the residuals have the covariance K - XVXᵀ.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._geometry.points import Points
from .._models.covariance import Covariance
from .._system.coefficients import Coefficients
from .._types import Floats, Indices
from .sampling import Binned

#: The least number of draws that measure what censoring does to a bin.
_DRAWS = 2**15


class Residuals(NamedTuple):
    """Those of some rows of a sample, with a column for each field; NaN if left out."""

    points: Points
    values: Floats
    #: Their variances under the model, errors included, before the drift is taken off.
    variances: Floats
    design: Floats
    #: If any datum is censored, each one's least and greatest residual, on a first axis.
    limits: Floats | None

    @classmethod
    def of(
        cls,
        data: Sample,
        covariance: Covariance,
        drift: Coefficients,
        limits: Floats | None,
    ) -> "Residuals":
        """Take the drift off a sample and off its ``limits``, and drop gross errors."""
        fitted, shape = data.design @ drift.values.T, data.columns.shape
        values = data.columns - fitted
        if data.pseudo:
            values[data.pseudo.gross.reshape(shape) > 0.5] = np.nan
        noise = data.noise(covariance.nugget(data.points)).reshape(shape[0], -1)
        variances = covariance.variance(data.points)[:, None] + noise + np.zeros(shape)
        limits = None if limits is None else limits - fitted
        return cls(data.points, values, variances, data.design, limits)

    def take(self, rows: Indices | slice) -> "Residuals":
        """Return some of the rows."""
        arrays = self.values[rows], self.variances[rows], self.design[rows]
        limits = None if self.limits is None else self.limits[:, rows]
        return Residuals(self.points[rows], *arrays, limits)


def direct_sums(
    own: Residuals, covariance: Covariance, roots: Floats, pairs: Binned, count: int
) -> Floats:
    """Return four rows over the bins: the pairs, and their angles, γ and expected γ."""
    own, (_, i, j, angles, bins) = own.take(slice(pairs.size)), pairs
    between = covariance.at(Pairs(own.points, own.points, i, j))
    sums = np.zeros((4, count))
    for field, root in enumerate(roots):
        values, variances = (a[:, field].copy() for a in (own.values, own.variances))
        gamma = (values.take(i) - values.take(j)) ** 2 / 2
        loose = own.design @ root
        expected = (variances.take(i) + variances.take(j)) / 2 - between
        expected -= _half_products(loose, loose, i, j)
        found = _by_bin(bins, count, angles, gamma, expected)
        if own.limits is not None:
            marginal = np.sqrt(np.maximum(variances - np.sum(loose**2, axis=1), 0.0))
            used = np.flatnonzero(~np.isnan(gamma))
            each = i[used], j[used], expected[used], bins[used]
            found[3] *= _left_by_censoring(marginal, own.limits[..., field], *each, count)
        sums += found
    return sums


def cross_sums(
    first: Residuals,
    second: Residuals,
    covariance: Covariance,
    roots: Floats,
    pairs: Binned,
    count: int,
) -> Floats:
    """Do the same for the products of two variables' differences, in one field."""
    size, i, j, angles, bins = pairs
    first, second = first.take(slice(size)), second.take(slice(size))
    gamma = _half_products(first.values, second.values, i, j)
    loose, other = first.design @ roots[0], second.design @ roots[0]
    # By Stein's lemma, censoring scales a covariance by the chance of escaping it.
    escapes = np.ones(size)
    if first.limits is not None:
        marginal = np.sqrt(first.variances[:, 0] - np.sum(loose**2, axis=1))
        escapes = np.diff(ndtr(first.limits[..., 0] / marginal), axis=0)[0]

    def between(rows: Indices, cols: Indices) -> Floats:
        plain = covariance.at(Pairs(first.points, second.points, rows, cols))
        return escapes[rows] * (plain - np.einsum("ij,ij->i", loose[rows], other[cols]))

    together = between(np.arange(size), np.arange(size))
    expected = (together[i] + together[j] - between(i, j) - between(j, i)) / 2
    return _by_bin(bins, count, angles, gamma, expected)


def _half_products(first: Floats, second: Floats, i: Indices, j: Indices) -> Floats:
    """Return half the product of two differences, summed over their columns."""
    total = np.zeros(i.size)
    for a, b in zip(first.T.copy(), second.T.copy(), strict=True):
        if np.ptp(a) != 0:
            total += (a.take(i) - a.take(j)) * (b.take(i) - b.take(j))
    return total / 2


def _by_bin(
    bins: Indices, count: int, angles: Floats, gamma: Floats, model: Floats
) -> Floats:
    """Add up the pairs that have a γ."""
    bins = np.where(np.isnan(gamma), count, bins)
    each = None, angles, gamma, model
    return np.array([np.bincount(bins, own, count + 1)[:count] for own in each], float)


def _left_by_censoring(
    deviations: Floats,
    limits: Floats,
    i: Indices,
    j: Indices,
    gamma: Floats,
    bins: Indices,
    count: int,
) -> Floats:
    """Return the share of each bin's expected γ that is left if values stop at limits.

    It has no closed form in one normal integral, so pairs of values are drawn.
    """
    repeats = -(-_DRAWS // np.bincount(bins)[bins])
    each = np.arange(i.size).repeat(repeats)
    i, j, gamma, bins = i[each], j[each], gamma[each], bins[each]
    a, b = deviations[i], deviations[j]
    z = np.random.default_rng(0).normal(size=(2, i.size))
    correlation = np.clip((a**2 + b**2 - 2 * gamma) / (2 * a * b + 1e-300), -1, 1)
    drawn = a * z[0], b * (correlation * z[0] + np.sqrt(1 - correlation**2) * z[1])
    seen = [np.clip(y, *limits[:, k]) for y, k in zip(drawn, (i, j), strict=True)]
    left, whole = (np.bincount(bins, (y - x) ** 2, count) for x, y in (seen, drawn))
    return left / np.where(whole > 0, whole, 1.0)
