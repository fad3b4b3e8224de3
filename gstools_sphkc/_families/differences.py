"""The derivatives of any GSTools model in its free parameters, by finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass

import gstools as gs
import numpy as np

from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._linalg.routines import above_diagonal, times_pairs
from .._models.adapter import covariance_of, sum_of
from .._models.covariance import Covariance
from .._models.terms import components, parameter_values, with_values
from .._types import Floats

#: The step of the difference quotients. Covariances are good to about 1e-13.
_STEP = 1e-5


@dataclass(frozen=True)
class ModelParameter:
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


class ModelTrial:
    """The `Trial` of a model, beside any ``shared`` term that is not fitted."""

    has_entries = True

    def __init__(
        self,
        model: gs.CovModel,
        free: Sequence[ModelParameter] = (),
        rough: bool = False,
        shared: Covariance | None = None,
    ) -> None:
        def view(part: gs.CovModel) -> Covariance:
            return covariance_of(part).approximate() if rough else covariance_of(part)

        self.covariance, self._shared = sum_of([model, *filter(None, [shared])]), shared
        self._terms = [view(part) for part in components(model)]
        self._free = free
        self.size = 1 + len(self._free)
        self._moved = {}
        for k, p in enumerate(self._free):
            if p.name not in ("var", "nugget"):
                part = model if p.term < 0 else components(model)[p.term]
                x = p.encode(parameter_values(part)[p.name])
                step = _STEP if x + _STEP <= p.encode(p.high) else -_STEP
                moved = with_values(part, {p.name: p.decode(x + step)})
                self._moved[k] = view(moved), step

    def at(self, pairs: Pairs) -> Floats:
        """Return the covariances of pairs in row 0, and their derivatives below."""
        terms = [term.at(pairs) for term in self._terms]
        out = np.empty((self.size, pairs.rows.size))
        out[0] = sum(terms[1:], terms[0]) if terms else 0.0
        for k, p in enumerate(self._free):
            if k in self._moved:
                moved, step = self._moved[k]
                before = out[0] if p.term < 0 else terms[p.term]
                np.subtract(moved.at(pairs), before, out=out[k + 1])
                out[k + 1] *= 1 / step
            else:
                out[k + 1] = terms[p.term] if p.name == "var" else 0.0
        if shared := self._shared:
            out[0] += pairs.remembered(shared, lambda: shared.at(pairs))
        return out

    def diagonal(self, data: Sample) -> Floats:
        """Return the same for the diagonal, where only variances have derivatives."""
        points, nugget = data.points, self.covariance.nugget(data.points)
        out = np.zeros((self.size, len(points)))
        out[0] = self.covariance.variance(points) + data.noise(nugget)
        for k, p in enumerate(self._free):
            if p.name in ("var", "nugget"):
                term = self._terms[p.term] if p.term >= 0 else None
                out[k + 1] = term.variance(points) if term else data.nuggets(nugget)
        return out

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Do what `Trial.contract` says."""
        traces = 2 * np.einsum("kn,n->k", entries, above_diagonal(precision))
        return traces, np.column_stack([times_pairs(row, weights) for row in entries])
