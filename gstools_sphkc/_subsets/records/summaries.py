"""Summaries of the stations' records, which a subset has beside its own data.

Weather needs the nearby stations at that time, and a subset's own data give those. What
lasts or repeats needs the whole record, which at a station comes down to a few numbers:
its mean, its harmonics, and its slowest changes. Each is a weighted sum of the station's
data, so its covariance with anything follows exactly from the model. All caps at one
place have the same summaries, and so they make the same error in what lasts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.sample import Sample
from ..._families.separable import Layout, Separable, from_tables
from ..._geometry.pairs import AllPairs, Pairs
from ..._geometry.points import SUMMARY, TIME, Points
from ..._locks import cached_property
from ..._models.covariance import Covariance
from ..._system.periods import Sums
from ..._types import Floats, Indices
from ..fits import Subset

#: A summary that has nothing left but a subset's own data is zero. This share of its
#: largest possible variance, as noise, keeps the matrix definite.
_STEADYING = 1e-11


class Summaries(NamedTuple):
    """Some m weighted sums, each over the data of one station.

    A datum's weight in a sum is that sum's shape at its time, times its own trust.
    """

    stations: Points
    station_of: Indices
    times: Floats
    #: A row for each sum, over the times.
    shapes: Floats
    #: The rows of the data that are summed, in order, and each one's station and time.
    rows: Indices
    where: tuple[Indices, Indices]
    trust: Floats
    #: For each sum, the total weight at each time.
    over_times: Floats
    #: What each of k structures' part in time becomes between a time and a sum, of shape
    #: (t, m, k), and between two sums, of shape (m, m, k).
    with_times: Floats
    in_time: Floats
    #: The sums of the data's values and of their design, side by side.
    sums: Floats
    #: The covariances of their noise: for a nugget of 1, and from known errors.
    noise: Floats

    def weights(self, rows: Indices) -> sparse.csr_array:
        """Return the weights of some data, a column each."""
        own = np.searchsorted(self.rows, rows).clip(max=self.rows.size - 1)
        station = np.where(self.rows[own] == rows, self.where[0][own], -1)
        sums, data = np.nonzero(self.station_of[:, None] == station)
        values = self.shapes[sums, self.where[1][own[data]]] * self.trust[own[data]]
        starts = np.searchsorted(sums, np.arange(len(self.sums) + 1))
        return sparse.csr_array((values, data, starts), (len(self.sums), rows.size))

    def spread(self, multiples: Floats) -> Floats:
        """Return the data's weights in a weighted sum of these sums."""
        count = len(multiples)
        entries = multiples, self.station_of, np.arange(count + 1)
        table = sparse.csc_array(entries, (len(self.stations), count)) @ self.shapes
        return np.asarray(table[self.where] * self.trust)


