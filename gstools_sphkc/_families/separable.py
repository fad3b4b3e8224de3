"""A covariance as two tables for each structure: one over stations, and one over times.

A record has few distinct places and few distinct times, though it has many data. So it is
far quicker to evaluate the factors on those, and to sum over time before multiplying by
the factors in space. A "station" here is all that a point has besides its time: its
place, and any variable, level or platform.

Profiles have the same form. With the vertical as the ``axis``, levels take the part of
the times, and a "station" is a place at one time.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from .._compiled import vectorised
from .._factors.interface import Factor
from .._factors.place import Place
from .._factors.time import Time
from .._geometry.pairs import CrossPairs
from .._geometry.points import TIME, Points
from .._models.stationary import StepKernelSphere
from .._models.terms import components
from .._types import Floats, Indices
from .nested import Nested


class Layout(NamedTuple):
    """The distinct stations and times of some points, and which each point has."""

    stations: Points
    times: Floats
    station_of: Indices
    time_of: Indices

    @classmethod
    def of(cls, points: Points, axis: str = TIME) -> "Layout":
        """Find them. Times come out in order."""
        stations = points.only(*(set(points.columns) - {axis}))
        table = stations.table
        order = np.lexsort(table.T)
        is_new = np.diff(table[order], axis=0, prepend=np.inf).any(axis=1)
        station_of = np.empty(len(points), np.intp)
        station_of[order] = np.cumsum(is_new) - 1
        times, time_of = np.unique(points.columns[axis], return_inverse=True)
        return cls(stations[order[is_new]], times, station_of, time_of)


class Separable(NamedTuple):
    """Some terms, whose structures are products of a part in space and one in time."""

    terms: list[Nested]
    axis: str = TIME

    @classmethod
    def of(
        cls, terms: Sequence[gs.CovModel | Nested], axis: str = TIME
    ) -> "Separable | None":
        """Return None if some term is no such product, as GSTools' own models are not."""
        parts = parts_of(terms)
        if not all(isinstance(part, Nested | StepKernelSphere) for part in parts):
            return None
        return cls([p if isinstance(p, Nested) else _as_nested(p) for p in parts], axis)

    @property
    def structures(self) -> list[Nested]:
        """Each structure alone."""
        return [term.only(k) for term in self.terms for k in range(len(term.is_error))]

    @property
    def time_parameters(self) -> bytes:
        """A value that is the same for covariances whose parts in time are."""
        own = (p for t in self.terms for f, p in t.factors.items() if f.column == TIME)
        return b"".join(parameters.tobytes() for parameters in own)

    def exact(self) -> "Separable":
        """Return the same with nothing interpolated."""
        return self._replace(
            terms=[replace(t, is_interpolated=False) for t in self.terms]
        )

    def scaled(self, sizes: Floats) -> "Separable":
        """Return the same with each structure's variance multiplied by a number."""
        cuts = np.cumsum([len(term.is_error) for term in self.terms])[:-1]
        each = zip(self.terms, np.split(sizes, cuts), strict=True)
        return self._replace(terms=[term.scaled(own) for term, own in each])

    def variance(self, points: Points) -> Floats:
        """Return that at each point, without the nugget."""
        return np.sum([term.variance(points) for term in self.terms], axis=0)

    def in_space(self, left: Points, right: Points) -> Floats:
        """Return each structure's covariance between stations, along a last axis."""
        pairs = CrossPairs(left, right)
        each = [term.without(self.axis).each(pairs) for term in self.terms]
        return (np.hstack(each) if each[1:] else each[0]).reshape(*pairs.shape, -1)

    def in_time(self, left: Floats, right: Floats) -> Floats:
        """Return each structure's correlation between times, along a first axis."""
        pairs = _pairs_of(left, right, self.axis)
        each = [part for term in self.terms for part in term.each_along(pairs, self.axis)]
        return np.reshape(each, (len(each), *pairs.shape))

    def applied(self, times: Floats, columns: Floats) -> Floats:
        """Multiply columns by each structure's correlation in time, along a last axis."""
        pairs = _pairs_of(times, times, self.axis)
        each = (part for term in self.terms for part in term.each_along(pairs, self.axis))
        return np.stack([part.reshape(pairs.shape) @ columns for part in each], axis=-1)


def parts_of(terms: Sequence[gs.CovModel | Nested]) -> list[gs.CovModel | Nested]:
    """Return the terms, with the parts of any ``gs.SumModel`` in its place."""
    return [p for t in terms for p in ([t] if isinstance(t, Nested) else components(t))]


def _pairs_of(left: Floats, right: Floats, axis: str) -> CrossPairs:
    return CrossPairs(*(Points(np.empty((t.size, 0)), {axis: t}) for t in (left, right)))


def _as_nested(model: StepKernelSphere) -> Nested:
    factors: dict[Factor, Any] = {
        Place.like(model): np.array([[model._shape[1]]]),
        Time(): np.array([[model.time_scale]]),
    }
    return Nested(np.array([[model.var], [0.0]]), factors, np.zeros(1, bool))


def from_tables(
    in_space: Floats, in_time: Floats, left: Sequence[Indices], right: Sequence[Indices]
) -> Floats:
    """Sum the products of two tables, both with a last axis over the structures.

    Each side has the rows in the one table and those in the other.
    """
    out = np.empty((left[0].size, right[0].size))
    tables = map(np.ascontiguousarray, (in_space, in_time))
    _from_tables(*tables, *(rows.astype(np.uint32) for rows in (*left, *right)), out)
    return out


@vectorised
def _from_tables(
    in_space: Floats,
    in_time: Floats,
    left_stations: Indices,
    left_times: Indices,
    right_stations: Indices,
    right_times: Indices,
    out: Floats,
) -> None:
    for i in range(out.shape[0]):
        a, s = left_stations[i], left_times[i]
        for j in range(out.shape[1]):
            b, t, total = right_stations[j], right_times[j], 0.0
            for k in range(in_space.shape[2]):
                total += in_space[a, b, k] * in_time[s, t, k]
            out[i, j] = total
