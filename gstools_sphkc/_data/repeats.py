"""Several data at one place."""

import numpy as np

from .._geometry.partition import place_labels
from .._geometry.points import Points
from .._types import Floats

#: Noise below this share of the field's variance cannot keep a matrix definite.
_NO_NOISE = 1e-12


class Repeats:
    """Merges data at one place into their average, if they have no ``noise``."""

    def __init__(self, points: Points, noise: Floats, variance: Floats | float) -> None:
        leader = self.first = self.labels = np.arange(len(points))
        self.counts = np.ones(len(points), int)
        rows = np.flatnonzero(noise <= _NO_NOISE * variance)
        if rows.size:
            first, labels = place_labels(points[rows].table)
            leader[rows] = rows[first[labels]]
            self.first, self.labels, self.counts = np.unique(
                leader, return_inverse=True, return_counts=True
            )

    def shared_out(self, weights: Floats) -> Floats:
        """Divide the weights of the places, a row each, among their data."""
        return (weights / self.counts[:, None])[self.labels]

    def average(self, columns: Floats) -> Floats:
        """Return one row for each place, leaving out NaN unless that is all there is."""
        if self.first.size == self.labels.size:
            return columns
        total, counts = np.zeros((2, self.first.size, columns.shape[1]))
        np.add.at(total, self.labels, np.where(np.isnan(columns), 0.0, columns))
        np.add.at(counts, self.labels, ~np.isnan(columns))
        return total / np.where(counts > 0, counts, np.nan)
