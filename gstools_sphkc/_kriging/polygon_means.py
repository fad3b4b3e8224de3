"""Means over polygons, on nodes that are refined until the answer has settled."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._data.dataset import Dataset
from .._data.periods import OverTime
from .._data.polygon_cells import PolygonCells
from .._data.polygon_nodes import PolygonNodes
from .._data.polygon_regions import InPolygons, Polygons
from .._data.regions import Grid, Regions, regions_of
from .._system.validation import rows_by_label
from .._types import Flags, Floats, Indices
from .._warnings import warn
from .averages import moments, negligible_range, over_regions
from .latent import Latent

#: An answer has settled once halving the panels changes its mean and its deviation by
#: less than this share of the deviation. About a quarter of that is then left as error.
_SETTLED = 0.08
#: Changes of less than these shares of the data's spread and of a mean may be rounding.
_OF_SPREAD, _OF_MEAN = 1e-6, 1e-12
#: The most places in one region, and the nodes over all times and levels that are held.
_PLACES, _NODES = 2**18, 2**22
#: Exact kriging pairs all cells of a projected raster, so it takes at most so many.
_PAIRED = 2**14


class PolygonMeans:
    """Gives the means of some polygons at one time or level after another.

    ``where`` has the polygons, or else is the grid that those ``given`` lie on.
    """

    def __init__(self, krige: Latent, data: Dataset, where: OverTime, given: Any) -> None:
        polygons = where.polygons if isinstance(where, InPolygons) else Polygons.of(given)
        self._krige, self._data, self._features = krige, data, polygons.features
        places, panels = KDTree(np.unique(data.rows.points.xyz, axis=0)), polygons.panels
        #: Which regions get nodes of their own.
        self._has_nodes: Flags = np.isin(np.arange(len(polygons.shapes)), panels.regions)
        if isinstance(where, Grid):
            self._cells = PolygonCells.of(polygons, where)
            self._has_nodes = self._do_not_suit(where)
            self._warn_if_coarse(self._cells.are_coarse(where, places) & ~self._has_nodes)
        own = panels.take(self._has_nodes[panels.regions])
        self._nodes = PolygonNodes(own, places, where.count)
        #: For each region, the largest change that was left, in units of what is allowed.
        self._unsettled = np.zeros(self._has_nodes.size)

    def _do_not_suit(self, grid: Grid) -> Flags:
        """Tell for which regions a grid's cells are too few or too many."""
        shares, is_known, is_whole, is_small = self._cells
        # Only a linear mean depends on the drifts through their own means alone.
        is_paired = bool(grid.places.projected) and not self._krige._is_local
        is_paired = is_paired and self._data.transform.is_linear
        is_large = is_paired & (np.diff(shares.indptr) > _PAIRED)
        return (is_whole & is_small) | (is_known & is_large)

    def __call__(self, where: OverTime) -> tuple[Any, Any]:
        """Return means and variances, with a last axis unless there is one geometry."""
        shape = *self._data.rows.values.shape[:-1], self._has_nodes.size
        results, is_open = np.full((2, *shape), np.nan), self._has_nodes
        if isinstance(where, Grid):
            shares = self._cells.shares[rows := np.flatnonzero(~is_open)]
            results[..., rows] = over_regions(self._krige, self._data, where, shares)
        else:
            is_open = is_open & where.known
        self._settle(where, np.flatnonzero(is_open), results)
        mean, variance = results[..., 0] if self._features.is_single else results
        return mean, variance

    def _settle(self, where: OverTime, regions: Indices, results: Floats) -> None:
        """Halve the panels of some regions, until their ``results`` stop changing."""
        # The first two rounds are kriged together, since that shares much of the work.
        most, rounds = min(_PLACES, _NODES // where.count), [0, 1]
        while regions.size:
            rules = [self._nodes.rule(number, regions) for number in rounds]
            *first, now = self._moments(where, regions, rules)
            changes = self._changes(first[0] if first else results[..., regions], now)
            results[..., regions] = now
            is_last = 4 * np.diff(rules[-1][0].indptr) > most
            np.maximum.at(self._unsettled, regions[is_last], changes[is_last])
            regions, rounds = regions[(changes > 1) & ~is_last], [rounds[-1] + 1]

    def _changes(self, before: Floats, now: Floats) -> Floats:
        """Return each region's largest change, in units of what is allowed."""
        (mean, variance), spread = now, np.nanstd(self._data.rows.values)
        deviation = np.sqrt(variance)
        changes = np.abs([mean - before[0], deviation - np.sqrt(before[1])]).max(axis=0)
        allowed = _SETTLED * deviation + _OF_SPREAD * spread + _OF_MEAN * np.abs(mean)
        return np.atleast_2d(np.nan_to_num(changes / allowed.clip(1e-300))).max(axis=0)

    def _moments(
        self, where: OverTime, regions: Indices, rules: list[tuple[Any, Floats]]
    ) -> Floats:
        """Return the means and variances under each of some rules, the first axis."""
        weights = sparse.csr_array(sparse.block_diag([rule[0] for rule in rules]))
        pos, owners = np.hstack([rule[1] for rule in rules]), np.tile(regions, len(rules))
        # A station's offset averages out in all regions but the very smallest.
        widths, longest = np.sqrt(self._nodes.areas[owners]), negligible_range(np.pi)
        is_wide = np.array([negligible_range(width) == longest for width in widths])
        batches = weights.indptr[:-1].astype(int) * where.count // _NODES
        fields = self._data.rows.values.shape[:-1]
        results = np.empty((2, *fields, owners.size))
        for some in rows_by_label(2 * batches + is_wide):
            nodes = (own := weights[some]).indices
            found = self._regions(where, owners[some], own[:, nodes], pos[:, nodes])
            negligible = longest if is_wide[some[0]] else 0.0
            results[..., some] = moments(
                self._krige, self._data, found, negligible, False
            )
        return np.moveaxis(results.reshape(2, *fields, len(rules), -1), -2, 0)

    def _regions(
        self, where: OverTime, owners: Indices, weights: sparse.csr_array, pos: Floats
    ) -> Regions:
        if isinstance(where, Grid):
            return self._cells.with_nodes(where, owners, weights, pos)
        return regions_of(where, weights, pos, owners.repeat(np.diff(weights.indptr)))

    def _warn_if_coarse(self, is_coarse: Flags) -> None:
        if is_coarse.any():
            first = self._features.row(int(is_coarse.argmax()))
            warn(
                f"the grid is too coarse for the data in {is_coarse.sum()} of "
                f"{is_coarse.size} regions, such as {first}, so their means may be off "
                "by a deviation or more; use a finer grid"
            )

    def warn_if_unsettled(self) -> None:
        """Tell of regions that would have needed more nodes than they could get."""
        if (is_open := self._unsettled > 1).any():
            worst = int(self._unsettled.argmax())
            warn(
                f"{is_open.sum()} of {is_open.size} regions are too large for the range "
                f"or the spacing of the data, such as {self._features.row(worst)}. The "
                "last refinement of its nodes still changed the result by "
                f"{_SETTLED * self._unsettled[worst]:.0%} of a deviation, and the "
                "variance is too large; average over parts of it"
            )
