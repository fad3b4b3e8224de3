"""Stratified samples, which stand in for all nodes in a sum over pairs of them."""

import numpy as np
from scipy import sparse

from .._types import Floats, Indices

#: The most bits of a key for each axis, and for all together.
_BITS, _KEY_BITS = 15, 62


def morton_ranks(coordinates: Floats) -> Indices:
    """Rank points so that any run of them in that order lies close together."""
    offsets = coordinates - coordinates.min(axis=0)
    bits = min(_BITS, _KEY_BITS // coordinates.shape[1])
    cells = (offsets * ((2**bits - 1) / (offsets.max() or 1.0))).astype(int)
    # Each integer with its bits moved apart, to leave room for those of the other axes
    count, spread = coordinates.shape[1], np.zeros(1, np.int64)
    for place in range(bits):
        spread = np.append(spread, spread + (1 << count * place))
    ranks, keys = np.empty(len(cells), int), spread[cells] @ (1 << np.arange(count))
    ranks[np.argsort(keys, kind="stable")] = np.arange(keys.size)
    return ranks


def two_samples(
    weights: sparse.csr_array, ranks: Indices, sizes: Indices | int, seed: int
) -> Floats:
    """Return independent u and v whose mean is w ≥ 0, so that uᵀPv estimates wᵀPw.

    The nodes of a row are cut, in the order of their ``ranks``, into strata of equal
    weight, as many as its size. One node of each is drawn to carry that. A shorter row
    stays as it is. The two rows of the result take the place of ``weights.data``.
    """
    rng, drawn = np.random.default_rng(seed), np.array([weights.data] * 2)
    lengths, sizes = np.broadcast_arrays(np.diff(weights.indptr), sizes)
    for row in np.flatnonzero(lengths > sizes):
        (start, stop), size = weights.indptr[row : row + 2], sizes[row]
        order = start + np.argsort(ranks[weights.indices[start:stop]])
        sums = np.cumsum(weights.data[order])
        share = sums[-1] / size
        for sample in drawn:
            found = np.searchsorted(
                sums[:-1], share * (np.arange(size) + rng.random(size))
            )
            sample[order] = share * np.bincount(found, minlength=order.size)
    return drawn
