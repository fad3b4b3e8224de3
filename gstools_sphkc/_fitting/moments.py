"""GSTools' quick fits, which need no covariance matrix, to what the drifts leave."""

from collections.abc import Callable

import gstools as gs
import numpy as np
from scipy import optimize

from .._data.dataset import Dataset
from .._data.drift import DriftBasis
from .._data.normalizers import Monotone, is_from_gstools
from .._types import Floats


def fit_to_variogram(model: gs.CovModel, data: Dataset) -> None:
    """Fit a model in place to the empirical variogram of the residuals."""
    if model.temporal:
        raise ValueError("fit_variogram cannot fit a model with a time; use fit_reml")
    residuals = _leftover(data)(data.sample.gaussian.values)
    if not np.ptp(residuals) > 1e-13 * np.abs(data.latent).max():
        raise ValueError(
            "the values are constant, or the drift explains them fully, so there is no "
            "variogram to fit"
        )
    variogram = gs.vario_estimate(
        data.rows.pos, residuals, latlon=True, geo_scale=model.geo_scale
    )
    model.fit_variogram(*variogram, sill=np.var(residuals))


def fit_to_margin(data: Dataset) -> None:
    """Fit the data's normalizer in place, so that the residuals look Gaussian."""
    normalizer = data.transform.normalizer
    values = data.transform.detrended(data.rows.pos, data.rows.values)
    names = sorted(normalizer.default_parameter)
    if names and np.ptp(values) == 0:
        raise ValueError(
            f"the values are constant, so {normalizer.name} cannot be fitted"
        )
    start, leftover = [getattr(normalizer, name) for name in names], _leftover(data)

    def loss(parameters: Floats) -> float:
        for name, value in zip(names, parameters, strict=True):
            setattr(normalizer, name, float(value))
        monotone = Monotone(normalizer, data.transform.monotone.typical)
        try:
            spread = np.var(leftover(monotone.normalized(values)))
        except ValueError:
            return np.inf
        return values.size * np.log(spread) / 2 - np.log(monotone.slopes(values)).sum()

    with np.errstate(all="ignore"):
        # GSTools' own fit knows only the hooks, and takes their slope to be positive.
        if names and (data.has_drifts or not is_from_gstools(normalizer)):
            simplex = np.vstack([start, start + 0.5 * np.eye(len(names))])
            options = {"initial_simplex": simplex, "xatol": 1e-7}
            loss(optimize.minimize(loss, start, method="Nelder-Mead", options=options).x)
        else:
            normalizer.fit(values)


def _leftover(data: Dataset) -> Callable[[Floats], Floats]:
    """Return the function that takes the drifts off values, by least squares."""
    if not data.has_drifts:
        return lambda values: values
    basis = data.design @ DriftBasis(data.design).transform
    return lambda values: values - basis @ (values @ basis)
