"""The faces of a curvilinear grid, such as an ocean model's."""

import numpy as np
from scipy import ndimage

from .._types import Flags, Floats, Indices

#: A cell so many times longer than those round it joins nodes that are no neighbours.
_TORN = 5.0
#: A seam is closed if its gap is at most so many of the steps beside it.
_SEAM = 1.5


def sheet_faces(points: Floats, is_placed: Flags) -> Indices:
    """Return faces in VTK's padded form, over those points that are placed."""
    ids = np.arange(is_placed.size).reshape(is_placed.shape)
    if min(ids.shape) < 2:
        return np.empty(0, int)
    strips = []
    for rows in ids, ids.T:
        if len(rows) > 3 and _is_seam(*points[rows[[1, 0, -1]]]):
            strips.append(rows[[-1, 0]])
        # A tripolar grid ends in a row that is folded back on itself.
        for inner, rim in rows[[1, 0]], rows[[-2, -1]]:
            half = len(rim) // 2
            fold = np.array([inner, rim, rim[::-1]])[:, :half]
            if half > 3 and _is_seam(*points[fold]):
                strips.append(fold[1:])
    quads = np.vstack([_whole_quads(points, rows) for rows in (ids, *strips)])
    quads = quads[is_placed.ravel()[quads].all(axis=1)]
    return np.insert((np.cumsum(is_placed) - 1)[quads], 0, 4, axis=1).ravel()


def _is_seam(inner: Floats, rim: Floats, other: Floats) -> bool:
    """Tell whether ``other`` lies beyond the rim as ``inner`` lies before it."""
    step, gap = (np.linalg.norm(rim - row, axis=1) for row in (inner, other))
    return bool(np.mean((gap > step / 100) & (gap < _SEAM * step)) > 0.5)


def _whole_quads(points: Floats, ids: Indices) -> Indices:
    """Return the cells that are not torn, anticlockwise as seen from outside."""
    quads = np.stack([ids[:-1, :-1], ids[:-1, 1:], ids[1:, 1:], ids[1:, :-1]], axis=-1)
    rising, falling = (points[quads[..., k + 2]] - points[quads[..., k]] for k in (0, 1))
    is_inward = np.sum(np.cross(rising, falling) * points[quads[..., 0]], axis=-1) < 0
    quads[is_inward] = quads[is_inward, ::-1]
    # Models that skip their land leave a code in its coordinates.
    sizes = np.linalg.norm([rising, falling], axis=-1).max(axis=0)
    return quads[sizes <= _TORN * ndimage.median_filter(sizes, 7, mode="nearest")]
