"""The area that two spherical caps share, to full relative precision."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require
from .._types import Floats

_PI_REMAINDER = 1.2246467991473532e-16  # π - np.pi


def cap_area(radius: ArrayLike) -> Floats:
    """Return the area of a cap on the unit sphere."""
    return 4 * np.pi * np.sin(np.divide(radius, 2)) ** 2


def cap_intersection_area(r0: ArrayLike, r1: ArrayLike, d: ArrayLike) -> Floats:
    """Return the area common to two caps on the unit sphere.

    Parameters
    ----------
    r0, r1 : array_like
        Angular radii of the caps, in radians, in [0, π].
    d : array_like
        Great-circle distance between their centres, in radians, in [0, π].

    Returns
    -------
    numpy.ndarray or float
        The area in steradians, in the broadcast shape of the arguments. Its error is
        below 1e-11 of the smaller cap's area.

    Examples
    --------
    Two hemispheres at right angles share a quarter of the sphere:

    >>> area = sk.cap_intersection_area(np.pi / 2, np.pi / 2, np.pi / 2)
    >>> print(f"{area / (4 * np.pi):.12f}")
    0.250000000000
    """
    r0, r1, d = np.broadcast_arrays(_angle(r0, "r0"), _angle(r1, "r1"), _angle(d, "d"))
    small, large = np.minimum(r0, r1), np.maximum(r0, r1)

    # The two centres and a crossing of the rims form a triangle with semi-perimeter s.
    # These are s - small, s - large, s - d and π - s, each zero at one tangency.
    gaps = [
        _exact_sum(large, d, -small) / 2,
        _exact_sum(small, d, -large) / 2,
        _exact_sum(small, large, -d) / 2,
        _exact_sum(2 * np.pi, -large, -d, -small, 2 * _PI_REMAINDER) / 2,
    ]
    area = np.select(
        [gaps[1] <= 0, gaps[2] <= 0],
        [cap_area(small), 0.0],
        # Here the caps cover the sphere, and the small one holds the other's outside.
        cap_area(small) - 4 * np.pi * np.cos(large / 2) ** 2,
    )
    crossing = np.all(np.greater(gaps, 0), axis=0)
    area[crossing] = _lens(small[crossing], large[crossing], np.array(gaps)[:, crossing])
    return np.clip(area, 0, cap_area(small))[()]


def _angle(value: ArrayLike, name: str) -> Floats:
    angle = as_floats(value, name)
    rule = f"{name} must lie in [0, π]"
    # The margin admits π rounded to single precision.
    inside = (angle >= 0) & (angle <= float(np.float32(np.pi)))
    require(inside, angle, rule, "angles are in radians on the unit sphere")
    return np.minimum(angle, np.pi)


def _exact_sum(*terms: Floats | float) -> Floats:
    """Add with Knuth's error-free transformation, so cancellation costs nothing."""
    total, lost = np.asarray(terms[0]), np.zeros(())
    for term in terms[1:]:
        new = total + term
        taken = new - total
        lost = lost + ((total - (new - taken)) + (term - taken))
        total = new
    return total + lost


def _lens(small: Floats, large: Floats, gaps: Floats) -> Floats:
    # The gaps add up to π, so the sine of one is also the sine of the other three.
    others = sum(np.roll(gaps, shift, axis=0) for shift in (1, 2, 3))
    p, q, r, s = np.sqrt(np.sin(np.minimum(gaps, others)))
    at_small = 2 * np.arctan2(p * r, s * q)
    at_large = 2 * np.arctan2(q * r, s * p)
    at_crossing = 2 * np.arctan2(p * q, s * r)
    # Gauss-Bonnet has an absolute error of one rounding, which ruins a small cap. The
    # sum of two segments does not, but is undefined for two hemispheres.
    turning = at_small * np.cos(small) + at_large * np.cos(large) + at_crossing
    segments = _segment(small, at_small) + _segment(large, at_large)
    return np.where(small > 0.5, 2 * (np.pi - turning), segments)


def _segment(radius: Floats, half_angle: Floats) -> Floats:
    """Signed area between an arc of a rim and the geodesic that joins its ends."""
    cos, sin2 = np.cos(radius), np.sin(radius) ** 2
    height = sin2 / (1 + np.abs(cos))
    sin_a, cos_a = np.sin(half_angle), np.cos(half_angle)
    triangle = np.arctan2(height * sin_a * cos_a, 1 - height * sin_a**2)
    area = 2 * np.sign(cos) * (half_angle * height - triangle)

    # In a thin segment, sector and triangle cancel. Integrate their difference instead.
    thin = half_angle < 0.1
    nodes, weights = np.polynomial.legendre.leggauss(6)
    rise = sin2[thin] * np.sin(np.outer((nodes + 1) / 2, half_angle[thin])) ** 2
    area[thin] = cos[thin] * half_angle[thin] * (weights @ (rise / (1 - rise)))
    return area
