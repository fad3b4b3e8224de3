"""Ships that cross a sea, each with an error of its own."""

import numpy as np
from column_cases import Where, drawn, lags


def error_covariance(where):
    """Return that of the errors of `voyages`."""
    matrix = np.full((where.lat.size,) * 2, 0.25)
    if where.time is not None:
        matrix += 0.0625 * np.exp(-lags(where, where, "time") / 15)
    return matrix * (where.platform[:, None] == where.platform)


def voyages(count, ships, days=None, seed=0):
    """Return points on winding tracks, and their errors. Given days, those wander."""
    rng, platform = np.random.default_rng(seed), np.arange(count) % ships
    progress = rng.random(count)
    speeds, phases = rng.uniform([[[5]], [[0]]], [[[15]], [[7]]], (2, 2, ships))
    lat, lon = 12 * np.sin(speeds[:, platform] * progress + phases[:, platform])
    where = Where(lat, lon, None, days and days * progress, platform)
    return where, drawn(error_covariance(where), [2, seed], 1e-10)
