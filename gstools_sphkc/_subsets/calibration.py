"""Making a cap's variances suit the data that it answers for.

A subset's fit also serves its surroundings, which may be rougher or calmer than the cap.
The cap's own leave-one-out errors tell by how much. One factor on all variances changes
no kriged mean.
"""

import numpy as np

from .._types import Floats

#: A larger square of a standardised error says more of its datum than of the cap.
_LARGEST = 9.0
#: The fit itself counts as so many errors of the right size.
_PRIOR_COUNT = 5.0


def variance_factor(squares: Floats, weights: Floats) -> float:
    """Return the weighted mean square of standardised errors, drawn towards 1."""
    known = np.isfinite(squares)
    total = weights[known] @ np.minimum(squares[known], _LARGEST)
    return float((total + _PRIOR_COUNT) / (weights[known].sum() + _PRIOR_COUNT))
