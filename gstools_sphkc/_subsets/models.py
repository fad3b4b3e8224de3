"""The fitted covariance of every subset: nested structures, or one model each."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import gstools as gs
import numpy as np

from .._kernels.step import StepKernel
from .._locks import cached_property
from .._models.nested import Nested, stretch_matrix
from .._models.stationary import StepKernelSphere
from .._models.terms import components, parameter_values, with_values
from .._types import Floats

#: With a smaller share of nugget, a matrix needs the exact tables to be definite.
_NOISY = 1e-6


def with_shared_nugget(ranges: Floats) -> Floats:
    """Add the range of the part of the nugget in which variables are correlated."""
    return np.append(ranges, min(1e-6, ranges[-1] / 10))


class Coregionalisation(NamedTuple):
    """The sills between the variables, as `Nested` holds them."""

    pooled: Floats
    #: With a first axis over the subsets.
    local: Floats


@dataclass(frozen=True, eq=False)
class NestedModels:
    """Structures that all subsets share, with parameters for each subset."""

    pooled: gs.SumModel
    #: Of shape (k, structures + 1), with the nugget last.
    variances: Floats
    #: Of shape (k, 2), or None for an isotropic field.
    strains: Floats | None
    #: The time ranges, of shape (k, structures), or None for a field with no time.
    durations: Floats | None = None
    #: With secondary variables. A shared nugget adds a structure here and in `durations`.
    sills: Coregionalisation | None = None
    #: The structures have the long ranges themselves.
    large_scale: ClassVar[None] = None

    @cached_property
    def _shapes(self) -> tuple[StepKernel, Floats]:
        kernels, ranges = zip(*(term._shape for term in self.pooled.models), strict=True)
        return kernels[0], np.array(ranges)

    @property
    def nuggets(self) -> Floats:
        """The primary's, without any part that it shares with other variables."""
        return self.sills.local[:, -1, 0, 0] if self.sills else self.variances[:, -1]

    @property
    def correlations(self) -> Floats:
        """The pooled ones of each other variable with the primary, a row each."""
        if self.sills is None:
            return np.empty((0, self.variances.shape[1]))
        sills = np.add.reduceat(self.sills.pooled, np.arange(self.variances.shape[1]))
        deviations = np.sqrt(sills.diagonal(axis1=1, axis2=2))
        sizes = deviations[:, :1] * deviations[:, 1:]
        return (sills[:, 0, 1:] / np.where(sizes > 0, sizes, 1.0)).T

    def terms(self, cap: int, centre: Floats) -> tuple[Nested, None]:
        """Return a subset's covariance, which needs no long-range term beside it."""
        stretch = (
            None if self.strains is None else stretch_matrix(centre, self.strains[cap])
        )
        durations = None if self.durations is None else self.durations[cap]
        sills = (
            self.sills.local[cap] if self.sills else self.variances[cap, :, None, None]
        )
        kernel, ranges = self._shapes
        ranges = with_shared_nugget(ranges) if len(sills) > ranges.size + 1 else ranges
        model = Nested(kernel, ranges, sills, stretch, durations)
        # A sketch is several times quicker, and its error is lost in that of merging.
        is_noisy = np.all(sills[-1].diagonal() > _NOISY * sills.sum(axis=0).diagonal())
        return model.sketch() if is_noisy and self.nuggets.size > 1 else model, None

    def split(self, length: float) -> tuple[list[gs.CovModel], list[gs.CovModel]]:
        """Return the pooled structures of at least a range in radians, and the rest."""
        ranges = self._shapes[1]
        # Stations' offsets are no scale of the field.
        has_offset = self.durations is not None and ranges[-1] < ranges[-2:][0] / 5
        terms = self.pooled.models[: ranges.size - has_offset]
        count = np.sum(ranges >= length)
        return terms[:count], terms[count:]


class SingleModels(NamedTuple):
    """The user's model with parameters for each subset, and any long-range term."""

    template: gs.CovModel
    parameters: dict[str, Floats]
    large_scale: StepKernelSphere | None = None
    #: The share of that term's variance that each subset takes, in older files.
    shares: Floats | None = None

    @classmethod
    def of(cls, template: gs.CovModel, models: list[gs.CovModel]) -> "SingleModels":
        """Collect the parameters of one model for each subset."""
        values = list(map(parameter_values, models))
        return cls(template, {k: np.array([own[k] for own in values]) for k in values[0]})

    @property
    def nuggets(self) -> Floats:
        return self.parameters["nugget"]

    @property
    def pooled(self) -> gs.CovModel:
        """The model with each parameter's median, and any long-range term after it."""
        medians = {k: float(np.median(v)) for k, v in self.parameters.items()}
        model = with_values(self.template, medians)
        if self.large_scale is None:
            return model
        terms = [with_values(term, {"nugget": 0.0}) for term in components(model)]
        return gs.SumModel(*terms, self.large_scale, nugget=model.nugget)

    @property
    def variances(self) -> Floats:
        """Each subset's variance for each term of `pooled`, and its nugget."""
        is_sum, count = (
            isinstance(self.template, gs.SumModel),
            len(components(self.template)),
        )
        columns = [self.parameters[f"var_{k}" if is_sum else "var"] for k in range(count)]
        if self.large_scale:
            shares = np.ones(self.nuggets.size) if self.shares is None else self.shares
            columns.append(self.large_scale.var * shares)
        return np.column_stack([*columns, self.nuggets])

    def terms(self, cap: int, centre: Floats) -> tuple[gs.CovModel, gs.CovModel | None]:
        """Return a subset's own model, and its part of the long-range term."""
        own = with_values(self.template, {k: v[cap] for k, v in self.parameters.items()})
        term = self.large_scale
        if term and self.shares is not None and self.shares[cap] != 1:
            term = with_values(term, {"var": term.var * self.shares[cap]})
        return own, term
