"""A sparse Cholesky factor, computed on the dense fronts of a nested dissection."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from .._blas import blas_threads_for, one_blas_thread
from .._compiled import compiled
from .._geometry.pairs import Pairs
from .._progress import progress_bar
from .._threads import in_slices
from .._types import Floats, Indices
from .dissection import Dissection, Front
from .factor import Factor, cholesky, product


class SparseFactor(Factor):
    """The factor of the matrix with ``values`` on ``pairs``, and the given diagonal.

    Each front stores the triangle L₁₁ of its own unknowns and the block L₂₁ below it.
    """

    def __init__(
        self,
        tree: Dissection,
        pairs: Pairs,
        values: Floats,
        diagonal: Floats,
        progress: bool = False,
    ) -> None:
        self.size, self.log_det, self._tree = len(diagonal), 0.0, tree
        self._blocks = _zero_blocks(tree)
        owner = np.repeat(np.arange(len(tree.fronts)), [f.size for f in tree.fronts])
        self._owner = owner.astype(np.int32)
        entries, starts = self._by_front(pairs.rows, pairs.cols)
        position = np.empty(self.size, np.int64)
        updates = _Updates(tree)
        work = [f.size * (f.size + f.boundary.size) ** 2 for f in tree.fronts]
        with progress_bar("factorising", sum(work), progress) as advance:
            for index, front in enumerate(tree.fronts):
                own, rest = front.size, front.boundary.size
                head, side = self._blocks[index]
                np.fill_diagonal(head, diagonal[tree.order[front.start : front.stop]])
                position[front.start : front.stop] = np.arange(own)
                position[front.boundary] = np.arange(own, own + rest)
                mine = entries[starts[index] : starts[index + 1]]
                _assemble(
                    head.T,
                    side.T,
                    mine,
                    pairs.rows,
                    pairs.cols,
                    values,
                    tree.rank,
                    position,
                )
                inherited = [(updates[c].T, position[c.boundary]) for c in front.children]
                for update, at in inherited:
                    _extend_add(head.T, update, at, 0, 0)
                    _extend_add(side.T, update, at, 0, own)

                cholesky(head)
                tail = updates[front]
                if rest:
                    with blas_threads_for(work[index]):
                        blas.dtrsm(
                            1.0, head, side, side=1, lower=1, trans_a=1, overwrite_b=1
                        )
                        blas.dsyrk(-1.0, side, c=tail, lower=1, overwrite_c=1)
                for update, at in inherited:
                    _extend_add(tail.T, update, at, own, own)
                self.log_det += 2 * float(np.log(head.diagonal()).sum())
                advance(work[index])

    def _by_front(self, rows: Indices, cols: Indices) -> tuple[Indices, Indices]:
        """Sort entries by the front that holds them: the one that comes first."""
        return _bucket(rows, cols, self._owner[self._tree.rank], len(self._tree.fronts))

    @one_blas_thread()
    def solve(self, right: Floats) -> Floats:
        x = np.array(right[self._tree.order], dtype=float)
        steps = list(zip(self._tree.fronts, self._blocks, strict=True)) if x.size else []
        for front, (head, side) in steps:
            own = slice(front.start, front.stop)
            x[own] = blas.dtrsm(1.0, head, x[own], lower=1)
            x[front.boundary] -= product(side, x[own])
        for front, (head, side) in reversed(steps):
            own = slice(front.start, front.stop)
            known = product(side.T, x[front.boundary])
            x[own] = blas.dtrsm(1.0, head, x[own] - known, lower=1, trans_a=1)
        return x[self._tree.rank]

    def whitened(
        self, rows: Floats | sparse.csr_array
    ) -> Iterator[tuple[Indices, Floats]]:
        # L⁻¹c is zero except on the paths from c's entries to the root. So each front
        # works only on the vectors whose paths pass through it.
        given = sparse.coo_array(rows)
        entries, starts = self._by_front(given.col, given.col)
        vectors, unknowns = given.row[entries], self._tree.rank[given.col[entries]]
        values = given.data[entries]
        pending: dict[Front, tuple[Indices, Floats]] = {}
        for index, front in enumerate(self._tree.fronts):
            mine = slice(starts[index], starts[index + 1])
            children = [(c, *pending.pop(c)) for c in front.children if c in pending]
            if mine.start == mine.stop and not children:
                continue
            active = np.unique(np.concatenate([vectors[mine], *(c[1] for c in children)]))
            block = np.zeros((front.size + front.boundary.size, active.size))
            block[
                unknowns[mine] - front.start, np.searchsorted(active, vectors[mine])
            ] = values[mine]
            for child, theirs, update in children:
                at = front.locate(child.boundary)
                _scatter_add(block, update, at, np.searchsorted(active, theirs))

            head, side = self._blocks[index]
            own, rest = block[: front.size].T, block[front.size :].T
            with blas_threads_for(2 * front.size * block.size):
                own = blas.dtrsm(
                    1.0, head, own, side=1, lower=1, trans_a=1, overwrite_b=1
                )
                if rest.size:
                    rest = blas.dgemm(
                        -1.0, own, side, 1.0, rest, trans_b=1, overwrite_c=1
                    )
                    pending[front] = active, rest.T
            yield active, own

    def inverse_at(self, rows: Indices, cols: Indices) -> Floats:
        # Takahashi's recurrence, from the root down: with M = L₂₁L₁₁⁻¹, the inverse on a
        # front is Z₂₁ = -Z₂₂M and Z₁₁ = (L₁₁L₁₁ᵀ)⁻¹ - MᵀZ₂₁, and its parent knows Z₂₂.
        entries, starts = self._by_front(rows, cols)
        out, rank = np.empty(len(rows)), self._tree.rank
        known: dict[Front, Floats] = {}
        for index, front in reversed(list(enumerate(self._tree.fronts))):
            head, side = self._blocks[index]
            z22 = known.pop(front, np.empty((0, 0), order="F"))
            with blas_threads_for(front.size * (front.size + len(z22)) ** 2):
                z11, z21 = lapack.dpotri(head, lower=1)[0], side
                if side.size:
                    m = blas.dtrsm(1.0, head, side, side=1, lower=1)
                    z21 = blas.dsymm(-1.0, z22, m, lower=1)
                    z11 = blas.dgemm(-1.0, m, z21, 1.0, z11, trans_a=1, overwrite_c=1)
            mine = entries[starts[index] : starts[index + 1]]
            out[mine] = _pick(
                z11.T,
                z21.T,
                front.locate(rank[rows[mine]]),
                front.locate(rank[cols[mine]]),
            )
            for child in front.children:
                known[child] = _restrict(
                    z11.T, z21.T, z22.T, front.locate(child.boundary)
                ).T
        return out


def _zero_blocks(tree: Dissection) -> list[tuple[Floats, Floats]]:
    """Carve all blocks from one array, which the system can give in huge pages."""
    sizes = [f.size * rows for f in tree.fronts for rows in (f.size, f.boundary.size)]
    store = np.empty(sum(sizes))
    in_slices(lambda part: store[part].fill(0.0), store.size, 2**22)
    flat = np.split(store, np.cumsum(sizes, dtype=np.int64)[:-1])
    return [
        (head.reshape(f.size, f.size).T, side.reshape(f.size, f.boundary.size).T)
        for f, head, side in zip(tree.fronts, flat[::2], flat[1::2], strict=True)
    ]


class _Updates:
    """The matrices that fronts hand to their parents, laid out on two stacks.

    Fresh memory for each would cost as much in page faults as the arithmetic does.
    Generations take turns, so a front never overlaps the children that it reads.
    """

    def __init__(self, tree: Dissection) -> None:
        self._places: dict[Front, tuple[int, int]] = {}
        tops = dict.fromkeys(tree.fronts, (0, 0, 0))
        sizes = [0, 0]
        for front in reversed(tree.fronts):
            stack, offset, other = tops[front]
            self._places[front] = stack, offset
            sizes[stack] = max(sizes[stack], offset + front.boundary.size**2)
            for child in front.children:
                tops[child] = 1 - stack, other, offset
                other += child.boundary.size**2
        self._stacks = [np.empty(size) for size in sizes]

    def __getitem__(self, front: Front) -> Floats:
        (stack, offset), size = self._places[front], front.boundary.size
        return self._stacks[stack][offset : offset + size**2].reshape(size, size).T


# The loops below see the transposes of Fortran blocks, so their index is [column, row].


@compiled
def _bucket(
    rows: Indices, cols: Indices, owner: Indices, count: int
) -> tuple[Indices, Indices]:
    starts = np.zeros(count + 1, np.int64)
    for k in range(rows.size):
        starts[min(owner[rows[k]], owner[cols[k]]) + 1] += 1
    starts = np.cumsum(starts)
    free, entries = starts[:-1].copy(), np.empty(rows.size, np.int64)
    for k in range(rows.size):
        front = min(owner[rows[k]], owner[cols[k]])
        entries[free[front]] = k
        free[front] += 1
    return entries, starts


@compiled
def _assemble(
    head: Floats,
    side: Floats,
    entries: Indices,
    rows: Indices,
    cols: Indices,
    values: Floats,
    rank: Indices,
    position: Indices,
) -> None:
    for k in entries:
        a, b = position[rank[rows[k]]], position[rank[cols[k]]]
        column, row = min(a, b), max(a, b)
        if row < len(head):
            head[column, row] = values[k]
        else:
            side[column, row - len(head)] = values[k]


@compiled
def _extend_add(
    block: Floats, update: Floats, at: Indices, column0: int, row0: int
) -> None:
    """Add what falls in ``block``, whose corner is given, of a child's lower triangle."""
    first, last = np.searchsorted(at, row0), np.searchsorted(at, row0 + block.shape[1])
    rows = (at - row0).astype(np.uint32)
    for j in range(
        np.searchsorted(at, column0), np.searchsorted(at, column0 + len(block))
    ):
        top = max(j, first)
        target = block[at[j] - column0]
        source = update[j, top:last]
        where = rows[top:last]
        for i in range(source.size):
            target[where[i]] += source[i]


@compiled
def _scatter_add(block: Floats, update: Floats, rows: Indices, cols: Indices) -> None:
    for i in range(rows.size):
        for j in range(cols.size):
            block[rows[i], np.uint64(cols[j])] += update[i, j]


@compiled
def _pick(z11: Floats, z21: Floats, a: Indices, b: Indices) -> Floats:
    out, own = np.empty(a.size), len(z11)
    for k in range(a.size):
        column, row = min(a[k], b[k]), max(a[k], b[k])
        out[k] = z11[column, row] if row < own else z21[column, row - own]
    return out


@compiled
def _restrict(z11: Floats, z21: Floats, z22: Floats, at: Indices) -> Floats:
    """Gather the lower triangle of a front's inverse on a child's boundary."""
    out, own = np.empty((at.size, at.size)), len(z11)
    inside = int(np.searchsorted(at, own))
    for j in range(at.size):
        for i in range(j, inside):
            out[j, i] = z11[at[j], at[i]]
        column = z21[at[j]] if j < inside else z22[at[j] - own]
        for i in range(max(j, inside), at.size):
            out[j, i] = column[at[i] - own]
    return out
