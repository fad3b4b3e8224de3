"""The variance of the error of any weighted sum of the data, as an estimate of a sum.

With w the weights of the nodes and λ those of the data, the error has the variance

    wᵀCw - 2 λᵀCw + λᵀCλ,

whether or not λ are the weights of exact kriging. This module has the last two terms.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._families.nested import Nested
from .._families.separable import Layout, Separable
from .._geometry.points import TIME, VERTICAL, Points
from .._models.covariance import Covariance
from .._types import Flags, Floats, Indices
from .periods import Sums, in_time

#: Entries that are held at a time.
_HELD = 2**22
#: Stations that are paired at a time with the later ones that are within range.
_STRIP = 96
#: One covariance takes as long as so many steps of a product of matrices.
_FLOPS = 300


def of_structures(
    structures: list[Nested], is_seen: Flags, sums: Sums, data: Points, weights: Floats
) -> Floats:
    """Return the terms for each structure and region. Nodes have those ``is_seen``."""
    layout = Layout.of(data, sums.axis)
    if _is_compact(layout, sums.axis, len(weights)):
        return _at_stations(structures, is_seen, sums, layout, weights)
    terms, profiles = np.zeros((len(structures), len(weights))), None
    if sums.axis != VERTICAL and VERTICAL in data.columns:
        profiles = Layout.of(data, VERTICAL)
    if by_profiles := profiles and _is_compact(profiles, VERTICAL, len(weights)):
        # Floats have no stations, but the pairs among the data still go by profiles.
        nothing = Sums.of(data[:0], sparse.csr_array((len(weights), 0)), VERTICAL)
        terms = _at_stations(structures, is_seen & False, nothing, profiles, weights)
    for own, structure, seen in zip(terms, structures, is_seen, strict=True):
        rows = sums.with_data(Separable([structure], sums.axis), data) if seen else 0.0
        if by_profiles:
            own -= 2 * np.sum(weights * rows, axis=1)
        else:
            own[:] = over_pairs(structure, rows, data, weights)
    return terms


def _is_compact(data: Layout, axis: str, regions: int) -> bool:
    """Tell whether tables are quicker than taking all pairs of some data."""
    stations, times, count = len(data.stations), data.times.size, data.time_of.size
    if axis == TIME:
        return stations**2 < 10 * count
    cells = regions * stations * times
    by_tables = cells * (stations + times) + _FLOPS * (stations**2 + times**2)
    fits = max(cells, times**2) < 16 * _HELD
    return fits and by_tables < (regions + _FLOPS) * count**2 / 2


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


class _Table(NamedTuple):
    """One region's weights, with a row for each time and a column for each place."""

    #: The stations that have a weight, in order, and their weights.
    stations: Indices
    of_data: Floats
    #: The region's series among those of all regions, and their weights.
    series: slice
    of_nodes: Floats


def _at_stations(
    structures: list[Nested], is_seen: Flags, sums: Sums, data: Layout, weights: Floats
) -> Floats:
    """Multiply the tables by each part in space and each in time, and join the two."""
    times = np.union1d(data.times, sums.nodes.times)
    tables = _tables(times, sums, data, weights)
    nodes = sums.nodes.stations[sums.stations]
    terms, alike = np.zeros((len(structures), len(tables))), dict[Hashable, list[int]]()
    sizes = [structure.variances[0].max() for structure in structures]
    for k, structure in enumerate(structures):
        if sizes[k]:
            factors = structure.without(sums.axis).factors
            own = structure.variances[0] / sizes[k], *factors.values()
            key = tuple(factors), np.concatenate(own, axis=None).tobytes()
            alike.setdefault(key, []).append(k)
    for first, *others in alike.values():
        seen = nodes if is_seen[first] else None
        products = _in_space(
            structures[first].without(sums.axis), data.stations, seen, tables
        )
        for k in first, *others:
            applied = in_time(structures[k], times, sums.axis)
            for region, table in enumerate(tables):
                terms[k, region] = np.vdot(products[region], applied(table.of_data))
            terms[k] *= sizes[k] / sizes[first]
    return terms


def _tables(times: Floats, sums: Sums, data: Layout, weights: Floats) -> list[_Table]:
    of_data = np.searchsorted(times, data.times)[data.time_of]
    cells, tables = data.station_of * times.size + of_data, []
    for region, own in enumerate(weights):
        flat = np.bincount(cells, own, len(data.stations) * times.size)
        table = np.asarray(flat, float).reshape(-1, times.size)
        stations = np.flatnonzero(table.any(axis=1))
        series = slice(*sums.starts[region : region + 2])
        of_nodes = np.zeros((times.size, series.stop - series.start))
        of_nodes[np.searchsorted(times, sums.nodes.times)] = sums.series[series].T
        tables.append(_Table(stations, table[stations].T.copy(), series, of_nodes))
    return tables


def _in_space(
    covariance: Covariance, stations: Points, nodes: Points | None, tables: list[_Table]
) -> list[Floats]:
    """Return C(λ - 2w) at each time and station, with each pair of stations once."""
    products = [np.empty(table.of_data.shape) for table in tables]
    for start in range(0, len(stations), _STRIP):
        some = stations[start : start + _STRIP]
        strip = covariance.dense_matrix(some, stations[start:])
        # Each later station is paired with these in both orders.
        strip[:, _STRIP:] *= 2
        # Stations are sorted along one axis, so those within a short range come first.
        reach = np.flatnonzero(strip.any(axis=0)).max(initial=0) + 1
        ends = start + np.array([0, len(some), max(reach, len(some))])
        cross = None if nodes is None else -2 * covariance.dense_matrix(nodes, some)
        for product, table in zip(products, tables, strict=True):
            a, b, c = np.searchsorted(table.stations, ends)
            own = table.stations[a:c] - start
            part = table.of_data[:, a:c] @ strip[own[: b - a]][:, own].T
            if cross is not None:
                part += table.of_nodes @ cross[table.series][:, own[: b - a]]
            product[:, a:b] = part
    return products
