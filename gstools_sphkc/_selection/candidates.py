"""Fitting one candidate, and scoring it."""

import warnings
from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from .._data.dataset import Dataset
from .._data.names import Named
from .._diagnostics.variogram import WholeFit, variogram_of
from .._fitting.likelihoods.given_model import settled_by
from .._fitting.likelihoods.vecchia import NEAREST, locally
from .._fitting.reml import fitted, result_of
from .._kriging.sparse import SparseKrige
from .._models.adapter import covariance_of
from .._models.terms import parameter_values
from .._models.varying import VaryingKernelSphere
from .._subsets.krige import SubsetKrige
from .._system.coefficients import coefficients_in_groups
from .._system.scores import scored
from .._types import Choice, Floats, Indices, Method
from .._warnings import warn
from .table import Candidate

#: With more data than this, a dense leave-one-out would take longer than the fit.
_EXACT_VALIDATION = 8000

#: Each datum's mean, variance without the nugget, and nugget, given other groups.
LeftOut = tuple[Floats, Floats, Floats]


class Trial(NamedTuple):
    """What all candidates are tried on."""

    data: Dataset
    named: Named
    groups: Indices | None
    restricted: bool
    method: Method
    #: The radius of the sphere, in the unit in which variograms are drawn.
    geo_scale: float

    def of_model(self, model: gs.CovModel, select: dict[str, Choice]) -> Candidate:
        """Fit a copy of a model by its likelihood."""
        options = self.restricted, self.method, False
        estimate, data = fitted(model, self.data, select, *options)
        fit = result_of(estimate, data, self.restricted)
        found = self._validated(estimate.model, data)
        return self._row(estimate.model, data, *found, fit.log_likelihood, fit.aic)

    def of_subsets(self, model: gs.CovModel, select: dict[str, Choice]) -> Candidate:
        """Fit nested structures in a model's place."""
        given: dict[str, Any] = self.data.arguments() | select
        given |= {"normalizer": "auto"} if self.data.is_auto else {}
        krige = SubsetKrige(model, **given, progress=False)
        found = krige._leave_out(self.groups), krige._whole_fit()
        return self._row(krige.pooled_model, krige._data, *found, np.nan, np.nan)

    def _row(
        self,
        model: gs.CovModel,
        data: Dataset,
        left_out: LeftOut,
        whole: WholeFit,
        log_likelihood: float,
        aic: float,
    ) -> Candidate:
        check = scored(data, self.named, *left_out)
        with warnings.catch_warnings():
            # Data that have no variogram at one time are no fault of a candidate.
            warnings.simplefilter("ignore")
            variogram = variogram_of(whole, data, self.named, self.geo_scale)
        scores = log_likelihood, aic, check.rmse, check.crps, check.coverage
        return Candidate("", model, *scores, _variogram=variogram)

    def _validated(self, model: gs.CovModel, data: Dataset) -> tuple[LeftOut, WholeFit]:
        """Leave data out under a fitted model: exactly, or else as quickly as suits."""
        is_large = data.rows.places.size > _EXACT_VALIDATION
        if is_large and self.groups is None:
            warn(f"cross-validated from the {NEAREST} nearest data")
            return _from_nearest(model, data)
        # The faults of the data have been told, and those of the fit.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            given: dict[str, Any] = data.arguments() | {"progress": False}
            # Subsets take only stationary models.
            if is_large := is_large and not isinstance(model, VaryingKernelSphere):
                given |= dict.fromkeys(parameter_values(model), False)
            krige = (SubsetKrige if is_large else SparseKrige)(model, **given)
        if is_large:
            warn("cross-validated in subsets")
        return krige._leave_out(self.groups), krige._whole_fit()


def _from_nearest(model: gs.CovModel, data: Dataset) -> tuple[LeftOut, WholeFit]:
    covariance, sample = (
        covariance_of(model),
        settled_by("vecchia", data.sample, model)[0],
    )
    nugget = covariance.nugget(sample.points)
    means, variances = np.full((2, *sample.columns.shape), np.nan)
    for k, (rows, field) in enumerate(sample.gaussian.singly()):
        miss, total = locally(model, field)(field)
        means[rows, k] = field.values - miss
        variances[rows, k] = np.maximum(total - field.noise(nugget[rows]), 0.0)
    drift = coefficients_in_groups(covariance, sample)
    return (means, variances, nugget), WholeFit(covariance, sample, drift)
