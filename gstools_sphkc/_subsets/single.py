"""One model a subset, as in the paper, as parameters to fit."""

from dataclasses import dataclass

import gstools as gs
import numpy as np

from .._fitting.likelihoods.differences import ModelTrial
from .._fitting.likelihoods.interface import Trial
from .._fitting.parameters import Parameters
from .._models.adapter import covariance_of
from .._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class SingleModel:
    """The free parameters of a user's model. It answers as a `Ladder` does."""

    parameters: Parameters
    #: A long-range term beside the model, which is not fitted.
    background: gs.CovModel | None = None

    @property
    def is_scalable(self) -> bool:
        return self.parameters.is_scalable and not self.background

    @property
    def largest_nugget(self) -> float:
        p = self.parameters
        return p.model.nugget if "nugget" in p.fixed else np.inf

    @property
    def is_variance(self) -> Flags:
        p = self.parameters
        return np.array([free.label in p.variances for free in p.free], bool)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.parameters.low, self.parameters.high

    @property
    def spread(self) -> Floats:
        """Each parameter may differ by a factor of e, and all variances by one more."""
        return np.eye(self.is_variance.size) + np.outer(
            self.is_variance, self.is_variance
        )

    def model_at(self, x: Floats, centre: Floats) -> gs.CovModel:
        return self.parameters.model_at(x)

    def trial(self, x: Floats, centre: Floats, derivatives: bool) -> Trial:
        return ModelTrial(
            self.parameters.model_at(x),
            self.parameters.free if derivatives else [],
            lambda model: covariance_of(model).sketch(),
        )
