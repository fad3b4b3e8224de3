"""The correlation in time: (1 - u)³, with u the lag over the time range.

It is Askey's function, which is valid on a line and zero from u = 1 on. So its product
with a covariance on the sphere is valid on both together, and compact in both.
"""

from typing import Any

import numpy as np

from .._compiled import Deferred, exactly, exactly_inlined, uncompiled
from .._types import Floats


@exactly_inlined
def time_correlation(u: Any) -> Any:
    """Return the correlation."""
    left = np.maximum(1.0 - u, 0.0)
    return left * left * left


@exactly_inlined
def time_slope(u: Any) -> Any:
    """Return its derivative in the logarithm of the time range."""
    left = np.maximum(1.0 - u, 0.0)
    return 3 * u * (left * left)


def in_time(covariances: Floats, lags: Floats | None, duration: float) -> Floats:
    """Multiply new spatial covariances by it in place, if there are lags."""
    if lags is not None:
        _MULTIPLY(np.reshape(covariances, -1), lags.ravel(), duration)
    return covariances


@exactly
def _multiply(out: Floats, lags: Floats, duration: float) -> None:
    for k in range(out.size):
        out[k] *= time_correlation(lags[k] / duration)


def _multiply_by_numpy(out: Floats, lags: Floats, duration: float) -> None:
    out *= uncompiled(time_correlation)(lags / duration)


_MULTIPLY = Deferred(_multiply, _multiply_by_numpy, 5e-9)
