"""REML in one subset or summed over several, under a Gaussian prior on the parameters."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._data.sample import Sample
from ..._families.interface import Family
from ..._fitting.likelihoods.many_fields import likelihood_for
from ..._fitting.optimiser.alternation import Turns, in_turns
from ..._fitting.optimiser.objective import Objective, Summand
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.problem import fittable
from ..._fitting.optimiser.search import EXACT_LIMIT
from ..._fitting.optimiser.trust_region import Effort, Optimum
from ..._geometry.partition import place_labels, shuffled, snapped
from ..._models.covariance import Covariance
from ..._types import Floats, Indices

#: Thinning a subset below this number of data would save little time.
_QUICK = 200


class SubsetData(NamedTuple):
    """A subset's data, and the centre of its cap."""

    centre: Floats
    data: Sample


def objective_of(
    family: Family, subsets: Sequence[SubsetData], prior: Prior, share: float = 1.0
) -> Objective:
    """Sum over a ``share`` of each subset. One that has too few values is left out."""
    summands = []
    for centre, data in subsets:
        with contextlib.suppress(ValueError):
            data = _thinned(data, share)
            # Only the primary's nugget can be fixed.
            nugget = np.where(data.is_primary, family.largest_nugget, np.inf)
            data, basis = fittable(data, nugget)
            if len(data.points) > basis.rank:
                likelihood = likelihood_for("exact", data, restricted=True)
                summands.append(Summand(likelihood, data, centre))
    return Objective(family, summands, prior, is_rough=True)


def overlap(subsets: Sequence[SubsetData]) -> float:
    """Return the mean number of the subsets that hold a primary datum, if any does."""
    own = [data.points[data.is_primary].table for _, data in subsets]
    *each, together = (place_labels(table)[0].size for table in [*own, np.vstack(own)])
    return sum(each) / together


def partners(data: Sample) -> Indices:
    """Return the rows of each secondary that are nearest to some primary datum."""
    found = [np.empty(0, int)]
    for k in range(1, data.variables):
        if (rows := data.rows_of(k)).size:
            points = snapped(data.coordinates)
            squares = cdist(points[data.is_primary], points[rows], "sqeuclidean")
            found.append(rows[squares.argmin(axis=1)])
    return np.concatenate(found)


def _thinned(data: Sample, share: float) -> Sample:
    """Keep a share of the data at random, where that saves time.

    In cokriging, the primary data and their nearest secondary ones are kept first.
    """
    count = int(np.clip(share * len(data.points), _QUICK, EXACT_LIMIT))
    if count >= len(data.points):
        return data
    points, is_wanted = data.coordinates, data.is_primary
    is_wanted[partners(data)] = True
    order = shuffled(points)
    order = order[np.argsort(~is_wanted[order], kind="stable")]
    return data.take(np.sort(order[:count]))


def penalised_fit(
    family: Family,
    subsets: Sequence[SubsetData],
    prior: Prior,
    effort: Effort,
    start: Floats,
    share: float = 1.0,
) -> tuple[Optimum | None, list[SubsetData]]:
    """Return the optimum, if there is one, and subsets with pseudo-observations at it."""
    optimum: Optimum | None = None
    centres, samples = map(list, zip(*subsets, strict=True))

    def covariances(x: Floats) -> list[Covariance]:
        return [family.covariance(family.row(x), c).approximate() for c in centres]

    def fit(samples: list[Sample]) -> list[Covariance]:
        nonlocal optimum
        current = list(map(SubsetData, centres, samples))
        objective = objective_of(family, current, prior, share)
        x, here = (optimum.x, None) if optimum else objective.rescaled(start, True)
        optimum = objective.maximise(x, effort, here) or optimum
        return covariances(optimum.x if optimum else x) if samples[0].pseudo else []

    # A censored value has no pseudo-observation until there is a first covariance.
    guesses = covariances(start) if samples[0].sides is not None else []
    samples = in_turns(fit, samples, Turns(least=1), guesses)
    return optimum, list(map(SubsetData, centres, samples))
