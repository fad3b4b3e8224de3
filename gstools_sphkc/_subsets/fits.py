"""The fitted state of a `SubsetKrige`."""

from dataclasses import replace
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.sample import Sample, Sites
from .._models.stationary import StepKernelSphere
from .._types import Flags, Floats, Indices
from .cover import Cover
from .local import Subset
from .models import NestedModels, SingleModels
from .roughness import Roughness
from .slopes import Borrowed


class Fits(NamedTuple):
    """The subsets, and the model that was fitted in each."""

    #: The model with its fixed parameters, whose names are in ``fixed``.
    template: gs.CovModel
    fixed: set[str]
    cover: Cover
    members: list[Indices]
    models: NestedModels | SingleModels
    borrowed: Borrowed | None = None
    #: For each subset, if some data are censored or may be gross errors.
    sites: list[Sites] | None = None
    roughness: Roughness | None = None
    #: Whether caps share their errors through knots. With a given model they do not.
    has_knots: bool = False
    #: With few data, the caps are repeated for each of many draws of the parameters, so
    #: that merging averages over those too. These are then the parameters as fitted.
    fitted: NestedModels | SingleModels | None = None
    #: Which of the user's secondary variables are used, in the order of their numbers.
    secondaries: tuple[int, ...] = ()

    @property
    def large_scale(self) -> StepKernelSphere | None:
        """Any long-range term beside the subsets' own models."""
        return self.models.large_scale

    @property
    def best_models(self) -> NestedModels | SingleModels:
        """The model that was fitted in each distinct subset."""
        return self.fitted or self.models

    @property
    def distinct(self) -> tuple[Cover, list[Indices]]:
        """The caps and their subsets, each once."""
        count = self.best_models.nuggets.size
        centres, radii = self.cover.centres[:count], self.cover.radii[:count]
        caps = replace(self.cover, centres=centres, radii=radii)
        return caps, self.members[:count]

    def with_draws(self, draws: NestedModels | SingleModels) -> "Fits":
        """Return the same with every subset once for each draw of its parameters."""
        count = draws.nuggets.size // len(self.cover)

        def repeated(array: Floats) -> Floats:
            return np.concatenate([array] * count)

        centres, radii = map(repeated, (self.cover.centres, self.cover.radii))
        return self._replace(
            cover=replace(self.cover, centres=centres, radii=radii),
            members=self.members * count,
            models=draws,
            borrowed=self.borrowed and Borrowed(*map(repeated, self.borrowed)),
            sites=self.sites and self.sites * count,
            fitted=self.models,
        )

    def subset(self, cap: int, data: Sample, rows: Indices | None = None) -> Subset:
        """Return all that one cap kriges with: by default, from its members."""
        sample = data.take(self.members[cap] if rows is None else rows)
        if self.sites and rows is None:
            sample = sample._replace(sites=self.sites[cap]).gaussian
        model, term = self.models.terms(cap, self.cover.places[cap])
        return Subset(model, term, sample, self.borrowed and self.borrowed.prior(cap))

    def of_fields(self, which: int | Indices) -> "Fits":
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
