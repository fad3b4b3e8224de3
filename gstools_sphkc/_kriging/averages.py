"""Means over regions and over cells, in the data's units."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._checks import flag
from .._data.dataset import Dataset
from .._data.periods import Kind, OverTime
from .._data.regions import Grid, Regions, nodes_in_use, regions_of
from .._factors.time import STATION_RANGE
from .._geometry.partition import tiles
from .._system.validation import rows_by_label
from .._types import Floats, Indices
from .._warnings import warn
from .latent import Latent
from .transformed_means import transformed_moments

#: A cell wider than so many distances of halved correlation is too coarse for one node.
_COARSE = 2.0
#: The numbers of panels along a cell's side. With few rules, many cells go at once.
_RULES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32])
#: A side gets so many panels for each such distance, and only two below this share of it.
_PANELS_A_SCALE, _SMALL = 2.0, 0.05
#: Nodes, and their covariances with the data, that are held at a time. A period has more
#: nodes, since much of the work for them is shared.
_NODES, _NODES_IN_PERIOD, _HELD = 2**17, 2**22, 2**23


def over_times(
    means: Callable[[Kind], tuple[Any, Any]], where: Kind, period: Any, name: str
) -> tuple[Any, Any]:
    """Sum over the times with the weights of a ``period``; if False, add an axis."""
    if np.ndim(period) == 0 and not isinstance(period, str) and period is not None:
        if not flag(period, name) and not where.times.size:
            return means(where)
        if not period:
            mean, variance = np.stack(list(map(means, where.each_time())), axis=-1)
            return mean, variance
    if not where.times.size:
        raise ValueError(
            f"period={period!r} needs a temporal model and a grid (lat, lon, time)"
        )
    return _summed(means, where.at_times, where.weights_of(period, name))


def over_levels(
    means: Callable[[Kind], tuple[Any, Any]], layer: Any, where: Kind
) -> tuple[Any, Any]:
    """Sum over any levels with the weights of a ``layer``; if False, add an axis."""
    if np.ndim(layer) or flag(layer, "layer"):
        return _summed(means, where.on_levels, where.layer_weights(layer))
    if not where.levels.size:
        return means(where)
    mean, variance = np.stack(list(map(means, where.each_level())), axis=-1)
    return mean, variance


def _summed(
    means: Callable[[Kind], tuple[Any, Any]],
    chosen: Callable[[Indices, Floats], Kind],
    weights: Floats,
) -> tuple[Any, Any]:
    rows = np.flatnonzero(weights)
    # A single time or level then has the weight 1, and is an area mean like any other.
    scale = np.abs(weights).sum() * np.sign(weights[rows[0]])
    mean, variance = means(chosen(rows, weights[rows] / scale))
    return scale * mean, scale**2 * variance


def over_places(krige: Latent, data: Dataset, where: OverTime) -> tuple[Floats, Floats]:
    """Return means and variances over the period, in the shape of the places."""
    places, known = where.places, np.flatnonzero(where.known)
    results = np.full((2, *data.rows.values.shape[:-1], places.size), np.nan)
    most = _at_a_time(krige, data, where, 1)
    for tile in tiles(places.points.xyz[known], most):
        some, each = known[tile], np.arange(tile.size + 1)
        weights = sparse.csr_array((np.ones(tile.size), each[:-1], each))
        regions = regions_of(where, weights, places.pos[:, some], some)
        results[..., some] = moments(krige, data, regions, 0.0, True)
    mean, variance = results.reshape(*results.shape[:-1], *places.shape)
    return mean, variance


def over_regions(
    krige: Latent, data: Dataset, grid: Grid, shares: sparse.csr_array
) -> tuple[Floats, Floats]:
    """Return means and variances with a last axis over the regions' ``shares``."""
    results = np.full((2, *data.rows.values.shape[:-1], shares.shape[0]), np.nan)
    rows = np.flatnonzero((np.diff(shares.indptr) > 0) & (shares @ ~grid.known == 0))
    if rows.size:
        regions = grid.at_nodes(shares := shares[rows])
        sizes = grid.sizes(nodes_in_use(shares))
        negligible = negligible_range(sizes)
        scale = krige._finest_scale(regions.points, negligible)
        _warn_if_coarse(float(np.median(sizes)), scale)
        results[..., rows] = moments(krige, data, regions, negligible, True)
    return results[0], results[1]


def over_cells(krige: Latent, data: Dataset, grid: Grid) -> tuple[Floats, Floats]:
    """Return means and variances with a last axis over the cells."""
    cells = np.flatnonzero(grid.known)
    results = np.full((2, *data.rows.values.shape[:-1], grid.places.size), np.nan)
    if not cells.size:
        return results[0], results[1]
    at_first = grid.first().nodes(grid.places.pos[:, cells], cells)[1]
    centres, sizes = at_first.xyz, grid.sizes(cells)
    negligible = negligible_range(sizes)
    scale = krige._finest_scale(at_first, negligible)
    # The error varies from datum to datum, and nodes must resolve that too.
    places = data.rows.points
    tree = KDTree(np.unique(places.xyz, axis=0) if places.columns else places.xyz)
    crowds = tree.query_ball_point(centres, 0.7 * sizes, return_length=True)
    wanted = np.maximum(_PANELS_A_SCALE * sizes / scale, np.sqrt(crowds))
    panels = _RULES[
        np.searchsorted(_RULES[:-1], np.maximum(wanted, 2 + (sizes > _SMALL * scale)))
    ]
    _warn_if_coarse(float(np.median(sizes / (2 * panels))), scale)
    for rows in rows_by_label(panels):
        count = int(panels[rows[0]])
        most = _at_a_time(krige, data, grid, (2 * count) ** 2)
        for tile in tiles(centres[rows], most):
            some = cells[rows[tile]]
            regions = grid.within(some, count)
            results[..., some] = moments(krige, data, regions, negligible, False)
    return results[0], results[1]


def _at_a_time(krige: Latent, data: Dataset, where: OverTime, places: int) -> int:
    """Return how many regions of so many places are taken together."""
    is_period = where.count > 1
    nodes = (_NODES_IN_PERIOD if is_period else _NODES) // (places * where.count)
    if is_period and krige._is_local:
        return int(np.clip(nodes, 1, 16384))
    return int(np.clip(nodes, 1, min(max(_HELD // len(data.rows.points), 16), 2048)))


def negligible_range(sizes: Floats | float) -> float:
    """Return the range up to which a structure averages out in cells of some widths.

    A station's offset does so in any cell that is ten times as wide, where it would add
    less than a hundredth of its variance, and a node would give it all of that.
    """
    return min(1.001 * STATION_RANGE, float(np.median(sizes)) / 10)


def _warn_if_coarse(spacing: float, scale: float) -> None:
    if spacing > _COARSE * scale:
        warn(
            f"the grid is too coarse for the range: nodes {np.degrees(spacing):.3g}° "
            f"apart cannot follow a correlation that halves in {np.degrees(scale):.3g}°, "
            "so the variance is too large; use a finer grid"
        )


def moments(
    krige: Latent, data: Dataset, regions: Regions, negligible: float, on_nodes: bool
) -> tuple[Floats, Floats]:
    """Return the regions' means and variances. See `transformed_moments`."""
    transform = data.transform
    if not transform.is_linear:
        return transformed_moments(krige, data, regions, on_nodes)
    latent = krige._block_moments(regions._replace(negligible=negligible))
    mean, variance = map(data.by_field, latent)
    known = regions.weights @ np.add(*transform.offsets(regions.pos))
    return mean + known, np.maximum(variance, 0.0)
