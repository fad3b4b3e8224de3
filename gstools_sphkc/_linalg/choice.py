"""Choosing between the dense and the sparse factor, and what each would cost."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from .._geometry.pairs import (
    AllPairs,
    Pairs,
    Reach,
    close_pairs,
    mean_neighbours,
)
from .._geometry.points import Points
from .._memory import installed_memory, require_memory
from .._types import Floats
from .dissection import Dissection
from .factor import DenseFactor, Factor
from .multifrontal import SparseFactor
from .routines import upper_triangle

_REMEDY = "shorten the range, thin the data, or use SubsetKrige"
#: Bytes a pair while the pairs are found, measured and ordered.
_PAIR_BYTES = 48
#: A matrix of up to so many rows is dense at any range.
_SMALL = 400

#: Factorises one matrix with any diagonal.
Factoriser = Callable[[Floats], Factor]


class Entries(Protocol):
    """The source of a matrix's entries."""

    @property
    def reach(self) -> Reach: ...
    def radii(self, points: Points) -> Floats: ...
    def at(self, pairs: Pairs) -> Floats: ...
    def dense_matrix(self, left: Points, right: Points) -> Floats: ...


def neighbour_count(entries: Entries, points: Points) -> float:
    """Estimate the entries in a row of the matrix."""
    return mean_neighbours(points, points, entries.radii(points), entries.reach)


def prefers_sparse(entries: Entries, points: Points) -> bool:
    """Decide by the share of pairs within range; past a fifth, the factor fills in."""
    count = len(points)
    return count > _SMALL and neighbour_count(entries, points) < count / 5


def sparse_cost(entries: Entries, points: Points) -> tuple[float, float]:
    """Estimate the bytes and flops of the sparse factor, quickly.

    Thinning the points shrinks every front in proportion, so a sample tells enough.
    """
    neighbours = neighbour_count(entries, points)
    share = min(1.0, 25 / neighbours)
    sample = np.random.default_rng(0).permutation(len(points))[
        : int(share * len(points)) + 1
    ]
    thin, radii = points[sample], entries.radii(points)[sample]
    tree = Dissection(close_pairs(thin, thin, radii, radii, entries.reach))
    pair_bytes = _PAIR_BYTES * len(points) * neighbours / 2
    return pair_bytes + tree.peak_bytes / share**2, tree.flops / share**3


def factoriser(entries: Entries, points: Points, progress: bool = False) -> Factoriser:
    """Prepare to factorise the matrix of ``points``, if memory allows."""
    count, radii = len(points), entries.radii(points)
    task = f"factorising the covariance matrix of {count:,} places"
    if count <= _SMALL:
        upper = entries.at(AllPairs(points))
        return partial(_steadied, lambda d: DenseFactor(upper_triangle(upper, d)))
    if not prefers_sparse(entries, points):
        require_memory(8.0 * count**2, task, _REMEDY)
        return dense_factoriser(entries, points)

    stored = count * neighbour_count(entries, points)
    # No layout has been seen to need as much as 400 bytes for each entry of the matrix.
    if 400 * stored > installed_memory():
        require_memory(sparse_cost(entries, points)[0], task, _REMEDY)
    pairs = close_pairs(points, points, radii, radii, entries.reach)
    tree = Dissection(pairs)
    require_memory(tree.peak_bytes + _PAIR_BYTES * pairs.rows.size, task, _REMEDY)
    values = entries.at(pairs)
    return partial(_steadied, lambda d: SparseFactor(tree, pairs, values, d, progress))


def dense_factoriser(entries: Entries, points: Points) -> Factoriser:
    """Do the same for a factor that is dense at any range, and keeps the rows' order."""
    return partial(_steadied, lambda d: DenseFactor(_dense(entries, points, d)))


def _dense(entries: Entries, points: Points, diagonal: Floats) -> Floats:
    """Fill the upper triangle in strips, so that no temporary is as large as it."""
    matrix = np.zeros((len(points), len(points)))
    height = max(2**21 // len(points), 1)
    for start in range(0, len(points), height):
        stop = start + height
        strip = points[start:stop]
        upper = entries.at(AllPairs(strip))
        matrix[start:stop, start:stop] = upper_triangle(upper, diagonal[start:stop])
        if stop < len(points):
            matrix[start:stop, stop:] = entries.dense_matrix(strip, points[stop:])
    return matrix


def _steadied(attempt: Callable[[Floats], Factor], diagonal: Floats) -> Factor:
    """Raise the diagonal of a matrix that is singular to rounding, as little as helps."""
    for jitter in 0.0, 1e-12, 1e-10, 1e-8:
        try:
            factor = attempt(diagonal * (1 + jitter))
        except np.linalg.LinAlgError:
            continue
        factor.jitter = jitter
        return factor
    raise ValueError(
        "the covariance matrix is not positive definite: the model has no variance, or "
        "is not valid on the sphere; give it a variance or a nugget, or choose another"
    )
