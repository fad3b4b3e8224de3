"""The exact likelihood, with its gradient and the average information."""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._compiled import compiled
from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._linalg.choice import prefers_sparse, sparse_cost
from .._linalg.dissection import Dissection
from .._linalg.factor import DenseFactor, Factor
from .._linalg.multifrontal import SparseFactor
from .._memory import require_memory
from .._types import Floats, Indices
from .objective import Terms
from .trial import Trial


class ExactLikelihood:
    """All follows from Py and P's entries, where P = K⁻¹ - K⁻¹X(XᵀK⁻¹X)⁻¹XᵀK⁻¹."""

    def __init__(self, sample: Sample, restricted: bool) -> None:
        self._sample, self._restricted = sample, restricted

    @cached_property
    def _all_pairs(self) -> Pairs:
        points = self._sample.points
        rows, cols = np.array(np.triu_indices(len(points), 1), np.int32)
        return Pairs(points, points, rows, cols)

    def _factorised(self, trial: Trial, diagonal: Floats) -> tuple[Factor, Pairs, Floats]:
        points = self._sample.points
        count, radii = len(points), trial.covariance.radii(points)
        task, remedy = f"the exact likelihood of {count:,} data", "use method='vecchia'"
        if prefers_sparse(points, radii):
            if count > 20_000:
                require_memory(2 * sparse_cost(points, radii)[0], task, remedy)
            pairs = trial.covariance.close_pairs(points, points)
            entries = trial.at(pairs)
            return (
                SparseFactor(Dissection(pairs), pairs, entries[0], diagonal),
                pairs,
                entries,
            )
        require_memory(count**2 * (40.0 + 4 * trial.size), task, remedy)
        entries = trial.at(self._all_pairs)
        return DenseFactor(_upper(entries[0], diagonal)), self._all_pairs, entries

    def __call__(self, trial: Trial) -> Terms:
        points, values, design, errors = self._sample
        diagonals = trial.diagonal(points, errors)
        factor, pairs, entries = self._factorised(trial, diagonals[0])

        # P = K⁻¹ - GGᵀ
        solved = factor.solve(design)
        root = linalg.cholesky(np.einsum("ij,ik->jk", design, solved), check_finite=False)
        g = solved @ np.linalg.inv(root)

        def times_p(columns: Floats) -> Floats:
            return factor.solve(columns) - g @ np.einsum("ij,ik->jk", g, columns)

        weights = times_p(values[:, None])[:, 0]
        count, log_det = len(values), np.full(trial.size, factor.log_det)
        if self._restricted:
            count -= design.shape[1]
            log_det[0] += 2 * np.log(root.diagonal()).sum()
        if trial.size == 1:
            quadratic = np.array([np.sum(values * weights)])
            return Terms(count, log_det, quadratic, np.zeros((1, 1)), quadratic[None] / 2)

        every = np.arange(len(values), dtype=np.int32)
        inverse = factor.inverse_at(
            np.append(every, pairs.rows), np.append(every, pairs.cols)
        )
        g_in_trace = np.ascontiguousarray(g if self._restricted else g[:, :0])
        traces, moved = _contract(
            diagonals, entries, pairs.rows, pairs.cols, inverse, g_in_trace, weights
        )
        log_det[1:] = traces[1:]
        quadratic = -np.einsum("i,ik->k", weights, moved)
        quadratic[0] *= -1
        # The mean of the observed and the expected information needs no traces.
        information = np.einsum("ij,ik->jk", moved, times_p(moved)) / 2
        return Terms(count, log_det, quadratic, 0 * information, information)


@compiled
def _upper(entries: Floats, diagonal: Floats) -> Floats:
    size = diagonal.size
    matrix, start = np.zeros((size, size)), 0
    for i in range(size):
        matrix[i, i] = diagonal[i]
        row, source = matrix[i, i + 1 :], entries[start:]
        for j in range(row.size):
            row[j] = source[j]
        start += row.size
    return matrix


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
