"""What a kriging class must answer, for all else to follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.regions import Regions
from .._geometry.points import Points
from .._progress import Advance
from .._system.hermite import Terms
from .._types import Floats, Indices


class Orders(NamedTuple):
    """What the variance of a transformed area mean asks of one field."""

    #: The means and variances of its linear area means, each one column.
    first: Callable[[Regions], tuple[Floats, Floats]]
    #: Its `higher_orders`, unless the errors' correlations cannot be had pair by pair.
    higher: Callable[[Terms, Terms], Floats] | None


class Latent(ABC):
    """The latent field given the data: detrended, normalised, and less its known mean.

    Results have a last axis over the fields, even if there is just one.
    """

    #: Whether a region's estimate has weights only on the data near it.
    _is_local = False

    @abstractmethod
    def _gross(self) -> Floats:
        """Return each datum's probability of being a gross error."""

    @abstractmethod
    def _predict(
        self, targets: Points, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        """Return the mean and the kriging variance."""

    @abstractmethod
    def _drift(self, targets: Points, design: Floats) -> Floats:
        """Return the estimated drift."""

    @abstractmethod
    def _leave_out(self, groups: Indices | None) -> tuple[Floats, Floats, Floats]:
        """Return each datum's mean, variance without the nugget, and nugget."""

    @abstractmethod
    def _simulate(
        self,
        targets: Points,
        design: Floats,
        size: int,
        seed: np.random.SeedSequence,
        field: int,
        nugget: bool,
    ) -> Floats:
        """Return conditional draws of one field, one a column."""

    @abstractmethod
    def _block_moments(self, regions: Regions) -> tuple[Floats, Floats]:
        """Return the means and variances of area means."""

    @abstractmethod
    def _orders(self, field: int, is_summed: bool) -> Orders:
        """Return those of one field. Regions may be summed over times or levels."""

    @abstractmethod
    def _smooth_moments(
        self, targets: Points, design: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the variance without the nugget, and the nugget."""

    @abstractmethod
    def _finest_scale(self, points: Points, negligible: float) -> float:
        """Return the angle over which the correlation halves, as `finest_scale` does."""
