"""Lists of pairs of points: finding the close ones, and measuring them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._compiled import Deferred, exactly
from .._locks import cached_property
from .._types import Floats, Indices
from .sphere import chord, has_time, in_space, variables_of


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs ``(left[rows[k]], right[cols[k]])``.

    If ``left is right``, each pair is listed once, with ``rows < cols``.
    """

    left: Floats
    right: Floats
    rows: Indices
    cols: Indices

    @cached_property
    def chords(self) -> Floats:
        """Straight-line distances on the unit sphere."""
        return _CHORDS(self.left, self.right, self.rows, self.cols)

    @cached_property
    def lags(self) -> Floats | None:
        """Distances in time, if the points have times."""
        if not has_time(self.left):
            return None
        lags = self.left[:, 3].take(self.rows)
        lags -= self.right[:, 3].take(self.cols)
        return np.abs(lags, out=lags)

    @cached_property
    def variables(self) -> tuple[Indices, Indices] | None:
        """The numbers of each pair's two variables, if there are several."""
        a, b = variables_of(self.left), variables_of(self.right)
        return None if a is None or b is None else (a.take(self.rows), b.take(self.cols))

    def coordinates(self) -> Floats:
        """Return ``left``, with any time scaled so that pairs reach as far along it."""
        if self.lags is None or not self.lags.size:
            return in_space(self.left)
        # If no pair spans two times, those are the easiest to part.
        lag = self.lags.max() or 1e-6 * np.ptp(self.left[:, 3])
        return scaled(self.left, self.chords.max() or 1.0, lag or np.inf)

    def joined(self) -> tuple["Pairs", Floats]:
        """Return the same pairs within one array of points, and that array."""
        if self.left is self.right:
            return self, self.left
        used = np.bincount(self.cols, minlength=len(self.right)) > 0
        points = np.vstack([self.left, self.right[used]])
        cols = (len(self.left) - 1 + np.cumsum(used, dtype=np.int32))[self.cols]
        return Pairs(points, points, self.rows, cols), points

    def matrix(self, values: Floats, diagonal: Floats | None = None) -> sparse.csr_array:
        """Arrange one value a pair; with a diagonal, as a symmetric matrix."""
        shape = len(self.left), len(self.right)
        matrix = sparse.csr_array((values, (self.rows, self.cols)), shape=shape)
        if diagonal is not None:
            matrix = matrix + (matrix.T + sparse.diags_array(diagonal))
        matrix.eliminate_zeros()
        return sparse.csr_array(matrix)


def all_pairs(points: Floats) -> Pairs:
    """Return every pair of points, row by row of their matrix."""
    return Pairs(points, points, *upper_indices(len(points)))


def upper_indices(size: int, dtype: DTypeLike = np.int32) -> tuple[Indices, Indices]:
    """Do what ``np.triu_indices(size, 1)`` does, several times faster."""
    own = np.arange(size, dtype=dtype)
    cols = np.arange(size * (size - 1) // 2, dtype=dtype)
    cols -= np.repeat(np.cumsum(own[::-1], dtype=dtype) - size, own[::-1])
    return np.repeat(own, own[::-1]), cols


def separations(left: Floats, right: Floats) -> tuple[Floats, Floats | None]:
    """Return the matrix of all chords, and that of the lags if there are times."""
    lags = cdist(left[:, 3:4], right[:, 3:4], "cityblock") if has_time(left) else None
    return cdist(left[:, :3], right[:, :3]), lags


def scaled(points: Floats, reach: float, duration: float) -> Floats:
    """Return coordinates in which a ``duration`` is as long as the chord ``reach``."""
    if not has_time(points) or duration == np.inf:
        return in_space(points)
    return points[:, :4] * [1, 1, 1, reach / duration]


def close_pairs(
    left: Floats,
    right: Floats,
    left_radii: Floats,
    right_radii: Floats,
    duration: float = np.inf,
) -> Pairs:
    """Find the pairs within a ``duration`` whose caps, of some angular radii, overlap."""
    widest = float(chord(left_radii.max(initial=0) + right_radii.max(initial=0)))
    lefts = _size_classes(scaled(left, widest, duration), left_radii)
    rights = lefts
    if left is not right:
        rights = _size_classes(scaled(right, widest, duration), right_radii)
    # With a time the pairs lie in a cylinder, which a box fits better than a ball.
    is_box = has_time(left) and duration < np.inf
    options: dict[str, Any] = {"p": np.inf if is_box else 2, "output_type": "ndarray"}
    found = [np.empty((2, 0), np.int32)]
    for a, (ids, tree, radius) in enumerate(lefts):
        for b, (other_ids, other_tree, other_radius) in enumerate(rights):
            reach = widest if is_box else float(chord(radius + other_radius))
            reach *= 1 + 1e-12
            if left is right and a == b:
                i, j = tree.query_pairs(reach, **options).T
                found.append(np.stack([ids[i], ids[j]]))
            elif left is not right or a < b:
                hit = tree.sparse_distance_matrix(other_tree, reach, **options)
                i, j = ids[hit["i"]], other_ids[hit["j"]]
                if left is right:
                    i, j = np.minimum(i, j), np.maximum(i, j)
                found.append(np.stack([i, j]))
    pairs = Pairs(left, right, *np.concatenate(found, axis=1))
    if pairs.rows.size and (is_box or np.ptp(left_radii) + np.ptp(right_radii) > 0):
        reaches = chord(left_radii[pairs.rows] + right_radii[pairs.cols])
        keep = pairs.chords <= reaches * (1 + 1e-12)
        pairs = Pairs(left, right, pairs.rows[keep], pairs.cols[keep])
    return pairs


def mean_neighbours(
    left: Floats, right: Floats, left_radii: Floats, duration: float = np.inf
) -> float:
    """Estimate how many of ``right`` lie within two radii of a point of ``left``."""
    if not (len(left) and len(right)):
        return 0.0
    sample = np.random.default_rng(0).integers(len(left), size=min(len(left), 200))
    reach = chord(2 * left_radii[sample]) * (1 + 1e-12)
    some, right = (scaled(a, reach.max(), duration) for a in (left[sample], right))
    tree = KDTree(right, balanced_tree=False, compact_nodes=False)
    norm = np.inf if has_time(right) else 2
    return float(np.mean(tree.query_ball_point(some, reach, norm, return_length=True)))


def _size_classes(points: Floats, radii: Floats) -> list[tuple[Indices, KDTree, float]]:
    """Group points by radius, so that a few wide caps do not widen every search."""
    label = np.floor(2 * np.log2(np.clip(radii, 1e-12, np.pi)))
    groups = [np.flatnonzero(label == k).astype(np.int32) for k in np.unique(label)]
    return [(ids, KDTree(points[ids]), float(radii[ids].max())) for ids in groups]


@exactly
def _chords(left: Floats, right: Floats, rows: Indices, cols: Indices) -> Floats:
    out = np.empty(rows.size)
    for k in range(rows.size):
        total = 0.0
        for axis in range(3):
            total += (left[rows[k], axis] - right[cols[k], axis]) ** 2
        out[k] = np.sqrt(total)
    return out


def _chords_by_numpy(left: Floats, right: Floats, rows: Indices, cols: Indices) -> Floats:
    x, y, z = (left.T[:3].take(rows, axis=1) - right.T[:3].take(cols, axis=1)) ** 2
    return np.sqrt(x + y + z)


_CHORDS = Deferred(_chords, _chords_by_numpy, 2e-8)
