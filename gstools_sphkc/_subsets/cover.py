"""Overlapping caps that cover the sphere, and the data that serve each of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.partition import coarse_to_fine, earlier_neighbours, snapped
from .._types import Floats, Indices

#: A cap's radius over that of the cell that it covers.
_OVERLAP = 1.1
#: The most of a subset that may lie inside its cap. The rest is its surroundings.
_INSIDE = 0.7


@dataclass(frozen=True, eq=False)
class Cover:
    """Caps given by unit vectors and chords. Every point is inside at least one."""

    centres: Floats
    radii: Floats

    def __len__(self) -> int:
        return len(self.radii)

    def bumps(self, points: Floats, widen: float = 1.0) -> sparse.csr_array:
        """Return (1 - (d/r)²)² for each cap, a row, and each point inside it."""
        tree, starts, ids, values = KDTree(points, balanced_tree=False), [0], [], []
        for centre, radius in zip(self.centres, widen * self.radii, strict=True):
            near = np.array(
                tree.query_ball_point(centre, radius, return_sorted=True), int
            )
            square = np.sum((points[near] - centre) ** 2, axis=1) / radius**2
            ids.append(near[square < 1])
            values.append((1 - square[square < 1]) ** 2)
            starts.append(starts[-1] + ids[-1].size)
        shape = len(self), len(points)
        return sparse.csr_array(
            (np.concatenate(values), np.concatenate(ids), starts), shape
        )

    def shares(self, points: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """Yield each cap that holds points, those points, and its weights at them.

        The weights are a smooth partition of unity.
        """
        bumps = self.bumps(points)
        totals = bumps.sum(axis=0)
        for cap in np.flatnonzero(np.diff(bumps.indptr)):
            part = slice(bumps.indptr[cap], bumps.indptr[cap + 1])
            ids = bumps.indices[part]
            yield int(cap), ids, bumps.data[part] / totals[ids]


def cover_for(points: Floats, size: int) -> Cover:
    """Halve the faces of a cube until the cap round each cell holds few enough data."""
    if len(points) <= size:
        return Cover(np.array([[0.0, 0.0, 1.0]]), np.array([4.0]))
    points = snapped(points)
    tree, most = KDTree(points), int(_INSIDE * size)
    faces, middles, half = np.arange(6), np.zeros((6, 2)), np.ones(2)
    centres, radii = [], []
    while faces.size:
        centre = _on_sphere(faces, middles)
        corners = [
            _on_sphere(faces, middles + half * [u, v]) for u in (-1, 1) for v in (-1, 1)
        ]
        radius = _OVERLAP * np.linalg.norm(corners - centre, axis=2).max(axis=0)
        distance, near = tree.query(centre, k=most + 1)
        # No halving can part the data at one place.
        spread = np.ptp(points[near], axis=1).max(axis=1)
        crowded = (
            (distance[:, -1] < radius)
            & (radius > 1e-7)
            & ((spread > 0) | (radius > 1e-3))
        )
        centres.append(centre[~crowded])
        radii.append(radius[~crowded])
        step = np.where(np.arange(2) == np.argmax(half), half / 2, 0.0)
        middles = np.vstack([middles[crowded] - step, middles[crowded] + step])
        faces, half = np.tile(faces[crowded], 2), half - step
    return Cover(np.vstack(centres), np.concatenate(radii))


def _on_sphere(faces: Indices, coordinates: Floats) -> Floats:
    vectors = np.column_stack(
        [np.where(faces < 3, 1.0, -1.0), np.tan(coordinates * np.pi / 4)]
    )
    vectors = np.take_along_axis(vectors, (np.arange(3) + faces[:, None]) % 3, axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def members_of(cover: Cover, points: Floats, size: int) -> list[Indices]:
    """Choose each cap's subset: all data inside it, and ever sparser ones further out.

    The nearest data alone could all come from one side of one cluster. Instead, a datum
    is ranked by its distance over the spacing that it stands for in a coarse-to-fine
    order, so that a cap in a gap gets an even sample of all that surrounds it. Distance
    counts extra once it is many radii, where the field is likely of another kind.
    """
    if len(cover) == 1:
        return [np.arange(len(points))]
    order = coarse_to_fine(points)
    ordered = snapped(points[order])
    spacing = np.linalg.norm(
        ordered - ordered[earlier_neighbours(ordered, 1)[:, 0]], axis=1
    )
    spacing[0] = 2.0
    trees = [KDTree(ordered)]
    while trees[-1].n > size:
        trees.append(KDTree(ordered[: max(trees[-1].n // 4, size)]))

    members = []
    for centre, radius in zip(cover.centres, cover.radii, strict=True):
        # The margin takes in data that only the snapping moved out of the cap.
        inside = trees[0].query_ball_point(centre, radius + 1e-8)
        near = np.unique(
            np.concatenate(
                [*(t.query(centre, size)[1] for t in trees), np.array(inside, int)]
            )
        )
        distance = np.linalg.norm(ordered[near] - centre, axis=1)
        rank = (
            (distance - radius / _OVERLAP)
            * (distance / radius) ** 2
            / (spacing[near] + 1e-12)
        )
        rank[distance <= radius + 1e-8] = -np.inf
        count = max(size, len(inside) + size // 4)
        members.append(np.sort(order[near[np.argsort(rank, kind="stable")[:count]]]))
    return members
