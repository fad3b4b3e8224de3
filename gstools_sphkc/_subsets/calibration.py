"""Making a cap's variances suit the data that it answers for.

A subset's fit also serves its surroundings, which may be rougher or calmer than the cap.
The cap's own leave-one-out errors tell by how much. One factor on all variances changes
no kriged mean.
"""

from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._system.equations import KrigingSystem
from .._types import Floats

#: A larger square of a standardised error says more of its datum than of the cap.
_LARGEST = 9.0
#: The fit itself counts as so many errors of the right size.
_PRIOR_COUNT = 5.0


class Residuals(NamedTuple):
    """How well a model's variances suit some data."""

    #: The squares of the standardised leave-one-out errors.
    squares: Floats
    #: The share of each one's variance that is the model's, and not the datum's own.
    shares: Floats
    #: The mean square of the whitened residuals, or else of the errors above.
    misfit: float

    @classmethod
    def of(cls, system: KrigingSystem, data: Sample) -> "Residuals":
        """Leave each datum out of its system."""
        values, precision = (
            data.values[:, None],
            np.nan_to_num(system.precision, nan=np.inf),
        )
        drift, weights = system.solve(values)
        squares, shares = weights[:, 0] ** 2 / precision, 1.0 * np.isfinite(precision)
        if data.extra is None:
            return cls(
                squares, shares, float(np.mean(weights * system.residuals(values, drift)))
            )
        shares *= np.fmax(1 - data.extra[system.repeats.first] * system.precision, 1e-9)
        return cls(squares, shares, float(shares @ squares / max(shares.sum(), 1e-300)))

    def variance_factor(self, weights: Floats, expected: float) -> float:
        """Return the weighted mean of the squares, drawn towards the ``expected`` one."""
        weights = weights * self.shares
        total = weights @ np.minimum(self.squares, _LARGEST * expected)
        return float((total + _PRIOR_COUNT * expected) / (weights.sum() + _PRIOR_COUNT))
