"""Error bars that follow the local roughness, from leave-one-out errors.

A subset's fit suits its data as a whole, but a coast is rougher than the sea beside it.
So a variance is multiplied by (Σwz² + ν)/(Σw + ν), with z the standardised errors of the
nearest data. The weights w fall to zero at the last of them, which keeps the map
continuous. The weights also fade in a gap, because an error at a short distance from
other data says little about errors at a long one.

Errors also have seasons. So each cycle gives one more such factor, from the data that are
nearest in place and phase, in any year.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from .._factors.cycle import Cycle
from .._fitting.optimiser.objective import EVIDENCE
from .._geometry.metric import Metric
from .._geometry.partition import SAME_PLACE, place_labels, profile_labels, snapped
from .._geometry.points import TIME, VERTICAL, Points
from .._locks import cached_property
from .._system.batches import Batch
from .._system.equations import LOST
from .._threads import in_slices
from .._types import Floats, Indices

#: The number of data that have weights. The weights add up to about a third of it.
_NEAREST = 24
#: The same in place and phase, where a long record has many data that are alike.
_NEAREST_IN_PHASE = 72
#: A z² is cut off at five deviations, since a larger one is likelier a wrong datum.
_LARGEST = 25.0
#: An error variance below this share of the sill comes from the least nugget alone, as
#: at a datum that is repeated exactly. Such an error says nothing of the field.
_UNSEEN = 1e-6
#: Even in a stationary field, a datum's error resembles those of this many neighbours.
#: They are left out when ν is chosen, or every field would seem to vary in roughness.
_ADJACENT = 6
#: The values of ν that are tried, and the most data that they are tried on.
_PRIOR_COUNTS, _TRIED_ON = 2.0 ** np.arange(1, 6), 20_000


def squared_errors(parts: list[Batch], size: int, start: int) -> Floats:
    """Return the sum of z² over the fields, and their number, from row ``start`` on."""
    totals = np.zeros((2, size))
    for batch in parts:
        system, first = batch.system, batch.system.repeats.first
        begin = int(np.sum(batch.rows[first] < start))
        profiles = profile_labels(system.points)
        if profiles.max() + 1 < profiles.size:
            precision, weights = _without_profiles(batch, profiles, begin)
        else:
            precision, weights = batch.precisions(begin), batch.solution[1]
        # The part of an error that comes from a known error variance, or that a bound
        # hides, says nothing of the field. It counts as being of the expected size.
        known = system.noise - system.errors * (batch.data.errors is None)
        known = known + _UNSEEN * system.covariance.variance(batch.data.points)
        seen = np.clip(1 - known[first, None] * precision, 0, 1)
        squares = 1 - seen + seen * weights**2 / precision
        terms = np.fmax(np.minimum(squares, _LARGEST), 0), np.isfinite(squares)
        totals[:, batch.rows[first]] += np.sum(terms, axis=2)
    return totals


def _without_profiles(
    batch: Batch, profiles: Indices, start: int
) -> tuple[Floats, Floats]:
    """Return each datum's precision given the other profiles, and that times its error.

    With P the data's precision, a profile g has the errors P_gg⁻¹(Py)_g.
    """
    system, pulls = batch.system, batch.solution[1]
    rows = np.flatnonzero(np.isin(profiles, profiles[start:]))
    rows = rows[np.argsort(profiles[rows], kind="stable")]
    first, sizes = np.unique(profiles[rows], return_index=True, return_counts=True)[1:]
    units = np.zeros((profiles.size, rows.size))
    units[rows, np.arange(rows.size)] = 1.0
    plain = system.factor.gram(units)
    # A profile that alone determines a drift cannot be predicted.
    least, share = 100 * LOST * plain.diagonal(), system.drift_share[rows]
    blocks = plain - share @ share.T + np.diag(least)
    precision, weights = np.full((2, *pulls.shape), np.nan)
    for size in np.unique(sizes):
        each = first[sizes == size, None] + np.arange(size)
        inverse = np.linalg.inv(blocks[each[..., None], each[:, None]])
        own = 1 / inverse.diagonal(axis1=1, axis2=2)[..., None]
        precision[rows[each]] = np.where(own > 10 * least.sum(), own, np.nan)
        weights[rows[each]] = precision[rows[each]] * (inverse @ pulls[rows[each]])
    precision[np.isnan(batch.data.columns[system.repeats.first])] = np.nan
    return precision, weights


@dataclass(frozen=True, eq=False)
class Roughness:
    """The factor on a kriging variance, as a function of the place."""

    points: Points
    metric: Metric
    #: As from `squared_errors`.
    errors: Floats
    #: ν for each neighbourhood, by the period in whose phases it lies, or else by 0. It
    #: is the number of errors of the right size that the fit itself counts as.
    prior_counts: dict[float, float]

    @classmethod
    def fitted(
        cls, points: Points, metric: Metric, periods: tuple[float, ...], errors: Floats
    ) -> "Roughness | None":
        """Keep the neighbourhoods in which errors are alike; None if there is none."""
        found = cls(points, metric, errors, {})
        for period in *periods, 0.0:
            if count := found._next(period).best_count():
                found = replace(found, prior_counts=found.prior_counts | {period: count})
        return found if found.prior_counts else None

    def _next(self, period: float) -> "Neighbourhood":
        """Return a further neighbourhood, with the errors that the others leave."""
        errors = self.errors
        if self.prior_counts:
            factors = self.factors(self.points, profile_labels(self.points))
            errors = errors / np.array([factors, np.ones(factors.size)])
        return Neighbourhood(self.points, self.metric, period, errors)

    @cached_property
    def _neighbourhoods(self) -> list["Neighbourhood"]:
        counts = list(self.prior_counts.items())
        if not counts:
            return []
        before = replace(self, prior_counts=dict(counts[:-1]))
        return [*before._neighbourhoods, before._next(counts[-1][0])]

    def factors(self, targets: Points, groups: Indices | None = None) -> Floats:
        """Return the factors at targets; or at the data, each without its own group."""
        each = zip(self._neighbourhoods, self.prior_counts.values(), strict=True)
        return np.prod(
            [own.factors(targets, count, groups) for own, count in each], axis=0
        )


class Neighbourhood:
    """The nearest errors in a metric, or with a ``period``, in place and phase."""

    def __init__(
        self, points: Points, metric: Metric, period: float, errors: Floats
    ) -> None:
        self._metric, self._period, self.errors = metric, period, errors
        self._nearest = _NEAREST_IN_PHASE if period else _NEAREST
        if period:
            # The next place is as far away as a sixth of the cycle, or two whole records.
            places = points.xyz[place_labels(points.xyz)[0]]
            gaps = KDTree(places).query(places, [min(2, len(places))])[0]
            self._spacing = float(np.median(gaps)) or 1.0
            in_time = Metric.spanning(points.only(TIME)).stretched(
                TIME, self._spacing / 2
            )
            others = (axis for axis in metric.axes if axis.column != TIME)
            self._metric = Metric((*in_time.axes, *others))
        self._profiles = profile_labels(points)
        self.points = self._coordinates(points)

    def _coordinates(self, points: Points) -> Floats:
        if not self._period:
            return self._metric.coordinates(points)
        phases = Cycle(self._period).coordinates(points)
        return np.hstack([self._metric.clipped(points), self._spacing * phases])

    def best_count(self) -> float | None:
        """Return the ν under which others best predict an error; None for infinity."""
        points, errors = self.points, self.errors
        rows = np.lexsort(snapped(points).T)[:: len(points) // _TRIED_ON + 1]
        ranks = 1 + np.arange(min(self._nearest + _ADJACENT + 1, len(points)))
        chords, near = self._tree.query(points[rows], ranks)
        weights, near = _weights(chords)[:, 1 + _ADJACENT :], near[:, 1 + _ADJACENT :]
        # So do all of its own profile.
        weights[self._profiles[near] == self._profiles[rows, None]] = 0.0
        sums = np.sum(weights * errors[:, near], axis=2)
        squares, counts = errors[:, rows]

        def gain(count: float) -> float:
            factor = (sums[0] + count) / (sums[1] + count)
            return float(squares @ (1 - 1 / factor) - counts @ np.log(factor)) / 2

        best = float(max(_PRIOR_COUNTS, key=gain))
        # Neighbours' scores are not independent, so chance gains more than usual.
        return best if gain(best) > 3 * EVIDENCE else None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    @cached_property
    def _lags(self) -> Floats:
        """How far each datum was predicted from: its second nearest other place."""
        columns = 3 + np.flatnonzero([a.column == VERTICAL for a in self._metric.axes])
        is_single = self._profiles.max() + 1 == self._profiles.size
        points = self.points if is_single else np.delete(self.points, columns, axis=1)
        first, labels = place_labels(points)
        places = points[first]
        return KDTree(places).query(places, [min(3, first.size)])[0][labels, 0]

    def factors(
        self, points: Points, prior_count: float, groups: Indices | None
    ) -> Floats:
        """Return what `Roughness.factors` has from this neighbourhood."""
        targets = self._coordinates(points)
        ranks = 1 + np.arange(min(self._nearest + (groups is not None), len(self.points)))
        tree, lags, factors = self._tree, self._lags, np.empty(len(targets))

        def work(part: slice) -> None:
            chords, near = tree.query(targets[part], ranks)
            weights = _weights(chords)
            if groups is not None:
                is_own = groups[near] == groups[part, None]
                weights[is_own], chords[is_own] = 0.0, np.inf
            gaps = chords.min(axis=1, keepdims=True) + SAME_PLACE
            weights *= np.minimum(lags[near] / gaps, 1.0)
            sums = np.sum(weights * self.errors[:, near], axis=2) + prior_count
            factors[part] = sums[0] / sums[1]

        in_slices(work, len(targets), 2**13)
        return factors


def _weights(chords: Floats) -> Floats:
    squares = chords**2 + SAME_PLACE**2
    return (1 - squares / squares[:, -1:]) ** 2
