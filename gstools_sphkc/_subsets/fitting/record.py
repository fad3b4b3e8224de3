"""What a fit does about a record that is longer than a subset, or that has cycles."""

import copy

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._data.sample import Sample
from ..._factors.interface import CYCLE, LASTING
from ..._factors.platform import end_to_end
from ..._factors.time import Time
from ..._families.interface import ANYWHERE, Family
from ..._families.separable import Layout
from ..._families.structures import NestedFamily
from ..._geometry.metric import Metric
from ..._geometry.partition import place_labels
from ..._geometry.points import PLATFORM, TIME, Points
from ..._progress import progress_bar
from ..._types import Flags, Floats, Indices
from ..cover import Cover, Subsets
from ..fits import Fits, Subset, periods_of
from ..predicting.merging import Merger, Share
from ..records.other_times import OtherTimes
from ..records.stations import Stations, at_stations
from ..roughness import squared_errors
from ..workers import Workers

#: A subset takes this share of its size from other times, and as many for each cycle.
_OTHER_TIMES = 1 / 3
#: Stations or floats that have less than this share of the data get no attention.
_FEW = 0.1


def to_pool(
    data: Sample, subsets: Subsets, caps: Indices, periods: tuple[float, ...]
) -> list[Indices]:
    """Return some caps' subsets, with data from other times in place of the farthest.

    Half of them take those from just a few places, and so at many times.
    """
    cover, members, _ = subsets
    others, found = OtherTimes(data.points, None, periods), []
    for k, cap in enumerate(caps):
        rows, count = members[cap], int(_OTHER_TIMES * members[cap].size)
        distances = cover.distances(cap, data.points[rows]).round(9)
        own = rows[distances <= np.quantile(distances, 1 - _OTHER_TIMES)]
        near = others.near(cover, cap, count, 0.3 if k % 2 else 1.0, seed=k)
        found.append(np.union1d(own, others.chosen(cover, cap, near, count)))
    return found


def is_long(cover: Cover) -> bool:
    """Tell whether caps lie at more than one time."""
    return bool(np.ptp(cover.metric.points(cover.centres).columns.get(TIME, 0)))


def can_summarise(data: Sample) -> bool:
    """Tell whether there are stations, whose summaries would serve all fields alike."""
    is_one = data.values.ndim == 1 or (
        data.has_one_matrix and not np.isnan(data.values).any()
    )
    # Ships that lie in port now and then do not make a record of stations.
    least = 0.5 if PLATFORM in data.points.columns else _FEW
    return bool(is_one and at_stations(Layout.of(data.points)).mean() > least)


def with_other_times(
    subsets: Subsets, data: Sample, family: Family, size: int, has_summaries: bool
) -> Subsets:
    """Give subsets what lasting structures and cycles need, and no summary provides."""
    is_left = ~(has_summaries & at_stations(Layout.of(data.points)))
    if not _is_slow(family).any() or is_left.mean() < _FEW:
        return subsets
    others = OtherTimes(data.points, np.flatnonzero(is_left), periods_of(family))
    more = others.of_caps(subsets.cover, int(_OTHER_TIMES * size * is_left.mean()) + 1)
    return subsets._replace(members=list(map(np.union1d, subsets.members, more)))


def held(family: Family, x: Floats, is_held: Flags) -> Family:
    """Return a family in which some entries stay as they are at a point."""
    family = copy.copy(family)
    family.low, family.high = (np.where(is_held, x, a) for a in (family.low, family.high))
    return family


def alike_at_all_times(fitted: Floats, family: Family, cover: Cover) -> Floats:
    """Average the variances of what lasts or repeats over all caps at each place.

    One subset says little of them, and a change between subsets would look like a trend.
    """
    if not (is_slow := _is_slow(family)).any():
        return fitted
    first, labels = place_labels(cover.places)
    discs = Cover(cover.places, cover.widths[:, :1], Metric())
    weights = discs.bumps(Points(cover.places[first])).T
    return np.where(
        is_slow, (weights @ fitted / weights.sum(axis=1)[:, None])[labels], fitted
    )


def for_few_values(family: Family, row: Floats, points: Points) -> Floats:
    """Return a factor for each entry of a row, for variances that rest on few values.

    However long the record, lasting ones rest on one value a place, and seasons on about
    two. With p variances fitted to n values, Akaike's final prediction error is larger by
    2p/n. A lasting structure's time range grows alike, so its changes keep their size.

    A platform's error gives one value, and one more for each time range through which it
    wanders. Those errors make up the error of a large mean almost alone. So their
    variance gets the factor that turns a normal 95% interval into Student's.
    """
    factors = np.ones(family.row(family.low).size)
    if isinstance(family, NestedFamily) and _is_slow(family).any():
        count = place_labels(points.xyz)[0].size
        for kind, values in (LASTING, count), (CYCLE, 2 * count):
            own = np.array([structure.kind == kind for structure in family.structures])
            factors[family.of_variances[own]] = factor = 1 + 2 * own.sum() / values
            if kind == LASTING:
                factors[family.of_factors[Time()][own[:-1]]] = factor
    if isinstance(family, NestedFamily) and family.has_errors:
        pooled, labels = family.covariance(row, ANYWHERE), points.labels(PLATFORM)
        for k in np.flatnonzero(pooled.is_error).tolist():
            line = end_to_end(labels, points, pooled.only(k).reach)
            student = stdtrit(np.unique(np.floor(line)).size - 1, 0.975)
            factors[family.of_variances[k]] = (student / ndtri(0.975)) ** 2
    return factors


def errors_with_summaries(fits: Fits, data: Sample, workers: Workers) -> Floats:
    """Return the data's `squared_errors` as kriging makes them.

    A subset alone knows too little of each station's seasons. It then errs alike in every
    year, which would pass for roughness.
    """
    data, totals = data._replace(pseudo=None), np.zeros((2, len(data.points)))
    merger = Merger(fits, data, False, workers, Stations(fits, data))

    def add(share: Share, errors: Floats) -> None:
        rows = np.searchsorted(fits.members[share.cap], share.ids)
        totals[:, share.ids] += share.weights * errors[:, rows]

    with progress_bar("checking errors", len(data.points), workers.progress) as advance:
        shares = merger.shares(data.points)
        merger.each(_errors, shares, lambda s: (merger.subset(s),), add, advance)
    return totals


def _errors(subset: Subset) -> Floats:
    return squared_errors(list(subset.batches()), len(subset.data.points), 0)


def _is_slow(family: Family) -> Flags:
    """Tell which entries of x are variances of structures that last or repeat."""
    if not isinstance(family, NestedFamily):
        return np.zeros(family.low.size, bool)
    is_slow = [structure.kind in (LASTING, CYCLE) for structure in family.structures]
    return np.isin(family.free, family.of_variances[is_slow])
