"""Standard errors of a model's parameters, from the shape of the likelihood.

They come from its curvature at the maximum. But along a range, the likelihood may have
other peaks, or may level off without ever falling far. So each range is followed in both
directions, and the errors are widened to allow for any point that is nearly as likely.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._blas import one_blas_thread
from .._data.sample import Sample
from .._models.terms import parameter_values
from .._system.propagation import Patience
from .._types import Floats, Method
from .likelihoods.given_model import settled_by
from .optimiser.objective import Objective
from .optimiser.penalties import RangePenalty
from .optimiser.problem import Estimate, Problem
from .optimiser.trust_region import Effort, Optimum, maximise

#: With an error above this share of its value, a parameter's interval would reach zero.
#: The likelihood is then far from a parabola, and often has no upper limit either.
_FIXED = 0.5
_RANGES = "len_scale", "time_scale"
#: In the logarithm of a parameter: the least and the greatest step, and the whole way.
_STEP, _LONGEST_STEP, _WAY = 0.15, 0.6, 1.9
#: A range is followed until the log-likelihood has fallen by this much.
_HOPELESS = 15.0
_EFFORT, _PATIENCE = Effort(tolerance=0.25, steps=4), Patience(3e-3, 30)


class StandardErrors(dict[str, float]):
    """Errors by name, which say in words why any of them is not a finite number."""

    def __repr__(self) -> str:
        notes = {"nan": " (on a bound)", "inf": " (not fixed by the data)"}
        texts = {name: f"{error:.4g}" for name, error in self.items()}
        entries = (f"{k!r}: {text}{notes.get(text, '')}" for k, text in texts.items())
        return f"{{{', '.join(entries)}}}"


def standard_errors(estimate: Estimate, data: Sample, restricted: bool) -> StandardErrors:
    """Return each fitted parameter's error in its own unit; or else NaN or infinity."""
    family, values = estimate.family, parameter_values(estimate.model)
    free = [family.profiled, *family.free] if family.profiled else family.free
    with one_blas_thread():
        found = _Peak(estimate, data, restricted).errors() if free else np.empty(0)
    errors = dict.fromkeys(estimate.unknown, np.inf)
    sill = sum(values[k] for k in family.of_variances if not callable(values[k]))
    for p, error in zip(free, found, strict=True):
        unit = values[p.label] if p.low > 0 else 1.0
        limit = _FIXED * (sill if p.name == "nugget" else unit)
        errors[p.label] = float(error * unit) if error * unit < limit else np.inf
    errors |= dict.fromkeys(estimate.at_bounds, np.nan)
    return StandardErrors({name: errors[name] for name in values if name in errors})


class _Peak:
    """The likelihood round an estimate.

    Its coordinates are those of x, but with every variance as its own logarithm. One that
    the search has profiled out comes first.
    """

    def __init__(self, estimate: Estimate, data: Sample, restricted: bool) -> None:
        self._family, self._optimum = estimate.family, estimate.optimum
        self._method: Method = "exact" if estimate.method == "exact" else "vecchia"
        self._restricted = restricted
        self._data = self._at_rest(data.informative(), self._optimum.x)
        #: Takes the logarithm of the common scale, and then x, to the coordinates.
        self._linear = np.eye(1 + self._optimum.x.size)
        self._linear[1:, 0] = self._family.is_variance
        self._kept = slice(0 if self._family.is_profiled else 1, None)

    def errors(self) -> Floats:
        """Return those of the coordinates."""
        errors, best = self._by_curvature(), self._coordinates(self._optimum)
        # Near zero, the likelihood is a parabola in a nugget, and not in its logarithm.
        own = self._family.free
        is_nugget = np.array([False, *(p.name == "nugget" for p in own)])[self._kept]
        for other, fall in self._along_ranges(errors[errors.size - len(own) :]):
            steps = self._coordinates(other) - best
            steps = np.abs(np.where(is_nugget, np.expm1(steps), steps))
            # On a parabola, a point has fallen by 2 at two errors, and by 4.5 at three.
            # A likelihood that is merely skewed stays within half as far again.
            if fall < 4.5:
                errors = np.maximum(errors, steps / (1.5 * np.sqrt(2 * max(fall, 2.0))))
        return errors

    def _coordinates(self, optimum: Optimum) -> Floats:
        scale = np.log(optimum.evaluation.scale)
        return (self._linear @ np.append(scale, optimum.x))[self._kept]

    def _by_curvature(self) -> Floats:
        """Invert the information.

        A parameter on a bound stays in it, since the errors of the others would be too
        small if it were taken as known.
        """
        information = self._optimum.evaluation.with_scale[self._kept, self._kept]
        # A variance near zero has little information on its logarithm, but is not lost.
        sizes = np.sqrt(information.diagonal().clip(1e-200))
        if self._data.pseudo:
            lost = self._lost()
            # The row of a parameter that has little effect is mostly noise.
            information = information - np.where(sizes[:, None] > sizes, lost, lost.T)
        curvatures, axes = np.linalg.eigh(information / np.outer(sizes, sizes))
        root = axes / sizes[:, None] / np.sqrt(curvatures.clip(1e-14))
        return np.linalg.norm(self._linear[self._kept, self._kept] @ root, axis=1)

    def _lost(self) -> Floats:
        """Return the information that pseudo-observations seem to have, and data lack.

        At rest, they give the data's own gradient. But they move with the parameters, so
        that gradient changes more slowly than it would if they were data.
        """
        x = self._optimum.x

        def gradient(step: Floats) -> Floats:
            (terms,) = self._objective(self._at_rest(self._data, x + step)).terms(x)
            return terms.evaluate(False).gradient

        steps = np.where(x + _STEP < self._family.high, _STEP, -_STEP)
        changes = np.array(list(map(gradient, np.diag(steps)))) - gradient(0 * x)
        return changes / steps[:, None]

    def _along_ranges(self, errors: Floats) -> Iterator[tuple[Optimum, float]]:
        """Yield the best points at other ranges, and how much less likely they are."""
        family = self._family
        if not (ranges := [k for k, p in enumerate(family.free) if p.name in _RANGES]):
            return
        objective = replace(self._objective(self._data), is_rough=family.has_ovals)
        top = objective.evaluate(self._optimum.x, False)
        for k, side in itertools.product(ranges, (-1, 1)):
            x, low, high = self._optimum.x.copy(), family.low.copy(), family.high.copy()
            step = np.clip(errors[k] / 2, _STEP, _LONGEST_STEP)
            for _ in range(int(_WAY / step)):
                x[k] = low[k] = high[k] = x[k] + side * step
                if not (top and family.low[k] < x[k] < family.high[k]):
                    break
                other = maximise(objective.evaluate, x, low, high, _EFFORT)
                if not other or top.value - other.evaluation.value > _HOPELESS:
                    break
                yield other, top.value - other.evaluation.value
                x = other.x.copy()

    def _at_rest(self, data: Sample, x: Floats) -> Sample:
        return settled_by(self._method, data, self._family.model_at(x), _PATIENCE).sample

    def _objective(self, data: Sample) -> Objective:
        """Return the likelihood, with no penalty on the ranges."""
        family = self._family
        problem = Problem(family.template, family.fixed, data, self._restricted)
        penalty = RangePenalty.of(family, 0.0)
        return replace(problem.objective(self._method), family=family, penalty=penalty)
