"""The one objective of all fits: the log-likelihood of some subsets, less a penalty.

`fit_reml` has one subset, all the data, and a slight penalty on ranges. The pooled fit
of `SubsetKrige` has many subsets and a wide prior. A local step has one, and its prior is
centred on the pooled fit.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._data.sample import Sample
from ..._families.interface import ANYWHERE, Family
from ..._progress import Advance
from ..._threads import side_by_side
from ..._types import Floats
from ..likelihoods.interface import Evaluation, Likelihood, Terms
from .trust_region import Effort, Optimum, maximise

#: Log-likelihoods that differ by less than this are taken to differ by rounding.
TIE = 1e-6
#: The log-likelihood that each further parameter, or a choice between models, must gain.
#: By chance, about one in twenty gains as much.
EVIDENCE = 3.0


class Summand(NamedTuple):
    """One subset's likelihood, its prepared data, and the centre of its cap."""

    likelihood: Likelihood
    data: Sample
    centre: Floats = ANYWHERE


@dataclass(frozen=True, eq=False)
class Objective:
    """A function of the points x of a family, with its gradient and information."""

    family: Family
    summands: Sequence[Summand]
    #: Gives the logarithm of a prior, or minus a penalty.
    penalty: Callable[[Floats], Evaluation]
    #: Whether covariances may be approximated, which is enough to search with.
    is_rough: bool = False
    advance: Advance = lambda amount: None

    def terms(self, x: Floats, derivatives: bool = True) -> list[Terms]:
        """Evaluate each likelihood; or none, if a matrix is not definite at x."""

        def evaluate(summand: Summand) -> Terms:
            trial = self.family.trial(x, summand.centre, derivatives, self.is_rough)
            return summand.likelihood(trial)

        self.advance(1)
        try:
            return side_by_side(evaluate, self.summands)
        except np.linalg.LinAlgError:
            return []

    def evaluate(self, x: Floats, derivatives: bool = True) -> Evaluation | None:
        """Evaluate at a point; None if a matrix is not definite there."""
        return self._penalised(self.terms(x, derivatives), x)

    def _penalised(self, terms: list[Terms], x: Floats) -> Evaluation | None:
        if not terms:
            return None
        own = reduce(operator.add, terms).evaluate(self.family.is_profiled)
        if not np.isfinite(own.value + own.information.sum()):
            return None
        prior, size = self.penalty(x), own.gradient.size
        return Evaluation(
            own.value + prior.value,
            own.gradient + prior.gradient[:size],
            own.information + prior.information[:size, :size],
            own.scale,
            -prior.value,
            own.with_scale,
        )

    def rescaled(self, x: Floats, derivatives: bool) -> tuple[Floats, Evaluation | None]:
        """Multiply all variances by the number that suits the data, and evaluate there.

        Newton's steps in a logarithm are short where a variance is far too small.
        """
        family, samples = self.family, [summand.data for summand in self.summands]
        x = np.clip(x, family.low, family.high)
        # A censored value enters with a large variance, so its residual says little
        # about the overall scale.
        if family.is_profiled or any(data.sides is not None for data in samples):
            return x, self.evaluate(x, derivatives)
        # If the whole matrix scales, the new terms follow from the old ones.
        is_exact = family.is_scalable and all(
            data.errors is None and data.extra is None for data in samples
        )
        if not (terms := self.terms(x, derivatives and is_exact)):
            return x, None
        misfit = sum(t.quadratic[0] for t in terms) / sum(t.count for t in terms)
        shifted = x + np.log(max(misfit, 1e-300)) * family.is_variance
        x = np.clip(shifted, family.low, family.high)
        if is_exact and np.array_equal(x, shifted):
            return x, self._penalised([t.scaled(misfit) for t in terms], x)
        return x, self.evaluate(x, derivatives)

    def maximise(
        self, x: Floats, effort: Effort, here: Evaluation | None = None
    ) -> Optimum | None:
        """Search from x, whose evaluation may be known; None if it has none."""
        return maximise(self.evaluate, x, self.family.low, self.family.high, effort, here)

    def peaks(self, scan: list[Floats]) -> list[Floats]:
        """Return the local maxima of a scan, best first."""
        scan = list({x.tobytes(): x for x in scan}.values())
        found = [None, *(self.evaluate(x, False) for x in scan), None]
        values = np.array([each.value if each else -np.inf for each in found])
        # Where the likelihood is flat, rounding errors must not make the choice.
        values[1:-1] -= TIE * np.arange(len(scan))
        is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        return [scan[i] for i in np.argsort(-values[1:-1]) if is_peak[i]]

    def explore(self, scans: Iterable[list[Floats]], peaks: int = 1) -> list[Optimum]:
        """Search a little from the highest ``peaks`` of each scan."""
        # This effort is enough to tell one peak from another.
        effort = Effort(tolerance=0.05, steps=12)
        starts = [x for scan in scans for x in self.peaks(scan)[:peaks]]
        distinct = {x.tobytes(): x for x in starts}.values()
        return list(filter(None, (self.maximise(x, effort) for x in distinct)))

    def finish(self, start: Optimum, effort: Effort) -> Optimum:
        """Search on from an optimum, which may be another objective's."""
        optimum = self.maximise(start.x, effort)
        return best_of([optimum] if optimum else [])


def best_of(optima: list[Optimum]) -> Optimum:
    """Return the best, or of several that differ by rounding, the first."""
    if not optima:
        raise ValueError(
            "the covariance matrix is singular for all the parameters that were tried; "
            "let the nugget be fitted, or choose a rougher model"
        )
    top = max(optimum.evaluation.value for optimum in optima)
    return next(optimum for optimum in optima if optimum.evaluation.value >= top - TIE)
