"""The variance of the weather before and after a record that has a cycle.

A target there belongs to the first or the last subsets, whose variances are those of
their own season. A forecast from autumn would then be too sure of the winter. So as the
weather forgets the data, it takes the variances that its own phase has in the record.
The local roughness comes from errors between neighbours, and has no bearing on that part.
"""

from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ..._factors.time import Time
from ..._families.interface import ANYWHERE
from ..._families.structures import NestedFamily
from ..._geometry.pairs import Pairs
from ..._geometry.partition import place_labels
from ..._geometry.points import TIME, Points
from ..._types import Floats
from ..fits import Fits

#: The most repeats of the longest cycle over which variances are averaged.
_REPEATS = 12


def for_forecasts(factors: Floats, fits: Fits, data: Points, targets: Points) -> Floats:
    """Change the ``factors`` of roughness at those targets that are beyond the data."""
    if not fits.periods or fits.has_one_subset:
        return factors
    first, last = data.columns[TIME].min(), data.columns[TIME].max()
    times = targets.columns[TIME]
    lags = np.maximum(first - times, times - last)
    if not (rows := np.flatnonzero(lags > 0)).size:
        return factors
    family, period = cast(NestedFamily, fits.family), fits.periods[0]
    pooled, targets = family.covariance(fits.pooled, ANYWHERE), targets[rows]

    def variances(times: Floats) -> Floats:
        """Return a row for each structure, and a last one for the nugget."""
        bumps = fits.cover.bumps(targets.with_columns({TIME: times}))
        sums = bumps.T @ fits.rows[:, family.of_variances[:, 0]]
        return np.asarray(sums.T / bumps.sum(axis=0))

    repeats = np.linspace(0, max((last - first) // period - 1, 0), _REPEATS).round()
    starts = first + period * np.unique(repeats)
    usual = np.mean([variances(t + (times[rows] - first) % period) for t in starts], 0)
    own = variances(times[rows])

    # These are the shares of each structure that a datum at the nearest place explains.
    places = Points(data.xyz[place_labels(data.xyz)[0]])
    nearest = KDTree(places.xyz).query(targets.xyz)[1]
    pairs, place = Pairs(targets, places, np.arange(rows.size), nearest), pooled.place
    in_space = np.array([place.correlation(pairs, r) for r in pooled.factors[place]])
    in_time = Time.shape(np.minimum(lags[rows] / pooled.factors[Time()], 1.0))
    kept, lost = in_time**2, 1 - in_time**2

    between = own[-1] + np.sum(own[:-1] * kept * (1 - in_space**2), axis=0)
    wanted = factors[rows] * between + np.sum(usual[:-1] * lost, axis=0)
    factors[rows] = wanted / (between + np.sum(own[:-1] * lost, axis=0)).clip(1e-300)
    return factors
