"""Area means from many caps, with the variance that their ensembles have.

A cap's error in its part of a mean is known exactly. What the caps' errors have in common
is found by writing the long-range field as a sum over knots, each with an independent
amplitude, and adding up every cap's response to each. Borrowed slopes are further knots.
"""

from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg, sparse

from .._blas import one_blas_thread
from .._data.regions import Regions
from .._geometry.partition import coarse_to_fine
from .._models.adapter import covariance_of
from .._progress import progress_bar
from .._system.blocks import own_variances
from .._types import Floats, Indices
from .local import Subset
from .mosaic import Mixture, Mosaic, Share

_KNOTS = 300


class Knots(NamedTuple):
    """A long-range field, as nearly as its values at some points can give it."""

    model: gs.CovModel
    points: Floats
    #: Takes covariances with the points to responses to independent amplitudes.
    whitening: Floats

    @classmethod
    def of(cls, model: gs.CovModel, nodes: Floats) -> "Knots":
        """Spread knots over the nodes."""
        some = nodes[np.random.default_rng(0).permutation(len(nodes))[: 20 * _KNOTS]]
        points = some[coarse_to_fine(some)[:_KNOTS]]
        values, axes = linalg.eigh(covariance_of(model).dense_matrix(points, points))
        keep = values > 1e-10 * values[-1]
        return cls(model, points, axes[:, keep] / np.sqrt(values[keep]))

    def covariances(self, points: Floats, weights: Any) -> Floats:
        """Return those of weighted sums over ``points`` with the knots."""
        covariance = covariance_of(self.model)
        total = np.zeros((weights.shape[0], len(self.points)))
        for start in range(0, len(points), 4096):
            part = slice(start, start + 4096)
            total += weights[:, part] @ covariance.dense_matrix(points[part], self.points)
        return total


class Part(NamedTuple):
    """A cap's answer for its r regions and t fields."""

    #: At its nodes, of shape (m, t).
    means: Floats
    #: The variance of the error that is the cap's alone, of shape (r, t).
    variances: Floats
    #: The responses of its error to what all caps share, of shape (r, t, k).
    responses: Floats


def area_moments(mosaic: Mosaic, regions: Regions) -> tuple[Floats, Floats]:
    """Return the regions' means and variances, with a column for each field."""
    term = mosaic.fits.large_scale
    with one_blas_thread():
        knots = term and Knots.of(term, regions.points)
    shares = mosaic.shares(regions.points)
    found = [_of_block(block, regions, shares, knots) for block in mosaic.blocks()]
    return np.hstack([mean for mean, _ in found]), np.hstack(
        [variance for _, variance in found]
    )


def _of_block(
    mosaic: Mosaic, regions: Regions, shares: list[Share], knots: Knots | None
) -> tuple[Floats, Floats]:
    fits, by_node, count = mosaic.fits, regions.weights.tocsc(), regions.weights.shape[0]
    mixture = Mixture(len(regions.points), mosaic.count)
    variance = np.zeros((count, mosaic.count))
    size = (knots.whitening.shape[1] if knots else 0) + (
        fits.borrowed.turns.shape[1] if fits.borrowed else 0
    )
    shared, means = np.zeros((*variance.shape, size)), {}

    def weights_in(share: Share) -> tuple[Indices, sparse.csr_array]:
        here = by_node[:, share.ids].tocsr()
        active = np.flatnonzero(np.diff(here.indptr))
        return active, here[active]

    def task(share: Share) -> tuple[Any, ...]:
        own = regions.part(share.ids, weights_in(share)[1])
        turns = fits.borrowed.turns[share.cap] if fits.borrowed else np.empty((0, 0))
        return (
            mosaic.subset(share),
            own,
            share.weights,
            knots,
            fits.shares[share.cap],
            turns,
        )

    def receive(share: Share, part: Part) -> None:
        active, means[share.cap] = weights_in(share)[0], part.means
        mixture.add(share, (part.means, 0 * part.means))
        variance[active] += part.variances
        shared[active] += part.responses

    with progress_bar(
        "averaging", len(regions.points), mosaic.workers.progress
    ) as advance:
        mosaic.each(_in_cap, shares, task, receive, advance)
    for share in shares:
        active, weights = weights_in(share)
        apart = np.sqrt(share.weights)[:, None] * (
            means[share.cap] - mixture.mean[share.ids]
        )
        variance[active] += (weights @ apart) ** 2
    return regions.weights @ mixture.mean, variance + np.sum(shared**2, axis=2)


def _in_cap(
    subset: Subset,
    regions: Regions,
    blend: Floats,
    knots: Knots | None,
    share: float,
    turns: Floats,
) -> Part:
    """Own errors enter with the roots of the ``blend``, and shared ones with it."""
    points, count = regions.points, regions.weights.shape[0]
    rooted, blended = (
        regions.weights @ sparse.diags_array(w) for w in (np.sqrt(blend), blend)
    )
    both = sparse.vstack([rooted, blended], format="csr")
    own = own_variances(subset.covariance, regions._replace(weights=rooted.tocsr()))
    at_knots: Any = knots and knots.covariances(points, both.tocsc())
    size = (knots.whitening.shape[1] if knots else 0) + len(turns)
    width = subset.data.columns.shape[1]
    part = Part(
        np.empty((len(points), width)),
        np.empty((count, width)),
        np.empty((count, width, size)),
    )
    for batch in subset.batches():
        system, by_node = batch.system, both.tocsc()
        rows = np.zeros((2 * count, len(system.points)))

        def visit(
            tile: Indices, block: Any, rows: Floats = rows, by_node: Any = by_node
        ) -> None:
            rows += by_node[:, tile] @ block

        part.means[:, batch.fields] = system.predict(
            batch.solution, points, regions.design, False, visit=visit
        )[0]
        at_data: Any = knots and covariance_of(knots.model).dense_matrix(
            system.points, knots.points
        )
        for fields, _, weights, on_prior, fall in batch.functionals(
            rows, both @ regions.design
        ):
            responses = (
                -on_prior.T @ turns
                if len(on_prior)
                else np.zeros((2 * count, len(turns)))
            )
            if knots:
                missed = (at_knots - weights.T @ at_data) @ knots.whitening
                responses = np.hstack([np.sqrt(share) * missed, responses])
            left = own - fall[:count] - np.sum(responses[:count] ** 2, axis=1)
            part.variances[:, fields] = np.maximum(left, 0.0)[:, None]
            part.responses[:, fields] = responses[count:, None]
    return part
