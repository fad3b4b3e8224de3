"""Fisher scoring within bounds, steadied by a trust region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._compiled import Deferred, exactly, uncompiled
from ..._types import Floats
from ..likelihoods.interface import Evaluation

#: A search also ends if so many steps together gain less than `_CRAWL` tolerances.
_PATIENCE, _CRAWL = 15, 100
#: The trust region's half width, in logarithms of parameters: at first, least and most.
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 1.0, 1e-4, 2.0
#: A step is kept to this many binary digits, and to a multiple of the least unit.
_DIGITS, _LEAST_UNIT = 10, 2.0**-16


class Effort(NamedTuple):
    """A search ends when a step can gain less than ``tolerance``, or after ``steps``.

    A step that promises less than ``last`` is taken unchecked, and ends the search.
    """

    tolerance: float
    steps: int
    last: float = 0.0


class Optimum(NamedTuple):
    """Where a search ended."""

    x: Floats
    evaluation: Evaluation
    converged: bool


def maximise(
    evaluate: Callable[[Floats], Evaluation | None],
    x: Floats,
    low: Floats,
    high: Floats,
    effort: Effort,
    here: Evaluation | None = None,
) -> Optimum | None:
    """Maximise between ``low`` and ``high``; None if ``x`` is invalid.

    ``here`` is the evaluation at ``x``, if that is known.

    The region is a box. A penalty on the step's length would instead freeze a variance
    that has fallen near zero, where the gradient in its logarithm is tiny.
    """
    here = here or evaluate(x)
    if here is None:
        return None
    tolerance, steps, last = effort
    radius, correction = _FIRST_RADIUS, np.zeros((x.size, x.size))
    values = []
    for _ in range(steps):
        values.append(here.value)
        # Along a ridge that is nearly flat, the steps could go on for ever.
        progress = here.value - values[-_PATIENCE] if values[_PATIENCE:] else np.inf
        if progress < _CRAWL * tolerance:
            return Optimum(x, here, True)
        curvature = here.information + correction
        if correction.any() and np.linalg.eigvalsh(curvature)[0] <= 0:
            curvature = here.information
        box = np.maximum(low - x, -radius), np.minimum(high - x, radius)
        step = _BOX_STEP(here.gradient, curvature, *box)
        promised = step @ here.gradient - step @ curvature @ step / 2
        if promised < tolerance * min(4 * radius, 1) or radius < _LEAST_RADIUS:
            return Optimum(x, here, bool(promised < _CRAWL * tolerance))
        step = _rounded(step, low - x, high - x)
        if not step.any():
            return Optimum(x, here, True)
        if promised < last:
            return Optimum(x + step, here._replace(value=here.value + promised), True)
        there = evaluate(x + step)
        gained = -np.inf if there is None else there.value - here.value
        length = np.abs(step).max()
        if gained < promised / 4:
            radius = length / (2 if gained > 0 else 3)
        elif gained > promised / 2:
            radius = min(max(radius, 2 * length), _MOST_RADIUS)
        if there is not None and gained > 0:
            # The information leaves out second derivatives of the covariance, which
            # matter along a curved ridge. A secant update learns them.
            expected = (here.information + there.information) @ step / 2
            miss = here.gradient - there.gradient - expected - correction @ step
            lengths = np.linalg.norm(miss) * np.linalg.norm(step)
            if gained < 2 and abs(miss @ step) > 1e-2 * lengths:
                correction += np.outer(miss, miss) / (miss @ step)
            x, here = x + step, there
        else:
            correction[:] = 0
    return Optimum(x, here, False)


def _rounded(step: Floats, least: Floats, most: Floats) -> Floats:
    """Drop a step's last digits, unless they take it to a bound.

    The rings of a kernel put fine ripples on its likelihood, where each step would
    magnify the rounding errors of the last until they chose the optimum.
    """
    unit = 2.0 ** (np.ceil(np.log2(np.abs(step).max()) + 0.1) - _DIGITS)
    unit = max(unit, _LEAST_UNIT)
    is_blocked = (step <= least + unit) | (step >= most - unit)
    inside = np.clip(np.round(step / unit) * unit, least, most)
    return np.where(is_blocked, np.where(step - least < most - step, least, most), inside)


@exactly
def _box_step(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """Maximise gᵀs - ½sᵀHs over a box, one coordinate at a time."""
    step, slope = np.zeros(gradient.size), gradient.copy()
    for _ in range(20_000):
        largest = 0.0
        for i in range(step.size):
            # The small penalty keeps rounding from moving a parameter with no effect.
            wanted = step[i] + (slope[i] - 1e-8 * step[i]) / (abs(curvature[i, i]) + 1e-8)
            change = min(max(wanted, low[i]), high[i]) - step[i]
            step[i] += change
            for j in range(step.size):
                slope[j] -= curvature[j, i] * change
            largest = max(largest, abs(change))
        if largest < 1e-10:
            break
    return step


_BOX_STEP = Deferred(_box_step, uncompiled(_box_step), 2e-5)
