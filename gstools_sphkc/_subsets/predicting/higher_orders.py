"""The higher orders in the variance of a transformed area mean, from many caps.

They fall with at least the square of a correlation, so near pairs of nodes matter most.
Each node is paired with the others in the one cap that weighs most at it.
"""

from typing import Any

import numpy as np

from ..._system.hermite import Terms, higher_orders
from ..._system.validation import rows_by_label
from ..._types import Floats
from ..fits import Subset
from .merging import Merger, Share


def higher_orders_in_caps(merger: Merger, left: Terms, right: Terms) -> Floats:
    """Return `higher_orders` for a merger's only field."""
    left, right = (
        Terms(regions, *merger.as_targets(points, design), coefficients)
        for regions, points, design, coefficients in (left, right)
    )
    caps, (best, result) = np.zeros_like(left.regions), np.zeros((2, left.regions.size))
    for cap, ids, blend in merger.shares(left.points):
        caps[ids[blend > best[ids]]] = cap
        best[ids] = np.maximum(best[ids], blend)
    shares = [
        Share(int(caps[ids[0]]), ids, np.ones(ids.size)) for ids in rows_by_label(caps)
    ]

    def task(share: Share) -> tuple[Any, ...]:
        own = left.take(share.ids)
        rows = np.flatnonzero(np.isin(right.regions, own.regions))
        # Beyond the cap, ever fewer nodes are kept, and their weights make up for that.
        distances = merger.fits.cover.distances(share.cap, right.points[rows])
        weights = np.maximum(distances, 1) ** 3
        is_kept = np.random.default_rng(share.cap).random(rows.size) * weights < 1
        others = right.take(rows[is_kept])
        others.coefficients[:] *= weights[is_kept, None]
        return merger.subset(share), own, others

    merger.each(_in_cap, shares, task, lambda share, sums: result.put(share.ids, sums))
    return result


def _in_cap(subset: Subset, left: Terms, right: Terms) -> Floats:
    return higher_orders(subset.system(), left, right)
