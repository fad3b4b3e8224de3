"""The correlation in space: a step kernel, convolved with itself on the sphere.

With k the kernel, whose radius is half the range, and s a place on the sphere,

    ρ(x, y) = ∫ k(x, s) k(y, s) ds / ∫ k(x, s)² ds.

The source is Gribov and Krivoruchko, "New Flexible Compact Covariance Model on a Sphere",
arXiv:1701.03405. Every structure of the field has this factor. Its range is not fitted,
since the structures have so many ranges that their variances can stand in for that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.pairs import Pairs
from .._kernels.step import StepKernel, family_kernel
from .._kernels.table import correlation_table
from .._locks import cached_property
from .._types import Floats
from .interface import Factor, Parameter, Sampling, Structure


@dataclass(frozen=True)
class Place(Factor):
    """The kernel has ``mu``, ``nu`` and ``steps``, or else ``radii`` and ``values``."""

    mu: float = 1.0
    nu: float = 1.0
    steps: int = 64
    radii: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def like(cls, model: Any) -> "Place":
        """Return the factor with the kernel of a `StepKernelSphere`."""
        if kernel := model.kernel:
            return cls(radii=tuple(kernel.radii), values=tuple(kernel.values))
        return cls(float(model.mu), float(model.nu), model.steps)

    @cached_property
    def kernel(self) -> StepKernel:
        if self.radii:
            return StepKernel(self.radii, self.values)
        return family_kernel(self.mu, self.nu, self.steps)

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The range is in radians."""
        return [(np.finfo(float).tiny, 2 * np.pi)]

    def correlation(self, pairs: Pairs, parameters: Floats) -> Floats:
        if np.isinf(parameters[0]):
            return np.ones(pairs.chords.size)
        table = correlation_table(self.kernel, float(parameters[0]))
        # Most pairs lie beyond the range of a short structure.
        near = np.flatnonzero(pairs.chords < 2 * table.cutoff)
        correlations = np.zeros(pairs.chords.size)
        correlations[near] = table(pairs.chords.take(near))
        return correlations

    def coincident(self, structures: list[Structure], sampling: Sampling) -> Parameter:
        """That is a range of 6 m, unless some structure is nearly as short."""
        return Parameter(min(1e-6, min(map(spatial_range, structures)) / 10))

    def model_arguments(self, parameters: Floats, geo_scale: float) -> dict[str, Any]:
        shape = {"mu": self.mu, "nu": self.nu, "steps": self.steps}
        lengths = {"len_scale": parameters[0] * geo_scale, "geo_scale": geo_scale}
        return lengths | ({"kernel": self.kernel} if self.radii else shape)


def spatial_range(structure: Structure) -> float:
    """Return a structure's range in radians. An error of platforms has no limit."""
    own = (p[0].value for f, p in structure.factors.items() if isinstance(f, Place))
    return next(own, np.inf)
