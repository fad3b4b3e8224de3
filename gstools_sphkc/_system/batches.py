"""Kriging any number of fields, with as few factorisations as their data allow."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np

from .._data.drift import DriftPrior
from .._data.sample import Sample
from .._geometry.points import Points
from .._linalg.factor import product
from .._models.covariance import Covariance
from .._progress import Advance
from .._types import Flags, Floats, Indices
from .equations import LOST, KrigingSystem, Solution
from .gaps import Gaps, same_columns

#: The most entries of K⁻¹ that are held for the gaps of one batch.
_HELD = 2**24


class Batch:
    """Some ``fields`` of a sample that share one system, on some of its ``rows``."""

    def __init__(
        self, system: KrigingSystem, data: Sample, fields: Indices, rows: Indices
    ) -> None:
        self.system, self.data, self.fields, self.rows = system, data, fields, rows
        self.gaps, values = None, data.columns
        if (missing := np.isnan(values)).any():
            self.gaps = Gaps(missing, system.factor, system.drift_share)
            values = np.where(missing, np.nanmean(values, axis=0), values)
            self.gaps.fill(values, self._solve(values)[1])
        #: The values, with each gap filled from the rest of its field.
        self.values = values
        self.solution = self._solve(values)

    def _solve(self, values: Floats) -> Solution:
        known = self.system.prior.values
        return self.system.solve(
            values, None if known.ndim == 1 else known[:, self.fields]
        )

    def prior_of(self, column: int) -> DriftPrior:
        """Return the drift's prior for one of the fields."""
        rows, known = self.system.prior
        return DriftPrior(
            rows, known if known.ndim == 1 else known[:, self.fields[column]]
        )

    def predict(
        self,
        targets: Points,
        design: Floats,
        with_variance: bool,
        exact: bool,
        advance: Advance = lambda amount: None,
    ) -> tuple[Floats, Floats]:
        """Return means, and variances without the nugget, a column for each field."""
        system, gaps = self.system, self.gaps
        gained = np.zeros((self.fields.size if gaps else 1, len(targets)))

        def visit(tile: Indices, rows: Any) -> None:
            if gaps and with_variance:
                weights = self.weights_in_gaps(
                    rows, system.loose_drift(rows, design[tile])
                )
                for some, own, root in gaps.patterns():
                    whitened = product(root, weights[own])
                    gained[np.ix_(some, tile)] = np.einsum("ij,ij->j", whitened, whitened)

        mean, variance = system.predict(
            self.solution, targets, design, with_variance, exact, advance, visit
        )
        gained += variance
        return mean, gained.T

    def weights_in_gaps(self, rows: Any, loose: Floats) -> Floats:
        """Return the weights that complete data would have at the gaps, a column each."""
        gaps = cast(Gaps, self.gaps)
        share = self.system.drift_share[gaps.rows]
        return np.ascontiguousarray((product(rows, gaps.inverse) + loose @ share.T).T)

    def functionals(
        self, rows: Floats, design: Floats
    ) -> Iterator[tuple[Indices, Floats, Floats, Floats, Floats]]:
        """Yield fields, their means, and `KrigingSystem.weights` under their gaps."""
        weights, on_prior, fall = self.system.weights(rows, design)
        means = self.system.drift_at(self.solution, design) + product(
            rows, self.solution[1]
        )
        if not self.gaps:
            yield self.fields, means, weights, on_prior, fall
            return
        for some, gaps, root in self.gaps.patterns():
            whitened = root @ weights[self.gaps.rows[gaps]]
            own = weights - self.gaps.precision_at(gaps) @ (root.T @ whitened)
            yield (
                self.fields[some],
                means[:, some],
                own,
                on_prior,
                fall - np.sum(whitened**2, axis=0),
            )

    def precisions(self, start: int = 0) -> Floats:
        """Return the diagonal of each field's precision from some row on, or else NaN."""
        whole = self.system.precision_from(start) if start else self.system.precision
        result = np.repeat(whole[:, None], self.fields.size, axis=1)
        if self.gaps:
            for some, gaps, root in self.gaps.patterns():
                left = whole - np.sum(
                    (self.gaps.precision_at(gaps) @ root.T) ** 2, axis=1
                )
                left[self.gaps.rows[gaps]] = 0.0
                result[:, some] = np.where(left > 100 * LOST * whole, left, np.nan)[
                    :, None
                ]
        return result


def batches(
    covariance: Covariance,
    data: Sample,
    prior: DriftPrior | None = None,
    fill_gaps: bool = True,
    whole: KrigingSystem | None = None,
) -> Iterator[Batch]:
    """Yield all fields of a sample, on the system of its ``whole`` where that pays."""
    data = data.gaussian
    missing, every = np.isnan(data.columns), np.arange(len(data.points))
    shared = np.zeros(missing.shape[1], bool)
    if data.has_one_matrix:
        counts = missing.sum(axis=0)
        shared = counts <= fill_gaps * min(every.size // 2, _HELD // every.size)
        if shared.any():
            whole = whole or KrigingSystem(covariance, data, prior=prior)
            # Where repeats are averaged, a gap changes more than one row.
            shared &= (counts == 0) | (whole.repeats.first.size == every.size)
            for fields in _with_few_gaps(missing, np.flatnonzero(shared)):
                yield Batch(whole, data.fields(fields), fields, every)
    rest = np.flatnonzero(~shared)
    groups = (
        same_columns(missing[:, rest])
        if data.has_one_matrix
        else np.arange(rest.size)[:, None]
    )
    for group in groups:
        fields = rest[group]
        rows = np.flatnonzero(~missing[:, fields[0]])
        part = data.fields(fields if fields.size > 1 else int(fields[0])).take(rows)
        yield Batch(KrigingSystem(covariance, part, prior=prior), part, fields, rows)


def _with_few_gaps(missing: Flags, fields: Indices) -> Iterator[Indices]:
    """Split fields so that the rows which any of a part lacks are not too many."""
    start, lacking = 0, np.zeros(len(missing), bool)
    for stop, field in enumerate(fields):
        lacking |= missing[:, field]
        if lacking.sum() * lacking.size > _HELD:
            yield fields[start:stop]
            start, lacking = stop, missing[:, field].copy()
    if fields.size:
        yield fields[start:]


def gathered(
    parts: Iterable[Batch],
    shape: tuple[int, int],
    answer: Callable[[Batch], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """Put each batch's means and variances into its fields' columns."""
    means, variances = np.empty(shape[::-1]).T, np.empty(shape[::-1]).T
    for batch in parts:
        means[:, batch.fields], variances[:, batch.fields] = answer(batch)
    return means, variances
