"""Means over regions and over cells, in the data's units."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .._checks import flag
from .._data.dataset import Dataset
from .._data.normalizers import is_identity
from .._data.regions import Grid, Regions, nodes_in_use
from .._factors.time import STATION_RANGE
from .._geometry.partition import tiles
from .._geometry.points import Points
from .._system.validation import rows_by_label
from .._types import Floats
from .._warnings import warn
from .latent import Latent
from .transformed_means import transformed_moments

#: A cell wider than so many distances of halved correlation is too coarse for one node.
_COARSE = 2.0
#: The numbers of panels along a cell's side. With few rules, many cells go at once.
_RULES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32])
#: A side gets so many panels for each such distance, and only two below this share of it.
_PANELS_A_SCALE, _SMALL = 2.0, 0.05
#: Nodes, and their covariances with the data, that are held at a time.
_NODES, _HELD = 2**17, 2**23


def at_each_time(
    means: Callable[[Grid], tuple[Floats, Floats]], grid: Grid, period: bool
) -> tuple[Floats, Floats]:
    """Add a last axis over any times of a grid, unless the means are over all."""
    if flag(period, "period") and not grid.times.size:
        raise ValueError("period=True needs a temporal model and a grid (lat, lon, time)")
    if period or not grid.times.size:
        return means(grid)
    mean, variance = np.stack(list(map(means, grid.each_time())), axis=-1)
    return mean, variance


def over_regions(
    krige: Latent, data: Dataset, grid: Grid, weights: Floats | None
) -> tuple[Floats, Floats]:
    """Return means and variances with a last axis over the regions."""
    shares = grid.areas(weights)
    regions = grid.at_nodes(shares)
    sizes = grid.sizes(nodes_in_use(shares))
    negligible = _negligible(sizes)
    scale = krige._finest_scale(regions.points, negligible)
    _warn_if_coarse(float(np.median(sizes)), scale)
    is_known = shares @ ~grid.known == 0
    mean, variance = _moments(krige, data, regions, negligible, True)
    return np.where(is_known, mean, np.nan), np.where(is_known, variance, np.nan)


def over_cells(krige: Latent, data: Dataset, grid: Grid) -> tuple[Floats, Floats]:
    """Return means and variances with a last axis over the cells."""
    cells = np.flatnonzero(grid.known)
    results = np.full((2, *data.rows.values.shape[:-1], grid.places.size), np.nan)
    if not cells.size:
        return results[0], results[1]
    at_first = Points.at(*grid.places.pos[:, cells], *grid.times[[0] * cells.size].T)
    centres, sizes = at_first.xyz, grid.sizes(cells)
    negligible = _negligible(sizes)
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
        most = min(
            max(_NODES // (2 * count) ** 2 // len(grid.times), 1),
            max(_HELD // len(data.rows.points), 16),
            2048,
        )
        for tile in tiles(centres[rows], most):
            some = cells[rows[tile]]
            regions = grid.within(some, count)
            results[..., some] = _moments(krige, data, regions, negligible, False)
    return results[0], results[1]


def _negligible(sizes: Floats) -> float:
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


def _moments(
    krige: Latent, data: Dataset, regions: Regions, negligible: float, on_nodes: bool
) -> tuple[Floats, Floats]:
    transform = data.transform
    if not (is_identity(transform.normalizer) and transform.bounds.is_open):
        return transformed_moments(krige, data, regions, on_nodes)
    moments = krige._block_moments(regions._replace(negligible=negligible))
    mean, variance = map(data.by_field, moments)
    known = regions.weights @ np.add(*transform.offsets(regions.pos))
    return mean + known, np.maximum(variance, 0.0)
