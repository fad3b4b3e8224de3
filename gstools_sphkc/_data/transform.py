"""The way between the data's units and the latent, Gaussian field."""

from dataclasses import dataclass

import gstools as gs
import numpy as np

from .._locks import cached_property
from .._types import Floats, Offset
from .._warnings import warn
from .bounds import Bounds
from .normalizers import Monotone, is_identity
from .observations import Observations
from .places import of_place


@dataclass(frozen=True, eq=False)
class Transform:
    """GSTools' convention: latent = normalize(value - trend) - mean.

    ``pos`` is (lat, lon) and any time as rows. Places run along the last axis of values.
    """

    mean: Offset
    normalizer: gs.normalizer.Normalizer
    trend: Offset
    #: The data, which show where the normalizer is defined.
    rows: Observations

    @classmethod
    def of(cls, field: gs.field.Field, rows: Observations) -> "Transform":
        """Return the transform that a GSTools field has at present."""
        return cls(field.mean, field.normalizer, field.trend, rows)

    @property
    def bounds(self) -> Bounds:
        """Those that no result leaves."""
        return self.rows.bounds.of_results

    @property
    def is_linear(self) -> bool:
        """Whether a result is the latent value plus the mean and the trend."""
        return is_identity(self.normalizer) and self.bounds.is_open

    @cached_property
    def monotone(self) -> Monotone:
        """The normalizer, with its direction and its ends."""
        if is_identity(self.normalizer):
            return Monotone(self.normalizer, np.zeros(1))
        values = self.detrended(self.rows.pos, self.rows.values)
        typical = np.nanquantile(values, [0.25, 0.5, 0.75], method="nearest")
        return Monotone(self.normalizer, typical)

    def detrended(self, pos: Floats, values: Floats) -> Floats:
        """Return what the normalizer sees."""
        return values - of_place(self.trend, pos, "trend")

    def to_latent(self, pos: Floats, values: Floats) -> Floats:
        """Take off the trend, normalise, and take off the mean."""
        latent = self.detrended(pos, values)
        if not is_identity(self.normalizer):
            # One value stands in for missing ones, so that errors give true indices.
            missing = np.isnan(latent)
            whole = np.where(missing, latent.flat[np.argmin(missing)], latent)
            latent = np.where(missing, np.nan, self.monotone.normalized(whole))
        return latent - of_place(self.mean, pos, "mean")

    def offsets(self, pos: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the trend at targets, where they may be NaN."""
        return (
            of_place(self.mean, pos, "mean", finite=False),
            of_place(self.trend, pos, "trend", finite=False),
        )

    def to_data(self, pos: Floats, latent: Floats) -> Floats:
        """Invert `to_latent`. Where the mean or trend is NaN, so is the result."""
        mean, trend = self.offsets(pos)
        values = np.clip(self.monotone.denormalized(latent + mean) + trend, *self.bounds)
        if not is_identity(self.normalizer) and (count := np.isinf(values).sum()):
            warn(
                f"{count} of {values.size} results are infinite, since they lie beyond "
                f"all that {self.normalizer} can give; choose a normalizer with an "
                f"unbounded range, such as LogNormal"
            )
        return values

    def slopes(self, pos: Floats, values: Floats) -> Floats:
        """Return the size of the derivative of `to_latent` at each value."""
        return self.monotone.slopes(self.detrended(pos, values))
