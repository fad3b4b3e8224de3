"""The cells of a raster in any CRS, as they lie on the sphere."""

import numpy as np

from .._geometry.cells import gauss_steps, halfway
from .._geometry.sphere import unit_vectors
from .._types import Floats, Indices
from .rasters import Raster

#: The scale of a map is measured over this share of a cell.
_STEP = 1e-3


class RasterCells:
    """The same as `Cells`. One whose centre is off the globe has no area."""

    def __init__(self, raster: Raster) -> None:
        axes = raster.y, raster.x
        steps = [np.sign(np.diff(axis)) for axis in axes]
        if any(each.size == 0 or abs(each.sum()) < each.size for each in steps):
            raise ValueError(
                "a raster needs two rows and two columns, in order, to give its cells a "
                f"size, got {raster.y.size} and {raster.x.size}"
            )
        self.raster = raster
        #: Of the rows and of the columns, in the raster's own order.
        self.edges = halfway(raster.y), halfway(raster.x)
        rows, cols = np.arange(raster.y.size)[:, None], np.arange(raster.x.size)
        sides = self._sides(rows, cols, raster.y[:, None], raster.x, raster.degrees)
        self._sizes = np.nan_to_num(np.linalg.norm(sides, axis=-1).max(axis=0))
        #: On the unit sphere, of shape (n_y, n_x).
        self.areas = _areas(sides)

    def _sides(
        self, rows: Indices, cols: Indices, y: Floats, x: Floats, degrees: Floats
    ) -> Floats:
        """Return the vectors that two sides of some cells have at the scale of (y, x)."""
        down, across = np.diff(self.edges[0])[rows], np.diff(self.edges[1])[cols]
        here, sides = unit_vectors(*degrees), []
        for dy, dx in (_STEP * down, 0), (0, _STEP * across):
            side = unit_vectors(*self.raster.to_degrees(y + dy, x + dx)) - here
            if np.any(is_lost := np.isnan(side) & ~np.isnan(here)):
                back = here - unit_vectors(*self.raster.to_degrees(y - dy, x - dx))
                side = np.where(is_lost, back, side)
            sides.append(side / _STEP)
        return np.array(sides)

    def sizes(self, rows: Indices, cols: Indices) -> Floats:
        """Return the longer side of some cells, in radians."""
        return self._sizes[rows, cols]

    def shapes(self, rows: Indices, cols: Indices) -> None:
        """Return None, since no cell is known to be a turned copy of another."""

    def nodes(self, rows: Indices, cols: Indices, panels: int) -> tuple[Floats, Floats]:
        """Do as `Cells.nodes`. A node off the globe has no weight."""
        steps, rows, cols = gauss_steps(panels), rows[:, None], cols[:, None]
        y, x = (
            edges[k] + np.diff(edges)[k] * steps
            for edges, k in zip(self.edges, (rows, cols), strict=True)
        )
        y, x = np.repeat(y, steps.size, axis=1), np.tile(x, steps.size)
        pos = np.array(self.raster.to_degrees(y, x))
        weights = _areas(self._sides(rows, cols, y, x, pos))
        pos = np.where(np.isnan(pos), self.raster.degrees[:, rows, cols], pos)
        weights += ~weights.any(axis=1, keepdims=True)
        return pos, weights / weights.sum(axis=1, keepdims=True)


def _areas(sides: Floats) -> Floats:
    return np.nan_to_num(np.linalg.norm(np.cross(*sides), axis=-1))
