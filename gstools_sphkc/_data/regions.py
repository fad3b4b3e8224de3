"""Area means as weighted sums over nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import require
from .._geometry.cells import Cells, even_meridians
from .._types import Floats, Indices, Positions
from .dataset import Dataset
from .places import Places


class Lattice(NamedTuple):
    """Where nodes lie on a grid whose meridians are ``step`` degrees apart."""

    lat: Floats
    step: float
    rows: Indices
    cols: Indices


class Regions(NamedTuple):
    """A row of weights for each region, over some nodes."""

    weights: sparse.csr_array
    pos: Floats
    points: Floats
    design: Floats
    lattice: Lattice | None = None
    #: If given, regions with one label are turned copies of each other.
    shapes: Indices | None = None

    def part(self, nodes: Indices, weights: sparse.csr_array) -> "Regions":
        """Return other regions, with weights over some of the nodes."""
        lattice = self.lattice and self.lattice._replace(
            rows=self.lattice.rows[nodes], cols=self.lattice.cols[nodes]
        )
        return Regions(
            weights, self.pos[:, nodes], self.points[nodes], self.design[nodes], lattice
        )


class Grid:
    """A user's grid, with its cells and external drifts."""

    def __init__(
        self, data: Dataset, grid: Positions, ext_drift: ArrayLike | None
    ) -> None:
        self.places, self._data = Places.of(grid, "structured", "grid"), data
        self.cells = Cells(*self.places.axes)
        self._drift = data.rows.drift_at(self.places, ext_drift)
        #: False at the nodes whose external drift is missing.
        self.known = np.asarray(np.isfinite(self._drift).all(axis=0))

    def areas(self, weights: Floats | None) -> sparse.csr_array:
        """Check a user's weights, and return each region's shares of its area."""
        areas = self.cells.areas.ravel()
        if weights is None:
            return sparse.csr_array(areas[None] / areas.sum())
        stack = self.places.stacked(weights, "weights")
        rule = "weights must be finite and >= 0"
        require(np.isfinite(stack) & (stack >= 0), stack, rule, "use 0 outside a region")
        stack *= areas
        totals = stack.sum(axis=1)
        require(
            totals > 0,
            totals,
            "a region's weights must add up to more than 0",
            "it may be too small for this grid",
        )
        stack /= totals[:, None]
        return sparse.csr_array(stack)

    def at_nodes(self, weights: sparse.csr_array) -> Regions:
        """Return regions in which each node stands for its cell."""
        (lat, lon), nodes = self.places.axes, np.unique(weights.indices)
        rows, cols = np.divmod(nodes, lon.size)
        lattice = None
        if even := even_meridians(lon):
            lon, numbers, step = even
            lattice = Lattice(lat, step, rows, numbers[cols])
        pos = np.array([lat[rows], lon[cols]])
        return self._regions(weights[:, nodes], pos, nodes)._replace(lattice=lattice)

    def within(self, cells: Indices, panels: int) -> Regions:
        """Return some cells as regions, with their external drifts constant in each."""
        rows, cols = np.divmod(cells, self.places.shape[1])
        pos, weights = self.cells.nodes(rows, cols, panels)
        count = weights.shape[1]
        matrix = sparse.csr_array(
            (weights.ravel(), np.arange(weights.size), count * np.arange(cells.size + 1))
        )
        widths = np.round((self.cells.east - self.cells.west)[cols], 11)
        shapes = np.unique(rows + 1j * widths, return_inverse=True)[1]
        regions = self._regions(matrix, pos.reshape(2, -1), np.repeat(cells, count))
        return regions._replace(shapes=shapes)

    def _regions(
        self, weights: sparse.csr_array, pos: Floats, owners: Indices
    ) -> Regions:
        drift = self._drift[:, owners]
        _, points, design, _ = self._data.targets(Places((pos[0], pos[1])), drift)
        return Regions(weights, pos, points, design)
