"""Nested structures on a ladder of ranges, as parameters to fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg

from .._compiled import compiled
from .._data.sample import Sample
from .._fitting.likelihoods.interface import Trial
from .._geometry.pairs import Pairs
from .._kernels.in_time import time_correlation, time_slope
from .._kernels.sketch import correlation_in, interval_of
from .._kernels.step import StepKernel
from .._locks import cached_property
from .._models.nested import Nested, stretch_matrix, tangent_axes
from .._models.stationary import StepKernelSphere
from .._types import Flags, Floats, Indices

#: Each range is this many times the next. At 3, a range between two rungs costs 3% in
#: CRPS, and at 2 it costs 1%.
RATIO = 2.0
#: At 2π a kernel covers the sphere, and a disc would be constant.
LONGEST = 6.2
#: No variance is less than this share of the data's, or matrices would be singular.
_FLOOR = 1e-8
#: A strain of 1 is a ratio of 7 between ranges. More would fold far data into the cap.
_MOST_STRAIN = 1.0


class TimeRanges(NamedTuple):
    """What is known of the structures' time ranges before they are fitted."""

    #: The least and the longest, which are equal if they are not fitted.
    least: float
    most: float
    #: A guess for each structure.
    guesses: Floats


@dataclass(frozen=True, eq=False)
class Ladder:
    """The parameters are the logarithms of the variances and of any time ranges.

    Any two strains come last.
    """

    kernel: StepKernel
    #: The kernel's (mu, nu), unless a user gave its rings.
    shape: tuple[float, ...]
    #: In radians, the longest first.
    ranges: Floats
    #: The variance of the data.
    unit: float
    #: The least and the largest nugget, which are equal if it is not fitted.
    nuggets: tuple[float, float]
    times: TimeRanges | None = None
    #: Whether the last structure is the lasting offset of each station.
    has_offset: bool = False
    is_anisotropic: bool = False
    #: The ladder has the long ranges itself.
    background: ClassVar[None] = None

    @property
    def count(self) -> int:
        """The number of variances that are fitted."""
        return self.ranges.size + (self.nuggets[0] < self.nuggets[1])

    @property
    def size(self) -> int:
        """The number of variances and time ranges that are fitted."""
        is_free = self.times is not None and self.times.least < self.times.most
        return self.count + is_free * self.ranges.size

    @property
    def is_scalable(self) -> bool:
        """Whether all variances may be multiplied by one number."""
        return self.nuggets in ((0, 0), (0, np.inf))

    @property
    def largest_nugget(self) -> float:
        """The largest nugget that may be fitted."""
        return self.nuggets[1]

    @property
    def is_variance(self) -> Flags:
        """Which parameters are variances."""
        return np.arange(self.size + 2 * self.is_anisotropic) < self.count

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the largest parameters."""
        ends = np.tile([_FLOOR * self.unit, self.unit / _FLOOR], (self.count, 1))
        ends[self.ranges.size :] = np.clip(ends[self.ranges.size :], *self.nuggets)
        if self.times:
            ends = np.vstack([ends, np.tile(self.times[:2], (self.size - self.count, 1))])
        strains = np.tile([-_MOST_STRAIN, _MOST_STRAIN], (2 * self.is_anisotropic, 1))
        low, high = np.vstack([np.log(ends), strains]).T
        return low, high

    @property
    def spread(self) -> Floats:
        """The covariance of a subset's parameters round the pooled ones.

        A variance may differ by a factor of 2, and its neighbours and all by e more each.
        A time range may differ by √e, and all by as much more.
        """
        lags = np.subtract.outer(*[np.arange(self.count)] * 2)
        of_variances = np.eye(self.count) / 2 + np.exp(-(lags**2) / 20) + 1
        of_times = (np.eye(self.size - self.count) + 1) / 4
        return linalg.block_diag(of_variances, of_times)

    def first_guess(self) -> tuple[Floats, Floats]:
        """Return a prior mean and covariance of the pooled parameters.

        It is a variogram that rises in proportion to the lag, at an uncertain power, and
        a nugget, an offset and time ranges of which little is known. It matters only
        where the data say little.
        """
        rungs, count = np.arange(self.ranges.size - self.has_offset), self.count
        shares = np.append(RATIO**-rungs, [0.2, 0.2])[:count]
        covariance, tilt = self.spread[:count, :count], rungs - rungs.mean()
        covariance[: rungs.size, : rungs.size] += np.outer(tilt, tilt) / 5
        covariance[rungs.size :] = covariance[:, rungs.size :] = 1.0
        covariance[rungs.size :, rungs.size :] += 5 * np.eye(count - rungs.size)
        mean = np.log(self.unit * shares / shares.sum())
        if self.times and self.size > count:
            mean = np.append(mean, np.log(self.times.guesses))
            of_times = 4 * (np.eye(self.ranges.size) + 1)
            covariance = linalg.block_diag(covariance, of_times)
        return mean, covariance

    def sum_model(self, x: Floats, like: StepKernelSphere) -> gs.SumModel:
        """Return the structures as a GSTools model, in the units and rings of another."""
        shape: dict[str, Any] = {"kernel": like.kernel, "geo_scale": like.geo_scale}
        if not like.kernel:
            shape |= {"mu": self.shape[0], "nu": self.shape[1], "steps": like.steps}
        *variances, nugget = self.variances(x)
        durations, terms = self.durations(x), []
        for k, length in enumerate(self.ranges * like.geo_scale):
            if durations is not None:
                shape |= {"temporal": True, "time_scale": durations[k]}
            terms.append(StepKernelSphere(var=variances[k], len_scale=length, **shape))
        return gs.SumModel(*terms, nugget=nugget)

    def variances(self, x: Floats) -> Floats:
        """Return each structure's variance, and the nugget."""
        return np.append(np.exp(x[: self.count]), self.nuggets[0])[: self.ranges.size + 1]

    def durations(self, x: Floats) -> Floats | None:
        """Return each structure's time range, if there is a time."""
        if self.size > self.count:
            return np.exp(x[self.count : self.size])
        return np.full(self.ranges.size, self.times.least) if self.times else None

    def model_at(self, x: Floats, centre: Floats) -> Nested:
        """Return the covariance of a subset round a centre."""
        stretch = stretch_matrix(centre, x[self.size :])
        return Nested(
            self.kernel, self.ranges, self.variances(x), stretch, self.durations(x)
        )

    def trial(self, x: Floats, centre: Floats, derivatives: bool) -> Trial:
        """Return what a subset's likelihood takes."""
        return _NestedTrial(self, x, centre, derivatives)

    def anisotropic(self) -> "Ladder":
        """Return the same with strains to fit."""
        return replace(self, is_anisotropic=True)


