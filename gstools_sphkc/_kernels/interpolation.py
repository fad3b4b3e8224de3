"""The compiled loops over all structures and all their factors.

In space, the correlations are interpolated, to about 1e-6 and to 1e-4 at worst. Each
octave of the chord is cut into equal intervals, so the leading bits of a chord are the
number of its interval. On that, each correlation is a cubic, and so is any sum of them.
Every other factor comes as a polynomial in 1 - u, with u its lag over its range, plus a
constant. Each structure has a `Lagged` entry for each such factor that it has.

The loops take the chords' ``bits`` as integers, since a view would be slow to compile.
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


class Lagged(NamedTuple):
    """The factors in lags, with an entry for each structure that has one, in order."""

    #: A row for each factor, with its lag for each pair.
    lags: Floats
    #: For each entry, its structure, its row of ``lags``, and one over its range.
    structures: Indices
    rows: Indices
    rates: Floats
    #: For each entry, nine coefficients and the constant: those of the correlation, and
    #: those of its derivative in the logarithm of the range.
    shapes: Floats
    slopes: Floats


@lru_cache(maxsize=16)
def cubics(kernel: StepKernel, ranges: tuple[float, ...]) -> tuple[Floats, Indices]:
    """Return the coefficients for each interval, power of t in [0, 1], and range.

    It also counts for each interval the ranges up to the last one that reaches it.
    """
    numbers = _FIRST + np.arange((_OCTAVES << _BITS) + 2, dtype=np.int64)
    ends, nodes = (numbers << _SHIFT).view(np.float64), np.array([0, 0.25, 0.75, 1])
    chords = ends[:-1, None] + np.diff(ends)[:, None] * nodes
    # Shorter chords count as the least, and one place must have its full variance.
    chords[0, 0] = 0.0
    exact = [
        correlation_table(kernel, length)(chords) if length < np.inf else 1 + 0 * chords
        for length in ranges
    ]
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    values = np.ascontiguousarray(np.einsum("pn,sin->ips", to_powers, exact))
    is_reached = (ends[:-1, None] < chord(np.minimum(ranges, np.pi))) | (
        np.array(ranges) >= np.pi
    )
    counts = np.max(is_reached * np.arange(1, len(ranges) + 1), axis=1)
    return values, counts.astype(np.uint32)


@inlined
def _interval(bits: int) -> tuple[Any, float]:
    """Return the interval of a chord, which is given as an integer, and its t there."""
    # Numba would compile max and min by themselves, which a first run would wait for.
    bits = bits if bits > _FIRST << _SHIFT else _FIRST << _SHIFT
    number = (bits >> _SHIFT) - _FIRST
    number = number if number < _OCTAVES << _BITS else _OCTAVES << _BITS
    return np.uint32(number), (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


@vectorised
def interpolated(table: Floats, counts: Indices, bits: Indices, out: Floats) -> None:
    """Write each pair's correlations in space to a row of ``out``, which starts as 0."""
    for j in range(bits.size):
        m, t = _interval(bits[j])
        for k in range(counts[m]):
            high = table[m, 2, k] + t * table[m, 3, k]
            out[j, k] = table[m, 0, k] + t * (table[m, 1, k] + t * high)


@inlined
def _row(c: Floats, f: int) -> tuple[float, ...]:
    """Copy a row of coefficients, so that a loop can keep them in registers."""
    low = c[f, 0], c[f, 1], c[f, 2], c[f, 3], c[f, 4]
    return (*low, c[f, 5], c[f, 6], c[f, 7], c[f, 8], c[f, 9])


@vectorised
def _shape(c: tuple[float, ...], u: float) -> float:
    """Evaluate a polynomial in 1 - u, which is 0 from u = 1 on, and add c[9]."""
    v = 1 - u
    high = c[4] + v * (c[5] + v * (c[6] + v * (c[7] + v * c[8])))
    value = c[0] + v * (c[1] + v * (c[2] + v * (c[3] + v * high)))
    return (value if v > 0 else 0.0) + c[9]


