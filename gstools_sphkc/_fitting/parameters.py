"""A model's free parameters as a vector for the optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import gstools as gs
import numpy as np

from .._geometry.ovals import MAX_MAJOR_AXIS
from .._geometry.partition import SAME_PLACE
from .._geometry.points import TIME, Points
from .._models.adapter import is_compact
from .._models.terms import (
    assign,
    components,
    has_time_ratio,
    parameter_values,
    with_values,
)
from .._models.varying import VaryingKernelSphere
from .._types import Choice, Floats
from .._warnings import warn

#: A time range lies between these multiples of the typical and of the longest lag. At
#: the one, times are independent. At the other, a field changes by less than the least
#: nugget; if it had to change more, data that do not would drive its variance down.
_TIME_LIMITS = 0.1, 1e12


@dataclass(frozen=True)
class Parameter:
    """One free parameter. The optimiser sees its logarithm, unless it can be negative."""

    #: Its name on the whole model, such as ``len_scale_1``.
    label: str
    #: Its name on its own term of the model, and the index of that term; -1 for all.
    name: str
    term: int
    low: float
    high: float
    #: Whether it is the range beyond which its term is zero.
    is_support: bool = False

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def encode(self, value: float) -> float:
        value = self.clip(value)
        return float(np.log(value)) if self.low > 0 else value

    def decode(self, x: float) -> float:
        return self.clip(float(np.exp(x)) if self.low > 0 else x)


def known_names(model: gs.CovModel) -> list[str]:
    """Return the names by which users may fix parameters."""
    in_time = ["anis"] if has_time_ratio(model) else []
    return model.iso_arg + getattr(model, "sub_arg", []) + in_time


def fix_parameters(model: gs.CovModel, select: Mapping[str, Choice]) -> set[str]:
    """Apply the values in ``select``, and return the names that are not to be fitted."""
    terms = range(len(components(model))) if isinstance(model, gs.SumModel) else []
    known = known_names(model)
    fixed = set()
    for name, choice in select.items():
        if name not in known:
            raise ValueError(
                f"unknown parameter {name!r}; the model has {', '.join(known)}"
            )
        is_flag = isinstance(choice, bool | np.bool_)
        if is_flag and choice:
            continue
        if not is_flag:
            # The model itself reads a time range, which may be a duration.
            is_read = callable(choice) or name.startswith("time_scale")
            value = choice if is_read else float(cast(float, choice))
            if name == "anis":
                assign(model, {name: value})
            else:
                setattr(model, name, value)
        # Fixing a sum's total fixes all its terms.
        fixed |= {name, *(f"{name}_{i}" for i in terms)}
    if isinstance(model, VaryingKernelSphere):
        fixed |= {name for name in model.iso_arg if callable(getattr(model, name))}
        if "anis" in fixed and model.anis == 1:
            fixed.add("angles")
    return fixed


def undetermined(model: gs.CovModel, points: Points) -> set[str]:
    """Return the parameters that data at one time, or at one place, cannot tell."""
    if not model.temporal:
        return set()
    stems: tuple[str, ...] = ()
    if not np.ptp(points.columns[TIME]):
        stems = "time_scale", "anis"
    elif np.ptp(points.xyz, axis=0).max() < SAME_PLACE:
        has_kernel = any(hasattr(part, "steps") for part in components(model))
        stems = ("len_scale", "mu", "nu") if has_kernel else ("len_scale",)
    return {k for k in parameter_values(model) if k.rstrip("_0123456789") in stems}


def warn_if_undetermined(model: gs.CovModel, fixed: set[str], points: Points) -> None:
    """Name the parameters that a fit leaves as they were."""
    if names := sorted(undetermined(model, points) - fixed):
        where = "at one place" if np.ptp(points.columns[TIME]) else "at one time"
        warn(
            f"all data are {where}, so {', '.join(names)} cannot be fitted, and results "
            "elsewhere rest on what the model was given; fix that by name to silence this"
        )


def scalable_variances(model: gs.CovModel, fixed: set[str]) -> list[str]:
    """Return the free variances if all may be multiplied by one number; else none."""
    p = Parameters(model, fixed, 1.0, (1e-6, 1e-6), has_errors=False)
    return [k for k in p.variances if k not in fixed] if p.is_scalable else []


class Parameters:
    """The parameters of ``model`` that are not ``fixed``, with bounds for the search.

    If every variance is free, their common scale is profiled out: the first is held at
    ``unit``, and the likelihood supplies the best multiple of them all. ``spacing`` is
    the least and the typical one of the data, in radians, and ``lags`` the typical and
    the longest one in time.
    """

    def __init__(
        self,
        model: gs.CovModel,
        fixed: set[str],
        unit: float,
        spacing: tuple[float, float],
        has_errors: bool,
        has_fixed_part: bool = False,
        lags: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self.model, self.unit, self.lags = model, unit, lags
        self.fixed = fixed | {"nugget"} if has_errors else fixed
        self.has_ovals = isinstance(model, VaryingKernelSphere) and (
            model.anis != 1 or "anis" not in fixed
        )
        is_sum = isinstance(model, gs.SumModel)
        names = [
            (f"{name}_{term}" if is_sum else name, name, term)
            for term, part in enumerate(components(model))
            for name in part.iso_arg
            if name != "nugget"
        ]
        names += [("anis", "anis", -1)] if has_time_ratio(model) else []
        self.free: list[Parameter] = []
        self.variances = [label for label, name, _ in names if name == "var"] + ["nugget"]
        for label, name, term in [*names, ("nugget", "nugget", -1)]:
            low, high = self._limits(label, name, term, spacing[0])
            if label not in self.fixed and low < high:
                is_support = name == "len_scale" and is_compact(components(model)[term])
                self.free.append(Parameter(label, name, term, low, high, is_support))
        self.count = len(self.free)

        labels = [p.label for p in self.free]
        scalable = [
            tuple(model.arg_bounds[label][:2]) == (0, np.inf)
            if label in labels
            else getattr(model, label) == 0 or (has_errors and label == "nugget")
            for label in self.variances
        ]
        #: Whether all variances can be multiplied by one number.
        self.is_scalable = all(scalable)
        self.profiled = None
        if self.is_scalable and not (has_errors or has_fixed_part):
            self.profiled = next(
                (p for p in self.free if p.label in self.variances), None
            )
            self.free = [p for p in self.free if p is not self.profiled]
        #: Those that set a time range.
        self.times = [
            p for p in self.free if model.temporal and p.name in ("time_scale", "anis")
        ]
        self.low = np.array([p.encode(p.low) for p in self.free])
        self.high = np.array([p.encode(p.high) for p in self.free])
        #: For each range, where it spans the typical spacing.
        self.spacings = np.zeros(len(self.free))
        for k, p in enumerate(self.free):
            if p.is_support:
                part = components(model)[p.term]
                self.spacings[k] = np.log(spacing[1] * part.geo_scale * part.rescale)

    def _limits(
        self, label: str, name: str, term: int, spacing: float
    ) -> tuple[float, float]:
        """Narrow the model's bounds to where the data can still tell values apart."""
        low, high, *kind = self.model.arg_bounds[label]
        if low == high:
            return low, high
        if kind and kind[0][0] == "o":
            low += 1e-6 * abs(low)
        if kind and kind[0][1] == "o" and high < np.inf:
            high -= 1e-6 * abs(high)
        if name in ("var", "nugget"):
            least, most = 1e-9 * self.unit, 1e6 * self.unit
        elif name == "len_scale":
            part = components(self.model)[term]
            least, most = np.multiply([0.1 * spacing, 100], part.geo_scale * part.rescale)
            if self.has_ovals:
                most = MAX_MAJOR_AXIS * part.geo_scale
        elif name == "time_scale":
            least, most = np.multiply(self.lags, _TIME_LIMITS)
        elif name == "anis" and self.model.temporal:
            lengths = np.multiply([100, 0.1 * spacing], self.model.geo_scale)
            least, most = np.multiply(self.lags, _TIME_LIMITS) / lengths
        elif name == "anis":
            # At exactly 1 the model changes from ovals to circles, with other defaults.
            least, most = low, 1 - 1e-6
        else:
            least, most = (1e-3 if low == 0 else -np.inf), np.inf
        if least >= high or most <= low:
            return max(low, 1e-9 * high), min(high, 1e9 * low or high)
        return max(low, least), min(high, most)

    def model_at(self, x: Floats, scale: float = 1.0) -> gs.CovModel:
        """Return a model with these parameters, and its variances times ``scale``."""
        values = {p.label: p.decode(value) for p, value in zip(self.free, x, strict=True)}
        if self.profiled:
            values[self.profiled.label] = self.unit
        scaled = {k: v * scale for k, v in values.items() if k in self.variances}
        return with_values(self.model, values | scaled)

    def position_of(self, values: dict[str, Any]) -> Floats:
        """Return the point for a model's parameters, as nearly as the bounds allow."""
        if self.profiled:
            scale = self.unit / values[self.profiled.label]
            values = values | {label: values[label] * scale for label in self.variances}
        return np.array([p.encode(values[p.label]) for p in self.free])
