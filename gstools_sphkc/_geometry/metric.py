"""One distance over the place and all further coordinates, to tell which data are near.

Searches for neighbours take a metric's `coordinates`: plain rows of numbers, between
which that distance is the straight-line one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._types import Floats
from .partition import place_labels, shuffled
from .points import VERTICAL, Points

#: A column is rounded to this share of its span, so that its unit cannot break a tie.
_RESOLUTION = 2.0**-24
#: A metric is judged by so many neighbours of so many data.
_NEIGHBOURS, _JUDGED = 100, 500
#: Metrics whose neighbours differ alike to within this share are equally good.
_ALIKE = 0.005


class Axis(NamedTuple):
    """A column whose ``span`` from ``start`` on counts as a chord of some ``length``."""

    column: str
    start: float
    span: float
    length: float = 1.0
    #: Whether the chord is measured from the other end.
    is_reversed: bool = False


class Metric(NamedTuple):
    """The chord on the unit sphere, and an axis for each coordinate that varies."""

    axes: tuple[Axis, ...] = ()

    @classmethod
    def spanning(cls, points: Points) -> "Metric":
        """Return the one in which each axis is as long as a radius of the sphere."""
        columns = {name: points.columns[name] for name in points.axes if len(points)}
        axes = (Axis(k, float(v.min()), float(np.ptp(v))) for k, v in columns.items())
        return cls(tuple(axis for axis in axes if axis.span))._turned(points, 3)

    @classmethod
    def of(cls, points: Points, values: Floats) -> "Metric":
        """Return the one in which near data differ least.

        Its spheres then follow the contours of the variogram. Ranks stand in for the
        values, so that neither a transform nor a few wild values can change it.
        """
        metric = cls.spanning(points)
        if not metric.axes:
            return metric
        field = min(np.atleast_2d(values), key=lambda row: np.isnan(row).sum())
        rows = np.flatnonzero(~np.isnan(field))
        rows = rows[shuffled(metric.coordinates(points[rows]))]
        _, labels, counts = np.unique(
            field[rows], return_inverse=True, return_counts=True
        )
        ranks = (np.cumsum(counts) - counts / 2)[labels]
        metric = metric._turned(points[rows], 1, ranks)._turned(points, 3)
        for axis in metric.axes:
            length = _best_length(metric.scaled(points[rows]), axis.column, ranks)
            metric = metric.stretched(axis.column, length)
        return metric

    def _turned(self, points: Points, power: int, weights: Any = 1.0) -> "Metric":
        """Turn any vertical axis so that a weighted moment along it is not negative.

        Depths and heights then give the same coordinates, and so the same caps. The third
        moment decides, or if the levels are symmetric, their covariance with the values.
        """
        axes = list(self.axes)
        for k, axis in enumerate(axes):
            if axis.column == VERTICAL:
                levels = points.columns[VERTICAL]
                terms = weights * ((levels - levels.mean()) / axis.span) ** power
                if abs(terms.sum()) > _RESOLUTION * np.abs(terms).sum():
                    axes[k] = axis._replace(is_reversed=bool(terms.sum() < 0))
        return Metric(tuple(axes))

    @property
    def lengths(self) -> Floats:
        """The length of each axis."""
        return np.array([axis.length for axis in self.axes])

    def stretched(self, column: str, factor: float) -> "Metric":
        """Return the same with the axis of one column longer by a factor."""
        return Metric(
            tuple(
                a._replace(length=factor * a.length) if a.column == column else a
                for a in self.axes
            )
        )

    def extended(self, points: Points) -> "Metric":
        """Return the same over the spans of more points."""
        axes = {axis.column: axis for axis in self.spanning(points).axes}
        for own in self.axes:
            # The ratio is rounded for the same reason as the coordinates are.
            whole = axes[own.column]
            length = own.length * round(whole.span / own.span, 6)
            axes[own.column] = whole._replace(length=length, is_reversed=own.is_reversed)
        return Metric(tuple(axes.values()))

    def scaled(self, points: Points) -> Points:
        """Return the points with just the axes as columns, each turned into a chord."""
        columns = {}
        for column, start, span, length, is_reversed in self.axes:
            steps = np.round((points.columns[column] - start) / span / _RESOLUTION)
            steps = 1 / _RESOLUTION - steps if is_reversed else steps
            columns[column] = steps * (_RESOLUTION * length)
        return Points(points.xyz, columns)

    def coordinates(self, points: Points) -> Floats:
        """Return rows between which the metric is the straight-line distance."""
        return self.scaled(points).table

    def clipped(self, points: Points) -> Floats:
        """Return `coordinates`, with any point beyond an axis moved to its end."""
        scaled = self.scaled(points)
        for axis, column in zip(self.axes, scaled.columns.values(), strict=True):
            np.clip(column, 0, axis.length, out=column)
        return scaled.table

    def points(self, coordinates: Floats) -> Points:
        """Invert `coordinates`."""
        scaled = Points.of_table(coordinates, (axis.column for axis in self.axes))
        columns = {}
        for column, start, span, _, is_reversed in self.axes:
            lags = self.lag(column, scaled.columns[column])
            columns[column] = start + (span - lags if is_reversed else lags)
        return Points(scaled.xyz, columns)

    def lag(self, column: str, chord: Any) -> Any:
        """Return the lag in a column that counts as a chord; 0 if it has no axis."""
        axes = (axis for axis in self.axes if axis.column == column)
        return sum((chord * axis.span / axis.length for axis in axes), 0 * chord)


def _best_length(points: Points, column: str, ranks: Floats) -> float:
    """Return the power of 2 by which to stretch a column, so that neighbours agree."""
    places = points.xyz[place_labels(points.xyz)[0]]
    levels = np.unique(points.columns[column])
    if min(len(places), levels.size) < 2:
        return 1.0
    nearest = 1 + np.arange(min(_NEIGHBOURS, len(points) // 4 + 1))

    def difference(power: int) -> float:
        table = points.with_columns({column: points.columns[column] * 2.0**power}).table
        tree = KDTree(table, balanced_tree=False, compact_nodes=False)
        near = tree.query(table[:_JUDGED], nearest)[1]
        return float(np.abs(ranks[near] - ranks[:_JUDGED, None]).mean())

    # At the shortest, the whole axis lies within the spacing of the places. At the
    # longest, each of its steps is longer than their extent.
    spacing = np.median(KDTree(places).query(places[:_JUDGED], [2])[0])
    extent = np.linalg.norm(places - places[0], axis=1).max()
    ends = spacing, extent, extent / np.median(np.diff(levels))
    low, middle, high = np.log2(ends).round().astype(int).tolist()
    found = {power: difference(power) for power in range(low, high + 2, 2)}

    def best() -> int:
        limit = (1 + _ALIKE) * min(found.values())
        good = (power for power, value in found.items() if value <= limit)
        return min(good, key=lambda power: abs(power - middle))

    found |= {power: difference(power) for power in (best() - 1, best() + 1)}
    return 2.0 ** best()
