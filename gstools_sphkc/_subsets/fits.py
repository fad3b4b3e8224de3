"""The fitted state of a `SubsetKrige`: a family of covariances, and a row a subset."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.drift import DriftPrior
from .._data.sample import PseudoObservations, Sample
from .._factors.cycle import Cycle
from .._factors.interface import Factor
from .._families.interface import Family
from .._families.nested import Nested
from .._families.structures import NestedFamily
from .._models.adapter import sum_of
from .._models.covariance import Covariance
from .._system.batches import Batch, batches
from .._system.equations import KrigingSystem
from .._types import Flags, Floats, Indices
from .cover import Cover
from .roughness import Roughness
from .slopes import Borrowed


def factors_of(family: Family) -> list[Factor]:
    """Return those of nested structures. A user's model has none."""
    return list(family.of_factors) if isinstance(family, NestedFamily) else []


def periods_of(family: Family) -> tuple[float, ...]:
    """Return those of a family's cycles."""
    return tuple(each.period for each in factors_of(family) if isinstance(each, Cycle))


class Subset(NamedTuple):
    """A cap's data, and all that is known of their distribution."""

    #: The subset's own term, and then any long-range term.
    terms: list[gs.CovModel | Nested]
    data: Sample
    prior: DriftPrior | None
    #: If the data end with summaries of whole records, the covariance that knows them.
    summarised: Covariance | None = None

    @property
    def covariance(self) -> Covariance:
        """That of all its terms together."""
        return self.summarised or sum_of(self.terms)

    @property
    def has_errors(self) -> bool:
        """Whether it includes errors of platforms."""
        return isinstance(own := self.terms[0], Nested) and bool(own.is_error.any())

    def system(self) -> KrigingSystem:
        """Factorise the data's covariance."""
        return KrigingSystem(self.covariance, self.data.gaussian, prior=self.prior)

    def batches(self, fill_gaps: bool = True) -> Iterator[Batch]:
        """Yield the fields, with their systems."""
        return batches(self.covariance, self.data, self.prior, fill_gaps)


class Fits(NamedTuple):
    """The subsets, and the parameters that were fitted in each."""

    #: The model with its fixed parameters, whose names are in ``fixed``.
    template: gs.CovModel
    fixed: set[str]
    cover: Cover
    members: list[Indices]
    family: Family
    #: The row of parameters for all the data together, and a row for each subset.
    pooled: Floats
    rows: Floats
    #: If the data leave the rows uncertain, many draws of them, along a first axis.
    draws: Floats | None = None
    borrowed: Borrowed | None = None
    #: For each subset, if some data are censored or may be gross errors.
    pseudo: list[PseudoObservations] | None = None
    roughness: Roughness | None = None
    #: Whether caps share their errors through knots. With a given model they do not.
    has_knots: bool = False
    #: Which of the user's secondary variables are used, in the order of their numbers.
    secondaries: tuple[int, ...] = ()
    #: The most summaries of stations' records that a subset gets beside its data.
    summaries: int = 0

    @property
    def periods(self) -> tuple[float, ...]:
        """Those of the cycles."""
        return periods_of(self.family)

    @property
    def long_range(self) -> Covariance | None:
        """The structure that all subsets share beside their own terms, if any."""
        return next(iter(self.family.terms(self.pooled, self.cover.places[0])[1:]), None)

    @property
    def has_one_subset(self) -> bool:
        """Whether all caps, if they are many, are one cap with different draws."""
        return len(self.rows if self.draws is None else self.draws[0]) == 1

    def for_merging(self) -> "Fits":
        """List every cap once for each draw, so that merging averages over those too."""
        if self.draws is None:
            return self
        count = len(self.draws)

        def repeated(array: Floats) -> Floats:
            return np.concatenate([array] * count)

        centres, widths = map(repeated, (self.cover.centres, self.cover.widths))
        return self._replace(
            cover=replace(self.cover, centres=centres, widths=widths),
            members=self.members * count,
            rows=np.concatenate(self.draws),
            borrowed=self.borrowed and Borrowed(*map(repeated, self.borrowed)),
            pseudo=self.pseudo and self.pseudo * count,
        )

    def subset(self, cap: int, data: Sample, rows: Indices | None = None) -> Subset:
        """Return all that one cap kriges with: by default, from its members."""
        sample = data.take(self.members[cap] if rows is None else rows)
        if self.pseudo and rows is None:
            sample = sample._replace(pseudo=self.pseudo[cap]).gaussian
        own, *shared = self.family.terms(self.rows[cap], self.cover.places[cap])
        if isinstance(own, Nested) and len(self.rows) > 1:
            # Interpolation adds far less error than merging the subsets does.
            own = own.quickest()
        return Subset([own, *shared], sample, self.borrowed and self.borrowed.prior(cap))

    def with_pseudo(self, data: Sample) -> Sample:
        """Give each datum the pseudo-observation of the cap that weighs most at it."""
        if not self.pseudo:
            return data
        merged, best = np.zeros((3, *data.values.shape)), np.zeros(len(data.points))
        for cap, ids, weights in self.cover.shares(data.points):
            ids, weights = ids[weights > best[ids]], weights[weights > best[ids]]
            rows = np.searchsorted(self.members[cap], ids)
            merged[:, ids], best[ids] = np.array(self.pseudo[cap])[:, rows], weights
        return data._replace(pseudo=PseudoObservations(*merged))

    def of_fields(self, which: int | Indices) -> "Fits":
        """Return what some of many fields need."""
        borrowed = self.borrowed
        if borrowed and borrowed.values.ndim > 2:
            borrowed = borrowed._replace(values=borrowed.values[..., which])
        pseudo = self.pseudo and [
            PseudoObservations(*(a[:, which] for a in own)) for own in self.pseudo
        ]
        return self._replace(borrowed=borrowed, pseudo=pseudo)

    def of_rows(self, kept: Flags) -> "Fits":
        """Return the same for data of which only some rows are kept."""
        numbers: Indices = np.cumsum(kept) - 1
        members = [numbers[rows[kept[rows]]] for rows in self.members]
        pseudo = self.pseudo and [
            PseudoObservations(*(a[kept[rows]] for a in own))
            for own, rows in zip(self.pseudo, self.members, strict=True)
        ]
        return self._replace(members=members, pseudo=pseudo)
