"""The public faces of the likelihood: evaluating it, and fitting by it."""

import copy
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np

from .._data.drift import design_matrix, detrended, drift_list, latent_values
from .._data.observations import observations
from .._data.sample import Sample
from .._models.adapter import check_model, covariance_of
from .._models.rollback import restored_on_failure
from .._models.terms import assign, parameter_values
from .._progress import progress_bar
from .._system.equations import KrigingSystem, warn_if_uncorrelated
from .._warnings import warn
from .parameters import Trial, fix_parameters
from .search import Estimate, Search, prepared
from .vecchia import VecchiaLikelihood


@dataclass(frozen=True)
class FitResult:
    """How a fit by `fit_reml` went.

    Attributes
    ----------
    log_likelihood : float
        The maximum, by `method`.
    aic : float
        Twice the number of fitted parameters less twice `log_likelihood`. Drift
        coefficients count under ML, but not under REML.
    converged : bool
        Whether the search came to rest.
    at_bounds : tuple of str
        The parameters that ended on a bound.
    method : str
        ``"exact"``, or ``"vecchia"`` for the approximation.
    """

    log_likelihood: float
    aic: float
    converged: bool
    at_bounds: tuple[str, ...]
    method: str


class Problem:
    """Checked data, in the space where the field is Gaussian."""

    def __init__(
        self,
        cond_pos: Any,
        cond_val: Any,
        drift_functions: Any,
        ext_drift: Any,
        mean: Any,
        normalizer: Any,
        trend: Any,
        unbiased: bool,
        cond_err: Any,
    ) -> None:
        self.data = data = observations(cond_pos, cond_val, ext_drift, cond_err)
        # A bare field resolves these three arguments just as kriging does.
        self.field = gs.field.Field(dim=2, mean=mean, normalizer=normalizer, trend=trend)
        normalizer = self.field.normalizer
        values = latent_values(data, mean, normalizer, trend)
        design = design_matrix(
            data.pos, drift_list(drift_functions), data.ext_drift, bool(unbiased)
        )
        self.sample = Sample(data.points, values, design, data.errors)
        self.log_jacobian = 0.0
        if type(normalizer) is not gs.normalizer.Normalizer:
            self.log_jacobian = float(
                np.log(normalizer.derivative(detrended(data, trend))).sum()
            )

    def fit(
        self,
        model: gs.CovModel,
        select: dict[str, Any],
        restricted: bool,
        method: str,
        progress: bool,
    ) -> Estimate:
        """Return a fitted copy of ``model``, and warn if it is not to be trusted."""
        check_model(model)
        model = copy.deepcopy(model)
        fixed = fix_parameters(model, select)
        with progress_bar("fitting", None, progress) as advance:
            search = Search(model, fixed, self.sample, restricted, advance)
            search.basis.warn_if_dependent()
            estimate = search.run(method)
        warn_if_unreliable(estimate)
        warn_if_uncorrelated(covariance_of(estimate.model), self.sample.points)
        return estimate._replace(
            log_likelihood=estimate.log_likelihood + self.log_jacobian
        )


def check_method(method: Any) -> None:
    """Refuse an unknown way of computing the likelihood."""
    if method not in ("auto", "exact", "vecchia"):
        raise ValueError(f"method must be 'auto', 'exact' or 'vecchia', got {method!r}")


def warn_if_unreliable(estimate: Estimate) -> None:
    """Warn of a fit's faults. A nugget of zero, or an extreme shape, is none."""
    if not estimate.converged:
        warn("the fit did not converge; fix some parameters, such as mu and nu")
    for label, side in estimate.at_bounds.items():
        if label.startswith(("var", "len_scale")) or (label, side) == ("nugget", "upper"):
            warn(
                f"the fit ended with {label} on its {side} bound, so the data do not "
                "determine it; consider a drift, another model, or fixing it"
            )


def summary(estimate: Estimate) -> FitResult:
    """Return what users are told of a fit."""
    aic = 2 * estimate.parameter_count - 2 * estimate.log_likelihood
    return FitResult(
        estimate.log_likelihood,
        aic,
        estimate.converged,
        tuple(estimate.at_bounds),
        estimate.method,
    )


def log_likelihood(
    model: gs.CovModel,
    cond_pos: Any,
    cond_val: Any,
    restricted: bool = True,
    *,
    drift_functions: Any = None,
    ext_drift: Any = None,
    mean: Any = None,
    normalizer: Any = None,
    trend: Any = None,
    unbiased: bool = True,
    cond_err: Any = "nugget",
    method: str = "exact",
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
    problem = Problem(
        cond_pos,
        cond_val,
        drift_functions,
        ext_drift,
        mean,
        normalizer,
        trend,
        unbiased,
        cond_err,
    )
    points, values, design, errors = problem.sample
    covariance = covariance_of(model)
    if method == "exact":
        system = KrigingSystem(covariance, points, design, errors)
        system.warn_of_doubts()
        return system.log_likelihood(values, restricted) + problem.log_jacobian

    noise = covariance.nugget(points) if errors is None else errors
    sample, basis = prepared(*problem.sample, noise)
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
        + problem.log_jacobian
    )


def fit_reml(
    model: gs.CovModel,
    cond_pos: Any,
    cond_val: Any,
    *,
    drift_functions: Any = None,
    ext_drift: Any = None,
    mean: Any = None,
    normalizer: Any = None,
    trend: Any = None,
    unbiased: bool = True,
    cond_err: Any = "nugget",
    restricted: bool = True,
    method: str = "auto",
    progress: bool = True,
    **para_select: Any,
) -> FitResult:
    """Fit a model in place by restricted maximum likelihood.

    The search finds its own start and keeps to ``model.arg_bounds``. If it fails or is
    interrupted, the model stays as it was.

    Parameters
    ----------
    model : gs.CovModel
        Any spatial lat-lon model or sum.
    cond_pos : (lat, lon)
        n places, in degrees.
    cond_val : array_like, shape (n,)
        The values. NaN and masked ones are left out, with a warning.
    drift_functions, ext_drift, mean, normalizer, trend, unbiased, cond_err
        As for `SparseKrige`. With `cond_err`, the nugget is neither used nor fitted.
    restricted : bool
        False gives plain maximum likelihood.
    method : {"auto", "exact", "vecchia"}
        "auto" is exact up to 2,000 data, and beyond if the fitted range is short.
    progress : bool
        Whether long work shows a bar on a terminal or in a notebook.
    **para_select
        ``name=False`` keeps a parameter as it is, and ``name=value`` fixes it at a value.
        The terms of a sum have ``var_0``, ``len_scale_0``, ``mu_0`` and so on.

    Returns
    -------
    FitResult
        With ``log_likelihood``, ``aic``, ``converged``, ``at_bounds`` and ``method``.

    Examples
    --------
    >>> pos = np.random.default_rng(0).uniform(-40, 40, (2, 300))
    >>> truth = sk.StepKernelSphere(len_scale=0.4, nugget=0.1)
    >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    >>> model = sk.StepKernelSphere()
    >>> fit = sk.fit_reml(model, pos, values, mu=False, nu=False)
    >>> print(fit.method, fit.converged, f"{model.len_scale:.1f}")
    exact True 0.4
    """
    check_method(method)
    problem = Problem(
        cond_pos,
        cond_val,
        drift_functions,
        ext_drift,
        mean,
        normalizer,
        trend,
        unbiased,
        cond_err,
    )
    estimate = problem.fit(model, para_select, bool(restricted), method, progress)
    with restored_on_failure(model):
        assign(model, parameter_values(estimate.model))
    return summary(estimate)
