"""Data from other times of the record, for the structures that last or repeat.

Floats and tracks have no stations to summarise, so their subsets take some data from the
whole record, and as many for each cycle from the cap's own phase. The pooled fit needs
that at stations too, since it learns the covariance only at the lags that its data have.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from ..._geometry.partition import shuffled, snapped
from ..._geometry.points import TIME, Points
from ..._types import Indices
from ..cover import Cover

#: Phases that differ by less than this share of a period count as the same.
_SAME_PHASE = 1 / 16


class OtherTimes:
    """Chooses among some ``rows`` of the data, or among all.

    The times are put in a random order, and the data near a cap are taken in that order.
    So stations are taken at the same times, at which the weather cancels between them.
    """

    def __init__(
        self, points: Points, rows: Indices | None, periods: Sequence[float]
    ) -> None:
        rows = np.arange(len(points)) if rows is None else rows
        self._rows = rows[shuffled(points.xyz[rows])]
        self._times, self._periods = points.columns[TIME][self._rows], periods
        self._levels = np.unique(self._times, return_inverse=True)[1]
        self._tree = KDTree(snapped(points.xyz[self._rows]))

    def near(
        self, cover: Cover, cap: int, count: int, share: float, seed: int
    ) -> Indices:
        """Return rows in their random order, within a ``share`` of a cap's radius."""
        centre, least = cover.places[cap], min(4 * count, self._tree.n)
        radius = max(
            share * cover.widths[cap, 0], self._tree.query(centre, [least])[0][0]
        )
        near = np.array(
            self._tree.query_ball_point(centre, radius + 1e-8, return_sorted=True)
        )
        ranks = np.random.default_rng(seed).permutation(self._levels.max() + 1)
        return near[np.argsort(ranks[self._levels[near]], kind="stable")[: 50 * count]]

    def chosen(self, cover: Cover, cap: int, near: Indices, count: int) -> Indices:
        """Take so many for what lasts, and as many for each cycle."""
        found = [near[:count]]
        (time,) = cover.metric.points(cover.centres[[cap]]).columns[TIME]
        for period in self._periods:
            lags = np.abs(((self._times[near] - time) / period + 0.5) % 1 - 0.5).round(6)
            found.append(
                near[np.argsort(np.maximum(lags, _SAME_PHASE), kind="stable")[:count]]
            )
        return self._rows[np.concatenate(found)]

    def of_caps(self, cover: Cover, count: int) -> Iterator[Indices]:
        """Yield each cap's. Those for what lasts are the same at all times."""
        discs = np.column_stack([cover.places, cover.widths[:, 0]])
        moves = np.diff(discs, axis=0, prepend=np.inf)
        for cap in range(len(cover)):
            if moves[cap].any():
                near = self.near(cover, cap, count, 1.25, 0)
            yield self.chosen(cover, cap, near, count)
