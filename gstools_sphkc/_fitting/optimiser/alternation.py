"""Fitting a model and the sites of censored or suspect data, in turn.

Where the sites are at rest, their Gaussian likelihood has the gradient of the data's.
"""

from collections.abc import Callable, Sequence

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._models.covariance import Covariance
from ..._progress import Advance
from ..._system.propagation import ROUGHLY, Patience, settled, warmed
from ..._threads import on_threads, serial, thread_count
from ..._types import Method
from ..likelihoods.given_model import log_probability, settled_by
from .problem import Estimate, Problem
from .search import resumed, search

_TURNS = 15
#: A turn that changes the log-likelihood by less than this is the last.
_NO_GAIN = 0.05
#: The first sites are a guess, so after so many turns the search starts afresh.
_AFRESH = 2
_BETWEEN_TURNS = Patience(0.01, 20)
#: A rough fit takes at most so many turns, until this share of the data changes weight.
_ROUGH_TURNS, _AT_REST = 3, 0.03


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
    estimate = search(Problem(model, fixed, data, restricted, advance), method)
    if data.sites is None:
        return estimate
    # Each turn starts from the same suspects, or a poor first fit would choose them.
    first, before = data, -np.inf
    for turn in range(_TURNS):
        result = settled_by(
            estimate.method, warmed(first, data), estimate.model, _BETWEEN_TURNS
        )
        data = result.sample
        problem = Problem(model, fixed, data, restricted, advance)
        estimate = (
            search(problem, method) if turn == _AFRESH else resumed(problem, estimate)
        )
        now = estimate.log_likelihood + result.correction
        if turn > _AFRESH and abs(now - before) < _NO_GAIN:
            break
        before = now
    value = log_probability(estimate.model, first, restricted, estimate.method)
    return estimate._replace(log_likelihood=value)


def roughly_in_turns(
    fit: Callable[[list[Sample]], Sequence[Covariance]],
    samples: list[Sample],
    guesses: Sequence[Covariance] = (),
) -> list[Sample]:
    """Call ``fit``, and suit any sites to the covariances it returns, until they rest.

    ``guesses`` at those give censored data better first sites.
    """
    if samples[0].sites is None:
        fit(samples)
        return samples
    first = samples

    def settle(covariances: Sequence[Covariance]) -> list[Sample]:
        def one(k: int) -> Sample:
            with serial():
                return settled(
                    warmed(first[k], samples[k]), covariances[k], ROUGHLY
                ).sample

        return on_threads(one, range(len(first)), thread_count())

    if guesses and first[0].sides is not None:
        samples = list(map(warmed, first, settle(guesses)))
    for turn in range(_ROUGH_TURNS):
        covariances = fit(samples)
        before, samples = samples, settle(covariances)
        change = np.mean(list(map(_change, before, samples, covariances)))
        if (turn or guesses) and change < _AT_REST:
            break
    return samples


def _change(before: Sample, after: Sample, covariance: Covariance) -> float:
    """Return the share of the data that have gained or lost their weight."""
    sill = covariance.variance(after.points) + covariance.nugget(after.points)
    a, b = (sill / (sill + s.gaussian.noise(0 * sill).T) for s in (before, after))
    return float(np.nanmean(np.abs(a - b)))
