"""The derivatives of nested structures, as the likelihood of a subset takes them.

Each derivative is a weighted sum of a few matrices, which a compiled loop makes and
contracts in one pass. This module finds the weights, by the chain rule.
"""

import numpy as np

from .._data.sample import Sample
from .._factors.interface import Factor
from .._factors.variable import Variable
from .._geometry.pairs import Pairs
from .._geometry.points import VARIABLE
from .._kernels.structures import contracted
from .._models.covariance import Covariance
from .._types import Floats, Indices
from .nested import Nested, tangent_axes


class NestedTrial:
    """The `Trial` of the ``free`` entries of a row, laid out as in `NestedFamily`."""

    has_entries = False

    def __init__(
        self,
        nested: Nested,
        centre: Floats,
        free: Indices,
        of_variances: Indices,
        of_factors: dict[Factor, Indices],
        length: int,
    ) -> None:
        self.covariance: Covariance = nested
        self._nested, self._centre, self.size = nested, centre, 1 + free.size
        self._is_anisotropic = length - 1 in free
        sills, k = nested.sills, np.arange(len(of_variances))[:, None]
        a = np.arange(of_variances.shape[1])
        # These have a row for each parameter, then one for the covariance itself, and a
        # spare last one, which takes what is written for a factor that is absent.
        of_diagonal = np.zeros((length + 2, *of_variances.shape))
        of_diagonal[of_variances, k, a] = of_diagonal[length] = nested.variances
        of_sills = np.zeros((length + 2, *sills.shape))
        of_sills[of_variances[:-1], k[:-1], a] = sills / 2
        of_sills += of_sills.swapaxes(2, 3)
        of_sills[length], each, entries = sills, k[:-1, 0], nested.lag_entries
        of_lags = np.zeros((length + 2, entries.rows.size, *sills.shape[1:]))
        for row, lag_factor in enumerate(nested.lag_factors):
            own = np.flatnonzero(entries.rows == row)
            structures = np.searchsorted(entries.starts, own, side="right") - 1
            of_lags[of_factors[lag_factor][structures, 0], own] = sills[structures]
        for factor, where in of_factors.items():
            if isinstance(factor, Variable):
                deviations = np.sqrt(nested.variances[:-1])
                products = deviations[..., None] * deviations[:, None]
                slopes = factor.derivatives(nested.factors[factor])
                of_sills[where.T, each] = products * slopes
        of_anisotropy = np.zeros((length + 2, 2, *sills.shape[1:]))
        of_anisotropy[[length - 2, length - 1], [0, 1]] = 1.0
        blocks = of_sills, of_lags, of_anisotropy
        wanted = np.append(length, free)
        self._of_diagonal = of_diagonal[wanted]
        #: For each derivative and two variables, the weight of each of the matrices.
        self._weights = np.concatenate(blocks, axis=1)[wanted].transpose(0, 2, 3, 1)

    def at(self, pairs: Pairs) -> Floats:
        self._pairs = self._nested.stretched(pairs)
        self._sums = self._nested.summed(self._pairs, self._is_anisotropic)
        return self._sums[:1]

    def diagonal(self, data: Sample) -> Floats:
        labels = data.points.labels(VARIABLE)
        out = self._of_diagonal[:, :-1].sum(axis=1).take(labels, axis=1)
        nuggets = self._of_diagonal[:, -1].take(labels, axis=1)
        out[0] += data.noise(nuggets[0])
        if data.errors is None:
            out[1:] += data.nuggets(nuggets[1:])
        return out

    def contract(
        self, pairs: Pairs, entries: Floats, precision: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        nested, pairs = self._nested, self._pairs
        slopes, plane = np.empty(0), np.empty((2, weights.size))
        if self._is_anisotropic:
            slopes = self._sums[1]
            plane = tangent_axes(self._centre) @ nested.moved(pairs.left).T
        labels, (variables, width) = pairs.left.labels(VARIABLE), self._weights.shape[2:]
        ends = np.full(labels.size, labels.size)
        if variables > 1:
            cuts = np.append(np.flatnonzero(np.diff(labels)) + 1, labels.size)
            ends = np.repeat(cuts, np.diff(cuts, prepend=0))
        traces = np.zeros((variables, variables, width))
        products = np.zeros((variables, width, labels.size))
        (table, _, ranks), work = nested.cubics, np.zeros(products.shape[1:])
        if nested.lag_factors or np.any(np.diff(ranks) != 1):
            lagged, space = nested.lagged(pairs), np.empty((table.shape[1], labels.size))
        else:
            lagged, space = None, work[: ranks.size]
        least, reached = np.empty(len(nested.lag_factors)), np.zeros(width, "u8")
        contracted(
            *(nested.cubics, lagged, pairs.chords.view(np.int64)),
            *(slopes, plane, labels, ends, precision, weights),
            *(least, reached, space, work, traces, products),
        )
        by_variable = self._weights.reshape(self.size, variables, -1)
        moved = by_variable.swapaxes(0, 1) @ products.reshape(-1, labels.size)
        moved = moved[labels, :, np.arange(labels.size)]
        return 2 * by_variable.reshape(self.size, -1) @ traces.ravel(), moved
