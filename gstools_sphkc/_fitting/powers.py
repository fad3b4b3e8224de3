"""The most likely `ShiftedPower` for patches of data whose covariance is known in shape.

Each patch has a scale of its own. Otherwise a Gaussian field that happens to be rougher
where it is higher would be taken for a skewed one.
"""

import copy
import itertools
from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy import optimize, sparse, stats

from .._data.normalizers import is_identity
from .._data.power import ShiftedPower
from .._types import Flags, Floats
from .optimiser.objective import EVIDENCE

#: The share of the data that may lie beyond the anchor.
_BEYOND = 0.005
#: The scale's limits, in units of the data's typical distance from the anchor. With no
#: floor, values that are tied at the anchor would make the likelihood infinite.
_SCALES = 0.005, 5.0
#: The parameters that a transform adds to a fit: its power and its scale.
POWER_PARAMETERS = 2
#: A transform is of no use unless typical patches gain this much log-likelihood a datum.
_USEFUL_GAIN = 0.01


class Patch(NamedTuple):
    """Some data whose latent values are gain·(T(values) - pivot) + ``offsets``."""

    values: Floats
    offsets: Floats
    #: The share of each value's Jacobian that counts; none, if it is censored.
    weights: Floats
    #: The precision of the latent values, with the drift unknown.
    precision: Floats | sparse.csr_array


class Powers:
    """The transforms that suit some typical ``values``, and leave ``pivot`` as it is."""

    def __init__(self, values: Floats, anchors: Floats, pivot: float) -> None:
        self._values = values[:: values.size // 5000 + 1]
        self._anchors = anchors
        self.pivot = pivot

    @classmethod
    def of(cls, values: Floats, is_free: Flags, pivot: float | None) -> "Powers":
        """Place the anchors by all values, and the rest by the uncensored ones."""
        anchors = np.quantile(values, [_BEYOND, 1 - _BEYOND])
        free = values[is_free]
        return cls(free, anchors, float(np.median(free)) if pivot is None else pivot)

    def best(self, patches: list[Patch]) -> gs.normalizer.Normalizer:
        """Return the most likely, with a typical slope of 1, or else the identity."""
        best, top = gs.normalizer.Normalizer(), POWER_PARAMETERS * EVIDENCE
        counts = np.array([patch.weights.sum() for patch in patches])
        plain = self.log_likelihoods(best, patches)
        for side in 0, 1:
            if patches and (found := self._best_on(side, patches)):
                gains = self.log_likelihoods(found, patches) - plain
                typical = stats.trim_mean(gains / counts, 0.25)
                if gains.sum() > top and typical > _USEFUL_GAIN:
                    best, top = self.scaled(found, self._unit_gain(found)), gains.sum()
        return best

    def _best_on(self, side: int, patches: list[Patch]) -> ShiftedPower | None:
        anchor = float(self._anchors[side])
        distances = (self._values - anchor) * (1 - 2 * side)
        if not np.any(distances > 0):
            return None
        unit = float(np.median(distances[distances > 0]))

        def member(x: Floats) -> ShiftedPower:
            scale, power = unit * float(np.exp(x[1])), float(x[0])
            lmbda = 2 - power if side else power
            return ShiftedPower(lmbda=lmbda, anchor=anchor, scale=scale, gain=unit)

        def loss(x: Floats) -> float:
            return -float(self.log_likelihoods(member(x), patches).sum())

        low, high = np.log(_SCALES)
        grid = np.array(list(itertools.product([0, 0.4, 0.8], np.linspace(low, high, 4))))
        start = grid[np.argmin(list(map(loss, grid)))]
        steps = np.diag([0.15, 1.0 if start[1] < high else -1.0])
        simplex, bounds = [start, *(start + steps)], [(0, 1), (low, high)]
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
        found = optimize.minimize(
            loss, start, method="Nelder-Mead", bounds=bounds, options=options
        )
        return member(found.x)

    def log_likelihoods(
        self, normalizer: gs.normalizer.Normalizer, patches: list[Patch]
    ) -> Floats:
        """Return each patch's log-likelihood at its best gain, less a constant."""
        totals = np.zeros(len(patches))
        for k, patch in enumerate(patches):
            square, cross, count = self._moments(normalizer, patch)
            gain = _best_gain(square, cross, count)
            totals[k] = count * np.log(gain) - gain * (gain * square / 2 + cross)
            if not is_identity(normalizer):
                totals[k] += patch.weights @ np.log(normalizer.derivative(patch.values))
        return totals

    def fitted_gain(self, normalizer: ShiftedPower, patches: list[Patch]) -> float:
        """Return the one gain that suits all patches best."""
        moments = [self._moments(normalizer, patch) for patch in patches]
        return _best_gain(*np.sum(moments, axis=0))

    def scaled(self, normalizer: ShiftedPower, gain: float) -> ShiftedPower:
        """Return a transform stretched about the pivot, which it then leaves as it is."""
        result = copy.copy(normalizer)
        result.gain, result.offset = float(normalizer.gain * gain), 0.0
        result.offset = self.pivot - float(result.normalize([self.pivot])[0])
        return result

    def _unit_gain(self, normalizer: ShiftedPower) -> float:
        return float(np.exp(-np.log(normalizer.derivative(self._values)).mean()))

    def _moments(
        self, normalizer: gs.normalizer.Normalizer, patch: Patch
    ) -> tuple[float, float, float]:
        latent = normalizer.normalize(np.append(patch.values, self.pivot))
        centred = latent[:-1] - latent[-1]
        pulled = patch.precision @ centred
        return max(centred @ pulled, 1e-300), patch.offsets @ pulled, patch.weights.sum()


def _best_gain(square: float, cross: float, count: float) -> float:
    """Maximise count·log g - square·g²/2 - cross·g."""
    return float(2 * count / (cross + np.sqrt(cross**2 + 4 * square * count)))
