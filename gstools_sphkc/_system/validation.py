"""Predicting data from the others, one at a time or in groups, from one factor.

With P the data's precision, the errors of a group g that is left out are P_gg⁻¹(Py)_g,
and their covariance is P_gg⁻¹.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg

from .._blas import blas_threads_for
from .._data.drift import DriftPrior
from .._data.sample import Sample
from .._geometry.partition import place_labels
from .._linalg.factor import Factor
from .._models.covariance import Covariance
from .._types import Flags, Floats, Indices
from .batches import Batch
from .equations import LOST, KrigingSystem

#: A larger group is cheaper to leave out by factorising the rest.
_LARGEST_BLOCK = 2000
#: Entries of K⁻¹ that are held at a time.
_HELD = 2**23


def _leave_out(
    batch: Batch, column: int, exact: bool, groups: Indices | None
) -> tuple[Floats, Floats]:
    """Return each datum's mean, and variance without the nugget, given other groups.

    By default each is a group of its own. Those in group -1 are only ever given. Results
    are NaN where the others cannot determine the drift.
    """
    system, data = batch.system, batch.data.fields(column)
    weights = batch.solution[1][:, column]
    groups = np.arange(len(data.points)) if groups is None else groups
    mean, variance = np.full((2, groups.size), np.nan)
    is_alone = (np.bincount(groups + 1)[groups + 1] == 1) & (groups >= 0)
    places, counts = system.repeats.labels, system.repeats.counts
    if is_alone.any():
        precision = system.precision
        mean[is_alone] = (data.values - (weights / precision)[places])[is_alone]
        variance[is_alone] = (1 / precision[places] - system.noise)[is_alone]

    blocks = []
    for rows in rows_by_label(np.where(is_alone, -1, groups)):
        if rows.size > _LARGEST_BLOCK or np.any(counts[places[rows]] > 1):
            mean[rows], variance[rows] = _without(
                system.covariance, data, batch.prior_of(column), rows
            )
        else:
            blocks.append(rows)
    inverses = _inverse_blocks(system.factor, [places[rows] for rows in blocks])
    for rows, plain in zip(blocks, inverses, strict=True):
        miss, spread = _block_errors(
            plain, system.drift_share[places[rows]], weights[places[rows]]
        )
        mean[rows], variance[rows] = (
            data.values[rows] - miss,
            spread - system.noise[rows],
        )

    # Where kriging returns the data, a datum that stays at the same place settles it.
    if exact:
        places = place_labels(system.points.table)[1][places].astype(np.intp)
    others, stays = _mean_of_other_groups(data.values, places, groups)
    stays &= is_alone | exact
    return (
        np.where(stays, others, mean),
        np.where(stays, -system.errors * exact, np.maximum(variance, 0.0)),
    )


def leave_out(
    parts: Iterable[Batch], shape: tuple[int, int], exact: bool, groups: Indices | None
) -> tuple[Floats, Floats]:
    """Leave data out of every field, a column each. With gaps, there are no groups."""
    means, variances = np.full((2, *shape), np.nan)
    for batch in parts:
        if batch.gaps:
            precisions = batch.precisions()
            means[:, batch.fields] = batch.values - batch.solution[1] / precisions
            variances[:, batch.fields] = np.maximum(
                1 / precisions - batch.system.noise[:, None], 0.0
            )
            continue
        own = None if groups is None else groups[batch.rows]
        for k, field in enumerate(batch.fields):
            found = _leave_out(batch, k, exact, own)
            means[batch.rows, field], variances[batch.rows, field] = found
    return means, variances


def rows_by_label(labels: Indices) -> list[Indices]:
    """Return the rows that have each label, other than -1."""
    order = np.argsort(labels, kind="stable")
    order = order[labels[order] >= 0]
    cuts = np.flatnonzero(np.diff(labels[order])) + 1
    return np.split(order, cuts) if order.size else []


def _without(
    covariance: Covariance, data: Sample, prior: DriftPrior, rows: Indices
) -> tuple[Floats, Floats]:
    """Predict some rows from a new system of all the others."""
    rest = data.take(np.setdiff1d(np.arange(len(data.points)), rows))
    if not len(rest.points):
        return np.full(rows.size, np.nan), np.full(rows.size, np.nan)
    system = KrigingSystem(covariance, rest, prior=prior)
    return predict_data(system, rest, data.take(rows))


def predict_data(
    system: KrigingSystem, data: Sample, new: Sample, exact: bool = False
) -> tuple[Floats, Floats]:
    """Krige at other data; NaN where the system cannot determine their drift."""
    solution = system.solve(data.values[:, None])
    mean, variance = system.predict(solution, new.points, new.design, True, exact)
    known = system.basis.spans(new.design)
    return np.where(known, mean[:, 0], np.nan), np.where(known, variance, np.nan)


def _inverse_blocks(factor: Factor, blocks: list[Indices]) -> Iterator[Floats]:
    """Yield K⁻¹ on each block of rows and columns, solving for many columns at a time."""
    width = max(_HELD // factor.size, 1)
    starts = np.cumsum([0, *map(len, blocks)], dtype=np.int64)
    wanted = np.concatenate([np.empty(0, int), *blocks])
    first, solved = -width, np.empty((0, 0))
    for rows, start, stop in zip(blocks, starts, starts[1:], strict=False):
        parts = []
        while start < stop:
            if start >= first + width:
                first, columns = start, wanted[start : start + width]
                units = np.zeros((factor.size, columns.size))
                units[columns, np.arange(columns.size)] = 1.0
                solved = factor.solve(units)
            parts.append(solved[rows, start - first : stop - first])
            start += parts[-1].shape[1]
        yield np.hstack(parts)


def _block_errors(plain: Floats, share: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return (A - GGᵀ)⁻¹w and the diagonal of that inverse, by Woodbury's identity."""
    with blas_threads_for(len(plain) ** 3):
        inverse = linalg.inv(plain)
    lifted = inverse @ share
    kept, axes = np.linalg.eigh(np.eye(share.shape[1]) - share.T @ lifted)
    lifted, is_lost = lifted @ axes, kept < 100 * LOST
    needs_lost = np.sum(lifted[:, is_lost] ** 2, axis=1) > LOST * inverse.diagonal()
    lifted = lifted[:, ~is_lost] / np.sqrt(kept[~is_lost])
    blank = np.where(needs_lost, np.nan, 0.0)
    return (
        inverse @ weights + lifted @ (weights @ lifted) + blank,
        inverse.diagonal() + np.sum(lifted**2, axis=1) + blank,
    )


def _mean_of_other_groups(
    values: Floats, places: Indices, groups: Indices
) -> tuple[Floats, Flags]:
    """Return the mean of other groups' data at each datum's place, and if it exists."""
    own = np.unique(places + (groups + 1) * np.int64(places.size), return_inverse=True)[1]
    count = np.bincount(places)[places] - np.bincount(own)[own]
    total = np.bincount(places, values)[places] - np.bincount(own, values)[own]
    return total / np.maximum(count, 1), count > 0
