"""The search for the most likely parameters, from a start of its own."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._blas import one_blas_thread
from ..._data.drift import DriftBasis
from ..._linalg.choice import neighbour_count, prefers_sparse, sparse_cost
from ..._models.terms import parameter_values
from ..._types import Method
from .objective import TIE, Objective, best_of
from .penalties import RangePenalty
from .problem import Estimate, Problem
from .starts import coarse_scans, fine_scans, oval_scans, time_scans
from .trust_region import Effort, Optimum

#: Up to this many data, a dense likelihood is quick enough to finish a fit with.
EXACT_LIMIT = 2000
#: Up to this many data, it is also quick enough for the scans that find the peaks.
_EXPLORE_EXACTLY = 400
#: Up to this many data, a sparse likelihood may be as quick, if the range is short.
_SPARSE_LIMIT = 10 * EXACT_LIMIT
#: If there are many fields, the peaks are sought with only this number of them.
_EXPLORED_FIELDS = 4
#: Two optima are one peak if the logarithms of all their parameters lie this close.
_SAME_PEAK = 0.1
#: With ovals, most time goes into the entries of the matrix. Vecchia's likelihood needs
#: about 150 for each datum, which is what the exact one needs with this many neighbours.
_OVAL_NEIGHBOURS = 300

_TO_THE_END = Effort(tolerance=1e-4, steps=100)
_NEARLY = Effort(tolerance=0.01, steps=100)
#: A step with true ovals is slow, and this tolerance is still far below sampling error.
_WITH_OVALS = Effort(tolerance=0.25, steps=100)


def search(problem: Problem, method: Method = "auto") -> Estimate:
    """Find the peaks with a cheap likelihood, and finish with the one asked for."""
    strategy = _search_ovals if problem.family.has_ovals else _search_circles
    # Matrices of moderate size gain little from BLAS's threads, and on a busy machine
    # those threads can make them many times slower.
    is_large = method == "exact" and len(problem.sample.points) > 2 * EXACT_LIMIT
    with contextlib.nullcontext() if is_large else one_blas_thread():
        return problem.estimate(*strategy(problem, method))


def resumed(problem: Problem, estimate: Estimate) -> Estimate:
    """Search on from an estimate that was made for much the same sample."""
    method: Method = "exact" if estimate.method == "exact" else "vecchia"
    objective, p = problem.objective(method), problem.family
    start = p.position_of(parameter_values(estimate.model))
    with one_blas_thread():
        optimum = objective.maximise(start, _WITH_OVALS if p.has_ovals else _NEARLY)
        return problem.estimate(optimum, method) if optimum else search(problem, method)


def _search_circles(problem: Problem, method: Method) -> tuple[Optimum, Method]:
    count = len(problem.sample.points)
    is_small = count <= _EXPLORE_EXACTLY and method != "vecchia"
    first: Method = "exact" if is_small else "vecchia"
    is_many = problem.sample.values.ndim > 1
    objective = problem.objective(first, problem.sample.fields(slice(_EXPLORED_FIELDS)))
    optima = _survey(problem, objective)
    optimum = best_of(optima) if is_small or is_many else _checked(problem, optima)
    if method == "auto":
        method = "exact" if _exact_is_quick(problem, optimum) else "vecchia"
    if method != first or is_many:
        objective = problem.objective(method)
        if count <= EXACT_LIMIT and method != first:
            # The approximation blurs the narrow peaks that the fine scan looks for.
            scans = fine_scans(problem.family, problem.scales, optimum.x)
            optimum = best_of(objective.explore([[optimum.x], *scans]))
    optimum = objective.finish(optimum, _TO_THE_END)
    return _without_needless_penalties(problem, objective, optimum), method


def _without_needless_penalties(
    problem: Problem, objective: Objective, optimum: Optimum
) -> Optimum:
    """Move the ranges that the data determine to the likelihood's own maximum."""
    family, weights = problem.family, RangePenalty.of(problem.family).weights
    inside = (family.low + TIE < optimum.x) & (optimum.x < family.high - TIE)
    # The diagonal is raised for parameters with no effect, such as a vanishing nugget.
    curvature = optimum.evaluation.information + 1e-3 * np.eye(inside.size)
    variances = np.full(inside.size, np.inf)
    variances[inside] = np.linalg.inv(curvature[np.ix_(inside, inside)]).diagonal()
    # A range whose logarithm has a standard error below 0.3 is on a peak.
    is_known = variances < 0.3**2
    if weights[is_known] ** 2 @ variances[is_known] / 2 < _TO_THE_END.tolerance:
        return optimum
    penalty = RangePenalty(weights * ~is_known, family.spacings)
    return replace(objective, penalty=penalty).finish(optimum, _TO_THE_END)


