"""Means over polygons, on nodes that are refined until the answer has settled."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._data.dataset import Dataset
from .._data.periods import OverTime
from .._data.polygon_regions import InPolygons, OnGrid, Polygons
from .._data.regions import Grid, nodes_in_use, regions_of
from .._geometry.sphere import chord, unit_vectors
from .._gis.panels import Panels
from .._system.validation import rows_by_label
from .._types import Flags, Floats, Indices
from .._warnings import warn
from .averages import moments, negligible_range, over_regions
from .latent import Latent

#: A first panel has at most this share of its region, and so many places with data.
_SHARE, _DATA = 1 / 5, 4
#: A few regions get at least so many first panels between them, since that costs little.
_LEAST_PANELS = 100
#: A user's grid is too coarse if its cells have more such places than this on average.
_DATA_IN_CELL = 0.25
#: Panels of less than this share are not cut for their data. Refinement sees to those.
_LEAST_SHARE = 2.0**-14
#: An answer has settled once halving the panels changes its mean and its deviation by
#: less than this share of the deviation. About a quarter of that is then left as error.
_SETTLED = 0.08
#: Changes of less than this share of the data's spread may be rounding.
_ROUNDING = 1e-6
#: The most places in one region, and the nodes over all times and levels that are held.
_PLACES, _NODES = 2**18, 2**22
#: Exact kriging pairs all nodes of a projected raster, so it takes at most so many.
_PAIRED = 2**14


class PolygonMeans:
    """Gives the means of some polygons at one time or level after another."""

    def __init__(self, krige: Latent, data: Dataset, where: OverTime, given: Any) -> None:
        self._krige, self._data, self._on_grid = krige, data, None
        polygons = where.polygons if isinstance(where, InPolygons) else Polygons.of(given)
        self._features, panels = polygons.features, polygons.panels
        count = len(polygons.shapes)
        self._areas = np.bincount(panels.regions, panels.areas, count)
        self._places = KDTree(np.unique(data.rows.points.xyz, axis=0))
        #: Which regions get nodes of their own.
        self._has_nodes: Flags = self._areas > 0
        if isinstance(where, Grid):
            self._on_grid = shares, is_whole, is_small = OnGrid.of(polygons, where)
            is_paired = where.places.projected and not krige._is_local
            is_large = np.diff(shares.indptr) > _PAIRED
            is_large &= bool(is_paired and data.transform.is_linear)
            self._has_nodes &= is_whole & (is_small | is_large)
            self._warn_if_coarse(where, shares)
        first = panels.take(self._has_nodes[panels.regions]).refined(self._is_coarse)
        #: For each round of refinement, the panels of those regions that have needed it.
        self._rounds = [(first, first.nodes())]
        #: For each region, the largest change that was left, in units of what is allowed.
        self._unsettled = np.zeros(count)

    def _warn_if_coarse(self, grid: Grid, shares: sparse.csr_array) -> None:
        """Tell of regions that stay on a grid whose cells are coarse beside the data."""
        cells, crowds = nodes_in_use(shares), np.zeros(grid.places.size)
        crowds[cells] = self._crowds(grid.places.pos[:, cells], grid.sizes(cells))
        if (is_coarse := (shares @ crowds > _DATA_IN_CELL) & ~self._has_nodes).any():
            first = self._features.row(is_coarse.argmax())
            warn(
                f"the grid is too coarse for the data in {is_coarse.sum()} of "
                f"{is_coarse.size} regions, such as {first}, so their means may be off "
                "by a part of their deviations; use a finer grid"
            )

    def _crowds(self, centres: Any, sizes: Floats) -> Indices:
        """Count the places with data in discs of some diameters, in radians."""
        discs = unit_vectors(*centres), chord(sizes / 2)
        return self._places.query_ball_point(*discs, return_length=True)

    def _is_coarse(self, panels: Panels) -> Flags:
        """Tell which panels are too large for their region, or for the data in them."""
        shares = panels.areas / self._areas[panels.regions]
        crowds = self._crowds(panels.centres, panels.sides.max(axis=0))
        most = min(_SHARE, self._has_nodes.sum() / _LEAST_PANELS)
        return (shares > most) | ((crowds > _DATA) & (shares > _LEAST_SHARE))

    def __call__(self, where: OverTime) -> tuple[Any, Any]:
        """Return means and variances, with a last axis unless there is one geometry."""
        shape = *self._data.rows.values.shape[:-1], self._areas.size
        results, is_open = np.full((2, *shape), np.nan), self._has_nodes
        if self._on_grid and isinstance(where, Grid):
            rows = np.flatnonzero(~is_open)
            shares = self._on_grid.shares[rows]
            results[..., rows] = over_regions(self._krige, self._data, where, shares)
        else:
            is_open = is_open & where.known
        self._settle(where, np.flatnonzero(is_open), results)
        mean, variance = results[..., 0] if self._features.is_single else results
        return mean, variance

    def _settle(self, where: OverTime, regions: Indices, results: Floats) -> None:
        """Halve the panels of some regions, until their ``results`` stop changing."""
        most, rounds = min(_PLACES, _NODES // where.count), [0, 1]
        while regions.size:
            *before, now = self._moments(where, regions, rounds)
            changes = self._changes(before[0] if before else results[..., regions], now)
            results[..., regions] = now
            panels = self._rounds[rounds[-1]][0]
            is_last = 16 * np.bincount(panels.regions)[regions] > most
            left = np.maximum(self._unsettled[regions], changes * is_last)
            self._unsettled[regions] = left
            regions, rounds = regions[(changes > 1) & ~is_last], [rounds[-1] + 1]

    def _changes(self, before: Floats, now: Floats) -> Floats:
        """Return each region's largest change, in units of what is allowed."""
        deviation, spread = np.sqrt(now[1]), np.nanstd(self._data.rows.values)
        changes = np.abs([now[0] - before[0], deviation - np.sqrt(before[1])]).max(axis=0)
        allowed = _SETTLED * deviation + _ROUNDING * (spread + np.abs(now[0]) / 1e6)
        return np.atleast_2d(np.nan_to_num(changes / allowed.clip(1e-300))).max(axis=0)

    def _moments(self, where: OverTime, regions: Indices, rounds: list[int]) -> Floats:
        """Return the means and variances after each of some rounds, the first axis."""
        each = [self._nodes(number, regions) for number in rounds]
        labels, areas, pos = (np.concatenate(a, axis=-1) for a in zip(*each, strict=True))
        rows = np.searchsorted(regions, labels)
        rows += np.repeat(
            regions.size * np.arange(len(rounds)), [a[0].size for a in each]
        )
        order, owners = np.argsort(rows, kind="stable"), np.tile(regions, len(rounds))
        where_ = rows[order], np.arange(rows.size)
        weights = sparse.csr_array(((areas / self._areas[labels])[order], where_))
        pos = pos[:, order]

        shape = *self._data.rows.values.shape[:-1], owners.size
        results = np.empty((2, *shape))
        sizes = np.sqrt(self._areas[owners])
        # A station's offset averages out in all regions but the very smallest.
        negligible = np.array([negligible_range(size) for size in sizes[:, None]])
        negligible *= negligible == negligible_range(np.ones(1))
        batches = weights.indptr[:-1].astype(int) * where.count // _NODES
        for some in rows_by_label(2 * batches + (negligible > 0)):
            own = weights[some]
            nodes, own = own.indices, own[:, own.indices]
            if self._on_grid and isinstance(where, Grid):
                found = self._on_grid.with_nodes(where, owners[some], own, pos[:, nodes])
            else:
                places = np.repeat(owners[some], np.diff(own.indptr))
                found = regions_of(where, own, pos[:, nodes], places)
            setting = self._krige, self._data, found, negligible[some[0]]
            results[..., some] = moments(*setting, False)
        return np.moveaxis(results.reshape(2, *shape[:-1], len(rounds), -1), -2, 0)

    def _nodes(self, number: int, regions: Indices) -> tuple[Indices, Floats, Floats]:
        """Return the region, area and (lat, lon) of each node after so many rounds."""
        if number == len(self._rounds):
            panels, pos = self._rounds[0]
            self._rounds.append((panels.take(np.arange(0)), pos[:, :0]))
        panels, pos = self._rounds[number]
        if (new := np.setdiff1d(regions, panels.regions)).size:
            coarse = self._rounds[number - 1][0]
            fine = coarse.take(np.isin(coarse.regions, new)).halved()
            panels, pos = Panels.joined([panels, fine]), np.hstack([pos, fine.nodes()])
            self._rounds[number] = panels, pos
        rows = np.flatnonzero(np.isin(panels.regions, regions))
        own = panels.regions[rows].repeat(4), panels.areas[rows].repeat(4) / 4
        return *own, pos[:, rows].reshape(2, -1)

    def warn_if_unsettled(self) -> None:
        """Tell of regions that would have needed more nodes than they could get."""
        if (is_open := self._unsettled > 1).any():
            worst = int(self._unsettled.argmax())
            warn(
                f"{is_open.sum()} of {is_open.size} regions are too large for the range "
                f"or the spacing of the data, such as {self._features.row(worst)}. The "
                "last doubling of its nodes still changed the result by about "
                f"{_SETTLED * self._unsettled[worst]:.0%} of a deviation, and the "
                "variance is too large; average over parts of it"
            )
