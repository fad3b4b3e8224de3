"""Fields that lack some of a system's data.

Let P be the data's precision, and M the rows that a field lacks. Put at M what the other
rows predict there, and kriging is that of the other rows alone. Its variance gains
λᵀP_MM⁻¹λ, with λ the weights at M. So one factor serves every pattern of gaps.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from .._linalg.factor import Factor, cholesky
from .._linalg.routines import triangle_inverse
from .._types import Flags, Floats, Indices
from .equations import LOST


class Gaps:
    """The patterns of ``missing``, of shape (n, t), under P = K⁻¹ - GGᵀ."""

    def __init__(self, missing: Flags, factor: Factor, share: Floats) -> None:
        #: The rows that any field lacks, and the columns of K⁻¹ at them.
        self.rows = np.flatnonzero(missing.any(axis=1))
        units = np.zeros((len(missing), self.rows.size))
        units[self.rows, np.arange(self.rows.size)] = 1.0
        self.inverse, self._share = factor.solve(units), share
        self._missing = missing[self.rows]
        self._block = self.inverse[self.rows] - share[self.rows] @ share[self.rows].T

    def patterns(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Yield fields, their gaps as indices into `rows`, and R with P_MM⁻¹ = RᵀR."""
        for fields in same_columns(self._missing):
            gaps = np.flatnonzero(self._missing[:, fields[0]])
            yield fields, gaps, self._root(gaps)

    def fill(self, values: Floats, pulls: Floats) -> None:
        """Move the values in the gaps to their predictions, given P times the values."""
        for some, gaps, root in self.patterns():
            at = np.ix_(self.rows[gaps], some)
            values[at] -= root.T @ (root @ pulls[at])

    def whitened(self, field: int, pulls: Floats) -> Floats:
        """Given PB, return the A for which a field's gaps take AᵀA off BᵀPB."""
        gaps = np.flatnonzero(self._missing[:, field])
        return self._root(gaps) @ pulls[self.rows[gaps]]

    def _root(self, gaps: Indices) -> Floats:
        if not gaps.size:
            return np.empty((0, 0))
        block, plain = self._block[gaps][:, gaps], self.inverse[self.rows[gaps], gaps]
        with contextlib.suppress(np.linalg.LinAlgError):
            lower = cholesky(block.copy())
            if np.all(lower.diagonal() ** 2 > LOST * plain):
                return triangle_inverse(lower)
        # The other rows cannot determine the drift, and the variance will say so.
        return triangle_inverse(cholesky(block + np.diag(LOST * plain)))

    def precision_at(self, gaps: Indices) -> Floats:
        """Return the columns of P at some gaps."""
        return self.inverse[:, gaps] - self._share @ self._share[self.rows[gaps]].T


def same_columns(flags: Flags) -> list[Indices]:
    """Group the columns that are equal."""
    groups: dict[bytes, list[int]] = {}
    for index, column in enumerate(np.packbits(flags.T, axis=1)):
        groups.setdefault(column.tobytes(), []).append(index)
    return list(map(np.array, groups.values()))
