"""Finding codes for missing data, such as -9999, however many of the data hold them.

Gross errors are judged one by one against their neighbours, which fails once those are
wrong too. But no field takes one value many times over, and also jumps to it.
"""

import numpy as np
from scipy.spatial import KDTree

from .._geometry.partition import snapped
from .._types import Flags, Floats

#: A code is at so many places at least. Fewer are told by their neighbours.
_LEAST = 5
#: So many values are tried, and each on so many data at most.
_TRIED, _SAMPLED = 8, 200
#: A code jumps by so many times the median difference of other data as far apart.
_JUMP = 8.0
#: Among other values, a code is so many times as common as they, and this share of all.
_COMMONER, _SHARE = 10, 0.02


def fill_codes(points: Floats, values: Floats, is_free: Flags) -> Flags:
    """Tell which values, of one field or many, are codes. Only free ones can be."""
    codes: list[float] = []
    for field, free in zip(np.atleast_2d(values), np.atleast_2d(is_free), strict=True):
        distinct, counts = np.unique(field[free], return_counts=True)
        if counts.max(initial=0) < _LEAST:
            continue
        excess = (counts >= _LEAST) * counts * np.abs(distinct - np.median(distinct))
        common = max(_COMMONER * np.median(counts), _SHARE * counts.sum())
        for k in np.argsort(-excess, kind="stable")[:_TRIED]:
            holds = free & (field == distinct[k])
            others = free & ~holds & ~np.isin(field, codes)
            if excess[k] and distinct[k] not in codes and others.sum() > _LEAST:
                jump = _jump(points[holds], distinct[k], points[others], field[others])
                is_alone = np.abs(field[others] - distinct[k]).min() > jump / 2
                if jump and (is_alone or counts[k] >= common):
                    codes.append(distinct[k])
    return is_free & np.isin(values, codes)


def _jump(holders: Floats, code: float, points: Floats, values: Floats) -> float:
    """Return the usual step from a value to the nearest others, if too large; else 0."""
    holders, points = np.unique(snapped(holders), axis=0), snapped(points)
    if len(holders) < _LEAST:
        return 0.0
    tree = KDTree(points, balanced_tree=False)
    gaps, nearest = tree.query(holders[:: len(holders) // _SAMPLED + 1])
    jump = float(np.median(np.abs(values[nearest] - code)))
    # Sorted by place, so that the order of the data cannot matter.
    some = np.lexsort(points.T)[:: len(points) // _SAMPLED + 1]
    ranks = 2 ** np.arange(1, min(int(np.log2(len(points))), 12) + 1)
    lags, partners = tree.query(points[some], ranks)
    rank = min(np.searchsorted(np.median(lags, axis=0), np.median(gaps)), ranks.size - 1)
    steps = np.abs(values[some] - values[partners[:, rank]])
    # Rounding makes most steps of a smooth field zero.
    return jump if steps.any() and jump > _JUMP * np.median(steps[steps > 0]) else 0.0
