"""The likelihood of a given model, as users ask for it."""

from __future__ import annotations

import gstools as gs
from numpy.typing import ArrayLike

from .._data.dataset import Dataset
from .._models.adapter import check_model
from .._models.time_range import check_time_unit
from .._types import Drifts, Errors, Limits, Method, Normalizing, Offset, Positions
from .likelihoods.given_model import log_probability
from .parameters import refuse_columns
from .transforms import with_transform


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
    measurement_var: ArrayLike | None = None,
    bounds: Limits = None,
    robust: bool = False,
    times: ArrayLike | None = None,
    method: Method = "exact",
    vertical: None = None,
    platform: None = None,
) -> float:
    """Return the log-likelihood of data under a model.

    With K the covariance of the n data, X their p drifts and r the residuals of
    generalised least squares, the restricted likelihood is
    -½[(n - p) log 2π + log det K + log det XᵀK⁻¹X + rᵀK⁻¹r], and the plain one is
    -½[n log 2π + log det K + rᵀK⁻¹r]. A normalizer adds the logarithm of its Jacobian.

    Parameters
    ----------
    model : gs.CovModel
        Any lat-lon model or sum.
    cond_pos : (lat, lon) or (lat, lon, time)
        n places, in degrees, and their times if the model is temporal.
    cond_val : array_like, shape (n,) or (t, n)
        The values, or those of t independent fields with one covariance.
        NaN and masked ones are left out, with a warning.
    restricted : bool
        REML if true, ML if false.
    drift_functions, ext_drift, mean, normalizer, trend, unbiased, cond_err
        As for `SparseKrige`. By default there is an unknown constant mean.
    times, measurement_var, bounds, robust
        As for `SparseKrige`. With the last two, the likelihood is approximated by
        expectation propagation.
    method : {"exact", "vecchia"}
        Vecchia's approximation conditions each datum on 30 others.
    vertical, platform
        These are refused, since only `SubsetKrige` has a covariance for them.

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
    refuse_columns(locals())
    if method not in ("exact", "vecchia"):
        raise ValueError(f"method must be 'exact' or 'vecchia', got {method!r}")
    data = Dataset.of(locals(), model.temporal)
    check_time_unit(model, data.rows.places.times)
    data.warn_of_faults()
    data, restricted = with_transform(data, model), bool(restricted)
    of_latent = log_probability(model, data.sample, restricted, method)
    return of_latent + data.log_jacobian(restricted)
