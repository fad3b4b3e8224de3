"""What the subsets of a fit have in common, and how far they differ."""

import numpy as np
from scipy.special import ndtri, stdtrit

from .._data.places import Places
from .._data.sample import Sample
from .._diagnostics.structures import terms_of_model, terms_of_nested
from .._diagnostics.summary import Fit
from .._diagnostics.tables import spread
from .._diagnostics.variogram import WholeFit
from .._factors.cycle import Cycle
from .._factors.lags import LagFactor
from .._factors.place import Place
from .._factors.platform import Platform
from .._families.model import ModelFamily
from .._families.nested import Nested
from .._families.structures import NestedFamily
from .._geometry.partition import place_labels
from .._system.batches import batches
from .._system.coefficients import (
    coefficients_in_groups,
    exact_coefficients,
)
from .._types import Floats
from .fits import Fits, factors_of
from .predicting import in_cap
from .predicting.merging import Merger, Share

#: So many subsets, and so many data, show how far slopes and roughness differ.
_SUBSETS, _DATA = 50, 2000


def whole_fit(fits: Fits, data: Sample, row: Floats) -> WholeFit:
    """Give all the data one row of parameters."""
    data = fits.with_pseudo(data)
    covariance = fits.family.covariance(row, fits.cover.places[0])
    if fits.has_one_subset:
        drift = exact_coefficients(batches(covariance, data), data)
        return WholeFit(covariance, data, drift)
    if isinstance(covariance, Nested):
        covariance = covariance.quickest()
    drift = coefficients_in_groups(covariance, data)
    if isinstance(covariance, Nested) and fits.draws is None:
        drift = drift._replace(variances=drift.variances * _for_few_places(data))
    return WholeFit(covariance, data, drift)


def _for_few_places(data: Sample) -> Floats:
    """Return for each drift the factor that turns a normal 95% interval into Student's.

    However long a record is, a drift such as the elevation has one value a station. The
    variances that set its error then rest on about half as many pairs of neighbours.
    """
    places = place_labels(data.points.xyz)[1]
    counts = np.array([np.unique(places + 1j * drift).size for drift in data.design.T])
    freedom = np.maximum(counts * data.columns.shape[1] / 2, 1)
    return (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2


def over_draws(fits: Fits, data: Sample, draws: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and their variances, mixed over some draws of the rows."""
    # Among many caps, anisotropy is each cap's own, and the pooled fit has none.
    rows = np.median(draws, axis=1) * (fits.pooled != 0)
    each = [whole_fit(fits, data, row).drift[:2] for row in rows]
    values, variances = np.swapaxes(each, 0, 1)
    return values.mean(axis=0), variances.mean(axis=0) + values.var(axis=0)


def described(fits: Fits, merger: Merger, places: Places, columns: slice) -> Fit:
    """Return what a summary says of the fits. The primary's drifts are in ``columns``."""
    family, facts, slopes = fits.family, {}, None
    is_many = not fits.has_one_subset
    if isinstance(family, NestedFamily):
        terms = terms_of_nested(family, fits.pooled, fits.rows, fits.secondaries)
        place = next(f for f in factors_of(family) if isinstance(f, Place))
        shape = "as given" if place.radii else f"mu={place.mu:.3g}, nu={place.nu:.3g}"
        facts["Kernel"] = shape
    else:
        in_subsets = family.variances(fits.rows) if is_many else None
        terms = terms_of_model(family.model(fits.pooled), places, in_subsets)
    sizes = spread([len(rows) for rows in fits.members])
    count = f"{len(fits.rows):,}, each with {sizes} data" if is_many else "just one"
    facts["Subsets"] = "; ".join([count, *_differences(fits)])
    if fits.roughness:
        points = fits.roughness.points
        factors = fits.roughness.factors(points[:: len(points) // _DATA + 1])
        facts["Roughness"] = f"multiplies kriging variances by {spread(factors)}"
    if is_many and merger.count == 1:
        slopes = _own_coefficients(merger, len(fits.rows))[:, columns]
    return Fit(terms, facts, slopes)


def _differences(fits: Fits) -> list[str]:
    """Say how far the parameters other than variances differ between subsets."""
    family, rows, found = fits.family, fits.rows, {}
    if isinstance(family, ModelFamily):
        names = enumerate(family.names)
        found = {k: rows[:, j] for j, k in names if k not in family.of_variances}
    elif isinstance(family, NestedFamily):
        for factor, where in family.of_factors.items():
            if isinstance(factor, LagFactor) and not isinstance(factor, Cycle | Platform):
                own = where[where >= 0]
                ratios = np.exp(np.log(rows[:, own] / fits.pooled[own]).mean(axis=1))
                name = f"{factor.column} ranges are the pooled ones times"
                found.setdefault(name, ratios)
    texts = [f"{name} {spread(v)}" for name, v in found.items() if " to " in spread(v)]
    if isinstance(family, NestedFamily) and rows[:, -2:].any():
        ratios = np.exp(2 * np.hypot(*rows[:, -2:].T))
        texts.append(f"ratio of anisotropy {spread(ratios)}")
    return texts


def _own_coefficients(merger: Merger, count: int) -> Floats:
    """Return those of some subsets that hold primary data, a row each."""
    points = merger.data.points[merger.data.is_primary]
    shares = merger.shares(points[:: len(points) // _DATA + 1])
    shares = [share for share in shares if share.cap < count]
    unit, found = np.eye(merger.data.design.shape[1]), list[Floats]()

    def keep(share: Share, drift: tuple[Floats, Floats]) -> None:
        found.append(drift[0][:, 0])

    some = shares[:: len(shares) // _SUBSETS + 1]
    merger.each(in_cap.drift, some, lambda s: (merger.subset(s), unit), keep)
    return np.array(found)
