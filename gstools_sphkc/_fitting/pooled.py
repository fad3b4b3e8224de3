"""The likelihood of many independent fields that have one covariance."""

from dataclasses import astuple
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._linalg.factor import DenseFactor, product
from .._memory import require_memory
from .._models.covariance import Covariance
from .._system.gaps import Gaps
from .._types import Floats
from .exact import ExactLikelihood, contract_dense, drift_share
from .objective import Likelihood, Terms
from .trial import Trial
from .vecchia import NEIGHBOURS, VecchiaLikelihood

#: Up to this many places, all fields share one dense factor.
_DENSE = 4000
#: The information only steers the search, so it is taken from so many fields.
_STEERING = 4


def likelihood_for(
    method: str, sample: Sample, restricted: bool, background: Covariance | None = None
) -> Likelihood:
    """Return the "exact" or "vecchia" likelihood of a prepared sample."""
    kind = ExactLikelihood if method == "exact" else VecchiaLikelihood
    if sample.values.ndim == 1:
        return kind(sample, restricted, background)
    if method == "exact" and sample.has_one_matrix and len(sample.points) <= _DENSE:
        return JointLikelihood(sample, restricted, background)
    count = int(np.sum(~np.isnan(sample.values)))
    each = (
        6.0 * NEIGHBOURS**2
        if method != "exact"
        else 12.0 * min(len(sample.points), _DENSE)
    )
    require_memory(
        each * count, f"the likelihood of {count:,} values", "fit fewer fields"
    )
    parts = [kind(field, restricted, background) for _, field in sample.singly()]

    def total(trial: Trial) -> Terms:
        sums: list[Any] = list(
            map(sum, zip(*(astuple(part(trial)) for part in parts), strict=True))
        )
        return Terms(*sums)

    return total


class JointLikelihood(ExactLikelihood):
    """All fields from one factor, with each pattern of gaps as a correction to it."""

    def __call__(self, trial: Trial) -> Terms:
        values, design = self._sample.values, self._sample.design
        diagonals = trial.diagonal(self._sample)
        factor, _, entries = self._factorised(trial, diagonals[0], may_be_sparse=False)
        g, drift_log_det = drift_share(factor, design)
        missing, count = np.isnan(values), values.shape[1]
        gaps, filled = Gaps(missing, factor, g), np.where(missing, 0.0, values)

        def times_p(columns: Floats) -> Floats:
            return factor.solve(columns) - g @ (g.T @ columns)

        # A field's precision is P - HHᵀ, and its determinant gains that of P_MM. Without
        # the restriction, K⁻¹ takes the place of P in both.
        pulls, log_det = (
            times_p(filled),
            count * (factor.log_det + self._restricted * drift_log_det),
        )
        plain = gaps if self._restricted else Gaps(missing, factor, g[:, :0])
        inner = np.zeros((gaps.rows.size, gaps.rows.size))
        for some, own, root in gaps.patterns():
            at = np.ix_(gaps.rows[own], some)
            filled[at] = -root.T @ (root @ pulls[at])
        for some, own, root in plain.patterns():
            log_det -= 2 * some.size * np.log(root.diagonal()).sum()
            if trial.size > 1:
                inner[np.ix_(own, own)] += some.size * (root.T @ root)
        weights = times_p(filled)
        size = int(np.sum(~missing)) - self._restricted * count * design.shape[1]
        quadratic = np.array([np.sum(filled * weights)])
        if trial.size == 1:
            return Terms(
                size,
                np.array([log_det]),
                quadratic,
                np.zeros((1, 1)),
                quadratic[None] / 2,
            )

        def contracted(matrix: Floats, column: Floats) -> tuple[Floats, Floats]:
            matrix, column = np.ascontiguousarray(matrix), np.ascontiguousarray(column)
            return contract_dense(
                diagonals, entries, matrix, np.empty((len(g), 0)), column
            )

        assert isinstance(factor, DenseFactor)
        columns = plain.precision_at(np.arange(gaps.rows.size))
        summed = count * (factor.inverse() - self._restricted * g @ g.T)
        traces = contracted(
            summed - product(product(columns, inner), columns.T), g.sum(1)
        )[0]
        traces[0], outer = log_det, product(weights, weights.T)
        steering = range(min(count, _STEERING))
        found = [contracted(outer, weights[:, k]) for k in steering]
        information = np.sum([m.T @ times_p(m) for _, m in found], axis=0)
        information *= quadratic[0] / (2 * information[0, 0])
        return Terms(
            size,
            traces,
            np.append(quadratic, -found[0][0][1:]),
            0 * information,
            information,
        )
