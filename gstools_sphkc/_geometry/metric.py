"""One distance in space and time, to tell which data are near each other."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._types import Floats
from .partition import place_labels, shuffled
from .sphere import has_time, in_space

#: Times are rounded to this share of their span, so that their unit cannot break a tie.
_RESOLUTION = 2.0**-24
#: A metric is judged by so many neighbours of so many data.
_NEIGHBOURS, _JUDGED = 100, 500
#: Metrics whose neighbours differ alike to within this share are equally good.
_ALIKE = 0.005


class Metric(NamedTuple):
    """The ``span`` of time from ``start`` on counts as a chord of some ``length``."""

    start: float = 0.0
    span: float = 0.0
    #: 0 if there is just one time, or none.
    length: float = 0.0

    @classmethod
    def spanning(cls, points: Floats) -> "Metric":
        """Return the one in which all times lie within a radius of the sphere."""
        if not (has_time(points) and len(points) and (span := np.ptp(points[:, 3]))):
            return cls()
        return cls(float(points[:, 3].min()), float(span), 1.0)

    @classmethod
    def of(cls, points: Floats, values: Floats) -> "Metric":
        """Return the one in which near data differ least.

        Its spheres then follow the contours of the variogram. Ranks stand in for the
        values, so that neither a transform nor a few wild values can change it.
        """
        unit = cls.spanning(points)
        if not unit.length:
            return unit
        field = min(np.atleast_2d(values), key=lambda row: np.isnan(row).sum())
        rows = np.flatnonzero(~np.isnan(field))
        scaled = unit.coordinates(points[rows])
        order = shuffled(scaled)
        scaled, field = scaled[order], field[rows[order]]
        _, labels, counts = np.unique(field, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2)[labels]
        places = in_space(scaled)
        places, times = places[place_labels(places)[0]], np.unique(scaled[:, 3])
        if min(len(places), times.size) < 2:
            return unit
        nearest = 1 + np.arange(min(_NEIGHBOURS, rows.size // 4 + 1))

        def difference(power: int) -> float:
            stretched = scaled * [1, 1, 1, 2.0**power]
            tree = KDTree(stretched, balanced_tree=False, compact_nodes=False)
            near = tree.query(stretched[:_JUDGED], nearest)[1]
            return float(np.abs(ranks[near] - ranks[:_JUDGED, None]).mean())

        # From all times within the places' spacing, to each further than their extent
        spacing = np.median(KDTree(places).query(places[:_JUDGED], [2])[0])
        extent = np.linalg.norm(places - places[0], axis=1).max()
        ends = spacing, extent, extent / np.median(np.diff(times))
        low, middle, high = np.log2(ends).round().astype(int).tolist()
        found = {power: difference(power) for power in range(low, high + 2, 2)}

        def best() -> int:
            limit = (1 + _ALIKE) * min(found.values())
            good = (power for power, value in found.items() if value <= limit)
            return min(good, key=lambda power: abs(power - middle))

        found |= {power: difference(power) for power in (best() - 1, best() + 1)}
        return unit._replace(length=2.0 ** best())

    def extended(self, points: Floats) -> "Metric":
        """Return the same over the times of more points."""
        whole = self.spanning(points)
        if not self.length:
            return whole
        # Rounded, as the times are.
        return whole._replace(length=self.length * round(whole.span / self.span, 6))

    def coordinates(self, points: Floats) -> Floats:
        """Return points between which it is the straight-line distance."""
        if not self.length:
            return in_space(points)
        steps = np.round((points[:, 3] - self.start) / self.span / _RESOLUTION)
        return np.column_stack([points[:, :3], steps * (_RESOLUTION * self.length)])

    def lag(self, chord: Any) -> Any:
        """Return the time that counts as much as a chord."""
        return chord * self.span / (self.length or 1.0)
