"""Means over regions and over cells, in the data's units."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .._checks import flag
from .._data.dataset import Dataset
from .._data.normalizers import is_identity
from .._data.places import Places
from .._data.regions import Grid, Regions
from .._data.transform import Transform
from .._geometry.partition import tiles
from .._geometry.sphere import has_time, unit_vectors
from .._system.distribution import Distribution
from .._system.validation import rows_by_label
from .._types import Floats
from .._warnings import warn
from .latent import Latent

#: A cell wider than so many distances of halved correlation is too coarse for one node.
_COARSE = 2.0
#: The numbers of panels along a cell's side. With few rules, many cells go at once.
_RULES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32])
#: A side gets so many panels for each such distance, and only two below this share of it.
_PANELS_A_SCALE, _SMALL = 2.0, 0.05
#: The members of the ensemble behind a variance under a non-linear transform.
MEMBERS = 400
#: Nodes, and values of an ensemble, that are held at a time.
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
    sizes = grid.cells.sizes(*np.divmod(np.unique(shares.indices), grid.places.shape[1]))
    _warn_if_coarse(float(np.median(sizes)), krige._finest_scale(regions.points))
    is_known = shares @ ~grid.known == 0
    mean, variance = _moments(krige, data, regions, True)
    return np.where(is_known, mean, np.nan), np.where(is_known, variance, np.nan)


def over_cells(krige: Latent, data: Dataset, grid: Grid) -> tuple[Floats, Floats]:
    """Return means and variances with a last axis over the cells."""
    cells = np.flatnonzero(grid.known)
    results = np.full((2, *data.rows.values.shape[:-1], grid.places.size), np.nan)
    if not cells.size:
        return results[0], results[1]
    centres = unit_vectors(*grid.places.pos[:, cells])
    sizes = grid.cells.sizes(*np.divmod(cells, grid.places.shape[1]))
    scale = krige._finest_scale(np.hstack([centres, grid.times[[0] * cells.size]]))
    # The error varies from datum to datum, and nodes must resolve that too.
    places = data.rows.points
    tree = KDTree(np.unique(places[:, :3], axis=0) if has_time(places) else places)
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
            results[..., some] = _moments(krige, data, grid.within(some, count), False)
    return results[0], results[1]


def _warn_if_coarse(spacing: float, scale: float) -> None:
    if spacing > _COARSE * scale:
        warn(
            f"the grid is too coarse for the range: nodes {np.degrees(spacing):.3g}° "
            f"apart cannot follow a correlation that halves in {np.degrees(scale):.3g}°, "
            "so the variance is too large; use a finer grid"
        )


def _moments(
    krige: Latent, data: Dataset, regions: Regions, on_nodes: bool
) -> tuple[Floats, Floats]:
    transform = data.transform
    if not (is_identity(transform.normalizer) and transform.bounds.is_open):
        return _non_linear_moments(krige, data, regions, on_nodes)
    mean, variance = map(data.by_field, krige._block_moments(regions))
    known = regions.weights @ np.add(*transform.offsets(regions.pos))
    return mean + known, np.maximum(variance, 0.0)


def _non_linear_moments(
    krige: Latent, data: Dataset, regions: Regions, on_nodes: bool
) -> tuple[Floats, Floats]:
    """The mean is that of the nodes' own distributions, but the variance needs draws.

    The nugget is variation of the field, so it raises the mean of a skewed one. A mean
    ``on_nodes`` of a user's grid has its noise, as simulations there do. In a cell it
    averages out, whatever the number of quadrature points.
    """
    transform, weights = data.transform, regions.weights
    where = regions.points, regions.design
    (centre, spread), nugget = krige._smooth_moments(*where), krige._nugget(where[0])
    nodes = Distribution(
        transform,
        Places(tuple(regions.pos)),
        data.by_field(centre),
        data.by_field(spread + nugget[:, None]),
    )
    means = nodes.mean()
    lacks_variance = np.isnan(means if np.isnan(means).all() else nodes.var())
    mean = (weights @ means.T).T
    centres = np.atleast_2d(mean)[data.usable]
    sums = np.zeros((2, *centres.shape))
    batch = int(np.clip(_HELD // len(regions.points), 1, MEMBERS))
    for field in np.flatnonzero(~np.isnan(centres).all(axis=1)).tolist():
        for start in range(0, MEMBERS, batch):
            seed = np.random.SeedSequence([start, field])
            size = min(batch, MEMBERS - start)
            draws = krige._simulate(*where, size, seed, field, on_nodes).T
            left = nugget * (not on_nodes)
            members = weights @ _over_nugget(transform, regions.pos, draws, left).T
            members -= centres[field, :, None]
            sums[:, field] += members.sum(axis=1), np.sum(members**2, axis=1)
    blank = np.where((weights @ lacks_variance.T).T > 0, np.nan, 0 * mean)
    variance = np.maximum(sums[1] - sums[0] ** 2 / MEMBERS, 0.0) / (MEMBERS - 1)
    return mean, data.by_field(variance.T) + blank


def _over_nugget(
    transform: Transform, pos: Floats, latent: Floats, nugget: Floats
) -> Floats:
    """Return the mean in the data's units of latent values plus a nugget's noise.

    The trapezoidal rule is shifted from node to node, so its errors at a kink cancel.
    """
    if not nugget.any():
        return transform.to_data(pos, latent)
    steps = np.arange(-5, 5)[:, None] + np.arange(nugget.size) * (5**0.5 - 1) / 2 % 1
    shares = np.exp(-(steps**2) / 2)
    total = np.zeros(latent.shape)
    for z, share in zip(steps, shares / shares.sum(axis=0), strict=True):
        total += share * transform.to_data(pos, latent + z * np.sqrt(nugget))
    return total
