"""Scores of leave-one-out predictions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._data.dataset import Dataset
from .._data.names import Named
from .._data.places import Places
from .._figures.validation import Scored, plot_validation
from .._html import html_table
from .._types import Floats
from .._warnings import warn
from .distribution import Distribution
from .normal import normal_crps


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The prediction of each datum from all the others.

    With a normalizer, `mean`, `rmse` and `bias` are in the unit of the data, and the rest
    in that of the normalised field, as GSTools' kriging variance is. With ``"auto"``,
    ``bounds`` or ``robust``, all are those of the full distribution in the data's units.

    Attributes
    ----------
    mean, var : numpy.ndarray, shape (n,) or (t, n)
        What kriging without that datum returns, in the order of ``cond_val``. Codes for
        missing data that ``robust`` has found are NaN, and are not scored.
    rmse : float
        Root mean square error.
    crps : float
        Mean continuous ranked probability score.
    coverage : float
        The share of data within their 95% intervals. It and `crps` use each datum's own
        error variance, where ``cond_err`` or ``measurement_var`` gives one.
    bias : float
        The mean of prediction less datum.
    z : numpy.ndarray, shape (n,) or (t, n)
        Each datum's standardised error: the normal quantile of its probability under its
        predictive distribution. So it is positive for a datum above its prediction, and
        standard normal if the model is right. A datum on a bound gets a seeded draw from
        the probabilities that the bound holds. It is NaN where the variance is zero.
    """

    mean: Floats = field(repr=False)
    var: Floats = field(repr=False)
    rmse: float
    crps: float
    coverage: float
    bias: float
    z: Floats = field(repr=False)
    _scored: Scored = field(repr=False)

    def plot(self) -> Any:
        """Draw four panels. This needs the extra ``plot``.

        They show the predictions against the data, the sorted `z` against the normal
        quantiles, the share of `z` within each central interval, and `z` on a map. If
        places have many data each, the map has the root mean square of their `z`.

        Returns
        -------
        matplotlib.figure.Figure
            Its first four ``axes`` are those panels.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 200))
        >>> model = sk.StepKernelSphere(len_scale=0.4, nugget=0.1)
        >>> krige = sk.SparseKrige(model, pos, gs.SRF(model, seed=1)(pos))
        >>> krige.cross_validate().plot().axes[0].get_xlabel()
        'observed value'
        """
        return plot_validation(self._scored, self.rmse, self.bias)

    def _repr_html_(self) -> str:
        count = np.isfinite(self.mean).sum()
        cells = (
            f"{count:,}",
            f"{self.rmse:.4g}",
            f"{self.bias:.3g}",
            f"{self.crps:.4g}",
            f"{self.coverage:.3f}",
        )
        header = "data", "RMSE", "bias", "CRPS", "coverage of the 95% interval"
        return html_table("Cross-validation", header, [cells])


def scored(
    data: Dataset, named: Named, mean: Floats, variance: Floats, nugget: Floats
) -> CrossValidation:
    """Score predictions of the sample's columns, whose variances lack the nugget."""
    rows, noise = data.rows, data.sample_as_given.noise(nugget)
    noise = noise if noise.ndim == 1 else data.by_field(noise)
    is_due = data.by_field(~np.isnan(data.sample_as_given.columns) * 1.0) == 1
    mean, variance = (
        np.where(is_due, data.by_field(a), np.nan) for a in (mean, variance)
    )
    known = np.isfinite(mean)
    if not known.any():
        raise ValueError(
            "too few data to cross-validate: each is needed to fix the drift"
        )
    if np.any(is_due & ~known):
        warn(
            f"{np.sum(is_due & ~known)} data alone determine a drift, and are not scored"
        )
    with_nugget = np.maximum(variance + nugget, 0.0)
    variance = np.maximum(variance + noise, 0.0)
    z = _standardised(data, mean, variance)
    if data.is_plain:
        error, deviation = np.abs(data.latent - mean), np.sqrt(variance)
        crps, covered = normal_crps(error, deviation), error <= ndtri(0.975) * deviation
        mean = data.transform.to_data(rows.pos, mean)
        misses = mean - rows.values
    else:
        places, values = Places(rows.places.axes), rows.bounds.snapped(rows.values)
        # A datum cannot pass its own limit, though a new value at its place can.
        measured = Distribution(data.transform, places, mean, variance, rows.bounds)
        low, high = measured.interval(0.95)
        crps, covered = measured.crps(values), (low <= values) & (values <= high)
        new = seen = Distribution(data.transform, places, mean, with_nugget)
        if any(map(np.ndim, rows.bounds)):
            seen = Distribution(data.transform, places, mean, with_nugget, rows.bounds)
        mean, with_nugget, misses = new.mean(), new.var(), seen.mean() - values
    lat, lon, observed = (
        np.broadcast_to(a, z.shape) for a in (*rows.pos[:2], rows.values)
    )
    each = (array[known] for array in (lat, lon, observed, observed + misses, z))
    return CrossValidation(
        data.as_listed(mean, np.nan),
        data.as_listed(with_nugget, np.nan),
        float(np.sqrt(np.mean(misses[known] ** 2))),
        float(crps[known].mean()),
        float(covered[known].mean()),
        float(misses[known].mean()),
        data.as_listed(z, np.nan),
        Scored._make([*each, named]),
    )


def _standardised(data: Dataset, mean: Floats, variance: Floats) -> Floats:
    """Return z. A transform keeps probabilities, so it is that of the latent values."""
    deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
    z = data.transform.monotone.sign * (data.latent - mean) / deviation
    if (sides := data.rows.sides) is None:
        return z
    # A censored datum is anywhere in the tail beyond its bound, each part equally likely.
    log_share = -np.random.default_rng(0).exponential(size=z.shape)
    return np.where(sides == 0, z, -sides * ndtri_exp(log_share + log_ndtr(-sides * z)))
