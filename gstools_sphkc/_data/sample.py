"""What the linear algebra is told of the data."""

from typing import NamedTuple

from .._types import Floats, Indices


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
