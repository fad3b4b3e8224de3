"""The likelihood of a given model, for data of any kind."""

import gstools as gs
import numpy as np

from ..._data.sample import Sample, prepared
from ..._families.differences import ModelTrial
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._system.equations import KrigingSystem, warn_if_uncorrelated
from ..._system.propagation import (
    FULLY,
    Patience,
    Settled,
    each_settled,
    settled,
    warn_if_unsettled,
)
from .many_fields import likelihood_for
from .vecchia import locally

_SINGULAR = "the covariance matrix is singular; give the model a nugget"


def settled_by(
    method: str, data: Sample, model: gs.CovModel | Covariance, patience: Patience = FULLY
) -> Settled:
    """Bring any pseudo-observations to rest, by the "exact" or the "vecchia" method."""
    if data.pseudo and data.values.ndim > 1:
        return each_settled(data, lambda one: settled_by(method, one, model, patience))
    predict = locally(model, data) if data.pseudo and method != "exact" else None
    try:
        return settled(data, covariance_of(model), patience, predict)
    except np.linalg.LinAlgError:
        raise ValueError(_SINGULAR) from None


def log_probability(
    model: gs.CovModel, data: Sample, restricted: bool, method: str
) -> float:
    """Return the log-likelihood of latent values, and warn of any doubts."""
    result = settled_by(method, data.informative(), model)
    warn_if_unsettled(result)
    data, covariance = result.sample.gaussian, covariance_of(model)
    if method == "exact" and data.values.ndim == 1:
        system = KrigingSystem(covariance, data)
        system.warn_of_doubts()
        return system.log_likelihood(data.values, restricted) + result.correction

    points = data.points
    noise = data.noise(covariance.nugget(points))
    data, basis = prepared(data, noise, covariance.variance(points))
    basis.warn_if_dependent()
    warn_if_uncorrelated(covariance, points)
    try:
        terms = likelihood_for(method, data, restricted)(ModelTrial(model))
    except np.linalg.LinAlgError:
        raise ValueError(_SINGULAR) from None
    of_basis = restricted * data.columns.shape[1] * basis.log_det / 2
    return terms.evaluate(False).value - of_basis + result.correction
