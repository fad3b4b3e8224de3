"""The family of transforms that ``normalizer="auto"`` chooses from."""

from typing import ClassVar

import gstools as gs
import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from .._types import Floats


class ShiftedPower(gs.normalizer.Normalizer):
    """y = offset + gain·ψ((x - anchor)/scale), with ψ that of Yeo and Johnson (2000).

    With ``lmbda`` below 1, this is a Box-Cox transform above the anchor, which lies at
    the low end of the data. It goes on smoothly below, so any value can be transformed,
    and few results fall far short of the data. With ``lmbda`` above 1 it is the mirror
    image. From 0 to 2, no tail is heavier than a log-normal one.
    """

    default_parameter: ClassVar[dict[str, float]] = {
        "lmbda": 1.0,
        "anchor": 0.0,
        "scale": 1.0,
        "gain": 1.0,
        "offset": 0.0,
    }

    def _normalize(self, data: Floats) -> Floats:
        u = (np.asarray(data) - self.anchor) / self.scale
        return self.offset + self.gain * np.sign(u) * boxcox1p(np.abs(u), self._power(u))

    def _denormalize(self, data: Floats) -> Floats:
        v = (np.asarray(data) - self.offset) / self.gain
        u = np.sign(v) * inv_boxcox1p(np.abs(v), self._power(v))
        return self.anchor + self.scale * u

    def _derivative(self, data: Floats) -> Floats:
        u = (np.asarray(data) - self.anchor) / self.scale
        return self.gain / self.scale * (1 + np.abs(u)) ** (self._power(u) - 1)

    def _power(self, signed: Floats) -> Floats:
        return np.where(signed < 0, 2 - self.lmbda, self.lmbda)
