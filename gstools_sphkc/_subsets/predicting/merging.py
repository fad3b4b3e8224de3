"""Merging the answers of the caps into those for the whole sphere."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._data.cycles import with_cycles
from ..._data.sample import Sample
from ..._data.secondary import as_primary
from ..._geometry.points import Points
from ..._progress import Advance, progress_bar
from ..._system.validation import rows_by_label
from ..._types import Flags, Floats, Indices
from ..cover import Chooser
from ..fits import Fits, Subset
from ..records.forecasts import for_forecasts
from ..records.stations import Stations
from ..workers import CAP_SECONDS, Workers
from . import in_cap, platform_errors

#: The rough time of kriging one more target in a cap, on one core.
_TARGET_SECONDS = 2e-5
#: If a group that is left out is more than this share of a subset, other data replace it.
_LARGE_GROUP = 0.1
#: Work whose memory grows with the number of fields takes this many fields at a time.
_BLOCK = 16
#: A group with more data than this in a subset's summaries counts as large, too.
_LARGE_IN_SUMMARIES = 100
_NONE = np.empty(0, int)


class Share(NamedTuple):
    """A cap, some of the points that it holds, and its weights at them."""

    cap: int
    ids: Indices
    weights: Floats


class Mixture:
    """The mean and variance of a weighted mixture of predictions, as they come in.

    Where caps disagree, that adds to the variance. The update is West's, which does not
    cancel when the values are large.
    """

    def __init__(self, count: int, fields: int) -> None:
        self.mean, self.variance = (np.zeros((fields, count)).T for _ in range(2))
        self._total = np.zeros((count, 1))

    def add(self, share: Share, prediction: tuple[Floats, Floats]) -> None:
        """Take in one cap's means and variances."""
        (_, ids, weights), (mean, variance) = share, prediction
        weights = weights[:, None]
        self._total[ids] += weights
        step = mean - self.mean[ids]
        self.mean[ids] += step * (weights / self._total[ids])
        self.variance[ids] += weights * (variance + step * (mean - self.mean[ids]))


