"""What is added to a log-likelihood: a Gaussian prior, or a penalty on long ranges."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._families.model import ModelFamily
from ..._types import Floats
from ..likelihoods.interface import Evaluation


@dataclass(frozen=True)
class Prior:
    """A Gaussian distribution of the parameters."""

    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Prior":
        """Return the distribution with these moments."""
        return cls(mean, np.asarray(np.linalg.inv(covariance), float))

    def __call__(self, x: Floats) -> Evaluation:
        gradient = self.precision @ (self.mean - x)
        return Evaluation(float(gradient @ (x - self.mean)) / 2, gradient, self.precision)


@dataclass(frozen=True)
class RangePenalty:
    """The log-likelihood that a compact term must gain to lengthen its range by e.

    A longer range and a steeper kernel can make all but the same covariance, and along
    that ridge the penalty is what decides. It is far below what a test would call a
    difference. It fades below the data's spacing, or it would reward having no range.
    """

    weights: Floats
    spacings: Floats

    @classmethod
    def of(cls, family: ModelFamily, weight: float = 0.5) -> "RangePenalty":
        """Return the penalty on all ranges of a model."""
        is_support = np.array([p.is_support for p in family.free], float)
        return cls(weight * is_support, family.spacings)

    def __call__(self, x: Floats) -> Evaluation:
        excess = 2 * (x - self.spacings)
        value = -float(self.weights @ np.logaddexp(0, excess)) / 2
        return Evaluation(value, -self.weights * expit(excess), np.diag(0 * x))
