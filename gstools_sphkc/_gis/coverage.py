"""The share of each cell of a grid that lies in each of some polygons."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import sindg

from .._geometry.cells import Cells
from .._geometry.sphere import chord, unit_vectors
from .._types import Flags, Floats, Indices
from .date_line import wrapped
from .libraries import shapely
from .panels import SLIVER, Panels, clipped, equal_area, from_equal_area
from .parts import densified, repaired
from .raster_cells import RasterCells

#: On its way to a raster's CRS, an edge gets a vertex at least every so many degrees.
_STEP = 0.1
#: Parts of a polygon that are wider than so many radians are cut before they go there.
_WIDEST = 1.0


class Coverage(NamedTuple):
    """How some regions lie on a grid."""

    #: A row for each region, with the share of each cell that is in it.
    fractions: sparse.csr_array
    #: The share of each region that is on the grid at all.
    covered: Floats


def on_grid(shapes: Any, cells: Cells) -> Coverage:
    """Lay polygons in degrees on a grid of latitudes and longitudes."""
    y, x = sindg(cells.parallels), cells.meridians
    shapes = equal_area(np.array([wrapped(shape, x[0]) for shape in shapes]))
    areas = _areas_in_cells(shapes, y, x)
    covered = areas.sum(axis=1) / shapely().area(shapes).clip(1e-300)
    return Coverage(_fractions(areas, y, x, cells.row, cells.column), covered)


def on_raster(shapes: Any, cells: RasterCells) -> Coverage:
    """Lay polygons in degrees on a raster in any CRS."""
    whole, count = Panels.of(shapes), len(shapes)
    parts, projected = _projected(whole, cells)
    y, x = (np.sort(edges) for edges in cells.edges)
    each = _areas_in_cells(projected, y, x)
    shares = each.sum(axis=1) / shapely().area(projected).clip(1e-300)
    totals = np.bincount(whole.regions, whole.areas, count).clip(1e-300)
    covered = np.bincount(parts.regions, parts.areas * shares, count) / totals
    where = parts.regions, np.arange(projected.size)
    areas = sparse.csr_array((np.ones(projected.size), where), (count, projected.size))
    rows, cols = (np.argsort(np.argsort(edges[1:])) for edges in cells.edges)
    return Coverage(_fractions(areas @ each, y, x, rows, cols), covered)


def _fractions(
    areas: sparse.csr_array, y: Floats, x: Floats, rows: Indices, cols: Indices
) -> sparse.csr_array:
    """Turn areas between rising edges into shares of a user's rows and columns."""
    areas.data /= np.outer(np.diff(y), np.diff(x)).ravel()[areas.indices]
    return areas[:, np.add.outer(rows * (x.size - 1), cols).ravel()]


def _projected(panels: Panels, cells: RasterCells) -> tuple[Panels, Any]:
    """Return the parts of some regions that are near a raster, and their shapes in it.

    A map may be torn along a seam, or end at a horizon. Parts that reach across one are
    cut until they do not, or until they are too small to matter, and are then left out.
    """
    nodes = np.flatnonzero(cells.areas)
    sizes = cells.sizes(*np.divmod(nodes, cells.areas.shape[1]))
    centres = unit_vectors(*cells.raster.degrees.reshape(2, -1)[:, nodes])
    tree, kept, shapes = KDTree(centres, balanced_tree=False), [], []
    while True:
        widths = np.hypot(*panels.sides)
        gaps = tree.query(unit_vectors(*panels.centres))[0]
        is_near = gaps <= chord(widths + sizes.max())
        panels, widths = panels.take(is_near), widths[is_near]
        found, is_whole = _in_axes(panels, cells)
        is_whole &= widths < _WIDEST
        kept.append(panels.take(is_whole))
        shapes.append(found[is_whole])
        panels = panels.take(~is_whole & (widths > min(np.median(sizes) / 4, _WIDEST)))
        if not panels.regions.size:
            return Panels.joined(kept), repaired(np.concatenate(shapes))
        panels = panels.halved()


