"""The variance of the error of any weighted sum of the data, as an estimate of a sum.

With w the weights of the nodes and λ those of the data, the error has the variance

    wᵀCw - 2 λᵀCw + λᵀCλ,

whether or not λ are the weights of exact kriging. This module has the last two terms.
"""

import numpy as np

from .._families.nested import Nested
from .._families.separable import Layout, Separable
from .._geometry.points import Points
from .._models.covariance import Covariance
from .._types import Flags, Floats, Indices
from .periods import Sums, in_time

#: Entries that are held at a time.
_HELD = 2**22


def of_structures(
    structures: list[Nested], is_seen: Flags, sums: Sums, data: Points, weights: Floats
) -> Floats:
    """Return the terms for each structure and region. Nodes have those ``is_seen``."""
    layout = Layout.of(data)
    if len(layout.stations) ** 2 < 10 * len(data):
        return _at_stations(structures, is_seen, sums, layout, weights)
    terms = np.empty((len(structures), len(weights)))
    for own, structure, seen in zip(terms, structures, is_seen, strict=True):
        rows = sums.with_data(Separable([structure]), data) if seen else 0.0
        own[:] = over_pairs(structure, rows, data, weights)
    return terms


def over_pairs(
    covariance: Covariance, rows: Floats | float, data: Points, weights: Floats
) -> Floats:
    """Return the terms for any covariance, given its ``rows`` between sums and data."""
    total, step = -2 * np.sum(weights * rows, axis=1), min(_HELD // len(data) + 1, 256)
    for start in range(0, len(data), step):
        strip = covariance.dense_matrix(data[start : start + step], data[start:])
        # Each later datum is paired with these in both orders.
        strip[:, step:] *= 2
        total += np.sum(
            weights[:, start : start + step] * (weights[:, start:] @ strip.T), 1
        )
    return total


def _at_stations(
    structures: list[Nested], is_seen: Flags, sums: Sums, data: Layout, weights: Floats
) -> Floats:
    """Put each region's weights on a grid of times by stations, and sum over time."""
    times = np.union1d(data.times, sums.nodes.times)
    of_data, of_nodes = (
        np.searchsorted(times, each) for each in (data.times, sums.nodes.times)
    )
    count = len(data.stations)
    places = Points.stacked(data.stations, sums.nodes.stations[sums.stations])
    grids: list[tuple[Indices, Indices, Floats]] = []
    for region, own in enumerate(weights):
        series, rows = slice(*sums.starts[region : region + 2]), np.flatnonzero(own)
        is_used = np.bincount(data.station_of[rows], minlength=count) > 0
        stations, columns = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        cells = (
            of_data[data.time_of[rows]] * stations.size + columns[data.station_of[rows]]
        )
        flat = np.bincount(cells, own[rows], times.size * stations.size)
        nodes = np.zeros((times.size, series.stop - series.start))
        nodes[of_nodes] = -2 * sums.series[series].T
        numbers = np.append(stations, count + np.arange(series.start, series.stop))
        grids.append(
            (numbers, stations, np.hstack([flat.reshape(times.size, -1), nodes]))
        )

    terms, step = np.zeros((len(structures), len(grids))), _HELD // count + 1
    for own_terms, structure, seen in zip(terms, structures, is_seen, strict=True):
        applied = in_time(structure, times)
        for start in range(0, stop := len(places) if seen else count, step):
            end = min(start + step, stop)
            in_space = structure.timeless.dense_matrix(places[start:end], data.stations)
            for region, (left, right, grid) in enumerate(grids):
                part = slice(*np.searchsorted(left, [start, end]))
                if part.stop > part.start:
                    first, second = applied(slice(None), grid)
                    pairs = first[:, part].T @ second[:, : right.size]
                    own_terms[region] += np.vdot(
                        pairs, in_space[left[part] - start][:, right]
                    )
    return terms
