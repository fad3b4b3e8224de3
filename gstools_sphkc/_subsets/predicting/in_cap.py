"""What a worker does with one subset. It is given nothing of the other data."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..._data.sample import Sample
from ..._geometry.points import Points
from ..._simulation.conditional import conditional_errors
from ..._system.batches import Batch, gathered
from ..._system.propagation import FROM_AFAR, settled
from ..._system.validation import leave_out, predict_data
from ..._types import Floats, Indices
from ..fits import Subset
from .knots import KnotErrors, Knots


def predict(
    subset: Subset,
    targets: Points,
    design: Floats,
    with_variance: bool,
    exact: bool,
    also: Callable[[Batch], None] = lambda batch: None,
) -> tuple[Floats, Floats]:
    """Return the kriging mean and variance, with the nugget.

    Each system is ``also`` shown to a function, which then need not factorise it again.
    """

    def of_batch(batch: Batch) -> tuple[Floats, Floats]:
        also(batch)
        return batch.predict(targets, design, with_variance, exact)

    shape = len(targets), subset.data.columns.shape[1]
    mean, variance = gathered(subset.batches(not exact), shape, of_batch)
    return mean, np.maximum(variance + subset.covariance.nugget(targets)[:, None], 0.0)


def drift(subset: Subset, design: Floats) -> tuple[Floats, Floats]:
    """Return the estimated drift, and zeros for its variance."""
    means = np.empty((len(design), subset.data.columns.shape[1]))
    for batch in subset.batches():
        means[:, batch.fields] = batch.system.drift_at(batch.solution, design)
    return means, np.zeros(means.shape)


def validate(
    subset: Subset, rows: Indices, groups: Indices | None, exact: bool
) -> tuple[Floats, Floats]:
    """Leave some of the data out; return their mean, and variance without the nugget."""
    parts, shape = subset.batches(groups is None and not exact), subset.data.columns.shape
    mean, variance = leave_out(parts, (shape[0], shape[1]), exact, groups)
    return mean[rows], variance[rows]


def validate_from(subset: Subset, held_out: Sample, exact: bool) -> tuple[Floats, Floats]:
    """Return the same for data that are not in the subset."""
    if not len(subset.data.points):
        nothing = np.full((len(held_out.points), 1), np.nan)
        return nothing, nothing
    data = settled(subset.data, subset.covariance, FROM_AFAR).sample.gaussian
    system = subset._replace(data=data).system()
    mean, variance = predict_data(system, data, held_out, exact)
    return mean[:, None], variance[:, None]


def errors(
    subset: Subset,
    targets: Points,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    exact: bool,
    nugget: bool,
    shared: tuple[Floats, Floats, Floats | float] | None,
) -> tuple[Floats, Floats | None]:
    """Return draws of the kriging error, one a column: its local and its shared part.

    ``shared`` has the long-range field at the data and targets, and the prior's errors.
    """
    system = subset.system()
    known = subset.terms[0], system, subset.data.points
    smooth_ones = 0 if nugget else len(targets)
    own = conditional_errors(
        *known, targets, design, size, seed, exact, False, smooth_ones
    )
    if shared is None:
        return own, None
    measured, wanted, prior = shared
    solution = system.solve(measured, prior if subset.prior else 0.0)
    return own, wanted - system.predict(solution, targets, design, False, exact)[0]


def errors_with_knots(
    subset: Subset,
    targets: Points,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    exact: bool,
    nugget: bool,
    shared: tuple[Knots, Floats],
) -> tuple[Floats, Floats]:
    """Return the same, where ``shared`` has the knots and draws of their amplitudes."""
    (batch,), (knots, amplitudes) = subset.batches(), shared
    system, at_knots = batch.system, KnotErrors(batch, knots)
    where = Points.stacked(targets, knots.points), np.vstack([design, knots.design])
    known = subset.terms[0], system, subset.data.points
    smooth_ones = len(amplitudes) + (0 if nugget else len(targets))
    draws = conditional_errors(*known, *where, size, seed, exact, False, smooth_ones)
    own, common = draws[: len(targets)], np.empty((len(targets), size))
    drawn = linalg.solve_triangular(at_knots.roots[0], draws[len(targets) :], lower=True)
    for tile, rows in system.covariances(targets):
        if exact:
            rows = rows + system.shares_in(targets[tile]) * system.nuggets
        direct = system.covariance.dense_matrix(targets[tile], knots.points)
        (responses,) = at_knots.responses(direct, rows, design[tile])
        own[tile] -= responses @ drawn
        common[tile] = responses @ amplitudes
    return own, common
