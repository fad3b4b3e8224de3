"""Turning any GSTools lat-lon model into a `Covariance`."""

from collections.abc import Sequence
from typing import Any

import gstools as gs
import numpy as np

from .._geometry.pairs import CrossPairs, Pairs, Reach
from .._geometry.points import Points
from .._geometry.sphere import arc
from .._types import Floats
from .covariance import Covariance, Isotropic, Tabulated
from .stationary import StepKernelSphere
from .terms import components, parameter_values
from .varying import VaryingKernelSphere

#: GSTools' models that vanish beyond a chord of ``len_rescaled``.
_COMPACT = (
    gs.Circular,
    gs.Cubic,
    gs.HyperSpherical,
    gs.Linear,
    gs.Spherical,
    gs.SuperSpherical,
    gs.TPLSimple,
)


def check_model(model: Any) -> None:
    """Refuse anything but a lat-lon model."""
    if not isinstance(model, gs.CovModel):
        raise TypeError(f"model must be an instance of gs.CovModel, got {model!r}")
    if not model.latlon:
        raise ValueError(
            "places are (lat, lon) on the sphere, so the model needs latlon=True, "
            f"got {model!r}"
        )


def is_compact(model: gs.CovModel) -> bool:
    """Tell whether a model, other than a sum, is zero beyond its ``len_scale``."""
    return (
        isinstance(model, StepKernelSphere | VaryingKernelSphere)
        or type(model) in _COMPACT
    )


def fingerprint(model: gs.CovModel) -> list[Any]:
    """Return a value that differs after any change of the model, however small."""
    extras = ["rescale", "geo_scale", "steps", "kernel"]
    return [model.nugget] + [
        [type(part), *parameter_values(part).values()]
        + [getattr(part, name, None) for name in extras]
        for part in components(model)
    ]


def covariance_of(model: gs.CovModel | Covariance) -> Covariance:
    """Return a view of the model, which must not change while the view is used."""
    if isinstance(model, Covariance):
        return model
    if isinstance(model, gs.SumModel):
        return Sum([covariance_of(part) for part in model.models], model.nugget)
    if isinstance(model, VaryingKernelSphere):
        return model._covariance
    if isinstance(model, StepKernelSphere):
        return Tabulated(model)
    if type(model) in _COMPACT:
        time_range = model.len_rescaled * model.anis[-1] if model.temporal else None
        support = float(arc(model.len_rescaled / model.geo_scale))
        return Isotropic(model, support, time_range)
    return Isotropic(model, np.pi)


def sum_of(terms: Sequence[Any]) -> Covariance:
    """Return the covariance of one term, or of a stationary model and further terms."""
    parts = list(map(covariance_of, terms))
    return Sum(parts, terms[0].nugget) if parts[1:] else parts[0]


class Sum(Covariance):
    """Independent terms, and one nugget.

    GSTools' own sum weighs its terms equally once their variance is below 1e-8.
    """

    def __init__(self, parts: list[Covariance], nugget: float) -> None:
        self.parts, self._nugget = parts, nugget
        self.is_isotropic = all(part.is_isotropic for part in parts)

    @property
    def reach(self) -> Reach:
        each = [part.reach for part in self.parts]
        shared = [
            name for own in each[:1] for name in own if all(name in a for a in each)
        ]
        return {name: max(own[name] for own in each) for name in shared}

    def variance(self, points: Points) -> Floats:
        return sum((part.variance(points) for part in self.parts), np.zeros(len(points)))

    def nugget(self, points: Points) -> Floats:
        return np.full(len(points), float(self._nugget))

    def radii(self, points: Points) -> Floats:
        return np.max(
            [np.zeros(len(points))] + [p.radii(points) for p in self.parts], axis=0
        )

    def at(self, pairs: Pairs) -> Floats:
        total = np.zeros(pairs.rows.size)
        for part in self.parts:
            total += part.at(pairs)
        return total

    def longer_than(self, length: float) -> "Sum":
        parts = [
            part
            for part in self.parts
            if not (isinstance(part, Isotropic) and part.support <= length)
        ]
        return Sum(parts, self._nugget) if parts else self

    def approximate(self) -> Covariance:
        return Sum([part.approximate() for part in self.parts], self._nugget)

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        pairs = CrossPairs(left, right)
        total = np.zeros(pairs.shape)
        for part in self.parts:
            if isinstance(part, Isotropic):
                total += part.at(pairs).reshape(pairs.shape)
            else:
                total += part.dense_matrix(left, right)
        return total
