"""Several data at one place."""

import numpy as np

from .._geometry.partition import place_labels
from .._types import Floats


class Repeats:
    """Merges error-free data at one place into their average."""

    def __init__(self, points: Floats, error_free: np.ndarray) -> None:
        leader, rows = np.arange(len(points)), np.flatnonzero(error_free)
        if rows.size:
            first, labels = place_labels(points[rows])
            leader[rows] = rows[first[labels]]
        self.first, self.labels, self.counts = np.unique(
            leader, return_inverse=True, return_counts=True
        )

    def average(self, columns: Floats) -> Floats:
        """Return one row for each place."""
        if self.first.size == self.labels.size:
            return columns
        total = np.zeros((self.first.size, columns.shape[1]))
        np.add.at(total, self.labels, columns)
        return total / self.counts[:, None]
