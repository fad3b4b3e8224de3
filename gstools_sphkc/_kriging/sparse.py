"""Exact kriging that makes use of compact support."""

import copy
from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.normalizers import denormalized
from .._fitting.transforms import with_transform
from .._models.adapter import check_model, covariance_of, fingerprint
from .._progress import Advance
from .._simulation.conditional import conditional_errors
from .._system.equations import KrigingSystem
from .._system.propagation import settled, warn_if_unsettled
from .._system.validation import leave_out
from .._types import (
    Drifts,
    Errors,
    Floats,
    Indices,
    Limits,
    Normalizing,
    Offset,
    Positions,
)
from .base import SphereKrige


class SparseKrige(SphereKrige):
    """Kriging on the sphere from one Cholesky factor; a drop-in for ``gs.Krige``.

    All data are used for every target. The factor is sparse if the model's range makes
    it so, and dense otherwise. It is renewed by itself when the model has changed.

    Parameters
    ----------
    model : gs.CovModel
        Any spatial lat-lon model or sum.
    cond_pos : (lat, lon)
        n places, in degrees.
    cond_val : array_like, shape (n,)
        The values. NaN and masked ones are left out, with a warning. Those at one place
        are averaged if they have no error.
    drift_functions : str, int or list of callables, optional
        "linear", "quadratic" or a degree give polynomials in x, y and z. Functions get
        (lat, lon) in degrees, with longitudes in [-180, 180].
    ext_drift : array_like, shape (k, n) or (n,), optional
        External drifts at the data.
    mean, trend : float or callable, optional
        A known mean of the normalised field, and a known trend of the data.
    normalizer : gs.normalizer.Normalizer or "auto", optional
        A transformation that makes the data Gaussian. "auto" chooses one, or none, to
        suit the model, and leaves it in ``normalizer``.
    unbiased : bool
        Estimate a constant mean (ordinary kriging). False gives simple kriging.
    exact : bool
        Return the data at their places even if the model has a nugget.
    cond_err : "nugget", float or array_like of shape (n,)
        Error variances of the data, in place of the nugget.
    pseudo_inv, pseudo_inv_type
        Accepted for GSTools' sake. Nothing is inverted.
    fit_normalizer, fit_variogram : bool
        Fit these first, in place, as GSTools does, but to what the drifts leave.
    measurement_var : float or array_like of shape (n,), optional
        Known error variances on top of the nugget. Like `cond_err`, they are in the
        units of the normalised field, but under "auto" in those of the data.
    bounds : (low, high), optional
        Limits in the data's units; either may be None. A value on a bound is censored:
        the field is there or beyond. No result leaves the bounds.
    robust : bool
        Allow for gross errors. See `outlier_probability`.
    progress : bool
        Whether long work shows a bar on a terminal or in a notebook.

    Examples
    --------
    >>> model = sk.StepKernelSphere(len_scale=3000, geo_scale=gs.KM_SCALE)
    >>> krige = sk.SparseKrige(model, ([0, 0], [175, -175]), [1, 3])
    >>> mean, variance = krige(([0, 0], [180, 175]))
    >>> mean.round(6), bool(variance[1] < 1e-12)
    (array([2., 1.]), True)
    """

    def __init__(
        self,
        model: gs.CovModel,
        cond_pos: Positions,
        cond_val: ArrayLike,
        drift_functions: Drifts = None,
        ext_drift: ArrayLike | None = None,
        mean: Offset = None,
        normalizer: Normalizing = None,
        trend: Offset = None,
        unbiased: bool = True,
        exact: bool = False,
        cond_err: Errors = "nugget",
        pseudo_inv: bool = True,
        pseudo_inv_type: str | Callable[[Floats], Floats] = "pinv",
        fit_normalizer: bool = False,
        fit_variogram: bool = False,
        *,
        measurement_var: ArrayLike | None = None,
        bounds: Limits = None,
        robust: bool = False,
        progress: bool = True,
    ) -> None:
        check_model(model)
        self.progress = progress
        super().__init__(
            model,
            cond_pos,
            cond_val,
            drift_functions,
            ext_drift,
            mean,
            self._take_options(normalizer, measurement_var, bounds, robust),
            trend,
            unbiased,
            exact,
            cond_err,
            pseudo_inv,
            pseudo_inv_type,
            fit_normalizer,
            fit_variogram,
        )

    def _condition(self) -> None:
        check_model(self.model)
        model = copy.deepcopy(self.model)
        result = settled(self._data.sample, covariance_of(model))
        warn_if_unsettled(result)
        self._sites, self._sample = result.sample.sites, result.sample.gaussian
        system = KrigingSystem(covariance_of(model), self._sample, self.progress)
        system.warn_of_doubts()
        self._solved = result.sample.values, system.solve(self._sample.values[:, None])
        self._system, self._frozen = system, model
        self._fingerprint = fingerprint(self.model)

    def _solution(self) -> tuple[Floats, Floats]:
        """Catch up with any change of the model, mean, normalizer or trend."""
        if fingerprint(self.model) != self._fingerprint:
            self._condition()
        data = self._data
        if not np.array_equal(data.latent, self._solved[0]):
            if data.is_plain:
                self._sample = data.sample
                self._solved = data.latent, self._system.solve(data.latent[:, None])
            else:
                self._condition()
        return self._solved[1]

    def _choose_transform(self) -> None:
        if self._data.is_auto:
            data = with_transform(self._data, self.model)
            self.normalizer = self._chosen = data.transform.normalizer

    def _gross(self) -> Floats:
        self._solution()
        return self._sites.gross.copy() if self._sites else np.zeros(self.cond_no)

    def _predict(
        self, targets: Floats, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        solution = self._solution()
        mean, variance = self._system.predict(
            solution, targets, design, with_variance, self.exact, advance
        )
        return mean[:, 0], variance + self._system.covariance.nugget(targets)

    def _drift(self, targets: Floats, design: Floats) -> Floats:
        solution = self._solution()  # First, since it may renew the system.
        return self._system.drift_at(solution, design)

    def get_mean(self, post_process: bool = True) -> Any:
        """Return the constant mean, given or estimated, or None if the mean varies."""
        if self.drift_no or (post_process and callable(self.mean)):
            return None
        estimate = float(
            self._drift(np.empty((1, 3)), np.ones((1, int(self.unbiased))))[0]
        )
        if not post_process:
            return estimate
        mean = denormalized(self.normalizer, np.array([estimate + (self.mean or 0.0)]))
        return np.clip(mean[0], *self._bounds)

    def _leave_out(self, groups: Indices | None) -> tuple[Floats, Floats, Floats]:
        self._solution()
        nugget = self._system.covariance.nugget(self._rows.points)
        return *leave_out(self._system, self._sample, self.exact, groups), nugget

    def _simulate(
        self, targets: Floats, design: Floats, size: int, seed: np.random.SeedSequence
    ) -> Floats:
        mean = self._predict(targets, design, False, lambda amount: None)[0]
        setting = self._frozen, self._system, self._rows.points
        errors = conditional_errors(
            *setting, targets, design, size, seed, self.exact, self.progress
        )
        return mean[:, None] + errors
