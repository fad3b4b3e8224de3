"""The exact likelihood, with its gradient and the average information."""

import numpy as np

from ..._compiled import compiled
from ..._data.sample import Sample
from ..._families.interface import Trial
from ..._geometry.pairs import AllPairs, Pairs
from ..._linalg.choice import prefers_sparse, sparse_cost
from ..._linalg.dissection import Dissection
from ..._linalg.factor import DenseFactor, Factor
from ..._linalg.multifrontal import SparseFactor
from ..._linalg.routines import less_outer, upper_triangle
from ..._locks import cached_property
from ..._memory import require_memory
from ..._types import Floats, Indices
from .interface import Terms


class ExactLikelihood:
    """All follows from Py and P's entries, where P = K⁻¹ - K⁻¹X(XᵀK⁻¹X)⁻¹XᵀK⁻¹."""

    def __init__(self, sample: Sample, restricted: bool) -> None:
        self._sample, self._restricted = sample, restricted

    @cached_property
    def _all_pairs(self) -> Pairs:
        return AllPairs(self._sample.points)

    def _factorised(self, trial: Trial, diagonal: Floats) -> tuple[Factor, Pairs, Floats]:
        points = self._sample.points
        count = len(points)
        task, remedy = f"the exact likelihood of {count:,} data", "use method='vecchia'"
        may_be_sparse = trial.has_entries and self._sample.values.ndim == 1
        if may_be_sparse and prefers_sparse(trial.covariance, points):
            if count > 20_000:
                require_memory(2 * sparse_cost(trial.covariance, points)[0], task, remedy)
            pairs = trial.covariance.close_pairs(points, points)
            entries = trial.at(pairs)
            factor = SparseFactor(Dissection(pairs), pairs, entries[0], diagonal)
            return factor, pairs, entries
        require_memory(count**2 * (40.0 + 4 * trial.size), task, remedy)
        entries = trial.at(self._all_pairs)
        return DenseFactor(upper_triangle(entries[0], diagonal)), self._all_pairs, entries

    def __call__(self, trial: Trial) -> Terms:
        values, design = self._sample.values, self._sample.design
        diagonals = trial.diagonal(self._sample)
        factor, pairs, entries = self._factorised(trial, diagonals[0])

        solved = factor.solve(np.column_stack([design, values]))
        g, drift_log_det = drift_share(design, solved[:, :-1])
        weights = solved[:, -1] - g @ (values @ g)
        count, log_det = len(values), np.full(trial.size, factor.log_det)
        if self._restricted:
            count -= design.shape[1]
            log_det[0] += drift_log_det
        if trial.size == 1:
            quadratic = np.array([np.sum(values * weights)])
            return Terms(count, log_det, quadratic, np.zeros((1, 1)), quadratic[None] / 2)

        g_in_trace = np.ascontiguousarray(g if self._restricted else g[:, :0])
        if isinstance(factor, DenseFactor):
            precision = less_outer(factor.inverse().T, g_in_trace).T
            matrices = trial, pairs, entries, diagonals
            traces, moved = contracted(*matrices, precision, weights)
        else:
            every = np.arange(len(values), dtype=np.int32)
            rows, cols = np.append(every, pairs.rows), np.append(every, pairs.cols)
            inverse = factor.inverse_at(rows, cols)
            traces, moved = _contract(
                diagonals, entries, pairs.rows, pairs.cols, inverse, g_in_trace, weights
            )
        log_det[1:] = traces[1:]
        quadratic = -np.einsum("i,ik->k", weights, moved)
        quadratic[0] *= -1
        # This is the mean of the observed and the expected information. Unlike either of
        # them, it needs no product of two matrices.
        of_drift = g.T @ moved
        information = (factor.gram(moved) - of_drift.T @ of_drift) / 2
        return Terms(count, log_det, quadratic, 0 * information, information)


def drift_share(design: Floats, solved: Floats) -> tuple[Floats, float]:
    """Given K⁻¹X, return G such that P = K⁻¹ - GGᵀ, and the logarithm of det XᵀK⁻¹X."""
    root = np.linalg.cholesky(np.einsum("ij,ik->jk", design, solved)).T
    return solved @ np.linalg.inv(root), 2 * float(np.log(root.diagonal()).sum())


@compiled
def _contract(
    diagonals: Floats,
    entries: Floats,
    rows: Indices,
    cols: Indices,
    inverse: Floats,
    g: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Return tr(PA) and A·weights for each symmetric matrix A of a stack."""
    count, size = diagonals.shape
    traces, moved = np.zeros(count), np.zeros((size, count))
    for n in range(size + rows.size):
        i, j = (n, n) if n < size else (rows[n - size], cols[n - size])
        i, j, p = np.uint32(i), np.uint32(j), inverse[n]
        for k in range(g.shape[1]):
            p -= g[i, k] * g[j, k]
        for k in range(count):
            # A diagonal entry is met once, and the others stand for two.
            a = diagonals[k, n] / 2 if n < size else entries[k, n - size]
            traces[k] += 2 * p * a
            moved[i, k] += a * weights[j]
            moved[j, k] += a * weights[i]
    return traces, moved


def contracted(
    trial: Trial,
    pairs: Pairs,
    entries: Floats,
    diagonals: Floats,
    precision: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Return tr(PA) and A·weights for dense matrices, given P's upper triangle."""
    precision, weights = map(np.ascontiguousarray, (precision, weights))
    traces, moved = trial.contract(pairs, entries, precision, weights)
    traces += np.einsum("ki,i->k", diagonals, precision.diagonal())
    return traces, moved + (diagonals * weights).T
