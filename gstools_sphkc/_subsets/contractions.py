"""Sums over all pairs of a subset: tr(PA) and Aw, for each derivative A of its matrix."""

import numpy as np

from .._compiled import Deferred, compiled, exactly
from .._geometry.pairs import upper_indices
from .._kernels.in_time import time_correlation, time_slope
from .._kernels.sketch import correlation_in, interval_of
from .._models.nested import Between, Sketch
from .._types import Floats, Indices


def by_structure(
    model: Sketch,
    between: Between,
    variables: Indices | None,
    precision: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Contract each structure's correlation, and then its derivative in any time range.

    There is a block of such columns for each variable that a pair's other datum may
    have. The traces have a row for each that its first may have.
    """
    rates = np.empty(0) if model.durations is None else 1 / model.durations
    count = len(model.sills[0])
    width = count * (model.ranges.size + rates.size)
    sums, moved = np.zeros((count, width)), np.zeros((weights.size, width))
    pairs = between.chords.view(np.int64), between.lags, rates, variables
    _by_structure(*model.cubics, *pairs, precision, weights, sums, moved)
    return 2 * sums, moved


@compiled
def _by_structure(
    cubics: Floats,
    counts: Indices,
    bits: Indices,
    lags: Floats | None,
    rates: Floats,
    variables: Indices | None,
    precision: Floats,
    weights: Floats,
    sums: Floats,
    moved: Floats,
) -> None:
    """NumPy would take fifteen times as long, so this has no stand-in."""
    width, n = cubics.shape[2] + rates.size, np.uint32(0)
    for i in range(weights.size):
        a = np.uint32(0) if variables is None else variables[i]
        first, own, traces, ours = weights[i], moved[i], sums[a], np.uint64(a * width)
        for j in range(np.uint32(i + 1), np.uint32(weights.size)):
            (m, t), p, second = interval_of(bits[n]), precision[i, j], weights[j]
            theirs = np.uint64(0 if variables is None else variables[j] * width)
            for k in range(counts[m]):
                value = correlation_in(cubics, m, t, k)
                if lags is not None:
                    u, later = lags[n] * rates[k], np.uint64(k + rates.size)
                    slope, value = value * time_slope(u), value * time_correlation(u)
                    traces[theirs + later] += p * slope
                    own[theirs + later] += second * slope
                    moved[j, ours + later] += first * slope
                traces[theirs + np.uint64(k)] += p * value
                own[theirs + np.uint64(k)] += second * value
                moved[j, ours + np.uint64(k)] += first * value
            n += np.uint32(1)


@exactly
def _by_strain(
    slopes: Floats, plane: Floats, chords: Floats, precision: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A strain lengthens a lag at the angle θ by cos 2θ or sin 2θ of itself."""
    traces, moved = np.zeros(2), np.zeros((weights.size, 2))
    n = np.uint32(0)
    for i, first in enumerate(weights):
        trace_a = trace_b = own_a = own_b = 0.0
        for j in range(np.uint32(i + 1), np.uint32(weights.size)):
            slope = slopes[n] / (chords[n] ** 2 + 1e-300)
            east, north = plane[0, i] - plane[0, j], plane[1, i] - plane[1, j]
            a, b = slope * (east**2 - north**2), slope * 2 * east * north
            trace_a, own_a = trace_a + precision[i, j] * a, own_a + weights[j] * a
            trace_b, own_b = trace_b + precision[i, j] * b, own_b + weights[j] * b
            moved[j, 0] += first * a
            moved[j, 1] += first * b
            n += np.uint32(1)
        traces[0], moved[i, 0] = traces[0] + trace_a, moved[i, 0] + own_a
        traces[1], moved[i, 1] = traces[1] + trace_b, moved[i, 1] + own_b
    return 2 * traces, moved


def _by_strain_by_numpy(
    slopes: Floats, plane: Floats, chords: Floats, precision: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    size, slopes = weights.size, slopes / (chords**2 + 1e-300)
    i, j = upper_indices(size, np.intp)
    east, north = plane.take(i, axis=1) - plane.take(j, axis=1)
    traces, moved, p = np.zeros(2), np.zeros((size, 2)), precision.take(size * i + j)
    for k, a in enumerate([slopes * (east**2 - north**2), slopes * 2 * east * north]):
        traces[k] = np.cumsum(np.bincount(i, p * a, size))[-1]
        moved[:, k] = np.bincount(j, weights[i] * a, size)
        moved[:, k] += np.bincount(i, weights[j] * a, size)
    return 2 * traces, moved


by_strain = Deferred(_by_strain, _by_strain_by_numpy, 3e-8)
