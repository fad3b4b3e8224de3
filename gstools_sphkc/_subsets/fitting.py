"""The steps of a fit: one pooled fit, and then penalised steps from it in each subset."""

from typing import NamedTuple

import gstools as gs
import numpy as np

from .._blas import one_blas_thread
from .._data.dataset import Dataset
from .._data.sample import Sample, Sites
from .._fitting.optimiser.alternation import fit_in_turns
from .._fitting.optimiser.problem import Problem
from .._fitting.optimiser.trust_region import Effort
from .._fitting.parameters import scalable_variances
from .._fitting.reml import warn_if_unreliable
from .._models.adapter import covariance_of, with_background
from .._models.stationary import StepKernelSphere
from .._models.terms import parameter_values
from .._progress import progress_bar
from .._system.batches import batches
from .._system.propagation import settled
from .._types import Floats
from .coregional import Coregional
from .cover import Subsets
from .fits import Fits
from .ladder import Ladder
from .large_scale import fit_large_scale
from .local import FROM_AFAR
from .models import Coregionalisation, NestedModels, SingleModels
from .neighbourhood import best_metric
from .penalised import Part, penalised_fit
from .pooled import Pooled, pooled_ladder, pooled_single
from .roughness import Roughness, squared_errors
from .slopes import Slopes, borrowed
from .workers import CAP_SECONDS, Workers

#: The pooled fit sums so many subsets, which fix its variances to a few percent.
_POOLED = 24
#: A subset's parameters gain about 6 in log-likelihood by chance, so a step that
#: promises less is not worth checking.
_LOCALLY = Effort(tolerance=0.5, steps=10, last=6.0)
#: Its steps see this share of it, which halves their time and costs 1% at most. Data
#: with sites are all seen: a few of them may carry most weight, and there it costs 3%.
_SEEN = 2 / 3
#: With fewer values, the errors of the parameters add more than 2% to those of a map.
_FEW = 100


class LocalFit(NamedTuple):
    """What a subset has found."""

    x: Floats
    #: What it knows of the drifts' slopes, as `Slopes.information` gives it.
    slopes: Floats
    sites: Sites | None


def fit_subsets(
    model: gs.CovModel,
    fixed: set[str],
    data: Dataset,
    sample: Sample,
    subsets: Subsets,
    large_scale: bool,
    workers: Workers,
    size: int | None = None,
) -> Fits:
    """Fit a model's free parameters, or nested structures in its place, to subsets.

    The ``sample`` is that of the data, and of any secondary variables. Given their
    ``size``, subsets in space and time are chosen again to suit the fit.
    """
    primary, is_nested = data.sample, large_scale and is_plain(model, fixed)
    if len(subsets.cover) == 1 and not is_nested:
        return _one_subset(model, fixed, sample, subsets)
    is_given = _is_given(model, fixed, primary)
    slopes = Slopes.of(sample.design, data.unbiased + sample.variables - 1)
    pooled = None
    with workers.threads(), one_blas_thread():
        if not is_given:
            pooled = _pooled_fit(model, fixed, primary, sample, subsets, large_scale)
        if size and sample.metric.axes and len(subsets.cover) > 1:
            first = pooled.covariance() if pooled else covariance_of(model)
            metric = best_metric(primary._replace(metric=sample.metric), first, size)
            if metric != sample.metric:
                subsets = Subsets.of(sample._replace(metric=metric), size)
    found, errors = _local_fits(pooled or model, sample, subsets, slopes, workers)
    points = np.array([each.x for each in found])
    is_scalable = scalable_variances(model, fixed | _unused(primary))
    where = subsets.cover.metric.coordinates(primary.points)
    fits = Fits(
        model,
        fixed,
        subsets.cover,
        subsets.members,
        _models(model, pooled, points),
        borrowed(np.array([each.slopes for each in found]), slopes.basis, is_given),
        [each.sites for each in found if each.sites] or None,
        Roughness.fitted(where, errors[:, : len(where)]) if is_scalable else None,
        has_knots=not is_given,
    )
    if pooled and pooled.is_uncertain:
        return fits.with_draws(_models(model, pooled, pooled.draws(points)))
    return fits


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
    models = SingleModels.of(model, [own])
    return Fits(model, fixed, *subsets[:2], models, sites=[sites] if sites else None)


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
    own = [rows[rows < len(primary.points)] for _, rows in chosen]
    alone = [
        Part(p.centre, primary.take(rows)) for p, rows in zip(parts, own, strict=True)
    ]
    whole = Problem(model, fixed, alone[-1].data)
    if not (large_scale and is_plain(model, fixed)):
        term = fit_large_scale(parts[-1].data, cover, model) if large_scale else None
        return pooled_single(parts, whole, term)
    # Beside a dense secondary, the same few primary data are in every subset.
    used = np.concatenate(own)
    repeats = used.size / np.unique(used).size if data.variables > 1 else 1.0
    # With a secondary, draws err on the wide side, and `Coregional.inflated` is enough
    # down to half as many data.
    is_few = primary.is_free.sum() < _FEW / min(data.variables, 2)
    return pooled_ladder(parts, alone, whole, is_few, repeats)


