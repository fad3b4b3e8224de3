"""The compiled loops over all structures and all their factors.

In space, the correlations are interpolated, to about 1e-6 and to 1e-4 at worst. Each
octave of the chord is cut into equal intervals, so the leading bits of a chord are the
number of its interval. On that, each correlation is a cubic, and so is any sum of them.
Every other factor comes as a polynomial in 1 - u, with u its lag over its range.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._compiled import inlined, vectorised
from .._geometry.sphere import chord
from .._types import Floats, Indices
from .step import StepKernel
from .table import correlation_table

#: An octave has 2 to this power of intervals, and so many octaves end at the diameter.
_BITS, _OCTAVES = 6, 32
_SHIFT = 52 - _BITS
_FIRST = int(np.float64(2.0 ** (1 - _OCTAVES)).view(np.int64)) >> _SHIFT


class Cubics(NamedTuple):
    """Coefficients for each interval, each power of t in [0, 1], and each range."""

    values: Floats
    #: Those of the derivatives in the logarithm of the chord.
    slopes: Floats
    #: For each interval, the number of ranges up to the last one that reaches it.
    counts: Indices


@lru_cache(maxsize=16)
def cubics(kernel: StepKernel, ranges: tuple[float, ...]) -> Cubics:
    """Interpolate a kernel's correlation at some ranges, in radians."""
    numbers = _FIRST + np.arange((_OCTAVES << _BITS) + 2, dtype=np.int64)
    ends, nodes = (numbers << _SHIFT).view(np.float64), np.array([0, 0.25, 0.75, 1])
    chords = ends[:-1, None] + np.diff(ends)[:, None] * nodes
    # Shorter chords count as the least, and one place must have its full variance.
    chords[0, 0] = 0.0
    exact = [correlation_table(kernel, length)(chords) for length in ranges]
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    values = np.ascontiguousarray(np.einsum("pn,sin->ips", to_powers, exact))
    # A chord is (start + t) widths of its interval, and the slope is that times d/dt.
    starts, scaled = ends[:-1] / np.diff(ends), values * np.arange(4)[:, None]
    slopes = scaled + starts[:, None, None] * np.roll(scaled, -1, axis=1)
    is_reached = (ends[:-1, None] < chord(ranges)) | (np.array(ranges) >= np.pi)
    counts = np.max(is_reached * np.arange(1, len(ranges) + 1), axis=1)
    return Cubics(values, slopes, counts.astype(np.uint32))


@inlined
def _interval(bits: int) -> tuple[Any, float]:
    """Return the interval of a chord, which is given as an integer, and its t there."""
    # Numba would compile max and min by themselves, which a first run would wait for.
    bits = bits if bits > _FIRST << _SHIFT else _FIRST << _SHIFT
    number = (bits >> _SHIFT) - _FIRST
    number = number if number < _OCTAVES << _BITS else _OCTAVES << _BITS
    return np.uint32(number), (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


@inlined
def _cubic(table: Floats, m: int, t: float, k: int) -> float:
    value = table[m, 2, k] + t * table[m, 3, k]
    return table[m, 0, k] + t * (table[m, 1, k] + t * value)


@vectorised
def _multiply(row: Floats, by: Floats, lags: Floats, rate: float, shape: Floats) -> None:
    """Set a row to another, times a polynomial of degree 8 in 1 - lags · rate."""
    a, b, c, d, e, f, g, h, i = shape
    for j in range(lags.size):
        v = 1 - lags[j] * rate
        high = e + v * (f + v * (g + v * (h + v * i)))
        value = a + v * (b + v * (c + v * (d + v * high)))
        row[j] = by[j] * value if v > 0 else 0.0


@vectorised
def summed(
    table: Floats,
    counts: Indices,
    chords: Indices,
    lags: Floats,
    rates: Floats,
    shapes: Floats,
    sills: Floats,
    kinds: Indices,
    work: Floats,
    out: Floats,
) -> None:
    """Write the sum of all structures for each pair. Chords come as their bits.

    ``lags``, ``rates`` and ``shapes`` have a row for each further factor. ``sills`` has
    one for each kind of pair, and with just one, ``kinds`` is empty. With no further
    factor, the ``table`` holds the sum itself, in a column for each kind. ``work`` has a
    row for each structure, and a last row of ones.
    """
    for start in range(0, out.size, work.shape[1]):
        block = slice(start, start + work.shape[1])
        bits, own, result = chords[block], kinds[block], out[block]
        for f in range(len(lags)):
            for k in range(len(work) - 1):
                by = work[k if f else -1]
                _multiply(work[k], by, lags[f][block], rates[f, k], shapes[f])
        for j in range(result.size):
            (m, t), kind = _interval(bits[j]), own[j] if own.size else np.uint32(0)
            if len(lags):
                total = 0.0
                for k in range(counts[m]):
                    total += sills[kind, k] * work[k, j] * _cubic(table, m, t, k)
                result[j] = total
            else:
                result[j] = _cubic(table, m, t, kind)


@vectorised
def contracted(
    table: Floats,
    counts: Indices,
    chords: Indices,
    lags: Floats,
    rates: Floats,
    shapes: Floats,
    shape_slopes: Floats,
    slopes: Floats,
    plane: Floats,
    labels: Indices,
    ends: Indices,
    precision: Floats,
    weights: Floats,
    work: Floats,
    traces: Floats,
    products: Floats,
) -> None:
    """Add up tr(PA)/2 and Aw over all pairs of a subset, for many matrices A.

    These are each structure's correlation, then its derivatives in each further factor's
    range, and last the covariance's derivatives in the two parameters of anisotropy. Each
    is made one row at a time in ``work``, so that none leaves the processor's cache.
    Sums are kept apart by the ``labels`` of the variables, whose runs stop at ``ends``.
    """
    count, start = table.shape[2], 0
    for i in range(weights.size - 1):
        later = slice(start, start + weights.size - i - 1)
        bits, start = chords[later], later.stop
        for k in range(count):
            for j in range(bits.size):
                work[k, j] = 0.0
        for j in range(bits.size):
            m, t = _interval(bits[j])
            for k in range(counts[m]):
                work[k, j] = _cubic(table, m, t, k)
        for f in range(len(lags)):
            own = lags[f][later]
            for k in range(count):
                row = work[(f + 1) * count + k]
                _multiply(row, work[k], own, rates[f, k], shape_slopes[f])
                for g in range(k, (f + 1) * count, count):
                    _multiply(work[g], work[g], own, rates[f, k], shapes[f])
        # Anisotropy lengthens a lag at the angle θ by cos 2θ or by sin 2θ of itself.
        own, easts, norths = slopes[later], plane[0][i + 1 :], plane[1][i + 1 :]
        for j in range(own.size):
            east, north = easts[j] - plane[0, i], norths[j] - plane[1, i]
            work[-2, j] = own[j] * (east * east - north * north)
            work[-1, j] = own[j] * 2 * east * north
        first, a, weight = i + 1, labels[i], weights[i]
        while first < weights.size:
            run, b = slice(first, ends[first]), labels[first]
            p, w = precision[i][run], weights[run]
            for k in range(len(work)):
                entries, theirs = work[k][first - i - 1 :], products[a, k][run]
                trace = product = 0.0
                for j in range(w.size):
                    trace += entries[j] * p[j]
                    product += entries[j] * w[j]
                    theirs[j] += entries[j] * weight
                traces[a, b, k] += trace
                products[b, k, i] += product
            first = run.stop
