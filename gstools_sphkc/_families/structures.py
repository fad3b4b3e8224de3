"""The family of nested structures: where each of their parameters is in a row.

A row holds the variances, a structure after another with the nugget last. Then come the
parameters of each factor in the structures that have it, and last two of anisotropy.
"""

from dataclasses import asdict
from typing import Any

import gstools as gs
import numpy as np

from .._factors.interface import (
    CYCLE,
    NUGGET,
    SHARED_NUGGET,
    Factor,
    Parameter,
    Structure,
)
from .._geometry.points import TIME
from .._models.stationary import StepKernelSphere
from .._types import Floats, Indices
from .derivatives import NestedTrial
from .interface import ANYWHERE, Family, Trial
from .nested import Nested, stretch_matrix

_ISOTROPIC = Parameter(0.0)


class NestedFamily(Family):
    """Some structures, of which the last is the nugget, which has no factor."""

    def __init__(
        self,
        structures: list[Structure],
        geo_scale: float,
        anisotropy: Parameter = _ISOTROPIC,
    ) -> None:
        self.structures, self.geo_scale = structures, geo_scale
        parameters = [p for structure in structures for p in structure.variances]
        #: The index in a row of each structure's variance for each variable.
        self.of_variances = np.arange(len(parameters)).reshape(len(structures), -1)
        #: The same for the parameters of each factor, with -1 where it is absent.
        self.of_factors: dict[Factor, Indices] = {}
        for factor in dict.fromkeys(f for s in structures for f in s.factors):
            indices = np.full((len(structures) - 1, len(factor.limits)), -1)
            for k, structure in enumerate(structures):
                if own := structure.factors.get(factor):
                    indices[k] = len(parameters) + np.arange(len(own))
                    parameters += own
            self.of_factors[factor] = indices
        self._is_error = np.array([s.is_error for s in structures[:-1]])
        self.has_errors = bool(self._is_error.any())

        self.guesses, low, high = np.transpose([*parameters, anisotropy, anisotropy])
        #: The index in a row of each entry of x.
        self.free = np.flatnonzero(low < high)
        self._is_log = low[self.free] > 0
        self.low, self.high = self.point(low), self.point(high)
        self.is_variance = self.free < self.of_variances.size
        in_time = [own for f, own in self.of_factors.items() if f.column == TIME]
        self.is_in_time = np.isin(self.free, in_time)
        entries = [self.of_variances[:-1], *self.of_factors.values()]
        self.is_of_errors = np.isin(self.free, np.hstack(entries)[self._is_error])
        fixed_variances = np.setdiff1d(self.of_variances, self.free)
        self.is_scalable = not self.guesses[fixed_variances].any()
        self.largest_nugget = max(structures[-1].variances[0])

    def row(self, x: Floats) -> Floats:
        row = self.guesses.copy()
        row[self.free] = np.where(self._is_log, np.exp(x), x)
        return row

    def point(self, row: Floats) -> Floats:
        """Invert `row`."""
        return np.log(row[self.free], out=row[self.free], where=self._is_log)

    def covariance(self, row: Floats, centre: Floats) -> Nested:
        padded = np.append(row, np.inf)
        factors = {factor: padded[where] for factor, where in self.of_factors.items()}
        stretch = stretch_matrix(centre, row[-2:])
        return Nested(row[self.of_variances], factors, self._is_error, stretch)

    def terms(self, row: Floats, centre: Floats) -> list[gs.CovModel | Nested]:
        return [self.covariance(row, centre)]

    def trial(self, x: Floats, centre: Floats, derivatives: bool, rough: bool) -> Trial:
        """It is always interpolated, since its likelihoods are never reported."""
        covariance = self.covariance(self.row(x), centre).approximate()
        free = self.free if derivatives else self.free[:0]
        layout = self.of_variances, self.of_factors, self.guesses.size
        return NestedTrial(covariance, centre, free, *layout)

    @property
    def in_model(self) -> list[int]:
        """The structures that are in `model`: the field's, but no nugget or cycle."""
        return [
            k
            for k, structure in enumerate(self.structures)
            if not (
                structure.is_error or structure.kind in (NUGGET, SHARED_NUGGET, CYCLE)
            )
        ]

    def _by_term(self, values: Floats) -> Floats:
        """Turn a first axis over the structures into one over terms and the nugget."""
        is_nugget = [s.kind in (NUGGET, SHARED_NUGGET) for s in self.structures]
        return np.concatenate([values[self.in_model], [values[is_nugget].sum(axis=0)]])

    def model(self, row: Floats) -> gs.SumModel:
        (*variances, nugget), terms = self.variances(row[None])[0], []
        for k, variance in zip(self.in_model, variances, strict=True):
            arguments = {"var": variance}
            for factor in self.structures[k].factors:
                own = row[self.of_factors[factor][k]]
                arguments |= factor.model_arguments(own, self.geo_scale)
            terms.append(StepKernelSphere(**arguments))
        return gs.SumModel(*terms, nugget=nugget)

    def variances(self, rows: Floats) -> Floats:
        return self._by_term(rows.T[self.of_variances[:, 0]]).T

    def correlations(self, row: Floats) -> Floats:
        """Return each other variable's correlation with the primary, term by term."""
        nested = self.covariance(row, ANYWHERE)
        sills = self._by_term(np.vstack([nested.sills, [np.diag(nested.variances[-1])]]))
        sizes = np.sqrt(sills[:, :1, 0] * sills.diagonal(axis1=1, axis2=2))
        return (sills[:, 0] / np.where(sizes > 0, sizes, 1.0)).T[1:]

    def nuggets(self, rows: Floats) -> Floats:
        return rows[:, self.of_variances[-1, 0]]

    def describe(self) -> dict[str, Any]:
        factors = list(self.of_factors)
        structures = [
            {
                "kind": structure.kind,
                "factors": [factors.index(factor) for factor in structure.factors],
                "is_error": structure.is_error,
            }
            for structure in self.structures
        ]
        return {
            "factors": [
                {"class": type(f).__name__, "fields": asdict(f)} for f in factors
            ],
            "structures": structures,
            "variables": self.of_variances.shape[1],
            "geo_scale": self.geo_scale,
        }

    @classmethod
    def described(cls, described: dict[str, Any]) -> "NestedFamily":
        """Invert `describe`. Each parameter gets the widest limits that are valid."""
        factors = []
        for each in described["factors"]:
            fields = {
                k: tuple(v) if type(v) is list else v for k, v in each["fields"].items()
            }
            factors.append(Factor.classes[each["class"]](**fields))
        widest = [tuple(Parameter(0, *ends) for ends in f.limits) for f in factors]
        variances = (Parameter(0, 0, np.inf),) * described["variables"]
        structures = []
        for each in described["structures"]:
            numbers = [range(len(factors)).index(k) for k in each["factors"]]
            own = {factors[k]: widest[k] for k in numbers}
            structures.append(Structure(each["kind"], variances, own, each["is_error"]))
        return cls(structures, described["geo_scale"], Parameter(0, -10, 10))

    def check(self, rows: Floats) -> None:
        low, high = self.row(self.low), self.row(self.high)
        high *= 1 + 1e-12
        if rows.shape[1:] != low.shape or np.any((rows < low) | (rows > high)):
            raise ValueError("it holds parameters that its structures cannot have")
        # These raise if the fields of a factor, or the unit of length, are impossible.
        self.model(rows[0])
        self.correlations(rows[0])
