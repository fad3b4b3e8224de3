"""Drift coefficients that a subset cannot determine, borrowed from those that can.

The subsets' slopes are taken to scatter round one mean, with a covariance that is
estimated too. A subset that knows less of a slope than a typical informed one makes up
the difference from that mean. It borrows no more, because the subsets share data and
large-scale errors, so that together they know less than their sum.
"""

from typing import NamedTuple

import numpy as np

from .._data.drift import DriftBasis, DriftPrior
from .._system.batches import Batch
from .._types import Floats

#: The number of steps that estimate the scatter, which need only be right to a tenth.
_STEPS = 30
#: A subset with less than this share of the typical information counts as having none.
_BLIND = 1e-9


class Borrowed(NamedTuple):
    """What the subsets borrow: arrays with a first axis over the k subsets.

    Each of q slopes has a row in `DriftPrior`, which is zero if nothing is borrowed.
    """

    rows: Floats
    #: With many fields, these have a last axis over them.
    values: Floats
    #: Takes q normal numbers that are common to all subsets to the errors of ``values``.
    turns: Floats

    def prior(self, cap: int) -> DriftPrior | None:
        """Return one subset's prior, if it has one."""
        rows = self.rows[cap]
        return DriftPrior(rows, self.values[cap]) if rows.any() else None


class Slopes(NamedTuple):
    """The drifts other than the constants, in one basis for all subsets."""

    #: Takes a design to orthonormal drifts.
    basis: Floats
    #: The number of leading columns of a design that are 1 for one variable, and else 0.
    constants: int

    @classmethod
    def of(cls, design: Floats, constants: int) -> "Slopes":
        """Find the basis."""
        slopes = _from_first(design[:, constants:], design[:, :constants])
        basis = DriftBasis(slopes).transform
        return cls(np.vstack([np.zeros((constants, basis.shape[1])), basis]), constants)

    def information(self, parts: list[Batch]) -> Floats:
        """Return [XᵀPX, XᵀPy] for the slopes X and each field y, with one P for all."""
        size, count = self.basis.shape[1], sum(batch.fields.size for batch in parts)
        if not size:
            return np.empty((0, count))
        grams = [self._gram(batch) for batch in parts]
        if len(parts) == 1:
            return grams[0]
        result = np.zeros((size, size + count))
        own = result[:, :size]
        own += np.average([g[:, :size] for g in grams], 0, [b.fields.size for b in parts])
        for batch, gram in zip(parts, grams, strict=True):
            inverse = _power(gram[:, :size], -1)
            result[:, size + batch.fields] = own @ inverse @ gram[:, size:]
        return result

    def _gram(self, batch: Batch) -> Floats:
        design, system = batch.data.design, batch.system
        ones = design[:, : self.constants]
        ones = ones[:, ones.any(axis=0)]
        slopes, count = _from_first(design, ones) @ self.basis, ones.shape[1]
        columns = np.column_stack([ones, slopes, _from_first(batch.values, ones)])
        columns = system.repeats.average(columns)
        gram = system.factor.solve(columns[:, : count + slopes.shape[1]]).T @ columns
        for k in range(count):
            gram -= np.outer(gram[:, k], gram[k]) / gram[k, k]
        return gram[count:, count:]


def _from_first(columns: Floats, ones: Floats) -> Floats:
    """Subtract each variable's first row, so that what is constant is exactly zero."""
    return columns - ones @ columns[ones.argmax(axis=0)]


def borrowed(informations: Floats, basis: Floats, only_if_blind: bool) -> Borrowed | None:
    """Pool the subsets' `information`, of shape (k, q, q + t), if there is any."""
    if not basis.size or len(informations) == 1:
        return None
    # In these coordinates, the subsets' informations average to the identity.
    own, moments = np.split(informations, [informations.shape[1]], axis=2)
    white = _power(own.mean(axis=0), -0.5)
    own, moments, count = white @ own @ white, white @ moments, moments.shape[2]
    unit = np.eye(len(white))
    scatter = unit
    for _ in range(_STEPS):
        damping = np.linalg.inv(unit + own @ scatter)
        weights, pulls = damping @ own, damping @ moments
        total = weights.sum(axis=0)
        mean = _power(total, -1) @ pulls.sum(axis=0)
        # A minorise-maximise step, which solves T' (Σ weights) T' = Σ shifts².
        shifts, root = scatter @ (pulls - weights @ mean), _power(total, 0.5)
        squares = np.einsum("kit,kjt->ij", shifts, shifts) / count
        inverse = _power(total, -0.5)
        scatter = inverse @ _power(root @ squares @ root, 0.5) @ inverse

    typical = np.sum(weights @ _power(total, -1) @ weights, axis=0)
    shares, turns = np.linalg.eigh(_power(typical, -0.5) @ own @ _power(typical, -0.5))
    lack = np.where(shares < (_BLIND if only_if_blind else 1.0), 1 - shares, 0.0)
    # A loaded file has this order in memory, and products must round alike in both.
    turns = np.ascontiguousarray(turns.swapaxes(1, 2))
    rows = np.sqrt(lack)[:, :, None] * turns @ _power(typical, 0.5)
    values = rows @ (mean if count > 1 else mean[:, 0])
    return Borrowed(rows @ _power(white, -1) @ _left_inverse(basis), values, turns)


def _power(matrix: Floats, exponent: float) -> Floats:
    """Raise a symmetric, non-negative matrix to a power, on the space that it spans."""
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    keep = values > 1e-15 * values.max()
    return axes[:, keep] * values[keep] ** exponent @ axes[:, keep].T


def _left_inverse(basis: Floats) -> Floats:
    """Invert a matrix whose rows, like the drifts, may be in very different units."""
    norms = np.linalg.norm(basis, axis=1)
    norms[norms == 0] = 1.0
    return np.linalg.pinv(basis / norms[:, None], 1e-14) / norms
