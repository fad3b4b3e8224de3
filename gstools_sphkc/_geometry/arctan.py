"""An arctangent without calls or branches, so that loops round it vectorise."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .._compiled import inlined

_TAN_EIGHTH = np.sqrt(2) - 1
#: atan(t)/t as a polynomial in t², to 1e-15, for |t| up to tan(π/8).
_SERIES = tuple(
    Chebyshev.interpolate(
        lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), 10, [0, _TAN_EIGHTH**2]
    )
    .convert(kind=Polynomial)
    .coef[::-1]
)


@inlined
def arctan2(y: float, x: float) -> float:
    """Return the angle of (x, y), in [-π, π]."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y))
    turned = low > _TAN_EIGHTH * high
    t = (low - high if turned else low) / (low + high if turned else high + 1e-300)
    total, square = 0.0, t * t
    for k in range(11):
        total = total * square + _SERIES[k]
    angle = t * total + (np.pi / 4 if turned else 0.0)
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle
