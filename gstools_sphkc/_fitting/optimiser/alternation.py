"""Fitting a model and the sites of censored or suspect data, in turn.

Where the sites are at rest, their Gaussian likelihood has the gradient of the data's.
"""

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._progress import Advance
from ..._system.propagation import Patience, warmed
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
