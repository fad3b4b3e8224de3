"""Geometric nested dissection: an order of elimination that keeps a factor sparse.

The points are cut by a plane. A few that between them touch every edge across it are
a separator, to be eliminated last, and the two remainders are cut in their turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from .._compiled import compiled
from .._geometry.pairs import Pairs
from .._types import Flags, Floats, Indices

#: Below this size the overhead of a front outweighs the arithmetic that a cut saves.
_LEAF = 128


@dataclass(eq=False)
class Front:
    """Unknowns ``start:stop`` of the new order, which are eliminated together."""

    start: int
    stop: int
    #: The later unknowns that the factor couples them to, in increasing order.
    boundary: Indices
    children: list["Front"]

    @property
    def size(self) -> int:
        return self.stop - self.start

    def locate(self, unknowns: Indices) -> Indices:
        """Return the positions of unknowns in this front: its own, then its boundary."""
        later = self.size + np.searchsorted(self.boundary, unknowns)
        return np.where(unknowns < self.stop, unknowns - self.start, later)


class Dissection:
    """The elimination tree for a symmetric list of pairs.

    ``order`` lists the points as they are eliminated and ``rank`` inverts it. In
    ``fronts``, children come before their parents.
    """

    def __init__(self, pairs: Pairs) -> None:
        count, points = len(pairs.left), pairs.coordinates()
        graph = _adjacency(count, pairs.rows, pairs.cols)
        self.order = np.arange(count)
        self.fronts: list[Front] = []
        scratch = np.full(count, -1, np.int32)

        def dissect(start: int, stop: int) -> list[Front]:
            """Reorder a stretch of ``order``, and return the roots of its trees."""
            ids, left, right = self.order[start:stop], 0, 0
            if ids.size > _LEAF:
                ids[:], left, right = _best_cut(points[ids], ids, graph, scratch)
            own = start + left + right
            children = dissect(start, start + left) if left else []
            children += dissect(start + left, own) if right else []
            if own == stop:
                return children
            self.fronts.append(Front(own, stop, ids[:0], children))
            return self.fronts[-1:]

        dissect(0, count)
        self.rank = np.argsort(self.order)
        for front in self.fronts:
            own = self.order[front.start : front.stop]
            direct = _later_neighbours(*graph, own, self.rank, front.stop, scratch)
            reached = np.unique(
                np.concatenate([direct, *(c.boundary for c in front.children)])
            )
            front.boundary = reached[reached >= front.stop]

    @property
    def peak_bytes(self) -> float:
        """The memory for the factor and for the largest update matrices."""
        stored = sum(f.size * (f.size + f.boundary.size) for f in self.fronts)
        return 8.0 * (stored + max(3 * f.boundary.size**2 for f in self.fronts))

    @property
    def flops(self) -> float:
        """The arithmetic of the factorisation."""
        sizes = [(f.size, f.boundary.size) for f in self.fronts]
        return sum(own**3 / 3 + own * rest * (own + rest) for own, rest in sizes)


def _best_cut(
    points: Floats, ids: Indices, graph: tuple[Indices, Indices], scratch: Indices
) -> tuple[Indices, int, int]:
    """Return ``ids`` as left part, right part and separator, and the parts' sizes."""
    centred = points - points.mean(axis=0)
    spreads, axes = np.linalg.eigh(np.einsum("ij,ik->jk", centred, centred))
    best, least = None, np.inf
    for axis in axes.T[
        [-1, -2] if ids.size > 2000 and spreads[-2] > spreads[-1] / 2 else [-1]
    ]:
        line = ids[np.argsort(np.einsum("ij,j->i", centred, axis))]
        # A cut before position c separates those that are before c and reach c or beyond.
        reach = _furthest_neighbours(*graph, line, scratch)
        cuts = np.arange(1, ids.size)
        left = np.cumsum(np.bincount(reach, minlength=ids.size))[:-1]
        right = ids.size - cuts
        cost = (cuts - left + 1) / np.maximum(left * right, 1)
        # Lopsided cuts would make the tree deep.
        cost[np.minimum(left, right) < ids.size / 12] = np.inf
        c = int(np.argmin(cost))
        if cost[c] < least:
            best, least = (line, c + 1, reach[: c + 1] > c), cost[c]
    if best is None:
        return ids, 0, 0

    line, cut, band = best
    separates = np.append(band, np.zeros(ids.size - cut, bool))
    if band.sum() > _LEAF:
        before, after = _crossing(*graph, line, cut, band, scratch)
        separates = _least_cover(before, after, ids.size)
    left, right = line[:cut][~separates[:cut]], line[cut:][~separates[cut:]]
    return np.concatenate([left, right, line[separates]]), left.size, right.size


