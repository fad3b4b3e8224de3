"""The fitted state of a `SubsetKrige`."""

from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.sample import Sample, Sites
from .._models.stationary import StepKernelSphere
from .._models.terms import with_values
from .._types import Flags, Floats, Indices
from .cover import Cover
from .local import Subset, part_of
from .slopes import Borrowed


class Fits(NamedTuple):
    """The subsets, and the model that was fitted in each."""

    #: The model with its fixed parameters, whose names are in ``fixed``.
    template: gs.CovModel
    fixed: set[str]
    cover: Cover
    members: list[Indices]
    #: Each parameter's value in each subset.
    parameters: dict[str, Floats]
    large_scale: StepKernelSphere | None
    #: The share of the long-range term's variance that each subset takes.
    shares: Floats
    borrowed: Borrowed | None = None
    #: For each subset, if some data are censored or may be gross errors.
    sites: list[Sites] | None = None

    def model(self, cap: int) -> gs.CovModel:
        """Return the local model of one subset."""
        return with_values(self.template, {k: v[cap] for k, v in self.parameters.items()})

    def subset(self, cap: int, data: Sample, rows: Indices | None = None) -> Subset:
        """Return all that one cap kriges with: by default, from its members."""
        sample = data.take(self.members[cap] if rows is None else rows)
        if self.sites and rows is None:
            sample = sample._replace(sites=self.sites[cap]).gaussian
        return Subset(
            self.model(cap),
            part_of(self.large_scale, self.shares[cap]),
            sample,
            self.borrowed and self.borrowed.prior(cap),
        )

    def of_fields(self, which: int | slice) -> "Fits":
        """Return what some of many fields need."""
        borrowed = self.borrowed
        if borrowed and borrowed.values.ndim > 2:
            borrowed = borrowed._replace(values=borrowed.values[..., which])
        sites = self.sites and [Sites(*(a[:, which] for a in own)) for own in self.sites]
        return self._replace(borrowed=borrowed, sites=sites)

    def of_rows(self, kept: Flags) -> "Fits":
        """Return the same for data of which only some rows are kept."""
        numbers, own = np.cumsum(kept) - 1, [kept[rows] for rows in self.members]
        members: list[Indices] = [
            numbers[rows[stay]] for rows, stay in zip(self.members, own, strict=True)
        ]
        sites = self.sites and [
            Sites(*(a[stay] for a in part))
            for part, stay in zip(self.sites, own, strict=True)
        ]
        return self._replace(members=members, sites=sites)
