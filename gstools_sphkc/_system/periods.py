"""Covariances of weighted sums over places and times, without those of all their nodes.

Where each structure is a product, a sum over time can be taken first. The cost then
follows the number of places plus that of the times, and not their product. The
levels of a layer are summed in the same way, with the vertical as the ``axis``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.regions import Regions
from .._factors.cycle import Cycle
from .._factors.time import Time
from .._families.nested import Nested
from .._families.separable import Layout, Separable, from_tables
from .._geometry.points import TIME, Points
from .._types import Floats, Indices
from .blocks import own_variances

#: Entries that are held at a time.
_HELD = 2**22
#: Up to so many places in a region, all their pairs are taken.
_FEW = 300
#: The share of a cycle's variance that its harmonics may leave out.
_TOLERANCE = 1e-5


def in_time(structure: Nested, times: Floats, axis: str) -> Callable[[Floats], Floats]:
    """Return what multiplies values by a structure's correlations along an axis.

    The values have a row for each of the times or levels, which are in order.
    """
    factor = next((each for each in structure.factors if each.column == axis), None)
    if not isinstance(factor, Time | Cycle):
        (matrix,) = Separable([structure], axis).in_time(times, times)
        return lambda values: matrix @ values
    parameters = structure.factors[factor][0]
    if isinstance(factor, Cycle):
        waves = factor.harmonics(times, parameters, _TOLERANCE)
        return lambda values: waves @ (waves.T @ values)
    return lambda values: Time.summed(times, values, parameters[0])


class Sums(NamedTuple):
    """Weighted sums over nodes, as a series in time for each region at each station."""

    nodes: Layout
    #: For each series, its station, its first node, and its weight at each time.
    stations: Indices
    first: Indices
    series: Floats
    #: Each region's series are those from its entry to the next.
    starts: Indices
    axis: str

    @classmethod
    def of(cls, points: Points, weights: sparse.csr_array, axis: str = TIME) -> "Sums":
        """Arrange the weights of some regions, a row each."""
        nodes, count = Layout.of(points, axis), weights.shape[0]
        regions = np.repeat(np.arange(count), np.diff(weights.indptr))
        keys = regions * len(nodes.stations) + nodes.station_of[weights.indices]
        keys, first, own = np.unique(keys, return_index=True, return_inverse=True)
        cells = own * nodes.times.size + nodes.time_of[weights.indices]
        series: Any = np.bincount(cells, weights.data, keys.size * nodes.times.size)
        regions, stations = np.divmod(keys, len(nodes.stations))
        starts = np.searchsorted(regions, np.arange(count + 1))
        series = series.reshape(keys.size, nodes.times.size)
        return cls(nodes, stations, weights.indices[first], series, starts, axis)

    def of_regions(self, regions: Indices) -> "Sums":
        """Return some of the regions."""
        rows = np.concatenate([np.arange(*self.starts[k : k + 2]) for k in regions])
        starts = np.append(0, np.cumsum(np.diff(self.starts)[regions]))
        own = self.stations[rows], self.first[rows], self.series[rows]
        return Sums(self.nodes, *own, starts, self.axis)

    @property
    def by_region(self) -> sparse.csc_array:
        """The matrix that adds up each region's series."""
        count = self.stations.size
        return sparse.csr_array((np.ones(count), np.arange(count), self.starts)).tocsc()

    def with_points(
        self,
        separable: Separable,
        stations: Points,
        table: Floats,
        rows: tuple[Indices, Indices],
    ) -> Floats:
        """Return the covariances of the sums with points that are given by two ``rows``.

        Those are rows of the ``stations``, and columns of the ``table`` in time. That has
        a row for each time of the nodes, and a last axis over the structures.
        """
        total, by_region = np.zeros((self.starts.size - 1, rows[0].size)), self.by_region
        each = rows[0].size + table.shape[2] * (len(stations) + table.shape[1])
        step = _HELD // each + 1
        for start in range(0, self.stations.size, step):
            part = slice(start, start + step)
            summed = np.tensordot(self.series[part], table, 1)
            in_space = separable.in_space(
                self.nodes.stations[self.stations[part]], stations
            )
            own = np.arange(len(summed))
            total += by_region[:, part] @ from_tables(in_space, summed, (own, own), rows)
        return total

    def with_data(self, separable: Separable, data: Points) -> Floats:
        """Return the covariances of the sums with some data."""
        total = np.empty((self.starts.size - 1, len(data)))
        layout = Layout.of(data, self.axis)
        # The table in time is made for a few of the data's times at once.
        parts = layout.time_of // (_HELD // (4 * self.nodes.times.size) + 1)
        for part in range(parts.max() + 1):
            own = Layout.of(data[parts == part], self.axis) if parts.max() else layout
            table = np.moveaxis(separable.in_time(self.nodes.times, own.times), 0, -1)
            total[:, parts == part] = self.with_points(
                separable, own.stations, table, own[2:]
            )
        return total

    def variances(self, structures: list[Nested], regions: Regions) -> Floats:
        """Return each region's variance under each structure, which is the first axis."""
        times, counts = self.nodes.times, np.diff(self.starts)
        largest = self.series[np.abs(self.series).sum(axis=1).argmax()]
        shapes = largest[:, None] / (np.linalg.norm(largest) or 1.0)
        rest = self.series - self.series @ shapes @ shapes.T
        if np.abs(rest).max() > 1e-13 * np.abs(largest).max():
            # The places differ in their weights over time, as they do under a transform.
            if counts.max() <= _FEW:
                return np.array([self._over_pairs(each) for each in structures])
            shapes = np.linalg.svd(self.series, full_matrices=False)[2].T
            regions = regions._replace(shapes=None)
        lattice = regions.lattice and regions.lattice.at(self.first).without(self.axis)
        places = self.nodes.stations[self.stations]
        regions = regions._replace(points=places, lattice=lattice)
        variances = np.zeros((len(structures), counts.size))
        for variance, structure in zip(variances, structures, strict=True):
            sizes, axes = np.linalg.eigh(
                shapes.T @ in_time(structure, times, self.axis)(shapes)
            )
            for size, column in zip(sizes, (self.series @ shapes @ axes).T, strict=True):
                weights = sparse.csr_array((column, np.arange(column.size), self.starts))
                own = regions._replace(weights=weights)
                variance += size * own_variances(structure.without(self.axis), own)
        return variances

    def _over_pairs(self, structure: Nested) -> Floats:
        applied = in_time(structure, self.nodes.times, self.axis)(self.series.T)
        owners = np.repeat(np.arange(self.starts.size - 1), np.diff(self.starts))
        totals = np.empty(owners.size)
        cuts = self.starts[np.unique(self.starts // 64, return_index=True)[1]]
        for part in map(slice, cuts, np.append(cuts[1:], owners.size)):
            places = self.nodes.stations[self.stations[part]]
            terms = structure.without(self.axis).dense_matrix(places, places)
            terms *= self.series[part] @ applied[:, part]
            totals[part] = terms.sum(axis=1, where=owners[part, None] == owners[part])
        return np.bincount(owners, totals, self.starts.size - 1).astype(float)
