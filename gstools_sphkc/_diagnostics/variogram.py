"""The empirical variogram of a fit's data, beside what the fit expects of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._data.dataset import Dataset
from .._data.names import Named
from .._data.sample import Sample
from .._figures.variogram import plot_variogram
from .._geometry.partition import SAME_PLACE, shuffled, snapped
from .._geometry.points import TIME, Points
from .._models.covariance import Covariance
from .._system.coefficients import Coefficients
from .._threads import side_by_side
from .._types import Floats, Indices
from .._warnings import warn
from .bins import default_edges, joined, windows
from .residuals import Residuals, cross_sums, direct_sums
from .sampling import Binned, Window, binned_pairs
from .tables import number
from .units import latent_unit, length_unit, product_unit, time_unit


@dataclass(frozen=True, eq=False)
class Variogram:
    """An empirical variogram, and what a fit expects of it.

    Each array has an entry for each bin. With ``lags``, it has a row for each lag.

    Attributes
    ----------
    distance : numpy.ndarray
        Great-circle distances, in the unit of the model's ``geo_scale``. They are the
        middles of given bins, as in GSTools, or else the mean distances of the pairs.
    gamma : numpy.ndarray
        Half the mean squared difference of the pairs, in the normalised field's unit,
        squared. It is NaN in a bin that has none.
    counts : numpy.ndarray
        The number of pairs that were used, over all fields.
    model : numpy.ndarray
        The mean that `gamma` has under the fit, for these very pairs.
    """

    distance: Floats
    gamma: Floats
    counts: Indices
    model: Floats
    #: The labels of the two axes, and of any lags.
    _axes: tuple[str, str] = field(repr=False)
    _lags: tuple[str, ...] = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw `gamma` as points, and `model` as a line. This needs the extra ``plot``.

        An axis is logarithmic if its values span many scales.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 200))
        >>> model = sk.StepKernelSphere(len_scale=2000, geo_scale=gs.KM_SCALE)
        >>> krige = sk.SparseKrige(model, pos, gs.SRF(model, seed=1)(pos))
        >>> krige.variogram().plot().get_xlabel()
        'great-circle distance (km)'
        """
        rows = np.array(
            [np.atleast_2d(a) for a in (self.distance, self.gamma, self.model)]
        )
        return plot_variogram(ax, rows, self._lags, self._axes)


class WholeFit(NamedTuple):
    """One covariance and one drift for all the data, with any pseudo-observations."""

    covariance: Covariance
    sample: Sample
    drift: Coefficients


class Secondary(NamedTuple):
    """A secondary's number in a sample, and what its values were multiplied by."""

    variable: int
    factor: float
    named: Named


def variogram_of(
    fit: WholeFit,
    data: Dataset,
    values: Named,
    geo_scale: float,
    edges: Floats | None = None,
    lags: Floats | None = None,
    secondary: Secondary | None = None,
) -> Variogram:
    """Return that of the primary ``data``. Any ``edges`` are in radians."""
    points, add_up = _paired(fit, data, secondary)
    each = windows(points, np.zeros(1) if lags is None else lags)
    bins = default_edges(points) if edges is None else edges

    def sums_in(window: Window) -> Floats:
        parts = binned_pairs(points, bins, window, fit.sample.columns.shape[1])
        nothing = np.zeros((4, bins.size - 1))
        return sum((add_up(part, bins.size - 1) for part in parts), nothing)

    sums = np.stack(side_by_side(sums_in, each), axis=1)
    if edges is None:
        groups = [sums[..., group].sum(axis=2) for group in joined(sums[0])]
        sums = np.stack(groups, axis=2) if groups else sums[..., :0]
    counts = sums[0].astype(int)
    _warn_if_empty(counts, lags)
    distance, gamma, model = sums[1:] / np.where(counts > 0, counts, np.nan)
    if edges is None:
        # A bin that is empty at one lag lies where it does at the others.
        distance = np.where(
            counts > 0, distance, sums[1].sum(axis=0) / counts.sum(axis=0)
        )
    else:
        distance[:] = (edges[:-1] + edges[1:]) / 2
    distance = np.where(distance < SAME_PLACE, 0.0, distance) * geo_scale

    unit = latent_unit(data, values)
    y = Named(
        "semivariance" + f" of {values.name}" * bool(values.name),
        product_unit(unit, unit),
    )
    if secondary:
        gamma, model = gamma / secondary.factor, model / secondary.factor
        other = secondary.named
        y = Named(f"cross-semivariance with {other.name}", product_unit(unit, other.unit))
    axes = f"great-circle distance ({length_unit(geo_scale)})", y.label()
    if lags is None:
        return Variogram(distance[0], gamma[0], counts[0], model[0], axes, ())
    names = tuple(_lag_name(w, points, time_unit(data.rows.places.times)) for w in each)
    return Variogram(distance, gamma, counts, model, axes, names)


def _paired(
    fit: WholeFit, data: Dataset, secondary: Secondary | None
) -> tuple[Points, Callable[[Binned, int], Floats]]:
    """Return the points to pair up, in a random order, and what adds up their pairs."""
    covariance, sample, drift = fit
    rows = sample.rows_of(0)
    whole = Residuals.of(sample, covariance, drift, _limits(data, len(sample.points)))
    others = rows
    if secondary:
        rows, others = _partners(sample, secondary.variable)
    # The order must not depend on that of the data, nor follow a pattern in their places.
    order = shuffled(sample.metric.coordinates(sample.points[rows]))
    order = order[np.random.default_rng(0).permutation(order.size)]
    own = whole.take(rows[order])
    if secondary:
        both = own, whole.take(others[order])
        return own.points, partial(cross_sums, *both, covariance, drift.roots)
    return own.points, partial(direct_sums, own, covariance, drift.roots)


def _limits(data: Dataset, count: int) -> Floats | None:
    """Return the latent limits of the primary, and none for the rest of so many rows."""
    rows, transform = data.rows, data.transform
    if rows.sides is None:
        return None
    (mean, trend), monotone = transform.offsets(rows.pos), transform.monotone
    ends = (np.broadcast_to(bound - trend, rows.values.shape) for bound in rows.bounds)
    turned = [monotone.sign * monotone.threshold(end) for end in ends]
    latent = np.sort(turned, axis=0) - mean
    latent = latent.reshape(2, -1, mean.size)[:, data.usable].swapaxes(1, 2)
    return np.pad(
        latent, [(0, 0), (0, count - mean.size), (0, 0)], constant_values=np.nan
    )


def _partners(sample: Sample, variable: int) -> tuple[Indices, Indices]:
    """Return rows of the primary and of a secondary that are each other's nearest.

    If most of those coincide, only they are kept, which gives the classical estimate.
    """
    rows, others = sample.rows_of(0), sample.rows_of(variable)
    ours, theirs = (snapped(sample.coordinates[own]) for own in (rows, others))
    gaps, nearest = KDTree(theirs).query(ours)
    is_kept = KDTree(ours).query(theirs[nearest])[0] >= gaps
    if np.median(gaps[is_kept]) < SAME_PLACE:
        is_kept &= gaps < SAME_PLACE
    return rows[is_kept], others[nearest[is_kept]]


def _warn_if_empty(counts: Indices, lags: Floats | None) -> None:
    for k in np.flatnonzero(~counts.any(axis=1))[:1]:
        at = "" if lags is None else f" at the lag {lags[k]:g}"
        warn(
            f"no pair of data falls in any bin{at}, so there is no variogram; check the "
            "units of bin_edges and lags, and whether any two data share a time and level"
        )


def _lag_name(window: Window, points: Points, unit: str) -> str:
    """Give the tolerance too, if the times are so irregular that it holds several."""
    tolerance, steps = window.tolerances[TIME], np.diff(np.unique(points.columns[TIME]))
    is_wide = steps.size and tolerance > steps.min()
    margin = f" ± {number(tolerance, 2)}" * bool(is_wide)
    return f"lag {number(window.lag, 5)}{margin} {unit}".rstrip()
