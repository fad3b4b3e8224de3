"""Fitting how quickly the lasting structures and the stations' offsets change.

The error of a trend consists of those changes. They are small beside the weather, and
the few data that a subset has from other times only show that they are not large. The
summaries of the stations' whole records show far more, so these time ranges are fitted
once more, to the summaries alone. A wide prior is centred on the pooled fit.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import linalg

from ..._data.sample import Sample
from ..._factors.interface import LASTING, OFFSET
from ..._factors.time import Time
from ..._families.separable import Separable, from_tables
from ..._families.structures import NestedFamily
from ..._fitting.likelihoods.interface import Evaluation
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.trust_region import Effort, maximise
from ..._geometry.partition import place_labels
from ..._threads import side_by_side
from ..._types import Floats, Indices
from ..fits import Fits
from ..records.stations import Stations
from ..records.summaries import Summaries

#: The most places whose summaries are used.
_PLACES = 6
#: The prior deviation of each log range, and of all together. It is so wide because the
#: pooled fit often gives no more than a lower bound.
_DEVIATION = 4.0
_EFFORT = Effort(tolerance=0.03, steps=20, last=0.1)
#: The step of a finite difference in the logarithm of a time range.
_STEP = 1e-3


class _Likelihood(NamedTuple):
    """The restricted likelihood of one place's summaries, in k log time ranges."""

    summaries: Summaries
    #: Between the summaries, the k structures' parts in space, and all other covariance.
    in_space: Floats
    rest: Floats
    #: Orthonormal columns that span the drifts, and what those leave of each field.
    drifts: Floats
    values: Floats

    @classmethod
    def of(
        cls, summaries: Summaries, fits: Fits, cap: int, which: Indices, fields: int
    ) -> "_Likelihood":
        """Hold all but some structures as they are, on average, at a cap's place."""
        places = fits.cover.places
        row = fits.rows[(places == places[cap]).all(axis=1)].mean(axis=0)
        covariance = cast(NestedFamily, fits.family).covariance(row, places[cap])
        stations, own = summaries.stations, summaries.station_of
        in_space = Separable([covariance]).in_space(stations, stations)
        slow = np.moveaxis(in_space[..., which], -1, 0)[:, own][..., own]
        in_space[..., which] = 0.0
        sums = own, np.arange(own.size)
        rest = from_tables(in_space, summaries.in_time, sums, sums)
        rest += covariance.nugget(stations)[own] * summaries.noise[0] + summaries.noise[1]
        values, design = np.hsplit(summaries.sums, [fields])
        design = design / np.linalg.norm(design, axis=0).clip(1e-300)
        axes, sizes, _ = np.linalg.svd(design, full_matrices=False)
        drifts = axes[:, sizes > 1e-8]
        return cls(summaries, slow, rest, drifts, values - drifts @ (drifts.T @ values))

    def __call__(self, x: Floats) -> Floats:
        """Return the value, the gradient and the average information, in one row."""
        times, weights = self.summaries.times, self.summaries.over_times
        parts, changes = np.empty((2, *self.in_space.shape))
        for k, length in enumerate(np.exp(x)):
            here, there = (
                weights @ Time.summed(times, weights.T, length * np.exp(step))
                for step in (0, _STEP)
            )
            parts[k], changes[k] = here, (there - here) / _STEP
        changes *= self.in_space
        root = linalg.cholesky(self.rest + np.sum(parts * self.in_space, 0), lower=True)
        inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        basis, triangle = np.linalg.qr(inverse @ self.drifts)
        inverse -= basis @ (basis.T @ inverse)
        precision, fields = inverse.T @ inverse, self.values.shape[1]
        solved = precision @ self.values
        log_det = 2 * np.log(np.abs([*root.diagonal(), *triangle.diagonal()])).sum()
        value = -(fields * log_det + np.vdot(self.values, solved)) / 2
        gradient = np.tensordot(changes, solved @ solved.T - fields * precision) / 2
        responses = (inverse @ (changes @ solved)).reshape(x.size, -1)
        return np.concatenate([[value], gradient, (responses @ responses.T).ravel() / 2])


def with_slow_changes(fits: Fits, data: Sample) -> Fits:
    """Fit those ranges again, and give them to all subsets."""
    family = cast(NestedFamily, fits.family)
    is_slow = [structure.kind in (LASTING, OFFSET) for structure in family.structures]
    ranges = family.of_factors[Time()][:, 0]
    which = np.flatnonzero(is_slow[:-1] & np.isin(ranges, family.free))
    entries = np.searchsorted(family.free, ranges[which])
    first = place_labels(fits.cover.places)[0]
    caps = first[np.unique(np.linspace(0, first.size - 1, _PLACES).round().astype(int))]
    stations, fields = Stations(fits, data), data.columns.shape[1]
    likelihoods = [
        _Likelihood.of(summaries, fits, cap, which, fields)
        for cap in caps
        if which.size and (summaries := stations.of_cap(cap))
    ]
    if not likelihoods:
        return fits
    # A station that is near several of the places should count only once.
    each = np.vstack([own.summaries.stations.table for own in likelihoods])
    share = place_labels(each)[0].size / len(each)
    start = np.log(fits.pooled[ranges[which]])
    prior = Prior.of(start, _DEVIATION**2 * (np.eye(start.size) + 1))

    def evaluate(x: Floats) -> Evaluation | None:
        try:
            total = share * np.sum(side_by_side(lambda own: own(x), likelihoods), axis=0)
        except np.linalg.LinAlgError:
            return None
        value, gradient, curvature = np.split(total, [1, 1 + x.size])
        own = value[0], gradient, curvature.reshape(x.size, -1)
        return Evaluation(*(a + b for a, b in zip(own, prior(x)[:3], strict=True)))

    limits = family.low[entries], family.high[entries]
    if not (optimum := maximise(evaluate, start, *limits, _EFFORT)):
        return fits

    def changed(rows: Floats) -> Floats:
        rows = rows.copy()
        rows[..., ranges[which]] = np.exp(optimum.x)
        return rows

    return fits._replace(
        pooled=changed(fits.pooled),
        rows=changed(fits.rows),
        draws=None if fits.draws is None else changed(fits.draws),
    )
