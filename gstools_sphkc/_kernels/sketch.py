"""Many correlations at the cost of one, to about 1e-6, and 1e-4 at worst.

Each octave of the chord is cut into equal intervals, so the leading bits of a chord are
the number of its interval. On that, each correlation is a cubic, and so is any sum.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from .._compiled import Deferred, exactly, exactly_inlined, uncompiled
from .._geometry.sphere import chord
from .._types import Floats, Indices
from .in_time import time_correlation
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
    # Shorter chords count as the least, and one place must have its full variance.
    chords[0, 0] = 0.0
    values = [correlation_table(kernel, length)(chords) for length in ranges]
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    found = np.ascontiguousarray(np.einsum("pn,sin->ips", to_powers, values))
    counts = np.sum(ends[:-1, None] < chord(ranges), axis=1, dtype=np.uint32)
    return found, np.maximum(counts, np.sum(np.array(ranges) >= np.pi, dtype=np.uint32))


@exactly_inlined
def interval_of(bits: int) -> tuple[Any, float]:
    """Return the interval of a chord, which is given as an integer, and its t there."""
    # Numba would compile max and min by themselves, which a first run would wait for.
    bits = bits if bits > _FIRST << _SHIFT else _FIRST << _SHIFT
    number = (bits >> _SHIFT) - _FIRST
    number = number if number < _OCTAVES << _BITS else _OCTAVES << _BITS
    return np.uint32(number), (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


@exactly_inlined
def correlation_in(cubics: Floats, interval: int, t: float, k: int) -> float:
    """Evaluate the kth of `cubics`."""
    value = cubics[interval, 2, k] + t * cubics[interval, 3, k]
    return cubics[interval, 0, k] + t * (cubics[interval, 1, k] + t * value)


@exactly_inlined
def _cubic(
    a: float, b: float, c: float, d: float, interval: int, t: float, is_slope: bool
) -> float:
    if is_slope:
        widths = (1 << _BITS) + (interval & ((1 << _BITS) - 1)) + t
        return (b + t * (2 * c + 3 * t * d)) * widths
    return a + t * (b + t * (c + t * d))


@exactly
def _interpolate(
    sums: Floats, chords: Floats, kinds: Indices | None, is_slope: bool
) -> Floats:
    """Evaluate cubics, or their derivatives in the logarithm of the chord.

    ``sums`` has one for each kind of pair and each interval.
    """
    out = np.empty(chords.size)
    for n, bits in enumerate(chords.view(np.int64)):
        (i, t), k = interval_of(bits), np.uint32(0) if kinds is None else kinds[n]
        a, b, c, d = sums[k, i, 0], sums[k, i, 1], sums[k, i, 2], sums[k, i, 3]
        out[n] = _cubic(a, b, c, d, i, t, is_slope)
    return out


@exactly
def _interpolate_in_time(
    cubics: Floats,
    counts: Indices,
    sills: Floats,
    rates: Floats,
    lags: Floats,
    chords: Floats,
    kinds: Indices | None,
    is_slope: bool,
) -> Floats:
    """Do the same for structures with the time ranges 1 / ``rates``, one by one."""
    out = np.empty(chords.size)
    for n, bits in enumerate(chords.view(np.int64)):
        (i, t), a, b, c, d = interval_of(bits), 0.0, 0.0, 0.0, 0.0
        kind = np.uint32(0) if kinds is None else kinds[n]
        for k in range(counts[i]):
            weight = sills[k, kind] * time_correlation(lags[n] * rates[k])
            a, b = a + weight * cubics[i, 0, k], b + weight * cubics[i, 1, k]
            c, d = c + weight * cubics[i, 2, k], d + weight * cubics[i, 3, k]
        out[n] = _cubic(a, b, c, d, i, t, is_slope)
    return out


def _intervals_of(chords: Floats) -> tuple[Indices, Floats]:
    """Do what `interval_of` does, for many chords."""
    bits = np.maximum(chords.view(np.int64), _FIRST << _SHIFT)
    numbers = np.minimum((bits >> _SHIFT) - _FIRST, _OCTAVES << _BITS)
    return numbers, (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


def _interpolate_by_numpy(
    sums: Floats, chords: Floats, kinds: Indices | None, is_slope: bool
) -> Floats:
    i, t = _intervals_of(chords)
    rows = i if kinds is None else i + sums.shape[1] * kinds
    return uncompiled(_cubic)(*sums.reshape(-1, 4).T.take(rows, axis=1), i, t, is_slope)


def _interpolate_in_time_by_numpy(
    cubics: Floats,
    counts: Indices,
    sills: Floats,
    rates: Floats,
    lags: Floats,
    chords: Floats,
    kinds: Indices | None,
    is_slope: bool,
) -> Floats:
    (i, t), sums = _intervals_of(chords), np.zeros((4, chords.size))
    reach = counts[i]
    for k, rate in enumerate(rates):
        near = np.flatnonzero(reach > k)
        weights = uncompiled(time_correlation)(lags[near] * rate)
        weights *= sills[k, 0 if kinds is None else kinds[near]]
        for total, own in zip(sums, cubics[..., k].T.take(i[near], axis=1), strict=True):
            total[near] += weights * own
    return uncompiled(_cubic)(*sums, i, t, is_slope)


interpolate = Deferred(_interpolate, _interpolate_by_numpy, 2e-8, patience=1.0)
interpolate_in_time = Deferred(
    _interpolate_in_time, _interpolate_in_time_by_numpy, 1.5e-7, patience=1.5
)
