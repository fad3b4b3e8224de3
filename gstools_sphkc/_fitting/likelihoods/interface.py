"""What a likelihood takes and gives, however it is computed."""

import operator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._families.interface import Trial
from ..._types import Floats


class Evaluation(NamedTuple):
    """The log-likelihood at a point, its gradient, and minus its Hessian, roughly."""

    value: float
    gradient: Floats
    information: Floats
    #: The best multiple of all variances, or 1 if that is not free.
    scale: float = 1.0
    #: What has been taken off the log-likelihood to give the value.
    penalty: float = 0.0
    #: The likelihood's own information, with a first row for the logarithm of `scale`.
    with_scale: Floats = np.empty((0, 0))


@dataclass(frozen=True)
class Terms:
    """The parts of -2 log L = count·log 2π + log_det + quadratic.

    ``log_det`` and ``quadratic`` hold a value and then its derivatives.
    """

    count: int
    log_det: Floats
    quadratic: Floats
    #: The information, as a part that is free of the data and a part quadratic in them.
    #: Its first row and column belong to the logarithm of the common scale.
    fixed_information: Floats
    data_information: Floats

    def __add__(self, other: "Terms") -> "Terms":
        """Return those of two independent samples together."""
        return Terms(*map(operator.add, vars(self).values(), vars(other).values()))

    def scaled(self, factor: float) -> "Terms":
        """Return those of a covariance that is larger by a factor."""
        log_det = self.log_det.copy()
        log_det[0] += self.count * np.log(factor)
        information = self.fixed_information, self.data_information / factor
        return Terms(self.count, log_det, self.quadratic / factor, *information)

    def evaluate(self, profile_scale: bool) -> Evaluation:
        """Put the parts together, at the best scale if that is free."""
        scale = self.quadratic[0] / self.count if profile_scale else 1.0
        if not scale > 0:
            # The residuals vanish, so the likelihood has no maximum.
            return Evaluation(np.nan, self.log_det[1:], self.fixed_information[1:, 1:])
        total = -(self.log_det + self.quadratic / scale) / 2
        value = total[0] - self.count * np.log(2 * np.pi * scale) / 2
        full = self.fixed_information + self.data_information / scale
        information = full[1:, 1:]
        if profile_scale:
            information = information - np.outer(full[0, 1:], full[0, 1:]) / full[0, 0]
        return Evaluation(float(value), total[1:], information, float(scale), 0.0, full)


class Likelihood(Protocol):
    """Evaluates a trial, and raises ``LinAlgError`` if its matrix is not definite."""

    def __call__(self, trial: Trial) -> Terms: ...
