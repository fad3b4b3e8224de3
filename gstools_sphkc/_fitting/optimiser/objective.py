"""One likelihood as a function of the free parameters."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import gstools as gs
import numpy as np
from scipy.special import expit

from ..._locks import cached_property
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._progress import Advance
from ..._types import Floats
from ..likelihoods.differences import ModelTrial
from ..likelihoods.interface import Evaluation, Likelihood
from ..parameters import Parameters
from .trust_region import Effort, Optimum, maximise

#: Log-likelihoods that differ by less than this are taken to differ by rounding.
TIE = 1e-6
#: What each e-fold of a compact term's range must gain in log-likelihood. A longer range
#: and a steeper kernel can make all but the same covariance, and along that ridge the
#: penalty is what decides. It is far below what a test would call a difference.
_RANGE_PENALTY = 0.5
#: A range whose logarithm has a smaller standard error is on a peak, and pays no penalty.
_DEFINITE = 0.3
#: Enough to tell one peak from another.
_ROUGHLY = Effort(tolerance=0.05, steps=12)


@dataclass(frozen=True, eq=False)
class Objective:
    """A log-likelihood at the points ``x`` of `Parameters`, less a penalty on ranges."""

    parameters: Parameters
    likelihood: Likelihood
    #: What stands for a model in the likelihood: its covariance, or a sketch of that.
    view: Callable[[gs.CovModel], Covariance] = covariance_of
    advance: Advance = lambda amount: None
    #: The indices of the ranges that pay no penalty.
    exempt: tuple[int, ...] = ()

    @cached_property
    def _penalties(self) -> Floats:
        penalties = _RANGE_PENALTY * np.array(
            [p.is_support for p in self.parameters.free], float
        )
        penalties[list(self.exempt)] = 0.0
        return penalties

    def evaluate(self, x: Floats, derivatives: bool = True) -> Evaluation | None:
        """Evaluate at a point; None if the matrix is not definite there."""
        self.advance(1)
        free = self.parameters.free if derivatives else []
        try:
            terms = self.likelihood(
                ModelTrial(self.parameters.model_at(x), free, self.view)
            )
            evaluation = terms.evaluate(self.parameters.profiled is not None)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(evaluation.value + evaluation.information.sum()):
            return None
        # The penalty fades below the data's spacing, or it would reward having no range.
        excess = 2 * (x - self.parameters.spacings)
        penalty = float(self._penalties @ np.logaddexp(0, excess)) / 2
        gradient = evaluation.gradient - (self._penalties * expit(excess))[: len(free)]
        return evaluation._replace(
            value=evaluation.value - penalty, gradient=gradient, penalty=penalty
        )

    def sketched(self) -> "Objective":
        """Return the same with a cheap likeness in place of each model."""
        return replace(self, view=lambda model: covariance_of(model).sketch())

    def peaks(self, scan: list[Floats]) -> list[Floats]:
        """Return the local maxima of a scan, best first."""
        scan = list({x.tobytes(): x for x in scan}.values())
        evaluations = [self.evaluate(x, False) for x in scan]
        values = np.array(
            [-np.inf, *(h.value if h else -np.inf for h in evaluations), -np.inf]
        )
        # Where the likelihood is flat, rounding errors must not make the choice.
        values[1:-1] -= TIE * np.arange(len(scan))
        is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        return [scan[i] for i in np.argsort(-values[1:-1]) if is_peak[i]]

    def best_rescaled(self, points: list[Floats]) -> Floats | None:
        """Return the point that fits best once its variances are scaled to the data."""
        p, best, top = self.parameters, None, -np.inf
        is_variance = np.array([q.label in p.variances for q in p.free], float)
        for x in points:
            if evaluation := self.evaluate(x, False):
                value, misfit = evaluation.value, max(evaluation.misfit, 1e-300)
                if p.is_scalable and not p.profiled:
                    value += evaluation.size * (misfit - 1 - np.log(misfit)) / 2
                    x = np.clip(x + np.log(misfit) * is_variance, p.low, p.high)
                if value > top + TIE:
                    best, top = x, value
        return best

    def maximise(self, x: Floats, effort: Effort) -> Optimum | None:
        """Search from a point; None if it cannot be evaluated."""
        return maximise(
            self.evaluate, x, self.parameters.low, self.parameters.high, effort
        )

    def explore(self, scans: Iterable[list[Floats]], peaks: int = 1) -> list[Optimum]:
        """Search a little from the highest ``peaks`` of each scan."""
        starts = [x for scan in scans for x in self.peaks(scan)[:peaks]]
        distinct = {x.tobytes(): x for x in starts}.values()
        return list(filter(None, (self.maximise(x, _ROUGHLY) for x in distinct)))

    def finish(self, start: Optimum, effort: Effort) -> Optimum:
        """Search on from an optimum, which may be another objective's."""
        optimum = self.maximise(start.x, effort)
        return best_of([optimum] if optimum else [])

    def without_needless_penalties(self, optimum: Optimum, effort: Effort) -> Optimum:
        """Move the ranges that the data determine to the likelihood's own maximum."""
        inside = (self.parameters.low + TIE < optimum.x) & (
            optimum.x < self.parameters.high - TIE
        )
        # The ridge stands for a parameter that has no effect, such as a vanishing nugget.
        curvature = optimum.evaluation.information[
            np.ix_(inside, inside)
        ] + 1e-3 * np.eye(inside.sum())
        variances = np.full(inside.size, np.inf)
        variances[inside] = np.linalg.inv(curvature).diagonal()
        exempt = np.flatnonzero((self._penalties > 0) & (variances < _DEFINITE**2))
        if _RANGE_PENALTY**2 * variances[exempt].sum() / 2 < effort.tolerance:
            return optimum
        return replace(self, exempt=tuple(exempt)).finish(optimum, effort)


def best_of(optima: list[Optimum]) -> Optimum:
    """Return the best, or of several that differ by rounding, the first."""
    if not optima:
        raise ValueError(
            "the covariance matrix is singular for all the parameters that were tried; "
            "let the nugget be fitted, or choose a rougher model"
        )
    top = max(optimum.evaluation.value for optimum in optima)
    return next(optimum for optimum in optima if optimum.evaluation.value >= top - TIE)
