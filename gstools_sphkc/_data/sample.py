"""What the linear algebra is told of the data."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Flags, Floats, Indices
from .drift import DriftBasis
from .repeats import Repeats


class Sites(NamedTuple):
    """For each datum, a value with a Gaussian error that tells as much as it does."""

    values: Floats
    #: That error's variance, on top of all others.
    extra: Floats
    #: The probability of a gross error. It is exactly 0 where that is ruled out.
    gross: Floats


class Sample(NamedTuple):
    """Latent values at points, with their design matrix and what is known of errors."""

    points: Floats
    values: Floats
    design: Floats
    #: Error variances in place of the nugget, and on top of it.
    errors: Floats | None
    extra: Floats | None = None
    #: -1 where the true value is at most the given one, 1 where at least, and else 0.
    sides: Floats | None = None
    #: Only if some data are censored, or may be gross errors.
    sites: Sites | None = None

    def take(self, rows: Indices) -> "Sample":
        """Return some of the rows."""
        arrays: list[Any] = [None if a is None else a[rows] for a in self[:-1]]
        sites = self.sites and Sites(*(a[rows] for a in self.sites))
        return Sample._make([*arrays, sites])

    @property
    def gaussian(self) -> "Sample":
        """The sample with its sites standing in for the data."""
        if self.sites is None:
            return self
        extra = self.sites.extra + (0.0 if self.extra is None else self.extra)
        return self._replace(values=self.sites.values, extra=extra, sites=None)

    @property
    def is_censored(self) -> Flags:
        """Which data are only known to lie on or beyond a bound."""
        return np.zeros(len(self.points), bool) if self.sides is None else self.sides != 0

    def noise(self, nugget: Floats) -> Floats:
        """Return each datum's whole error variance, under a model's nugget."""
        noise = nugget if self.errors is None else self.errors
        return noise if self.extra is None else noise + self.extra


def prepared(
    sample: Sample, noise: Floats, variance: Floats | float
) -> tuple[Sample, DriftBasis]:
    """Merge the repeats that have no ``noise``, and make the design orthonormal."""
    repeats = Repeats(sample.points, noise, variance)
    values, design = (
        repeats.average(sample.values[:, None])[:, 0],
        repeats.average(sample.design),
    )
    basis = DriftBasis(design)
    design = design @ basis.transform
    # Likelihoods ignore the drift's share of the values, and it would only cancel.
    values = values - design @ (design.T @ values)
    return sample.take(repeats.first)._replace(values=values, design=design), basis
