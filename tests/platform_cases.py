"""Ships that cross a sea, each with an error of its own."""

import numpy as np
from column_cases import Where


def voyages(count, ships, days=None, seed=0, deviation=0.5):
    """Return points on winding tracks, and their errors. Given days, those also wander."""
    rng, platform = np.random.default_rng(seed), np.arange(count) % ships
    progress = rng.random(count)
    speeds, phases = rng.uniform([[[5]], [[0]]], [[[15]], [[7]]], (2, 2, ships))
    lat, lon = 12 * np.sin(speeds[:, platform] * progress + phases[:, platform])
    errors = deviation * rng.normal(size=ships)[platform]
    for own in (platform == ship for ship in range(ships if days else 0)):
        matrix = np.exp(-4 * np.abs(progress[own] - progress[own, None]))
        errors[own] += (
            deviation / 2 * np.linalg.cholesky(matrix) @ rng.normal(size=own.sum())
        )
    return Where(lat, lon, None, days and days * progress, platform), errors
