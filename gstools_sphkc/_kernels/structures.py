"""The compiled loops over all structures and all their factors.

The factor in space comes as `Cubics`. Every other comes as a polynomial in 1 - u, with u
its lag over its range, plus a constant. Each structure has a `Lagged` entry for each such
factor that it has.

Most structures are 0 for most pairs. So the loops find the least lags in each block of
pairs, and pass over the structures that do not reach so far. They allocate nothing, which
would be slow to compile, and take the arrays for their work as arguments.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import compiled, inlined, vectorised
from .._types import Floats, Indices
from .interpolation import Cubics, interval, slope_over_chord

#: The number of pairs in a block.
BLOCK = 64


class Lagged(NamedTuple):
    """The factors in lags, with an entry for each structure that has one, in order."""

    #: A row for each factor, with its lag for each pair.
    lags: Floats
    #: Each structure's first entry, and last the number of all entries.
    starts: Indices
    #: For each entry, its row of ``lags``, and one over its range.
    rows: Indices
    rates: Floats
    #: For each entry, nine coefficients and the constant: those of the correlation, and
    #: those of its derivative in the logarithm of the range.
    shapes: Floats
    slopes: Floats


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


@inlined
def _mark_reached(
    cubics: Cubics,
    lagged: Lagged,
    bits: Indices,
    start: int,
    stop: int,
    least: Floats,
    reached: Indices,
) -> Any:
    """Write ``stop`` to ``reached`` for each structure that may reach a block of pairs.

    It returns the number of ranges in space that reach the block.
    """
    (_, counts, ranks), (lags, starts, rows, rates, shapes, _) = cubics, lagged
    nearest = bits[start]
    for j in range(start, stop):
        nearest = bits[j] if bits[j] < nearest else nearest
    for f in range(len(lags)):
        # Lags are not negative, so their bits have the same order, and compare faster.
        lag = np.float64(lags[f, start]).view(np.int64)
        for j in range(start, stop):
            other = np.float64(lags[f, j]).view(np.int64)
            lag = other if other < lag else lag
        least[f] = np.int64(lag).view(np.float64)
    count = counts[interval(nearest)[0]]
    for k in range(ranks.size):
        is_reached = ranks[k] < count
        for n in range(starts[k], starts[k + 1]):
            # A factor with a constant counts at all lags.
            is_reached &= (least[rows[n]] * rates[n] < 1) | (shapes[n, 9] != 0)
        reached[k] = stop if is_reached else reached[k]
    return count


@compiled
def summed(
    cubics: Cubics,
    lagged: Lagged,
    chords: Floats,
    bits: Indices,
    sills: Floats,
    kinds: Indices,
    least: Floats,
    reached: Indices,
    term: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """Do as `summed_in_space` does, for structures that have further factors.

    In each block, ``term`` takes a structure's sill times those factors, and each row of
    ``weights`` takes the sum of the terms that have one range in space.
    """
    (table, counts, ranks), (lags, starts, rows, rates, shapes, _) = cubics, lagged
    total, size = np.uint64(chords.size), np.uint64(BLOCK)
    for start in range(np.uint64(0), total, size):
        count = size if start + size < total else total - start
        ranges = _mark_reached(cubics, lagged, bits, start, start + count, least, reached)
        for r in range(ranges):
            for j in range(BLOCK):
                weights[r, j] = 0.0
        for k in range(ranks.size):
            if reached[k] > start:
                r, sill = ranks[k], sills[0, k]
                for j in range(BLOCK):
                    term[j] = sill
                for j in range(count if kinds.size else np.uint64(0)):
                    term[j] = sills[kinds[start + j], k]
                for n in range(starts[k], starts[k + 1]):
                    f, rate, shape = rows[n], rates[n], _row(shapes, n)
                    for j in range(count):
                        term[j] *= _shape(shape, lags[f, start + j] * rate)
                for j in range(BLOCK):
                    weights[r, j] += term[j]
        for j in range(count):
            m, t = interval(bits[start + j])
            a = b = c = d = 0.0
            for r in range(counts[m]):
                weight = weights[r, j]
                a, b = a + weight * table[m, r, 0], b + weight * table[m, r, 1]
                c, d = c + weight * table[m, r, 2], d + weight * table[m, r, 3]
            out[0, start + j] = a + t * (b + t * (c + t * d))
            if len(out) > 1:
                out[1, start + j] = slope_over_chord(b, c, d, m, t, chords[start + j])


@inlined
def _apply_lags(
    lagged: Lagged, k: int, start: int, length: int, work: Floats, count: int
) -> None:
    """Multiply a structure's row of ``work`` by its factors, and add their derivatives.

    Those go to the rows of its entries, which come after all ``count`` structures.
    """
    lags, starts, rows, rates, shapes, slopes = lagged
    for n in range(starts[k], starts[k + 1]):
        f, rate, shape, slope = rows[n], rates[n], _row(shapes, n), _row(slopes, n)
        for j in range(length):
            work[count + n, j] = work[k, j] * _shape(slope, lags[f, start + j] * rate)
        # This factor multiplies the structure, and its derivatives in earlier ones.
        for other in range(starts[k], n + 1):
            row = k if other == n else count + other
            for j in range(length):
                work[row, j] *= _shape(shape, lags[f, start + j] * rate)


@vectorised
def contracted(
    cubics: Cubics,
    lagged: Lagged | None,
    bits: Indices,
    slopes: Floats,
    plane: Floats,
    labels: Indices,
    ends: Indices,
    precision: Floats,
    weights: Floats,
    least: Floats,
    reached: Indices,
    space: Floats,
    work: Floats,
    traces: Floats,
    products: Floats,
) -> None:
    """Add up tr(PA)/2 and Aw over all pairs of a subset, for many matrices A.

    These are each structure's correlation, then the derivative in the range of each
    `Lagged` entry, and last the covariance's derivatives in the parameters of anisotropy.
    Each is made one row at a time in ``work``, so that none leaves the processor's cache,
    and only as far as it has ``reached``. ``space`` takes the correlation under each
    range. If ``lagged`` is None, those are the structures, and it is the top of ``work``.
    Sums are kept apart by the ``labels`` of the variables, whose runs stop at ``ends``.
    """
    table, counts, ranks = cubics
    size, start, step = np.uint64(weights.size), np.uint64(0), np.uint64(BLOCK)
    for i in range(size):
        first = i + np.uint64(1)
        length = size - first
        stop = start + length
        for r in range(len(space)):
            for j in range(length):
                space[r, j] = 0.0
        for j in range(length):
            m, t = interval(bits[start + j])
            for r in range(counts[m]):
                high = table[m, r, 2] + t * table[m, r, 3]
                space[r, j] = table[m, r, 0] + t * (table[m, r, 1] + t * high)
        if lagged is not None:
            for at in range(start, stop, step):
                until = at + step if at + step < stop else stop
                _mark_reached(cubics, lagged, bits, at, until, least, reached)
            for k in range(ranks.size):
                if reached[k] > start:
                    r, own = ranks[k], reached[k] - start
                    for j in range(own):
                        work[k, j] = space[r, j]
                    _apply_lags(lagged, k, start, own, work, ranks.size)
                    for n in range(lagged.starts[k], lagged.starts[k + 1]):
                        reached[ranks.size + n] = reached[k]
        # Anisotropy lengthens a lag at the angle θ by cos 2θ or by sin 2θ of itself.
        x, y = plane[0, i], plane[1, i]
        for j in range(length if slopes.size else np.uint64(0)):
            east, north = plane[0, first + j] - x, plane[1, first + j] - y
            work[-2, j] = slopes[start + j] * (east * east - north * north)
            work[-1, j] = slopes[start + j] * 2 * east * north
        a, weight, run = labels[i], weights[i], first
        while run < size:
            b, end, done = labels[run], np.uint64(ends[run]), run - first
            for k in range(len(work)):
                own = end - run
                if lagged is not None and k < len(work) - 2:
                    if reached[k] <= start + done:
                        continue
                    left = reached[k] - (start + done)
                    own = left if left < own else own
                trace = product = 0.0
                for j in range(own):
                    entry = work[k, done + j]
                    trace += entry * precision[i, run + j]
                    product += entry * weights[run + j]
                    products[a, k, run + j] += entry * weight
                traces[a, b, k] += trace
                products[b, k, i] += product
            run = end
        start = stop
