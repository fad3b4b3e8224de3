"""Area means under a normalizer or bounds, in the data's units."""

import numpy as np
from scipy import sparse

from .._data.dataset import Dataset
from .._data.places import Places
from .._data.regions import Regions
from .._geometry.metric import Metric
from .._geometry.stratified import morton_ranks, two_samples
from .._system.distribution import Distribution
from .._system.hermite import Terms
from .._types import Floats
from .latent import Latent, Orders

#: The last order of the expansion. It takes all that is left, to err on the safe side.
_ORDER = 12
#: In the higher orders, a region has this many nodes times the root of its number.
_SAMPLED = 4
_LEAST_SAMPLED, _MOST_SAMPLED = 256, 1024


def transformed_moments(
    krige: Latent, data: Dataset, regions: Regions, on_nodes: bool
) -> tuple[Floats, Floats]:
    """Return the means and variances, from the distributions at the nodes.

    The nugget is variation of the field, so it raises the mean of a skewed one. A mean
    ``on_nodes`` of a user's grid has its noise, as simulations there do. In a cell it
    averages out, whatever the number of quadrature points.
    """
    centre, smooth, nugget = krige._smooth_moments(regions.points, regions.design)
    smooth = np.maximum(smooth, 0.0)
    whole, places = smooth + nugget[:, None], Places(tuple(regions.pos))
    nodes = Distribution(
        data.transform, places, data.by_field(centre), data.by_field(whole)
    )
    means = nodes.mean()
    has_none = np.isnan(means if np.isnan(means).all() else nodes.var())
    is_lacking = (abs(regions.weights) @ has_none.T).T > 0
    variances = np.zeros((regions.weights.shape[0], centre.shape[1]))
    for field, row in enumerate(np.flatnonzero(data.usable).tolist()):
        if not np.atleast_2d(is_lacking)[row].all():
            variances[:, field] = _variances(
                krige._orders(field, regions.is_summed),
                field,
                regions,
                nodes._of_field(row) if means.ndim > 1 else nodes,
                (smooth[:, field], whole[:, field]),
                on_nodes,
            )
    variances = np.where(is_lacking, np.nan, data.by_field(variances))
    return (regions.weights @ means.T).T, variances


def _variances(
    kriged: Orders,
    seed: int,
    regions: Regions,
    nodes: Distribution,
    latent: tuple[Floats, Floats],
    on_nodes: bool,
) -> Floats:
    """Sum the expansion, given the ``latent`` variances without and with the nugget."""
    smooth, whole = latent[0], np.where(latent[1] > 0, latent[1], np.inf)
    square, mean, first = np.nan_to_num(nodes._moments)
    slopes, rest = np.abs(first) / np.sqrt(whole), square - mean**2 - first**2
    linear, higher = (
        _scaled(regions.weights, a) for a in (slopes, np.sqrt(np.maximum(rest, 0.0)))
    )
    if kriged.higher is None:
        return _bounded(kriged, regions, linear, higher, latent, on_nodes)
    total = kriged.first(regions._replace(weights=linear, shapes=None))[1]
    count, lengths = len(total), np.diff(higher.indptr)
    signs, higher = np.sign(higher.data), abs(higher)

    # A sample of the times would spoil the cancelling of lasting errors in a trend.
    least = _MOST_SAMPLED if regions.is_summed else _LEAST_SAMPLED
    sizes = np.clip(_SAMPLED * np.sqrt(lengths), least, _MOST_SAMPLED)
    ranks = morton_ranks(Metric.spanning(regions.points).coordinates(regions.points))
    u, v = two_samples(higher, ranks, sizes.astype(int), seed)
    used = np.unique(higher.indices[u + v > 0])
    orders = np.nan_to_num(nodes._expansion(_ORDER - 1, used)[3:]) / np.sqrt(rest[used])
    orders = np.vstack([orders, np.sqrt(np.maximum(1 - np.sum(orders**2, axis=0), 0.0))])
    # The nugget's share of a latent error is related to no other.
    orders *= np.sqrt(smooth / whole)[used] ** np.arange(2, _ORDER + 1)[:, None]
    owners = np.repeat(np.arange(count), lengths)

    def terms(sample: Floats) -> Terms:
        drawn = higher.indices[sample > 0]
        own = orders.T[np.searchsorted(used, drawn)] * (signs * sample)[sample > 0, None]
        return Terms(
            owners[sample > 0], regions.points[drawn], regions.design[drawn], own
        )

    left = terms(u)
    sums = kriged.higher(left, terms(v)) if used.size else np.zeros(0)
    if on_nodes:
        total[:, 0] += linear.power(2) @ (latent[1] - smooth)
        unrelated = 1 - np.sum((left.coefficients / u[u > 0, None]) ** 2, axis=1)
        sums += (u * higher.data)[u > 0] * unrelated
    beyond = np.bincount(left.regions, sums, count)
    return np.maximum(total[:, 0], 0.0) + np.maximum(beyond, 0.0)


def _bounded(
    kriged: Orders,
    regions: Regions,
    linear: sparse.csr_array,
    higher: sparse.csr_array,
    latent: tuple[Floats, Floats],
    on_nodes: bool,
) -> Floats:
    """Bound the higher orders by linear means, since ρⁿ is at most ρ.

    Where weights of both signs cancel a lasting share r of the correlation, what is left
    of ρⁿ can be 1 + r + … + rⁿ⁻¹ times what is left of ρ. That is taken at n = 3.
    """
    smooth, whole = latent[0], np.where(latent[1] > 0, latent[1], np.inf)
    # The nugget's share of a latent error is related to no other.
    related = _scaled(higher, np.sqrt(smooth) / whole)
    stack = [linear, related, *[abs(related)] * bool(np.any(related.data < 0))]
    every = regions._replace(weights=sparse.csr_array(sparse.vstack(stack)), shapes=None)
    first, beyond, *unsigned = np.maximum(kriged.first(every)[1], 0).reshape(
        len(stack), -1
    )
    if unsigned:
        net, gross = ((each @ np.sqrt(smooth)) ** 2 + 1e-300 for each in stack[1:])
        lasting = np.minimum(unsigned[0] / gross, 1.0)
        beyond *= 1 + (lasting + lasting**2) * (1 - net / gross)
    if on_nodes:
        first += linear.power(2) @ (latent[1] - smooth)
        beyond += higher.power(2) @ (1 - (smooth / whole) ** 2)
    return first + beyond


def _scaled(weights: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    values = weights.data * factors[weights.indices]
    return sparse.csr_array(
        (values, weights.indices, weights.indptr), weights.shape, copy=True
    )
