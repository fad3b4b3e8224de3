"""Nested structures with their derivatives, as a subset's likelihood takes them."""

import numpy as np

from .._compiled import compiled
from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._geometry.sphere import variables_of
from .._kernels.in_time import time_correlation, time_slope
from .._kernels.sketch import correlation_in, interval_of
from .._models.nested import Sketch, tangent_axes
from .._types import Floats, Indices


class NestedTrial:
    """A `Trial` whose derivatives are sums over the structures.

    ``of_sills`` holds the sills and then their derivative in each parameter. ``times``
    are the rows of the logarithms of time ranges. Any two strains at a ``centre`` follow.
    """

    has_entries = False

    def __init__(
        self, covariance: Sketch, of_sills: Floats, times: range, centre: Floats | None
    ) -> None:
        self.covariance, self._of_sills, self._times = covariance, of_sills, times
        self._centre, self.size = centre, len(of_sills) + 2 * (centre is not None)

    def at(self, pairs: Pairs) -> Floats:
        self._between = self.covariance.between(pairs)
        return self.covariance.across(self._between)[None]

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Structures are evaluated as they are used, to stay within the cache."""
        model, (chords, lags, _) = self.covariance, self._between
        count, own = model.ranges.size, variables_of(pairs.left)
        rates = np.empty(0) if model.durations is None else 1 / model.durations
        # For each parameter and two variables, the factor on each column of the kernel
        factors = np.zeros((self.size, *model.sills.shape[1:], count + rates.size))
        factors[: len(self._of_sills), ..., :count] = np.moveaxis(
            self._of_sills[:, :-1], 1, -1
        )
        for k, row in enumerate(self._times):
            factors[row, ..., count + k] = model.sills[k]
        factors = factors.reshape(self.size, len(factors[0]), -1)

        between = chords, lags, rates, own, factors.shape[1]
        sums, products = _by_structure(*model.cubics, *between, precision, weights)
        traces = factors.reshape(self.size, -1) @ sums.ravel()
        moved = products @ factors[:, 0].T
        for variable in range(1, factors.shape[1]):
            moved[own == variable] = products[own == variable] @ factors[:, variable].T
        if self._centre is not None:
            plane = tangent_axes(self._centre) @ model.stretched(pairs.left)[:, :3].T
            slopes = model.across(self._between, is_slope=True)
            traces[-2:], moved[:, -2:] = _by_strain(
                slopes, plane, chords, precision, weights
            )
        return traces, moved

    def diagonal(self, data: Sample) -> Floats:
        out, own = np.zeros((self.size, len(data.points))), variables_of(data.points)
        sills = self._of_sills.diagonal(axis1=2, axis2=3)
        variances, nuggets = (
            a[:, [0] if own is None else own]
            for a in (sills[:, :-1].sum(axis=1), sills[:, -1])
        )
        out[: len(sills)] = variances
        out[0] += data.noise(nuggets[0] + np.zeros(len(data.points)))
        if data.errors is None:
            out[1 : len(sills)] += data.nuggets(nuggets[1:])
        return out


@compiled
def _by_structure(
    cubics: Floats,
    counts: Indices,
    chords: Floats,
    lags: Floats | None,
    rates: Floats,
    variables: Indices | None,
    count: int,
    precision: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Contract each structure's correlation, and then its derivative in any time range.

    There is a block of such columns for each of ``count`` variables that a pair's other
    datum may have. The traces have a row for each that its first may have.
    """
    width = cubics.shape[2] + rates.size
    sums, own = np.zeros((count, count * width)), np.zeros(count * width)
    moved = np.zeros((weights.size, own.size))
    bits, n = chords.view(np.int64), np.uint32(0)
    for i, first in enumerate(weights):
        a = np.uint32(0) if variables is None else variables[i]
        own[:], traces, ours = 0.0, sums[a], np.uint64(a * width)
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
        moved[i] += own
    return 2 * sums, moved


@compiled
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
