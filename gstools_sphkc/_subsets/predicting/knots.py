"""What the errors of different caps have in common.

Each cap takes some targets as knots, close together near it and ever sparser further out.
It writes its errors there, from coarse to fine, as a sum over independent amplitudes, one
a knot. All caps give a knot the same amplitude. So caps that have much the same data near
a place also make much the same error there.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._geometry.metric import Metric
from ..._geometry.partition import SAME_PLACE, coarse_to_fine, spacings
from ..._geometry.points import Points
from ..._linalg.factor import cholesky
from ..._linalg.routines import whitened_rows
from ..._system.batches import Batch
from ..._types import Floats, Indices

#: The number of knots in a cap, and of the targets that they are chosen from. With more,
#: the errors of area means change by less than 2%.
_OF_A_CAP, _CANDIDATES = 64, 20_000


class Knots(NamedTuple):
    """Targets from coarse to fine, with the numbers of their amplitudes."""

    numbers: Indices
    points: Points
    design: Floats
    #: The distance from each to the nearest before it.
    spacings: Floats
    coordinates: Floats

    @classmethod
    def among(cls, points: Points, design: Floats, metric: Metric) -> "Knots":
        """Return all that any cap may take."""
        rows = np.sort(np.random.default_rng(0).permutation(len(points))[:_CANDIDATES])
        where = metric.coordinates(points)
        rows = rows[coarse_to_fine(where[rows])]
        gaps = spacings(where[rows])
        rows, gaps = rows[gaps > SAME_PLACE], gaps[gaps > SAME_PLACE]
        return cls(np.arange(rows.size), points[rows], design[rows], gaps, where[rows])

    def near(self, centre: Floats, radius: float) -> "Knots":
        """Return those of one cap."""
        squares = cdist(centre[None], self.coordinates, "sqeuclidean")[0]
        costs = np.maximum(squares, radius**2) / self.spacings
        last = min(_OF_A_CAP, costs.size) - 1
        # Rounding leaves ties to the order of the knots.
        best = np.flatnonzero(costs <= 1.001 * np.partition(costs, last)[last])
        ranks = np.round(np.log(costs[best]), 6)
        kept = np.sort(best[np.argsort(ranks, kind="stable")[:_OF_A_CAP]])
        arrays: Any = self
        return Knots._make(array[kept] for array in arrays)


class KnotErrors:
    """The kriging errors of some fields at the knots.

    They lack the part from any errors of platforms, which have the covariance
    ``of_platforms`` among the data.
    """

    def __init__(
        self, batch: Batch, knots: Knots, of_platforms: Floats | None = None
    ) -> None:
        self._batch, covariance = batch, batch.system.covariance
        self._rows = covariance.dense_matrix(knots.points, batch.system.points)
        self._solved = batch.system.factor.solve(self._rows.T)
        self._loose = batch.system.loose_drift(self._rows, knots.design)
        self._sill = covariance.variance(knots.points).max()
        self._left_out = None
        if of_platforms is not None:
            self._left_out = (
                of_platforms @ batch.system.weights(self._rows, knots.design)[0]
            )
        own = covariance.dense_matrix(knots.points, knots.points)
        #: For each pattern of gaps, the Cholesky factor of their covariance.
        self.roots = list(map(self._root, self._with(own, self._rows, knots.design)))

    def responses(self, direct: Floats, rows: Floats, design: Floats) -> Iterator[Floats]:
        """Yield for each pattern of gaps the response of some errors to each amplitude.

        They are those of functionals that have the covariances ``direct`` with the knots.
        """
        return map(whitened_rows, self.roots, self._with(direct, rows, design))

    def _with(self, direct: Floats, rows: Floats, design: Floats) -> Iterator[Floats]:
        batch = self._batch
        loose = batch.system.loose_drift(rows, design)
        complete = direct - rows @ self._solved + loose @ self._loose.T
        if self._left_out is not None:
            complete -= batch.system.weights(rows, design)[0].T @ self._left_out
        if not batch.gaps:
            yield complete
            return
        theirs = batch.weights_in_gaps(rows, loose)
        ours = batch.weights_in_gaps(self._rows, self._loose)
        for _, gaps, root in batch.gaps.patterns():
            yield complete + (root @ theirs[gaps]).T @ (root @ ours[gaps])

    def _root(self, matrix: Floats) -> Floats:
        # A knot at a datum with no noise has no error, but for rounding.
        jitter = 1e-10 * max(self._sill, matrix.diagonal().max()) + 1e-300
        try:
            return cholesky(matrix + jitter * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            jitter += 10 * abs(np.linalg.eigvalsh(matrix)[0])
            return cholesky(matrix + jitter * np.eye(len(matrix)))
