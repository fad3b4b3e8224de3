"""Making a cap's variances suit the data that it answers for.

A subset's fit also serves its surroundings, which may be rougher or calmer than the cap.
The cap's own leave-one-out errors tell by how much. One factor on all variances changes
no kriged mean.
"""

from typing import NamedTuple

import numpy as np

from .._system.batches import Batch
from .._types import Floats, Indices

#: A larger square of a standardised error says more of its datum than of the cap.
_LARGEST = 9.0
#: The fit itself counts as so many errors of the right size.
_PRIOR_COUNT = 5.0


class Residuals(NamedTuple):
    """How well a model's variances suit some data."""

    rows: Indices
    #: The squares of the standardised leave-one-out errors.
    squares: Floats
    #: The share of each one's variance that is the model's, and not the datum's own.
    shares: Floats
    #: The mean square of the whitened residuals, or else of the errors above.
    misfit: float

    @classmethod
    def of(cls, parts: list[Batch]) -> "Residuals":
        """Leave each datum out of its field."""
        found = []
        for batch in parts:
            system = batch.system
            extra = batch.data.extra
            drift, weights = batch.solution
            precision, first = batch.precisions(), system.repeats.first
            own = 0.0 if extra is None else extra[first, None]
            known = np.isfinite(precision)
            rows = np.broadcast_to(batch.rows[first, None], known.shape)
            shares = np.maximum(1 - own * precision, 1e-9)
            found.append([a[known] for a in (rows, weights**2 / precision, shares)])
        rows, squares, shares = (
            np.concatenate(arrays) for arrays in zip(*found, strict=True)
        )
        if extra is None and len(parts) == 1 and not batch.gaps:
            misfit = np.mean(weights * system.residuals(batch.values, drift))
        else:
            misfit = shares @ squares / max(shares.sum(), 1e-300)
        return cls(rows, squares, shares, float(misfit))

    def variance_factor(self, weights: Floats, expected: float) -> float:
        """Return the weighted mean of the squares, drawn towards the ``expected`` one."""
        weights = weights[self.rows] * self.shares
        total = weights @ np.minimum(self.squares, _LARGEST * expected)
        return float((total + _PRIOR_COUNT * expected) / (weights.sum() + _PRIOR_COUNT))
