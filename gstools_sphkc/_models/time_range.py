"""The time range of a product of covariances, under GSTools' spellings of it.

GSTools has no time range: it has ``anis``, the ratio of the range in time to that in
space, and all terms of a sum must share it. Our terms each have a ``time_scale``. So
``anis`` is one way to set that, and a sum's ``anis`` sets it only where nothing else has.
"""

import copy
from typing import Any, NoReturn, cast

import gstools as gs
import numpy as np

from .._data.times import Times, in_days, is_duration
from .._types import Floats
from .terms import components, has_time_ratio


class _OwnRatios(np.ndarray):
    """The ``anis`` of a term with a time range of its own, which suits any sum.

    ``gs.SumModel`` checks its terms with ``np.allclose``, and asks them nothing else.
    """

    def __array_function__(self, function: Any, *rest: Any) -> Any:
        return function is np.allclose or super().__array_function__(function, *rest)


class TimeRange:
    """The part of `StepKernelSphere` that keeps ``time_scale`` and ``anis`` in step."""

    temporal: bool
    time_scale: float
    len_rescaled: float
    rescale: float
    _anis: Floats
    # These defaults describe the models that earlier releases pickled.
    #: The argument that last set the time range, or None if none has.
    _set_by: str | None = "time_scale"
    #: Whether the model is a term of a sum.
    _is_term = False
    #: Whether the time range or its bounds were durations, so that they count days.
    _counts_days = False

    @property
    def anis(self) -> Floats:
        """The ratios of the ranges. The last is 1 if `time_scale` itself was given."""
        if self._is_term:
            return self._anis.view(_OwnRatios)
        if self._set_by in ("anis", "len_scale"):
            return np.array([1.0, 1.0, self.time_scale / self.len_rescaled])
        return self._anis

    @anis.setter
    def anis(self, anis: Any) -> None:
        ratio = split_ratios(anis)[1]
        if not self.temporal or ratio is None:
            return
        # GSTools hands its array of ratios back whenever a range is set, and a sum hands
        # back its own, which need not be this term's.
        is_handed_back = isinstance(anis, np.ndarray) and (
            np.array_equal(anis, self.anis)
            or (self._is_term and self._set_by is not None)
        )
        is_own = self._is_term and self._set_by in ("time_scale", "len_scale")
        if not (is_handed_back or is_own):
            self._set_time_range(ratio * self.len_rescaled, "anis")
        if self._is_term:
            self._anis = np.array([1.0, 1.0, ratio])

    def _set_time_range(self, lag: Any, spelling: str | None) -> None:
        """Set `time_scale` to a number or a duration, from the argument ``spelling``."""
        days = in_days(lag, "time_scale")
        days = days / self.rescale if spelling == "len_scale" else days
        self._set_by, self._counts_days = spelling, is_duration(lag)
        if not self._is_term:
            self._anis = np.ones(3)
        vars(self)["time_scale"] = days
        cast(gs.CovModel, self).check_arg_bounds()

    def _become_a_term(self) -> None:
        self._anis, self._is_term = np.array(self.anis), True

    def set_arg_bounds(self, check_args: bool = True, **kwargs: Any) -> None:
        """Set bounds as in GSTools. Those of ``time_scale`` may be durations."""
        given = kwargs.get("time_scale", ())
        if ends := [in_days(end, "a bound of time_scale") for end in given[:2]]:
            kwargs["time_scale"] = [*ends, *given[2:]]
        cast(gs.CovModel, super()).set_arg_bounds(check_args, **kwargs)
        if any(map(is_duration, given[:2])):
            self._counts_days = True

    def __add__(self, other: gs.CovModel) -> gs.SumModel:
        first = self
        if self.temporal and isinstance(other, gs.CovModel) and has_time_ratio(other):
            # A sum takes the ratios of its first term, and GSTools' models need theirs.
            first = copy.copy(self)
            first._anis, first._is_term = np.array(other.anis), True
        return gs.SumModel(first, other)


def split_lengths(len_scale: Any) -> tuple[Any, Any]:
    """Return what ``len_scale=[space, time]`` says of space, and of time if anything."""
    is_list = isinstance(len_scale, list | tuple)
    # As an array, a list would give its number and its duration one type.
    entries = list(len_scale) if is_list else np.ravel(len_scale).tolist()
    return (entries[:-1], entries[-1]) if len(entries) > 1 else (len_scale, None)


def split_ratios(anis: Any) -> tuple[Any, float | None]:
    """Do the same for ``anis``, whose last entry is the time range over the range."""
    if anis is None or callable(anis):
        return anis or 1.0, None
    *space, time = np.ravel(anis).tolist()
    if is_duration(anis):
        raise ValueError("anis is a ratio of ranges, not a duration; pass time_scale")
    return space, time


def given_once(**spellings: Any) -> tuple[Any, str | None]:
    """Return the one argument that gives the time range, and its name; or else None."""
    found = [(value, name) for name, value in spellings.items() if value is not None]
    if len(found) > 1:
        raise ValueError(
            "give the time range once: as time_scale, as len_scale=[space, time], or "
            "as anis"
        )
    return found[0] if found else (None, None)


def check_time_unit(model: gs.CovModel, times: Times | None) -> None:
    """Refuse a time range in days for times that are numbers in another unit."""
    counts_days = any(getattr(term, "_counts_days", False) for term in components(model))
    if counts_days and times and not times.is_in_days:
        raise ValueError(
            f"time_scale was given as a duration, and so counts days, but the times are "
            f"{times.kind}; give it as a plain number of those, or give dates"
        )


def refuse_one_distance() -> NoReturn:
    """Stop a routine that takes space and time for one distance."""
    raise ValueError(
        "with temporal=True, StepKernelSphere is a product of a covariance in space and "
        "one in time, which no single distance can give; use SparseKrige or SubsetKrige "
        "in place of gs.krige, gs.SRF(model, generator=SphereGenerator) for fields, "
        "fit_reml in place of fit_variogram, and cov_matrix for covariances"
    )
