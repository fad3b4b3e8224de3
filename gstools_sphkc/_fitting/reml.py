"""Fitting a model by its likelihood, as users ask for it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any

import gstools as gs
from numpy.typing import ArrayLike

from .._data.copies import warn_of_copies
from .._data.dataset import Dataset
from .._data.drift import DriftBasis
from .._data.normalizers import is_identity
from .._locks import cached_property
from .._models.adapter import check_model, covariance_of
from .._models.rollback import restored_on_failure
from .._models.terms import assign, parameter_values
from .._models.time_range import check_time_unit
from .._progress import progress_bar
from .._system.equations import warn_if_uncorrelated
from .._types import (
    Choice,
    Drifts,
    Errors,
    Limits,
    Method,
    Normalizing,
    Offset,
    Positions,
)
from .._warnings import warn
from .optimiser.alternation import fit_in_turns
from .optimiser.problem import Estimate
from .parameters import fix_parameters, warn_if_undetermined
from .powers import POWER_PARAMETERS
from .sampled_lags import SampledLags, note_lags, noted_lags
from .standard_errors import standard_errors
from .transforms import with_transform


@dataclass(frozen=True)
class FitResult:
    """How a fit by `fit_reml` went.

    Attributes
    ----------
    log_likelihood : float
        That of the fitted model, by `method`.
    aic : float
        Twice the number of fitted parameters less twice `log_likelihood`. Drift
        coefficients count under ML, but not under REML. The default, REML, cannot compare
        fits with different drifts; for that, pass ``restricted=False``.
    converged : bool
        Whether the search came to rest.
    at_bounds : tuple of str
        The parameters that ended on a bound.
    method : str
        ``"exact"``, or ``"vecchia"`` for the approximation.
    normalizer : gs.normalizer.Normalizer
        The one that was given or chosen. The model describes the field after it.
    """

    log_likelihood: float
    aic: float
    converged: bool
    at_bounds: tuple[str, ...]
    method: str
    normalizer: gs.normalizer.Normalizer = field(
        default_factory=gs.normalizer.Normalizer, repr=False, compare=False
    )

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """For each fitted parameter by name, its standard error in its own unit.

        It is NaN for a parameter on a bound. It is infinite for one that the data do not
        fix, which means that the error is over half of the value, or for the nugget, of
        the sill. A chosen normalizer is taken as known.

        They are found when they are first asked for, which may take as long as the fit.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-40, 40, (2, 300))
        >>> model = sk.StepKernelSphere(len_scale=0.4, nugget=0.1)
        >>> values = gs.SRF(model, generator=sk.SphereGenerator, seed=1)(pos)
        >>> errors = sk.fit_reml(model, pos, values, mu=1, nu=1).standard_errors
        >>> print(f"{model.nugget:.2f} ± {errors['nugget']:.2f}")
        0.09 ± 0.01
        """
        # A result from `dataclasses.replace`, or from an older pickle, has no fit.
        fit = vars(self).get("_fit")
        return standard_errors(*fit) if fit else {}

    def __getstate__(self) -> dict[str, Any]:
        # The model may hold functions that cannot be pickled, so its errors go instead.
        state = {name: value for name, value in vars(self).items() if name != "_fit"}
        return state | {"standard_errors": self.standard_errors}


def fitted(
    model: gs.CovModel,
    data: Dataset,
    select: dict[str, Choice],
    restricted: bool,
    method: Method,
    progress: bool,
) -> tuple[Estimate, Dataset]:
    """Return a fitted copy of ``model`` and the data as it sees them; warn of doubts."""
    check_model(model)
    model = copy.deepcopy(model)
    fixed = fix_parameters(model, select)
    check_time_unit(model, data.rows.places.times)
    with progress_bar("fitting", None, progress) as advance:
        data = with_transform(data, model, fixed)
        estimate = fit_in_turns(model, fixed, data.sample, restricted, method, advance)
    DriftBasis(data.design).warn_if_dependent()
    warn_if_undetermined(model, fixed, data.rows.points)
    warn_of_copies(data.sample_as_given, fixed)
    note_lags(estimate.model, SampledLags.of(estimate.model, fixed, data.rows.points))
    warn_if_unreliable(estimate)
    warn_if_uncorrelated(covariance_of(estimate.model), data.rows.points)
    is_chosen = data.is_auto and not is_identity(data.transform.normalizer)
    estimate = estimate._replace(
        log_likelihood=estimate.log_likelihood + data.log_jacobian(restricted),
        parameter_count=estimate.parameter_count + POWER_PARAMETERS * is_chosen,
    )
    return estimate, data


def check_method(method: Any) -> None:
    """Refuse an unknown way of computing the likelihood."""
    if method not in ("auto", "exact", "vecchia"):
        raise ValueError(f"method must be 'auto', 'exact' or 'vecchia', got {method!r}")


def warn_if_unreliable(estimate: Estimate) -> None:
    """Warn if a fit stopped early or on a bound, unless of a shape or a zero nugget."""
    if not estimate.converged:
        warn("the fit did not converge; fix some parameters, such as mu and nu")
    for label, side in estimate.at_bounds.items():
        is_scale = label.startswith(("var", "len_scale", "time_scale"))
        if is_scale or (label, side) == ("nugget", "upper"):
            warn(
                f"the fit ended with {label} on its {side} bound, so the data do not "
                "determine it; consider a drift, another model, or fixing it"
            )


def result_of(estimate: Estimate, data: Dataset, restricted: bool) -> FitResult:
    """Return what users are told of a fit."""
    aic = 2 * estimate.parameter_count - 2 * estimate.log_likelihood
    result = FitResult(
        estimate.log_likelihood,
        aic,
        estimate.converged,
        tuple(estimate.at_bounds),
        estimate.method,
        data.transform.normalizer,
    )
    # This is no field, so that it stays out of comparisons and of `dataclasses.asdict`.
    vars(result)["_fit"] = estimate, data.sample, restricted
    return result


def fit_reml(
    model: gs.CovModel,
    cond_pos: Positions,
    cond_val: ArrayLike,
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
    restricted: bool = True,
    method: Method = "auto",
    progress: bool = True,
    **para_select: Choice,
) -> FitResult:
    """Fit a model in place by restricted maximum likelihood.

    The search finds its own start and keeps to ``model.arg_bounds``. Among compact models
    that the data cannot tell apart, it takes the shortest range. If it fails or is
    interrupted, the model stays as it was.

    Parameters
    ----------
    model : gs.CovModel
        Any lat-lon model or sum.
    cond_pos : (lat, lon) or (lat, lon, time)
        n places, in degrees, and their times if the model is temporal.
    cond_val : array_like, shape (n,) or (t, n)
        The values, or those of t independent fields with one covariance.
        NaN and masked ones are left out, with a warning.
    drift_functions, ext_drift, mean, normalizer, trend, unbiased, cond_err
        As for `SparseKrige`. With `cond_err`, the nugget is neither used nor fitted.
    measurement_var, bounds, robust, times
        As for `SparseKrige`.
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
        With ``log_likelihood``, ``aic``, ``converged``, ``at_bounds``, ``method``,
        ``normalizer`` and ``standard_errors``.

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
    check_model(model)
    data = Dataset.of(locals(), model.temporal)
    data.warn_of_faults()
    estimate, data = fitted(model, data, para_select, bool(restricted), method, progress)
    with restored_on_failure(model):
        assign(model, parameter_values(estimate.model))
        note_lags(model, noted_lags(estimate.model))
    return result_of(estimate, data, bool(restricted))
