"""The likelihood of many independent fields that have one covariance."""

import operator
from functools import reduce
from typing import cast

import numpy as np

from ..._data.sample import Sample
from ..._families.interface import Trial
from ..._linalg.factor import DenseFactor, product
from ..._memory import require_memory
from ..._system.gaps import Gaps
from ..._types import Floats
from .exact import ExactLikelihood, contracted, drift_share
from .interface import Likelihood, Terms
from .vecchia import NEIGHBOURS, VecchiaLikelihood

#: Up to this many places, all fields share one dense factor.
_DENSE = 4000
#: The information is taken from at least so many fields and values. It is then good to
#: about a tenth, which is enough for the search and for standard errors.
_FIELDS, _VALUES = 4, 800


def likelihood_for(method: str, sample: Sample, restricted: bool) -> Likelihood:
    """Return the "exact" or "vecchia" likelihood of a prepared sample."""
    kind = ExactLikelihood if method == "exact" else VecchiaLikelihood
    if sample.values.ndim == 1:
        return kind(sample, restricted)
    if method == "exact" and sample.has_one_matrix and len(sample.points) <= _DENSE:
        return JointLikelihood(sample, restricted)
    count = int(np.sum(~np.isnan(sample.values)))
    row = 2 * min(len(sample.points), _DENSE) if method == "exact" else NEIGHBOURS**2
    task = f"the likelihood of {count:,} values"
    require_memory(6.0 * row * count, task, "fit fewer fields")
    parts = [kind(field, restricted) for _, field in sample.singly()]
    return lambda trial: reduce(operator.add, (part(trial) for part in parts))


class JointLikelihood(ExactLikelihood):
    """All fields from one factor, with each pattern of gaps as a correction to it.

    A field that lacks the rows M has the precision P - P_·M P_MM⁻¹ P_M·, and its
    determinant gains that of P_MM. Without the restriction, K⁻¹ takes P's place there.
    """

    def __call__(self, trial: Trial) -> Terms:
        missing, count = np.isnan(self._sample.values), self._sample.values.shape[1]
        diagonals = trial.diagonal(self._sample)
        factor, pairs, entries = self._factorised(trial, diagonals[0])
        design = self._sample.design
        g, drift_log_det = drift_share(design, factor.solve(design))
        g_in_trace = g if self._restricted else g[:, :0]

        def times_p(columns: Floats) -> Floats:
            return factor.solve(columns) - g @ (g.T @ columns)

        gaps, filled = Gaps(missing, factor, g), np.nan_to_num(self._sample.values)
        gaps.fill(filled, times_p(filled))
        weights = times_p(filled)
        size = int(np.sum(~missing)) - count * g_in_trace.shape[1]
        quadratic = np.array([np.sum(filled * weights)])

        in_fit, gaps = (
            gaps,
            gaps if self._restricted else Gaps(missing, factor, g_in_trace),
        )
        log_det = np.array([count * (factor.log_det + self._restricted * drift_log_det)])
        lost = np.zeros((gaps.rows.size, gaps.rows.size))
        for some, own, root in gaps.patterns():
            log_det -= 2 * some.size * np.log(root.diagonal()).sum()
            if trial.size > 1:
                lost[np.ix_(own, own)] += some.size * (root.T @ root)
        if trial.size == 1:
            return Terms(size, log_det, quadratic, np.zeros((1, 1)), quadratic[None] / 2)

        def against(matrix: Floats, field: int = 0) -> tuple[Floats, Floats]:
            """Return tr(matrix·A) and A times a field's weights, for each A."""
            return contracted(trial, pairs, entries, diagonals, matrix, weights[:, field])

        columns = gaps.precision_at(np.arange(gaps.rows.size))
        whole = cast(DenseFactor, factor).inverse() - g_in_trace @ g_in_trace.T
        traces = against(count * whole - product(product(columns, lost), columns.T))[0]
        outer = product(weights, weights.T)
        enough = 1 + int(np.searchsorted(np.sum(~missing, axis=0).cumsum(), _VALUES))
        found = [against(outer, k) for k in range(min(count, max(_FIELDS, enough)))]
        information = np.zeros((trial.size, trial.size))
        for field, (_, moved) in enumerate(found):
            pulls = times_p(moved)
            of_gaps = in_fit.whitened(field, pulls)
            information += moved.T @ pulls - of_gaps.T @ of_gaps
        information *= quadratic[0] / (2 * information[0, 0])
        log_det = np.append(log_det, traces[1:])
        quadratic = np.append(quadratic, -found[0][0][1:])
        return Terms(size, log_det, quadratic, 0 * information, information)
