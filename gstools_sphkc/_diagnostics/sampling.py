"""The pairs of data in each bin of a variogram: all of them, or an even sample.

The data come in a random order. A bin takes all of its pairs among the first m data, with
m as large as its share of the work allows. So a bin of short distances has every pair,
and one of long distances has those of some 1,400 data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._geometry.pairs import Pairs, close_pairs
from .._geometry.points import TIME, Points
from .._geometry.sphere import arc
from .._types import Floats, Indices

#: Up to so many data, all pairs are used. Beyond, each m lists up to so many pairs.
_ALL, _PAIRS = 3000, 2**20
#: More fields than this get fewer pairs each, so that they take no more time.
_FIELDS = 8
#: The pairs that are worked on at a time.
_HELD = 2**19
#: A pair that lies on an edge, as many of a grid do, goes to the later bin.
_ON_EDGE = 1e-13


class Window(NamedTuple):
    """The pairs that are some ``lag`` apart in time, and on one level."""

    lag: float
    #: By how much less than this a pair may miss, for each column that varies.
    tolerances: dict[str, float]


class Binned(NamedTuple):
    """Some pairs among the first ``size`` data, with their angles and bins."""

    size: int
    rows: Indices
    cols: Indices
    angles: Floats
    bins: Indices


def binned_pairs(
    points: Points, edges: Floats, window: Window, fields: int
) -> Iterator[Binned]:
    """Yield the pairs whose angles lie in the bins between some ``edges``."""
    excess, sizes = max(fields / _FIELDS, 1), [len(points)]
    if len(points) ** 2 * excess > _ALL**2:
        first = max(int(np.sqrt(2 * _PAIRS / excess)), 2)
        sizes[:0] = first * 2 ** np.arange(int(np.ceil(np.log2(len(points) / first))))
    left = edges.size - 1
    for size in sizes:
        pairs = _within(points[:size], edges[left], window)
        angles = arc(pairs.chords)
        bins = np.searchsorted(edges[: left + 1], angles + _ON_EDGE, side="right")
        # Twice as many data would have four times as many pairs.
        nearer = np.bincount(bins, minlength=left + 1).cumsum()[1 : left + 1]
        later = int(np.sum(4 * nearer * excess <= _PAIRS)) if size < len(points) else 0
        taken = np.flatnonzero((later < bins) & (bins <= left))
        for some in (
            np.split(taken, range(_HELD, taken.size, _HELD)) if taken.size else []
        ):
            ends = pairs.rows[some], pairs.cols[some]
            yield Binned(size, *ends, angles[some], bins[some] - 1)
        if not (left := later):
            return


def _within(points: Points, angle: float, window: Window) -> Pairs:
    """Return each pair in a window, up to some angle, with the smaller index first."""
    lag, tolerances = window
    points, radii = points.only(*tolerances), np.full(len(points), (angle + 1e-9) / 2)
    if not lag:
        return close_pairs(points, points, radii, radii, tolerances)
    times = points.columns[TIME]
    found = close_pairs(
        points.with_columns({TIME: times + lag}), points, radii, radii, tolerances
    )
    # A window that reaches below zero finds some pairs from both of their ends.
    rows, cols, steps = found.rows, found.cols, times[found.cols] - times[found.rows]
    is_once = (steps > 0) | ((steps == 0) & (rows < cols))
    return Pairs(points, points, *np.sort([rows[is_once], cols[is_once]], axis=0))
