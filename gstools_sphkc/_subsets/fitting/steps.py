"""The steps of a fit, in their order.

1. The data are covered with overlapping caps, each with a subset (`cover`).
2. A family of covariances is fitted to many subsets together (`pooled`). It has nested
   `structures`, or the user's own model with any `long_range` term.
3. If the points have further coordinates, that fit says how far subsets should reach
   along each, and they are chosen again (`neighbourhood`, or with levels or platforms,
   `thickness`). In a long `record`, they also get summaries of the stations' whole
   records, or data from other times.
4. Each subset takes a few steps from the pooled fit, under a prior round it (`local`).
5. The rows allow for the errors of their parameters (`uncertainty`), and the subsets
   pool what they know of the drifts' `slopes` and of the local `roughness`. Summaries
   of stations correct the `slow_changes`.
"""

from typing import NamedTuple, cast

import gstools as gs
import numpy as np

from ..._blas import one_blas_thread
from ..._data.cycles import Cycles
from ..._data.sample import Sample
from ..._families.interface import ANYWHERE
from ..._families.model import ModelFamily
from ..._families.nested import Nested
from ..._families.separable import Separable
from ..._fitting.optimiser.alternation import fit_in_turns
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.problem import Problem
from ..._fitting.parameters import scalable_variances
from ..._fitting.reml import warn_if_unreliable
from ..._geometry.points import PLATFORM, VERTICAL
from ..._models.adapter import covariance_of
from ..._models.stationary import StepKernelSphere
from ..._models.terms import parameter_values
from ..._system.propagation import settled
from ..cover import Subsets
from ..fits import Fits, periods_of
from ..roughness import Roughness
from ..slopes import Slopes, borrowed
from ..workers import Workers
from .local import local_fits, local_seconds
from .long_range import fit_long_range
from .neighbourhood import metric_of
from .penalised import SubsetData
from .pooled import Candidates, Pooled, pooled_model, pooled_structures
from .record import (
    alike_at_all_times,
    can_summarise,
    errors_with_summaries,
    for_few_values,
    held,
    is_long,
    to_pool,
    with_other_times,
)
from .slow_changes import with_slow_changes
from .thickness import metric_by_trial

#: The number of subsets in the pooled likelihood. So many fix its variances to within a
#: few percent. Platforms need twice as many, since a subset holds only a few of them.
_POOLED = 24


