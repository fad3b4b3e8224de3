"""The steps of a fit, in their order.

1. The data are covered with overlapping caps, each with a subset (`cover`).
2. A family of covariances is fitted to many subsets together (`pooled`). It has nested
   `structures`, or the user's own model with any `long_range` term.
3. If the points have further coordinates, that fit says how far subsets should reach
   along each, and they are chosen again (`neighbourhood`).
4. Each subset takes a few steps from the pooled fit, under a prior round it (`local`).
5. The rows allow for the errors of their parameters (`uncertainty`), and the subsets
   pool what they know of the drifts' `slopes` and of the local `roughness`.
"""

from typing import NamedTuple

import gstools as gs
import numpy as np

from ..._blas import one_blas_thread
from ..._data.sample import Sample
from ..._families.model import ModelFamily
from ..._fitting.optimiser.alternation import fit_in_turns
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.problem import Problem
from ..._fitting.parameters import scalable_variances
from ..._fitting.reml import warn_if_unreliable
from ..._models.adapter import covariance_of
from ..._models.stationary import StepKernelSphere
from ..._models.terms import parameter_values
from ..._system.propagation import settled
from ..cover import Subsets
from ..fits import Fits
from ..roughness import Roughness
from ..slopes import Slopes, borrowed
from ..workers import Workers
from .local import local_fits, local_seconds
from .long_range import fit_long_range
from .neighbourhood import best_metric
from .penalised import SubsetData
from .pooled import Pooled, pooled_model, pooled_structures

#: The number of subsets in the pooled likelihood. So many fix its variances to within a
#: few percent.
_POOLED = 24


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
    is_one = len(given.cover) == 1 if given else len(sample.points) <= size
    if is_one and not is_nested:
        return _one_subset(model, fixed, sample, given or Subsets.of(sample, size))
    is_given = _is_given(model, fixed, primary)
    slopes = Slopes.of(sample.design, unbiased + sample.variables - 1)
    # A datum lies in about six subsets.
    starting = workers.starting(local_seconds(sample, 6 * len(sample.points) // size))
    with starting, workers.threads(), one_blas_thread():
        subsets = given or Subsets.of(sample, size)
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
    found, errors = local_fits(pooled, sample, subsets, slopes, workers)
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
        [each.pseudo for each in found if each.pseudo] or None,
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
) -> Pooled:
    """Pool subsets of all sizes with data that are spread evenly over the whole area."""
    cover, members, even = subsets
    ranks = np.linspace(0, len(cover) - 1, _POOLED).round().astype(int)
    caps = np.argsort(cover.radii.round(9), kind="stable")[np.unique(ranks)]
    chosen = [(cover.places[cap], members[cap]) for cap in caps]
    chosen += [(cover.places[0], even)] * (len(cover) > 1)
    stacked = [SubsetData(centre, data.take(rows)) for centre, rows in chosen]
    count = len(primary.points)
    alone = [
        SubsetData(centre, primary.take(rows[rows < count])) for centre, rows in chosen
    ]
    whole = Problem(model, fixed, alone[-1].data).family
    if not (large_scale and is_plain(model, fixed)):
        term = fit_long_range(stacked[-1].data, cover, model) if large_scale else None
        return pooled_model(stacked, whole, term)
    return pooled_structures(stacked, alone, whole)
