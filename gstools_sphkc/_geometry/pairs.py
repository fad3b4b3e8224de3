"""Lists of pairs of points: finding the close ones, and measuring them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._compiled import Deferred, exactly
from .._locks import cached_property
from .._types import Floats, Indices
from .points import Points
from .sphere import chord

#: For some columns by name, the lag from which on two points are unrelated.
Reach = dict[str, float]


class Pairs:
    """The pairs ``(left[rows[k]], right[cols[k]])``.

    If ``left is right``, each pair is listed once, with ``rows < cols``.
    """

    def __init__(self, left: Points, right: Points, rows: Indices, cols: Indices) -> None:
        self.left, self.right, self._indices = left, right, (rows, cols)
        self._measures: dict[Any, Any] = {}

    @property
    def rows(self) -> Indices:
        return self._indices[0]

    @property
    def cols(self) -> Indices:
        return self._indices[1]

    def distances(self, coordinates: Callable[[Points], Floats]) -> Floats:
        """Return the straight-line distances between some coordinates of the points."""
        left, right = coordinates(self.left), coordinates(self.right)
        return _DISTANCES(left, right, self.rows, self.cols)

    @cached_property
    def chords(self) -> Floats:
        """Straight-line distances on the unit sphere."""
        return self.distances(lambda points: points.xyz)

    def remembered(self, key: Any, measure: Callable[[], Any]) -> Any:
        """Return a measure of the pairs, so that a fit need not take it at each step."""
        if key not in self._measures:
            self._measures[key] = measure()
        return self._measures[key]

    def lags(self, column: str) -> Floats:
        """Return the distances along one column."""
        return self.remembered(
            column, lambda: self.distances(lambda p: p.columns[column][:, None])
        )

    def labels(self, column: str, count: int) -> Indices:
        """Return where each pair's two labels, out of ``count``, are in a flat matrix."""
        left, right = count * self.left.labels(column), self.right.labels(column)
        return self.remembered((column, count), lambda: self.each(np.add, left, right))

    def each(self, operation: np.ufunc, left: Any, right: Any) -> Any:
        """Combine a number for each left point with one for each right, pair by pair."""
        return operation(left.take(self.rows), right.take(self.cols))

    def with_chords(self, chords: Floats) -> "Pairs":
        """Return the same pairs, as if their chords were these."""
        pairs = copy.copy(self)
        pairs.chords = chords
        return pairs

    def coordinates(self) -> Floats:
        """Return rows for ``left``, in which the pairs reach equally far on all axes."""
        reach: Reach = {}
        for name in self.left.axes if self.rows.size else []:
            # If no pair spans two values of a column, those are the easiest to part.
            longest = self.lags(name).max() or 1e-6 * np.ptp(self.left.columns[name])
            reach |= {name: longest} if longest else {}
        return scaled(self.left, (reach and self.chords.max()) or 1.0, reach)

    def joined(self) -> tuple["Pairs", Points]:
        """Return the same pairs within one set of points, and that set."""
        if self.left is self.right:
            return self, self.left
        used = np.bincount(self.cols, minlength=len(self.right)) > 0
        points = Points.stacked(self.left, self.right[used])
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


