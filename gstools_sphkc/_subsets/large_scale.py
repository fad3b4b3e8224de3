"""The long-range term that all subsets share."""

from functools import partial

import numpy as np

from .._data.sample import Sample
from .._fitting.optimiser.objective import highest
from .._fitting.optimiser.problem import Estimate, Problem
from .._fitting.optimiser.quick import quickly_in_turns, thorough_fit
from .._fitting.optimiser.trust_region import Effort
from .._models.stationary import StepKernelSphere
from .._models.terms import parameter_values, with_values
from .cover import Cover
from .workers import Workers

#: How many evenly spread data it is fitted to.
THINNED = 600
#: Its range is at least this many radii of a typical cap, or else this many radians.
#: What is shorter, the subsets can see for themselves.
_RADII, _ALWAYS_LONG = 4.0, 2.5
#: With a sharper rim it would hold fine-scale roughness, and force that on calm regions.
_RIMS = 0.5, 4.0
#: The log-likelihood that it must gain. By chance, that happens once in a hundred times.
_EVIDENCE = 5.0
#: Within this factor of its least range, it may only make up for the short term's fixed
#: shape, so the comparison is made again with the best shape.
_BARELY = 1.5
_SHAPES_KEPT = {"mu_0", "mu_1", "nu_1"}
_ENOUGH = Effort(tolerance=0.25, steps=25)


def fit_large_scale(
    thinned: Sample, cover: Cover, geo_scale: float, workers: Workers
) -> StepKernelSphere | None:
    """Return the longer term of a sum of two, if the data show one.

    Fitted alone, it would also have to explain the short scales, and come out too short.
    """
    least = min(_RADII * float(np.median(cover.radii)), _ALWAYS_LONG)
    short = StepKernelSphere(len_scale=least / 2, mu=0.5, nu=1.5)
    short.set_arg_bounds(len_scale=(0.0, least, "oc"))
    long = StepKernelSphere(len_scale=least)
    long.set_arg_bounds(len_scale=(least, 2 * np.pi, "cc"), nu=(*_RIMS, "cc"))
    try:
        if thinned.sides is not None:
            # The first sites of censored data are too rough a guess at their level.
            whole = StepKernelSphere(mu=0.5, nu=1.5)
            fit = partial(quickly_in_turns, partial(Problem, whole, {"mu", "nu"}))
            thinned = workers.here(fit, [(thinned,)])[0][1]
        alone = Problem(short, {"mu", "nu"}, thinned)
        both = Problem(long + short, _SHAPES_KEPT, thinned)
        low, high = alone.scales.ranges
        shorts = np.geomspace(min(low, least), least, 3)
        longs = np.geomspace(least, max(high, least), 4)
        singles = [{"var": 1, "len_scale": a, "nugget": 0.1} for a in shorts]
        sums = [
            {"var_0": 1, "len_scale_0": a, "nu_0": 1.0}
            | {"var_1": v, "len_scale_1": shorts[1], "nugget": v / 2}
            for a in longs
            for v in (0.02, 0.5)
        ]
        without, found = workers.here(_fit, [(alone, singles), (both, sums)])
        is_barely_long = found.model.len_scale_0 < _BARELY * least
        if is_barely_long and found.log_likelihood > without.log_likelihood + _EVIDENCE:
            task = short, found, thinned
            without, found = workers.here(_with_any_shape, [task])[0]
    except (ValueError, ArithmeticError):
        # The thinned data are constant, or too few; the subsets' fits will say more.
        return None
    if found.log_likelihood < without.log_likelihood + _EVIDENCE:
        return None
    term = found.model.models[0]
    return StepKernelSphere(
        var=term.var,
        len_scale=term.len_scale * geo_scale,
        nu=term.nu,
        geo_scale=geo_scale,
    )


def _with_any_shape(
    short: StepKernelSphere, found: Estimate, data: Sample
) -> tuple[Estimate, Estimate]:
    """Fit the short term with its shape free, and then both terms with that shape."""
    rival = thorough_fit(Problem(short, set(), data))
    values = {
        f"{k}_1": v for k, v in parameter_values(rival.model).items() if k != "nugget"
    }
    model = with_values(found.model, values | {"nugget": rival.model.nugget})
    problem, start = Problem(model, _SHAPES_KEPT, data), parameter_values(model)
    unit = problem.parameters.unit
    start |= {name: start[name] / unit for name in problem.parameters.variances}
    both = _fit(problem, [start, start | {"var_0": start["var_0"] / 10}])
    return rival, max(found, both, key=lambda estimate: estimate.log_likelihood)


def _fit(problem: Problem, starts: list[dict[str, float]]) -> Estimate:
    p = problem.parameters
    objective = problem.objective("exact").sketched()
    scaled = [
        {k: v * p.unit if k in p.variances else v for k, v in start.items()}
        for start in starts
    ]
    x = objective.best_rescaled(list(map(p.position_of, scaled)))
    optimum = None if x is None else objective.maximise(x, _ENOUGH)
    return problem.estimate(highest([optimum] if optimum else []), "exact")
