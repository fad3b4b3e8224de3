"""The covariance of kernels whose parameters are numbers or functions of place."""

from typing import Any

import numpy as np

from .._checks import require
from .._geometry.ovals import MAX_MAJOR_AXIS, MIN_RATIO, major_axes
from .._geometry.pairs import Pairs
from .._geometry.points import Points
from .._geometry.sphere import spiral
from .._kernels.oval_overlap import oval_correlations, stretched_chords
from .._kernels.overlap import cap_correlations
from .._kernels.stacks import Kernels, LocalKernels, OneKernel, OvalKernels
from .._kernels.step import family_kernel
from .._kernels.table import correlation_table
from .._locks import cached_property
from .._types import Floats
from .covariance import Covariance
from .limits import SHAPE_BOUNDS, check_range
from .parameter import at_places

NAMES = ("var", "len_scale", "nugget", "mu", "nu", "anis", "angles")
_SHAPE = ("len_scale", "mu", "nu", "anis")


def check_values(values: dict[str, Floats], geo_scale: float, is_round: bool) -> None:
    """Check some of the parameters; ``is_round`` says that anis is the number 1."""
    for name, value in values.items():
        require(np.isfinite(value), value, f"{name} must be finite")
        if name in SHAPE_BOUNDS:
            low, high = SHAPE_BOUNDS[name]
            require(
                (low <= value) & (value <= high),
                value,
                f"{name} must lie in [{low}, {high}]",
            )
        elif name == "len_scale":
            require(value > 0, value, "len_scale must be > 0")
            check_range(value.max(initial=0), geo_scale)
            longest = MAX_MAJOR_AXIS * geo_scale
            rule = f"with anisotropy, len_scale is at most {MAX_MAJOR_AXIS} radians"
            require(
                is_round | (value <= longest * (1 + 1e-12)),
                value,
                rule,
                f"shorten it to {longest:.6g} or set anis=1",
            )
        elif name == "anis":
            rule = f"anis, the minor over the major range, must lie in [{MIN_RATIO}, 1]"
            hint = "len_scale is the longer range, and angles gives its direction"
            require((value >= MIN_RATIO) & (value <= 1), value, rule, hint)
        elif name in ("var", "nugget"):
            require(value >= 0, value, f"{name} must be >= 0")


class Convolved(Covariance):
    """The exact convolution of each pair of places' kernels."""

    def __init__(self, given: dict[str, Any], steps: int, geo_scale: float) -> None:
        self._given, self._steps, self._geo_scale = given, steps, geo_scale

    def _at(self, points: Points, *names: str) -> list[Floats]:
        values = {name: at_places(self._given[name], points.xyz, name) for name in names}
        check_values(values, self._geo_scale, self._given["anis"] == 1)
        return list(values.values())

    def variance(self, points: Points) -> Floats:
        return self._at(points, "var")[0]

    def nugget(self, points: Points) -> Floats:
        return self._at(points, "nugget")[0]

    def radii(self, points: Points) -> Floats:
        return np.minimum(self._at(points, "len_scale")[0] / self._geo_scale / 2, np.pi)

    @cached_property
    def _constant_shape(self) -> list[float] | None:
        """The range, mu, nu and anis, if a fixed survey of the globe finds them constant.

        Places with this shape keep all their rings. That the survey is fixed keeps a
        place's kernel from depending on which other places are asked for.
        """
        try:
            with np.errstate(all="ignore"):
                values = self._at(Points(spiral(200)), *_SHAPE)
        except Exception:
            # The functions need only be defined where the model is used.
            return None
        return None if np.ptp(values, axis=1).any() else [float(v[0]) for v in values]

    def kernels(self, points: Points) -> Kernels:
        """Return the kernels at some places."""
        length, mu, nu, anis = shape = self._at(points, *_SHAPE)
        support = np.minimum(length / self._geo_scale, 2 * np.pi)
        whole = np.all(np.transpose(shape) == (self._constant_shape or np.nan), axis=1)
        if whole.all() and anis[0] == 1:
            return OneKernel(family_kernel(mu[0], nu[0], self._steps), float(support[0]))
        if self._given["anis"] == 1:
            return LocalKernels(support, mu, nu, self._steps, whole)
        axes = major_axes(points.xyz, self._at(points, "angles")[0])
        return OvalKernels(support, mu, nu, self._steps, ~whole, anis, axes)

    def at(self, pairs: Pairs) -> Floats:
        if not pairs.rows.size:
            return np.empty(0)
        pairs, points = pairs.joined()
        kernels, deviation = self.kernels(points), np.sqrt(self.variance(points))
        if isinstance(kernels, OneKernel):
            correlations = correlation_table(kernels.kernel, kernels.support)(
                pairs.chords
            )
        else:
            convolve = (
                oval_correlations
                if isinstance(kernels, OvalKernels)
                else cap_correlations
            )
            correlations = convolve(pairs, kernels.stacks(np.arange(len(points))))
        return correlations * deviation[pairs.rows] * deviation[pairs.cols]

    def approximate(self) -> Covariance:
        if self._given["anis"] == 1 or any(callable(self._given[k]) for k in _SHAPE[:3]):
            return self
        return _Stretched(self._given, self._steps, self._geo_scale)


class _Stretched(Convolved):
    """The round kernel's table at a stretched distance, in place of the ovals' sums.

    In the plane this is exact for ellipses that point the same way. Where they do not,
    their matrices are averaged, as for Gaussian kernels.
    """

    def at(self, pairs: Pairs) -> Floats:
        pairs, points = pairs.joined()
        var, anis, angles = self._at(points, "var", "anis", "angles")
        chords, overlaps = stretched_chords(
            points.xyz, major_axes(points.xyz, angles), anis, pairs.rows, pairs.cols
        )
        kernel = family_kernel(self._given["mu"], self._given["nu"], self._steps)
        table = correlation_table(kernel, self._given["len_scale"] / self._geo_scale)
        return table(chords) * overlaps * np.sqrt(var[pairs.rows] * var[pairs.cols])
