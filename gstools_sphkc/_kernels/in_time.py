"""The correlation in time: (1 - u)³, with u the lag over the time range.

It is Askey's function, which is valid on a line and zero from u = 1 on. So its product
with a covariance on the sphere is valid on both together, and compact in both.
"""

import numpy as np

from .._compiled import compiled, inlined
from .._types import Floats


@inlined
def time_correlation(u: float) -> float:
    """Return the correlation."""
    return max(1.0 - u, 0.0) ** 3


@inlined
def time_slope(u: float) -> float:
    """Return its derivative in the logarithm of the time range."""
    return 3 * u * max(1.0 - u, 0.0) ** 2


def in_time(covariances: Floats, lags: Floats | None, duration: float) -> Floats:
    """Multiply new spatial covariances by it in place, if there are lags."""
    if lags is not None:
        _multiply(np.reshape(covariances, -1), lags.ravel(), duration)
    return covariances


@compiled
def _multiply(out: Floats, lags: Floats, duration: float) -> None:
    for k in range(out.size):
        out[k] *= time_correlation(lags[k] / duration)
