"""Area means from many caps, with the variance that their ensembles have.

A cap's error in its part of a mean is known exactly. What the caps' errors have in common
is written as responses to independent amplitudes, which are added up over the caps. Those
are the amplitudes of `Knots`, or else of a long-range term and of borrowed slopes.
"""

from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg, sparse

from .._blas import one_blas_thread
from .._data.regions import Regions
from .._data.secondary import as_primary
from .._geometry.metric import Metric
from .._geometry.partition import coarse_to_fine
from .._models.adapter import covariance_of
from .._models.nested import Nested
from .._progress import progress_bar
from .._system.blocks import own_variances, rows_in_use, with_data
from .._types import Floats, Indices
from . import local
from .knots import KnotErrors, Knots
from .local import Subset
from .merging import Merger, Mixture, Share

#: So many points carry a long-range term. A region with more nodes in a cap is large.
_MANY = 300


class LongRange(NamedTuple):
    """A long-range field, as nearly as its values at some points can give it."""

    model: gs.CovModel
    points: Floats
    #: Takes covariances with the points to responses to independent amplitudes.
    whitening: Floats

    @classmethod
    def of(cls, model: gs.CovModel, nodes: Floats, metric: Metric) -> "LongRange":
        """Spread the points over the nodes."""
        some = nodes[np.random.default_rng(0).permutation(len(nodes))[: 20 * _MANY]]
        points = some[coarse_to_fine(metric.coordinates(some))[:_MANY]]
        values, axes = linalg.eigh(covariance_of(model).dense_matrix(points, points))
        keep = values > 1e-10 * values[-1]
        return cls(model, points, axes[:, keep] / np.sqrt(values[keep]))


class Part(NamedTuple):
    """A cap's answer for its r regions and t fields."""

    #: At its nodes, of shape (m, t).
    means: Floats
    #: The variance of its whole error, and of what it shares with none: (2, r, t).
    variances: Floats
    #: The responses of its error to k amplitudes, of shape (r, k, t).
    responses: Floats


class Claim(NamedTuple):
    """A cap's part in some regions. Each has a row in two halves of the weights.

    Its own errors enter with the roots of its weights, and shared ones with the weights.
    """

    regions: Indices
    weights: sparse.csr_array


def area_moments(merger: Merger, regions: Regions) -> tuple[Floats, Floats]:
    """Return the regions' means and variances, with a column for each field."""
    points, design = as_primary(merger.data, regions.points, regions.design)
    regions = regions._replace(points=points, design=design)
    shares, claims = merger.shares(regions.points), {}
    by_node = regions.weights.tocsc()
    sizes = np.sqrt(merger.factors(regions.points))
    for cap, ids, blend in shares:
        active, here = rows_in_use(by_node[:, ids])
        halves = [here @ sparse.diags_array(w * sizes[ids]) for w in (blend**0.5, blend)]
        claims[cap] = Claim(active, sparse.vstack(halves, format="csr"))
    means, variances = np.empty((2, regions.weights.shape[0], merger.count))
    for fields, block in merger.blocks():
        means[:, fields], variances[:, fields] = _of_block(block, regions, shares, claims)
    return means, variances


