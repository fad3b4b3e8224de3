"""Overlapping caps that cover the sphere, and the data that serve each of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._data.sample import Sample
from .._families.interface import ANYWHERE
from .._geometry.metric import Metric
from .._geometry.partition import coarse_to_fine, snapped, spacings
from .._geometry.points import Points
from .._locks import cached_property
from .._threads import in_slices, on_threads, thread_count
from .._types import Flags, Floats, Indices

#: A cap's radius over that of the cell that it covers, in space and along other axes.
_OVERLAP, _OVERLAP_ALONG = 1.1, 1.3
#: At most this share of a subset lies inside its cap, and the rest lies round it.
_INSIDE = 0.7
#: The size of one more subset, spread over all the data, which shows the longest scales.
_EVEN = 300
#: The least number of uncensored values in a subset. With none, its mean has no limit.
_ANCHORS = 3
#: Beside other variables, the primary has this share of a subset. With more, a subset
#: reaches further than the field stays alike, and scores get worse.
_PRIMARY = 0.25


def bump(distances: Floats) -> Floats:
    """Return a cap's weight at some distances from its centre, in its radii."""
    return np.maximum(1 - distances**2, 0.0) ** 2


@dataclass(frozen=True, eq=False)
class Cover:
    """Caps given by unit vectors and chords. Every point is inside at least one.

    With further coordinates, such as a time, a cap is a disc in space times an interval
    along each axis of a ``metric``. A point beyond the end of an axis belongs
    where it would at that end.
    """

    #: In the metric's coordinates.
    centres: Floats
    #: A row for each cap: its radius in space, and along each axis. If there
    #: is just one, as in files before version 11, it is that of a ball in all of them.
    widths: Floats
    metric: Metric

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def places(self) -> Floats:
        """The unit vector of each centre."""
        return self.metric.points(self.centres).xyz

    @cached_property
    def radii(self) -> Floats:
        """The radius of the ball round each cap."""
        return np.linalg.norm(self.widths, axis=1)

    def lags(self, cap: int, where: Floats) -> Floats:
        """Return the distances from a cap's centre, a column for each of its widths."""
        if self.widths.shape[1] == 1:
            return cdist(where, self.centres[[cap]])
        in_space = cdist(where[:, :3], self.centres[[cap], :3])
        return np.hstack([in_space, np.abs(where[:, 3:] - self.centres[cap, 3:])])

    def distances(self, cap: int, points: Points) -> Floats:
        """Return those from a cap's centre, as multiples of the way to its rim."""
        lags = self.lags(cap, self.metric.clipped(points))
        return np.max(lags / self.widths[cap], axis=1)

    def bumps(self, points: Points) -> sparse.csr_array:
        """Return the weight of each cap, a row, at each point inside it."""
        where = self.metric.clipped(points)
        tree, starts, ids, values = KDTree(where, balanced_tree=False), [0], [], []
        for cap, ball in enumerate(zip(self.centres, self.radii, strict=True)):
            near = np.array(tree.query_ball_point(*ball, return_sorted=True), int)
            own = bump(self.lags(cap, where[near]) / self.widths[cap]).prod(axis=1)
            ids.append(near[own > 0])
            values.append(own[own > 0])
            starts.append(starts[-1] + ids[-1].size)
        entries = np.concatenate(values), np.concatenate(ids), starts
        return sparse.csr_array(entries, (len(self), len(points)))

    def shares(self, points: Points) -> Iterator[tuple[int, Indices, Floats]]:
        """Yield each cap that holds points, those points, and its weights at them.

        The weights are a smooth partition of unity.
        """
        bumps = self.bumps(points)
        totals = bumps.sum(axis=0)
        for cap in np.flatnonzero(np.diff(bumps.indptr)):
            part = slice(bumps.indptr[cap], bumps.indptr[cap + 1])
            ids = bumps.indices[part]
            yield int(cap), ids, bumps.data[part] / totals[ids]


