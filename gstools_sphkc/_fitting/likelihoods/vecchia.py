"""Vecchia's likelihood: each datum given only a few near ones that come before it."""

from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg

from ..._compiled import compiled, inlined, vectorised
from ..._data.sample import Sample
from ..._families.differences import ModelTrial
from ..._families.interface import Trial
from ..._geometry.pairs import Pairs
from ..._geometry.partition import (
    coarse_to_fine,
    earlier_neighbours,
    nearest_others,
    tiles,
)
from ..._memory import require_memory
from ..._models.covariance import Covariance
from ..._system.propagation import LeaveOneOut
from ..._threads import serial, side_by_side
from ..._types import Floats, Indices
from .interface import Terms

NEIGHBOURS = 30
#: The number of other data from which a datum is kriged when it is left out.
NEAREST = 60


class _Tile(NamedTuple):
    """Nearby data. Their neighbourhoods overlap, so each pair is evaluated just once."""

    #: The data that the tile predicts, and all those that it reads.
    rows: Indices
    used: Indices
    #: Each row's neighbours and then itself, as indices into ``used``; -1 pads the front.
    sets: Indices
    pairs: Pairs
    #: For each set, the index in ``pairs`` of each entry of its strict lower triangle.
    slots: Indices


class Conditionals:
    """The distribution of each datum given its row of ``neighbours``."""

    def __init__(self, data: Sample, neighbours: Indices) -> None:
        count, width = neighbours.shape
        task = f"Vecchia's likelihood of {count:,} data"
        require_memory(count * width**2 * 6.0, task, "thin the data or use SubsetKrige")
        self._tiles = []
        for rows in tiles(data.coordinates, min(1024, max(count // 4, 64))):
            sets = np.column_stack([neighbours[rows, ::-1], rows])
            used = np.unique(sets[sets >= 0])
            sets = np.where(sets < 0, -1, np.searchsorted(used, sets)).astype(np.int32)
            i, j, slots = _distinct_pairs(sets, used.size)
            points = data.points[used]
            pairs = Pairs(points, points, i, j)
            self._tiles.append(_Tile(rows, used, sets, pairs, slots))

    def __call__(self, sample: Sample, trial: Trial) -> tuple[Floats, Floats]:
        """Return the variances, (n, k), and errors of values and design, (n, k, 1 + p).

        Along the axis k come each quantity and then its derivatives.
        """
        points, diagonals = sample.points, trial.diagonal(sample)
        columns = np.column_stack([sample.values, sample.design])
        variances = np.empty((len(points), trial.size))
        misses = np.empty((*variances.shape, columns.shape[1]))

        def work(tile: _Tile) -> None:
            matrices = trial.at(tile.pairs), diagonals.take(tile.used, axis=1)
            found = _condition(tile.sets, tile.slots, *matrices, columns[tile.used])
            variances[tile.rows], misses[tile.rows] = found

        # The first tile goes alone, or every thread would build the same tables.
        with serial():
            work(self._tiles[0])
        side_by_side(work, self._tiles[1:])
        if not np.all(variances[:, 0] > 0):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return variances, misses


class VecchiaLikelihood:
    """A product of small conditionals, in an order that runs from coarse to fine."""

    def __init__(self, sample: Sample, restricted: bool) -> None:
        self._sample = sample = sample.take(coarse_to_fine(sample.coordinates))
        neighbours = earlier_neighbours(sample.coordinates, NEIGHBOURS)
        self._conditionals = Conditionals(sample, neighbours)
        self._restricted = restricted

    def __call__(self, trial: Trial) -> Terms:
        variances, misses = self._conditionals(self._sample, trial)
        # Relative derivatives of the variances; the common scale has 1.
        rates = variances / variances[:, :1]
        misses /= np.sqrt(variances[:, :1, None])
        design = misses[:, 0, 1:]
        root = linalg.cholesky(np.einsum("ij,ik->jk", design, design))
        inverse = np.linalg.inv(root.T @ root)
        drift = inverse @ np.einsum("ij,i->j", design, misses[:, 0, 0])
        moved = np.einsum("ikj,j->ik", misses, np.append(1, -drift))
        residuals, moved[:, 0] = moved[:, 0].copy(), 0

        count, log_det = len(rates), rates.sum(axis=0)
        log_det[0] = np.log(variances[:, 0]).sum()
        slopes = 2 * moved - rates * residuals[:, None]
        quadratic = np.einsum("i,ik->k", residuals, slopes)
        quadratic[0] *= -1
        if self._restricted:
            count -= design.shape[1]
            leverage = np.einsum("ij,jk->ik", design, inverse)
            change = 2 * misses[:, 1:, 1:] - rates[:, 1:, None] * design[:, None]
            log_det[1:] += np.einsum("ij,ikj->k", leverage, change)
            log_det[0] += 2 * np.log(root.diagonal()).sum()
        fixed = np.einsum("ij,ik->jk", rates, rates) / 2
        of_data = np.einsum("ij,ik->jk", moved, moved)
        return Terms(count, log_det, quadratic, fixed, of_data)


def locally(model: gs.CovModel | Covariance, sample: Sample) -> LeaveOneOut:
    """Return the way to leave data out at its points, by kriging from the nearest."""
    conditionals = Conditionals(sample, nearest_others(sample.coordinates, NEAREST))
    trial = ModelTrial(model)
    # A trace of noise keeps repeated places from making a neighbourhood singular.
    trace = 1e-10 * trial.covariance.variance(sample.points)

    def predict(data: Sample) -> tuple[Floats, Floats]:
        extra = trace if data.extra is None else trace + data.extra
        variances, misses = conditionals(data._replace(extra=extra), trial)
        whitened = misses[:, 0] / np.sqrt(variances)
        drift = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0], rcond=None)[0]
        return misses[:, 0] @ np.append(1, -drift), variances[:, 0] - trace

    return predict


@compiled
def _distinct_pairs(sets: Indices, count: int) -> tuple[Indices, Indices, Indices]:
    """Number the pairs within sets, with an open-addressing hash table."""
    width = sets.shape[1]
    slots = np.zeros((len(sets), width * (width - 1) // 2), np.int32)
    capacity = 2 ** int(np.log2(min(slots.size, count**2) + 1) + 2)
    table = np.full(capacity, -1, np.int32)
    rows, cols, found = np.empty(slots.size, np.int32), np.empty(slots.size, np.int32), 0
    for n in range(len(sets)):
        for a in range(width):
            for b in range(a):
                i, j = min(sets[n, a], sets[n, b]), max(sets[n, a], sets[n, b])
                if i < 0:
                    continue
                h = ((i * count + j) * 2654435761 >> 7) & (capacity - 1)
                while table[h] >= 0 and (rows[table[h]] != i or cols[table[h]] != j):
                    h = (h + 1) & (capacity - 1)
                if table[h] < 0:
                    table[h], rows[found], cols[found] = found, i, j
                    found += 1
                slots[n, a * (a - 1) // 2 + b] = table[h]
    return rows[:found].copy(), cols[:found].copy(), slots


@vectorised
def _condition(
    sets: Indices, slots: Indices, entries: Floats, diagonals: Floats, columns: Floats
) -> tuple[Floats, Floats]:
    count, width = sets.shape
    last = width - 1
    variances = np.zeros((count, len(entries)))
    misses = np.zeros((count, len(entries), columns.shape[1]))
    lower, whitened = np.zeros((width, width)), np.empty((columns.shape[1], width))
    u, moved = np.empty(width), np.empty(width)
    for n in range(count):
        ids, slot = sets[n], slots[n]
        first = np.sum(ids < 0)
        for a in range(first, width):
            for b in range(first, a):
                lower[b, a] = entries[0, np.uint32(slot[a * (a - 1) // 2 + b])]
            lower[a, a] = diagonals[0, ids[a]]
        if not _cholesky(lower, first):
            continue
        # The error of the prediction is uᵀz, with u = (-weights, 1).
        u[last] = 1.0
        for a in range(last - 1, first - 1, -1):
            total = 0.0
            for b in range(np.uint32(a + 1), np.uint32(width)):
                total += lower[a, b] * u[b]
            u[a] = -total / lower[a, a]
        variances[n, 0] = lower[last, last] ** 2
        for c in range(columns.shape[1]):
            for a in range(first, width):
                whitened[c, a] = columns[ids[a], c]
                misses[n, 0, c] += u[a] * whitened[c, a]
            if len(entries) > 1:
                _forward(lower, whitened[c], first, last)

        # With K′ a derivative and L the neighbours' factor, the variance moves by uᵀK′u
        # and the error by -(L⁻¹K′u)ᵀ(L⁻¹z).
        for k in range(1, len(entries)):
            for a in range(first, width):
                total, base = diagonals[k, ids[a]] * u[a], np.uint32(a * (a - 1) // 2)
                for b in range(np.uint32(first), np.uint32(a)):
                    entry = entries[k, np.uint32(slot[base + b])]
                    total += entry * u[b]
                    moved[b] += entry * u[a]
                moved[a] = total
            for a in range(first, width):
                variances[n, k] += u[a] * moved[a]
            _forward(lower, moved, first, last)
            for c in range(columns.shape[1]):
                for a in range(first, last):
                    misses[n, k, c] -= moved[a] * whitened[c, a]
    return variances, misses


@inlined
def _cholesky(matrix: Floats, first: int) -> bool:
    """Factorise the block from ``first`` on in place; row a holds column a of L."""
    size = np.uint32(len(matrix))
    for a in range(np.uint32(first), size):
        before = matrix[a, a]
        for c in range(np.uint32(first), a):
            scale = matrix[c, a]
            for b in range(a, size):
                matrix[a, b] -= scale * matrix[c, b]
        if not matrix[a, a] > 1e-14 * before:
            return False
        scale = 1 / np.sqrt(matrix[a, a])
        for b in range(a, size):
            matrix[a, b] *= scale
    return True


@inlined
def _forward(lower: Floats, x: Floats, first: int, stop: int) -> None:
    for a in range(first, stop):
        x[a] = value = x[a] / lower[a, a]
        for b in range(np.uint32(a + 1), np.uint32(stop)):
            x[b] -= lower[a, b] * value
