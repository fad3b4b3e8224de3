"""The correlation between variables: the linear model of coregionalisation.

Each structure has a correlation matrix LLᵀ. Its parameters are z = artanh r, with r the
partial correlations of each variable with the earlier ones, and

    L[a, b] = tanh z[a, b] / Π cosh z[a, c] over c < b.

The rows of L are then unit vectors, so any parameters give a valid matrix. The source is
Lewandowski, Kurowicka and Joe, Journal of Multivariate Analysis 100 (2009), 1989–2001.
"""

from dataclasses import dataclass

import numpy as np

from .._geometry.pairs import Pairs
from .._geometry.points import PLATFORM, VARIABLE
from .._types import Floats
from .interface import SCALE, SHARED_NUGGET, Factor, Parameter, Sampling, Structure

#: A secondary's nugget is at least this share of its variance. That hides what the
#: largest correlation leaves between a variable and its copy, which the fit could
#: otherwise shrink only by shrinking all variances.
LEAST_NUGGET = 1e-4


@dataclass(frozen=True)
class Variable(Factor):
    """There are ``count`` variables, and all structures have this factor."""

    column = VARIABLE
    count: int

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(-20.0, 20.0)] * (self.count * (self.count - 1) // 2)

    def matrices(self, parameters: Floats) -> Floats:
        """Return the correlation matrix for each row of parameters."""
        root = np.zeros((len(parameters), self.count, self.count), parameters.dtype)
        columns = iter(parameters.T)
        for a in range(self.count):
            left = 1.0
            for b, z in zip(range(a), columns, strict=False):
                root[:, a, b], left = left * np.tanh(z), left / np.cosh(z)
            root[:, a, a] = left
        return root @ root.swapaxes(1, 2)

    def derivatives(self, parameters: Floats) -> list[Floats]:
        """Return those of `matrices` in each parameter, exactly, by an imaginary step."""
        steps = 1e-30j * np.eye(parameters.shape[1])
        return [1e30 * self.matrices(parameters + step).imag for step in steps]

    def correlation(self, pairs: Pairs, parameters: Floats) -> Floats:
        return self.matrices(parameters[None]).take(pairs.labels(VARIABLE, self.count))

    @classmethod
    def extend(cls, structures: list[Structure], sampling: Sampling) -> list[Structure]:
        """Give each variable its own variances, and guess that they are uncorrelated.

        If the variables were ever measured together, part of the nugget may be shared.
        That is "same place and time" times variable. It is guessed to be small, since
        only repeats could tell it from the rest of the nugget.
        """
        points = sampling.subsets[-1]
        factor = cls(1 + int(points.labels(VARIABLE).max()))
        others = [name for name in points.columns if name not in (VARIABLE, PLATFORM)]
        is_free = sampling.limits["nugget"][1] == np.inf
        if is_free and sampling.distinct(*others) < sampling.distinct(*others, VARIABLE):
            same: dict[Factor, tuple[Parameter, ...]] = {
                f: (f.coincident(structures, sampling),) for f in structures[0].factors
            }
            shared = Structure(SHARED_NUGGET, (sampling.variance(0.02),), same)
            structures = [*structures, shared]
        guesses = [Parameter(0.0, -6.0, 6.0)] * len(factor.limits)
        # Platforms are those of the primary variable.
        none = (Parameter(0.0),) * len(guesses)
        return [
            s._replace(variances=s.variances + none[: factor.count - 1]).times(
                factor, *none
            )
            if s.is_error
            else s._replace(variances=s.variances * factor.count).times(factor, *guesses)
            for s in structures
        ]

    def prior(self, structures: list[Structure], is_local: bool) -> Floats:
        """Neighbouring scales are alike. At first, any correlation is about as likely."""
        own, smooth, common = (0.05, 0.3, 0.0) if is_local else (0.15, 0.8, 0.5)
        # Only the scales of the field have neighbours, so other structures are far apart.
        ranks = [k * (1 if s.kind == SCALE else 100) for k, s in enumerate(structures)]
        alike = np.exp(-(np.subtract.outer(ranks, ranks) ** 2) / 8)
        covariance = own * np.eye(len(ranks)) + smooth * alike + common
        return np.kron(covariance, np.eye(len(self.limits)))
