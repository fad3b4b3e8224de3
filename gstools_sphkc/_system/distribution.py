"""The distribution of new values in the data's units."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._checks import require
from .._data.bounds import Bounds
from .._data.normalizers import Monotone, is_identity
from .._data.places import Places
from .._data.transform import Transform
from .._locks import cached_property
from .._types import Floats
from .._warnings import warn
from .normal import hermite_polynomials, hermite_tails, normal_crps, normal_integral

#: Values whose integrals are taken at a time.
_CHUNK = 2**11
#: Tails beyond this many deviations cannot change a score.
_NEGLIGIBLE = 7.0


class Distribution:
    """The distributions of new values at some places, like a frozen one of SciPy's.

    A Gaussian latent value is transformed back to the data's units, and cut off at any
    bounds. Arguments broadcast against the places' shape, which results have too. A
    moment that does not exist is NaN, with a warning.

    Examples
    --------
    >>> model = sk.StepKernelSphere(len_scale=0.5)
    >>> krige = sk.SparseKrige(model, ([0], [0]), [1.0], unbiased=False, bounds=(0, None))
    >>> far = krige.distribution(([60], [0]))
    >>> far.cdf(0), far.mean().round(3), far.ppf([[0.25], [0.975]]).round(2).ravel()
    (array([0.5]), array([0.399]), array([0.  , 1.96]))
    """

    def __init__(
        self,
        transform: Transform,
        places: Places,
        mean: Floats,
        variance: Floats,
        bounds: Bounds | None = None,
    ) -> None:
        offset, trend = transform.offsets(places.pos)
        self._normalizer = copy.deepcopy(transform.normalizer)
        self._monotone = Monotone(self._normalizer, transform.monotone.typical)
        self._targets, self._labels = places, transform.rows.labels
        bounds, centre = bounds or transform.bounds, self._monotone.sign * (mean + offset)
        self._is_gaussian = is_identity(self._normalizer) and bounds.is_open
        deviation = np.sqrt(np.maximum(variance, 0.0))
        self._places = _Latent(
            *(
                np.broadcast_to(array, mean.shape).reshape(
                    *mean.shape[:-1], *places.shape
                )
                for array in (centre, deviation, trend, *bounds)
            )
        )

    def __repr__(self) -> str:
        return f"Distribution(shape={self._places.centre.shape})"

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the quantiles at probabilities `q`; NaN outside [0, 1]."""
        return self._at(self._places, ndtri(self._argument(q, "q")))

    def median(self) -> Floats:
        """Return the medians, which calling the kriging object gives too."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the ends of the central intervals that have this probability."""
        share = self._argument(confidence, "confidence")
        rule = "confidence must lie in [0, 1]"
        require(~((share < 0) | (share > 1)), share, rule, "for 95%, pass 0.95")
        return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)

    def cdf(self, x: ArrayLike) -> Floats:
        """Return the probabilities of at most `x`, with any mass on a bound."""
        return ndtr(self._score(self._places, self._argument(x, "x")))

    def sf(self, x: ArrayLike) -> Floats:
        """Return the probabilities of more than `x`."""
        return ndtr(-self._score(self._places, self._argument(x, "x")))

    def mean(self) -> Floats:
        """Return the means."""
        if self._is_gaussian:
            return self.median()
        return self.median() + self._checked(self._moments[1], "mean")

    def var(self) -> Floats:
        """Return the variances, in the square of the data's unit."""
        if self._is_gaussian:
            return self._places.deviation**2
        second, first, _ = self._moments
        return self._checked(np.maximum(second - first**2, 0.0), "variance")

    def std(self) -> Floats:
        """Return the standard deviations."""
        return np.sqrt(self.var())

    def crps(self, values: ArrayLike) -> Floats:
        """Return the continuous ranked probability scores of `values`, in their unit."""
        values, places = self._argument(values, "values"), self._places
        if self._is_gaussian:
            return normal_crps(values - self.median(), places.deviation)
        scores = _in_chunks(self._crps, places, values)
        return self._checked(scores, "CRPS", np.isfinite(values))

    def _argument(self, given: ArrayLike, name: str) -> Floats:
        targets = self._targets
        array = targets.read(given, name, self._labels, "argument").values
        first = array.ndim - len(targets.layout)
        # Results on a curvilinear grid are flat.
        if targets.layout != targets.shape and array.shape[first:] == targets.layout:
            return array.reshape(*array.shape[:first], *targets.shape)
        return array

    def _at(self, places: _Latent, z: Floats | float) -> Floats:
        """Return the values that lie ``z`` deviations from the latent mean."""
        z = np.where((places.deviation > 0) | np.isnan(z), z, 0.0)
        latent = self._monotone.sign * (places.centre + places.deviation * z)
        values = self._monotone.denormalized(latent)
        return np.clip(values + places.trend, places.low, places.high)

    def _score(self, places: _Latent, x: Floats | float) -> Floats:
        """Return the largest z at which `_at` does not exceed ``x``."""
        latent = self._monotone.threshold(x - places.trend)
        latent = np.where(x < places.low, -np.inf, latent)
        z = _standardised(places, np.where(x >= places.high, np.inf, latent))
        # A value that is certain has been through the normalizer and back.
        certain = np.where(x >= self._at(places, 0.0), np.inf, -np.inf)
        return np.where((places.deviation == 0) & ~np.isnan(z), certain, z)

    def _ends(self, places: _Latent) -> tuple[Floats, Floats]:
        """Return the z between which `_at` rises. Beyond them lie the point masses."""
        least, most = sorted(self._monotone.sign * end for end in self._monotone.range)
        low, high = (
            np.clip(self._monotone.threshold(bound - places.trend), least, most)
            for bound in (places.low, places.high)
        )
        return _standardised(places, low), _standardised(places, high)

    def _masses(self, places: _Latent) -> list[tuple[Floats, Floats]]:
        """Return the lowest and the highest value, each with its probability."""
        low, high = self._ends(places)
        return [
            (
                np.where(np.isfinite(z), self._at(places, end), 0.0),
                ndtr(z * np.sign(-end)),
            )
            for z, end in ((low, -np.inf), (high, np.inf))
        ]

    @cached_property
    def _moments(self) -> Floats:
        """The `_expansion` of all places to the first order."""
        return self._expansion(1, ...)

    def _of_field(self, row: int) -> Distribution:
        """Return one of many fields, with its moments."""
        one = copy.copy(self)
        one._places = _Latent(*(array[row] for array in self._places))
        vars(one)["_moments"] = self._moments[:, row]
        return one

    def _expansion(self, order: int, index: Any) -> Floats:
        """Expand some places' values less their medians in Hermite polynomials of z.

        The first row is the mean square. The coefficients follow, from the mean on.
        """

        def expand(places: _Latent, _: Floats) -> Floats:
            median, ends = self._at(places, 0.0), self._ends(places)

            def integrands(z: Floats) -> Floats:
                values = self._at(places, z) - median
                stack = np.empty((order + 2, *values.shape))
                np.square(values, out=stack[0])
                np.multiply(hermite_polynomials(z, order), values, out=stack[1:])
                return stack

            total, masses = normal_integral(integrands, *ends), self._masses(places)
            for z, side, (end, mass) in zip(ends, (-1, 1), masses, strict=True):
                value, beyond = end - median, side * hermite_tails(z, order)
                total += value * np.vstack([value * mass, mass, beyond])
            return np.where(places.deviation == 0, 0 * median, total)

        places = _Latent(*(array[index] for array in self._places))
        return _in_chunks(expand, places, np.zeros(()), (order + 2,))

    def _crps(self, places: _Latent, values: Floats) -> Floats:
        """Integrate twice the pinball loss over all probabilities."""
        low, high = self._ends(places)
        (least, below), (most, above) = self._masses(places)
        # A mass at infinity is an artefact of the normalizer, if it is this small.
        for z, end, mass in (low, least, below), (high, most, above):
            is_artefact = np.isinf(end) & (np.abs(z) > _NEGLIGIBLE + 1)
            z[is_artefact] = np.sign(z[is_artefact]) * _NEGLIGIBLE
            end[is_artefact] = mass[is_artefact] = 0.0
        own = np.clip(self._score(places, values), low, high)
        half = (
            normal_integral(lambda z: (values - self._at(places, z)) * ndtr(z), low, own)
            + normal_integral(
                lambda z: (self._at(places, z) - values) * ndtr(-z), own, high
            )
            + (least - values) * below * ((values < least) - below / 2)
            + (values - most) * above * ((values >= most) - above / 2)
        )
        certain = np.abs(values - self._at(places, 0.0))
        return np.where(places.deviation == 0, certain, 2 * half)

    def _checked(self, result: Floats, name: str, asked: Any = True) -> Floats:
        is_known = np.isfinite(self._places.centre + self._places.trend) & asked
        if count := np.sum(np.isnan(result) & is_known):
            warn(
                f"the {name} does not exist at {count} of {result.size} places, and is "
                f"NaN there, since {self._normalizer} gives too heavy a tail; use median "
                "and ppf, or bounds, or normalizer='auto'"
            )
        return result


class _Latent(NamedTuple):
    """The normalised field's mean and deviation at some places, and what shapes it.

    Under a normalizer that falls, the mean's sign is turned, so that values rise with z.
    """

    centre: Floats
    deviation: Floats
    trend: Floats
    low: Floats
    high: Floats


def _in_chunks(
    function: Callable[[_Latent, Floats], Floats],
    places: _Latent,
    argument: Floats,
    stack: tuple[int, ...] = (),
) -> Floats:
    *arrays, argument = np.broadcast_arrays(*places, argument)
    result = np.full((*stack, argument.size), np.nan)
    known = np.flatnonzero(~np.isnan(arrays[0]))
    with np.errstate(all="ignore"):
        for start in range(0, known.size, _CHUNK):
            part = known[start : start + _CHUNK]
            some = _Latent(*(array.flat[part] for array in arrays))
            result[..., part] = function(some, argument.flat[part])
    return np.where(np.isinf(result), np.nan, result).reshape(stack + argument.shape)


def _standardised(places: _Latent, latent: Floats) -> Floats:
    return (latent - places.centre) / np.where(
        places.deviation == 0, 1.0, places.deviation
    )
