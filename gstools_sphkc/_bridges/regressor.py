"""Kriging as a scikit-learn regressor."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Literal

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    check_X_y,
    validate_data,
)

from .._data.arrays import is_labelled
from .._data.cf_names import position_columns
from .._data.cycles import read_periods
from .._data.dataset import Dataset
from .._data.names import Named
from .._data.places import Places
from .._data.times import Times
from .._fitting.reml import fitted
from .._kriging.base import SphereKrige
from .._kriging.sparse import SparseKrige
from .._models.rollback import restored_on_failure
from .._models.stationary import StepKernelSphere
from .._models.terms import parameter_values, with_values
from .._models.varying import VaryingKernelSphere
from .._subsets.krige import SubsetKrige
from .._types import Choice, Drifts, Errors, Floats, Limits, Normalizing, Offset
from .tables import (
    as_numbers,
    column_names,
    kriging_arguments,
    special_columns,
    with_degrees,
)

#: With more data, local models are quicker to fit, and on real data they score better.
_EXACT_UP_TO = 1000
_OF_THE_DATA = (
    *("drift_functions", "mean", "normalizer", "trend", "unbiased"),
    *("cond_err", "measurement_var", "bounds", "robust"),
)


class KrigeRegressor(RegressorMixin, BaseEstimator):
    """Fit a covariance by REML and krige with it, as a scikit-learn regressor.

    ``X`` has the columns lat and lon, in degrees, then time if the model is temporal, and
    then any external drifts. A data frame's columns that are named so may stand anywhere.
    Do not scale lat and lon. Times are numbers or dates. Columns that are named
    ``vertical`` and ``platform`` are those arguments of `SubsetKrige`, and predictions
    are then what each row's platform would read.

    Parameters
    ----------
    model : gs.CovModel, optional
        Any lat-lon model or sum. It is not changed. By default a `StepKernelSphere`
        with its range in km. ``set_params(model__len_scale=500)``, as in a grid search,
        sets that parameter in a copy, and adds it to `fixed`.
    method : {"auto", "exact", "subsets"}
        `SparseKrige` after `fit_reml`, or `SubsetKrige`. "auto" is exact up to 1,000
        data, and for a `VaryingKernelSphere`, unless periods are given in `cycles`, or
        there is a column ``vertical`` or ``platform``.
    fixed : dict, optional
        Parameters that are not to be fitted, as for `fit_reml`: ``{"mu": 1}``.
    drift_functions, mean, normalizer, trend, unbiased, exact, bounds, robust
        As for `SparseKrige`.
    cond_err, measurement_var
        As for `SparseKrige`. Variances that differ among the data are better passed to
        `fit`, so that cross-validation splits them too.
    cycles, subset_size, large_scale, n_jobs
        As for `SubsetKrige`. Exact kriging tries no cycles.

    Attributes
    ----------
    krige_ : SparseKrige or SubsetKrige
        For grids, distributions, area means and suspect data.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-40, 40, (200, 2))
    >>> y = gs.SRF(sk.StepKernelSphere(), generator=sk.SphereGenerator, seed=1)(X.T)
    >>> regressor = sk.KrigeRegressor().fit(X[:150], y[:150])
    >>> mean, deviation = regressor.predict(X[150:], return_std=True)
    >>> mean.shape, bool(regressor.score(X[150:], y[150:]) > 0.8)
    ((50,), True)
    """

    #: A regressor that was pickled before it had this parameter gets the default.
    cycles: Any = "auto"
    #: The columns named vertical and platform. In an older fit, they were drifts.
    _special: Mapping[str, int] = {}

    def __init__(
        self,
        model: gs.CovModel | None = None,
        *,
        method: Literal["auto", "exact", "subsets"] = "auto",
        fixed: Mapping[str, Choice] | None = None,
        drift_functions: Drifts = None,
        mean: Offset = None,
        normalizer: Normalizing = None,
        trend: Offset = None,
        unbiased: bool = True,
        exact: bool = False,
        cond_err: Errors = "nugget",
        measurement_var: ArrayLike | None = None,
        bounds: Limits = None,
        robust: bool = False,
        cycles: Any = "auto",
        subset_size: int = 300,
        large_scale: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.model, self.method, self.fixed = model, method, fixed
        self.drift_functions, self.unbiased, self.exact = drift_functions, unbiased, exact
        self.mean, self.normalizer, self.trend = mean, normalizer, trend
        self.cond_err, self.measurement_var = cond_err, measurement_var
        self.bounds, self.robust, self.cycles = bounds, robust, cycles
        self.subset_size, self.large_scale, self.n_jobs = subset_size, large_scale, n_jobs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, with the model's as ``model__var`` etc."""
        own = super().get_params(deep)
        if deep and isinstance(self.model, gs.CovModel):
            own |= {f"model__{k}": v for k, v in _settable(self.model).items()}
        return own

    def set_params(self, **params: Any) -> KrigeRegressor:
        """Set parameters. One of the model's is then kept as it is by `fit`.

        Examples
        --------
        >>> regressor = sk.KrigeRegressor().set_params(model__len_scale=900)
        >>> print(regressor.model.len_scale, regressor.fixed)
        900.0 {'len_scale': False}
        """
        own = {
            name.removeprefix("model__"): params.pop(name)
            for name in list(params)
            if name.startswith("model__")
        }
        with restored_on_failure(self):
            super().set_params(**params)
            known = _settable(self._model()) if own else {}
            if unknown := own.keys() - known.keys():
                raise ValueError(
                    f"Invalid parameter 'model__{unknown.pop()}'; the model has "
                    f"{', '.join(known)}"
                )
            if {"model", "fixed"} <= params.keys():
                # What `get_params` gave must come back with no effect.
                own = {k: v for k, v in own.items() if v != known[k]}
            if own:
                self.model = with_values(self._model(), own)
                kept = dict.fromkeys(own.keys() - {"steps"}, False)
                self.fixed = {**(self.fixed or {}), **kept}
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _model(self) -> gs.CovModel:
        return (
            StepKernelSphere(geo_scale=gs.KM_SCALE) if self.model is None else self.model
        )

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        cond_err: Errors = None,
        measurement_var: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> KrigeRegressor:
        """Fit the covariance, and keep the data. A failure leaves any earlier fit.

        Parameters
        ----------
        X : array_like, shape (n, 2 + k)
            In a GeoDataFrame, the points take the place of latitude and longitude.
        y : array_like, shape (n,) or (n, t)
            t columns are many fields of one covariance, such as months. For different
            variables, use scikit-learn's ``MultiOutputRegressor``.
        cond_err, measurement_var : array_like, shape (n,) or (n, t), optional
            In place of the constructor's.
        sample_weight : array_like, shape (n,), optional
            Each divides its datum's nugget, or the `cond_err` in its place, and 0 leaves
            the datum out. Predictions are of a new value with a weight of 1.

        Returns
        -------
        KrigeRegressor
            This one.
        """
        if self.method not in ("auto", "exact", "subsets"):
            raise ValueError(
                f"method must be 'auto', 'exact' or 'subsets', got {self.method!r}"
            )
        with restored_on_failure(self):
            (table, values), *others = self._checked(
                X,
                getattr(self.model, "temporal", False),
                reset=True,
                y=y,
                y_numeric=True,
                multi_output=True,
                ensure_min_samples=2,
                ensure_min_features=2,
            )
            own = {"cond_err": cond_err, "measurement_var": measurement_var}
            data = {name: copy.deepcopy(getattr(self, name)) for name in _OF_THE_DATA}
            data |= {name: given for name, given in own.items() if given is not None}
            data["cond_pos"], columns = self._split(table, *others)
            data |= columns
            data["cond_val"] = y if is_labelled(y) else values
            self.krige_ = self._fitted(kriging_arguments(data, sample_weight))
            self._hand_on_names(y)
        return self

    def _hand_on_names(self, y: ArrayLike) -> None:
        """Let the kriging object's summary name the columns, which it got as numbers."""
        krige = self.krige_
        used = [*position_columns(self._names, krige.temporal), *self._special.values()]
        drifts = tuple(Named(name) for k, name in enumerate(self._names) if k not in used)
        krige._names = krige._names._replace(values=Named.of(y), ext_drift=drifts)

    def _fitted(self, data: dict[str, Any]) -> SphereKrige:
        fixed: dict[str, Any] = dict(self.fixed or {})
        model = copy.deepcopy(self._model())
        options: dict[str, Any] = {"exact": self.exact, "progress": False}
        is_large = data["cond_pos"].size > _EXACT_UP_TO
        suits_subsets = is_large and not isinstance(model, VaryingKernelSphere)
        is_auto = isinstance(self.cycles, str) and self.cycles == "auto"
        needs = [f"{name} needs" for name in ("vertical", "platform") if name in data]
        if not is_auto and read_periods(self.cycles, data["cond_pos"].times):
            needs.append("cycles need")
        if needs:
            if self.method == "exact":
                raise ValueError(
                    f"{needs[0]} subsets, as in SubsetKrige; use method='auto' or "
                    "'subsets'"
                )
            suits_subsets = True
        if self.method == "subsets" or (self.method == "auto" and suits_subsets):
            for name in "cycles", "subset_size", "large_scale", "n_jobs":
                options[name] = getattr(self, name)
            return SubsetKrige(model, **data, **options, **fixed)
        seen = Dataset.of(data, model.temporal)
        estimate, seen = fitted(model, seen, fixed, True, "auto", False)
        data = data | {"normalizer": seen.transform.normalizer}
        return SparseKrige(estimate.model, **data, **options)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the mean of a new value at each row, in the unit of ``y``.

        Parameters
        ----------
        X : array_like, shape (m, 2 + k)
        return_std : bool
            Also return its standard deviation, which includes the nugget.

        Returns
        -------
        mean, std : numpy.ndarray, shape (m,) or (m, t)
            Under a normalizer or bounds, they are those of `SparseKrige.distribution`.
        """
        check_is_fitted(self)
        pos, columns = self._split(*self._checked(X, self.krige_.temporal, reset=False))
        found = self.krige_.distribution(pos, **columns)
        return (found.mean().T, found.std().T) if return_std else found.mean().T

    def _checked(
        self, X: Any, temporal: bool, reset: bool, **checks: Any
    ) -> tuple[Any, Times | None, Any]:
        """Return what ``validate_data`` does, and any times and platforms."""
        X = with_degrees(X)
        if not (
            temporal or (special_columns(column_names(X)) if reset else self._special)
        ):
            checked = validate_data(self, X, reset=reset, dtype=np.float64, **checks)
            self._check_names(column_names(X), reset)
            return checked, None, None
        y = checks.get("y", "no_validation")
        validate_data(self, X, y, reset=reset, skip_check_array=True)
        self._check_names(column_names(X), reset)
        X, times, platform = as_numbers(X, self._names, temporal, self._special)
        check = check_X_y if "y" in checks else check_array
        return check(X, estimator=self, **checks), times, platform

    def _check_names(self, names: list[str], reset: bool) -> None:
        """Keep the names of a fit's columns, or refuse others than those."""
        if reset:
            self._names = names or list(getattr(self, "feature_names_in_", []))
            self._special = special_columns(self._names)
        elif names and self._names and names != self._names:
            raise ValueError(
                f"the feature names must be those of the fit, {self._names}, got {names}"
            )

    def _split(
        self, table: Floats, times: Times | None, platform: Any
    ) -> tuple[Any, dict[str, Any]]:
        """Return the positions, and the other columns by the names of their arguments."""
        columns = position_columns(self._names, bool(times))
        places = Places.of(table[:, columns[:2]].T, name="X").at_times(times)
        special = self._special
        others = {
            k: platform if k == "platform" else table[:, j] for k, j in special.items()
        }
        drifts = np.delete(table, [*columns, *special.values()], axis=1).T
        return places, others | {"ext_drift": drifts}


def _settable(model: gs.CovModel) -> dict[str, Any]:
    has_steps = hasattr(model, "steps") and getattr(model, "kernel", None) is None
    return parameter_values(model) | ({"steps": model.steps} if has_steps else {})
