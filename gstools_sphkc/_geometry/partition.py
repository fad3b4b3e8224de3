"""Grouping and ordering points by where they are.

Most functions take plain rows of numbers: unit vectors, or a `Metric`'s coordinates.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._types import Floats, Indices
from .points import TIME, VERTICAL, Points

#: Points closer than this many radians, 6 mm on the Earth, are one place.
SAME_PLACE = 1e-9
#: Arbitrary multipliers that hash a cell and a point. They repeat if the axes are more.
_CELL_KEYS = [1, 0x1F3D5B79A3, 0x2545F4914F6CDD1, 0x1B873593CC9E2D51, 0x3C6EF372FE94F82B]
_POINT_KEYS = [7919.31, 104729.7, 15485.9, 32452.87, 49979.69]


def snapped(points: Floats) -> Floats:
    """Round points, so that how a longitude was written cannot break a tie."""
    return np.round(points * 2.0**32) / 2.0**32


def tiles(points: Floats, size: int) -> list[Indices]:
    """Halve the points along their widest axis until each part has at most ``size``."""
    done: list[Indices] = []
    pending: list[Indices] = [np.arange(len(points))] if len(points) else []
    while pending:
        ids = pending.pop()
        if len(ids) <= size:
            done.append(ids)
            continue
        part = points[ids]
        along = part[:, np.argmax(np.ptp(part, axis=0))]
        # Cutting in proportion to the tiles that each side needs keeps all tiles full.
        count = -(-len(ids) // size)
        cut = len(ids) * (count // 2) // count
        pending += np.split(ids[np.argpartition(along, cut)], [cut])
    return done


def place_labels(points: Floats) -> tuple[Indices, Indices]:
    """Number the distinct places in order; return their first points, and the labels."""
    # Exact repeats go first, since many of them would make quadratically many pairs.
    order = np.lexsort(points.T)
    is_new = np.diff(points[order], axis=0, prepend=np.inf).any(axis=1)
    distinct = points[order[is_new]]
    tree = KDTree(distinct, balanced_tree=False)
    i, j = tree.query_pairs(SAME_PLACE, output_type="ndarray").T
    if len(distinct) == len(points) and not i.size:
        return np.arange(len(points)), np.arange(len(points))
    graph = sparse.coo_array((np.ones(i.size), (i, j)), shape=(len(distinct),) * 2)
    group = np.empty_like(order)
    group[order] = connected_components(graph, directed=False)[1][np.cumsum(is_new) - 1]
    first_of_group = np.unique(group, return_index=True)[1]
    first, labels = np.unique(first_of_group[group], return_inverse=True)
    return first, labels


def profile_labels(points: Points) -> Indices:
    """Number the profiles: points that share a place and any time, and have levels."""
    if VERTICAL not in points.columns:
        return np.arange(len(points))
    return place_labels(points.only(TIME).table)[1]


def has_profiles(points: Points) -> bool:
    """Tell whether any two points belong to one profile."""
    return bool(profile_labels(points).max(initial=-1) + 1 < len(points))


def nearest_others(points: Floats, count: int, rows: Indices | None = None) -> Indices:
    """Return the nearest other points to each point, or to some ``rows`` of them."""
    points, rows = snapped(points), np.arange(len(points)) if rows is None else rows
    ranks = np.arange(1, min(count + 1, len(points)) + 1)
    near = KDTree(points, balanced_tree=False).query(points[rows], ranks)[1]
    # At a repeated place the point itself need not be listed first.
    order = np.argsort(near == rows[:, None], axis=1, kind="stable")
    return np.take_along_axis(near, order, 1)[:, :-1]


def shuffled(points: Floats) -> Indices:
    """Order points by a hash of their places, and so alike however they were listed."""
    hashes = np.modf((snapped(points) + 2) @ np.resize(_POINT_KEYS, points.shape[1]))[0]
    return np.argsort(hashes, kind="stable")


def coarse_to_fine(points: Floats) -> Indices:
    """Order points so that any first few are spread evenly over where the points are.

    On ever finer grids, each cell that holds no chosen point yet gives one.
    """
    points, mixed = snapped(points), shuffled(points)
    # A long record reaches far beyond the sphere's diameter.
    rank, level = np.full(len(points), np.inf), -2 * int(np.log2(_reach(points) / 2))
    active = np.arange(len(points))
    while active.size and level < 60:
        cells = ((points[mixed[active]] + 1.0123) * 2 ** (level / 2)).astype(np.int64)
        keys = cells @ np.resize(_CELL_KEYS, points.shape[1])
        order = np.lexsort([rank[active], keys])
        is_first = np.append(True, keys[order][1:] != keys[order][:-1])
        leaders = active[order[is_first]]
        rank[leaders] = np.minimum(rank[leaders], level)
        # A cell with one point has nothing more to give.
        active = np.sort(active[order[~(is_first & np.append(is_first[1:], True))]])
        level += 1
    return mixed[np.argsort(rank, kind="stable")]


def spacings(ordered: Floats) -> Floats:
    """Return the distance from each point to the nearest before it, if there is one."""
    points = snapped(ordered)
    gaps = np.linalg.norm(points - points[earlier_neighbours(points, 1)[:, 0]], axis=1)
    gaps[0] = _reach(points)
    return gaps


def _reach(points: Floats) -> float:
    """Return the sphere's diameter, or the length of any other axis if that is more."""
    return float(points.max(initial=2.0))


def earlier_neighbours(points: Floats, count: int) -> Indices:
    """Return for each point the nearest ``count`` before it; -1 where there are none."""
    points = snapped(points)
    found = np.full((len(points), count), -1, np.int32)
    start = 1
    while start < len(points):
        stop = min(len(points), start + min(max(start // 3, 64), 100_000))
        tree, rows, k = (
            KDTree(points[:stop]),
            np.arange(start, stop),
            max(3 * count // 2, 4),
        )
        while rows.size:
            near = tree.query(points[rows], k=np.arange(min(k, stop)) + 1)[1]
            slot = np.cumsum(near < rows[:, None], axis=1)
            i, j = np.nonzero((near < rows[:, None]) & (slot <= count))
            found[rows[i], slot[i, j] - 1] = near[i, j]
            rows, k = rows[slot[:, -1] < np.minimum(rows, count)], 2 * k
        start = stop
    return found
