"""A start for GSTools' variogram fit, from which that has only a step or two to take.

GSTools would start mu and nu in the middle of their bounds, where the kernel is a narrow
disc, and the range at the mean lag, from where it is often not found. Also, a longer
range with a steeper kernel gives all but the same curve, so its search would creep along
a bent ridge, with four exact tables for each step. The search here uses rough tables. It
moves in logarithms, and solves for the variance and the nugget at each step, which takes
most of the bend out of the ridge.
"""

from functools import cache
from typing import Any

import gstools as gs
import numpy as np
from scipy.optimize import leastsq, nnls

from .._geometry.sphere import chord
from .._kernels.slope import FEW_TERMS
from .._kernels.step import family_kernel
from .._kernels.table import build_table
from .._types import Floats
from .terms import copied

#: (mu, nu) of a cone, a bell, a spike and nearly a disc.
_SHAPES = ((1.0, 1.0), (2.0, 4.0), (0.3, 1.5), (2.0, 0.25))
#: Searches from those have at most so many rings, whose rough tables cost a seventh.
_RINGS = 16
#: The most tables of each such search, and of the last one, which has all rings.
_COMPARING, _FINISHING = 20, 32
#: Tolerances for GSTools' search, if it `is_usual_fit`. Among some 25 bins, a thousandth
#: of the loss is a fortieth of what chance gives any one of them.
NEAR_THE_END = {"ftol": 1e-3, "xtol": 1e-4}


def is_usual_fit(sill: Any, options: dict[str, Any]) -> bool:
    """Tell whether a fit is free of weights and constraints, as the start is."""
    usual = {"weights": None, "var": True, "nugget": True, "curve_fit_kwargs": None}
    return (
        (sill is None or sill is True)
        and all(options.get(name, value) is value for name, value in usual.items())
        and options.get("loss", "soft_l1") in ("soft_l1", "linear")
    )


def variogram_start(
    model: gs.CovModel, lags: Floats, gamma: Floats, select: dict[str, Any]
) -> dict[str, float]:
    """Return the best parameters that short searches from several shapes lead to."""
    trial, free = {name: getattr(model, name) for name in model.iso_arg}, []
    chords, unit = chord(np.abs(lags) / model.geo_scale), model.geo_scale * model.rescale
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

    @cache
    def design(steps: int, *logs: float) -> Floats:
        """Return the variograms of a unit variance and of a unit nugget, as columns."""
        values = trial | dict(zip(free, np.exp(logs), strict=True))
        kernel = model.kernel or family_kernel(values["mu"], values["nu"], steps)
        support = min(values["len_scale"] / unit, 2 * np.pi)
        table = build_table(kernel, support, FEW_TERMS, chords.max())
        return np.column_stack([1 - table(chords), np.ones(lags.size)])

    def misses(logs: Floats, steps: int) -> Floats:
        columns, scaled = design(steps, *logs), gamma / gamma.max()
        return columns @ nnls(columns, scaled)[0] - scaled

    def best_of(points: list[Floats], steps: int) -> Floats:
        return min(points, key=lambda logs: np.sum(misses(logs, steps) ** 2))

    def improved(logs: Floats, steps: int, tables: int) -> Floats:
        # MINPACK is several times quicker than SciPy's searches with bounds. So a step is
        # reflected at those, and it counts from 1, since MINPACK scales it by its start.
        def reached(x: Floats) -> Floats:
            return np.maximum(high - abs(high - low - abs(logs + x - 1 - low)), low)

        def padded(x: Floats) -> Floats:
            # It also wants no fewer misses than parameters.
            return np.append(misses(reached(x), steps), 0 * x)

        x = np.ones(len(free))
        options = {"ftol": 1e-3, "maxfev": tables, "epsfcn": 1e-7, "factor": 1, "diag": x}
        return reached(leastsq(padded, x, full_output=True, **options)[0] if free else x)

    lengths = lags.max() * model.rescale * np.geomspace(0.05, 6, 8)
    few, found = min(model.steps, _RINGS), []
    for mu, nu in _SHAPES:
        grid = [{"len_scale": length, "mu": mu, "nu": nu} for length in lengths]
        starts = [np.clip(np.log([point[k] for k in free]), low, high) for point in grid]
        found.append(improved(best_of(starts, few), few, _COMPARING))
    best = improved(best_of(found, model.steps), model.steps, _FINISHING)
    sills = np.maximum(_sills(design(model.steps, *best), gamma), 1e-6 * gamma.max())
    return dict(zip(["var", "nugget", *free], [*sills, *np.exp(best)], strict=True))


def _sills(design: Floats, gamma: Floats) -> Floats:
    """Minimise GSTools' default loss, Σ √(1 + miss²), by reweighted least squares."""
    weights = np.ones(gamma.size)
    for _ in range(15):
        sills = nnls(design * weights[:, None], gamma * weights)[0]
        weights = np.hypot(1, design @ sills - gamma) ** -0.5
    return sills
