"""What the linear algebra is told of the data."""

from typing import NamedTuple

from .._types import Floats, Indices
from .drift import DriftBasis
from .repeats import Repeats


class Sample(NamedTuple):
    """Latent values at points, with their design matrix and any error variances."""

    points: Floats
    values: Floats
    design: Floats
    errors: Floats | None

    def take(self, rows: Indices) -> "Sample":
        """Return some of the rows."""
        errors = None if self.errors is None else self.errors[rows]
        return Sample(self.points[rows], self.values[rows], self.design[rows], errors)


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
