"""The steps of a fit: one pooled fit, and then penalised steps from it in each subset."""

from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from ..._blas import one_blas_thread
from ..._data.sample import Sample, Sites
from ..._families.model import ModelFamily
from ..._fitting.optimiser.alternation import fit_in_turns
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.problem import Problem
from ..._fitting.optimiser.trust_region import Effort
from ..._fitting.parameters import scalable_variances
from ..._fitting.reml import warn_if_unreliable
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._models.stationary import StepKernelSphere
from ..._models.terms import parameter_values
from ..._progress import progress_bar
from ..._system.batches import Batch, batches
from ..._system.propagation import FROM_AFAR, settled
from ..._types import Floats
from ..cover import Subsets
from ..fits import Fits
from ..roughness import Roughness, squared_errors
from ..slopes import Slopes, borrowed
from ..workers import CAP_SECONDS, Workers
from .long_range import fit_large_scale
from .neighbourhood import best_metric
from .penalised import Part, partners, penalised_fit
from .pooled import Pooled, pooled_model, pooled_structures

#: The pooled fit sums so many subsets, which fix its variances to a few percent.
_POOLED = 24
#: A subset's parameters gain about 6 in log-likelihood by chance, so a step that
#: promises less is not worth checking.
_LOCALLY = Effort(tolerance=0.5, steps=10, last=6.0)
#: Its steps see this share of it, which halves their time and costs 1% at most. Data
#: with sites are all seen: a few of them may carry most weight, and there it costs 3%.
_SEEN = 2 / 3


class LocalFit(NamedTuple):
    """What a subset has found."""

    x: Floats
    #: What it knows of the drifts' slopes, as `Slopes.information` gives it.
    slopes: Floats
    sites: Sites | None


class Settings(NamedTuple):
    """The arguments of `SubsetKrige` that bear on a fit."""

    subset_size: int = 300
    large_scale: bool = True
    unbiased: bool = True
    workers: Workers = Workers(None, False)


def fit_subsets(
    model: gs.CovModel,
    fixed: set[str],
    primary: Sample,
    sample: Sample,
    settings: Settings,
    given: Subsets | None = None,
) -> Fits:
    """Fit a model's free parameters, or nested structures in its place, in subsets.

    The ``sample`` has the ``primary`` data, and those of any secondary variables. The
    subsets are chosen here, unless they are ``given``.
    """
    size, large_scale, unbiased, workers = settings
    is_nested = large_scale and is_plain(model, fixed)
    with workers.threads():
        subsets = given or Subsets.of(sample, size)
    if len(subsets.cover) == 1 and not is_nested:
        return _one_subset(model, fixed, sample, subsets)
    is_given = _is_given(model, fixed, primary)
    slopes = Slopes.of(sample.design, unbiased + sample.variables - 1)
    with workers.threads(), one_blas_thread():
        if is_given:
            nothing = Prior(np.empty(0), np.empty((0, 0)))
            pooled = Pooled(_kept(model), nothing)
        else:
            pooled = _pooled_fit(model, fixed, primary, sample, subsets, large_scale)
        family, row = pooled.family, pooled.family.row(pooled.prior.mean)
        if not given and sample.metric.axes and len(subsets.cover) > 1:
            first = family.covariance(row, subsets.cover.places[0])
            metric = best_metric(primary._replace(metric=sample.metric), first, size)
            if metric != sample.metric:
                subsets = Subsets.of(sample._replace(metric=metric), size)
    found, errors = _local_fits(pooled, sample, subsets, slopes, workers)
    rows, draws = pooled.uncertainty.rows(family, np.array([each.x for each in found]))
    is_scalable = scalable_variances(model, fixed | _unused(primary))
    where = subsets.cover.metric.coordinates(primary.points)
    return Fits(
        model,
        fixed,
        subsets.cover,
        subsets.members,
        family,
        row if is_nested and len(rows) > 1 else np.median(rows, axis=0),
        rows,
        draws,
        borrowed(np.array([each.slopes for each in found]), slopes.basis, is_given),
        [each.sites for each in found if each.sites] or None,
        Roughness.fitted(where, errors) if is_scalable else None,
        has_knots=not is_given,
    )


def _kept(model: gs.CovModel) -> ModelFamily:
    return ModelFamily(model, set(parameter_values(model)))


def is_plain(model: gs.CovModel, fixed: set[str]) -> bool:
    """Tell whether a model leaves its variance and its range wholly to the data."""
    if type(model) is not StepKernelSphere or fixed & {"var", "len_scale"}:
        return False
    var, length = model.arg_bounds["var"], model.arg_bounds["len_scale"]
    return var[0] == length[0] == 0 and var[1] == np.inf and length[1] >= model._longest


def _unused(data: Sample) -> set[str]:
    return set() if data.errors is None else {"nugget"}