@dataclass(frozen=True, eq=False)
class Merger:
    """Fitted subsets, with their data."""

    fits: Fits
    data: Sample
    exact: bool
    workers: Workers
    #: Only if subsets have summaries of the stations' records.
    stations: Stations | None = None

    @property
    def count(self) -> int:
        """The number of fields."""
        return self.data.columns.shape[1]

    @property
    def _primary(self) -> Points:
        return self.data.points[: self.data.is_primary.sum()]

    def one(self, field: int) -> tuple[Indices, "Merger"]:
        """Return the rows at which a field has values, and that field alone."""
        if self.data.values.ndim == 1:
            return np.arange(len(self.data.points)), self
        kept = ~np.isnan(self.data.values[:, field])
        rows, fits = np.flatnonzero(kept), self.fits.of_fields(field).of_rows(kept)
        alone = replace(self, data=self.data.fields(np.array([field])))
        fits = fits._replace(has_knots=fits.has_knots or alone._sparse_fields()[0])
        return rows, self._of(fits, self.data.fields(field).take(rows))

    @property
    def has_one_matrix(self) -> bool:
        """Whether all fields give their data the same weights."""
        data = self.data
        if data.values.ndim == 1:
            return True
        return data.has_one_matrix and not (
            self.fits.pseudo or np.isnan(data.values).any()
        )

    def _of(self, fits: Fits, data: Sample) -> "Merger":
        stations = self.stations and Stations(fits, data)
        return replace(self, fits=fits, data=data, stations=stations)

    @property
    def has_knots(self) -> bool:
        """Whether caps share their errors through knots, and not a long-range term."""
        return bool(self.stations) or (self.fits.has_knots and not self.fits.long_range)

    def _sparse_fields(self) -> Flags:
        """Tell which fields lack most of some subset.

        Their errors reach across many caps, even where those of full subsets would not.
        """
        has_value = ~np.isnan(self.data.columns)
        shares = (has_value[rows].mean(axis=0) for rows in self.fits.members)
        return functools.reduce(np.minimum, shares) < 0.5

    def blocks(self) -> Iterator[tuple[Indices, "Merger"]]:
        """Yield the fields a few at a time."""
        if self.data.values.ndim == 1:
            yield np.zeros(1, int), self
            return
        has_knots = self.fits.has_knots | self._sparse_fields()
        for alike in rows_by_label(has_knots.astype(int)):
            for some in np.split(alike, range(_BLOCK, alike.size, _BLOCK)):
                fits = self.fits.of_fields(some)._replace(has_knots=has_knots[some[0]])
                yield some, self._of(fits, self.data.fields(some))

    def factors(self, points: Points, groups: Indices | None = None) -> Floats:
        """Return what the local roughness, and a forecast's season, do to variances."""
        roughness = self.fits.roughness
        factors = roughness.factors(points, groups) if roughness else np.ones(len(points))
        return for_forecasts(factors, self.fits, self.data.points, points)

    def nugget(self, points: Points, groups: Indices | None = None) -> Floats:
        """Return the caps' mean nugget at some points."""
        return self._plain_nugget(points) * self.factors(points, groups)

    def _plain_nugget(self, points: Points) -> Floats:
        bumps = self.fits.cover.bumps(points)
        nuggets = self.fits.family.nuggets(self.fits.rows)
        return np.asarray(nuggets @ bumps / bumps.sum(axis=0))

    def as_targets(self, points: Points, design: Floats) -> tuple[Points, Floats]:
        """Return targets and their design as those of the primary variable's field."""
        periods, data = self.fits.periods, self.data
        width = data.design.shape[1] // (1 + 2 * len(periods))
        points, design = as_primary(data.variables, width, points, design)
        return points, with_cycles(points, design, periods)

    def shares(self, points: Points) -> list[Share]:
        """Divide points among the caps."""
        return [Share(*share) for share in self.fits.cover.shares(points)]

    def each(
        self,
        function: Callable[..., Any],
        shares: list[Share],
        task: Callable[[Share], tuple[Any, ...]],
        receive: Callable[[Share, Any], object],
        advance: Advance = lambda amount: None,
        cost: float = 1.0,
    ) -> None:
        """Run a function of `in_cap` for each share, and hand on the results in order."""

        def take(index: int, result: Any) -> None:
            receive(shares[index], result)
            advance(shares[index].weights.sum())

        total = sum(share.weights.sum() for share in shares)
        seconds = cost * (CAP_SECONDS * len(shares) + _TARGET_SECONDS * total)
        seconds *= 1 + (self.count - 1) / _BLOCK
        # Summaries are too large to be worth sending to processes, unless the user asks.
        seconds *= not self.stations
        self.workers.run(function, map(task, shares), take, seconds)

    def subset(self, share: Share, gone: Indices = _NONE) -> Subset:
        """Return what a share's cap kriges with. Its summaries lack any rows ``gone``."""
        subset = self.fits.subset(share.cap, self.data)
        if not self.stations:
            return subset
        return self.stations.added(subset, share.cap, self.fits.members[share.cap], gone)

    def predict(
        self, targets: Points, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        """Return the mean, and the variance with the nugget."""
        factors = self.factors(targets)[:, None] if with_variance else np.ones((1, 1))
        mixture = self._mixture(targets, design, with_variance, factors, advance)
        return mixture.mean, mixture.variance

    def smooth_moments(
        self, targets: Points, design: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the variance without the nugget, and the nugget."""
        smoothing, factors = replace(self, exact=False), self.factors(targets)
        mixture = smoothing._mixture(targets, design, True, factors[:, None])
        nugget = self._plain_nugget(targets) * factors
        return mixture.mean, mixture.variance - nugget[:, None], nugget

    def _mixture(
        self,
        targets: Points,
        design: Floats,
        with_variance: bool,
        factors: Floats,
        advance: Advance = lambda amount: None,
    ) -> Mixture:
        """Multiply the variance by ``factors``, but not the platforms' part of it."""
        targets, design = self.as_targets(targets, design)
        mixture, shares = Mixture(len(targets), self.count), self.shares(targets)

        def task(s: Share) -> tuple[Any, ...]:
            where = targets[s.ids], design[s.ids]
            return self.subset(s), *where, with_variance, self.exact

        if self.fits.family.has_errors and np.any(factors != 1):
            part = np.zeros(mixture.mean.shape)

            def add(share: Share, found: tuple[Floats, Floats, Floats]) -> None:
                mixture.add(share, found[:2])
                part[share.ids] += share.weights[:, None] * found[2]

            self.each(platform_errors.predict, shares, task, add, advance)
            mixture.variance += (1 / factors - 1) * part
        else:
            self.each(in_cap.predict, shares, task, mixture.add, advance)
        mixture.variance *= factors
        return mixture

    def means_of_caps(
        self, targets: Points, design: Floats
    ) -> tuple[list[Share], Floats, dict[int, Floats]]:
        """Return the shares of targets of its own kind, their means, and each cap's."""
        shares, mixture, means = self.shares(targets), Mixture(len(targets), 1), {}

        def task(s: Share) -> tuple[Any, ...]:
            return self.subset(s), targets[s.ids], design[s.ids], False, self.exact

        def keep(share: Share, prediction: tuple[Floats, Floats]) -> None:
            mixture.add(share, prediction)
            means[share.cap] = prediction[0]

        self.each(in_cap.predict, shares, task, keep)
        return shares, mixture.mean, means

    def drift(self, targets: Points, design: Floats) -> Floats:
        """Return the estimated drift."""
        targets, design = self.as_targets(targets, design)
        mixture, shares = Mixture(len(targets), self.count), self.shares(targets)
        self.each(
            in_cap.drift, shares, lambda s: (self.subset(s), design[s.ids]), mixture.add
        )
        return mixture.mean

    def gross(self) -> Floats:
        """Return each datum's probability of a gross error, as its own caps judge it."""
        result = np.zeros((len(self._primary), self.count))
        if not self.fits.pseudo:
            return result
        for cap, ids, weights in self.shares(self._primary):
            rows = np.searchsorted(self.fits.members[cap], ids)
            gross = self.fits.pseudo[cap].gross[rows]
            result[ids] += weights[:, None] * gross.reshape(ids.size, -1)
        return np.minimum(result, 1.0)

    def leave_out(
        self, groups: Indices | None, size: int
    ) -> tuple[Floats, Floats, Floats]:
        """Return each primary datum's mean, variance without the nugget, and nugget."""
        points, (mean, variance) = self._primary, self._leave_out(groups, size)
        groups = np.arange(len(points)) if groups is None else groups
        factors = self.factors(points, groups)[:, None]
        return mean, variance * factors, self.nugget(points, groups)

    def _leave_out(self, groups: Indices | None, size: int) -> tuple[Floats, Floats]:
        if groups is not None and self.data.values.ndim > 1:
            means, variances = np.full((2, *self.data.values.shape), np.nan)
            for field in range(self.count):
                rows, one = self.one(field)
                found = one._leave_out(groups[rows], size)
                means[rows, field], variances[rows, field] = (a[:, 0] for a in found)
            return means, variances
        fits, data, points = self.fits, self.data, self._primary
        count, emptied = len(points), list[Share]()
        mixture, shares = Mixture(count, self.count), self.shares(points)
        if groups is not None:
            # Secondary data always stay.
            groups = np.append(groups, np.full(len(data.points) - count, -1))
        if groups is not None and not fits.has_one_subset:
            shares, emptied = self._without_large_groups(shares, groups)

        def within(share: Share) -> tuple[Any, ...]:
            members, subset = fits.members[share.cap], self.subset(share)
            rows = np.searchsorted(members, share.ids)
            if groups is None:
                return subset, rows, None, self.exact
            own, wanted = groups[members], np.unique(groups[share.ids])
            if self.stations:
                # A summary that is not all of one group loses those that are left out.
                of_summaries, mixed = self.stations.grouped(subset, groups)
                gone = np.setdiff1d(mixed[np.isin(groups[mixed], wanted)], members)
                if gone.size:
                    subset = self.subset(share, gone)
                    of_summaries = self.stations.grouped(subset, groups)[0]
                own = np.append(own, of_summaries)
            names, labels = np.unique(own, return_inverse=True)
            labels = np.where(np.isin(names, wanted)[labels], labels, -1)
            return subset, rows, labels, self.exact

        with progress_bar("cross-validating", count, self.workers.progress) as advance:
            self.each(in_cap.validate, shares, within, mixture.add, advance)
            if emptied and groups is not None:
                cover = fits.cover
                chooser = Chooser(cover.metric.coordinates(points), size)

                def anew(share: Share) -> tuple[Any, ...]:
                    cap, ids, _ = share
                    rows = chooser.members_without(cover, cap, groups, groups[ids[0]])
                    rows = np.append(rows, fits.members[cap][fits.members[cap] >= count])
                    if self.stations:
                        gone = np.flatnonzero(groups == groups[ids[0]])
                        subset = fits.subset(cap, self.stations.data, rows)
                        subset = self.stations.added(subset, cap, rows, gone)
                    else:
                        subset = fits.subset(cap, data, rows)
                    return subset, data.take(ids), self.exact

                self.each(in_cap.validate_from, emptied, anew, mixture.add, advance)
        return mixture.mean, mixture.variance

    def _without_large_groups(
        self, shares: list[Share], groups: Indices
    ) -> tuple[list[Share], list[Share]]:
        """Split off a share for each group that is a large part of a cap's subset."""
        kept, large = [], []
        for cap, ids, weights in shares:
            own = groups[self.fits.members[cap]]
            names, counts = np.unique(own[own >= 0], return_counts=True)
            names = names[counts > _LARGE_GROUP * counts.sum()]
            if self.stations:
                subset = self.subset(Share(cap, ids, weights))
                mixed = self.stations.grouped(subset, groups)[1]
                others, counts = np.unique(groups[mixed], return_counts=True)
                names = np.append(names, others[counts > _LARGE_IN_SUMMARIES])
            is_large = np.isin(groups[ids], names)
            if not is_large.all():
                kept.append(Share(cap, ids[~is_large], weights[~is_large]))
            for rows in rows_by_label(np.where(is_large, groups[ids], -1)):
                large.append(Share(cap, ids[rows], weights[rows]))
        return kept, large
