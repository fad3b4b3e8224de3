"""Choosing a transform together with the spatial model: ``normalizer="auto"``.

The model is fitted to a few patches of the data, the transform to those fits, and so on.
"""

import contextlib
from typing import Any

import gstools as gs
import numpy as np
from scipy import sparse

from .._blas import one_blas_thread
from .._data.dataset import Dataset
from .._data.power import ShiftedPower
from .._data.sample import PseudoObservations, Sample
from .._geometry.metric import Axis, Metric
from .._geometry.partition import nearest_others, tiles
from .._geometry.points import TIME, VERTICAL, Points
from .._models.adapter import covariance_of
from .._models.stationary import StepKernelSphere
from .._models.terms import parameter_values
from .._system.equations import KrigingSystem
from .._system.propagation import ROUGHLY, settled
from .._system.validation import rows_by_label
from .._threads import side_by_side
from .._types import Flags, Floats, Indices
from .optimiser.quick import quickly_in_turns
from .parameters import scalable_variances
from .powers import Patch, Powers

_PATCHES, _PATCH_SIZE = 24, 250
#: The least number of uncensored values in all the data, and if possible in each patch.
_LEAST = 20
_TURNS = 4
#: A turn that gains less log-likelihood than this is the last.
_NO_GAIN = 2.0


def with_transform(
    data: Dataset, model: gs.CovModel, fixed: set[str] | None = None
) -> Dataset:
    """Return the data under the best transform, if that is ours to choose.

    The model's parameters are ``fixed`` in part, or by default all. If it cannot adapt
    its variances, the transform is scaled to them.
    """
    if not data.is_auto:
        return data
    fixed = set(parameter_values(model)) if fixed is None else fixed
    data = data.with_normalizer(gs.normalizer.Normalizer())
    if not data.sample.is_free.any():
        return data
    transform, (sample, places, fields) = data.transform, _end_to_end(data.sample)
    if sample.metric.lag(VERTICAL, 1.0):
        model = StepKernelSphere(temporal=True, nugget=model.nugget)
        fixed = {"mu", "nu"} | fixed & {"nugget"}
    offsets = -transform.offsets(data.rows.pos)[0][places]
    values = sample.values - offsets
    is_sound = sample.pseudo.gross < 0.5 if sample.pseudo else np.ones(values.size, bool)
    is_free = is_sound & ~sample.is_censored
    if is_free.sum() < _LEAST or np.ptp(values[is_free]) == 0:
        return data
    # A known mean is the data's median, so the transform must leave that value as it is.
    pivot = None if data.unbiased or callable(transform.mean) else transform.mean or 0.0
    powers = Powers.of(values[is_sound], is_free[is_sound], pivot)
    offsets = offsets + powers.pivot
    parts = _parts(sample.coordinates, fields, is_free)
    guesses = [_pair_patch(sample, values, rows[is_free[rows]]) for rows in parts]
    data = data.with_normalizer(powers.best(guesses))
    fits: list[dict[str, float] | None] = [None] * len(parts)
    for _ in range(_TURNS):
        sample, before = _end_to_end(data.sample)[0], data.transform.normalizer

        def work(index: int, sample: Sample = sample) -> Patch | None:
            rows = parts[index]
            with contextlib.suppress(ValueError, ArithmeticError):
                part = _for_one_model(sample.take(rows))
                fitted, part = _fitted(model, fixed, part, fits[index])
                fits[index] = parameter_values(fitted)
                return _model_patch(fitted, part, values[rows], offsets[rows])
            return None

        with one_blas_thread():
            patches = list(filter(None, side_by_side(work, range(len(parts)))))
            best = powers.best(patches)
        if isinstance(best, ShiftedPower) and not scalable_variances(model, fixed):
            best = powers.scaled(best, powers.fitted_gain(best, patches))
        data = data.with_normalizer(best)
        new, old = (powers.log_likelihoods(n, patches).sum() for n in (best, before))
        if new < old + _NO_GAIN:
            break
    return data


def _end_to_end(data: Sample) -> tuple[Sample, Indices, Indices]:
    """Return a few fields as one sample, with the place and the field of each row."""
    data = data.informative()
    step = -(-data.columns.shape[1] // _PATCHES)
    data = data.fields(slice(None, None, step))
    fields, places = np.nonzero(~np.isnan(data.columns.T))

    def pick(array: Floats | None) -> Any:
        return array if array is None else array[(places, fields)[: array.ndim]]

    values, *rest = map(pick, (data.values, *data[3:-2]))
    pseudo = data.pseudo and PseudoObservations(*map(pick, data.pseudo))
    joined = [data.points[places], values, data.design[places], *rest, pseudo]
    return Sample._make([*joined, data.metric]), places, fields


def _for_one_model(patch: Sample) -> Sample:
    """Drop any platforms, and pass off any levels as times, of which a patch has few."""
    for axis in patch.metric.axes:
        if axis.column == VERTICAL:
            levels = patch.metric.scaled(patch.points).columns[VERTICAL]
            points = Points(patch.points.xyz, {TIME: levels})
            metric = Metric((Axis(TIME, 0.0, axis.length, axis.length),))
            return patch._replace(points=points, metric=metric)
    return patch._replace(points=patch.points.only(TIME))


def _parts(points: Floats, fields: Indices, is_free: Flags) -> list[Indices]:
    """Return compact patches from all over the data."""
    parts = [
        rows[part]
        for rows in rows_by_label(fields)
        for part in tiles(points[rows], _PATCH_SIZE)
    ]
    least = min(_LEAST, max(is_free[rows].sum() for rows in parts))
    parts = [np.sort(rows) for rows in parts if is_free[rows].sum() >= least]
    count = min(_PATCHES, len(parts))
    return [parts[int((k + 0.5) * len(parts) / count)] for k in range(count)]


def _pair_patch(data: Sample, values: Floats, rows: Indices) -> Patch:
    """Stand in for a model with independent steps from each datum to its nearest."""
    unit = sparse.eye_array(rows.size, format="csr")
    steps = unit - unit[nearest_others(data.take(rows).coordinates, 1).ravel()]
    return Patch(values[rows], np.zeros(rows.size), np.ones(rows.size), steps.T @ steps)


def _fitted(
    model: gs.CovModel, fixed: set[str], data: Sample, start: dict[str, float] | None
) -> tuple[gs.CovModel, Sample]:
    if set(parameter_values(model)) <= fixed:
        return model, settled(data, covariance_of(model), ROUGHLY).sample
    estimate, data = quickly_in_turns(model, fixed, data, start)
    return estimate.model, data


def _model_patch(
    model: gs.CovModel, data: Sample, values: Floats, offsets: Floats
) -> Patch:
    """Leave out gross errors, and keep censored values as far beyond their bounds."""
    if data.pseudo:
        rows = np.flatnonzero(data.pseudo.gross < 0.5)
        data, values, offsets = data.take(rows), values[rows], offsets[rows]
    is_free = 1.0 * ~data.is_censored
    offsets = offsets + (1 - is_free) * (data.gaussian.values - data.values)
    system = KrigingSystem(covariance_of(model), data.gaussian)
    rows, share = system.repeats.first, system.drift_share
    if is_free[rows].sum() < system.basis.rank + 3:
        raise ValueError("too few distinct values")
    precision = system.factor.solve(np.eye(rows.size)) - share @ share.T
    weights = is_free[rows] * (1 - system.basis.rank / rows.size)
    return Patch(values[rows], offsets[rows], weights, precision)
