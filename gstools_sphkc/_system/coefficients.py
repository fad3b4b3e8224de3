"""The drift's coefficients for all the data together, with their errors.

Where one factor holds all the data, they are those of generalised least squares. Where
none can, the data are dealt to groups, each of which is solved exactly, as if they were
independent. With Kₖ the covariance within group k, and Wₖ = Kₖ⁻¹Xₖ,

    β = H⁻¹ Σ Wₖᵀyₖ,  where H = Σ WₖᵀXₖ.

That is unbiased, and has Godambe's covariance H⁻¹JH⁻¹, where J = Σ WₖᵀKₖₗWₗ runs over all
pairs of groups. So whatever the groups share is counted: long ranges, stations' offsets
or platforms' errors. Each group is made of small tiles from all over the data. It
therefore has both the near pairs that fix a rough drift, such as the elevation, and the
far ones that fix a smooth one.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._blas import one_blas_thread
from .._data.drift import DriftBasis
from .._data.repeats import Repeats
from .._data.sample import Sample
from .._geometry.partition import snapped, tiles
from .._geometry.points import Points
from .._linalg.choice import dense_factoriser
from .._linalg.factor import product
from .._models.covariance import Covariance
from .._threads import side_by_side
from .._types import Floats, Indices
from .batches import Batch
from .gaps import same_columns

#: The most data in a group, and in a tile.
_GROUP, _TILE = 800, 25


class Coefficients(NamedTuple):
    """Arrays with a first axis over the fields, and a second over the p drift terms."""

    values: Floats
    variances: Floats
    #: Of shape (t, p, p): R, such that RRᵀ is their covariance under the model. Among
    #: drifts that are nearly dependent, that product would lose most digits.
    roots: Floats

    @classmethod
    def zeros(cls, data: Sample) -> "Coefficients":
        """Return arrays to fill in."""
        count, size = data.columns.shape[1], data.design.shape[1]
        values, variances = np.zeros((2, count, size))
        return cls(values, variances, np.zeros((count, size, size)))


def exact_coefficients(parts: Iterable[Batch], data: Sample) -> Coefficients:
    """Return those of generalised least squares, given the batches of a sample."""
    found, unit = Coefficients.zeros(data), np.eye(data.design.shape[1])
    for batch in parts if unit.size else []:
        system = batch.system
        found.values[batch.fields] = system.drift_at(batch.solution, unit).T
        whole = system.loose_drift(np.zeros((len(unit), len(system.points))), unit)
        weights = system.drift_share @ whole.T
        for k, field in enumerate(batch.fields):
            lost = batch.gaps.whitened(k, weights) if batch.gaps else weights[:0]
            root = np.linalg.qr(np.vstack([whole.T, lost]))[1].T
            found.roots[field, :, : root.shape[1]] = root
    return found._replace(variances=np.sum(found.roots**2, axis=2))


def coefficients_in_groups(covariance: Covariance, data: Sample) -> Coefficients:
    """Return those from groups, in a time that grows in proportion to the data.

    One covariance does not suit all of a field whose roughness varies, and a slope may
    vary too. So a variance is raised if single data, or whole tiles, disagree by more
    than they should. That is White's sandwich estimate, but never less than the model's.
    """
    data, found = data.gaussian, Coefficients.zeros(data)
    missing, every = np.isnan(data.columns), np.arange(data.columns.shape[1])
    alike = same_columns(missing) if data.has_one_matrix else every[:, None]
    for fields in alike if data.design.size else []:
        part = data.fields(fields if fields.size > 1 else int(fields[0]))
        with one_blas_thread():
            values, variances, root = _of_alike_fields(
                covariance, part.take(np.flatnonzero(~missing[:, fields[0]]))
            )
        found.values[fields], found.variances[fields] = values.T, variances.T
        found.roots[fields, :, : root.shape[1]] = root
    return found


class _Group(NamedTuple):
    """Some data, with any repeats merged."""

    points: Points
    tiles: Indices
    #: L⁻¹X and L⁻¹y, where K = LLᵀ; and W.
    design: Floats
    values: Floats
    weights: Floats

    @classmethod
    def of(cls, covariance: Covariance, data: Sample, parts: list[Indices]) -> "_Group":
        data = data.take(np.concatenate(parts))
        noise = data.noise(covariance.nugget(data.points))
        variance = covariance.variance(data.points)
        repeats = Repeats(data.points, noise, variance)
        points, design = data.points[repeats.first], repeats.average(data.design)
        factor = dense_factoriser(covariance, points)((variance + noise)[repeats.first])
        columns = np.hstack([design, repeats.average(data.columns)])
        ((_, whitened),) = factor.whitened(columns.T)
        labels = np.repeat(np.arange(len(parts)), list(map(len, parts)))[repeats.first]
        both = np.hsplit(whitened.T, [design.shape[1]])
        return cls(points, labels, both[0], both[1], factor.solve(design))

    def scatter(self, coefficients: Floats, lever: Floats) -> Floats:
        """Return the sums of the squared pulls of the data, and of the tiles.

        A ``lever`` takes whitened drifts to pulls on the coefficients. Each datum is
        given those before it, so under the model all pulls are uncorrelated.
        """
        residuals = self.values - self.design @ coefficients
        pulls = (self.design @ lever)[:, :, None] * residuals[:, None]
        of_tiles = np.add.reduceat(pulls, np.flatnonzero(np.diff(self.tiles, prepend=-1)))
        return np.array([np.sum(each**2, axis=0) for each in (pulls, of_tiles)])


def _of_alike_fields(covariance: Covariance, data: Sample) -> tuple[Floats, ...]:
    """Return values and variances, a column for each field, and their one root."""
    basis = DriftBasis(data.design).transform
    data = data._replace(design=data.design @ basis)
    count = -(-len(data.points) // _GROUP)
    dealt = _dealt(tiles(snapped(data.coordinates), _TILE), count)
    groups = side_by_side(lambda parts: _Group.of(covariance, data, parts), dealt)
    # In the coordinates that this root leads from, H is the identity.
    white = np.linalg.inv(np.linalg.qr(np.vstack([g.design for g in groups]))[1])
    values = white @ (white.T @ sum(g.design.T @ g.values for g in groups))

    shared, axes = np.linalg.eigh(white.T @ _between(covariance, groups) @ white)
    plain = basis @ white
    root = plain @ (axes * np.sqrt(1 + shared.clip(0)))
    scatter = np.sum([g.scatter(values, white @ plain.T) for g in groups], 0).max(axis=0)
    excess = scatter / np.sum(plain**2, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return basis @ values, np.sum(root**2, axis=1)[:, None] * np.maximum(excess, 1), root


def _dealt(parts: list[Indices], count: int) -> list[list[Indices]]:
    """Deal each run of neighbouring tiles to the groups, in a random order."""
    runs = np.tile(np.arange(count), (-(-len(parts) // count), 1))
    owners = np.random.default_rng(0).permuted(runs, axis=1).ravel()[: len(parts)]
    return [[parts[k] for k in np.flatnonzero(owners == g)] for g in range(count)]


def _between(covariance: Covariance, groups: list[_Group]) -> Floats:
    """Return J - H. All pairs of groups are alike, so a ring of them stands for all."""
    count, size = len(groups), groups[0].design.shape[1]
    ring = [(k - 1, k) for k in range(count)]
    pairs = ring if count > 5 else list(itertools.combinations(range(count), 2))

    def term(pair: tuple[int, int]) -> Floats:
        a, b = (groups[k] for k in pair)
        matrix = covariance.dense_matrix(a.points, b.points)
        return a.weights.T @ product(matrix, b.weights)

    total = sum(side_by_side(term, pairs), np.zeros((size, size)))
    return (total + total.T) * count * (count - 1) / (2 * max(len(pairs), 1))
