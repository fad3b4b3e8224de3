"""Fits that stop once their gains are below sampling error, for when there are many."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._models.adapter import Sum, covariance_of
from ..._models.terms import parameter_values
from ..._system.propagation import ROUGHLY, settled, warmed
from ..._types import Method
from .objective import Objective, highest
from .problem import Estimate, Problem
from .search import EXACT_LIMIT
from .starts import SHAPES, coarse_scans, fine_scans
from .trust_region import Effort

#: (mu, nu, nugget over variance) for a smooth field under much noise.
_NOISY = 2.0, 3.0, 3.0
_FROM_SCRATCH = Effort(tolerance=1.0, steps=12)
#: Half the parameters' number is what a fit gains by chance, so less is not worth a step.
_FROM_A_START = Effort(tolerance=2.5, steps=20, last=20.0)
#: Sites and model take at most so many turns, until this share of the data changes.
_TURNS, _AT_REST = 3, 0.03


def quick_fit(
    problem: Problem, starts: Sequence[dict[str, float]] = (), lead: float = 0.0
) -> Estimate:
    """Search from the best of some models' parameters, or else from coarse scans.

    The first of the ``starts`` has a ``lead`` in log-likelihood.
    """
    (objective, method), p = _sketched(problem), problem.parameters
    points = [p.position_of(values) for values in starts]
    start = points[0] if len(points) == 1 else objective.best_rescaled(points, lead)
    if start is not None and (optimum := objective.maximise(start, _FROM_A_START)):
        return problem.estimate(optimum, method)
    noisy, *others = coarse_scans(p, problem.scales, p.model, [_NOISY, *SHAPES], 4)
    peaks = map(objective.best_rescaled, [noisy, list(itertools.chain(*others))])
    searches = [objective.maximise(x, _FROM_SCRATCH) for x in peaks if x is not None]
    optima = list(filter(None, searches))
    best = highest(optima)
    # A spike or a short range can stand in for noise, but must earn its place.
    is_clear = (
        best.evaluation.value > optima[0].evaluation.value + _FROM_A_START.tolerance
    )
    return problem.estimate(best if is_clear else optima[0], method)


def thorough_fit(problem: Problem) -> Estimate:
    """Fit from scratch, and then look for the narrow peaks that a kernel's rim makes."""
    estimate, p = quick_fit(problem), problem.parameters
    objective, method = _sketched(problem)
    x = p.position_of(parameter_values(estimate.model))
    for scan in fine_scans(p, problem.scales, x):
        start = objective.best_rescaled(scan)
        if start is not None and (optimum := objective.maximise(start, _FROM_SCRATCH)):
            other = problem.estimate(optimum, method)
            if other.log_likelihood > estimate.log_likelihood + _FROM_A_START.tolerance:
                estimate = other
    return estimate


def quickly_in_turns(
    problem_of: Callable[[Sample], Problem],
    data: Sample,
    starts: Sequence[dict[str, float]] = (),
    lead: float = 0.0,
    is_thorough: bool = False,
) -> tuple[Estimate, Sample]:
    """Fit a model and any sites in turn, for as long as the sites change much."""
    first = data
    for _ in range(_TURNS):
        problem = problem_of(data)
        if is_thorough and not starts:
            estimate = thorough_fit(problem)
        else:
            estimate = quick_fit(problem, starts, lead)
        if data.sites is None:
            break
        covariance = covariance_of(estimate.model).sketch()
        if problem.background:
            covariance = Sum([covariance, problem.background], estimate.model.nugget)
        before, data = data, settled(warmed(first, data), covariance, ROUGHLY).sample
        starts, is_first = [parameter_values(estimate.model)], not starts
        if not is_first and _change(before, data, estimate.model) < _AT_REST:
            break
    return estimate, data


def _change(before: Sample, after: Sample, model: gs.CovModel) -> float:
    """Return the share of the data that have gained or lost their weight."""
    a, b = (
        1 / (1 + s.gaussian.noise(np.zeros(len(s.points))) / model.sill)
        for s in (before, after)
    )
    return float(np.nanmean(np.abs(a - b)))


def _sketched(problem: Problem) -> tuple[Objective, Method]:
    method: Method = "exact" if len(problem.sample.points) <= EXACT_LIMIT else "vecchia"
    # So small a matrix is dense at any range, and these searches stop short of any ridge.
    exempt = tuple(range(len(problem.parameters.free)))
    return replace(problem.objective(method).sketched(), exempt=exempt), method
