"""Telling a real, sharp feature from gross errors: its neighbours agree with it."""

import numpy as np
from scipy.special import bdtrc

from .._data.sample import Sample
from .._geometry.partition import nearest_others, place_labels
from .._geometry.points import VARIABLE
from .._locks import cached_property
from .._types import Flags, Floats, Indices

#: So many nearest other places may speak for a datum, and at least so many must.
_ASKED, _LEAST = 6, 2
#: More must, if so many gross errors would meet more often than this by chance.
_CHANCE = 0.005
#: They agree if the model misses them in the same direction, and within this factor.
_ALIKE = 2.5
#: Equal values that are so many deviations off are a code for missing data.
_CODE = 30.0
#: A step in the field is looked for among so many nearest other places.
_DISTRICT = 16


class Neighbours:
    """The neighbours of each datum."""

    def __init__(self, data: Sample) -> None:
        self._data = data

    @cached_property
    def _near(self) -> Indices:
        first, labels = place_labels(self._data.points.table)
        distinct, metric = self._data.points[first], self._data.metric
        # Data of other variables are moved so far away that they are never neighbours.
        moved = distinct.xyz + np.outer(distinct.labels(VARIABLE), [1e4, 0, 0])
        points = metric.coordinates(distinct.moved_to(moved))
        if not metric.axes:
            return first[nearest_others(points, _DISTRICT)][labels]
        # A station that is wrong for days on end must not speak for itself.
        near, stations = nearest_others(points, 4 * _DISTRICT), place_labels(moved)[1]
        order = np.argsort(stations[near] == stations[:, None], axis=1, kind="stable")
        return first[np.take_along_axis(near, order[:, :_DISTRICT], 1)][labels]

    def confirm(self, misses: Floats, z: Floats, is_odd: Flags) -> Indices:
        """Return those of the odd data that enough others agree with."""
        rows = np.flatnonzero(is_odd)
        if not rows.size:
            return rows
        near, values = self._near[rows, :_ASKED], self._data.values
        ratio = misses[near] / misses[rows, None]
        agrees = (ratio > 1 / _ALIKE) & (ratio < _ALIKE) & is_odd[near]
        is_code = (values[near] == values[rows, None]) & (np.abs(z[rows, None]) > _CODE)
        counts = np.sum(agrees & ~is_code, axis=1)
        lone = misses[rows[counts < _LEAST]]
        rate = max(np.sum(lone > 0), np.sum(lone < 0)) / len(values)
        is_feature = (counts >= _LEAST) & (bdtrc(counts - 1, _ASKED, rate) < _CHANCE)
        # A model that has bent to a feature misses its rim, on either side of the step.
        apart = np.abs(values[near] - values[rows, None])
        is_alike = (apart < np.abs(misses[rows, None]) / _ALIKE) & ~is_odd[near]
        is_rim = 2 * is_alike.sum(axis=1) >= _ASKED
        return rows[is_feature | is_rim | self._is_at_a_step(rows, misses[rows], is_odd)]

    def _is_at_a_step(self, rows: Indices, misses: Floats, is_odd: Flags) -> Flags:
        """Tell which data are on one of two levels that their sound neighbours have."""
        near, values = self._near[rows], self._data.values
        # From 0 at the datum to 1 at its prediction
        levels = (values[rows, None] - values[near]) / misses[:, None]
        levels = np.sort(np.where(is_odd[near], np.nan, levels), axis=1)
        gaps = np.diff(levels, axis=1, append=np.nan)
        is_step = (gaps > 1 / 2) & (np.abs(levels) < gaps / _ALIKE)
        return np.asarray(is_step[:, _LEAST - 1 :].any(axis=1))
