"""The covariances of area means, with no matrix of all their nodes."""

import numpy as np
from scipy import fft, sparse

from .._data.regions import Lattice, Regions, nodes_in_use
from .._geometry.pairs import Pairs
from .._geometry.partition import tiles
from .._geometry.points import Points
from .._geometry.sphere import arc
from .._linalg.factor import product
from .._models.covariance import Covariance
from .._types import Floats, Indices
from .equations import KrigingSystem

#: Entries that are held at a time.
_HELD = 2**22
#: Up to so many nodes in a region, taking all pairs costs less than any cleverness.
_FEW = 64
#: Up to so many such regions, a loop costs less than taking them at once.
_LOOPED = 8
#: The most parallels that are paired with the others at a time.
_PARALLELS = 4


def with_data(
    system: KrigingSystem,
    covariance: Covariance,
    points: Points,
    weights: sparse.csr_array,
    pulls: Floats,
) -> tuple[Floats, Floats]:
    """Return the ``covariance`` of each weighted sum over ``points`` with each datum.

    The same pass gives the points' own covariances times any columns of ``pulls``.
    """
    total, by_node = np.zeros((weights.shape[0], len(system.points))), None
    pulled = np.empty((len(points), pulls.shape[1]))
    for tile, rows in system.covariances(points, covariance):
        if tile.size == len(points):
            total += weights @ rows
        else:
            by_node = weights.tocsc() if by_node is None else by_node
            active, here = rows_in_use(by_node[:, tile])
            total[active] += here @ rows
        if pulls.size:
            pulled[tile] = product(rows, pulls)
    return total, pulled


