"""Choosing the summaries for the caps at one place.

The candidates are the nearest stations, times some functions of time: a constant, the
harmonics of each cycle, and cosines of ever more half waves over the record. One rule
chooses among them. It asks how much of a function, at a station, the nearer stations
leave unknown under the pooled fit, and divides that by the same for a change so quick
that a subset sees it in its own data. So every slow structure gets the summaries that it
needs, and a field that has only weather gets none.
"""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from ..._data.sample import Sample
from ..._families.interface import ANYWHERE
from ..._families.separable import Layout, Separable
from ..._geometry.metric import Metric
from ..._geometry.points import TIME, VARIABLE, Points
from ..._locks import cached_property
from ..._system.validation import rows_by_label
from ..._types import Flags, Floats, Indices
from ..cover import Chooser, Cover
from ..fits import Fits, Subset
from .summaries import Summaries, Summarised, summarised

#: A place with fewer data is no station, and its data speak for themselves.
_LEAST = 4
#: The most cosines over the record, and the most harmonics of a cycle.
_COSINES, _HARMONICS = 16, 6
#: Summaries sum over at most this many times, drawn from the whole record. Their cost
#: then has a limit, and a mean is still known to a fortieth of the noise.
_TIMES = 1500
#: A function is worth summaries only if this many times more of it is unknown.
_GAIN = 1.5
#: A cosine of one half wave is also worth this share of the mean, and quicker ones less.
_WITH_MEAN = 0.3
#: More data than this are removed from summaries by making those anew.
_REMOVED = 1200
#: The bytes of summaries that are kept for later calls.
_KEPT = 2**28
_NONE = np.empty(0, int)


def at_stations(layout: Layout) -> Flags:
    """Tell which data are at a station."""
    return np.asarray(np.bincount(layout.station_of)[layout.station_of] >= _LEAST)