@vectorised
def summed(
    table: Floats,
    counts: Indices,
    chords: Floats,
    bits: Indices,
    lags: Floats,
    structures: Indices,
    rows: Indices,
    rates: Floats,
    shapes: Floats,
    sills: Floats,
    kinds: Indices,
    work: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    """Write each pair's covariance, and in any second row, its slope over the chord.

    ``sills`` has a row for each kind of pair, and with just one kind, ``kinds`` is empty.
    ``work`` starts as ones, and takes each structure's product of `Lagged` factors.
    With no further factor, all pairs of one kind in one interval have the same cubic. It
    is kept in ``sums``, which starts as zeros.
    """
    # Unsigned indices need no test of their sign, which would stop vector instructions.
    total, size = np.uint64(chords.size), np.uint64(work.shape[1])
    for start in range(np.uint64(0), total, size):
        count = size if start + size < total else total - start
        for n in range(rates.size):
            k, f, rate, shape = structures[n], rows[n], rates[n], _row(shapes, n)
            is_first = n == 0 or structures[n - 1] != k
            for j in range(count):
                value = _shape(shape, lags[f, start + j] * rate)
                work[k, j] = value if is_first else work[k, j] * value
        for j in range(count):
            m, t = _interval(bits[start + j])
            kind = kinds[start + j] if kinds.size else np.uint32(0)
            a, b = sums[m, kind, 0], sums[m, kind, 1]
            c, d = sums[m, kind, 2], sums[m, kind, 3]
            if a == 0:
                a = b = c = d = 0.0
                for k in range(counts[m]):
                    weight = sills[kind, k] * work[k, j]
                    a, b = a + weight * table[m, 0, k], b + weight * table[m, 1, k]
                    c, d = c + weight * table[m, 2, k], d + weight * table[m, 3, k]
                if not len(lags):
                    sums[m, kind, 0], sums[m, kind, 1] = a, b
                    sums[m, kind, 2], sums[m, kind, 3] = c, d
            out[0, start + j] = a + t * (b + t * (c + t * d))
            if len(out) > 1:
                widths = (1 << _BITS) + (m & ((1 << _BITS) - 1)) + t
                slope = (b + t * (2 * c + 3 * t * d)) * widths
                out[1, start + j] = slope / (chords[start + j] ** 2 + 1e-300)


@vectorised
def contracted(
    table: Floats,
    counts: Indices,
    bits: Indices,
    lags: Floats,
    structures: Indices,
    rows: Indices,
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

    These are each structure's correlation, then the derivative in the range of each
    `Lagged` entry, and last the covariance's derivatives in the parameters of anisotropy.
    Each is made one row at a time in ``work``, so that none leaves the processor's cache.
    Sums are kept apart by the ``labels`` of the variables, whose runs stop at ``ends``.
    """
    count, size, start = table.shape[2], np.uint64(weights.size), np.uint64(0)
    for i in range(size):
        first = i + np.uint64(1)
        length = size - first
        for k in range(count):
            for j in range(length):
                work[k, j] = 0.0
        for j in range(length):
            m, t = _interval(bits[start + j])
            for k in range(counts[m]):
                high = table[m, 2, k] + t * table[m, 3, k]
                work[k, j] = table[m, 0, k] + t * (table[m, 1, k] + t * high)
        for n in range(rates.size):
            k, f, rate, own = structures[n], rows[n], rates[n], count + n
            shape, slope = _row(shapes, n), _row(shape_slopes, n)
            for j in range(length):
                work[own, j] = work[k, j] * _shape(slope, lags[f, start + j] * rate)
            # This factor multiplies the structure, and its derivatives in earlier ones.
            for other in range(n + 1):
                if structures[other] == k:
                    row = k if other == n else count + other
                    for j in range(length):
                        work[row, j] *= _shape(shape, lags[f, start + j] * rate)
        # Anisotropy lengthens a lag at the angle θ by cos 2θ or by sin 2θ of itself.
        x, y = plane[0, i], plane[1, i]
        for j in range(length if slopes.size else np.uint64(0)):
            east, north = plane[0, first + j] - x, plane[1, first + j] - y
            work[-2, j] = slopes[start + j] * (east * east - north * north)
            work[-1, j] = slopes[start + j] * 2 * east * north
        a, weight, start, run = labels[i], weights[i], start + length, first
        while run < size:
            b, stop, done = labels[run], np.uint64(ends[run]), run - first
            for k in range(len(work)):
                trace = product = 0.0
                for j in range(stop - run):
                    entry = work[k, done + j]
                    trace += entry * precision[i, run + j]
                    product += entry * weights[run + j]
                    products[a, k, run + j] += entry * weight
                traces[a, b, k] += trace
                products[b, k, i] += product
            run = stop
