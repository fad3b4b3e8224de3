"""What both kriging classes say of their fit, and how it can be checked."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.drift import DriftBasis
from .._data.groups import group_numbers
from .._diagnostics.bins import read_edges, read_lags
from .._diagnostics.summary import Fit, summarised
from .._diagnostics.tables import Summary
from .._diagnostics.variogram import Secondary, Variogram, WholeFit, variogram_of
from .._system.scores import CrossValidation, scored
from .._types import Floats
from .field import KrigedField


class Diagnosed(KrigedField):
    """A kriged field with a summary, a variogram and a cross-validation."""

    @abstractmethod
    def _described(self) -> Fit:
        """Return what a summary says of the covariance."""

    @abstractmethod
    def _whole_fit(self) -> WholeFit:
        """Return one covariance and one drift for all the data."""

    def _coefficients(self) -> tuple[Floats, Floats]:
        """Return the primary's coefficients and their variances, a row for each field."""
        return self._whole_fit().drift[:2]

    def _secondary(self, number: int) -> Secondary:
        """Check the number of one of the user's secondary variables."""
        raise ValueError(
            f"secondary={number!r} was given, but there is no secondary variable; give "
            "them to SubsetKrige, as secondary=[(pos, values)]"
        )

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

    def variogram(
        self,
        bin_edges: ArrayLike | None = None,
        *,
        lags: Any = None,
        secondary: int | None = None,
    ) -> Variogram:
        """Return the empirical variogram of the data, and what the fit expects of it.

        It is that of the normalised field, less the drift of `drift_coefficients`. The
        expectation is for the same pairs. It allows for known errors, for censoring, and
        for the part of the field that goes into the estimated drift. So the two agree, on
        average, if the model is right. In `SubsetKrige`, the model is the pooled fit.

        Many fields are taken together, and gross errors are left out. Pairs are on one
        level, and at one time or some lag. Beyond 3,000 data, bins that have very many
        pairs are sampled, in the same way each time.

        Parameters
        ----------
        bin_edges : array_like, shape (bins + 1,), optional
            Great-circle distances, in the unit of the model's ``geo_scale``. By default,
            bins grow by a constant factor from the smallest spacing to the data's extent.
            Each then has at least 30 pairs, and any pairs at one place have their own.
        lags : array_like, shape (n_lags,), optional
            Lags in time, as durations or in the unit of ``time_scale``. Among regular
            times, a pair counts if it is within half a step. Among irregular ones, it
            counts within a window that holds up to a twentieth of the data.
        secondary : int, optional
            A secondary's number, from 0, for the cross-variogram with it. That uses the
            places that the two share. If there are few, it pairs the nearest data.

        Returns
        -------
        Variogram
            With ``distance``, ``gamma``, ``counts`` and ``model``, each of shape (bins,)
            or (n_lags, bins), and ``plot(ax=None)``.

        Examples
        --------
        >>> model = sk.StepKernelSphere(len_scale=5, nugget=1, geo_scale=gs.DEGREE_SCALE)
        >>> krige = sk.SparseKrige(model, ([0, 0, 0], [0, 1, 10]), [1, 2, 5])
        >>> found = krige.variogram([0, 4, 12])
        >>> found.distance, found.counts, found.gamma, found.model.round(2)
        (array([2., 8.]), array([1, 2]), array([0.5 , 6.25]), array([1.2, 2. ]))
        """
        data, scale = self._data, self.model.geo_scale
        edges = None if bin_edges is None else read_edges(bin_edges, scale)
        lags = None if lags is None else read_lags(lags, data.rows.places.times)
        other = None if secondary is None else self._secondary(secondary)
        told = self._names.values, scale, edges, lags, other
        return variogram_of(self._whole_fit(), data, *told)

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
            With ``mean``, ``var`` and ``z`` of shape (n,); ``rmse``, ``bias``, ``crps``
            and ``coverage``; and ``plot()``.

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
        return scored(self._data, self._names.values, *self._leave_out(numbers))
