"""What both kriging classes say of their fit, and how it can be checked."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._data.drift import DriftBasis
from .._data.groups import group_numbers
from .._diagnostics.summary import Fit, summarised
from .._diagnostics.tables import Summary
from .._system.scores import CrossValidation, scored
from .._types import Floats
from .field import KrigedField


class Diagnosed(KrigedField):
    """A kriged field with a summary, a variogram and a cross-validation."""

    @abstractmethod
    def _coefficients(self) -> tuple[Floats, Floats]:
        """Return the primary's coefficients and their variances, a row for each field."""

    @abstractmethod
    def _described(self) -> Fit:
        """Return what a summary says of the covariance."""

    def summary(self) -> Summary:
        """Return what was fitted, on one screen. Nothing is fitted again.

        It lists the data that were used and dropped, the transform, the drift's
        coefficients with their standard errors, and each structure's ranges and share of
        the variance. Distances are in the unit of the model's ``geo_scale``. An interval
        holds the middle 80% of the subsets, fields or data that it describes.

        Returns
        -------
        str
            A prompt shows it as it is, and a notebook as tables.

        Examples
        --------
        >>> model = sk.StepKernelSphere(len_scale=900, nugget=0.25, geo_scale=gs.KM_SCALE)
        >>> sk.SparseKrige(model, ([0, 3, 60], [0, 0, 0]), [1, 2, 6]).summary()
        SparseKrige of values
        Data       3 used, at 3 places; none dropped
        Transform  none
        <BLANKLINE>
        Drift     estimate  standard error
        constant      3.33            0.71
        <BLANKLINE>
        Structure         range  mu  nu  variance  share
                           (km)
        StepKernelSphere    900   1   1         1    80%
        nugget                               0.25    20%
        """
        coefficients = self.drift_coefficients()
        gross = self._gross() if self._robust else None
        told = self._names, coefficients, gross, self._described(), self.model.geo_scale
        return summarised(type(self).__name__, self._data, *told)

    def drift_coefficients(self) -> tuple[Floats, Floats]:
        """Return the estimates of the drift's coefficients, and their variances.

        They are those of any constant, of the drift functions, and then of the external
        drifts. Their unit is the normalised field's, over that of each drift.

        In `SparseKrige` they are those of generalised least squares. In `SubsetKrige`,
        each subset has coefficients of its own, and these are the ones that suit all the
        data together, under the pooled fit. Where they follow a cycle, they are the means
        over it.

        Returns
        -------
        estimates, variances : numpy.ndarray, shape (p,) or (t, p)
            If the data cannot tell a drift from the others, its estimate is NaN and its
            variance is infinite.

        Examples
        --------
        >>> pos, height = ([0, 5, 10], [0, 0, 0]), [0, 1, 2]
        >>> model = sk.StepKernelSphere(len_scale=0.3)
        >>> krige = sk.SparseKrige(model, pos, [15, 9, 2], ext_drift=height)
        >>> estimates, variances = krige.drift_coefficients()
        >>> print(f"{estimates[-1]:.1f} ± {variances[-1] ** 0.5:.1f}")
        -6.5 ± 0.7
        """
        values, variances = self._coefficients()
        data = self._data
        is_known = DriftBasis(data.design).spans(np.eye(data.design.shape[1]))
        return (
            data.by_field(np.where(is_known, values, np.nan).T),
            data.by_field(np.where(is_known, variances, np.inf).T),
        )

    def cross_validate(self, *, groups: ArrayLike | None = None) -> CrossValidation:
        """Predict each datum from all the others, with the drift estimated again.

        The covariance parameters are not fitted again.

        Parameters
        ----------
        groups : array_like, shape (n,), optional
            A label for each datum, such as its float, cruise or box. Whole groups are
            then left out, which measures the skill across gaps. A record takes one for
            each station, (n,), each time, (t, 1), or each datum.

        Returns
        -------
        CrossValidation
            With ``mean`` and ``var`` of shape (n,), ``rmse``, ``crps`` and ``coverage``.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
        >>> krige.cross_validate().mean.round(6)
        array([3., 1.])
        >>> krige.set_condition(([0, 1, 80], [0, 0, 0]), [1, 2, 5])
        >>> krige.cross_validate(groups=["a", "a", "b"]).mean.round(6)
        array([5. , 5. , 1.5])
        """
        numbers = None if groups is None else group_numbers(groups, self._rows)
        return scored(self._data, *self._leave_out(numbers))
