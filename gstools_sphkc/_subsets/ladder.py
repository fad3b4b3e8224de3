"""Nested structures on a ladder of ranges, as parameters to fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import gstools as gs
import numpy as np

from .._compiled import compiled
from .._data.sample import Sample
from .._fitting.likelihoods.interface import Trial
from .._geometry.pairs import Pairs
from .._kernels.sketch import interval_of, log_slope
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


@dataclass(frozen=True, eq=False)
class Ladder:
    """The parameters are the logarithms of the variances, and then any two strains."""

    kernel: StepKernel
    #: The kernel's (mu, nu), unless a user gave its rings.
    shape: tuple[float, ...]
    #: In radians, the longest first.
    ranges: Floats
    #: The variance of the data.
    unit: float
    #: The least and the largest nugget, which are equal if it is not fitted.
    nuggets: tuple[float, float]
    is_anisotropic: bool = False
    #: The ladder has the long ranges itself.
    background: ClassVar[None] = None

    @property
    def count(self) -> int:
        """The number of variances that are fitted."""
        return self.ranges.size + (self.nuggets[0] < self.nuggets[1])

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
        return np.arange(self.count + 2 * self.is_anisotropic) < self.count

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the largest parameters."""
        ends = np.tile([_FLOOR * self.unit, self.unit / _FLOOR], (self.count, 1))
        ends[self.ranges.size :] = np.clip(ends[self.ranges.size :], *self.nuggets)
        strains = np.tile([-_MOST_STRAIN, _MOST_STRAIN], (2 * self.is_anisotropic, 1))
        low, high = np.vstack([np.log(ends), strains]).T
        return low, high

    @property
    def spread(self) -> Floats:
        """The covariance of a subset's log-variances round the pooled ones.

        Each may differ by a factor of 2, and its neighbours and all by e more each.
        """
        lags = np.subtract.outer(*[np.arange(self.count)] * 2)
        return np.eye(self.count) / 2 + np.exp(-(lags**2) / 20) + 1

    def first_guess(self) -> tuple[Floats, Floats]:
        """Return a prior mean and covariance of the pooled log-variances.

        It is a variogram that rises in proportion to the lag, at an uncertain power, and
        a nugget of which little is known. It matters only where the data say little.
        """
        rungs = np.arange(self.ranges.size)
        shares = np.append(RATIO**-rungs, 0.2)[: self.count]
        covariance, tilt = self.spread, rungs - rungs.mean()
        covariance[: rungs.size, : rungs.size] += np.outer(tilt, tilt) / 5
        covariance[rungs.size :] = covariance[:, rungs.size :] = 1.0
        covariance[rungs.size :, rungs.size :] = 6.0
        return np.log(self.unit * shares / shares.sum()), covariance

    def sum_model(self, x: Floats, like: StepKernelSphere) -> gs.SumModel:
        """Return the structures as a GSTools model, in the units and rings of another."""
        shape: dict[str, Any] = {"kernel": like.kernel, "geo_scale": like.geo_scale}
        if not like.kernel:
            shape |= {"mu": self.shape[0], "nu": self.shape[1], "steps": like.steps}
        *variances, nugget = self.variances(x)
        terms = (
            StepKernelSphere(var=var, len_scale=length * like.geo_scale, **shape)
            for var, length in zip(variances, self.ranges, strict=True)
        )
        return gs.SumModel(*terms, nugget=nugget)

    def variances(self, x: Floats) -> Floats:
        """Return each structure's variance, and the nugget."""
        return np.append(np.exp(x[: self.count]), self.nuggets[0])[: self.ranges.size + 1]

    def model_at(self, x: Floats, centre: Floats) -> Nested:
        """Return the covariance of a subset round a centre."""
        stretch = stretch_matrix(centre, x[self.count :])
        return Nested(self.kernel, self.ranges, self.variances(x), stretch)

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
        return self.covariance.at_chords(self._chords)[None]

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Structures are evaluated as they are used, to stay within the cache."""
        ladder, model = self._ladder, self.covariance
        traces, moved = np.zeros(self.size), np.zeros((weights.size, self.size))
        own, variances = slice(1, 1 + ladder.ranges.size), model.variances[:-1]
        found = _by_structure(*model.cubics, self._chords, precision, weights)
        traces[own], moved[:, own] = (each * variances for each in found)
        traces[0], moved[:, 0] = traces.sum(), moved.sum(axis=1)
        if ladder.is_anisotropic:
            plane = tangent_axes(self._centre) @ model.stretched(pairs.left).T
            traces[-2:], moved[:, -2:] = _by_strain(
                model.cubic, plane, self._chords, precision, weights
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
    cubics: Floats, counts: Indices, chords: Floats, precision: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    traces, own = np.zeros(cubics.shape[2]), np.zeros(cubics.shape[2])
    moved, bits, n = np.zeros((weights.size, own.size)), chords.view(np.int64), 0
    for i, first in enumerate(weights):
        own[:] = 0.0
        for j in range(np.uint32(i + 1), np.uint32(weights.size)):
            m, t = interval_of(bits[np.uint32(n)])
            p, second, n = precision[i, j], weights[j], n + 1
            for k in range(counts[m]):
                value = cubics[m, 2, k] + t * cubics[m, 3, k]
                value = cubics[m, 0, k] + t * (cubics[m, 1, k] + t * value)
                traces[k] += p * value
                own[k] += second * value
                moved[j, k] += first * value
        moved[i] += own
    return 2 * traces, moved


@compiled
def _by_strain(
    cubic: Floats, plane: Floats, chords: Floats, precision: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A strain lengthens a lag at the angle θ by cos 2θ or sin 2θ of itself."""
    traces, moved = np.zeros(2), np.zeros((weights.size, 2))
    bits, n = chords.view(np.int64), np.uint32(0)
    for i, first in enumerate(weights):
        trace_a = trace_b = own_a = own_b = 0.0
        for j in range(np.uint32(i + 1), np.uint32(weights.size)):
            slope = log_slope(cubic, bits[n]) / (chords[n] ** 2 + 1e-300)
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
