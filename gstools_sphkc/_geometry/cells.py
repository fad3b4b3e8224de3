"""The axes of a latitude-longitude grid, and the cells that its nodes stand for."""

import numpy as np

from .._types import Floats, Indices

#: Axes in single precision repeat a meridian only to about this many degrees.
_SAME_LINE = 5e-5


class Cells:
    """Cells that meet halfway between the nodes, in degrees.

    Outer cells reach as far out as in, but not past a pole. Where an axis repeats a line,
    the copies share its area.
    """

    def __init__(self, lat: Floats, lon: Floats) -> None:
        lines, row, copies = np.unique(lat, return_inverse=True, return_counts=True)
        order, closed = eastward(lon)
        if min(lines.size, order.size) < 2:
            raise ValueError(
                "a grid needs two latitudes and two longitudes to give its cells a size, "
                f"got {lines.size} and {order.size}"
            )
        edges = np.clip(halfway(lines), -90, 90)
        self.south, self.north = edges[row], edges[row + 1]
        #: The distinct edges in rising order, and the first of each row's two.
        self.parallels, self.row = edges, row

        east = (lon[order] - lon[order[0]]) % 360
        offsets = (lon - lon[order[0]] + 1e-4) % 360 - 1e-4
        edges, seam = halfway(east), (360 - east[-1]) / 2
        if closed or np.ptp(lon) > 360 - same_line(lon):
            edges[0], edges[-1] = -seam, east[-1] + seam
        edges = np.clip(edges, -seam, east[-1] + seam)
        column = np.searchsorted(edges[1:-1], offsets)
        self.west, self.east = (lon - offsets + edges[column + k] for k in (0, 1))
        #: The same for the columns.
        self.meridians, self.column = lon[order[0]] + edges, column
        #: On the unit sphere, of shape (n_lat, n_lon).
        self.areas = np.outer(
            (np.sin(np.radians(self.north)) - np.sin(np.radians(self.south)))
            / copies[row],
            np.radians(self.east - self.west) / np.bincount(column)[column],
        )

    def sizes(self, rows: Indices, cols: Indices) -> Floats:
        """Return the longer side of some cells, in radians."""
        south, north = self.south[rows], self.north[rows]
        widest = np.cos(np.radians(np.clip(0, south, north)))
        return np.radians(
            np.maximum(north - south, widest * (self.east - self.west)[cols])
        )

    def shapes(self, rows: Indices, cols: Indices) -> Indices:
        """Give one label to those of some cells that are turned copies of each other."""
        widths = np.round((self.east - self.west)[cols], 11)
        return np.unique(rows + 1j * widths, return_inverse=True)[1]

    def nodes(self, rows: Indices, cols: Indices, panels: int) -> tuple[Floats, Floats]:
        """Return (lat, lon) and weights for averages over cells, each of shape (c, k)."""
        steps = gauss_steps(panels)
        lat = self.south[rows, None] + np.outer((self.north - self.south)[rows], steps)
        lon = self.west[cols, None] + np.outer((self.east - self.west)[cols], steps)
        pos = np.array([np.repeat(lat, steps.size, axis=1), np.tile(lon, steps.size)])
        weights = np.cos(np.radians(pos[0]))
        return pos, weights / weights.sum(axis=1, keepdims=True)


def gauss_steps(panels: int) -> Floats:
    """Return two Gauss points in each of so many panels from 0 to 1.

    A covariance's kinks would waste a higher order.
    """
    return (
        np.arange(panels)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5
    ).ravel() / panels


def halfway(lines: Floats) -> Floats:
    """Return the edges between lines. The outer ones reach as far out as in."""
    padded = np.pad(lines, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def even_meridians(lon: Floats) -> tuple[Floats, Indices, float] | None:
    """If meridians are evenly spaced, return them exactly so, numbered, and the step."""
    order = eastward(lon)[0]
    offsets = (lon - lon[order[0]] + 1e-4) % 360 - 1e-4
    step = float(offsets[order[-1]] / (order.size - 1))
    step = 360 / order.size if abs(step * order.size - 360) < 2 * _SAME_LINE else step
    numbers = np.round(offsets / step).astype(int)
    errors = offsets - step * numbers
    is_even = np.abs(errors).max() < min(_SAME_LINE, step / 1000)
    return (lon - errors, numbers, step) if is_even else None


def eastward(lon: Floats) -> tuple[Indices, bool]:
    """Order the distinct meridians from the widest gap on, and tell if they close."""
    order = np.argsort(lon % 360, kind="stable")
    turned = lon[order] % 360
    gaps = np.diff(turned, prepend=turned[-1:] - 360)
    is_new = gaps > same_line(lon)
    order, gaps = order[is_new], gaps[is_new]
    if order.size < 2:
        return order, False
    widest = int(np.argmax(gaps))
    closed = gaps[widest] < min(1.5 * np.delete(gaps, widest).max(), 180)
    return (order, True) if closed else (np.roll(order, -widest), False)


def same_line(axis: Floats) -> float:
    """Return the gap below which two lines are one; less, for an axis that is as fine."""
    steps = np.diff(np.unique(axis))
    return min(_SAME_LINE, float(np.median(steps)) / 4) if steps.size else _SAME_LINE
