"""Fits that stop once their gains are below sampling error."""

import itertools
from dataclasses import replace

import gstools as gs

from ..._data.sample import Sample
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._models.terms import parameter_values
from ..._types import Method
from .alternation import in_turns
from .objective import best_of
from .penalties import RangePenalty
from .problem import Estimate, Problem
from .search import EXACT_LIMIT
from .starts import SHAPES, coarse_scans
from .trust_region import Effort, Optimum

#: (mu, nu, nugget over variance) for a smooth field under much noise.
_NOISY = 2.0, 3.0, 3.0
#: Each parameter gains about ½ in log-likelihood by chance, so smaller gains are ignored.
_QUICKLY = Effort(tolerance=1.0, steps=12)


def quick_fit(problem: Problem, start: dict[str, float] | None = None) -> Estimate:
    """Search from a model's parameters, or else from coarse scans."""
    p, is_small = problem.family, len(problem.sample.points) <= EXACT_LIMIT
    method: Method = "exact" if is_small else "vecchia"
    # Ranges need no penalty here. A short range saves no time with so few data, and the
    # search stops before it could follow a ridge.
    penalty = RangePenalty.of(p, weight=0.0)
    objective = replace(problem.objective(method), penalty=penalty, is_rough=True)
    if start and (optimum := objective.maximise(p.position_of(start), _QUICKLY)):
        return problem.estimate(optimum, method)
    noisy, *others = coarse_scans(p, problem.scales, p.template, [_NOISY, *SHAPES], 4)
    optima: list[Optimum] = []
    for scan in noisy, list(itertools.chain(*others)):
        rescaled = (objective.rescaled(x, False) for x in scan)
        if starts := [Optimum(x, here, False) for x, here in rescaled if here]:
            optima += filter(None, [objective.maximise(best_of(starts).x, _QUICKLY)])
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
    """Return a quick fit, and the data with any pseudo-observations to suit it."""
    estimates: list[Estimate] = []

    def fit(samples: list[Sample]) -> list[Covariance]:
        last = parameter_values(estimates[-1].model) if estimates else start
        estimates.append(quick_fit(Problem(model, fixed, samples[0]), last))
        return [covariance_of(estimates[-1].model).approximate()]

    (data,) = in_turns(fit, [data])
    return estimates[-1], data
