"""The likelihood of a given model, as users ask for it."""

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.dataset import Dataset
from .._data.sample import prepared
from .._models.adapter import check_model, covariance_of
from .._system.equations import KrigingSystem, warn_if_uncorrelated
from .._types import Drifts, Errors, Method, Normalizing, Offset, Positions
from .trial import Trial
from .vecchia import VecchiaLikelihood


def log_likelihood(
    model: gs.CovModel,
    cond_pos: Positions,
    cond_val: ArrayLike,
    restricted: bool = True,
    *,
    drift_functions: Drifts = None,
    ext_drift: ArrayLike | None = None,
    mean: Offset = None,
    normalizer: Normalizing = None,
    trend: Offset = None,
    unbiased: bool = True,
    cond_err: Errors = "nugget",
    method: Method = "exact",
) -> float:
    """Return the Gaussian log-likelihood of data under a model.

    With K the covariance of the n data, X their p drifts and r the residuals of
    generalised least squares, the restricted likelihood is
    -½[(n - p) log 2π + log det K + log det XᵀK⁻¹X + rᵀK⁻¹r], and the plain one is
    -½[n log 2π + log det K + rᵀK⁻¹r]. A normalizer adds the logarithm of its Jacobian.

    Parameters
    ----------
    model : gs.CovModel
        Any spatial lat-lon model or sum.
    cond_pos : (lat, lon)
        n places, in degrees.
    cond_val : array_like, shape (n,)
        The values. NaN and masked ones are left out, with a warning.
    restricted : bool
        REML if true, ML if false.
    drift_functions, ext_drift, mean, normalizer, trend, unbiased, cond_err
        As for `SparseKrige`. By default there is an unknown constant mean.
    method : {"exact", "vecchia"}
        Vecchia's approximation conditions each datum on 30 others.

    Returns
    -------
    float

    Examples
    --------
    >>> model = sk.StepKernelSphere(len_scale=1, nugget=0.1)
    >>> round(sk.log_likelihood(model, ([0, 10, 20], [0, 5, 0]), [1.0, 1.5, 0.5]), 3)
    -2.394
    """
    check_model(model)
    if method not in ("exact", "vecchia"):
        raise ValueError(f"method must be 'exact' or 'vecchia', got {method!r}")
    data = Dataset.of(locals())
    points, values, _, errors = data.sample
    covariance = covariance_of(model)
    if method == "exact":
        system = KrigingSystem(covariance, data.sample)
        system.warn_of_doubts()
        return system.log_likelihood(values, restricted) + data.log_jacobian

    noise = covariance.nugget(points) if errors is None else errors
    sample, basis = prepared(data.sample, noise, covariance.variance(points))
    basis.warn_if_dependent()
    warn_if_uncorrelated(covariance, points)
    try:
        terms = VecchiaLikelihood(sample, restricted)(Trial(model))
    except np.linalg.LinAlgError:
        raise ValueError(
            "the covariance matrix is singular; give the model a nugget"
        ) from None
    return (
        terms.height(False).value
        - bool(restricted) * basis.log_det / 2
        + data.log_jacobian
    )
