"""Each subset's own steps from the pooled fit, and what else it reports."""

from typing import Any, NamedTuple

import numpy as np

from ..._data.sample import PseudoObservations, Sample
from ..._fitting.optimiser.trust_region import Effort
from ..._geometry.points import VERTICAL
from ..._models.covariance import Covariance
from ..._progress import progress_bar
from ..._system.batches import Batch, batches
from ..._system.propagation import FROM_AFAR, settled
from ..._types import Flags, Floats
from ..cover import Subsets, bump
from ..roughness import squared_errors
from ..slopes import Slopes
from ..workers import CAP_SECONDS, Workers
from .penalised import SubsetData, partners, penalised_fit
from .pooled import Pooled

#: The 15 or so parameters of a subset gain about half their number in log-likelihood by
#: chance. A step that promises less is therefore taken without being checked.
_LOCALLY = Effort(tolerance=0.5, steps=10, last=8.0)
#: With levels, each variance has a range beside it, and at least so many data are seen.
_WITH_LEVELS = 400


class LocalFit(NamedTuple):
    """What a subset has found."""

    x: Floats
    #: What it knows of the drifts' slopes, as `Slopes.information` gives it.
    slopes: Floats
    pseudo: PseudoObservations | None


def local_seconds(data: Sample, caps: int) -> float:
    """Estimate the time of so many local fits on one core."""
    return (9 if data.pseudo else 3) * CAP_SECONDS * caps


def local_fits(
    pooled: Pooled, data: Sample, subsets: Subsets, slopes: Slopes, workers: Workers
) -> tuple[list[LocalFit], Floats]:
    """Return each subset's fit, and the primary data's `squared_errors` over all caps."""
    (cover, members, _), found = subsets, []
    sums = np.zeros((3, len(data.points)))

    def task(cap: int) -> tuple[Any, ...]:
        own = SubsetData(cover.places[cap], data.take(members[cap]))
        return pooled, own, cover.distances(cap, own.data.points), slopes

    with progress_bar("fitting subsets", len(cover), workers.progress) as advance:

        def receive(cap: int, result: tuple[LocalFit, Floats]) -> None:
            found.append(result[0])
            sums[:, members[cap]] += result[1]
            advance(1)

        seconds = local_seconds(data, len(cover))
        workers.run(_local_fit, map(task, range(len(cover))), receive, seconds)
    return found, sums[:2, data.is_primary] / sums[2, data.is_primary]


def _local_fit(
    pooled: Pooled, subset: SubsetData, distances: Floats, slopes: Slopes
) -> tuple[LocalFit, Floats]:
    """Return one fit, and three rows: its two of `squared_errors`, and their weights.

    ``distances`` are those of the data from the centre of the cap, in its radii.
    """
    (family, prior, _), optimum = pooled, None
    if prior.mean.size:
        effort, share = _effort(subset.data, prior.mean.size)
        optimum, (subset,) = penalised_fit(
            family, [subset], prior, effort, prior.mean, share
        )
    x, data = optimum.x if optimum else prior.mean, subset.data
    covariance = family.covariance(family.row(x), subset.centre)
    if not x.size:
        data = settled(data, covariance, FROM_AFAR).sample
    weights = bump(distances) * data.is_primary
    # A secondary at a primary datum's very place can make its error as small as the
    # noise, which then says nothing of the errors at other places. So each primary datum
    # is predicted without its nearest secondary ones.
    is_used = np.ones(weights.size, bool)
    is_used[partners(data)] = False
    # Slopes need all the data, and if it can, one matrix serves for them and the errors.
    if not (slopes.basis.size and is_used.all()):
        is_used &= _is_near(data, distances)
    rows = np.flatnonzero(is_used)
    # Errors are needed only inside the cap, and those of the last rows are the cheapest.
    rows = rows[np.argsort(weights[rows] > 0, kind="stable")]
    solved, errors = _batches(covariance, data.take(rows)), np.zeros((2, weights.size))
    errors[:, rows] = squared_errors(solved, rows.size, int(np.sum(weights[rows] == 0)))
    if slopes.basis.size and rows.size < weights.size:
        solved = _batches(covariance, data)
    fit = LocalFit(x, slopes.information(solved), data.pseudo)
    return fit, np.vstack([errors * weights, weights])


def _effort(data: Sample, parameters: int) -> tuple[Effort, float]:
    """Return how long a subset searches, and the share of its data that it sees."""
    # Seeing two thirds of the data halves the time, and costs at most 1% in CRPS. Among
    # pseudo-observations a few may carry most weight, so those are all seen.
    effort, share = _LOCALLY, 1.0 if data.pseudo else 2 / 3
    if data.metric.lag(VERTICAL, 1.0):
        # There may be a hundred parameters, though the prior ties their ranges together.
        effort = effort._replace(last=max(effort.last, parameters / 4))
        share = float(np.clip(_WITH_LEVELS / len(data.points), share, 1.0))
    return effort, share


def _is_near(data: Sample, distances: Floats) -> Flags:
    """Leave out the farthest quarter of the data, but keep a value of every field.

    Those data hardly change the errors inside the cap, and take half the time.
    """
    nearest = np.where(np.isnan(data.columns), np.inf, distances[:, None]).min(axis=0)
    quartile = np.sort(distances)[3 * (distances.size - 1) // 4]
    return distances <= max(quartile, 1.0, *nearest) * (1 + 1e-6)


def _batches(covariance: Covariance, data: Sample) -> list[Batch]:
    try:
        return list(batches(covariance.approximate(), data))
    except ValueError:
        return list(batches(covariance, data))
