r"""The derivative of a step kernel's self-convolution.

With x = sin(d/2), two caps of radii a and b at distance d share an area A with

    dA/dx = -4 √(S² - x²) √(x² - D²) / (x (1 - x²))    for D < x < S,

where S = sin((a + b)/2) and D = sin(|a - b|/2), and dA/dx = 0 elsewhere. This module
sums the product of the two roots over all pairs of caps.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, sparse

from .._compiled import Deferred, exactly
from .._types import Flags, Floats, Indices

#: Chebyshev nodes a piece. Singularities are kept outside the Bernstein ellipse of
#: parameter 3.3, which leaves an error near 1e-13; with few terms, near 1e-6.
TERMS, FEW_TERMS = 20, 8

_EPS = np.finfo(float).eps


@cache
def interpolation(terms: int) -> tuple[Floats, Floats]:
    """Return Chebyshev nodes, and the matrix that takes values there to a series."""
    nodes = chebyshev.chebpts1(terms)
    return nodes, linalg.inv(chebyshev.chebvander(nodes, terms - 1))


class CapPairs(NamedTuple):
    """Pairs of caps in order of ``outer``, with S and D as indices into ``levels``."""

    levels: Floats
    outer: Indices
    inner: Indices
    weights: Floats

    def subset(self, keep: Flags) -> "CapPairs":
        """Return some of the pairs, with only the levels that they use."""
        both = np.concatenate([self.outer[keep], self.inner[keep]])
        used, index = np.unique(both, return_inverse=True)
        outer, inner = np.split(index, 2)
        return CapPairs(self.levels[used], outer, inner, self.weights[keep])


def cap_pairs(radii: Floats, weights: Floats, support: float) -> CapPairs:
    """Pair up caps whose radii are fractions of ``support / 2``."""
    spans, i, j, outer, inner = _pairing(radii.tobytes())
    levels = np.sin(spans * (support / 4))
    if support > np.pi / 2:
        # Near a range of π the levels crowd, and past it they fold back on one another.
        distinct, index = _merged(levels, 2 * _EPS * support)
        levels = distinct[index]
    return CapPairs(levels, outer, inner, weights[i] * weights[j] * (2 - (i == j)))


def root_sums(pairs: CapPairs, anchors: Floats, offsets: Floats) -> Floats:
    """Sum the weighted roots at ``x = anchors[:, None] + offsets``.

    Rows are in order of x, and no level lies between the nodes of one row. Keeping
    the offset apart gives S - x and x - D in full precision next to an anchor.
    """
    if len(anchors) <= 64 or len(anchors) * len(pairs.levels) < 2e5:
        return _direct_sums(pairs, anchors, offsets)

    # Uneven rings have as many pieces as pairs. To avoid a quartic cost, interpolate
    # the pairs that are smooth over a block of pieces, and recurse on the rest.
    sums, (nodes, to_series) = [], interpolation(TERMS)
    for rows in np.array_split(np.arange(len(anchors)), 8):
        x = anchors[rows, None] + offsets[rows]
        middle, half = (x.max() + x.min()) / 2, max(np.ptp(x) / 2, _EPS * x.max())
        is_close = np.abs(pairs.levels - middle) < 4 * half
        close = is_close[pairs.outer] | is_close[pairs.inner]
        far = _direct_sums(pairs.subset(~close), np.array([middle]), half * nodes[None])
        z = ((anchors[rows, None] - middle) + offsets[rows]) / half
        near = root_sums(pairs.subset(close), anchors[rows], offsets[rows])
        sums.append(near + chebyshev.chebval(z, to_series @ far[0]))
    return np.concatenate(sums)


@lru_cache(maxsize=8)
def _pairing(key: bytes) -> tuple[Floats, Indices, Indices, Indices, Indices]:
    """Find the distinct sums and differences of radii: 2n + 1 for n equal rings."""
    radii = np.frombuffer(key)
    i, j = np.triu_indices(radii.size)
    both = np.concatenate([radii[j] + radii[i], radii[j] - radii[i]])
    spans, index = _merged(both, 4 * _EPS * np.tile(radii[j], 2))
    outer, inner = np.split(index, 2)
    order = np.argsort(outer, kind="stable")
    return spans, i[order], j[order], outer[order], inner[order]


def _merged(values: Floats, tolerance: Floats | float) -> tuple[Floats, Indices]:
    """Do what ``np.unique`` does, treating differences of rounding as none."""
    order = np.argsort(values)
    allowed = np.broadcast_to(tolerance, values.shape)[order]
    is_new = np.diff(values[order], prepend=-np.inf) > allowed
    index = np.empty_like(order)
    index[order] = np.cumsum(is_new) - 1
    return values[order][is_new], index


@exactly
def _sums_by_loops(
    levels: Floats,
    outer: Indices,
    inner: Indices,
    weights: Floats,
    anchors: Floats,
    offsets: Floats,
) -> Floats:
    # The loops run over a whole block of nodes, so that they vectorise. A root is zero
    # where its pair is inactive, and each is taken once for all the pairs that share it.
    block = 80
    sums = np.zeros(offsets.size)
    roots = np.empty((levels.size, block))
    partial = np.zeros(block)
    is_inner = np.zeros(levels.size, np.bool_)
    for level in inner:
        is_inner[level] = True
    bases, steps = np.empty(block), offsets.ravel()
    for start in range(0, sums.size, block):
        step, total = steps[start : start + block], sums[start : start + block]
        base, low, high = bases[: step.size], np.inf, -np.inf
        for k in range(base.size):
            base[k] = anchors[(start + k) // offsets.shape[1]]
            low, high = min(low, base[k] + step[k]), max(high, base[k] + step[k])
        for level in range(levels.size):
            d = levels[level]
            if is_inner[level] and d <= high:
                for k in range(base.size):
                    square = ((base[k] - d) + step[k]) * (base[k] + step[k] + d)
                    roots[level, k] = np.sqrt(max(square, 0.0))
        for pair in range(outer.size):
            s = levels[outer[pair]]
            if s < low:
                continue
            level, weight = inner[pair], weights[pair]
            if levels[level] <= high:
                for k in range(base.size):
                    partial[k] += weight * roots[level, k]
            if pair + 1 == outer.size or outer[pair + 1] != outer[pair]:
                for k in range(base.size):
                    square = ((s - base[k]) - step[k]) * (s + base[k] + step[k])
                    total[k] += partial[k] * np.sqrt(max(square, 0.0))
                    partial[k] = 0.0
    return sums.reshape(offsets.shape)


def _sums_by_numpy(
    levels: Floats,
    outer: Indices,
    inner: Indices,
    weights: Floats,
    anchors: Floats,
    offsets: Floats,
) -> Floats:
    if not weights.size:
        return np.zeros(offsets.shape)
    starts = np.flatnonzero(np.diff(outer, prepend=-1, append=-1))
    used, inner = np.unique(inner, return_inverse=True)
    matrix = sparse.csr_array((weights, inner, starts), (starts.size - 1, used.size))
    outers, inners = levels[outer[starts[:-1]], None], levels[used, None]
    sums, count = np.empty(offsets.shape), 512 // offsets.shape[1]
    for start in range(0, anchors.size, count):
        part = slice(start, start + count)
        base, step = np.repeat(anchors[part], offsets.shape[1]), offsets[part].ravel()
        x, roots = base + step, np.zeros((used.size, base.size))
        below, above = (
            np.flatnonzero(inners <= x.max()),
            np.flatnonzero(outers >= x.min()),
        )
        d, s = inners[below], outers[above]
        roots[below] = _roots((base - d) + step, x + d)
        terms = matrix[above] @ roots
        terms *= _roots((s - base) - step, s + base + step)
        sums[part] = terms.sum(axis=0).reshape(-1, offsets.shape[1])
    return sums


def _roots(differences: Floats, sums: Floats) -> Floats:
    differences *= sums
    return np.sqrt(np.maximum(differences, 0.0, out=differences), out=differences)


_SUMS = Deferred(_sums_by_loops, _sums_by_numpy, 5e-10, patience=1.5)


def _direct_sums(pairs: CapPairs, anchors: Floats, offsets: Floats) -> Floats:
    size = 10_000 * pairs.levels.size + pairs.weights.size * offsets.size
    return _SUMS.for_work(size)(*pairs, anchors, offsets)