def _least_cover(before: Indices, after: Indices, count: int) -> np.ndarray:
    """Mark the fewest points that touch every edge across a cut (König's theorem)."""
    edges = sparse.csr_array(
        (np.ones(before.size, bool), (before, after)), (count, count)
    )
    partner = maximum_bipartite_matching(edges, perm_type="column")
    matched = np.flatnonzero(partner >= 0)
    free = np.setdiff1d(before, matched)
    # Walk from the unmatched points: across by any edge, and back by a matched one.
    tails = np.concatenate([before, partner[matched], np.full(free.size, count)])
    heads = np.concatenate([after, matched, free])
    walks = sparse.csr_array(
        (np.ones(tails.size), (tails, heads)), (count + 1, count + 1)
    )
    reached = np.zeros(count + 1, bool)
    reached[breadth_first_order(walks, count, return_predecessors=False)] = True
    cover = np.zeros(count, bool)
    cover[np.where(reached[matched], partner[matched], matched)] = True
    return cover


@compiled
def _crossing(
    starts: Indices,
    neighbours: Indices,
    line: Indices,
    cut: int,
    band: Flags,
    position: Indices,
) -> tuple[Indices, Indices]:
    """Return the edges across a cut, as positions in ``line``."""
    for n in range(cut, line.size):
        position[line[n]] = n
    before, after = [], []
    for n in range(band.size):
        if not band[n]:
            continue
        for j in neighbours[starts[line[n]] : starts[line[n] + 1]]:
            if position[j] >= 0:
                before.append(n)
                after.append(position[j])
    for point in line:
        position[point] = -1
    return np.array(before, np.int32), np.array(after, np.int32)


@compiled
def _adjacency(count: int, rows: Indices, cols: Indices) -> tuple[Indices, Indices]:
    """Return the neighbours of each point, in compressed rows."""
    starts = np.zeros(count + 1, np.int64)
    for k in range(rows.size):
        starts[rows[k] + 1] += 1
        starts[cols[k] + 1] += 1
    starts = np.cumsum(starts)
    free, neighbours = starts[:-1].copy(), np.empty(2 * rows.size, np.int32)
    for k in range(rows.size):
        for i, j in ((rows[k], cols[k]), (cols[k], rows[k])):
            neighbours[free[i]] = j
            free[i] += 1
    return starts, neighbours


@compiled
def _furthest_neighbours(
    starts: Indices, neighbours: Indices, line: Indices, position: Indices
) -> Indices:
    """Return the last position in ``line`` that each of its points touches."""
    reach = np.empty(line.size, np.int64)
    for n, i in enumerate(line):
        position[i] = n
    for n, i in enumerate(line):
        last = n
        for k in range(starts[i], starts[i + 1]):
            last = max(last, position[np.uint32(neighbours[np.uint64(k)])])
        reach[n] = last
    position[line] = -1
    return reach


@compiled
def _later_neighbours(
    starts: Indices,
    neighbours: Indices,
    own: Indices,
    rank: Indices,
    stop: int,
    seen: Indices,
) -> Indices:
    """Return the ranks from ``stop`` on that touch ``own``, each once."""
    found = []
    for i in own:
        for j in neighbours[starts[i] : starts[i + 1]]:
            if rank[j] >= stop and seen[j] != stop:
                seen[j] = stop
                found.append(rank[j])
    return np.array(found, np.int64)