class _NestedTrial:
    has_entries = False

    def __init__(
        self, ladder: Ladder, x: Floats, centre: Floats, derivatives: bool
    ) -> None:
        self._ladder, self._centre, self.size = ladder, centre, 1 + derivatives * x.size
        self.covariance = ladder.model_at(x, centre).sketch()

    def at(self, pairs: Pairs) -> Floats:
        self._chords = self.covariance.chords(pairs)
        return self.covariance.at_chords(self._chords, pairs.lags)[None]

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Structures are evaluated as they are used, to stay within the cache."""
        ladder, model = self._ladder, self.covariance
        traces, moved = np.zeros(self.size), np.zeros((weights.size, self.size))
        variances, count = model.variances[:-1], ladder.ranges.size
        rates = np.empty(0) if model.durations is None else 1 / model.durations
        between = self._chords, pairs.lags, rates, precision, weights
        found = _by_structure(*model.cubics, *between)
        for out, each in zip((traces, moved), found, strict=True):
            out[..., 1 : 1 + count] = each[..., :count] * variances
            out[..., 0] = out.sum(axis=-1)
            if ladder.size > ladder.count:
                out[..., 1 + ladder.count : 1 + ladder.size] = (
                    each[..., count:] * variances
                )
        if ladder.is_anisotropic:
            plane = tangent_axes(self._centre) @ model.stretched(pairs.left)[:, :3].T
            slopes = model.log_slopes(self._chords, pairs.lags)
            traces[-2:], moved[:, -2:] = _by_strain(
                slopes, plane, self._chords, precision, weights
            )
        return traces, moved

    def diagonal(self, data: Sample) -> Floats:
        ladder, model = self._ladder, self.covariance
        out, nugget = np.zeros((self.size, len(data.points))), model.nugget(data.points)
        out[0] = model.variance(data.points) + data.noise(nugget)
        if self.size > 1:
            out[1 : 1 + ladder.ranges.size] = model.variances[:-1, None]
            out[1 + ladder.ranges.size : 1 + ladder.count] = data.nuggets(nugget)
        return out


@compiled
def _by_structure(
    cubics: Floats,
    counts: Indices,
    chords: Floats,
    lags: Floats | None,
    rates: Floats,
    precision: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """The correlations come first, and then their derivatives in any time ranges."""
    traces, own = np.zeros((2, cubics.shape[2] + rates.size))
    moved, bits, n = np.zeros((weights.size, own.size)), chords.view(np.int64), 0
    for i, first in enumerate(weights):
        own[:] = 0.0
        for j in range(np.uint32(i + 1), np.uint32(weights.size)):
            m, t = interval_of(bits[np.uint32(n)])
            p, second, n = precision[i, j], weights[j], n + 1
            for k in range(counts[m]):
                value = correlation_in(cubics, m, t, k)
                if lags is not None:
                    u, later = (
                        lags[np.uint32(n - 1)] * rates[k],
                        np.uint32(k + rates.size),
                    )
                    slope, value = value * time_slope(u), value * time_correlation(u)
                    traces[later] += p * slope
                    own[later] += second * slope
                    moved[j, later] += first * slope
                traces[k] += p * value
                own[k] += second * value
                moved[j, k] += first * value
        moved[i] += own
    return 2 * traces, moved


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
