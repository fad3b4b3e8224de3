"""A start for variogram fitting that does not depend on the units of the data."""

from typing import Any

import gstools as gs
import numpy as np
from scipy.optimize import least_squares, nnls

from .._geometry.sphere import chord
from .._kernels.slope import FEW_TERMS
from .._kernels.step import family_kernel
from .._kernels.table import build_table
from .._types import Floats
from .terms import copied

#: (mu, nu) of a cone, a bell, a spike and nearly a disc.
START_SHAPES = ((1.0, 1.0), (2.0, 4.0), (0.3, 1.5), (2.0, 0.25))
#: Shapes are compared with at most so many rings, whose rough tables cost a tenth.
_RINGS = 16


def variogram_start(
    model: gs.CovModel, lags: Floats, gamma: Floats, select: dict[str, Any]
) -> dict[str, float]:
    """Search from several shapes, solving for the variance and nugget at each step.

    GSTools would start mu and nu in the middle of their bounds, where the kernel is a
    narrow disc, and the range at the mean lag, from where it is often not found.
    """
    trial, free = {name: getattr(model, name) for name in model.iso_arg}, []
    chords, unit = chord(lags / model.geo_scale), model.geo_scale * model.rescale
    for name in ["len_scale", *model.opt_arg]:
        choice = select.get(name, True)
        if not isinstance(choice, bool):
            # The model says what is wrong with a value.
            setattr(copied(model), name, choice)
            trial[name] = float(choice)
        elif choice and model.arg_bounds[name][0] < model.arg_bounds[name][1]:
            free.append(name)
    bounds = np.reshape([model.arg_bounds[name][:2] for name in free], (-1, 2))
    # GSTools discards a start that lies on a bound.
    low, high = np.log(np.maximum(bounds, 1e-30)).T
    low, high = low + 1e-6 * (high - low), high - 1e-6 * (high - low)

    def solve(logs: Floats, steps: int) -> tuple[Floats, Floats]:
        trial.update(zip(free, np.exp(logs), strict=True))
        kernel = model.kernel or family_kernel(trial["mu"], trial["nu"], steps)
        table = build_table(kernel, min(trial["len_scale"] / unit, 2 * np.pi), FEW_TERMS)
        design = np.column_stack([1 - table(chords), np.ones_like(lags)])
        sills = nnls(design, gamma / gamma.max())[0]
        return design @ sills - gamma / gamma.max(), sills

    def misfit(logs: Floats) -> float:
        return float(np.sum(solve(logs, few)[0] ** 2))

    def improved(logs: Floats, steps: int, trials: int) -> Floats:
        def misses(step: Floats) -> Floats:
            return solve(np.clip(logs + step, low, high), steps)[0]

        if free:
            logs = logs + least_squares(misses, 0 * logs, ftol=1e-4, max_nfev=trials).x
        return np.clip(logs, low, high)

    lengths = lags.max() * model.rescale * np.geomspace(0.05, 6, 8)
    few, results = min(model.steps, _RINGS), []
    for mu, nu in START_SHAPES:
        grid = [{"len_scale": length, "mu": mu, "nu": nu} for length in lengths]
        starts = [np.clip(np.log([point[k] for k in free]), low, high) for point in grid]
        results.append(improved(min(starts, key=misfit), few, 6))
    best = improved(min(results, key=misfit), model.steps, 8)
    var, nugget = np.maximum(solve(best, model.steps)[1], 1e-4) * gamma.max()
    return {"var": var, "nugget": nugget} | {name: trial[name] for name in free}
