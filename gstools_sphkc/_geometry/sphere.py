"""Unit vectors, held as the rows of an ``(n, 3)`` array, and angles between them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from .._types import Floats


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Convert degrees to unit vectors, with +x at (0, 0) and +z at the north pole."""
    # Trigonometry in degrees is exact at the poles and exactly periodic.
    ring = cosdg(lat)
    columns = [ring * cosdg(lon), ring * sindg(lon), sindg(lat)]
    return np.stack(columns, axis=-1) + 0.0


def lat_lon(vectors: Floats) -> tuple[Floats, Floats]:
    """Convert vectors of any length to degrees, with longitudes in (-180, 180]."""
    x, y, z = vectors.T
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
