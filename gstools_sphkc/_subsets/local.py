"""What a worker does with one subset. It is given nothing of the other data."""

import gstools as gs
import numpy as np

from .._data.sample import Sample
from .._fitting.problem import Estimate, Problem
from .._fitting.search import refine
from .._models.adapter import covariance_of
from .._simulation.conditional import conditional_errors
from .._system.equations import KrigingSystem
from .._types import Flags, Floats, Indices


def fit(
    model: gs.CovModel,
    fixed: set[str],
    data: Sample,
    inside: Flags,
    starts: list[gs.CovModel],
) -> Estimate | str:
    """Fit by REML, from the best of ``starts`` if there are any; or say why not."""
    if inside.sum() >= 10 and np.ptp(data.values[inside]) == 0:
        return "the values are constant"
    try:
        return refine(Problem(model, fixed, data), starts)
    except (ValueError, ArithmeticError) as error:
        return str(error)


def _system(model: gs.CovModel, data: Sample) -> KrigingSystem:
    return KrigingSystem(covariance_of(model), data.points, data.design, data.errors)


def predict(
    model: gs.CovModel,
    data: Sample,
    targets: Floats,
    design: Floats,
    with_variance: bool,
    exact: bool,
) -> tuple[Floats, Floats]:
    """Return the kriging mean and variance, with the nugget."""
    system = _system(model, data)
    solution = system.solve(data.values[:, None])
    mean, variance = system.predict(solution, targets, design, with_variance, exact)
    return mean[:, 0], np.maximum(variance + model.nugget, 0.0)


def drift(
    model: gs.CovModel, data: Sample, targets: Floats, design: Floats
) -> tuple[Floats, Floats]:
    """Return the estimated drift, and zeros for its variance."""
    system = _system(model, data)
    solution = system.solve(data.values[:, None])
    return system.drift_at(solution, design), np.zeros(len(targets))


def leave_one_out(
    model: gs.CovModel, data: Sample, rows: Indices, exact: bool
) -> tuple[Floats, Floats]:
    """Return the mean and the variance, without the nugget, of some of the data."""
    mean, variance = _system(model, data).leave_one_out(data.values, exact)
    return mean[rows], variance[rows]


def errors(
    model: gs.CovModel,
    data: Sample,
    targets: Floats,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    exact: bool,
) -> Floats:
    """Return draws of the kriging error, one a column."""
    return conditional_errors(
        model, _system(model, data), data.points, targets, design, size, seed, exact
    )
