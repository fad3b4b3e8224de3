"""Users' polygons on the cells of a grid, which may have external drifts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.cells import Cells
from .._geometry.sphere import chord, unit_vectors
from .._gis.coverage import on_grid, on_raster
from .._gis.features import Features
from .._types import Flags, Floats, Indices
from .._warnings import warn
from .polygon_nodes import crowds
from .polygon_regions import Polygons
from .regions import Grid, Regions, check_not_empty, nodes_in_use, regions_of

#: Less than this share of a region or a cell may come from converting between two CRS.
_MISMATCH = 1e-3
#: With more places with data than this in the average cell, a mean on the cells' centres
#: errs by over a twentieth of its deviation.
_DATA_IN_CELL = 0.25


class PolygonCells(NamedTuple):
    """The cells that some regions cover."""

    #: A row for each region, with each cell's share of its area. That of a region with no
    #: result is empty, or has a cell with no drift.
    shares: sparse.csr_array
    #: Which regions always have a result, and which of those lose none of their area.
    is_known: Flags
    is_whole: Flags
    #: Which have most of their area in cells that their border cuts.
    is_small: Flags

    @classmethod
    def of(cls, polygons: Polygons, grid: Grid) -> "PolygonCells":
        """Lay the polygons on a grid, and tell of any that it does not cover."""
        cells, features = grid.cells, polygons.features
        if isinstance(cells, Cells):
            shares, covered = on_grid(polygons.shapes, cells)
        else:
            shares, covered = on_raster(polygons.shapes, cells)
        count = shares.shape[0]
        owners = np.repeat(np.arange(count), np.diff(shares.indptr))
        is_cut, has_drift = shares.data < 1 - _MISMATCH, grid.known[shares.indices]
        areas = shares.data * cells.areas.ravel()[shares.indices]

        def area_of(entries: Any) -> Any:
            return np.bincount(owners, areas * entries, count)

        whole, rows = area_of(True), polygons.panels.regions
        check_not_empty(
            whole[rows] == 0,
            lambda k: features.row(rows[k]),
            "lies outside the grid",
            "check the CRS of both, or use a larger grid",
        )
        # A coast is never quite the same in a polygon as in a raster.
        is_kept = has_drift | ~is_cut
        kept = area_of(is_kept)
        is_known = (kept > 0) & (area_of(is_kept & ~has_drift) == 0)
        lost = is_known * (1 - covered * kept / whole.clip(1e-300))
        _warn_of_gaps(features, (whole > 0) & ~is_known, lost)
        shares.data = areas * is_kept / kept.clip(1e-300)[owners]
        shares.eliminate_zeros()
        is_whole = is_known & (lost <= _MISMATCH)
        return cls(shares, is_known, is_whole, area_of(is_cut) > whole / 2)

    def are_coarse(self, grid: Grid, places: KDTree) -> Flags:
        """Tell in which regions the cells are too large beside the data's ``places``."""
        cells, counts = nodes_in_use(self.shares), np.zeros(grid.places.size)
        lat, lon = grid.places.pos[:, cells]
        counts[cells] = crowds(places, (lat, lon), grid.sizes(cells))
        return np.asarray(self.shares @ counts > _DATA_IN_CELL)

    def with_nodes(
        self, grid: Grid, regions: Indices, weights: sparse.csr_array, pos: Floats
    ) -> Regions:
        """Return some regions on nodes of their own, with the drifts of their cells."""
        rows = np.repeat(np.arange(regions.size), np.diff(weights.indptr))
        cells, gaps = self._nearest(grid, regions[rows], pos)
        # What the cells leave out of a region, the nodes leave out too.
        is_kept = self.is_whole[regions[rows]] | (gaps < chord(grid.sizes(cells)))
        is_kept |= (np.bincount(rows, is_kept) == 0)[rows]
        kept = weights.data * is_kept
        kept /= np.bincount(rows, kept)[rows]
        own = sparse.csr_array((kept, weights.indices, weights.indptr), weights.shape)
        found = regions_of(grid, own, pos, cells)
        # The nodes see only some of the cells, so their drifts are given the true means.
        seen = sparse.csr_array((kept, (rows, cells)), (regions.size, grid.places.size))
        errors = grid.summed_drifts(seen) - grid.summed_drifts(self.shares[regions])
        if count := errors.shape[-1]:
            found.design[:, -count:] -= errors[rows].reshape(-1, count)
        return found

    def _nearest(
        self, grid: Grid, regions: Indices, pos: Floats
    ) -> tuple[Indices, Floats]:
        """Return for each node the nearest cell of its region, and the chord to that."""
        nodes, found, gaps = unit_vectors(*pos), regions.copy(), np.empty(regions.size)
        for region in np.unique(regions):
            cells, own = self.shares[[region]].indices, regions == region
            tree = KDTree(unit_vectors(*grid.places.pos[:, cells]), balanced_tree=False)
            gaps[own], nearest = tree.query(nodes[own])
            found[own] = cells[nearest]
        return found, gaps


def _warn_of_gaps(features: Features, has_no_drift: Flags, lost: Floats) -> None:
    """Tell of regions that get no result, and of those that lose some of their area."""
    if has_no_drift.any():
        first = features.row(int(has_no_drift.argmax()))
        warn(
            f"{has_no_drift.sum()} of {lost.size} regions get NaN where an external "
            f"drift or the vertical is missing, as in {first}; fill it, as with fillna, "
            "or cut that part out of the region"
        )
    if count := np.sum(lost > _MISMATCH):
        worst = features.row(int(lost.argmax()))
        warn(
            f"{count} of {lost.size} regions reach beyond the grid, or have no external "
            "drift in cells on their border. Their means leave that out, which is as "
            f"much as {lost.max():.1%} of {worst}; use a larger grid, or fill the drift"
        )