def _search_ovals(problem: Problem, method: Method) -> tuple[Optimum, Method]:
    """Explore an approximation to the ovals, unless that is nowhere positive definite."""
    objective = problem.objective("vecchia")
    rough = replace(objective, is_rough=True)
    optima = _survey(problem, rough, _turned)
    optimum = best_of(optima or _survey(problem, objective, _turned))
    if method == "auto":
        points = problem.sample.points
        is_dear = (
            len(points) > _EXPLORE_EXACTLY
            and neighbour_count(problem.covariance(optimum), points) > _OVAL_NEIGHBOURS
        )
        is_quick = not is_dear and _exact_is_quick(problem, optimum)
        method = "exact" if is_quick else "vecchia"
    if optima:
        optimum = rough.finish(optimum, _NEARLY)
    if method == "exact":
        objective = problem.objective(method)
    return objective.finish(optimum, _WITH_OVALS), method


def _survey(
    problem: Problem,
    objective: Objective,
    detour: Callable[[Problem, Objective, list[Optimum]], list[Optimum]] | None = None,
) -> list[Optimum]:
    """Find the main peaks, roughly: by coarse scans, any ``detour``, and fine scans."""
    p, scales = problem.family, problem.scales
    optima = objective.explore(coarse_scans(p, scales, p.template))
    if not optima:
        return []
    if p.times:
        optima += objective.explore(time_scans(p, best_of(optima).x))
    if detour:
        optima = detour(problem, objective, optima)
    return optima + objective.explore(fine_scans(p, scales, best_of(optima).x), peaks=2)


def _turned(
    problem: Problem, objective: Objective, optima: list[Optimum]
) -> list[Optimum]:
    """Add the optima of ovals in several directions to those of round kernels."""
    p = problem.family
    optima = optima + objective.explore(oval_scans(p, p.model_at(best_of(optima).x)))
    # A round kernel makes up for anisotropy with its shape, so try shapes again.
    scans = coarse_scans(p, problem.scales, p.model_at(best_of(optima).x))
    return optima + objective.explore(scans)


def _checked(problem: Problem, optima: list[Optimum]) -> Optimum:
    """Choose among Vecchia's peaks, allowing for its error on a sample of the data.

    Near neighbours do not screen off a kernel's rim, so the approximation can favour
    a range that the exact likelihood, and kriging, would reject.
    """
    best = best_of(optima)
    if all(np.abs(s.x - best.x).max(initial=0) < _SAME_PEAK for s in optima):
        return best
    rows = np.random.default_rng(0).permutation(len(problem.sample.points))[:EXACT_LIMIT]
    part = problem.sample.take(rows)
    part = part._replace(design=part.design @ DriftBasis(part.design).transform)
    pair = problem.objective("exact", part), problem.objective("vecchia", part)
    top = -np.inf
    for optimum in optima:
        exact, rough = (each.evaluate(optimum.x, False) for each in pair)
        if exact and rough:
            value = optimum.evaluation.value + exact.value - rough.value
            if value > top + TIE:
                best, top = optimum, value
    return best


def _exact_is_quick(problem: Problem, optimum: Optimum) -> bool:
    points = problem.sample.points
    if not EXACT_LIMIT < len(points) <= _SPARSE_LIMIT:
        return len(points) <= EXACT_LIMIT
    covariance = problem.covariance(optimum)
    return (
        prefers_sparse(covariance, points)
        and sparse_cost(covariance, points)[1] < EXACT_LIMIT**3 / 3
    )