class AllPairs(Pairs):
    """Every pair within some points, row by row of their matrix above its diagonal."""

    def __init__(self, points: Points) -> None:
        self.left, self.right, self._measures = points, points, {}

    @cached_property
    def _indices(self) -> tuple[Indices, Indices]:  # type: ignore[override]
        return upper_indices(len(self.left))

    def distances(self, coordinates: Callable[[Points], Floats]) -> Floats:
        count = len(self.left)
        out = np.zeros(count * (count - 1) // 2)
        _all_distances(np.ascontiguousarray(coordinates(self.left).T), out)
        return out

    def each(self, operation: np.ufunc, left: Any, right: Any) -> Any:
        return operation.outer(left, right)[~np.tri(len(left), dtype=bool)]


class CrossPairs(Pairs):
    """Every point of one set with every point of another, row by row of their matrix."""

    def __init__(self, left: Points, right: Points) -> None:
        self.left, self.right, self.shape = left, right, (len(left), len(right))
        self._measures = {}

    @cached_property
    def _indices(self) -> tuple[Indices, Indices]:  # type: ignore[override]
        rows, cols = np.indices(self.shape, np.int32).reshape(2, -1)
        return rows, cols

    def distances(self, coordinates: Callable[[Points], Floats]) -> Floats:
        return cdist(coordinates(self.left), coordinates(self.right)).ravel()

    def each(self, operation: np.ufunc, left: Any, right: Any) -> Any:
        return operation.outer(left, right).ravel()


def upper_indices(size: int, dtype: DTypeLike = np.int32) -> tuple[Indices, Indices]:
    """Do what ``np.triu_indices(size, 1)`` does, several times faster."""
    own = np.arange(size, dtype=dtype)
    cols = np.arange(size * (size - 1) // 2, dtype=dtype)
    cols -= np.repeat(np.cumsum(own[::-1], dtype=dtype) - size, own[::-1])
    return np.repeat(own, own[::-1]), cols


def scaled(points: Points, length: float, reach: Reach) -> Floats:
    """Return rows in which the reach in each column is a chord of some ``length``."""
    columns = {name: points.columns[name] * (length / lag) for name, lag in reach.items()}
    return Points(points.xyz, columns).table


def close_pairs(
    left: Points, right: Points, left_radii: Floats, right_radii: Floats, reach: Reach
) -> Pairs:
    """Find the pairs within ``reach`` whose caps, of some angular radii, overlap."""
    widest = float(chord(left_radii.max(initial=0) + right_radii.max(initial=0)))
    lefts = _size_classes(scaled(left, widest, reach), left_radii)
    rights = lefts
    if left is not right:
        rights = _size_classes(scaled(right, widest, reach), right_radii)
    # With more columns the pairs lie in a cylinder, which a box fits better than a ball.
    is_box = bool(reach)
    options: dict[str, Any] = {"p": np.inf if is_box else 2, "output_type": "ndarray"}
    found = [np.empty((2, 0), np.int32)]
    for a, (ids, tree, radius) in enumerate(lefts):
        for b, (other_ids, other_tree, other_radius) in enumerate(rights):
            limit = widest if is_box else float(chord(radius + other_radius))
            limit *= 1 + 1e-12
            if left is right and a == b:
                i, j = tree.query_pairs(limit, **options).T
                found.append(np.stack([ids[i], ids[j]]))
            elif left is not right or a < b:
                hit = tree.sparse_distance_matrix(other_tree, limit, **options)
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
    left: Points, right: Points, left_radii: Floats, reach: Reach
) -> float:
    """Estimate how many of ``right`` lie within two radii of a point of ``left``."""
    if not (len(left) and len(right)):
        return 0.0
    sample = np.random.default_rng(0).integers(len(left), size=min(len(left), 200))
    limits = chord(2 * left_radii[sample]) * (1 + 1e-12)
    some, others = (scaled(a, limits.max(), reach) for a in (left[sample], right))
    tree = KDTree(others, balanced_tree=False, compact_nodes=False)
    norm = np.inf if reach else 2
    return float(np.mean(tree.query_ball_point(some, limits, norm, return_length=True)))


def _size_classes(points: Floats, radii: Floats) -> list[tuple[Indices, KDTree, float]]:
    """Group points by radius, so that a few wide caps do not widen every search."""
    label = np.floor(2 * np.log2(np.clip(radii, 1e-12, np.pi)))
    groups = [np.flatnonzero(label == k).astype(np.int32) for k in np.unique(label)]
    return [(ids, KDTree(points[ids]), float(radii[ids].max())) for ids in groups]


@exactly
def _all_distances(columns: Floats, out: Floats) -> None:
    """Do what SciPy's ``pdist`` does, several times faster, into an array of zeros."""
    size, start = np.uint64(columns.shape[1]), np.uint64(0)
    for i in range(size):
        first = i + np.uint64(1)
        for axis in range(len(columns)):
            own = columns[axis, i]
            for j in range(size - first):
                out[start + j] += (columns[axis, first + j] - own) ** 2
        start += size - first
    for k in range(out.size):
        out[k] = np.sqrt(out[k])


@exactly
def _distances(left: Floats, right: Floats, rows: Indices, cols: Indices) -> Floats:
    out = np.empty(rows.size)
    for k in range(rows.size):
        total = 0.0
        for axis in range(left.shape[1]):
            total += (left[rows[k], axis] - right[cols[k], axis]) ** 2
        out[k] = np.sqrt(total)
    return out


def _distances_by_numpy(
    left: Floats, right: Floats, rows: Indices, cols: Indices
) -> Floats:
    return np.sqrt(sum((left.T.take(rows, axis=1) - right.T.take(cols, axis=1)) ** 2))


_DISTANCES = Deferred(_distances, _distances_by_numpy, 2e-8)
