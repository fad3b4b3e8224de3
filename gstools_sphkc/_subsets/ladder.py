"""Nested structures on a ladder of ranges, as parameters to fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg

from .._fitting.likelihoods.interface import Trial
from .._kernels.step import StepKernel
from .._locks import cached_property
from .._models.nested import Nested, stretch_matrix
from .._models.stationary import StepKernelSphere
from .._types import Flags, Floats
from .derivatives import NestedTrial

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
    #: A lag far below those between the data.
    instant: float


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
    def timed(self) -> int:
        """The number of time ranges that are fitted."""
        is_free = self.times is not None and self.times.least < self.times.most
        return is_free * self.ranges.size

    @property
    def size(self) -> int:
        """The number of parameters before any strains."""
        return self.count + self.timed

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
            ends = np.vstack([ends, np.tile(self.times[:2], (self.timed, 1))])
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
        of_times = (np.eye(self.timed) + 1) / 4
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
        if self.times and self.timed:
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

    def sills(self, x: Floats) -> Floats:
        """Return the same as `Nested` holds it."""
        return self.variances(x)[:, None, None]

    def derivatives(self, x: Floats, sills: Floats) -> Floats:
        """Return those of the `sills` in each parameter but the strains."""
        found = np.zeros((self.size, self.ranges.size + 1, 1, 1))
        np.fill_diagonal(
            found[: self.count, : self.count, 0, 0], sills[: self.count, 0, 0]
        )
        return found

    def durations(self, x: Floats) -> Floats | None:
        """Return each structure's time range, if there is a time."""
        if self.timed:
            return np.exp(x[self.count :][: self.timed])
        return np.full(self.ranges.size, self.times.least) if self.times else None

    def model_at(self, x: Floats, centre: Floats) -> Nested:
        """Return the covariance of a subset round a centre."""
        stretch = stretch_matrix(centre, x[self.size :])
        return Nested(self.kernel, self.ranges, self.sills(x), stretch, self.durations(x))

    def trial(self, x: Floats, centre: Floats, derivatives: bool) -> Trial:
        """Return what a subset's likelihood takes."""
        model = self.model_at(x, centre).sketch()
        if not derivatives:
            return NestedTrial(model, model.sills[None], range(0), None)
        of_sills = np.concatenate([model.sills[None], self.derivatives(x, model.sills)])
        times = range(1 + self.count, 1 + self.count + self.timed)
        return NestedTrial(
            model, of_sills, times, centre if self.is_anisotropic else None
        )

    def local_spread(self, x: Floats) -> Floats:
        """Return `spread`, given the pooled fit."""
        return self.spread

    def anisotropic(self) -> "Ladder":
        """Return the same with strains to fit."""
        return replace(self, is_anisotropic=True)
