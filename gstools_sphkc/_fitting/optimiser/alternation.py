"""Fitting a covariance, and pseudo-observations for censored or suspect data, in turn.

Once the pseudo-observations have stopped changing, their Gaussian likelihood has the same
gradient as that of the real data.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._progress import Advance
from ..._system.propagation import ROUGHLY, Patience, warmed
from ..._threads import side_by_side
from ..._types import Method
from ..likelihoods.given_model import log_probability, settled_by
from .problem import Estimate, Problem
from .search import resumed, search


class Turns(NamedTuple):
    """How long to go on. The defaults are enough for a fit that need only be rough."""

    least: int = 2
    most: int = 3
    #: The last turn is one in which less than this share of the data changes weight.
    at_rest: float = 0.03
    patience: Patience = ROUGHLY
    #: Whether pseudo-observations are updated by the "exact" or the "vecchia" method.
    method: str = "exact"


def in_turns(
    fit: Callable[[list[Sample]], Sequence[Covariance]],
    samples: list[Sample],
    turns: Turns = Turns(),  # noqa: B008
    guesses: Sequence[Covariance] = (),
) -> list[Sample]:
    """Call ``fit`` and update any pseudo-observations in turn, until they rest.

    ``fit`` returns a covariance for each sample. Any ``guesses`` at those covariances are
    used for one update before the first fit.
    """
    # Every turn starts from the same suspected gross errors. Otherwise a poor first fit
    # would decide which data are suspect.
    first = samples

    def settle(covariances: Sequence[Covariance]) -> list[Sample]:
        def one(k: int) -> Sample:
            data = warmed(first[k], samples[k])
            return settled_by(turns.method, data, covariances[k], turns.patience).sample

        return side_by_side(one, range(len(first)))

    if first[0].pseudo is None:
        fit(samples)
        return samples
    if guesses:
        samples = list(map(warmed, first, settle(guesses)))
    for turn in range(1, turns.most + 1):
        covariances = fit(samples)
        before, samples = samples, settle(covariances)
        change = np.mean(list(map(_change, before, samples, covariances)))
        if turn >= turns.least and change < turns.at_rest:
            break
    return samples


def _change(before: Sample, after: Sample, covariance: Covariance) -> float:
    """Return the share of the data that have gained or lost their weight."""
    sill = covariance.variance(after.points) + covariance.nugget(after.points)
    a, b = (sill / (sill + s.gaussian.noise(0 * sill).T) for s in (before, after))
    return float(np.nanmean(np.abs(a - b)))


def fit_in_turns(
    model: gs.CovModel,
    fixed: set[str],
    data: Sample,
    restricted: bool = True,
    method: Method = "auto",
    advance: Advance = lambda amount: None,
) -> Estimate:
    """Return the most likely model. With Gaussian data, that takes one search."""
    data = data.informative()
    estimates = [search(Problem(model, fixed, data, restricted, advance), method)]
    if data.pseudo is None:
        return estimates[0]

    def fit(samples: list[Sample]) -> list[Covariance]:
        problem = Problem(model, fixed, samples[0], restricted, advance)
        # The first search saw only guessed pseudo-observations, so the third starts anew.
        is_afresh = len(estimates) == 3
        found = search(problem, method) if is_afresh else resumed(problem, estimates[-1])
        estimates.append(found)
        return [covariance_of(found.model)]

    turns = Turns(4, 15, 1e-3, Patience(0.01, 20), estimates[0].method)
    in_turns(fit, [data], turns, [covariance_of(estimates[0].model)])
    last = estimates[-1]
    value = log_probability(last.model, data, restricted, last.method)
    return last._replace(log_likelihood=value)
