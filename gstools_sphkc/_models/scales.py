"""The distances over which a model's correlation falls."""

import gstools as gs
import numpy as np
from scipy import linalg

from .._geometry.points import Points
from .adapter import Sum, covariance_of
from .covariance import Covariance
from .terms import components

#: A term with less than this share of the variance need not be resolved.
_MINOR = 0.02


def halving_distance(covariance: Covariance, points: Points) -> float:
    """Return the angle over which the correlation typically halves, near some points."""
    angles, found = np.geomspace(1e-7, np.pi, 120), []
    for k in range(0, len(points), len(points) // 5 + 1):
        point = points[[k]]
        axes = linalg.null_space(point.xyz).T
        rays = [
            np.outer(np.cos(angles), point.xyz) + np.outer(np.sin(angles), axis)
            for axis in axes
        ]
        row = covariance.dense_matrix(point, point.moved_to(np.vstack(rays)))
        row = row.reshape(2, -1)
        is_low = row.min(axis=0) < covariance.variance(point)[0] / 2
        found.append(angles[np.argmax(is_low)] if is_low.any() else np.pi)
    return float(np.median(found))


def finest_scale(models: list[gs.CovModel], points: Points, negligible: float) -> float:
    """Return the least `halving_distance` of those terms of a sum that matter.

    Those with a range of at most ``negligible`` radians do not.
    """
    terms = [covariance_of(part) for model in models for part in components(model)]
    terms = Sum(terms, 0.0).longer_than(negligible).parts
    shares = np.array([term.variance(points[:100]).mean() for term in terms])
    return min(
        (
            halving_distance(term, points)
            for term, share in zip(terms, shares, strict=True)
            if share > _MINOR * shares.sum()
        ),
        default=np.pi,
    )