@dataclass(frozen=True, eq=False)
class Summarised(Covariance):
    """A covariance that also knows points which stand for `Summaries`.

    Some data are ``removed`` from the summaries, such as the subset's own.
    So no datum counts twice, and one that is left out in a validation is really gone.
    """

    plain: Covariance
    #: With nothing interpolated, since a sum over many times would magnify that error.
    separable: Separable
    summaries: Summaries
    removed: Sample
    #: The weights that the removed data had in each summary.
    on_removed: sparse.csr_array

    @property
    def is_isotropic(self) -> bool:  # type: ignore[override]
        return self.plain.is_isotropic

    def radii(self, points: Points) -> Floats:
        # A summary is related to all times, so the matrix is dense.
        return np.full(len(points), np.pi)

    def nugget(self, points: Points) -> Floats:
        return self.plain.nugget(points)

    def variance(self, points: Points) -> Floats:
        variance, labels = self.separable.variance(points), points.labels(SUMMARY)
        if labels.any():
            own = self._matrix.diagonal()[len(self.removed.points) :]
            variance[labels > 0] = own[labels[labels > 0] - 1]
        return variance

    def at(self, pairs: Pairs) -> Floats:
        if SUMMARY not in pairs.left.columns:
            return self.plain.at(pairs)
        matrix = self.dense_matrix(pairs.left, pairs.right)
        if isinstance(pairs, AllPairs):
            return matrix[~np.tri(len(matrix), dtype=bool)]
        return matrix[pairs.rows, pairs.cols]

    def dense_matrix(self, left: Points, right: Points) -> Floats:
        if SUMMARY not in right.columns:
            if SUMMARY in left.columns:
                return self.dense_matrix(right, left).T
            return self.plain.dense_matrix(left, right)
        if SUMMARY in left.columns:
            return self._matrix[self._numbers(left)][:, self._numbers(right)]
        nodes = Layout.of(left)
        in_space = self.separable.in_space(nodes.stations, self._layout.stations)
        rows = from_tables(in_space, self._table(nodes.times), nodes[2:], self._rows)
        return self._less_removed(rows, right)

    def with_sums(self, sums: Sums, own: Points) -> Floats:
        """Return the covariances of sums over nodes with some of a subset's points."""
        tables = self._layout.stations, self._table(sums.nodes.times)
        return self._less_removed(
            sums.with_points(self.separable, *tables, self._rows), own
        )

    def _less_removed(self, rows: Floats, own: Points) -> Floats:
        count = len(self.removed.points)
        rows[:, count:] -= (self.on_removed @ rows[:, :count].T).T
        return rows[:, self._numbers(own)]

    def _numbers(self, points: Points) -> Indices | slice:
        """Return where some of a subset's points are in `_matrix`."""
        labels, removed = points.labels(SUMMARY).astype(int), self.removed.points
        numbers, count = len(removed) - 1 + labels, np.sum(labels == 0)
        own = points[labels == 0].only(*removed.columns).table
        if np.array_equal(own, removed.table[:count]):
            numbers[labels == 0] = np.arange(count)
        else:
            lookup = {row.tobytes(): k for k, row in enumerate(removed.table)}
            numbers[labels == 0] = [lookup[row.tobytes()] for row in own]
        size = len(removed) + len(self.summaries.sums)
        return slice(None) if np.array_equal(numbers, np.arange(size)) else numbers

    @cached_property
    def _layout(self) -> Layout:
        """That of the removed data, and then of the summaries."""
        stations = self.summaries.stations[self.summaries.station_of]
        when = {TIME: self.removed.points.columns[TIME][0]}
        return Layout.of(Points.stacked(self.removed.points, stations.with_columns(when)))

    @cached_property
    def _rows(self) -> tuple[Indices, Indices]:
        """Their stations, and their columns in a `_table`."""
        own, count = self._layout, len(self.removed.points)
        of_summaries = own.times.size + np.arange(len(self.summaries.sums))
        return own.station_of, np.append(own.time_of[:count], of_summaries)

    def _table(self, times: Floats) -> Floats:
        """Return the parts in time between some times, and the data or summaries."""
        own, summaries = self._layout.times, self.summaries
        rows = np.searchsorted(summaries.times, times).clip(max=summaries.times.size - 1)
        of_sums, is_new = summaries.with_times[rows], summaries.times[rows] != times
        if is_new.any():
            of_record = self.separable.in_time(times[is_new], summaries.times)
            of_sums[is_new] = np.moveaxis(of_record @ summaries.over_times.T, 0, -1)
        of_data = np.moveaxis(self.separable.in_time(times, own), 0, -1)
        return np.concatenate([of_data, of_sums], axis=1)

    @cached_property
    def _matrix(self) -> Floats:
        """That of the removed data, and then of the summaries without them."""
        own, summaries, count = self._layout, self.summaries, len(self.removed.points)
        in_space = self.separable.in_space(own.stations, own.stations)
        data = own.station_of[:count], own.time_of[:count]
        sums = own.station_of[count:], np.arange(len(summaries.sums))
        rows = from_tables(in_space, self._table(own.times), data, self._rows)
        first, whole = np.hsplit(rows, [count])
        last = from_tables(in_space, summaries.in_time, sums, sums)
        weights = self.on_removed
        cross = whole.T - weights @ first
        last -= weights @ whole + (weights @ cross.T).T
        nuggets = self.plain.nugget(summaries.stations)[summaries.station_of]
        noise = self.removed.noise(self.plain.nugget(self.removed.points))
        last += nuggets * summaries.noise[0] + summaries.noise[1]
        last -= weights @ (weights.toarray() * noise).T
        return np.block([[first, cross.T], [cross, last]])


def summarised(
    subset: Subset,
    separable: Separable,
    summaries: Summaries,
    rows: Indices,
    removed: Sample,
) -> Subset:
    """Add summaries to a subset, less the ``removed`` data, which have some ``rows``.

    The subset's own data are the first of those.
    """
    data, count = subset.data.gaussian, len(summaries.sums)
    weights = summaries.weights(rows)
    sums = summaries.sums - weights @ np.hstack([removed.columns, removed.design])
    values, design = np.hsplit(sums, [data.columns.shape[1]])
    labels = {TIME: summaries.times[0], SUMMARY: 1 + np.arange(count)}
    points = summaries.stations[summaries.station_of].with_columns(labels)
    least = _STEADYING * summaries.times.size * subset.covariance.variance(points)

    def padded(array: Floats | None, default: float, value: Floats | float) -> Floats:
        own = np.full(len(data.points), default) if array is None else array
        return np.append(own, np.broadcast_to(value, count))

    # The summaries' noise is in their covariance, since they share some of it.
    data = Sample(
        Points.stacked(data.points, points),
        np.concatenate([data.values, values.reshape(count, *data.values.shape[1:])]),
        np.vstack([data.design, design]),
        None if data.errors is None else padded(data.errors, 0.0, 0.0),
        padded(data.extra, 0.0, least),
        weights=padded(data.weights, 1.0, np.inf),
        metric=data.metric,
    )
    covariance = Summarised(
        subset.covariance, separable.exact(), summaries, removed, weights
    )
    return subset._replace(data=data, summarised=covariance)
