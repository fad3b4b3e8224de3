"""The vertices and faces of a latitude-longitude grid on the sphere."""

import numpy as np

from .._geometry.cells import eastward, same_line
from .._geometry.sphere import unit_vectors
from .._types import Flags, Floats, Indices


class SphereGrid:
    """A grid in rising order, welded at a repeated meridian and at the poles.

    It closes round the globe, or over a pole, if the gap there is like the others. Of
    its nodes in C order, it has only those that are kept.
    """

    def __init__(self, axes: tuple[Floats, ...], is_kept: Flags) -> None:
        lat, lon = axes
        self._shape = lat.size, lon.size
        self._rows = np.unique(lat, return_index=True)[1]
        self._cols, self._closed = eastward(lon)
        lat, lon = lat[self._rows], lon[self._cols]
        self.is_surface = min(lat.size, lon.size) > 1
        #: For the south and the north: the row that gives the pole its value, if any.
        self._poles: list[tuple[float, int]] = []
        for pole, row, inner in (-90.0, 0, 1), (90.0, -1, -2):
            if self.is_surface:
                gap, step = abs(pole - lat[row]), abs(lat[row] - lat[inner])
                if gap < same_line(lat) or (self._closed and gap < 1.25 * step):
                    self._poles.append((pole, row))
        self._rings = np.abs(lat) <= 90 - same_line(lat)
        rings = unit_vectors(*np.broadcast_arrays(lat[self._rings, None], lon[None]))
        poles = [[0.0, 0.0, pole / 90] for pole, _ in self._poles]
        self._is_kept = self._arranged(is_kept.astype(float)) > 0
        self.points = np.vstack([rings.reshape(-1, 3), *poles])[self._is_kept]
        self.is_surface &= bool(self._rings.any())

    def faces(self) -> Indices:
        """Return faces in VTK's padded form, anticlockwise as seen from outside."""
        count = self._rings.sum() * self._cols.size
        ids = np.arange(count).reshape(-1, self._cols.size)
        west, east = (
            (ids, np.roll(ids, -1, axis=1)) if self._closed else (ids[:, :-1], ids[:, 1:])
        )
        faces = [(4, west[:-1], east[:-1], east[1:], west[1:])]
        for apex, (pole, row) in enumerate(self._poles, start=count):
            rim = (west[row], east[row]) if pole > 0 else (east[row], west[row])
            faces.append((3, *rim, apex))  # type: ignore[arg-type]
        numbers, found = np.cumsum(self._is_kept) - 1, []
        for size, *corners in faces:
            own = np.stack(np.broadcast_arrays(*corners), axis=-1).reshape(-1, size)
            own = numbers[own[self._is_kept[own].all(axis=1)]]
            found.append(np.insert(own, 0, size, axis=1).ravel())
        return np.concatenate(found)

    def at_points(self, values: Floats) -> Floats:
        """Arrange a value for each node. A pole takes the mean of its row."""
        return self._arranged(values)[self._is_kept]

    def _arranged(self, values: Floats) -> Floats:
        values = values.reshape(self._shape)[np.ix_(self._rows, self._cols)]
        rows = [values[row][~np.isnan(values[row])] for _, row in self._poles]
        return np.append(
            values[self._rings], [row.mean() if row.size else np.nan for row in rows]
        )
