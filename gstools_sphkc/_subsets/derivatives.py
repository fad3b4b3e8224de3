"""Nested structures with their derivatives, as a subset's likelihood takes them."""

import numpy as np

from .._data.sample import Sample
from .._geometry.pairs import Pairs
from .._geometry.points import VARIABLE
from .._models.nested import Sketch, tangent_axes
from .._types import Floats
from .contractions import by_strain, by_structure


class NestedTrial:
    """A `Trial` whose derivatives are sums over the structures.

    ``of_sills`` holds the sills and then their derivative in each parameter. ``times``
    are the rows of the logarithms of time ranges. Any two strains at a ``centre`` follow.
    """

    has_entries = False

    def __init__(
        self, covariance: Sketch, of_sills: Floats, times: range, centre: Floats | None
    ) -> None:
        self.covariance, self._of_sills, self._times = covariance, of_sills, times
        self._centre, self.size = centre, len(of_sills) + 2 * (centre is not None)

    def at(self, pairs: Pairs) -> Floats:
        self._between = self.covariance.between(pairs)
        return self.covariance.across(self._between)[None]

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Structures are evaluated as they are used, to stay within the cache."""
        model, between = self.covariance, self._between
        count, own = model.ranges.size, pairs.left.labels(VARIABLE)
        width = count * (1 + (model.durations is not None))
        # For each parameter and two variables, the factor on each column of the kernel
        factors = np.zeros((self.size, *model.sills.shape[1:], width))
        factors[: len(self._of_sills), ..., :count] = np.moveaxis(
            self._of_sills[:, :-1], 1, -1
        )
        for k, row in enumerate(self._times):
            factors[row, ..., count + k] = model.sills[k]
        factors = factors.reshape(self.size, len(factors[0]), -1)

        sums, products = by_structure(
            model, between, None if between.kinds is None else own, precision, weights
        )
        traces = factors.reshape(self.size, -1) @ sums.ravel()
        moved = products @ factors[:, 0].T
        for variable in range(1, factors.shape[1]):
            moved[own == variable] = products[own == variable] @ factors[:, variable].T
        if self._centre is not None:
            plane = tangent_axes(self._centre) @ model.stretched(pairs.left).T
            slopes = model.across(between, is_slope=True)
            traces[-2:], moved[:, -2:] = by_strain(
                slopes, plane, between.chords, precision, weights
            )
        return traces, moved

    def diagonal(self, data: Sample) -> Floats:
        out, own = np.zeros((self.size, len(data.points))), data.points.labels(VARIABLE)
        sills = self._of_sills.diagonal(axis1=2, axis2=3)
        variances, nuggets = (
            a[:, own] for a in (sills[:, :-1].sum(axis=1), sills[:, -1])
        )
        out[: len(sills)] = variances
        out[0] += data.noise(nuggets[0] + np.zeros(len(data.points)))
        if data.errors is None:
            out[1 : len(sills)] += data.nuggets(nuggets[1:])
        return out