def _is_given(model: gs.CovModel, fixed: set[str], data: Sample) -> bool:
    """Tell whether the user has left no parameter to fit."""
    return set(parameter_values(model)) <= fixed | _unused(data)


def _one_subset(
    model: gs.CovModel, fixed: set[str], data: Sample, subsets: Subsets
) -> Fits:
    """Do what `fit_reml` and `SparseKrige` do."""
    own = model
    if not _is_given(model, fixed, data):
        estimate = fit_in_turns(model, fixed, data)
        warn_if_unreliable(estimate)
        own = estimate.model
    sites = settled(data, covariance_of(own)).sample.sites
    row = (family := _kept(model)).row_of(own)
    state = *subsets[:2], family, row, row[None]
    return Fits(model, fixed, *state, sites=[sites] if sites else None)


def _pooled_fit(
    model: gs.CovModel,
    fixed: set[str],
    primary: Sample,
    data: Sample,
    subsets: Subsets,
    large_scale: bool,
) -> Pooled:
    """Pool subsets of all sizes with data that are spread evenly over the whole area."""
    cover, members, spread = subsets
    ranks = np.linspace(0, len(cover) - 1, _POOLED).round().astype(int)
    caps = np.argsort(cover.radii.round(9), kind="stable")[np.unique(ranks)]
    chosen = [(cover.places[cap], members[cap]) for cap in caps]
    chosen += [(cover.places[0], spread)] * (len(cover) > 1)
    parts = [Part(centre, data.take(rows)) for centre, rows in chosen]
    count = len(primary.points)
    alone = [Part(centre, primary.take(rows[rows < count])) for centre, rows in chosen]
    whole = Problem(model, fixed, alone[-1].data).family
    if not (large_scale and is_plain(model, fixed)):
        term = fit_large_scale(parts[-1].data, cover, model) if large_scale else None
        return pooled_model(parts, whole, term)
    return pooled_structures(parts, alone, whole)


def _local_fits(
    pooled: Pooled,
    data: Sample,
    subsets: Subsets,
    slopes: Slopes,
    workers: Workers,
) -> tuple[list[LocalFit], Floats]:
    """Return each subset's fit, and the data's `squared_errors`, merged over the caps."""
    (cover, members, _), found = subsets, []
    sums = np.zeros((3, len(data.points)))

    def task(cap: int) -> tuple[Any, ...]:
        part = Part(cover.places[cap], data.take(members[cap]))
        return (
            pooled,
            part,
            cover.bump(cap, part.data.points) * part.data.is_primary,
            slopes,
        )

    with progress_bar("fitting subsets", len(cover), workers.progress) as advance:

        def receive(cap: int, result: tuple[LocalFit, Floats]) -> None:
            found.append(result[0])
            sums[:, members[cap]] += result[1]
            advance(1)

        seconds = (9 if data.sites else 3) * CAP_SECONDS * len(cover)
        workers.run(_local_fit, map(task, range(len(cover))), receive, seconds)
    return found, sums[:2, data.is_primary] / sums[2, data.is_primary]


def _local_fit(
    pooled: Pooled, part: Part, weights: Floats, slopes: Slopes
) -> tuple[LocalFit, Floats]:
    """Take a subset's steps from the pooled fit; or none, from a model that is given."""
    (family, prior, _), optimum = pooled, None
    if prior.mean.size:
        share = 1.0 if part.data.sites else _SEEN
        optimum, (part,) = penalised_fit(
            family, [part], prior, _LOCALLY, prior.mean, share
        )
    x, data = optimum.x if optimum else prior.mean, part.data
    covariance = family.covariance(family.row(x), part.centre)
    if not x.size:
        data = settled(data, covariance, FROM_AFAR).sample
    # A secondary at a primary datum's very place can make its error as small as the
    # noise, which then says nothing of the errors at other places. So each primary datum
    # is predicted without its nearest secondary ones.
    rows = np.delete(np.arange(weights.size), partners(data))
    # Errors are needed only inside the cap, and those of the last rows are the cheapest.
    rows, errors = (
        rows[np.argsort(weights[rows] > 0, kind="stable")],
        np.zeros((2, weights.size)),
    )
    parts = _batches(covariance, data.take(rows))
    errors[:, rows] = squared_errors(parts, rows.size, int(np.sum(weights[rows] == 0)))
    if slopes.basis.size and rows.size < len(data.points):
        parts = _batches(covariance, data)
    return LocalFit(x, slopes.information(parts), data.sites), np.vstack(
        [errors * weights, weights]
    )


def _batches(covariance: Covariance, data: Sample) -> list[Batch]:
    try:
        return list(batches(covariance.approximate(), data))
    except ValueError:
        return list(batches(covariance, data))
