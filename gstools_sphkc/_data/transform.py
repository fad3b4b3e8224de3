"""The way between the data's units and the latent, Gaussian field."""

from dataclasses import dataclass

import gstools as gs
import numpy as np

from .._types import Floats, Offset
from .._warnings import warn
from .normalizers import denormalized, is_identity, normalized
from .places import of_place


@dataclass(frozen=True, eq=False)
class Transform:
    """GSTools' convention: latent = normalize(value - trend) - mean.

    ``pos`` is (lat, lon) of shape (2, n), and places run along the last axis of values.
    """

    mean: Offset
    normalizer: gs.normalizer.Normalizer
    trend: Offset

    @classmethod
    def of(cls, field: gs.field.Field) -> "Transform":
        """Return the transform that a GSTools field has at present."""
        return cls(field.mean, field.normalizer, field.trend)

    def detrended(self, pos: Floats, values: Floats) -> Floats:
        """Return what the normalizer sees."""
        return values - of_place(self.trend, pos[0], pos[1], "trend")

    def to_latent(self, pos: Floats, values: Floats) -> Floats:
        """Take off the trend, normalise, and take off the mean."""
        latent = normalized(self.normalizer, self.detrended(pos, values))
        return latent - of_place(self.mean, pos[0], pos[1], "mean")

    def to_data(self, pos: Floats, latent: Floats) -> Floats:
        """Invert `to_latent`. Where the mean or trend is NaN, so is the result."""
        mean, trend = (
            of_place(given, pos[0], pos[1], name, finite=False)
            for name, given in (("mean", self.mean), ("trend", self.trend))
        )
        values = denormalized(self.normalizer, latent + mean) + trend
        if not is_identity(self.normalizer) and (count := np.isinf(values).sum()):
            warn(
                f"{count} of {values.size} results are infinite, since they lie beyond "
                f"all that {self.normalizer} can give; choose a normalizer with an "
                f"unbounded range, such as LogNormal"
            )
        return values

    def log_jacobian(self, pos: Floats, values: Floats) -> float:
        """Return what the transform adds to the log-likelihood of the values."""
        if is_identity(self.normalizer):
            return 0.0
        return float(
            np.log(self.normalizer.derivative(self.detrended(pos, values))).sum()
        )
