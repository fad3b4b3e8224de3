"""Points on the unit sphere, held as the rows of an ``(n, 3)`` array.

A point that has a time holds it in a fourth column, in the user's unit. In cokriging a
fifth holds the number of its variable, and the fourth is 0 if there is no time.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from .._types import Floats, Indices


def unit_vectors(lat: Floats, lon: Floats, *time: Floats) -> Floats:
    """Convert degrees to points, with +x at (0, 0) and +z at the north pole."""
    # Trigonometry in degrees is exact at the poles and exactly periodic.
    ring = cosdg(lat)
    columns = [ring * cosdg(lon), ring * sindg(lon), sindg(lat), *time]
    return np.stack(columns, axis=-1) + 0.0


def has_time(points: Floats) -> bool:
    """Tell whether points have a time."""
    return points.shape[-1] > 3


def variables_of(points: Floats) -> Indices | None:
    """Return the number of each point's variable, unless all are the primary, 0."""
    return points[:, 4].astype(np.uint32) if points.shape[1] > 4 else None


def of_variable(points: Floats, number: int) -> Floats:
    """Return points as those of one of several variables."""
    points = np.pad(points, ((0, 0), (0, 5 - points.shape[1])))
    points[:, 4] = number
    return points


def in_space(points: Floats) -> Floats:
    """Return points without any time."""
    return np.ascontiguousarray(points[..., :3])


def lat_lon(points: Floats) -> tuple[Floats, Floats]:
    """Convert vectors of any length to degrees, with longitudes in (-180, 180]."""
    x, y, z = points.T[:3]
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def chord(angle: ArrayLike) -> Floats:
    """Return the chord under an arc; arcs beyond π give the diameter."""
    return 2 * np.sin(np.minimum(angle, np.pi) / 2)


def arc(length: ArrayLike) -> Floats:
    """Return the arc over a chord."""
    return 2 * np.arcsin(np.minimum(length, 2.0) / 2)


def spiral(count: int) -> Floats:
    """Return the Fibonacci lattice: evenly spread points."""
    index = np.arange(count) + 0.5
    lat = np.degrees(np.arcsin(1 - 2 * index / count))
    return unit_vectors(lat, 180 * (3 - np.sqrt(5)) * index)