def _in_axes(panels: Panels, cells: RasterCells) -> tuple[Any, Flags]:
    """Return the panels' shapes in a raster's x and y, and which of them are whole."""
    library = shapely()
    is_box = library.is_missing(panels.shapes)
    shapes = np.where(is_box, library.box(*panels.boxes.T), panels.shapes)
    shapes = library.transform(
        shapes, lambda *xy: from_equal_area(*xy)[::-1], interleaved=False
    )
    shapes = densified(shapes, _STEP)
    degrees, owners = library.get_coordinates(shapes, return_index=True)
    middles = (degrees[1:] + degrees[:-1]) / 2
    xy, halfway = (
        np.array(cells.raster.to_axes(*a.T[::-1])[::-1]) for a in (degrees, middles)
    )
    # The middle of an edge that crosses a seam lies next to one of its ends.
    errors = np.hypot(*(halfway - (xy[:, 1:] + xy[:, :-1]) / 2))
    slack = 1e-3 * np.abs(np.diff(cells.edges[1])).min()
    is_torn = errors > np.hypot(*np.diff(xy)) / 4 + slack
    is_edge = (np.diff(owners) == 0) & (np.hypot(*np.diff(degrees.T)) < 1.001 * _STEP)
    is_faulty = np.isnan(xy[0]) | np.append(is_torn & is_edge, False)[: owners.size]
    shapes = library.set_coordinates(shapes, np.nan_to_num(xy.T))
    return shapes, np.bincount(owners, is_faulty, shapes.size) == 0


def _areas_in_cells(shapes: Any, y: Floats, x: Floats) -> sparse.csr_array:
    """Return the area of each polygon in each cell between some rising edges.

    Blocks of cells are halved until they are empty, full or single.
    """
    library, width, count = shapely(), x.size - 1, len(shapes)
    owners = parents = np.arange(count)
    least = SLIVER * np.minimum(library.area(shapes), np.diff(y).min() * np.diff(x).min())
    # A block is a row of the numbers of its edges: west, south, east and north.
    blocks = np.tile([0, 0, width, y.size - 1], (len(shapes), 1))
    entries: list[tuple[Any, ...]] = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    while owners.size:
        bounds = np.nan_to_num(library.bounds(shapes))[parents]
        for axis, edges in enumerate((x, y)):
            first = np.searchsorted(edges, bounds[:, axis], "right") - 1
            last = np.searchsorted(edges, bounds[:, 2 + axis])
            own = blocks[:, axis::2]
            own[:] = np.clip(np.column_stack([first, last]), own[:, :1], own[:, 1:])
        boxes = np.column_stack([e[k] for e, k in zip((x, y) * 2, blocks.T, strict=True)])
        shapes, areas = clipped(shapes, boxes, parents)
        sizes = np.maximum(blocks[:, 2:] - blocks[:, :2], 0)
        counts, is_used = sizes.prod(axis=1), areas > least[owners]
        is_done = is_used & (library.is_missing(shapes) | (counts == 1))
        done = np.repeat(np.flatnonzero(is_done), counts[is_done])
        steps = np.arange(done.size) - np.searchsorted(done, done)
        rows, cols = blocks[done, 1::-1].T + np.divmod(steps, sizes[done, 0])
        full = np.diff(y)[rows] * np.diff(x)[cols]
        own = np.where(counts[done] == 1, areas[done], full)
        entries.append((own, owners[done], rows * width + cols))

        rest = np.flatnonzero(is_used & ~is_done)
        lower, upper, axis = blocks[rest], blocks[rest], sizes[rest].argmax(axis=1)
        each = np.arange(rest.size)
        middles = lower[each, axis] + sizes[rest, axis] // 2
        lower[each, 2 + axis] = upper[each, axis] = middles
        blocks, parents = np.vstack([lower, upper]), np.tile(each, 2)
        shapes, owners = shapes[rest], owners[rest][parents]
    values, *where = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, where), (count, width * (y.size - 1)))
