"""The variance of an area mean of a transformed field, by a Hermite expansion.

Let each node's value be Σ cₙhₙ(Z), with hₙ the orthonormal Hermite polynomials and Z its
standardised latent error. Where two errors have the correlation ρ, the values have the
covariance Σ cₙcₙ′ρⁿ. The first order is a linear area mean. The others are summed here.
"""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.points import Points
from .._types import Floats, Indices
from .equations import KrigingSystem

#: The regions that start within so many terms are taken together.
_TOGETHER = 128


class Terms(NamedTuple):
    """Nodes of some regions, sorted by region."""

    regions: Indices
    points: Points
    design: Floats
    #: Each node's weight times its c₂, c₃ and so on.
    coefficients: Floats

    def take(self, rows: Indices | slice) -> "Terms":
        """Return some of them."""
        arrays: Any = self
        return Terms._make(array[rows] for array in arrays)


def higher_orders(system: KrigingSystem, left: Terms, right: Terms) -> Floats:
    """Return each left term's covariance with all right ones of its region."""
    starts = np.flatnonzero(np.diff(left.regions, prepend=-1))
    starts = starts[np.unique(starts // _TOGETHER, return_index=True)[1]]
    result = np.empty(left.regions.size)
    for part in map(slice, starts, np.append(starts[1:], result.size)):
        a = left.take(part)
        b = right.take(np.flatnonzero(np.isin(right.regions, a.regions)))
        rho = system.error_correlations(
            Points.stacked(a.points, b.points),
            np.vstack([a.design, b.design]),
            len(a.points),
        )
        rho *= a.regions[:, None] == b.regions
        power, result[part] = rho.copy(), 0.0
        for own, theirs in zip(a.coefficients.T, b.coefficients.T, strict=True):
            power *= rho
            result[part] += own * np.einsum("ij,j->i", power, theirs)
    return result
