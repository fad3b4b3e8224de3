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
from .._system.blocks import own_variances, rows_in_use, with_data
from .._threads import in_slices, serial
from .._types import Floats, Indices
from .local import Subset
from .merging import Merger, Mixture, Share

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

    def covariances(self, points: Floats, weights: sparse.csr_array) -> Floats:
        """Return those of weighted sums over ``points`` with the knots."""
        covariance, by_node = covariance_of(self.model), weights.tocsc()

        def work(part: slice) -> tuple[Indices, Floats]:
            active, here = rows_in_use(by_node[:, part])
            with serial():
                return active, here @ covariance.dense_matrix(points[part], self.points)

        total = np.zeros((weights.shape[0], len(self.points)))
        for active, sums in in_slices(work, len(points), 4096):
            total[active] += sums
        return total


class Part(NamedTuple):
    """A cap's answer for its r regions and t fields."""

    #: At its nodes, of shape (m, t).
    means: Floats
    #: The variance of the error that is the cap's alone, of shape (r, t).
    variances: Floats
    #: The responses of its error to what all caps share, of shape (r, t, k).
    responses: Floats


class Claim(NamedTuple):
    """A cap's part in some regions. Each has a row in two halves of the arrays.

    Its own errors enter with the roots of its weights, and shared ones with the weights.
    """

    regions: Indices
    weights: sparse.csr_array
    at_knots: Floats | None = None


def area_moments(merger: Merger, regions: Regions) -> tuple[Floats, Floats]:
    """Return the regions' means and variances, with a column for each field."""
    shares, by_node = merger.shares(regions.points), regions.weights.tocsc()
    claims, knots = {}, None
    for cap, ids, blend in shares:
        active, here = rows_in_use(by_node[:, ids])
        halves = [here @ sparse.diags_array(w) for w in (np.sqrt(blend), blend)]
        claims[cap] = Claim(active, sparse.vstack(halves, format="csr"))
    if term := merger.fits.large_scale:
        with one_blas_thread():
            knots = Knots.of(term, regions.points)
        claims = _with_knots(claims, shares, knots, regions.points)
    found = [
        _of_block(block, regions, shares, claims, knots) for block in merger.blocks()
    ]
    means, variances = map(np.hstack, zip(*found, strict=True))
    return means, variances


def _with_knots(
    claims: dict[int, Claim], shares: list[Share], knots: Knots, points: Floats
) -> dict[int, Claim]:
    """Take all caps at once, since a node lies in three or four of them."""
    parts = []
    for cap, ids, _ in shares:
        own = claims[cap].weights
        parts.append(
            sparse.csr_array(
                (own.data, ids[own.indices], own.indptr), (own.shape[0], len(points))
            )
        )
    found = knots.covariances(points, sparse.vstack(parts, format="csr"))
    rows = np.split(found, np.cumsum([part.shape[0] for part in parts])[:-1])
    return {
        cap: claims[cap]._replace(at_knots=r) for cap, r in zip(claims, rows, strict=True)
    }


def _of_block(
    merger: Merger,
    regions: Regions,
    shares: list[Share],
    claims: dict[int, Claim],
    knots: Knots | None,
) -> tuple[Floats, Floats]:
    fits, mixture = merger.fits, Mixture(len(regions.points), merger.count)
    turns = fits.borrowed.turns if fits.borrowed else np.empty((len(fits.cover), 0, 0))
    variance = np.zeros((regions.weights.shape[0], merger.count))
    size = (knots.whitening.shape[1] if knots else 0) + turns.shape[1]
    shared, means = np.zeros((*variance.shape, size)), {}

    def task(share: Share) -> tuple[Any, ...]:
        cap, (_, weights, at_knots) = share.cap, claims[share.cap]
        own = regions.part(share.ids, weights)
        return merger.subset(share), own, knots, at_knots, fits.shares[cap], turns[cap]

    def receive(share: Share, part: Part) -> None:
        active, means[share.cap] = claims[share.cap].regions, part.means
        mixture.add(share, (part.means, 0 * part.means))
        variance[active] += part.variances
        shared[active] += part.responses

    with progress_bar(
        "averaging", len(regions.points), merger.workers.progress
    ) as advance:
        merger.each(_in_cap, shares, task, receive, advance)
    for cap, ids, _ in shares:
        active, weights, _ = claims[cap]
        variance[active] += (weights @ (means[cap] - mixture.mean[ids]))[
            : active.size
        ] ** 2
    return regions.weights @ mixture.mean, variance + np.sum(shared**2, axis=2)


def _in_cap(
    subset: Subset,
    regions: Regions,
    knots: Knots | None,
    at_knots: Floats,
    share: float,
    turns: Floats,
) -> Part:
    """Answer for the two halves of a `Claim`."""
    points, both, count = regions.points, regions.weights, regions.weights.shape[0] // 2
    own = own_variances(subset.covariance, regions._replace(weights=both[:count]))
    size = (knots.whitening.shape[1] if knots else 0) + len(turns)
    width = subset.data.columns.shape[1]
    part = Part(
        np.empty((len(points), width)),
        np.empty((count, width)),
        np.empty((count, width, size)),
    )
    for batch in subset.batches():
        system = batch.system
        rows, kriged = with_data(system, points, both, batch.solution[1])
        part.means[:, batch.fields] = kriged + system.drift_at(
            batch.solution, regions.design
        )
        if knots:
            at_data = covariance_of(knots.model).dense_matrix(system.points, knots.points)
        for fields, _, weights, on_prior, fall in batch.functionals(
            rows, both @ regions.design
        ):
            responses = np.zeros((2 * count, len(turns)))
            if len(on_prior):
                responses = -on_prior.T @ turns
            if knots:
                missed = (at_knots - weights.T @ at_data) @ knots.whitening
                responses = np.hstack([np.sqrt(share) * missed, responses])
            left = own - fall[:count] - np.sum(responses[:count] ** 2, axis=1)
            part.variances[:, fields] = np.maximum(left, 0.0)[:, None]
            part.responses[:, fields] = responses[count:, None]
    return part
