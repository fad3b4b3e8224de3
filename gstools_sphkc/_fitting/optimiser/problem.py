"""A model and a sample, set up for a search."""

from typing import NamedTuple

import gstools as gs
import numpy as np

from ..._data.drift import DriftBasis
from ..._data.sample import Sample, determined, prepared
from ..._families.model import ModelFamily
from ..._families.structures import NestedFamily
from ..._geometry.partition import place_labels
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._progress import Advance
from ..._types import Floats, Method
from ..likelihoods.many_fields import likelihood_for
from ..parameters import undetermined
from .objective import Objective, Summand
from .penalties import RangePenalty
from .starts import Scales
from .trust_region import Optimum


class Estimate(NamedTuple):
    """A fitted copy of a model, and how the fit went."""

    model: gs.CovModel
    log_likelihood: float
    parameter_count: int
    converged: bool
    #: The names of the parameters that ended on a bound, each with "lower" or "upper".
    at_bounds: dict[str, str]
    method: str
    family: ModelFamily
    optimum: Optimum
    #: The parameters that were left as they were, since the data cannot tell them.
    unknown: set[str]


def fittable(data: Sample, nugget: Floats | float) -> tuple[Sample, DriftBasis]:
    """Return the fields that can be fitted to, as a likelihood takes them.

    Data at one place are merged, unless they have noise. ``nugget`` is the largest one
    that the fit may give them.
    """
    data = data.informative().gaussian
    if data.values.ndim > 1:
        enough = determined(data.values, data.design)
        if not enough.any():
            raise ValueError("no field has enough values for its drifts")
        data = data.fields(np.flatnonzero(enough))
    noise = data.noise(np.broadcast_to(nugget, len(data.points)))
    # The variance only tells which noise is too small to count.
    is_noisy = np.isinf(noise).all()
    return prepared(data, noise, 0.0 if is_noisy else float(np.nanvar(data.values)))


class Problem:
    """The fit of one model to one sample. The model itself is never changed.

    A ``long_range`` is a further term of the covariance, which is not fitted.
    """

    def __init__(
        self,
        model: gs.CovModel,
        fixed: set[str],
        data: Sample,
        restricted: bool = True,
        advance: Advance = lambda amount: None,
        long_range: NestedFamily | None = None,
    ) -> None:
        nugget = covariance_of(model).nugget(data.points) if "nugget" in fixed else np.inf
        self.sample, self.basis = fittable(data, nugget)
        data = data.informative().gaussian
        self.restricted, self._advance = restricted, advance

        places = self.sample.points[place_labels(self.sample.points.table)[0]]
        needed = self.basis.size + max(4 - self.sample.columns.shape[1], 1)
        if len(places) < needed:
            raise ValueError(
                f"too few distinct places to fit: {len(places)}, and at least {needed} "
                "are needed; add data, or set the parameters yourself"
            )
        variance = float(np.nanmean(self.sample.values**2))
        low, high = np.nanmin(data.values), np.nanmax(data.values)
        if low == high or not np.sqrt(variance) > 1e-13 * max(-low, high):
            raise ValueError(
                "the values are constant, or the drift explains them fully, so there is "
                "no covariance to fit"
            )
        self.scales = Scales(places, data.metric)
        self._unknown = undetermined(model, places) - fixed
        self.family = ModelFamily(
            model,
            fixed | self._unknown,
            variance,
            (self.scales.least, self.scales.ranges[0]),
            self.scales.lags,
            has_errors=data.errors is not None,
            may_profile=data.extra is None,
            long_range=long_range,
        )

    def objective(self, method: Method, sample: Sample | None = None) -> Objective:
        """Return the "exact" or "vecchia" likelihood, by default of the whole sample."""
        sample = sample or self.sample
        summand = Summand(likelihood_for(method, sample, self.restricted), sample)
        penalty = RangePenalty.of(self.family)
        return Objective(self.family, [summand], penalty, advance=self._advance)

    def covariance(self, optimum: Optimum) -> Covariance:
        """Return the covariance at an optimum, up to a factor on all variances."""
        return covariance_of(self.family.model_at(optimum.x))

    def estimate(self, optimum: Optimum, method: Method) -> Estimate:
        """Turn the end of a search into a model."""
        family = self.family
        model = family.model_at(optimum.x, optimum.evaluation.scale)
        if any(p.name == "angles" for p in family.free):
            model.angles = (model.angles + np.pi / 2) % np.pi - np.pi / 2
        at_bounds, gaps = {}, (optimum.x - family.low, family.high - optimum.x)
        for p, below, above in zip(family.free, *gaps, strict=True):
            if min(below, above) < 1e-6:
                at_bounds[p.label] = "lower" if below < above else "upper"
        fields = self.sample.columns.shape[1]
        value = optimum.evaluation.value + optimum.evaluation.penalty
        value -= fields * self.basis.log_det / 2 if self.restricted else 0
        count = family.count + (0 if self.restricted else fields * self.basis.rank)
        told = model, value, count, optimum.converged, at_bounds, method
        return Estimate(*told, family, optimum, self._unknown)