def _local_fits(
    pooled: Pooled | gs.CovModel,
    data: Sample,
    subsets: Subsets,
    slopes: Slopes,
    workers: Workers,
) -> tuple[list[LocalFit], Floats]:
    """Return each subset's fit, and the data's `squared_errors`, merged over the caps."""
    (cover, members, _), found = subsets, []
    sums = np.zeros((3, len(data.points)))
    tasks = (
        (pooled, Part(centre, data.take(rows)), slopes)
        for centre, rows in zip(cover.places, members, strict=True)
    )
    with progress_bar("fitting subsets", len(cover), workers.progress) as advance:

        def receive(cap: int, result: tuple[LocalFit, Floats]) -> None:
            found.append(result[0])
            weights = cover.bump(cap, data.points[members[cap]])
            sums[:, members[cap]] += [*weights * result[1], weights]
            advance(1)

        seconds = (9 if data.sites else 3) * CAP_SECONDS * len(cover)
        workers.run(_local_fit, tasks, receive, seconds)
    return found, sums[:2] / sums[2]


def _local_fit(
    pooled: Pooled | gs.CovModel, part: Part, slopes: Slopes
) -> tuple[LocalFit, Floats]:
    """Take a subset's steps from the pooled fit; or none, from a model that is given."""
    if isinstance(pooled, Pooled):
        family, prior, _, is_uncertain = pooled
        share = 1.0 if part.data.sites else _SEEN
        optimum, (part,) = penalised_fit(
            family, [part], prior, _LOCALLY, prior.mean, share
        )
        x = optimum.x if optimum else prior.mean
        covariance = with_background(family.model_at(x, part.centre), family.background)
        data = part.data
        if optimum and isinstance(family, Coregional) and not is_uncertain:
            information, count = optimum.evaluation.information, data.is_primary.sum()
            x = family.inflated(x, information, prior.precision, count)
    else:
        x, covariance = np.empty(0), covariance_of(pooled)
        data = settled(part.data, covariance, FROM_AFAR).sample
    try:
        parts = list(batches(covariance.sketch(), data))
    except ValueError:
        parts = list(batches(covariance, data))
    fit = LocalFit(x, slopes.information(parts), data.sites)
    return fit, squared_errors(parts, len(data.points))


def _models(
    model: gs.CovModel, pooled: Pooled | None, points: Floats
) -> NestedModels | SingleModels:
    """Turn the parameters of each subset, a row each, into covariances."""
    if pooled is None:
        return SingleModels.of(model, [model] * len(points))
    family, x = pooled.family, pooled.prior.mean
    if isinstance(family, Ladder):
        variances = np.array([family.variances(own) for own in points])
        strains = points[:, family.size :] if family.is_anisotropic else None
        durations = (
            np.array(list(map(family.durations, points))) if model.temporal else None
        )
        sills = None
        if isinstance(family, Coregional):
            local = np.array(list(map(family.sills, points)))
            sills = Coregionalisation(family.sills(x), local)
        pooled_model = family.sum_model(x, model)
        return NestedModels(pooled_model, variances, strains, durations, sills)
    models = [family.parameters.model_at(own) for own in points]
    return SingleModels.of(model, models)._replace(large_scale=family.background)