def _of_block(
    merger: Merger, regions: Regions, shares: list[Share], claims: dict[int, Claim]
) -> tuple[Floats, Floats]:
    fits, mixture = merger.fits, Mixture(len(regions.points), merger.count)
    turns = fits.borrowed.turns if fits.borrowed else np.empty((len(fits.cover), 0, 0))
    points, metric = regions.points, fits.cover.metric
    knots = Knots.among(points, regions.design, metric) if merger.has_knots else None
    with one_blas_thread():
        term = fits.large_scale and LongRange.of(fits.large_scale, points, metric)
    variances = np.zeros((2, regions.weights.shape[0], merger.count))
    means, numbers, keys, responses = {}, {}, [], []

    def task(share: Share) -> tuple[Any, ...]:
        cap, own = share.cap, regions.part(share.ids, claims[share.cap].weights)
        near = knots and knots.near(fits.cover.centres[cap], fits.cover.radii[cap])
        numbers[cap] = near and near.numbers
        return merger.subset(share), own, near, term, turns[cap]

    def receive(share: Share, part: Part) -> None:
        active, means[share.cap] = claims[share.cap].regions, part.means
        mixture.add(share, (part.means, 0 * part.means))
        variances[:, active] += part.variances
        own = numbers[share.cap] if knots else np.arange(part.responses.shape[1])
        keys.append(np.add.outer(active, own * variances.shape[1]).ravel())
        responses.append(part.responses.reshape(-1, merger.count))

    with progress_bar(
        "averaging", len(regions.points), merger.workers.progress
    ) as advance:
        merger.each(_in_cap, shares, task, receive, advance)
    whole, variance = variances
    distinct, labels = np.unique(np.concatenate(keys), return_inverse=True)
    for field, each in enumerate(np.concatenate(responses).T):
        squares = np.bincount(labels, each) ** 2
        variance[:, field] += np.bincount(
            distinct % len(variance), squares, len(variance)
        )
    if knots:
        # Caps that respond differently would cancel, but only within a small region. It
        # is in all of them at once, so its variance is the mean of theirs.
        variance = np.maximum(variance, whole)
    for cap, ids, _ in shares:
        active, weights = claims[cap]
        disagreement = weights[: active.size] @ (means[cap] - mixture.mean[ids])
        variance[active] += disagreement**2
    return regions.weights @ mixture.mean, variance


def _in_cap(
    subset: Subset,
    regions: Regions,
    knots: Knots | None,
    term: LongRange | None,
    turns: Floats,
) -> Part:
    """Answer for the two halves of a `Claim`."""
    points, both, count = regions.points, regions.weights, regions.weights.shape[0] // 2
    model, design = subset.model, both @ regions.design
    if (
        isinstance(model, Nested)
        and not model.is_isotropic
        and max(np.diff(both.indptr)) > _MANY
    ):
        # A strain keeps areas, so it hardly changes the error of a large one. But it
        # would take all pairs of nodes, in place of a sum over wave numbers.
        part = _in_cap(
            subset._replace(model=model.isotropic()), regions, knots, term, turns
        )
        means = local.predict(subset, points, regions.design, False, False)[0]
        return part._replace(means=means)
    own = own_variances(subset.covariance, regions._replace(weights=both[:count]))
    size = (
        len(knots.points)
        if knots
        else len(turns) + (term.whitening.shape[1] if term else 0)
    )
    width = subset.data.columns.shape[1]
    part = Part(
        np.empty((len(points), width)),
        np.empty((2, count, width)),
        np.empty((count, size, width)),
    )
    if knots:
        direct = both @ subset.covariance.dense_matrix(points, knots.points)
    elif term:
        long = covariance_of(subset.large_scale)
        direct = both @ long.dense_matrix(points, term.points)
        whitening = term.whitening * np.sqrt(term.model.var / long.variance(points[:1]))
    for batch in subset.batches():
        system = batch.system
        rows, kriged = with_data(system, points, both, batch.solution[1])
        part.means[:, batch.fields] = kriged + system.drift_at(
            batch.solution, regions.design
        )
        if knots:
            at_knots = KnotErrors(batch, knots).responses(direct, rows, design)
        elif term:
            at_data = long.dense_matrix(system.points, term.points)
        for fields, _, weights, on_prior, fall in batch.functionals(rows, design):
            shared = (
                -on_prior.T @ turns
                if len(on_prior)
                else np.zeros((2 * count, len(turns)))
            )
            if knots:
                shared = next(at_knots)
            elif term:
                shared = np.hstack([(direct - weights.T @ at_data) @ whitening, shared])
            whole = own - fall[:count]
            left = whole - np.sum(shared[:count] ** 2, axis=1)
            part.variances[..., fields] = np.maximum([whole, left], 0.0)[..., None]
            part.responses[..., fields] = shared[count:, :, None]
    return part
