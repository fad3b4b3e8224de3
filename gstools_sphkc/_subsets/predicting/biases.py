"""Each platform's mean error, estimated from all subsets together.

Let m be the mean errors over each platform's data, v their variances, and Z the
regression of each datum's error on its platform's m. What m leaves of the errors joins
the field as noise. With P the precision of that noise, m given the data y has the

    covariance V = (ZᵀPZ + 1/v)⁻¹,  and the mean V ZᵀPy.

No subset has P for all data. So each datum belongs to the cap that weighs most at it, and
the likelihood is a product over the caps: that of a cap's own data, given those of
earlier caps in its subset. This is Vecchia's approximation, and for one subset it is
exact. Every datum counts once, and only differences within a subset count, so a platform
that meets no other keeps the variance v.
"""

from typing import Any, cast

import numpy as np
from scipy import linalg

from ..._factors.platform import end_to_end
from ..._factors.time import Time
from ..._families.nested import Nested
from ..._families.structures import NestedFamily
from ..._geometry.partition import tiles
from ..._geometry.points import PLATFORM, Points
from ..._system.equations import KrigingSystem
from ..._types import Flags, Floats, Indices
from ..fits import Fits, Subset
from .merging import Merger

#: The most platforms that are solved for together. The others' errors are then noise.
_TOGETHER = 2000


def platform_biases(merger: Merger, count: int) -> tuple[Floats, Floats]:
    """Return estimates and variances for the first so many platforms of one field."""
    fits, points = merger.fits, merger.data.points
    draws = [fits.pooled[None]] if fits.draws is None else fits.draws
    size = len(fits.cover) // len(draws)
    owners = np.full(len(points), -1)
    owners[merger.data.is_primary] = _best_caps(merger) % size
    each = []
    for k, rows in enumerate(draws):
        errors = cast(NestedFamily, fits.family).covariance(
            rows.mean(axis=0), fits.cover.places[0]
        )
        caps = k * size + np.arange(size)
        each.append(_estimated(merger, errors, caps, owners, count))
    means, variances = np.swapaxes(each, 0, 1)
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)


def _best_caps(merger: Merger) -> Indices:
    points = merger.data.points[merger.data.is_primary]
    caps, best = np.zeros(len(points), int), np.zeros(len(points))
    for cap, ids, weights in merger.shares(points):
        caps[ids[weights > best[ids] + 1e-9]] = cap
        best[ids] = np.maximum(best[ids], weights)
    return caps


def _estimated(
    merger: Merger, pooled: Nested, caps: Indices, owners: Indices, count: int
) -> Floats:
    """Return two rows, under the platforms' covariance in a ``pooled`` model."""
    points, labels = merger.data.points, merger.data.points.labels(PLATFORM).astype(int)
    slopes, variances = _regression(pooled, points, count)
    found = np.array([0 * variances, variances])
    present, first = np.unique(labels, return_index=True)
    is_named = (present > 0) & (present <= count)
    for tile in tiles(points.xyz[first[is_named]], _TOGETHER):
        some = np.sort(present[is_named][tile])
        numbers = np.where(np.isin(labels, some), np.searchsorted(some, labels), -1)
        setting = owners, numbers, slopes, variances[some]
        found[:, some] = _solved(merger, pooled, caps, *setting)
    return found[:, 1 : count + 1]


def _regression(pooled: Nested, points: Points, count: int) -> tuple[Floats, Floats]:
    """Return each datum's entry in Z, and v for each number of a platform."""
    labels, covariances = points.labels(PLATFORM).astype(int), np.zeros(len(points))
    sizes = np.bincount(labels, minlength=count + 1)
    for k in np.flatnonzero(pooled.is_error).tolist():
        line = end_to_end(labels, points, pooled.only(k).reach)
        order = np.argsort(line, kind="stable")
        shares = 1 / sizes[labels[order], None]
        covariances[order] += (
            pooled.variances[k, 0] * Time.summed(line[order], shares, 1)[:, 0]
        )
    variances = np.bincount(labels, covariances, sizes.size) / sizes.clip(1)
    variances[sizes == 0] = pooled.variances[:-1, 0][pooled.is_error].sum()
    return covariances / variances[labels], variances


def _solved(
    merger: Merger,
    pooled: Nested,
    caps: Indices,
    owners: Indices,
    numbers: Indices,
    slopes: Floats,
    variances: Floats,
) -> tuple[Floats, Floats]:
    """Solve for the platforms that the data have ``numbers`` for."""
    fits: Fits = merger.fits
    total = np.hstack([np.diag(1 / variances), np.zeros((variances.size, 1))])
    used = [
        (k, fits.members[cap])
        for k, cap in enumerate(caps)
        if np.any(owners[fits.members[cap]] == k)
        and numbers[fits.members[cap]].max() >= 0
    ]

    def task(k: int, rows: Indices) -> tuple[Any, ...]:
        subset, own = fits.subset(caps[k], merger.data), np.unique(numbers[rows])
        own = own[own >= 0]
        local = cast(Nested, subset.terms[0])
        # A platform has the same error in all subsets.
        sizes = np.where(
            local.is_error, pooled.variances[:-1, 0] / local.variances[:-1, 0], 1
        )
        design = slopes[rows, None] * (numbers[rows, None] == own)
        given = owners[rows] <= k, owners[rows] < k
        return subset._replace(terms=[local.scaled(sizes)]), design, variances[own], given

    def add(index: int, information: Floats) -> None:
        own = np.unique(numbers[used[index][1]])
        total[np.ix_(own[own >= 0], np.append(own[own >= 0], -1))] += information

    merger.workers.run(_in_cap, (task(*each) for each in used), add, 0.01 * len(used))
    covariance = linalg.inv((total[:, :-1] + total[:, :-1].T) / 2)
    return covariance @ total[:, -1], covariance.diagonal()


def _in_cap(
    subset: Subset, design: Floats, variances: Floats, given: tuple[Flags, Flags]
) -> Floats:
    """Return [ZᵀPZ, ZᵀPy] of a cap's own data, given the earlier ones."""
    found = np.zeros((2, variances.size, variances.size + 1))
    for information, rows in zip(found, map(np.flatnonzero, given), strict=True):
        if rows.size:
            data = subset.data.gaussian.take(rows)
            system = KrigingSystem(subset.covariance, data)
            columns = np.column_stack([design[rows], data.values])
            whole = system.repeats.average(design[rows]).T @ system.solve(columns, 0.0)[1]
            # The system's covariance includes m, which Woodbury's identity takes out.
            rest = np.eye(variances.size) - whole[:, :-1] * variances
            information[:] = np.linalg.solve(rest, whole)
    return found[0] - found[1]
