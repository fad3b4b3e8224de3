"""Nested structures on a ladder of ranges, as parameters to fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import gstools as gs
import numpy as np

from .._compiled import compiled
from .._data.sample import Sample
from .._fitting.likelihoods.interface import Trial
from .._geometry.pairs import Pairs
from .._kernels.sketch import interpolate, interpolate_terms, log_slope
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
    def __init__(
        self, ladder: Ladder, x: Floats, centre: Floats, derivatives: bool
    ) -> None:
        self._ladder, self._centre, self.size = ladder, centre, 1 + derivatives * x.size
        self.covariance = ladder.model_at(x, centre).sketch()

    def at(self, pairs: Pairs) -> Floats:
        ladder, model = self._ladder, self.covariance
        chords = model.chords(pairs)
        out = np.empty((self.size, chords.size))
        interpolate(model.cubic, chords, out[0])
        if self.size > 1:
            terms = (model.cubics[:, 0] * model.variances[:-1]).T.copy()
            interpolate_terms(terms, chords, out[1:])
            out[1 + len(terms) : 1 + ladder.count] = 0.0
        if self.size > 1 + ladder.count:
            plane = model.stretched(pairs.left) @ tangent_axes(self._centre).T
            _by_strain(plane, pairs.rows, pairs.cols, chords, model.cubic, out[-2:])
        return out

    def diagonal(self, data: Sample) -> Floats:
        ladder, model = self._ladder, self.covariance
        out, nugget = np.zeros((self.size, len(data.points))), model.nugget(data.points)
        out[0] = model.variance(data.points) + data.noise(nugget)
        if self.size > 1:
            out[1 : 1 + ladder.ranges.size] = model.variances[:-1, None]
            out[1 + ladder.ranges.size : 1 + ladder.count] = data.nuggets(nugget)
        return out


@compiled
def _by_strain(
    plane: Floats,
    rows: Indices,
    cols: Indices,
    chords: Floats,
    cubic: Floats,
    out: Floats,
) -> None:
    """A strain lengthens a lag at the angle θ by cos 2θ or sin 2θ of itself."""
    for k, bits in enumerate(chords.view(np.int64)):
        i, j = np.uint32(rows[k]), np.uint32(cols[k])
        slope = log_slope(cubic, bits) / (chords[k] ** 2 + 1e-300)
        east, north = plane[i, 0] - plane[j, 0], plane[i, 1] - plane[j, 1]
        out[0, k], out[1, k] = slope * (east**2 - north**2), slope * 2 * east * north
