"""The data of a kriging object, behind GSTools' names for them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag
from .._data.dataset import Dataset
from .._data.drift import drift_list
from .._data.names import Names
from .._data.normalizers import is_auto
from .._data.observations import Observations
from .._data.transform import Transform
from .._fitting.moments import fit_to_margin, fit_to_variogram
from .._models.adapter import check_model
from .._models.rollback import restored_on_failure
from .._models.time_range import check_time_unit
from .._types import Drifts, Errors, Floats, Limits, Normalizing, OfPlace, Positions


class Conditioned(gs.Krige, ABC):
    """The part of ``gs.Krige`` that takes and holds data, on checked input."""

    _rows: Observations
    _names = Names()
    #: The constructor's arguments for the data that GSTools does not hand on.
    _first: dict[str, Any]
    #: Under ``normalizer="auto"``, the one in use. A user may replace it.
    _chosen: gs.normalizer.Normalizer | None = None

    def _take_options(
        self,
        normalizer: Normalizing,
        measurement_var: ArrayLike | None,
        bounds: Limits,
        robust: bool,
        times: ArrayLike | None,
    ) -> Normalizing:
        """Keep what GSTools' constructor does not know, and return its normalizer."""
        self._robust = flag(robust, "robust")
        self._first = {
            "measurement_var": measurement_var,
            "bounds": bounds,
            "times": times,
        }
        if is_auto(normalizer):
            normalizer = self._chosen = gs.normalizer.Normalizer()
        return normalizer

    @abstractmethod
    def _choose_transform(self) -> None:
        """Replace the normalizer, if that is ours to choose."""

    @abstractmethod
    def _condition(self) -> None:
        """Prepare for the present data, drifts and model."""

    def set_condition(
        self,
        cond_pos: Positions | None = None,
        cond_val: ArrayLike | None = None,
        ext_drift: ArrayLike | None = None,
        cond_err: Errors = None,
        fit_normalizer: bool = False,
        fit_variogram: bool = False,
        *,
        measurement_var: ArrayLike | None = None,
        times: ArrayLike | None = None,
        vertical: ArrayLike | None = None,
        platform: ArrayLike | None = None,
    ) -> None:
        """Replace the data, as in GSTools. A failure changes nothing.

        Arguments that are None keep their values, except that new positions or times
        drop the external drift, and need any ``vertical`` and ``platform`` anew.
        ``fit_normalizer`` and ``fit_variogram`` fit in place. Under
        ``normalizer="auto"``, the transform is chosen again.
        """
        check_model(self.model)
        old: Observations | None = getattr(self, "_rows", None)
        if old is None and (cond_pos is None or cond_val is None):
            raise ValueError("cond_pos and cond_val must both be given")
        given: dict[str, Any] = {
            "cond_pos": cond_pos,
            "cond_val": cond_val,
            "ext_drift": ext_drift,
            "cond_err": cond_err,
            "measurement_var": measurement_var,
            "times": times,
            "vertical": vertical,
            "platform": platform,
            "temporal": self.model.temporal,
            "robust": self._robust,
        } | self.__dict__.pop("_first", {})
        rows = Observations.of(given) if old is None else old.updated(given)
        if self.exact and (rows.errors is not None or rows.weights is not None):
            name = "cond_err" if rows.weights is None else "sample_weight"
            raise ValueError(
                f"exact=True cannot go with measurement errors; drop it or {name}"
            )
        with restored_on_failure(self, self.model, self.normalizer):
            self._rows, self._names = rows, self._names.updated(rows, cond_val, ext_drift)
            if cond_val is not None and self._is_new:
                self._data.warn_of_faults()
            if rows.values.ndim > 1 and (fit_variogram or fit_normalizer):
                raise ValueError(
                    "fit_variogram and fit_normalizer take one field; for many, use "
                    "fit_reml and normalizer='auto'"
                )
            if fit_normalizer and not self._data.is_auto:
                fit_to_margin(self._data)
            self._choose_transform()
            if fit_variogram:
                fit_to_variogram(self.model, self._data)
            self._condition()

    def _check_model(self) -> None:
        """Refuse a model that has been replaced by one that cannot take the data."""
        check_model(self.model)
        if self.model.temporal != bool(self._rows.places.times):
            raise ValueError(
                f"the model has temporal={self.model.temporal}, which does not suit the "
                "data's positions; make a new kriging object"
            )
        check_time_unit(self.model, self._rows.places.times)

    @property
    def _is_new(self) -> bool:
        """Whether the data are yet to be looked at, and not those of a saved fit."""
        return True

    def set_drift_functions(self, drift_functions: Drifts = None) -> None:
        """Set the drifts: "linear", "quadratic", a degree, or functions of (lat, lon)."""
        with restored_on_failure(self):
            self._drifts = drift_list(drift_functions)
            if hasattr(self, "_rows"):
                self._condition()

    @property
    def drift_functions(self) -> list[OfPlace]:
        """The drifts, as functions of (lat, lon)."""
        return self._drifts

    @property
    def cond_pos(self) -> Floats:
        """(lat, lon) and any time of the data that have values, as rows.

        Dates are days since 1970. With ``times=``, it is (lat, lon) of the stations.
        """
        record = self._rows.record
        return record.places.stations()[0].pos if record else self._rows.pos

    @property
    def cond_val(self) -> Floats:
        """The values, of shape (n,) or (t, n)."""
        return self._rows.as_given(self._rows.values)

    @property
    def cond_no(self) -> int:
        """The number of data that have values."""
        return self._rows.places.size

    @property
    def cond_ext_drift(self) -> Floats:
        """The external drifts at the data, of shape (k, n); of a record, (k, t, n)."""
        return self._rows.as_given(self._rows.ext_drift)

    @property
    def cond_err(self) -> float | Floats | OfPlace:
        """The error variances of the data: those given, or else the model's nugget."""
        errors = self._rows.errors
        if errors is None:
            return self.model.nugget
        return self._rows.as_given(errors) if np.ptp(errors) else float(errors.flat[0])

    @cond_err.setter
    def cond_err(self, value: Errors) -> None:
        self.set_condition(cond_err=value)

    @property
    def _data(self) -> Dataset:
        """The data, under the mean, normalizer and trend that users may change."""
        transform = Transform.of(self, self._rows.sound)
        auto = self._chosen is self.normalizer
        return Dataset(
            self._rows, transform, self._drifts, self.unbiased, self._robust, auto
        )
