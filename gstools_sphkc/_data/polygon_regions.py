"""Users' polygons as regions: alone, or laid on the cells of a grid."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.cells import Cells
from .._geometry.sphere import unit_vectors
from .._gis.coverage import on_grid, on_raster
from .._gis.features import Features, is_geometry
from .._gis.panels import Panels
from .._gis.polygons import in_degrees, read_polygons
from .._types import Flags, Floats, Indices
from .._warnings import warn
from .dataset import Dataset
from .periods import OverTime
from .places import Places
from .regions import Grid, Regions, check_not_empty, regions_of
from .targets import times_beside

#: Less than this share of a region or a cell may come from converting between two CRS.
_MISMATCH = 1e-3


def are_polygons(given: Any) -> bool:
    """Tell whether the first argument of ``average`` is regions, maybe with times."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    return is_geometry(given[0] if is_list and given[0] is not None else given)


class Polygons(NamedTuple):
    """Checked regions."""

    features: Features
    #: In degrees.
    shapes: Any
    #: One for each region that is not empty.
    panels: Panels

    @classmethod
    def of(cls, given: Any) -> "Polygons":
        """Read a user's, and tell of any that are empty."""
        features = read_polygons(given, "the regions")
        if not len(features.shapes):
            raise ValueError("there are no regions; check the selection of rows")
        panels = Panels.of(shapes := in_degrees(features))
        is_empty = np.bincount(panels.regions, minlength=len(shapes)) == 0
        check_not_empty(
            is_empty, features.row, "is empty", "drop it or give it a polygon"
        )
        return cls(features, shapes, panels)


class InPolygons(OverTime):
    """Regions with no grid. Each is one place, as far as levels and surfaces go."""

    def __init__(
        self,
        data: Dataset,
        given: Any,
        weights: Any,
        ext_drift: ArrayLike | None,
        vertical: ArrayLike | None,
        levels: ArrayLike | None,
    ) -> None:
        if len(data.rows.ext_drift) or weights is not None:
            raise ValueError(
                "external drifts and weights need a grid to lie on; use average(grid, "
                "regions, ext_drift), where the grid may be a raster"
            )
        is_alone = is_geometry(given) and (
            not isinstance(given, list | tuple)
            or given[-1] is None
            or is_geometry(given[-1])
        )
        regions, *rest = [given] if is_alone else given
        theirs = data.rows.places.times
        times = times_beside(rest, "regions", "the first argument", bool(theirs))
        if times and theirs:
            if not times.numbers.size:
                raise ValueError("times is empty; at least one is needed")
            times = times.counted_like(theirs, "times", "the data")
        self.polygons = Polygons.of(regions)
        panels = self.polygons.panels
        pos = np.empty((2, len(self.polygons.shapes)))
        pos[:] = np.array(panels.centres)[:, :1]
        pos[:, panels.regions] = panels.centres
        targets = data.placed(places := Places(tuple(pos)), vertical, levels)
        drift = data.rows.drift_at(targets, ext_drift)
        super().__init__(data, places, times, targets, drift)


class OnGrid(NamedTuple):
    """Regions on the cells of a grid."""

    #: A row for each region, with each cell's share of its area.
    shares: sparse.csr_array
    #: Which regions lie wholly on the grid, with every drift known.
    is_whole: Flags
    #: Which have most of their area in cells that their border cuts.
    is_small: Flags

    @classmethod
    def of(cls, polygons: Polygons, grid: Grid) -> "OnGrid":
        """Lay them on it, and tell of any that it does not cover."""
        cells, features, known = grid.cells, polygons.features, grid.known
        if isinstance(cells, Cells):
            shares, covered = on_grid(polygons.shapes, cells)
        else:
            shares, covered = on_raster(polygons.shapes, cells)
        count = shares.shape[0]
        owners = np.repeat(np.arange(count), np.diff(shares.indptr))
        is_cut, is_known = shares.data < 1 - _MISMATCH, known[shares.indices]
        areas = shares.data * cells.areas.ravel()[shares.indices]

        def area_of(entries: Any) -> Any:
            return np.bincount(owners, areas * entries, count)

        # A coast is never quite the same in a polygon and in a raster.
        is_kept = is_known | ~is_cut
        totals, whole = area_of(is_kept), area_of(True).clip(1e-300)
        lost = 1 - covered * totals / whole
        is_lacking, is_there = area_of(is_kept & ~is_known) > 0, np.zeros(count, bool)
        is_there[polygons.panels.regions] = True
        check_not_empty(
            is_there & ~(area_of(True) > 0),
            features.row,
            "lies outside the grid",
            "check the CRS of both, or use a larger grid",
        )
        if (is_void := is_lacking | ((totals == 0) & (area_of(True) > 0))).any():
            warn(
                f"{is_void.sum()} of {count} regions get NaN where an external drift or "
                f"the vertical is missing in them, as in {features.row(is_void.argmax())}"
                "; fill it, as with fillna, or cut that part out of the region"
            )
        if (is_part := (lost > _MISMATCH) & (totals > 0) & ~is_void).any():
            worst = int(np.argmax(lost * is_part))
            warn(
                f"{is_part.sum()} of {count} regions reach beyond the grid, or have no "
                f"external drift in cells on their border. Their means leave that out, "
                f"which is {lost[worst]:.1%} of {features.row(worst)} at most; use a "
                "larger grid, or fill the drift"
            )
        shares.data = areas * is_kept / totals.clip(1e-300)[owners]
        shares.eliminate_zeros()
        is_whole = (lost <= _MISMATCH) & ~is_void
        return cls(shares, is_whole, area_of(is_cut) > whole / 2)

    def cells_of(self, grid: Grid, regions: Indices, pos: Floats) -> Indices:
        """Return for each node the nearest of the cells in its region."""
        found, nodes = np.empty(regions.size, int), unit_vectors(*pos)
        for region in np.unique(regions):
            cells, own = self.shares[[region]].indices, regions == region
            tree = KDTree(unit_vectors(*grid.places.pos[:, cells]), balanced_tree=False)
            found[own] = cells[tree.query(nodes[own])[1]]
        return found

    def with_nodes(
        self, grid: Grid, regions: Indices, weights: sparse.csr_array, pos: Floats
    ) -> Regions:
        """Return some regions on nodes of their own, with the drifts of the cells."""
        rows = np.repeat(np.arange(regions.size), np.diff(weights.indptr))
        cells = self.cells_of(grid, regions[rows], pos)
        found = regions_of(grid, weights, pos, cells)
        # The nodes see only some of the cells, so their drifts get the true means.
        seen = sparse.csr_array(
            (weights.data, (rows, cells)), (regions.size, grid.places.size)
        )
        gaps = grid.summed_drifts(self.shares[regions]) - grid.summed_drifts(seen)
        if count := gaps.shape[-1]:
            found.design[:, -count:] += gaps[rows].reshape(-1, count)
        return found