class Subsets(NamedTuple):
    """The caps, the rows of each one's subset, and rows from all over the data."""

    cover: Cover
    members: list[Indices]
    even: Indices

    @classmethod
    def of(cls, data: Sample, size: int) -> "Subsets":
        """Cover some data with subsets of a ``size``."""
        points, own = data.coordinates, np.flatnonzero(data.is_primary)
        # More variables need more data, but the cost grows with the cube of those.
        size = int(size * np.sqrt(max(data.variables - 1, 1)))
        others = [data.rows_of(k) for k in range(1, data.variables)]
        count = int(_PRIMARY * size) if others else size
        jobs = [
            partial(cover_for, points, size, data.metric),
            partial(Chooser, points[own], count),
        ]
        cover, chooser = on_threads(lambda job: job(), jobs, thread_count())
        even = np.sort(chooser.order[: _EVEN // data.variables])
        centres = np.vstack([cover.centres, np.append(ANYWHERE, 0 * data.metric.lengths)])
        primary = _anchored([*chooser.members_of(cover), even], centres, data.take(own))
        members = primary
        for rows in others:
            chooser = Chooser(points[rows], (size - count) // len(others))
            chosen = [*chooser.members_of(cover), chooser.order[: _EVEN // 6]]
            # Without the datum nearest to each primary one, nothing would relate the two.
            partners = chooser.nearest(points[own])
            members = [
                np.union1d(so_far, rows[np.append(some, partners[first])])
                for so_far, some, first in zip(members, chosen, primary, strict=True)
            ]
        return cls(cover, members[:-1], members[-1])

    def of_primary(self, count: int) -> "Subsets":
        """Return the same with only the first ``count`` data, the primary variable's."""
        *members, even = (rows[rows < count] for rows in [*self.members, self.even])
        return Subsets(self.cover, members, even)


def _anchored(members: list[Indices], centres: Floats, data: Sample) -> list[Indices]:
    """Add the nearest uncensored values of a field to the subsets that have too few."""
    if data.sides is None and data.values.ndim == 1:
        return members
    least = _ANCHORS + data.design.any(axis=0).sum() - 1
    for is_free in np.ascontiguousarray(data.is_free.T):
        poor = [cap for cap, rows in enumerate(members) if is_free[rows].sum() < least]
        if poor and (free := np.flatnonzero(is_free)).size:
            ranks = np.arange(1, min(least, free.size) + 1)
            tree = KDTree(snapped(data.coordinates[free]))
            nearest = tree.query(centres[poor], ranks)[1]
            for cap, near in zip(poor, free[nearest], strict=True):
                members[cap] = np.union1d(members[cap], near)
    return members


def cover_for(points: Floats, size: int, metric: Metric) -> Cover:
    """Halve the faces of a cube until the cap round each cell holds few enough data.

    A cell is halved along its longest side, which may lie along any axis of the metric.
    """
    along = metric.lengths / 2
    if len(points) <= size:
        centre = np.append(ANYWHERE, along)[None]
        return Cover(centre, np.append(4.0, 2 * along)[None], metric)
    points = snapped(points)
    tree, most = KDTree(points), int(_INSIDE * size)
    # A cell is a box in the two angles on its face, and in the metric's axes.
    faces, half = np.arange(6), np.append([1, 1], along)
    middles = np.tile(np.append([0, 0], along), (6, 1))
    centres, radii = [], []
    while faces.size:
        (angles, others), (widths, along) = np.hsplit(middles, [2]), np.split(half, [2])
        centre = _on_sphere(faces, angles)
        corners = [
            _on_sphere(faces, angles + widths * [u, v]) for u in (-1, 1) for v in (-1, 1)
        ]
        radius = np.linalg.norm(corners - centre, axis=2).max(axis=0)
        own = np.column_stack(
            [_OVERLAP * radius, np.tile(_OVERLAP_ALONG * along, (radius.size, 1))]
        )
        centre = np.hstack([centre, others])
        crowded = _are_crowded(Cover(centre, own, metric), tree, most)
        centres.append(centre[~crowded])
        radii.append(own[~crowded])
        longest = np.argmax(np.append(widths * np.pi / 4, along))
        step = np.where(np.arange(half.size) == longest, half / 2, 0.0)
        middles = np.vstack([middles[crowded] - step, middles[crowded] + step])
        faces, half = np.tile(faces[crowded], 2), half - step
    found, widths = np.vstack(centres), np.vstack(radii)
    # The caps at one place follow each other, since they have much work in common.
    order = np.lexsort(found[:, :3].round(9).T) if along.size else slice(None)
    return Cover(found[order], widths[order], metric)


def _are_crowded(cover: Cover, tree: KDTree, most: int) -> Flags:
    """Tell which caps hold too many of the data, and would hold fewer if halved."""
    distance, near = tree.query(cover.centres, k=most + 1)
    # Halving cannot separate data that are all at one place, so there it stops early.
    width = np.ptp(tree.data[near], axis=1).max(axis=1)
    is_wide = cover.radii > np.where(width > 0, 1e-7, 1e-3)
    crowded = (distance[:, -1] < cover.radii) & is_wide
    # The ball round a cap may hold too many though the cap itself does not.
    is_in_doubt = crowded & (distance[:, -1] >= cover.widths.min(axis=1))
    for cap in np.flatnonzero(is_in_doubt).tolist():
        rows = tree.query_ball_point(cover.centres[cap], cover.radii[cap])
        is_inside = cover.lags(cap, tree.data[rows]) < cover.widths[cap]
        crowded[cap] = is_inside.all(axis=1).sum() > most
    return crowded


def _on_sphere(faces: Indices, coordinates: Floats) -> Floats:
    signs = np.where(faces < 3, 1.0, -1.0)
    vectors = np.column_stack([signs, np.tan(coordinates * np.pi / 4)])
    vectors = np.take_along_axis(vectors, (np.arange(3) + faces[:, None]) % 3, axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Chooser:
    """Chooses a cap's subset: all data inside it, and ever sparser ones further out.

    The nearest data alone could all come from one side of one cluster. Instead, a datum
    is ranked by its distance over the spacing that it stands for in a coarse-to-fine
    order, so that a cap in a gap gets an even sample of all that surrounds it. Distance
    counts extra once it is many radii, where the field is likely of another kind.
    """

    def __init__(self, points: Floats, size: int) -> None:
        self.order, self._size = coarse_to_fine(points), size
        self._points = ordered = snapped(points[self.order])
        self._spacing = spacings(ordered)
        self._trees = [KDTree(ordered)]
        while self._trees[-1].n > size:
            self._trees.append(KDTree(ordered[: max(self._trees[-1].n // 4, size)]))

    def members_of(self, cover: Cover) -> list[Indices]:
        """Return each cap's subset."""

        def work(part: slice) -> list[Indices]:
            centres, radii = cover.centres[part], cover.radii[part]
            ranks = 1 + np.arange(min(self._size, len(self._points)))
            near = np.hstack([tree.query(centres, ranks)[1] for tree in self._trees])
            # The margin takes in data that only the snapping moved out of the cap.
            inside = self._trees[0].query_ball_point(centres, radii + 1e-8)
            caps = range(len(cover))[part]
            return [
                self._best(np.append(a, np.array(b, int)), cover, cap)
                for a, b, cap in zip(near, inside, caps, strict=True)
            ]

        return list(itertools.chain.from_iterable(in_slices(work, len(cover), 64)))

    def nearest(self, points: Floats) -> Indices:
        """Return the datum that is nearest to each of some points."""
        return self.order[self._trees[0].query(snapped(points))[1]]

    def members_without(
        self, cover: Cover, cap: int, groups: Indices, group: int
    ) -> Indices:
        """Return the subset that a cap would get if one group of the data were gone."""
        found = []
        for tree in self._trees:
            count, near = 0, np.empty(0, int)
            while near.size < self._size and count < tree.n:
                count = min(2 * max(count, self._size), tree.n)
                near = np.atleast_1d(tree.query(cover.centres[cap], count)[1])
                near = near[groups[self.order[near]] != group]
            found.append(near)
        return self._best(np.concatenate(found), cover, cap)

    def _best(self, near: Indices, cover: Cover, cap: int) -> Indices:
        # This is several times quicker than np.unique on a short array.
        near = np.sort(near)
        near = near[np.diff(near, prepend=-1) > 0]
        lags, widths = cover.lags(cap, self._points.take(near, axis=0)), cover.widths[cap]
        gap = np.linalg.norm(np.maximum(lags - widths / _OVERLAP, 0.0), axis=1)
        rank = gap * (gap / widths[0] + 1 / _OVERLAP) ** 2
        rank /= self._spacing[near] + 1e-12
        is_inside = np.all(lags <= widths + 1e-8, axis=1)
        rank[is_inside] = -np.inf
        count = max(self._size, is_inside.sum() + self._size // 4)
        return np.sort(self.order[near[np.argsort(rank, kind="stable")[:count]]])