class Stations:
    """The stations among some data, and the summaries that caps have asked for."""

    def __init__(self, fits: Fits, data: Sample) -> None:
        self._fits, self._given = fits, data
        #: The data, with any pseudo-observations in their place.
        self.data, self.layout = fits.with_pseudo(data).gaussian, Layout.of(data.points)
        self._pooled = cast(
            Separable, Separable.of(fits.family.terms(fits.pooled, ANYWHERE))
        )
        self._kept: dict[Hashable, Summaries | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    @cached_property
    def _rows(self) -> list[Indices]:
        """The data of each station or other place."""
        return rows_by_label(self.layout.station_of)

    @cached_property
    def _choosers(self) -> list[tuple[Indices, Chooser]]:
        """The stations of each variable, and what chooses among them."""
        stations = self.layout.stations
        variables = stations.labels(VARIABLE).astype(int)
        is_station = np.bincount(self.layout.station_of) >= _LEAST
        each = rows_by_label(np.where(is_station, variables, -1))
        size = self._fits.summaries // 2
        return [(own, Chooser(stations.xyz[own], size)) for own in each]

    def are_of(self, data: Sample) -> bool:
        """Tell whether they were made for these values and drifts."""
        arrays: Any = zip(self._given[1:-2], data[1:-2], strict=True)
        return all(np.array_equal(ours, theirs) for ours, theirs in arrays)

    def of_cap(self, cap: int) -> Summaries | None:
        """Return the summaries that a cap has, if any."""
        terms = self._fits.family.terms(self._fits.rows[cap], ANYWHERE)
        return self._summaries(cap, cast(Separable, Separable.of(terms)), _NONE)

    def added(self, subset: Subset, cap: int, rows: Indices, gone: Indices) -> Subset:
        """Give summaries to a cap's subset of some ``rows``, less any rows ``gone``."""
        separable = cast(Separable, Separable.of(subset.terms))
        summaries = self._summaries(cap, separable, _NONE) if rows.size else None
        if summaries and gone.size:
            gone = np.intersect1d(gone, summaries.rows)
        if summaries and gone.size > _REMOVED:
            # Data that the summaries did not use before must not come in instead.
            kept = np.setdiff1d(summaries.rows, gone)
            summaries = self._summaries(cap, separable, kept) if kept.size else None
            gone = _NONE
        if summaries is None:
            return subset
        rows = np.append(rows, gone)
        return summarised(subset, separable, summaries, rows, self.data.take(rows))

    def grouped(self, subset: Subset, groups: Indices) -> tuple[Indices, Indices]:
        """Return each summary's group, or -1 for several; and the rows that those sum."""
        if not isinstance(subset.summarised, Summarised):
            return groups[:0], groups[:0]
        summaries = subset.summarised.summaries
        own, stations = groups[summaries.rows], summaries.where[0]
        labels = np.full(len(summaries.stations), -1)
        labels[stations] = own
        is_mixed = np.isin(stations, stations[labels[stations] != own])
        labels[stations[is_mixed]] = -1
        return labels[summaries.station_of], summaries.rows[is_mixed]

    def _summaries(
        self, cap: int, separable: Separable, only: Indices
    ) -> Summaries | None:
        """Return those of a cap, from ``only`` some rows if there are any."""
        cover = self._fits.cover
        disc = Cover(cover.places[[cap]], cover.widths[[cap], :1], Metric())
        arrays = disc.centres, disc.widths, only
        key = *(a.tobytes() for a in arrays), separable.time_parameters
        try:
            found = self._kept.pop(key)
        except KeyError:
            window = 2 * cover.metric.lag(TIME, cover.widths[cap, 0])
            found = self._made(disc, window, separable, only)
        kept = [*self._kept.items(), (key, found)]
        sizes = np.cumsum([_bytes(summaries) for _, summaries in kept[::-1]])
        self._kept = dict(kept[-max(int(np.sum(sizes < _KEPT)), 1) :])
        return found

    def _made(
        self, disc: Cover, window: float, separable: Separable, only: Indices
    ) -> Summaries | None:
        layout, (stations, closeness) = self.layout, self._near(disc)
        rows = only
        if not only.size:
            rows = np.sort(np.concatenate([self._rows[k] for k in stations]))
        levels = np.unique(layout.time_of[rows])
        levels = np.sort(np.random.default_rng(0).permutation(levels)[:_TIMES])
        rows, times = rows[np.isin(layout.time_of[rows], levels)], layout.times[levels]
        # A cap that spans the whole record has no need of them.
        if times.size < _LEAST or np.ptp(times) < window:
            return None
        functions, half_waves = _functions(times, window, self._fits.periods)
        gains = self._gains(stations, times, functions)
        has_data = np.isin(stations, layout.station_of[rows])
        gains[(gains < np.log(_GAIN)) | ~has_data[:, None]] = 0.0
        # Only slow changes let the means of records that differ in length be compared.
        gains += gains[:, :1] * _WITH_MEAN / half_waves
        worth = gains * closeness[:, None]
        is_chosen = worth > np.sort(np.append(worth, 0))[-self._fits.summaries - 1 :][0]

        if not (is_used := is_chosen.any(axis=1)).any():
            return None
        stations, is_chosen = stations[is_used], is_chosen[is_used]
        numbers = np.full(len(layout.stations), -1)
        numbers[stations] = np.arange(stations.size)
        rows = rows[numbers[layout.station_of[rows]] >= 0]
        columns = np.searchsorted(levels, layout.time_of[rows])
        where = numbers[layout.station_of[rows]], columns
        setting = self.data.take(rows), rows, where, layout.stations[stations], times
        return _summed(
            *setting, functions[:, :-1], is_chosen, separable, self._typical_variance
        )

    @cached_property
    def _typical_variance(self) -> float:
        return float(np.ptp(np.quantile(self.data.values, [0.16, 0.84])) ** 2 / 4) or 1.0

    def _near(self, disc: Cover) -> tuple[Indices, Floats]:
        """Return the stations round a disc, nearest first, and how much each counts."""
        found = []
        for own, chooser in self._choosers:
            near = own[chooser.members_of(disc)[0]]
            lags = disc.lags(0, self.layout.stations.xyz[near])[:, 0].round(9)
            order = np.argsort(lags, kind="stable")[: self._fits.summaries // 2]
            inside = max(np.sum(lags < disc.widths[0, 0]), 8)
            found.append((near[order], np.arange(order.size) + inside / 2, lags[order]))
        stations, ranks, lags = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(lags, kind="stable")
        return stations[order], 1 / ranks[order]

    def _gains(self, stations: Indices, times: Floats, functions: Floats) -> Floats:
        """Return the logarithm of the rule's ratio, for each station and function."""
        points, pooled = self.layout.stations[stations], self._pooled
        spectra = np.einsum("tj,tjk->kj", functions, pooled.applied(times, functions))
        matrices = np.moveaxis(pooled.in_space(points, points) @ spectra, -1, 0)
        nugget = self._fits.family.covariance(self._fits.pooled, ANYWHERE).nugget(points)
        matrices += np.diag(nugget + 1e-9 * matrices.max())
        unknown = 2 * np.log(np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2))
        return (unknown[:-1] - unknown[-1]).T


def _summed(
    data: Sample,
    rows: Indices,
    where: tuple[Indices, Indices],
    stations: Points,
    times: Floats,
    functions: Floats,
    is_chosen: Flags,
    separable: Separable,
    variance: float,
) -> Summaries:
    """Sum each station's data with the functions that were chosen for it."""
    known = data.noise(np.zeros(rows.size))
    nuggets = data.nuggets(np.ones(rows.size)) * (data.errors is None)
    # A datum with a large error of its own, such as a gross one, gets little weight.
    trust = 1 / (1 + known / variance)
    cells, shape = where[0] * times.size + where[1], (len(stations), times.size)

    def totals(values: Floats) -> Floats:
        return np.bincount(cells, values, np.prod(shape)).astype(float).reshape(shape)

    # Over a short or broken record, the functions must be made orthonormal again.
    products = (functions[:, :, None] * functions[:, None]).reshape(times.size, -1)
    grams = (totals(trust**2) @ products).reshape(-1, *[functions.shape[1]] * 2)
    sizes, axes = np.linalg.eigh(grams * is_chosen[:, None] * is_chosen[..., None])
    station_of, own = np.nonzero(sizes > 1e-8 * sizes[:, -1:])
    multiples = axes[station_of, :, own] / np.sqrt(sizes[station_of, own, None])
    shapes = multiples @ functions.T
    over_times = shapes * totals(trust)[station_of]
    with_times = separable.applied(times, over_times.T)
    in_time = over_times @ with_times.reshape(times.size, -1)
    columns = np.vstack([data.columns.T, data.design.T]) * trust
    sums = [np.einsum("it,it->i", shapes, totals(c)[station_of]) for c in columns]
    noise = [
        shapes * totals(a * trust**2)[station_of] @ shapes.T for a in (nuggets, known)
    ]
    return Summaries(
        *(stations, station_of, times, shapes, rows, where, trust, over_times),
        with_times,
        in_time.reshape(len(shapes), len(shapes), -1),
        np.transpose(sums),
        np.array(noise) * (station_of[:, None] == station_of),
    )


def _functions(
    times: Floats, window: float, periods: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Return the candidates as orthonormal columns, and last the quick change.

    It also returns the half waves of each cosine, and infinity for other candidates.
    """
    since, span = times - times[0], np.ptp(times)
    count = int(np.clip(span / window, 1, min(_COSINES, times.size // 2)))
    cosines = np.cos(np.outer(since / span, np.pi * np.arange(count + 1)))
    frequencies = np.outer(np.arange(1, _HARMONICS + 1), 2 * np.pi / np.array(periods))
    angles = np.outer(since, frequencies)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(times.size, -1)
    quick = np.cos(np.pi * since / min(window, span / 2))
    columns, half_waves = [cosines[:, 0] / np.sqrt(times.size)], [np.inf]
    others = [
        *((wave, np.inf) for wave in waves.T),
        *zip(cosines.T[1:], range(1, count + 1), strict=True),
    ]
    for column, number in [*others, (quick, 0)]:
        rest = column - np.transpose(columns) @ (columns @ column)
        # The sampling may not tell a function from those before it.
        if (size := np.linalg.norm(rest)) > 0.1 * np.sqrt(times.size):
            columns.append(rest / size)
            half_waves.append(number)
        elif not number:
            columns.append(quick / np.linalg.norm(quick))
            half_waves.append(number)
    return np.transpose(columns), np.array(half_waves[:-1])


def _bytes(summaries: Summaries | None) -> int:
    return 1000 + sum(getattr(part, "nbytes", 0) for part in summaries or [])
