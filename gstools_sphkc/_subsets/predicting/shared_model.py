"""The one model under which the errors of all caps are related over times and levels.

Its structures have the pooled fit's correlations. A cap's own fit gives each of them a
size, so the errors follow the local variances of the weather and of what lasts.
"""

import numpy as np

from ..._families.nested import Nested, tangent_axes
from ..._families.separable import Separable
from ..._geometry.points import TIME, VERTICAL
from ..._models.adapter import sum_of
from ..._system.periods import in_time
from ..._types import Floats
from ..fits import Fits


class SharedModel:
    """If its terms are no products of space and time, it has one structure: their sum."""

    def __init__(self, fits: Fits) -> None:
        self._fits, self._centre = fits, fits.cover.places[0]
        # Among many caps, anisotropy is each cap's own, and the pooled fit has none.
        self.terms = fits.family.terms(fits.pooled, self._centre)
        self.separable, self.covariance = Separable.of(self.terms), sum_of(self.terms)
        self.structures = self.separable.structures if self.separable else []
        self.is_error = np.array([s.is_error[0] for s in self.structures], bool)
        self._time_parameters = self.separable and self.separable.time_parameters

    def sizes(
        self, cap: int, period: Floats | None = None, layer: Floats | None = None
    ) -> Floats:
        """Return the multiple of each structure that stands for a cap's own.

        It gives the same variogram over a part of the cap's width. With the times and
        weights of a ``period``, it also allows for the cap's own time ranges, and the
        same for a ``layer``. Errors of platforms have no variogram, and get 0.
        """
        fits, centre = self._fits, self._fits.cover.places[cap]
        if np.array_equal(fits.rows[cap], fits.pooled):
            return 1.0 * ~self.is_error if self.structures else np.ones(1)
        terms = fits.family.terms(fits.rows[cap], centre)
        near = centre + min(fits.cover.widths[cap, 0], 1.0) / 4 * tangent_axes(centre)
        near /= np.linalg.norm(near, axis=1, keepdims=True)
        others = fits.cover.metric.points(fits.cover.centres[[cap]])
        points = others.with_columns({TIME: 0.0}).moved_to(np.vstack([centre, near]))
        if (own := Separable.of(terms)) and self.separable:
            both = [
                each.in_space(points[:1], points)[0] for each in (own, self.separable)
            ]
        else:
            both = [
                c.dense_matrix(points[:1], points).T
                for c in (sum_of(terms), self.covariance)
            ]
        ours, pooled = (each[0] - each[1:].mean(axis=0) + 1e-9 * each[0] for each in both)
        sizes = ours / np.where(pooled > 0, pooled, 1.0)
        if own and period is not None and own.time_parameters != self._time_parameters:
            sizes *= _of_sum(own.structures, period, TIME)
            sizes /= _of_sum(self.structures, period, TIME)
        if own and layer is not None:
            sizes *= _of_sum(own.structures, layer, VERTICAL)
            sizes /= _of_sum(self.structures, layer, VERTICAL)
        return sizes


def _of_sum(structures: list[Nested], terms: Floats, axis: str) -> Floats:
    """Return the variance of a sum along an axis, under each structure's part in that."""
    times, weights = terms[:, np.argsort(terms[0])]
    each = [weights @ in_time(own, times, axis)(weights[:, None]) for own in structures]
    return np.ravel(each) + 1e-12 * (weights @ weights)
