"""Nested structures of several variables, as parameters to fit.

Each structure has a variance for each variable, and a correlation matrix LLᵀ. The rows of
L are unit vectors by construction, so any parameters give a valid model.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import linalg

from .._locks import cached_property
from .._models.nested import Nested, stretch_matrix
from .._types import Flags, Floats, Indices
from .ladder import Ladder
from .models import with_shared_nugget

#: A correlation is at most the tanh of this, and a secondary's nugget at least this share
#: of its variance. That hides what the former leaves between a variable and its copy,
#: which the fit could otherwise shrink only by shrinking all variances.
_MOST, LEAST_NUGGET = 6.0, 1e-4
#: The prior variance of its artanh in one structure alone, with its neighbours, and with
#: all: in the pooled fit, which must allow a near copy, and in a subset round that.
_AT_FIRST, _LOCALLY = (0.15, 0.8, 3.0), (0.05, 0.3, 0.0)


@dataclass(frozen=True, eq=False)
class Coregional(Ladder):
    """The primary's parameters are followed by more log-variances, and by correlations.

    Those are the artanh of each variable's partial correlations with the earlier ones.
    """

    variables: int = 2
    #: Whether the variables' nuggets may be correlated. Part of them is then one more
    #: structure, of almost no range in space or time.
    shares_nugget: bool = False

    @cached_property
    def _primary(self) -> Ladder:
        return Ladder(*(getattr(self, field.name) for field in fields(Ladder)))

    @cached_property
    def _secondary(self) -> Ladder:
        """The variances of one other variable, whose nugget is always free."""
        setting = self.kernel, self.shape, self.ranges, self.unit, (0.0, np.inf)
        return Ladder(*setting, None, self.has_offset)

    @cached_property
    def _of_variances(self) -> Indices:
        """The index of each variance, (structures + 1, v); -1 for a fixed nugget."""
        count, start = self.ranges.size + 1, self._primary.size
        own = np.append(np.arange(self.count), -1)[:count]
        others = start + np.arange((self.variables - 1) * count).reshape(-1, count)
        found = np.column_stack([own, *others])
        shared = start + others.size + np.arange(self.variables)
        return np.insert(found, -1, shared, axis=0) if self.shares_nugget else found

    @cached_property
    def _of_correlations(self) -> Indices:
        """The index of each correlation, (pairs of variables, structures)."""
        shape = self.variables * (self.variables - 1) // 2, len(self._of_variances) - 1
        return self._of_variances.max() + 1 + np.arange(np.prod(shape)).reshape(shape)

    @property
    def size(self) -> int:
        return int(self._of_correlations[-1, -1]) + 1

    @cached_property
    def is_variance(self) -> Flags:  # type: ignore[override]
        return np.isin(np.arange(self.size + 2 * self.is_anisotropic), self._of_variances)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        start, ends = self._primary.size, np.array(self._primary.bounds)
        added = np.where(
            self.is_variance[start : self.size], ends[:, :1], [[-_MOST], [_MOST]]
        )
        low, high = np.hstack([ends[:, :start], added, ends[:, start:]])
        low[self._of_variances[-1, 1:]] = np.log(LEAST_NUGGET * self.unit)
        return low, high

    def _over_scales(self, own: float, smooth: float, common: float) -> Floats:
        """Return a covariance of correlations, which neighbouring rungs have alike."""
        rungs = np.arange(self.ranges.size - self.has_offset)
        lags = np.subtract.outer(rungs, rungs)
        alike = own * np.eye(rungs.size) + smooth * np.exp(-(lags**2) / 8)
        apart = (own + smooth) * np.eye(self.has_offset + self.shares_nugget)
        return np.kron(
            np.eye(len(self._of_correlations)), linalg.block_diag(alike, apart) + common
        )

    def first_guess(self) -> tuple[Floats, Floats]:
        """No variable is taken to be like another, or to rise or fall with it."""
        blocks = [self._primary.first_guess()]
        blocks += [self._secondary.first_guess()] * (self.variables - 1)
        if self.shares_nugget:
            # Small, since only repeats could tell it from the rest of the nugget.
            blocks += [(np.log([0.02 * self.unit]), np.array([[6.0]]))] * self.variables
        blocks += [(np.zeros(self._of_correlations.size), self._over_scales(*_AT_FIRST))]
        means, covariances = zip(*blocks, strict=True)
        return np.concatenate(means), linalg.block_diag(*covariances)

    def local_spread(self, x: Floats) -> Floats:
        """Two variables are rougher in the same places, as far as they are correlated."""
        own = self._primary.spread
        spread = np.zeros((self.size, self.size))
        spread[: len(own), : len(own)] = own
        first = self._of_correlations[0, 0]
        spread[first:, first:] = self._over_scales(*_LOCALLY)
        # A shared nugget moves as the rest of it does, but for a factor of 1.4.
        rungs = np.minimum(np.arange(len(self._of_variances)), self.ranges.size)
        of_rungs = self._secondary.spread[np.ix_(rungs, rungs)] + 0.1 * np.eye(rungs.size)
        squares = np.mean(self._correlations(x) ** 2, axis=0)
        where = self._of_variances.ravel()
        joint = np.kron(of_rungs, squares)[np.ix_(where >= 0, where >= 0)]
        spread[np.ix_(where[where >= 0], where[where >= 0])] = joint
        return spread

    def inflated(
        self, x: Floats, information: Floats, precision: Floats, count: int
    ) -> Floats:
        """Raise all sills by what a subset's fit to ``count`` primary data has flattered.

        That is Akaike's final prediction error, (n + p)/(n - p). The effective number p
        of the primary's parameters is what the ``information`` adds to a prior's.
        """
        free = 1 - np.linalg.solve(information, precision).diagonal()
        of_primary = self._of_correlations[np.cumsum(np.arange(self.variables - 1))]
        own = np.append(self._of_variances[:, 0], of_primary)
        share = np.clip(free[own[own >= 0]].sum() / count, 0, 0.5)
        return x + np.log((1 + share) / (1 - share)) * self.is_variance

    def _correlations(self, x: Floats) -> Floats:
        angles, count = iter(x[self._of_correlations]), self._of_correlations.shape[1]
        root = np.zeros((count, self.variables, self.variables), x.dtype)
        for row in range(self.variables):
            left = np.ones(count)
            for column, z in zip(range(row), angles, strict=False):
                root[:, row, column], left = left * np.tanh(z), left / np.cosh(z)
            root[:, row, row] = left
        return root @ root.swapaxes(1, 2)

    def sills(self, x: Floats) -> Floats:
        where = self._of_variances
        deviations = np.where(where < 0, np.sqrt(self.nuggets[0]), np.exp(x[where] / 2))
        correlations = np.concatenate([self._correlations(x), [np.eye(self.variables)]])
        return deviations[:, :, None] * correlations * deviations[:, None]

    def derivatives(self, x: Floats, sills: Floats) -> Floats:
        found = np.zeros((self.size, *sills.shape))
        k, a = np.nonzero(self._of_variances >= 0)
        found[self._of_variances[k, a], k, a] = sills[k, a] / 2
        found += found.swapaxes(2, 3)
        # An imaginary step differentiates exactly, and for all structures at once.
        for where in self._of_correlations:
            moved = x.astype(complex)
            moved[where] += 1e-30j
            found[where, np.arange(where.size)] = self.sills(moved)[:-1].imag * 1e30
        return found

    def variances(self, x: Floats) -> Floats:
        """Return the primary's variance for each structure, and all its nugget."""
        own, count = self.sills(x)[:, 0, 0], self.ranges.size
        return np.append(own[:count], own[count:].sum())

    def durations(self, x: Floats) -> Floats | None:
        own = self._primary.durations(x)
        if own is None or self.times is None or not self.shares_nugget:
            return own
        return np.append(own, self.times.instant)

    def model_at(self, x: Floats, centre: Floats) -> Nested:
        ranges = with_shared_nugget(self.ranges) if self.shares_nugget else self.ranges
        stretch = stretch_matrix(centre, x[self.size :])
        return Nested(self.kernel, ranges, self.sills(x), stretch, self.durations(x))