def with_points(
    covariance: Covariance, nodes: Points, weights: sparse.csr_array, points: Points
) -> Floats:
    """Return the covariances of sums over some of the nodes with other points."""
    used, total = nodes_in_use(weights), np.zeros((weights.shape[0], len(points)))
    if used.size * len(points) <= _HELD and len(nodes) * len(points) <= 4 * _HELD:
        matrix = np.empty((len(nodes), len(points)))
        matrix[used] = covariance.dense_matrix(nodes[used], points)
        return np.asarray(weights @ matrix)
    for some in np.array_split(used, used.size * len(points) // _HELD + 1):
        total += weights[:, some] @ covariance.dense_matrix(nodes[some], points)
    return total


def rows_in_use(weights: sparse.csc_array) -> tuple[Indices, sparse.csr_array]:
    """Return the rows that have entries, and the matrix of those alone."""
    by_row = weights.tocsr()
    active = np.flatnonzero(np.diff(by_row.indptr))
    starts = np.append(by_row.indptr[active], by_row.nnz)
    return active, sparse.csr_array(
        (by_row.data, by_row.indices, starts), (active.size, weights.shape[1])
    )


def own_variances(covariance: Covariance, regions: Regions) -> Floats:
    """Return wᵀCw for each region."""
    weights, points = regions.weights, regions.points
    if covariance.is_isotropic and regions.shapes is not None:
        _, first, copies = np.unique(
            regions.shapes, return_index=True, return_inverse=True
        )
        return own_variances(
            covariance, regions._replace(weights=weights[first], shapes=None)
        )[copies]
    counts = np.diff(weights.indptr)
    result = weights.power(2) @ covariance.variance(points)
    small, large = np.flatnonzero(counts <= _FEW), np.flatnonzero(counts > _FEW)
    for start in range(0, small.size, _HELD // _FEW**2):
        some = small[start : start + _HELD // _FEW**2]
        result[some] += _all_pairs(covariance, points, weights[some])
    if covariance.is_isotropic and regions.lattice:
        step = max(4 * _HELD // len(points), 1)
        for start in range(0, large.size, step):
            some = large[start : start + step]
            result[some] = _by_fourier(covariance, regions.lattice, weights[some])
    elif counts[large].sum() > 2 * len(points):
        result[large] = _by_tiles(covariance, points, weights[large])
    else:
        for region in large:
            row = weights[[region]]
            result[region] = _by_tiles(
                covariance, points[row.indices], row[:, row.indices]
            )[0]
    return result


def sampled_variances(
    covariance: Covariance, regions: Regions, samples: Floats
) -> Floats:
    """Return uᵀCv for the `two_samples` of each region."""
    points, weights = regions.points, regions.weights
    result = np.empty(weights.shape[0])
    is_small = np.diff(weights.indptr) <= _FEW
    is_small &= is_small.sum() > _LOOPED
    if is_small.any():
        small = regions._replace(weights=weights[np.flatnonzero(is_small)])
        result[is_small] = own_variances(covariance, small)
    for row in np.flatnonzero(~is_small):
        part = slice(*weights.indptr[row : row + 2])
        nodes, (u, v) = weights.indices[part], samples[:, part]
        matrix = covariance.dense_matrix(points[nodes[u > 0]], points[nodes[v > 0]])
        result[row] = u[u > 0] @ matrix @ v[v > 0]
    return result


def _all_pairs(
    covariance: Covariance, points: Points, weights: sparse.csr_array
) -> Floats:
    """Return the terms of wᵀCw that are off the diagonal."""
    counts, entries = np.diff(weights.indptr), np.arange(weights.nnz)
    later = np.repeat(weights.indptr[1:], counts) - entries - 1
    i = np.repeat(entries, later)
    j = i + 1 + np.arange(i.size) - np.repeat(np.cumsum(later) - later, later)
    here = points[weights.indices]
    terms = covariance.at(Pairs(here, here, i.astype(np.int32), j.astype(np.int32)))
    owners = np.repeat(np.arange(counts.size), counts)
    terms *= 2 * weights.data[i] * weights.data[j]
    return np.bincount(owners[i], terms, counts.size).astype(float)


def _by_tiles(
    covariance: Covariance, points: Points, weights: sparse.csr_array
) -> Floats:
    """Sum over the pairs of tiles that are within range."""
    places, radii = points.xyz, covariance.radii(points)
    parts = tiles(places, 1024)
    centres = np.array([places[part[part.size // 2]] for part in parts])
    reaches = np.array(
        [
            np.max(arc(np.linalg.norm(places[part] - centre, axis=1)) + radii[part])
            for part, centre in zip(parts, centres, strict=True)
        ]
    )
    by_node, total = weights.tocsc(), np.zeros(weights.shape[0])
    blocks = [by_node[:, part] for part in parts]
    for a, part in enumerate(parts):
        apart = arc(np.linalg.norm(centres[a:] - centres[a], axis=1))
        for b in a + np.flatnonzero(apart <= reaches[a:] + reaches[a] + 1e-9):
            matrix = covariance.dense_matrix(points[part], points[parts[b]])
            total += (1 + (b > a)) * np.ravel(
                (blocks[b] * (blocks[a] @ matrix)).sum(axis=1)
            )
    return total


def _by_fourier(
    covariance: Covariance, lattice: Lattice, weights: sparse.csr_array
) -> Floats:
    """Between two parallels, Cw is a convolution, so the sum is one over wave numbers."""
    entries = weights.tocoo()
    used, rows = np.unique(lattice.rows[entries.col], return_inverse=True)
    distinct, same = np.unique(lattice.lines[used], axis=0, return_inverse=True)
    (lines, *columns), rows = distinct.T, same.ravel()[rows]
    cols = lattice.cols[entries.col]
    cols, turn = cols - cols.min(), 360 / lattice.step
    # Either the grid's own period serves, or twice the region's width, so nothing wraps.
    period = fft.next_fast_len(2 * int(cols.max()) + 1, real=True)
    period = min(period, round(turn)) if abs(turn - round(turn)) < 1e-9 else period
    dense = np.zeros((lines.size, weights.shape[0], period))
    np.add.at(dense, (rows, entries.row, cols), entries.data)
    spectra = fft.rfft(dense)
    del dense
    lags = np.arange(period // 2 + 1)
    folded = np.minimum(np.arange(period), period - np.arange(period))
    doubled = np.bincount(folded) / period
    pos = np.broadcast_arrays(lines[:, None], lattice.step * lags)
    named = zip(lattice.columns, np.repeat(columns, lags.size, -1), strict=True)
    nodes = Points.at(*map(np.ravel, pos)).with_columns(dict(named))
    firsts = nodes[:: lags.size]
    reach = np.degrees(2 * covariance.radii(firsts).max()) + 1e-9
    total = np.zeros(weights.shape[0])
    stops = np.searchsorted(lines, lines + reach, side="right")
    step = int(np.clip(_HELD // (4 * lines.size * period), 1, _PARALLELS))
    for start in range(0, lines.size, step):
        stop = min(start + step, lines.size)
        others = nodes[start * lags.size : stops[stop - 1] * lags.size]
        rings = covariance.dense_matrix(firsts[start:stop], others)
        waves = fft.rfft(rings.reshape(stop - start, -1, lags.size)[..., folded]).real
        waves = np.repeat(waves * doubled, 2, axis=2)
        for i, wave in enumerate(waves):
            # Each later parallel is paired with this one in both orders.
            wave[i] /= 2
            later = spectra[start + i : start + len(wave)].view(float)
            summed = np.einsum("jk,jrk->rk", wave[i:], later)
            total += 2 * np.einsum("rk,rk->r", later[0], summed)
    return total
