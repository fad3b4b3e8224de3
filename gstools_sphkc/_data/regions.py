"""Area means as weighted sums over nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import require
from .._geometry.cells import Cells, even_meridians
from .._geometry.points import Points
from .._gis.raster_cells import RasterCells
from .._types import Flags, Floats, Indices, Positions
from .._warnings import warn
from .dataset import Dataset
from .periods import OverTime
from .targets import read_targets


class Lattice(NamedTuple):
    """Where nodes lie on a grid whose meridians are ``step`` degrees apart."""

    #: A row for each parallel: its latitude, and its value in each of the ``columns``.
    #: So each time and each level has its own parallels.
    lines: Floats
    columns: tuple[str, ...]
    step: float
    rows: Indices
    cols: Indices

    def at(self, nodes: Indices) -> "Lattice":
        """Return that of some of the nodes."""
        return self._replace(rows=self.rows[nodes], cols=self.cols[nodes])

    def without(self, column: str) -> "Lattice":
        """Return the same for points that lack a column."""
        k = self.columns.index(column)
        columns = *self.columns[:k], *self.columns[k + 1 :]
        return self._replace(lines=np.delete(self.lines, 1 + k, axis=1), columns=columns)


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
    #: If they are sums over several times, those times and their weights, as two rows.
    period: Floats | None = None
    #: The same for sums over several levels.
    layer: Floats | None = None

    @property
    def is_summed(self) -> bool:
        """Whether they have several nodes at each place."""
        return self.period is not None or self.layer is not None

    def part(self, nodes: Indices, weights: sparse.csr_array) -> "Regions":
        """Return other regions, with weights over some of the nodes."""
        lattice = self.lattice and self.lattice.at(nodes)
        return Regions(
            weights, self.pos[:, nodes], self.points[nodes], self.design[nodes], lattice
        )


def nodes_in_use(weights: sparse.csr_array) -> Indices:
    """Return the columns that have entries, in order."""
    return np.flatnonzero(np.bincount(weights.indices))


def check_not_empty(
    is_empty: Flags, name: Callable[[int], str], fault: str, remedy: str
) -> None:
    """Tell of regions with nothing to average over. If all are so, that is an error."""
    if is_empty.any():
        text = f"{name(int(is_empty.argmax()))} {fault}"
        if is_empty.all():
            raise ValueError(f"{text}; {remedy}")
        count = f"{is_empty.sum()} of {is_empty.size}"
        warn(f"the results are NaN for {count} regions, since {text}; {remedy}")


def regions_of(
    where: OverTime, weights: sparse.csr_array, pos: Floats, owners: Indices
) -> Regions:
    """Return regions with ``weights`` over places, and over any layer and period."""
    count = where.count
    weights = sparse.csr_array(
        (
            np.outer(weights.data, np.outer(where.layer, where.period)).ravel(),
            np.add.outer(count * weights.indices.astype(int), range(count)).ravel(),
            count * weights.indptr.astype(int),
        ),
        (weights.shape[0], count * owners.size),
    )
    period = np.vstack([where.times.T, where.period]) if where.period.size > 1 else None
    layer = np.vstack([where.levels, where.layer]) if where.layer.size > 1 else None
    return Regions(weights, *where.nodes(pos, owners), period=period, layer=layer)


class Grid(OverTime):
    """A user's grid, with its cells and drifts. Means are over its times and levels."""

    def __init__(
        self,
        data: Dataset,
        grid: Positions,
        ext_drift: ArrayLike | None,
        vertical: ArrayLike | None,
        levels: ArrayLike | None,
        mask: Any = None,
    ) -> None:
        whole = read_targets(grid, "structured", "grid", bool(data.rows.places.times))
        whole = whole.counted_like(data.rows.places, "grid", "the data")
        if whole.times and not whole.times.numbers.size:
            raise ValueError("grid has no times; it needs at least one")
        places, whole = whole.at_times(None), data.placed(whole, vertical, levels)
        raster = places.projected
        self.cells = RasterCells(raster) if raster else Cells(*places.axes)
        drift = data.rows.drift_at(whole, ext_drift)
        super().__init__(data, places, whole.times, whole, drift, mask)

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
        fault = "has weights that do not add up to more than 0"
        remedy = "it may be too small for this grid, so pass its polygon"
        check_not_empty(totals == 0, lambda k: f"the region at index {k}", fault, remedy)
        stack /= np.where(totals > 0, totals, 1.0)[:, None]
        return sparse.csr_array(stack)

    def at_nodes(self, weights: sparse.csr_array) -> Regions:
        """Return regions in which each node stands for its cell."""
        (lat, lon), nodes = self.places.axes, nodes_in_use(weights)
        if self.places.projected:
            return regions_of(self, weights[:, nodes], self.places.pos[:, nodes], nodes)
        rows, cols = np.divmod(nodes, lon.size)
        lattice = None
        if even := even_meridians(lon):
            lon, numbers, step = even
            if (columns := self.common_columns()) is not None:
                count = self.count
                own = np.add.outer(count * rows, np.arange(count)).ravel()
                each = (np.tile(column, lat.size) for column in columns.values())
                lines = np.column_stack([lat.repeat(count), *each])
                lattice = Lattice(
                    lines, (*columns,), step, own, numbers[cols].repeat(count)
                )
        pos = np.array([lat[rows], lon[cols]])
        return regions_of(self, weights[:, nodes], pos, nodes)._replace(lattice=lattice)

    def within(self, cells: Indices, panels: int) -> Regions:
        """Return some cells as regions, with drifts and any surface constant in each."""
        rows, cols = np.divmod(cells, self.places.shape[1])
        pos, weights = self.cells.nodes(rows, cols, panels)
        count = weights.shape[1]
        matrix = sparse.csr_array(
            (weights.ravel(), np.arange(weights.size), count * np.arange(cells.size + 1))
        )
        shapes = self.cells.shapes(rows, cols)
        regions = regions_of(self, matrix, pos.reshape(2, -1), np.repeat(cells, count))
        return regions._replace(shapes=None if self.common_columns() is None else shapes)
