"""The family of a user's GSTools model, in which its own parameters vary.

A row holds all of them, in the order of `names`, and then those of any long-range term.
"""

from typing import Any

import gstools as gs
import numpy as np

from .._factors.lags import RANGE_LIMITS
from .._geometry.ovals import MAX_MAJOR_AXIS
from .._models.adapter import is_compact
from .._models.terms import components, has_time_ratio, parameter_values, with_values
from .._models.varying import VaryingKernelSphere
from .._types import Floats
from .differences import ModelParameter, ModelTrial
from .interface import ANYWHERE, Family, Trial
from .nested import Nested
from .structures import NestedFamily


class ModelFamily(Family):
    """The parameters of ``model`` that are not ``fixed``, with bounds for the search.

    If every variance is free, a search ``may_profile`` their common scale: the first is
    held at ``unit``, and the likelihood supplies the best multiple of them all.
    ``spacing`` is the least and the typical one of the data, in radians, and ``lags``
    the typical and the longest one in time.
    """

    def __init__(
        self,
        model: gs.CovModel,
        fixed: set[str],
        unit: float = 1.0,
        spacing: tuple[float, float] = (1e-6, 1e-6),
        lags: tuple[float, float] = (1.0, 1.0),
        has_errors: bool = False,
        may_profile: bool = False,
        long_range: NestedFamily | None = None,
    ) -> None:
        self.template, self.unit, self.lags = model, unit, lags
        self.names, self.long_range = list(parameter_values(model)), long_range
        shared = long_range and long_range.covariance(long_range.guesses, ANYWHERE)
        self._shared = shared.approximate() if shared else None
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
        self.free: list[ModelParameter] = []
        names.append(("nugget", "nugget", -1))
        self.of_variances = [k for k, name, _ in names if name in ("var", "nugget")]
        for label, name, term in names:
            low, high = self._limits(label, name, term, spacing[0])
            if label not in self.fixed and low < high:
                is_support = name == "len_scale" and is_compact(components(model)[term])
                self.free.append(ModelParameter(label, name, term, low, high, is_support))
        self.count = len(self.free)

        labels = [p.label for p in self.free]
        scalable = [
            tuple(model.arg_bounds[label][:2]) == (0, np.inf)
            if label in labels
            else getattr(model, label) == 0 or (has_errors and label == "nugget")
            for label in self.of_variances
        ]
        self.is_scalable = all(scalable) and not long_range
        variances = [p for p in self.free if p.label in self.of_variances]
        may_profile = may_profile and self.is_scalable and not has_errors
        self.profiled = variances[0] if may_profile and variances else None
        self.is_profiled = self.profiled is not None
        self.free = [p for p in self.free if p is not self.profiled]
        self.is_variance = np.array([p in variances for p in self.free], bool)
        self.largest_nugget = model.nugget if "nugget" in self.fixed else np.inf
        #: The free parameters that set a time range.
        self.times = [
            p for p in self.free if model.temporal and p.name in ("time_scale", "anis")
        ]
        self.is_in_time = np.array([p in self.times for p in self.free], bool)
        self.low = np.array([p.encode(p.low) for p in self.free])
        self.high = np.array([p.encode(p.high) for p in self.free])
        #: For each range, the x at which it equals the typical spacing of the data.
        self.spacings = np.zeros(len(self.free))
        for k, p in enumerate(self.free):
            if p.is_support:
                part = components(model)[p.term]
                self.spacings[k] = np.log(spacing[1] * part.geo_scale * part.rescale)

    def _limits(
        self, label: str, name: str, term: int, spacing: float
    ) -> tuple[float, float]:
        """Narrow the model's bounds to where the data can still tell values apart."""
        low, high, *kind = self.template.arg_bounds[label]
        if low == high:
            return low, high
        if kind and kind[0][0] == "o":
            low += 1e-6 * abs(low)
        if kind and kind[0][1] == "o" and high < np.inf:
            high -= 1e-6 * abs(high)
        if name in ("var", "nugget"):
            least, most = 1e-9 * self.unit, 1e6 * self.unit
        elif name == "len_scale":
            part = components(self.template)[term]
            least, most = np.multiply([0.1 * spacing, 100], part.geo_scale * part.rescale)
            if self.has_ovals:
                most = MAX_MAJOR_AXIS * part.geo_scale
        elif name == "time_scale":
            least, most = np.multiply(self.lags, RANGE_LIMITS)
        elif name == "anis" and self.template.temporal:
            lengths = np.multiply([100, 0.1 * spacing], self.template.geo_scale)
            least, most = np.multiply(self.lags, RANGE_LIMITS) / lengths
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
        scaled = {k: v * scale for k, v in values.items() if k in self.of_variances}
        return with_values(self.template, values | scaled)

    def position_of(self, values: dict[str, Any]) -> Floats:
        """Return the point for a model's parameters, as nearly as the bounds allow."""
        if self.profiled:
            scale = self.unit / values[self.profiled.label]
            values = values | {k: values[k] * scale for k in self.of_variances}
        return np.array([p.encode(values[p.label]) for p in self.free])

    def row(self, x: Floats) -> Floats:
        return self.row_of(self.model_at(x))

    def row_of(self, model: gs.CovModel) -> Floats:
        """Return the row of a copy of the template."""
        values = parameter_values(model)
        shared = self.long_range.guesses if self.long_range else []
        return np.append([values[name] for name in self.names], shared)

    def trial(self, x: Floats, centre: Floats, derivatives: bool, rough: bool) -> Trial:
        free = self.free if derivatives else []
        return ModelTrial(self.model_at(x), free, rough, self._shared)

    def terms(self, row: Floats, centre: Floats) -> list[gs.CovModel | Nested]:
        values = dict(zip(self.names, row.tolist(), strict=False))
        own, rest = with_values(self.template, values), row[len(self.names) :]
        return [own, *(self.long_range.terms(rest, centre) if self.long_range else [])]

    def model(self, row: Floats) -> gs.CovModel:
        own = self.terms(row, ANYWHERE)[0]
        if not self.long_range:
            return own
        terms = [with_values(term, {"nugget": 0.0}) for term in components(own)]
        (shared,) = self.long_range.model(row[len(self.names) :]).models
        return gs.SumModel(*terms, shared, nugget=own.nugget)

    def variances(self, rows: Floats) -> Floats:
        *terms, nugget = map(self.names.index, self.of_variances)
        return rows[:, terms + [len(self.names)] * bool(self.long_range) + [nugget]]

    def nuggets(self, rows: Floats) -> Floats:
        return rows[:, self.names.index("nugget")]

    def describe(self) -> dict[str, Any]:
        shared = self.long_range and self.long_range.describe()
        return {"model_parameters": self.names, "long_range": shared}

    def check(self, rows: Floats) -> None:
        """The model itself refuses the extremes of the rows, if they are impossible."""
        if rows.shape[1] != len(self.row_of(self.template)):
            raise ValueError("it holds parameters that its model cannot have")
        if self.long_range:
            self.long_range.check(rows[:, len(self.names) :])
        for row in rows.min(axis=0), rows.max(axis=0):
            self.terms(row, ANYWHERE)
