"""Scores of leave-one-out predictions."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from .._data.dataset import Dataset
from .._types import Floats
from .._warnings import warn


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The prediction of each datum from all the others.

    With a normalizer, `mean` and `rmse` are in the unit of the data, and the rest in
    that of the normalised field, as GSTools' kriging variance is.

    Attributes
    ----------
    mean, var : numpy.ndarray, shape (n,)
        What kriging without that datum returns, in the order of ``cond_val``.
    rmse : float
        Root mean square error.
    crps : float
        Mean continuous ranked probability score of the Gaussian predictions.
    coverage : float
        The share of data within their 95% intervals. It and `crps` use each datum's own
        error variance, where ``cond_err`` gives one, in place of the nugget.
    """

    mean: Floats = field(repr=False)
    var: Floats = field(repr=False)
    rmse: float
    crps: float
    coverage: float


def scored(
    data: Dataset, mean: Floats, variance: Floats, nugget: Floats
) -> CrossValidation:
    """Score predictions of the latent field, whose variances lack the nugget."""
    rows = data.rows
    known = np.isfinite(mean)
    if not known.any():
        raise ValueError(
            "too few data to cross-validate: each is needed to fix the drift"
        )
    if not known.all():
        warn(f"{np.sum(~known)} data alone determine a drift, and are not scored")
    error = np.abs(data.latent - mean)[known]
    noise = nugget if rows.errors is None else rows.errors
    sd = np.sqrt(np.maximum(variance + noise, 0.0))[known]
    # A repeated place with no nugget has no spread, and then the score is the error.
    z = np.minimum(error, 40 * sd) / np.where(sd > 0, sd, 1.0)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    crps = np.where(
        sd > 0, error * (2 * ndtr(z) - 1) + sd * (2 * density - np.pi**-0.5), error
    )

    mean = data.transform.to_data(rows.pos, mean)
    rmse = np.sqrt(np.mean((mean - rows.values)[known] ** 2))
    coverage = np.mean(error <= ndtri(0.975) * sd)
    return CrossValidation(
        mean,
        np.maximum(variance + nugget, 0.0),
        float(rmse),
        float(crps.mean()),
        float(coverage),
    )
