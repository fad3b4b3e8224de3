"""Limits on the parameters that the models share."""

import numpy as np

#: Beyond these the kernel is a flat disc or a single ring, and a fit only wanders.
SHAPE_BOUNDS = {"mu": (0.05, 10.0), "nu": (0.05, 50.0)}


def check_domain(name: str, latlon: bool, geo_scale: float) -> None:
    """Refuse any domain but the surface of a sphere."""
    if not latlon:
        raise ValueError(
            f"{name} is defined on the sphere only, so latlon must be True; "
            "for planar coordinates use a GSTools model such as gs.Spherical"
        )
    if not 0 < geo_scale < np.inf:
        raise ValueError(
            "geo_scale, the radius of the sphere, must be positive and finite, "
            f"got {geo_scale}; for kilometres use gs.KM_SCALE"
        )


def check_range(length: float, geo_scale: float) -> None:
    """Refuse a range longer than the circumference, which is a mix-up of units."""
    if length > 2 * np.pi * geo_scale * (1 + 1e-12):
        raise ValueError(
            "the range len_scale can be at most the circumference, "
            f"2π·geo_scale = {2 * np.pi * geo_scale:.6g}, got {length:.6g}; if it is in "
            "kilometres pass geo_scale=gs.KM_SCALE, if in degrees gs.DEGREE_SCALE"
        )
