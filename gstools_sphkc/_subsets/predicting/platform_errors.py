"""The part of a kriging error that comes from the platforms' errors.

An estimate with the weights λ takes up λᵀε of the errors ε of the data. A platform
carries its error from cap to cap, so this part does not average out between caps, and it
is no smaller where the field is smooth. It is therefore kept apart from the rest, and is
summed over each platform with the weights of all caps together.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from ..._factors.platform import end_to_end
from ..._factors.time import Time
from ..._families.nested import Nested
from ..._families.structures import NestedFamily
from ..._geometry.pairs import Pairs
from ..._geometry.points import PLATFORM, Points
from ..._models.covariance import Covariance
from ..._system.batches import Batch
from ..._system.blocks import with_data
from ..._system.equations import KrigingSystem
from ..._types import Floats
from ..fits import Fits, Subset
from ..records.summaries import Summarised
from . import in_cap


class PlatformErrors:
    """The covariance of those errors among the data of a subset's ``system``."""

    def __init__(self, subset: Subset, system: KrigingSystem) -> None:
        self._system, self._covariance = system, _errors_alone(subset)
        points = system.points
        if subset.summarised:
            self.matrix = self._covariance.dense_matrix(points, points)
        else:
            # As a rule, few pairs have the same platform.
            labels = points.labels(PLATFORM)
            rows, cols = np.nonzero(np.triu(labels[:, None] == labels, 1))
            pairs, own = Pairs(points, points, rows, cols), self._covariance
            self.matrix = pairs.matrix(own.at(pairs), own.variance(points)).toarray()

    def of_sums(self, weights: Floats) -> Floats:
        """Return the variance of λᵀε for each column λ."""
        return np.sum(weights * (self.matrix @ weights), axis=0)

    def at_targets(self, weights: Floats, targets: Points) -> Floats:
        """Return the same for what is missed at targets, which may have a platform."""
        own = self._covariance.variance(targets)
        if own.any():
            rows = self._covariance.dense_matrix(targets, self._system.points)
            own -= 2 * np.sum(weights * rows.T, axis=0)
        return np.maximum(own + self.of_sums(weights), 0.0)


def _errors_alone(subset: Subset) -> Covariance:
    own = cast(Nested, subset.terms[0])
    errors = own.only(*np.flatnonzero(own.is_error).tolist())
    # These have no factor in space, so interpolation leaves them exact.
    plain = errors.scaled(np.ones(errors.is_error.size), nugget=0.0).approximate()
    if not isinstance(whole := subset.summarised, Summarised):
        return plain
    summaries = whole.summaries._replace(noise=0 * whole.summaries.noise)
    removed = whole.removed._replace(errors=None, extra=None)
    separable = whole.separable.scaled(own.is_error.astype(float))
    return replace(
        whole, plain=plain, separable=separable, summaries=summaries, removed=removed
    )


def predict(
    subset: Subset, targets: Points, design: Floats, with_variance: bool, exact: bool
) -> tuple[Floats, Floats, Floats]:
    """Return what `in_cap.predict` does, and the variance of this part."""
    variances = np.empty((len(targets), subset.data.columns.shape[1]))

    def add(batch: Batch) -> None:
        errors = PlatformErrors(subset, batch.system)
        for tile, rows in batch.system.covariances(targets):
            rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
            for fields, _, weights, *_ in batch.functionals(rows, design[tile]):
                own = errors.at_targets(weights, targets[tile])
                variances[np.ix_(tile, fields)] = own[:, None]

    return *in_cap.predict(subset, targets, design, with_variance, exact, add), variances


def weights_of_data(
    subset: Subset, nodes: Points, weights: sparse.csr_array, design: Floats
) -> Floats:
    """Return those that krige some sums over nodes, a row each. No field has gaps."""
    system = subset.system()
    rows = with_data(system, subset.covariance, nodes, weights, np.empty((0, 0)))[0]
    return system.repeats.shared_out(system.weights(rows, weights @ design)[0]).T


def error_deviations(fits: Fits, cap: int) -> Floats:
    """Return the standard deviation of each structure of errors in a cap."""
    family = cast(NestedFamily, fits.family)
    is_error = [structure.is_error for structure in family.structures]
    return np.sqrt(fits.rows[cap, family.of_variances[is_error, 0]])


def over_platforms(fits: Fits, points: Points, weights: sparse.csr_array) -> Floats:
    """Return λᵀRλ for each row λ, with a column for each correlation R of errors."""
    pooled = cast(NestedFamily, fits.family).covariance(fits.pooled, fits.cover.places[0])
    entries, found = weights.tocoo(), []
    labels = points.labels(PLATFORM)[entries.col].astype(np.int64)
    regions, values = entries.row.astype(np.int64), entries.data * (labels > 0)
    groups = regions * (1 + labels.max(initial=0)) + labels
    for k in np.flatnonzero(pooled.is_error).tolist():
        line = end_to_end(groups, points[entries.col], pooled.only(k).reach)
        order = np.argsort(line, kind="stable")
        products = (
            values[order] * Time.summed(line[order], values[order, None], 1.0)[:, 0]
        )
        found.append(np.bincount(regions[order], products, weights.shape[0]))
    return np.transpose(found)
