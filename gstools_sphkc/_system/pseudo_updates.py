"""What one datum adds to the prediction of it from the others, if it is not Gaussian.

That prediction, the cavity, is N(0, 1) here, and the datum or its bound is z. A Gaussian
pseudo-observation with the weight a = 1/(1 + its variance) would move the mean by a times
its value, and leave the variance 1 - a. Weights and shifts are chosen so that it does
what the datum does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, expit, log_ndtr

from .._types import Floats

#: Gross errors have a Cauchy distribution, so many deviations of the cavity wide.
GROSS_WIDTH = 3.0
#: Beyond this, a normal tail is zero to rounding, and squares could overflow.
_FAR = 1e6
_LOG_ROOT = np.log(2 * np.pi) / 2


class SiteUpdate(NamedTuple):
    """The effect of each datum on its cavity."""

    weight: Floats
    shift: Floats
    #: The probability that it is a gross error.
    gross: Floats
    #: The logarithm of its density or, if it is censored, of its probability.
    log_probability: Floats


def update_with_prior(
    z: Floats, sides: Floats, rates: Floats, weight: Floats
) -> SiteUpdate:
    """Do what `update` does, after a Gaussian of this weight has drawn towards z."""
    left = np.sqrt(1 - weight)
    own = update(z * left, sides, rates)
    return own._replace(
        weight=weight + left**2 * own.weight, shift=weight * z + left * own.shift
    )


def update(z: Floats, sides: Floats, rates: Floats) -> SiteUpdate:
    """Weigh data that may be censored on a side, or gross errors at some prior rates."""
    is_censored, shift = sides != 0, z.copy()
    weight, log_sound = np.ones(z.size), -(np.clip(z, -_FAR, _FAR) ** 2) / 2 - _LOG_ROOT
    log_gross = np.log(GROSS_WIDTH / np.pi) - 2 * np.log(np.hypot(GROSS_WIDTH, z))

    # The moments of a truncated normal distribution, by Mills' ratio.
    depth = np.clip(-(sides * z)[is_censored], -_FAR, 30.0)
    mills = np.sqrt(2 / np.pi) / erfcx(-depth / np.sqrt(2))
    weight[is_censored] = np.where(depth < -1e3, 1.0, mills * (mills + depth))
    shift[is_censored] = sides[is_censored] * mills
    log_sound[is_censored] = log_ndtr(depth)
    log_gross[is_censored] = np.log(np.arctan2(GROSS_WIDTH, -depth) / np.pi)

    # A gross error tells nothing. Its mixture with a sound datum can be wider than the
    # cavity, which no Gaussian can match, so the weight is what matches the mean.
    with np.errstate(divide="ignore"):
        log_sound, log_gross = log_sound + np.log1p(-rates), log_gross + np.log(rates)
    sound = expit(log_sound - log_gross)
    return SiteUpdate(
        sound * weight,
        sound * shift,
        expit(log_gross - log_sound),
        np.logaddexp(log_sound, log_gross),
    )
