"""Area means from many caps, with the variance that their ensembles have.

A cap's error in its part of a mean is known exactly. What the caps' errors have in common
is written as responses to independent amplitudes, which are added up over the caps. Those
are the amplitudes of `Knots`, or else of a long-range term and of borrowed slopes. What
comes from `platform_errors` is left out of both, and added at the end.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._blas import one_blas_thread
from ..._data.regions import Regions
from ..._families.nested import Nested
from ..._geometry.metric import Metric
from ..._geometry.partition import coarse_to_fine
from ..._geometry.points import Points
from ..._geometry.stratified import morton_ranks, two_samples
from ..._models.adapter import covariance_of
from ..._models.covariance import Covariance
from ..._progress import progress_bar
from ..._system.blocks import (
    own_variances,
    rows_in_use,
    sampled_variances,
    with_data,
    with_points,
)
from ..._threads import on_threads, thread_count
from ..._types import Floats, Indices
from ..fits import Subset
from .knots import KnotErrors, Knots
from .merging import Merger, Mixture, Share
from .periods import period_moments
from .platform_errors import (
    PlatformErrors,
    error_deviations,
    over_platforms,
    weights_of_data,
)

#: The number of points at whose values a long-range term is conditioned.
_MANY = 300
#: A sample of nodes stands for a region's part of a cap. Its size is the first number
#: over the root of the number of caps, but at least the second. Deviations err by 1%.
_SAMPLED, _LEAST_SAMPLED = 1024, 64
#: The caps of other regions count too, to save time, up to this many times its own.
_OF_OTHERS = 4
#: In a large region, this many neighbouring nodes share one factor for the roughness.
_ALIKE = 4


class LongRange(NamedTuple):
    """A long-range field, as nearly as its values at some points can give it."""

    covariance: Covariance
    points: Points
    #: Takes covariances with the points to responses to independent amplitudes.
    whitening: Floats

    @classmethod
    def of(cls, covariance: Covariance, nodes: Points, metric: Metric) -> "LongRange":
        """Spread the points over the nodes."""
        some = nodes[np.random.default_rng(0).permutation(len(nodes))[: 20 * _MANY]]
        points = some[coarse_to_fine(metric.coordinates(some))[:_MANY]]
        values, axes = linalg.eigh(covariance.dense_matrix(points, points))
        keep = values > 1e-10 * values[-1]
        return cls(covariance, points, axes[:, keep] / np.sqrt(values[keep]))


class CapAnswer(NamedTuple):
    """A cap's answer for its r regions and t fields."""

    #: At its nodes, of shape (m, t).
    means: Floats
    #: The variance of its whole error, and of the part no other cap shares: (2, r, t).
    variances: Floats
    #: The responses of its error to k amplitudes, of shape (r, k, t).
    responses: Floats


class Claim(NamedTuple):
    """The regions that reach into a cap, and their weights at its nodes."""

    regions: Indices
    #: The weights, times the roots of the cap's merging weights and of the roughness.
    weights: sparse.csr_array
    roots: Floats
    #: The nodes' `morton_ranks`, and the size of each region's sample of them.
    ranks: Indices
    size: Indices
    seed: int
    is_only_cap: bool


def area_moments(merger: Merger, regions: Regions) -> tuple[Floats, Floats]:
    """Return the regions' means and variances, with a column for each field."""
    has_errors = merger.fits.family.has_errors
    if regions.is_summed or (has_errors and merger.stations):
        return period_moments(merger, regions)
    if has_errors and not merger.has_one_matrix:
        each = (area_moments(merger.one(k)[1], regions) for k in range(merger.count))
        means, variances = map(np.hstack, zip(*each, strict=True))
        return means, variances
    points, design = merger.as_targets(regions.points, regions.design)
    regions = regions._replace(points=points, design=design)
    blocks = list(merger.blocks())
    jobs: list[Any] = [partial(_claims, merger, regions), lambda: None]
    if any(block.has_knots for _, block in blocks):
        jobs[1] = partial(Knots.among, points, design, merger.fits.cover.metric)
    with merger.workers.threads():
        (shares, claims), knots = on_threads(lambda job: job(), jobs, thread_count())
    means, variances = np.empty((2, regions.weights.shape[0], merger.count))
    for fields, block in blocks:
        means[:, fields], variances[:, fields] = _of_block(
            block, regions, shares, claims, knots if block.has_knots else None
        )
    if has_errors:
        variances += _of_platforms(merger, regions, shares)[:, None]
    return means, variances


