"""What a factor is, and how factors make up a structure.

A nested covariance is a sum of structures. Each structure is a variance times some
factors, and each factor is a correlation in one column of the points. A product of valid
correlations is valid, by Schur's theorem, and so is a sum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._geometry.metric import Metric
from .._geometry.pairs import Pairs, Reach
from .._geometry.partition import place_labels
from .._geometry.points import Points
from .._types import Floats

#: The kinds of structure that more than one module asks for. A factor may name others.
SCALE, NUGGET, SHARED_NUGGET = "scale", "nugget", "shared nugget"
OFFSET, LASTING, CYCLE = "station offset", "lasting", "cycle"


class Parameter(NamedTuple):
    """A first guess, and the limits of its fit. With no limits, it is fixed.

    The optimiser sees its logarithm if the lower limit is positive.
    """

    value: float
    low: float = 0.0
    high: float = 0.0


class Structure(NamedTuple):
    """A variance for each variable, times some factors with their parameters."""

    kind: str
    variances: tuple[Parameter, ...]
    factors: dict["Factor", tuple[Parameter, ...]]
    #: Whether it is an error of platforms, and so no part of the field.
    is_error: bool = False

    def times(self, factor: "Factor", *parameters: Parameter) -> "Structure":
        """Return its product with one more factor."""
        return self._replace(factors=self.factors | {factor: parameters})


class Sampling(NamedTuple):
    """What is known of the data before any fit, from which factors make their guesses."""

    #: The points of some typical subsets, and last, points from all over the data.
    subsets: list[Points]
    metric: Metric
    #: The variance of the values about their drift.
    unit: float
    #: The user's limits for the range in some columns. They are equal if it is fixed.
    limits: dict[str, tuple[float, float]]
    #: Whether to add structures that outlast the record, and the periods of any cycles.
    has_lasting: bool = False
    periods: tuple[float, ...] = ()
    #: Whether the field is smooth in the vertical.
    is_smooth: bool = False

    def distinct(self, *columns: str) -> int:
        """Count the places that differ, or whose values in some columns do."""
        return sum(place_labels(p.only(*columns).table)[0].size for p in self.subsets)

    def variance(self, share: float, low: float = 0, high: float = np.inf) -> Parameter:
        """Return a variance to fit between limits, guessed as a share of the data's."""
        # With a smaller variance than the least here, matrices would be singular.
        ends = np.clip([1e-8 * self.unit, 1e8 * self.unit], low, high).tolist()
        return Parameter(share * self.unit if low < high else low, *ends)


@dataclass(frozen=True)
class Factor(ABC):
    """A correlation between points, with parameters for each structure that has it.

    Its fields, if it has any, are plain data, because saved files hold them.
    """

    #: Every factor's class, by the name that it has in saved files.
    classes: ClassVar[dict[str, type["Factor"]]] = {}
    #: The column of the points that it reads. Data that have it get this factor.
    column: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        Factor.classes[cls.__name__] = cls

    @property
    @abstractmethod
    def limits(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each parameter at which it is valid."""

    @abstractmethod
    def correlation(self, pairs: Pairs, parameters: Floats) -> Floats:
        """Return that of each pair, under the parameters of one structure."""

    def reach(self, parameters: Floats) -> Reach:
        """Return the lag in its column from which on it is zero, if there is one."""
        return {}

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Multiply structures by this factor, and add any new ones that it calls for."""
        return structures

    def coincident(self, structures: list[Structure], sampling: Sampling) -> Parameter:
        """Return the fixed range under which only coincident points are correlated."""
        raise NotImplementedError

    def prior(self, structures: list[Structure], is_local: bool) -> Floats:
        """Return the covariance of its parameters in some structures, one after another.

        It is that of the pooled fit round the first guesses, or if ``is_local``, that of
        a subset round the pooled fit. By default, a parameter may be off by a factor of
        e² at first, and of √e in a subset, and all of them together by as much again.
        """
        common = np.eye(len(structures)) + 1
        return np.kron(common, np.eye(len(self.limits))) * (0.25 if is_local else 4.0)

    def model_arguments(self, parameters: Floats, geo_scale: float) -> dict[str, Any]:
        """Return the arguments that say the same to a `StepKernelSphere`, if any can."""
        return {}
