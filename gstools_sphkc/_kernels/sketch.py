"""Many correlations at the cost of one, to about 1e-6, and 1e-4 at worst.

Each octave of the chord is cut into equal intervals, so the leading bits of a chord are
the number of its interval. On that, each correlation is a cubic, and so is any sum.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from .._compiled import compiled, inlined
from .._geometry.sphere import chord
from .._types import Floats, Indices
from .step import StepKernel
from .table import correlation_table

#: An octave has 2 to this power of intervals, and so many octaves end at the diameter.
_BITS, _OCTAVES = 6, 32
_LEAST = 2.0 ** (1 - _OCTAVES)
_SHIFT = 52 - _BITS
_FIRST = int(np.float64(_LEAST).view(np.int64)) >> _SHIFT


@lru_cache(maxsize=16)
def cubics(kernel: StepKernel, ranges: tuple[float, ...]) -> tuple[Floats, Indices]:
    """Return the coefficients for each interval, power of t in [0, 1], and range.

    The ranges fall, so it also counts for each interval those that reach it.
    """
    numbers = _FIRST + np.arange((_OCTAVES << _BITS) + 2, dtype=np.int64)
    ends, nodes = (numbers << _SHIFT).view(np.float64), np.array([0, 0.25, 0.75, 1])
    chords = ends[:-1, None] + np.diff(ends)[:, None] * nodes
    values = [correlation_table(kernel, length)(chords) for length in ranges]
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    found = np.ascontiguousarray(np.einsum("pn,sin->ips", to_powers, values))
    counts = np.sum(ends[:-1, None] < chord(ranges), axis=1, dtype=np.uint32)
    return found, np.maximum(counts, np.sum(np.array(ranges) >= np.pi, dtype=np.uint32))


@inlined
def interval_of(bits: int) -> tuple[Any, float]:
    """Return the interval of a chord, which is given as an integer, and its t there."""
    bits = max(bits, _FIRST << _SHIFT)
    number = min((bits >> _SHIFT) - _FIRST, _OCTAVES << _BITS)
    return np.uint32(number), (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


@compiled
def interpolate(cubic: Floats, chords: Floats, out: Floats) -> None:
    """Evaluate one cubic for each interval."""
    for k, bits in enumerate(chords.view(np.int64)):
        i, t = interval_of(bits)
        out[k] = cubic[i, 0] + t * (cubic[i, 1] + t * (cubic[i, 2] + t * cubic[i, 3]))


@inlined
def log_slope(cubic: Floats, bits: int) -> float:
    """Return the derivative in the logarithm of a chord."""
    i, t = interval_of(bits)
    widths = (1 << _BITS) + (i & ((1 << _BITS) - 1)) + t
    return (cubic[i, 1] + t * (2 * cubic[i, 2] + 3 * t * cubic[i, 3])) * widths
