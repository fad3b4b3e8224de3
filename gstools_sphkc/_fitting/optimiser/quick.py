"""Fits that stop once their gains are below sampling error."""

import itertools
from dataclasses import replace

import gstools as gs

from ..._data.sample import Sample
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._models.terms import parameter_values
from ..._types import Method
from .alternation import roughly_in_turns
from .objective import Objective, best_of
from .problem import Estimate, Problem
from .search import EXACT_LIMIT
from .starts import SHAPES, coarse_scans
from .trust_region import Effort

#: (mu, nu, nugget over variance) for a smooth field under much noise.
_NOISY = 2.0, 3.0, 3.0
#: A fit gains about half its parameters' number by chance, so less is not worth a step.
_QUICKLY = Effort(tolerance=1.0, steps=12)


def quick_fit(problem: Problem, start: dict[str, float] | None = None) -> Estimate:
    """Search from a model's parameters, or else from coarse scans."""
    (objective, method), p = _sketched(problem), problem.parameters
    if start and (optimum := objective.maximise(p.position_of(start), _QUICKLY)):
        return problem.estimate(optimum, method)
    noisy, *others = coarse_scans(p, problem.scales, p.model, [_NOISY, *SHAPES], 4)
    peaks = map(objective.best_rescaled, [noisy, list(itertools.chain(*others))])
    found = [objective.maximise(x, _QUICKLY) for x in peaks if x is not None]
    optima = list(filter(None, found))
    best = best_of(optima)
    # A spike or a short range can stand in for noise, but must gain more than by chance.
    is_clear = best.evaluation.value > optima[0].evaluation.value + len(p.free) / 2
    return problem.estimate(best if is_clear else optima[0], method)


def quickly_in_turns(
    model: gs.CovModel,
    fixed: set[str],
    data: Sample,
    start: dict[str, float] | None = None,
) -> tuple[Estimate, Sample]:
    """Return a quick fit, and the data with any sites to suit it."""
    estimates: list[Estimate] = []

    def fit(samples: list[Sample]) -> list[Covariance]:
        last = parameter_values(estimates[-1].model) if estimates else start
        estimates.append(quick_fit(Problem(model, fixed, samples[0]), last))
        return [covariance_of(estimates[-1].model).sketch()]

    (data,) = roughly_in_turns(fit, [data])
    return estimates[-1], data


def _sketched(problem: Problem) -> tuple[Objective, Method]:
    method: Method = "exact" if len(problem.sample.points) <= EXACT_LIMIT else "vecchia"
    # So small a matrix is dense at any range, and these searches stop short of any ridge.
    exempt = tuple(range(len(problem.parameters.free)))
    return replace(problem.objective(method).sketched(), exempt=exempt), method