class Settings(NamedTuple):
    """The arguments of `SubsetKrige` that bear on a fit."""

    subset_size: int = 300
    large_scale: bool = True
    unbiased: bool = True
    workers: Workers = Workers(None, False)
    cycles: Cycles = Cycles()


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
    size, large_scale, unbiased, workers, cycles = settings
    is_nested = large_scale and is_plain(model, fixed)
    is_one = len(given.cover) == 1 if given else len(sample.points) <= size
    if is_one and not is_nested:
        return _one_subset(model, fixed, sample, given or Subsets.of(sample, size))
    is_given = _is_given(model, fixed, primary)
    # A datum lies in about six subsets.
    starting = workers.starting(local_seconds(sample, 6 * len(sample.points) // size))
    with starting, workers.threads(), one_blas_thread():
        subsets = given or Subsets.of(sample, size)
        if is_given:
            nothing = Prior(np.empty(0), np.empty((0, 0)))
            pooled = Pooled(_kept(model), nothing)
        else:
            problem = model, fixed, primary, sample
            pooled = _pooled_fit(*problem, subsets, large_scale, cycles)
        family, x = pooled.family, pooled.prior.mean
        row, has_summaries = family.row(x), False
        if not given and sample.metric.axes and len(subsets.cover) > 1:
            subsets, has_summaries = _chosen_again(subsets, primary, sample, pooled, size)
    if has_summaries or family.has_errors:
        # The covariances of summaries then have to be summed over the record only once,
        # and a platform's error wanders alike in all subsets that it passes through.
        is_held = family.is_in_time & (has_summaries | family.is_of_errors)
        pooled = pooled._replace(family=held(family, x, is_held))
    periods = periods_of(family)
    sample = sample.with_cycles(periods)
    slopes = Slopes.of(sample.design, unbiased + sample.variables - 1)
    found, errors = local_fits(pooled, sample, subsets, slopes, workers)
    fitted = alike_at_all_times(
        np.array([each.x for each in found]), family, subsets.cover
    )
    rows, draws = pooled.uncertainty.rows(pooled.family, fitted)
    if is_nested and (wider := for_few_values(family, row, primary.points)).max() > 1:
        high = family.row(family.high)
        row, rows = np.minimum(row * wider, high), np.minimum(rows * wider, high)
        draws = None if draws is None else np.minimum(draws * wider, high)
    fits = Fits(
        model,
        fixed,
        subsets.cover,
        subsets.members,
        family,
        row if is_nested and len(rows) > 1 else np.median(rows, axis=0),
        rows,
        draws,
        borrowed(np.array([each.slopes for each in found]), slopes.basis, is_given),
        [each.pseudo for each in found if each.pseudo] or None,
        has_knots=not is_given or is_long(subsets.cover),
        summaries=size * has_summaries,
    )
    if has_summaries and is_nested:
        with workers.threads(), one_blas_thread():
            fits = with_slow_changes(fits, sample)
    if not scalable_variances(model, fixed | _unused(primary)):
        return fits
    if has_summaries and periods and sample.variables == 1:
        errors = errors_with_summaries(fits, sample, workers)
    where = primary.points, subsets.cover.metric, periods
    return fits._replace(roughness=Roughness.fitted(*where, errors))


def _chosen_again(
    subsets: Subsets, primary: Sample, data: Sample, pooled: Pooled, size: int
) -> tuple[Subsets, bool]:
    """Return subsets that suit the pooled fit, and whether they are to have summaries."""
    family = pooled.family
    terms = family.terms(family.row(pooled.prior.mean), ANYWHERE)
    if data.metric.lag(VERTICAL, 1.0) or family.has_errors:
        metric = metric_by_trial(cast(Nested, terms[0]).quickest(), data, size)
    else:
        metric = metric_of(terms, primary._replace(metric=data.metric))
    if metric != data.metric:
        subsets = Subsets.of(data._replace(metric=metric), size)
    if not (is_long(subsets.cover) and Separable.of(terms)):
        return subsets, False
    has_summaries = can_summarise(data)
    return with_other_times(subsets, data, family, size, has_summaries), has_summaries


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
    pseudo = settled(data, covariance_of(own)).sample.pseudo
    row = (family := _kept(model)).row_of(own)
    state = *subsets[:2], family, row, row[None]
    return Fits(model, fixed, *state, pseudo=[pseudo] if pseudo else None)


def _pooled_fit(
    model: gs.CovModel,
    fixed: set[str],
    primary: Sample,
    data: Sample,
    subsets: Subsets,
    large_scale: bool,
    cycles: Cycles,
) -> Pooled:
    """Pool subsets of all sizes with data that are spread evenly over the whole area."""
    cover, members, even = subsets
    count = _POOLED * (2 if PLATFORM in data.points.columns else 1)
    ranks = np.linspace(0, len(cover) - 1, count).round().astype(int)
    caps = np.argsort(cover.radii.round(9), kind="stable")[np.unique(ranks)]
    is_nested, periods = large_scale and is_plain(model, fixed), cycles.periods
    each, usual = [members[cap] for cap in caps], []
    if is_nested and is_long(cover):
        usual = list(map(SubsetData, cover.places[caps], map(data.take, each)))
        each = to_pool(data, subsets, caps, periods)
    chosen = list(zip(cover.places[caps], each, strict=True))
    chosen += [(cover.places[0], even)] * (len(cover) > 1)
    stacked = [SubsetData(centre, data.take(rows)) for centre, rows in chosen]
    count = len(primary.points)
    alone = [
        SubsetData(centre, primary.take(rows[rows < count])) for centre, rows in chosen
    ]
    whole = Problem(model, fixed, alone[-1].data).family
    if not is_nested:
        term = fit_long_range(stacked[-1].data, cover, model) if large_scale else None
        return pooled_model(stacked, whole, term)
    if periods and cycles.are_tried:
        # The fit starts anew, so a cycle that is not there leaves no trace in it.
        cycles = Cycles(Candidates(stacked, whole, bool(usual)).supported(periods))
        return _pooled_fit(model, fixed, primary, data, subsets, large_scale, cycles)
    return pooled_structures(stacked, alone, whole, periods, usual)
