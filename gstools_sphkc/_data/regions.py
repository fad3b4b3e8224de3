"""Area means as weighted sums over nodes."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import require
from .._geometry.cells import Cells, even_meridians
from .._geometry.points import Points
from .._types import Flags, Floats, Indices, Positions
from .dataset import Dataset
from .places import Places


class Lattice(NamedTuple):
    """Where nodes lie on a grid whose meridians are ``step`` degrees apart."""

    #: A row for each parallel: its latitude and any time. A time has its own parallels.
    lines: Floats
    step: float
    rows: Indices
    cols: Indices


class Regions(NamedTuple):
    """A row of weights for each region, over some nodes."""

    weights: sparse.csr_array
    pos: Floats
    points: Points
    design: Floats
    lattice: Lattice | None = None
    #: If given, regions with one label are turned copies of each other.
    shapes: Indices | None = None
    #: Structures with a range of at most so many radians may be taken to average out.
    negligible: float = 0.0

    def part(self, nodes: Indices, weights: sparse.csr_array) -> "Regions":
        """Return other regions, with weights over some of the nodes."""
        lattice = self.lattice and self.lattice._replace(
            rows=self.lattice.rows[nodes], cols=self.lattice.cols[nodes]
        )
        return Regions(
            weights, self.pos[:, nodes], self.points[nodes], self.design[nodes], lattice
        )


def nodes_in_use(weights: sparse.csr_array) -> Indices:
    """Return the columns that have entries, in order."""
    return np.flatnonzero(np.bincount(weights.indices))


class Grid:
    """A user's grid, with its cells and external drifts. Means are over all its times."""

    def __init__(
        self, data: Dataset, grid: Positions, ext_drift: ArrayLike | None
    ) -> None:
        whole = Places.of(grid, "structured", "grid", bool(data.rows.places.times))
        whole = whole.counted_like(data.rows.places, "grid", "the data")
        if whole.times and not whole.times.numbers.size:
            raise ValueError("grid has no times; it needs at least one")
        self.places, self._data = whole.at_times(None), data
        self.cells = Cells(*self.places.axes)
        #: A row for each time, or one empty row.
        self.times = whole.axes[2][:, None] if whole.times else np.empty((1, 0))
        drift = data.rows.drift_at(whole, ext_drift)
        self._drift = drift.reshape(len(drift), self.places.size, len(self.times))

    @property
    def known(self) -> Flags:
        """False at the nodes where an external drift is ever missing."""
        return np.asarray(np.isfinite(self._drift).all(axis=(0, 2)))

    def each_time(self) -> Iterator["Grid"]:
        """Yield the same at one time after another."""
        for k in range(len(self.times)):
            one = copy.copy(self)
            one.times, one._drift = self.times[k : k + 1], self._drift[..., k : k + 1]
            yield one

    def some_points(self) -> Points:
        """Return a coarse sample of the nodes and times, with the first and the last."""
        axes = *self.places.axes, *self.times.T
        few = [a[np.linspace(0, a.size - 1, min(a.size, 7)).astype(int)] for a in axes]
        return Places(tuple(few), "structured").points

    def sizes(self, cells: Indices) -> Floats:
        """Return the widths of some cells, in radians."""
        return self.cells.sizes(*np.divmod(cells, self.places.shape[1]))

    def areas(self, weights: Floats | None) -> sparse.csr_array:
        """Check a user's weights, and return each region's shares of its area."""
        areas = self.cells.areas.ravel()
        if weights is None:
            return sparse.csr_array(areas[None] / areas.sum())
        stack = self.places.stacked(weights, "weights")
        rule = "weights must be finite and >= 0"
        require(np.isfinite(stack) & (stack >= 0), stack, rule, "use 0 outside a region")
        stack = stack * areas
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
        (lat, lon), nodes = self.places.axes, nodes_in_use(weights)
        rows, cols = np.divmod(nodes, lon.size)
        lattice = None
        if even := even_meridians(lon):
            lon, numbers, step = even
            count = len(self.times)
            lines = np.column_stack(
                [lat.repeat(count), np.tile(self.times, (lat.size, 1))]
            )
            own = np.add.outer(count * rows, np.arange(count)).ravel()
            lattice = Lattice(lines, step, own, numbers[cols].repeat(count))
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
        count = len(self.times)
        weights = sparse.csr_array(
            (
                weights.data.repeat(count) / count,
                np.add.outer(count * weights.indices.astype(int), range(count)).ravel(),
                count * weights.indptr.astype(int),
            ),
            (weights.shape[0], count * owners.size),
        )
        pos = np.vstack([pos.repeat(count, axis=1), np.tile(self.times.T, owners.size)])
        drift = self._drift[:, owners].reshape(len(self._drift), pos.shape[1])
        _, points, design, _ = self._data.targets(Places(tuple(pos)), drift)
        return Regions(weights, pos, points, design)
