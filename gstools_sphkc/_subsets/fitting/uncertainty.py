"""What the data leave unknown of the parameters, and how that enters the results.

A subset's parameters are fitted twice over, in the pooled fit and in its own steps. By
Laplace's approximation, their errors have the covariance

    P + (1 - f) V,  where V = (I + S⁻¹)⁻¹.

Here P is the covariance of the pooled fit, I the subset's own information, S the
covariance of its prior, and f its share of the pooled data. The subset cannot mend the
pooled fit's error, since its own data helped to make it.

The right prediction is the mixture over these errors. What that adds to the variance is
measured, by kriging some data from the rest under draws of the parameters. The part V
differs from subset to subset and averages out, so it only widens the error bars. The part
P is common to the whole map, and if it is large, its draws are kept.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.stats import trim_mean

from ..._families.interface import Family
from ..._families.nested import Nested
from ..._families.structures import NestedFamily
from ..._fitting.optimiser.objective import Objective, Summand
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.trust_region import Optimum
from ..._geometry.points import VARIABLE
from ..._system.equations import KrigingSystem
from ..._threads import side_by_side
from ..._types import Floats

#: A smaller share of the variance would move the coverage by less than 0.01. A share
#: above the second is spread too unevenly over the map for one factor to stand for it.
_NEGLIGIBLE, _LARGE = 0.08, 0.15
#: The number of pairs of draws that measure the share, over all subsets together.
_MEASURED = 24
#: The kept draws times the subsets stay below this, unless that leaves under 4 pairs.
_KEPT = 500


class Uncertainty(NamedTuple):
    """The change to each subset's fit that allows for the errors of its parameters."""

    #: The logarithm of a factor on all variances.
    widening: float = 0.0
    #: If errors are drawn: the axes of their distribution as rows, and the deviations
    #: along each in its negative and its positive direction.
    axes: Floats = np.empty((0, 0))
    deviations: Floats = np.empty((2, 0))

    def errors(self, pairs: int) -> Floats:
        """Draw errors of x, a row each, in pairs that lie on opposite sides."""
        z, (below, above) = _normal(pairs, len(self.axes)), self.deviations
        # The wider side has the greater probability, which the last term stands for.
        steps = z * np.where(z < 0, below, above) + (above - below) / np.sqrt(2 * np.pi)
        return steps @ self.axes

    def rows(self, family: Family, fitted: Floats) -> tuple[Floats, Floats | None]:
        """Return the rows for the points x that the subsets have found, and any draws."""

        def rows(points: Floats) -> Floats:
            clipped = np.clip(points, family.low, family.high)
            return np.array(list(map(family.row, clipped)))

        wider = fitted + self.widening * family.is_variance
        if not self.axes.size:
            return rows(wider), None
        pairs = min(max(_KEPT // (2 * len(fitted)), 4), 2 * len(self.axes))
        return rows(fitted), np.array([rows(wider + each) for each in self.errors(pairs)])


def uncertainty_of(
    pooled: Objective,
    optimum: Optimum,
    typical: Objective,
    information: Floats,
    overlap: float,
) -> Uncertainty:
    """Measure it for a ``pooled`` fit, whose objective counts the data ``overlap`` times.

    ``typical`` has some subsets with their prior, and ``information`` is their mean one.
    """
    prior, count = cast(Prior, typical.penalty), len(typical.summands)
    pairs, x = -(-_MEASURED // count) * count, prior.mean
    local, signs = np.linalg.inv(information + prior.precision), _signs(typical.family, x)
    curvatures, directions = np.linalg.eigh(optimum.evaluation.information / overlap)
    axes = (directions / np.sqrt(curvatures)).T
    # An eigenvector's sign is arbitrary, so the data choose it.
    axes *= np.copysign(1, axes @ signs[: len(axes)])[:, None]
    # The pooled fit has no anisotropy, which comes last in x.
    common = axes @ np.eye(len(axes), x.size)
    # Subsets differ from the pooled fit only as far as they hold different data.
    own = max(1 - overlap / count, 0.0) * local
    held = side_by_side(partial(_HeldOut, typical.family, x), typical.summands)
    # Among many subsets, merging and the local roughness already add to the error bars,
    # and real fields score worse for a small further widening.
    whole = sum(_excess(held, _gaussian(own + common.T @ common, pairs, signs)))
    if whole < _NEGLIGIBLE and count > 1:
        return Uncertainty()
    of_own = sum(_excess(held, _gaussian(own, pairs, signs))) if count > 1 else 0.0
    drawn = Uncertainty(0.0, common, np.ones((2, len(axes))))
    by_mixing, by_fitting = _excess(held, drawn.errors(pairs))
    if by_mixing + by_fitting > _NEGLIGIBLE:
        # The true shape takes many evaluations, so it is found only where it may matter.
        drawn = drawn._replace(deviations=_deviations(pooled, optimum.x, axes, overlap))
        by_mixing, by_fitting = _excess(held, drawn.errors(pairs))
    if by_mixing + by_fitting > _LARGE:
        return drawn._replace(widening=of_own + by_fitting)
    whole = of_own + by_mixing + by_fitting
    # The widening sets in gradually, so that the error bars do not jump with the data.
    share = np.interp(whole / _NEGLIGIBLE, [1, 1.25], [0, 1]) if count > 1 else 1.0
    return Uncertainty(float(share * whole))


def _gaussian(covariance: Floats, pairs: int, signs: Floats) -> Floats:
    """Draw pairs of opposite errors, by the symmetric root, which is unique."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(np.abs(variances)) @ directions.T
    return _normal(pairs, signs.size) * signs @ root


def _signs(family: Family, x: Floats) -> Floats:
    """Return -1 for each negative correlation, so a secondary's sign changes no draw."""
    return np.where(family.row(x)[cast(NestedFamily, family).free] < 0, -1.0, 1.0)


def _normal(pairs: int, size: int) -> Floats:
    """Return normal rows and their negatives, of exactly unit covariance if enough."""
    normal = np.random.default_rng(0).normal(size=(max(pairs, size), size))
    normal = np.linalg.qr(normal)[0][:pairs] * np.sqrt(len(normal))
    return np.vstack([normal, -normal])


def _deviations(objective: Objective, x: Floats, axes: Floats, overlap: float) -> Floats:
    """Fit a split normal distribution to the posterior, at two steps along each axis.

    A Gaussian would not do, since data often bound a variance from one side alone.
    """
    low, high = objective.family.low, objective.family.high
    points = np.clip([x, *(x - 2 * axes), *(x + 2 * axes)], low, high)
    found = (objective.evaluate(point, False) for point in points)
    top, *values = (each.value / overlap if each else -np.inf for each in found)
    # A Gaussian falls by 2 there. Where nothing falls, the deviation is at most doubled.
    falls = np.fmax(top - np.reshape(values, (2, -1)), 0.5) if top > -np.inf else 2
    return np.sqrt(2 / falls) * np.ones((2, len(axes)))


class _HeldOut:
    """The primary variable, kriged at a fifth of a subset's places from the rest."""

    def __init__(self, family: Family, x: Floats, subset: Summand) -> None:
        data, self._family, self._x, self._centre = subset.data, family, x, subset.centre
        data = data.fields(int(np.isnan(data.columns).sum(axis=0).argmin()))
        data = data.take(np.flatnonzero(~np.isnan(data.values)))
        # The choice goes by the distance from the most remote place. It then does not
        # depend on the order of the data, or on where the poles are.
        where = data.coordinates
        remote = np.linalg.norm(where - where.mean(axis=0), axis=1).round(9).argmax()
        distances = np.linalg.norm(where - where[remote], axis=1).round(9)
        is_held = np.unique(distances, return_inverse=True)[1] % 5 == 1
        self._rest = data.take(np.flatnonzero(~is_held))
        self._targets = data.points[is_held].with_columns({VARIABLE: 0})
        typical = data.design[data.is_primary].mean(axis=0)
        self._design = np.where(data.is_primary[:, None], data.design, typical)[is_held]
        self._mean, self._variance = self._kriged(x)

    def _kriged(self, x: Floats) -> tuple[Floats, Floats]:
        covariance = self._family.covariance(self._family.row(x), self._centre)
        system = KrigingSystem(cast(Nested, covariance).quickest(), self._rest)
        solution, targets = system.solve(self._rest.columns), self._targets
        mean, variance = system.predict(solution, targets, self._design, True)
        least = 1e-12 * covariance.variance(targets)
        return mean[:, 0], np.maximum(variance + covariance.nugget(targets), least)

    def changes(self, errors: Floats) -> Floats:
        """Average over errors of x: the ratio of variances, its inverse, and z²."""
        points = np.clip(self._x + errors, self._family.low, self._family.high)
        means, variances = np.swapaxes(list(map(self._kriged, points)), 0, 1)
        growth, moved = variances / self._variance, (means - self._mean) ** 2
        return np.mean([growth, 1 / growth, moved / variances], axis=1)


def _excess(subsets: list[_HeldOut], errors: Floats) -> tuple[float, float]:
    """Return the logarithms of two factors by which errors of x raise the variance.

    The first is what mixing adds, since the draws differ in their variances and in their
    means. The second allows for the fit having followed the data too closely, by as much
    as the means differ. In a regression, the two make Akaike's final prediction error.
    """
    count = len(subsets)
    found = side_by_side(lambda k: subsets[k].changes(errors[k::count]), range(count))
    growth, inverse, moved = np.hstack(found)
    # The product is free of any change that all draws have in common. A variance that is
    # nearly zero can change by any ratio, so the extremes are trimmed.
    of_means = float(np.log1p(moved.mean()))
    return float(trim_mean(np.log(growth * inverse), 0.1)) + of_means, of_means
