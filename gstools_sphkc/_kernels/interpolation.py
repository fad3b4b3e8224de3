"""A kernel's correlations under several ranges, as cubics that are quick to add up.

They are right to about 1e-6, and to 1e-4 at worst. Each octave of the chord is cut into
equal intervals, so the leading bits of a chord are the number of its interval. On that,
each correlation is a cubic, and so is any sum of them.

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


class Cubics(NamedTuple):
    """The correlations under the distinct ranges of some structures, longest first."""

    #: The coefficients for each interval, range, and power of t in [0, 1].
    table: Floats
    #: For each interval, the number of ranges that reach it.
    counts: Indices
    #: For each structure, the number of its range.
    ranks: Indices


@lru_cache(maxsize=16)
def cubics(kernel: StepKernel, of_structures: tuple[float, ...]) -> Cubics:
    """Interpolate a kernel's correlation under the range of each structure."""
    negatives, ranks = np.unique(np.negative(of_structures), return_inverse=True)
    ranges = -negatives
    numbers = _FIRST + np.arange((_OCTAVES << _BITS) + 2, dtype=np.int64)
    ends, nodes = (numbers << _SHIFT).view(np.float64), np.array([0, 0.25, 0.75, 1])
    chords = ends[:-1, None] + np.diff(ends)[:, None] * nodes
    # Shorter chords count as the least, and one place must have its full variance.
    chords[0, 0] = 0.0
    exact = [
        correlation_table(kernel, length)(chords) if length < np.inf else 1 + 0 * chords
        for length in ranges.tolist()
    ]
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    values = np.ascontiguousarray(np.einsum("pn,sin->isp", to_powers, exact))
    is_reached = (ends[:-1, None] < chord(np.minimum(ranges, np.pi))) | (ranges >= np.pi)
    return Cubics(values, is_reached.sum(axis=1, dtype=np.uint32), ranks)


@inlined
def interval(bits: int) -> tuple[Any, float]:
    """Return the interval of a chord, which is given as an integer, and its t there."""
    # Numba would compile max and min by themselves, which a first run would wait for.
    bits = bits if bits > _FIRST << _SHIFT else _FIRST << _SHIFT
    number = (bits >> _SHIFT) - _FIRST
    number = number if number < _OCTAVES << _BITS else _OCTAVES << _BITS
    return np.uint32(number), (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT


@inlined
def slope_over_chord(b: float, c: float, d: float, m: int, t: float, h: float) -> float:
    """Differentiate bt + ct² + dt³ on the interval m in the chord h, and divide by h."""
    widths = (1 << _BITS) + (m & ((1 << _BITS) - 1)) + t
    return (b + t * (2 * c + 3 * t * d)) * widths / (h * h + 1e-300)


@vectorised
def interpolated(table: Floats, counts: Indices, bits: Indices, out: Floats) -> None:
    """Write each pair's correlations to a row of ``out``, which starts as 0."""
    for j in range(bits.size):
        m, t = interval(bits[j])
        for r in range(counts[m]):
            high = table[m, r, 2] + t * table[m, r, 3]
            out[j, r] = table[m, r, 0] + t * (table[m, r, 1] + t * high)


@vectorised
def summed_in_space(
    table: Floats,
    ranks: Indices,
    chords: Floats,
    bits: Indices,
    sills: Floats,
    kinds: Indices,
    sums: Floats,
    out: Floats,
) -> None:
    """Write each pair's covariance, and in any second row, its slope over the chord.

    ``sills`` has a row for each kind of pair, and with just one kind, ``kinds`` is empty.
    All pairs of one kind in one interval have the same cubic. It is kept in ``sums``,
    which starts as zeros.
    """
    # Unsigned indices need no test of their sign, which would stop vector instructions.
    for j in range(np.uint64(chords.size)):
        m, t = interval(bits[j])
        kind = kinds[j] if kinds.size else np.uint32(0)
        if sums[m, kind, 0] == 0:
            for p in range(4):
                total = 0.0
                for k in range(ranks.size):
                    total += sills[kind, k] * table[m, ranks[k], p]
                sums[m, kind, p] = total
        b, c, d = sums[m, kind, 1], sums[m, kind, 2], sums[m, kind, 3]
        out[0, j] = sums[m, kind, 0] + t * (b + t * (c + t * d))
        if len(out) > 1:
            out[1, j] = slope_over_chord(b, c, d, m, t, chords[j])
