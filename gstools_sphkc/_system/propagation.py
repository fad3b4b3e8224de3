"""Expectation propagation: Gaussian pseudo-observations for censored and wild data.

Each sweep predicts every datum from the pseudo-observations of the others. It then sets
the datum's own to change that prediction as the real datum would (Minka 2001, who calls
them sites). All of them move at once, so one factorisation serves a sweep.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.sample import PseudoObservations, Sample
from .._data.screening import GROSS_RATE
from .._geometry.points import Points
from .._linalg.choice import factoriser
from .._models.covariance import Covariance
from .._types import Floats
from .._warnings import warn
from .equations import KrigingSystem
from .outliers import Neighbours
from .pseudo_updates import update_with_prior

#: Gives the error of each datum's prediction from all the others, and its variance.
LeaveOneOut = Callable[[Sample], tuple[Floats, Floats]]

#: With less weight, the variance given the other data would be lost to rounding.
_LEAST_WEIGHT = 1e-4
#: This share of the field's variance keeps repeated places from being merged.
_LEAST_EXTRA = 1e-9
#: Censored neighbours all say much the same, and would overshoot in a whole step.
_CENSORED_STEP = 0.8
#: A pseudo-observation's step shrinks when it turns back, and otherwise grows again.
_SHRINK, _GROW = 0.5, 1.2


class Patience(NamedTuple):
    """Sweeps end when no mean moves by this many deviations, or after so many."""

    tolerance: float
    sweeps: int


FULLY, ROUGHLY = Patience(1e-4, 100), Patience(0.1, 10)
#: A start from a mere guess needs more sweeps than one that follows a fit.
FROM_AFAR = Patience(ROUGHLY.tolerance, 2 * ROUGHLY.sweeps)


class Settled(NamedTuple):
    """A sample whose pseudo-observations suit a model."""

    sample: Sample
    #: The log-likelihood of the data less that of the pseudo-observations.
    correction: float = 0.0
    converged: bool = True


def exactly(covariance: Covariance, points: Points) -> LeaveOneOut:
    """Return the way to leave data out at these points, by a factor of them all."""
    factorise = factoriser(covariance, points)

    def predict(data: Sample) -> tuple[Floats, Floats]:
        system = KrigingSystem(covariance, data, factorise=factorise)
        weights = system.solve(data.values[:, None])[1][:, 0]
        return weights / system.precision, 1 / system.precision

    return predict


def settled(
    data: Sample,
    covariance: Covariance,
    patience: Patience = FULLY,
    predict: LeaveOneOut | None = None,
) -> Settled:
    """Bring a sample's pseudo-observations, if it has any, to rest under a model."""
    if data.pseudo is None:
        return Settled(data)
    if data.values.ndim > 1:
        return each_settled(data, lambda field: settled(field, covariance, patience))
    predict, neighbours = predict or exactly(covariance, data.points), Neighbours(data)
    sides = np.zeros(len(data.values)) if data.sides is None else data.sides
    least = _LEAST_EXTRA * (
        covariance.variance(data.points) + covariance.nugget(data.points)
    )
    pseudo = data.pseudo._replace(extra=np.maximum(data.pseudo.extra, least))
    rates = np.where(pseudo.gross > 0, GROSS_RATE, 0.0)
    longest = np.where(sides == 0, 1.0, _CENSORED_STEP)
    # Censored data alone would send the mean infinitely far beyond their bound. It then
    # gets the prior of one more datum on the bound, as in Laplace's rule of succession.
    is_adrift = not data.is_free.any()
    spread = sides.size * least / _LEAST_EXTRA if is_adrift else np.inf
    # That mean moves in many small steps, which must not be taken for rest.
    patience = FULLY if is_adrift else patience
    step, before = longest, np.zeros(sides.size)
    for _ in range(patience.sweeps):
        miss, total = predict(data._replace(pseudo=pseudo).gaussian)
        # A datum that alone determines a drift has no cavity, and is left as it is.
        known = np.isfinite(total)
        miss, total = np.where(known, miss, 0.0), np.where(known, total, 1.0)
        mean, variance = pseudo.values - miss, np.maximum(total - pseudo.extra, least)
        deviation = np.sqrt(variance)
        z = np.where(known, (data.values - mean) / deviation, 0.0)
        pull = variance / (variance + spread)
        wanted = update_with_prior(z, sides, rates, pull)
        if (real := neighbours.confirm(z * deviation, z, wanted.gross > 0.5)).size:
            rates[real], step = 0.0, longest
            wanted = update_with_prior(z, sides, rates, pull)

        weight = variance / (variance + pseudo.extra)
        shift = weight * miss / deviation
        move = wanted.shift - shift
        step = np.minimum(step * np.where(move * before < 0, _SHRINK, _GROW), longest)
        change = step * np.maximum(np.abs(move), np.abs(wanted.weight - weight)) * known
        weight = np.maximum(weight + step * (wanted.weight - weight), _LEAST_WEIGHT)
        offset, before = (shift + step * move) / weight, move
        pseudo = PseudoObservations(
            np.where(known, mean + deviation * offset, data.values),
            np.maximum(variance * (1 / weight - 1) * known, least),
            wanted.gross,
        )
        if change.max() < patience.tolerance:
            break
    # The likelihood has counted each pseudo-observation's own density, which must go.
    log_site = (np.log(weight / (2 * np.pi)) - weight * offset**2) / 2
    correction = wanted.log_probability - log_site + np.log(deviation) * (sides != 0)
    return Settled(
        data._replace(pseudo=pseudo),
        float(correction[known].sum()),
        bool(change.max() < 100 * patience.tolerance),
    )


def each_settled(data: Sample, settle: Callable[[Sample], Settled]) -> Settled:
    """Settle many fields one by one."""
    parts = [(rows, settle(field)) for rows, field in data.singly()]
    return Settled(
        data.with_pseudo((rows, result.sample.pseudo) for rows, result in parts),
        sum(result.correction for _, result in parts),
        all(result.converged for _, result in parts),
    )


def warmed(first: Sample, later: Sample) -> Sample:
    """Return the first pseudo-observations, with later ones for the censored data."""
    if first.sides is None or first.pseudo is None or later.pseudo is None:
        return first
    values, extra = np.where(first.sides != 0, later.pseudo[:2], first.pseudo[:2])
    return first._replace(pseudo=PseudoObservations(values, extra, first.pseudo.gross))


def warn_if_unsettled(result: Settled) -> None:
    """Tell the user if the pseudo-observations are not to be trusted."""
    pseudo = result.sample.pseudo
    if pseudo and (share := np.mean(pseudo.gross > 0.5)) > 0.25:
        warn(
            f"{share:.0%} of the data look like gross errors, so the model does not suit "
            "them; fit it with robust=True, and let it have a nugget"
        )
    elif not result.converged:
        warn(
            "the weights of censored or suspect data did not come to rest, so results "
            "near them are rough; give the model a nugget"
        )