def _of_platforms(merger: Merger, regions: Regions, shares: list[Share]) -> Floats:
    """Return the variance that each mean has from the platforms' errors."""
    fits, by_node, active, parts = merger.fits, regions.weights.tocsc(), {}, []
    sizes = np.zeros((by_node.shape[0], error_deviations(fits, 0).size))

    def task(share: Share) -> tuple[Any, ...]:
        cap, ids, blend = share
        active[cap], here = rows_in_use(by_node[:, ids])
        here.data *= blend[here.indices]
        sizes[active[cap]] += np.outer(here.sum(axis=1), error_deviations(fits, cap))
        return merger.subset(share), regions.points[ids], here, regions.design[ids]

    def receive(share: Share, weights: Floats) -> None:
        where = np.broadcast_arrays(active[share.cap][:, None], fits.members[share.cap])
        parts.append([weights.ravel(), *map(np.ravel, where)])

    merger.each(weights_of_data, shares, task, receive)
    values, *where = map(np.concatenate, zip(*parts, strict=True))
    weights = sparse.csr_array((values, where), (len(sizes), len(merger.data.points)))
    sizes /= regions.weights.sum(axis=1)[:, None].clip(1e-300)
    return np.sum(sizes**2 * over_platforms(fits, merger.data.points, weights), axis=1)


def _claims(merger: Merger, regions: Regions) -> tuple[list[Share], dict[int, Claim]]:
    fits, points, claims = merger.fits, regions.points, {}
    shares, by_node = merger.shares(points), regions.weights.tocsc()
    ranks = morton_ranks(fits.cover.metric.coordinates(points))
    sizes = np.sqrt(_factors(merger, regions, ranks))
    own = [rows_in_use(by_node[:, share.ids]) for share in shares]
    caps = np.bincount(np.concatenate([active for active, _ in own]))
    caps = np.clip(_OF_OTHERS * caps, 1, len(shares))
    most = np.maximum(_SAMPLED / np.sqrt(caps), _LEAST_SAMPLED).astype(int)
    is_alone = len(fits.cover) == 1
    for (cap, ids, blend), (active, here) in zip(shares, own, strict=True):
        roots = np.sqrt(blend)
        here.data *= (roots * sizes[ids])[here.indices]
        claims[cap] = Claim(active, here, roots, ranks[ids], most[active], cap, is_alone)
    return shares, claims


def _factors(merger: Merger, regions: Regions, ranks: Indices) -> Floats:
    """Return the roughness at each node. Light nodes may take that of a neighbour."""
    weights, is_own = regions.weights, ranks % _ALIKE == 0
    limits = np.repeat(weights.sum(axis=1) / _SAMPLED, np.diff(weights.indptr))
    is_own[weights.indices[weights.data > limits]] = True
    own = np.flatnonzero(is_own)[np.argsort(ranks[is_own])]
    factors = merger.factors(regions.points[own])
    return factors[np.searchsorted(ranks[own], ranks, side="right") - 1]


def _of_block(
    merger: Merger,
    regions: Regions,
    shares: list[Share],
    claims: dict[int, Claim],
    knots: Knots | None,
) -> tuple[Floats, Floats]:
    fits, mixture = merger.fits, Mixture(len(regions.points), merger.count)
    turns = fits.borrowed.turns if fits.borrowed else np.empty((len(fits.cover), 0, 0))
    points, metric = regions.points, fits.cover.metric
    with one_blas_thread():
        shared = fits.long_range
        term = LongRange.of(shared, points, metric) if shared else None
    variances = np.zeros((2, regions.weights.shape[0], merger.count))
    means, numbers, keys, responses = {}, {}, [], []

    def task(share: Share) -> tuple[Any, ...]:
        cap, claim = share.cap, claims[share.cap]
        own = regions.part(share.ids, claim.weights)
        near = knots and knots.near(fits.cover.centres[cap], fits.cover.radii[cap])
        numbers[cap] = near and near.numbers
        return merger.subset(share), own, claim, near, term, turns[cap]

    def receive(share: Share, answer: CapAnswer) -> None:
        active, means[share.cap] = claims[share.cap].regions, answer.means
        mixture.add(share, (answer.means, 0 * answer.means))
        variances[:, active] += answer.variances
        own = numbers[share.cap] if knots else np.arange(answer.responses.shape[1])
        keys.append(np.add.outer(active, own * variances.shape[1]).ravel())
        responses.append(answer.responses.reshape(-1, merger.count))

    with progress_bar("averaging", len(points), merger.workers.progress) as advance:
        merger.each(_in_cap, shares, task, receive, advance)
    whole, variance = variances
    distinct, labels = np.unique(np.concatenate(keys), return_inverse=True)
    for field, each in enumerate(np.concatenate(responses).T):
        squares = np.bincount(labels, each) ** 2
        variance[:, field] += np.bincount(distinct % len(whole), squares, len(whole))
    if knots:
        # A small region lies in several caps at once, whose responses may partly cancel.
        # Its variance must still be at least the mean of the caps' own variances.
        variance = np.maximum(variance, whole)
    for cap, ids, _ in shares:
        active, weights, *_ = claims[cap]
        disagreement = weights @ (means[cap] - mixture.mean[ids])
        variance[active] += disagreement**2
    return regions.weights @ mixture.mean, variance


