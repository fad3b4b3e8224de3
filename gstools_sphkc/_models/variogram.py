"""A start for variogram fitting that does not depend on the units of the data."""

import copy
from typing import Any

import gstools as gs
import numpy as np
from scipy.optimize import least_squares, nnls

from .._types import Floats

#: (mu, nu) of a cone, a bell, a spike and nearly a disc.
START_SHAPES = ((1.0, 1.0), (2.0, 4.0), (0.3, 1.5), (2.0, 0.25))


def variogram_start(
    model: gs.CovModel, lags: Floats, gamma: Floats, select: dict[str, Any]
) -> dict[str, float]:
    """Search from several shapes, solving for the variance and nugget at each step.

    GSTools would start mu and nu in the middle of their bounds, where the kernel is a
    narrow disc, and the range at the mean lag, from where it is often not found.
    """
    trial = copy.deepcopy(model)
    free = []
    for name in ["len_scale", *model.opt_arg]:
        choice = select.get(name, True)
        if not isinstance(choice, bool):
            setattr(trial, name, choice)
        elif choice and model.arg_bounds[name][0] < model.arg_bounds[name][1]:
            free.append(name)
    bounds = np.reshape([model.arg_bounds[name][:2] for name in free], (-1, 2))
    # GSTools discards a start that lies on a bound.
    low, high = np.log(np.maximum(bounds, 1e-30)).T
    low, high = low + 1e-6 * (high - low), high - 1e-6 * (high - low)

    def solve(logs: Floats) -> tuple[Floats, Floats]:
        for name, value in zip(free, np.exp(logs), strict=True):
            setattr(trial, name, value)
        design = np.column_stack([1 - trial.cor_yadrenko(lags), np.ones_like(lags)])
        sills = nnls(design, gamma / gamma.max())[0]
        return design @ sills - gamma / gamma.max(), sills

    def misfit(logs: Floats) -> float:
        return float(np.sum(solve(logs)[0] ** 2))

    lengths = lags.max() * model.rescale * np.geomspace(0.05, 6, 12)
    results = []
    for mu, nu in START_SHAPES:
        grid = [{"len_scale": length, "mu": mu, "nu": nu} for length in lengths]
        starts = [np.clip(np.log([point[k] for k in free]), low, high) for point in grid]
        logs = min(starts, key=misfit)
        if free:
            step = least_squares(
                lambda step, logs=logs: solve(np.clip(logs + step, low, high))[0],
                0 * logs,
                max_nfev=10,
            ).x
            logs = np.clip(logs + step, low, high)
        results.append(logs)
    var, nugget = np.maximum(solve(min(results, key=misfit))[1], 1e-4) * gamma.max()
    return {"var": var, "nugget": nugget} | {name: getattr(trial, name) for name in free}
