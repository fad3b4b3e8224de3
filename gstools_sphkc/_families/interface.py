"""What fits, kriging and saved files ask of a family of covariances."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import gstools as gs
import numpy as np

from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._models.adapter import sum_of
from .._models.covariance import Covariance
from .._types import Flags, Floats
from .nested import Nested

#: A centre for a covariance that has no anisotropy, or of which that is not asked.
ANYWHERE = np.array([0.0, 0.0, 1.0])


class Trial(Protocol):
    """A covariance at one point of a search, with its derivatives there."""

    covariance: Covariance
    #: One more than the number of derivatives.
    size: int
    #: Whether `at` gives the derivatives, as sparse matrices and Vecchia's need it to.
    has_entries: bool

    def at(self, pairs: Pairs) -> Floats:
        """Return the covariances of pairs in row 0, and any derivatives below."""

    def diagonal(self, data: Sample) -> Floats:
        """Return the same for the data's variances, errors included."""

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return tr(PA) and A·weights, a column, for each matrix A with no diagonal.

        The pairs are all that there are, and only P's upper triangle is read.
        """


class Family(ABC):
    """Covariances that differ only in a row of parameters, in their own units.

    The same family is fitted, kept with a row for each subset, and evaluated. A search
    sees a point x, which holds just the free parameters, most of them as logarithms. A
    ``centre`` is the unit vector of a subset's cap.
    """

    #: The limits of x, and which of its entries are the logarithms of variances.
    low: Floats
    high: Floats
    is_variance: Flags
    #: Which of them are ranges in time or in phase.
    is_in_time: Flags
    #: Whether all variances may be multiplied by one number.
    is_scalable: bool
    #: Whether that number is left out of x, for the likelihood to supply.
    is_profiled = False
    #: Whether some structure is an error of platforms, and so no part of the field.
    has_errors = False
    #: Which entries of x belong to those errors.
    is_of_errors: Flags | bool = False
    #: The largest nugget that the primary variable may get.
    largest_nugget: float

    @abstractmethod
    def row(self, x: Floats) -> Floats:
        """Return the row of all parameters at a point of a search."""

    @abstractmethod
    def trial(self, x: Floats, centre: Floats, derivatives: bool, rough: bool) -> Trial:
        """Return what a likelihood takes. A ``rough`` one may be approximate."""

    @abstractmethod
    def terms(self, row: Floats, centre: Floats) -> list[gs.CovModel | Nested]:
        """Return a member's own term, nugget included, and then any long-range term."""

    def covariance(self, row: Floats, centre: Floats) -> Covariance:
        """Return a member of the family."""
        return sum_of(self.terms(row, centre))

    @abstractmethod
    def model(self, row: Floats) -> gs.CovModel:
        """Return the primary variable's covariance as a GSTools model."""

    @abstractmethod
    def variances(self, rows: Floats) -> Floats:
        """Return for each row the variance of each term of `model`, and its nugget."""

    @abstractmethod
    def nuggets(self, rows: Floats) -> Floats:
        """Return for each row the part of that nugget which no other variable shares."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return plain data that say what a row means."""

    @abstractmethod
    def check(self, rows: Floats) -> None:
        """Raise ``ValueError`` unless every row is that of a valid covariance."""