def _in_cap(
    subset: Subset,
    regions: Regions,
    claim: Claim,
    knots: Knots | None,
    term: LongRange | None,
    turns: Floats,
) -> CapAnswer:
    """Return a cap's answer for the regions that reach into it.

    Errors that the cap shares with others are weighted with its merging weights, and its
    own errors with the roots of those, as in the ensembles.

    Nested structures may be anisotropic, so two samples u and v stand in for the nodes of
    a large region. The covariance of their errors is var (u + v)/2 - var (u - v)/2.
    """
    points, weights, covariance = regions.points, claim.weights, subset.covariance
    count, lengths = weights.shape[0], np.diff(weights.indptr)
    if not isinstance(subset.terms[0], Nested) or (
        claim.is_only_cap and covariance.is_isotropic
    ):
        own, (u, v) = own_variances(covariance, regions), [weights.data] * 2
        sampled = np.zeros(count, bool)
    else:
        u, v = samples = two_samples(weights, claim.ranks, claim.size, claim.seed)
        own = sampled_variances(covariance, regions, samples)
        sampled = lengths > claim.size
    middle, nodes, some = (u + v) / 2, weights.indices, np.repeat(sampled, lengths)
    both = sparse.csr_array(
        (
            np.r_[middle, middle * claim.roots[nodes], (middle - u)[some]],
            np.r_[nodes, nodes, nodes[some]],
            np.cumsum(np.r_[0, lengths, lengths, lengths[sampled]]),
        ),
        (2 * count + sampled.sum(), len(points)),
    )
    both.eliminate_zeros()
    design = both @ regions.design
    of_term = term.whitening.shape[1] if term else 0
    size = len(knots.points) if knots else len(turns) + of_term
    shapes = (len(points),), (2, count), (count, size)
    answer = CapAnswer(*(np.empty((*s, subset.data.columns.shape[1])) for s in shapes))
    if knots:
        direct = with_points(covariance, points, both, knots.points)
    elif term:
        long = covariance_of(subset.terms[1])
        direct = with_points(long, points, both, term.points)
        ratio = term.covariance.variance(points[:1]) / long.variance(points[:1])
        whitening = term.whitening * np.sqrt(ratio)
    for batch in subset.batches():
        system = batch.system
        rows, kriged = with_data(system, covariance, points, both, batch.solution[1])
        drift = system.drift_at(batch.solution, regions.design)
        answer.means[:, batch.fields] = kriged + drift
        errors = PlatformErrors(subset, system) if subset.has_errors else None
        if knots:
            of_knots = KnotErrors(batch, knots, errors.matrix if errors else None)
            at_knots = of_knots.responses(direct, rows, design)
        elif term:
            at_data = long.dense_matrix(system.points, term.points)
        for fields, _, weights, on_prior, fall in batch.functionals(rows, design):
            # A subset that borrows no slope has no weights on them, and gets zeros here.
            shared = -on_prior.T @ turns[: len(on_prior)]
            if knots:
                shared = next(at_knots)
            elif term:
                shared = np.hstack([(direct - weights.T @ at_data) @ whitening, shared])
            fall = fall + errors.of_sums(weights) if errors else fall
            whole = own - fall[:count]
            whole[sampled] += fall[2 * count :]
            left = whole - np.sum(shared[:count] ** 2, axis=1)
            answer.variances[..., fields] = np.maximum([whole, left], 0.0)[..., None]
            answer.responses[..., fields] = shared[count : 2 * count, :, None]
    return answer
