"""What kriging, likelihoods and simulation ask of a covariance matrix K."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from .._blas import blas_threads_for
from .._types import Floats, Indices
from .routines import (
    factorise_in_place,
    inverse_from_factor,
    solved,
    triangle_inverse,
    whitened_rows,
)


class Factor(ABC):
    """A Cholesky factor. Making one raises ``LinAlgError`` unless K is definite."""

    size: int
    log_det: float
    #: The share of itself that was added to the diagonal to make K definite.
    jitter = 0.0

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """Return K⁻¹B for B of shape (n, k)."""

    @abstractmethod
    def whitened(
        self, rows: Floats | sparse.csr_array
    ) -> Iterator[tuple[Indices, Floats]]:
        """Yield L⁻¹c in parts: the numbers of some rows c, and some entries of each."""

    def quadratic(self, rows: Floats | sparse.csr_array) -> Floats:
        """Return cᵀK⁻¹c for each row c."""
        total = np.zeros(rows.shape[0])
        for active, part in self.whitened(rows):
            total[active] += np.einsum("ij,ij->i", part, part)
        return total

    def gram(self, columns: Floats) -> Floats:
        """Return BᵀK⁻¹B for B of shape (n, k)."""
        return columns.T @ self.solve(columns)

    @abstractmethod
    def inverse_at(self, rows: Indices, cols: Indices) -> Floats:
        """Return entries of K⁻¹, at ``rows <= cols`` where K has an entry."""

    def inverse_diagonal(self, start: int = 0) -> Floats:
        """Return the diagonal of K⁻¹, from some row on."""
        return self.inverse_at(*[np.arange(start, self.size)] * 2)


def cholesky(matrix: Floats) -> Floats:
    """Overwrite the lower triangle of a Fortran-ordered matrix with its factor."""
    lower, diagonal = np.asfortranarray(matrix, float), matrix.diagonal().copy()
    with blas_threads_for(len(matrix) ** 3 / 3):
        is_definite = factorise_in_place(lower)
    # A pivot that is all rounding error is as bad as a negative one.
    if not (is_definite and (lower.diagonal() ** 2 > 1e-14 * diagonal).all()):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lower


def product(left: Floats | sparse.csr_array, right: Floats) -> Floats:
    """Multiply matrices in SciPy's BLAS.

    NumPy brings a second BLAS, and the idle threads of one starve the other.
    """
    if not isinstance(left, np.ndarray) or 0 in left.shape + right.shape:
        return left @ right
    with blas_threads_for(2 * left.size * right.shape[1]):
        if left.flags.c_contiguous:
            return blas.dgemm(1.0, left.T, right, trans_a=True)
        return blas.dgemm(1.0, left, right)


class DenseFactor(Factor):
    """The factor of a full matrix, whose upper triangle is read and overwritten."""

    def __init__(self, matrix: Floats) -> None:
        self._lower = cholesky(matrix.T)
        self.size = len(matrix)
        self.log_det = 2 * float(np.log(self._lower.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        with blas_threads_for(2 * self.size * right.size):
            return solved(self._lower, right)

    def whitened(
        self, rows: Floats | sparse.csr_array
    ) -> Iterator[tuple[Indices, Floats]]:
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        with blas_threads_for(self.size * rows.size):
            whitened = whitened_rows(self._lower, rows)
        yield np.arange(len(rows)), whitened

    def gram(self, columns: Floats) -> Floats:
        ((_, whitened),) = self.whitened(columns.T)
        return whitened @ whitened.T

    def inverse(self) -> Floats:
        """Return the upper triangle of K⁻¹."""
        with blas_threads_for(self.size**3 * 2 / 3):
            return inverse_from_factor(self._lower).T

    def inverse_at(self, rows: Indices, cols: Indices) -> Floats:
        return self.inverse()[rows, cols]

    def inverse_diagonal(self, start: int = 0) -> Floats:
        with blas_threads_for((self.size - start) ** 3 / 3):
            inverse = triangle_inverse(self._lower[start:, start:])
        return np.einsum("ij,ij->j", inverse, inverse)
