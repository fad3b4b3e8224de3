"""Ovals of four circular arcs on the sphere: stand-ins for ellipses with exact areas.

In its own frame an oval is centred on +z, with its major axis along x. Arcs 0 and 2 are
the tight ends, at +x and -x, and arcs 1 and 3 the flat sides. Turned back by as many
quarter turns as its number, each arc has its centre in the x-z plane and faces +x.
"""

import numpy as np

from .._compiled import compiled, inlined
from .._types import Floats
from .arctan import arctan2

#: The flat sides bulge outwards, which all here relies on, up to a major axis of π.
MAX_MAJOR_AXIS = 3.0
#: At this ratio a side's radius is 20 semi-major axes, and it costs two or three digits.
MIN_RATIO = 0.05

#: An oval's record: semi-axes, area, and x/z at a junction of arcs. Then come an end and
#: a side, each as its centre's x and z, sin²(radius/2), and how far ahead of its centre
#: its points lie.
Oval = tuple[float, ...]
MAJOR, MINOR, AREA, JUNCTION = range(4)

#: Arcs are lengthened by this angle, so that no crossing slips through a junction.
#: Since they meet tangentially, that strays from the oval only by its square.
_OVERRUN = 3e-7


def ovals(major: Floats, ratio: Floats) -> Floats:
    """Return records, along a new last axis, for semi-major axes and axis ratios."""
    # Everything is built from the difference of the axes, to stay exact near a circle.
    excess = major * np.maximum(1 - ratio, 1e-14)
    minor = major - excess
    sin_b, cos_b = np.sin(minor), np.cos(minor)
    # An end of radius `minor - slack` would make the sides geodesics. It takes the share
    # of that radius which the draughtsman's four-centre ellipse takes in the plane.
    slack = np.arctan2(
        2 * sin_b * np.sin(excess / 2) ** 2,
        cos_b * (1 - np.sin(major) * sin_b) + sin_b**2 * np.cos(major),
    )
    shortfall = (
        slack + (minor - slack) * excess / minor * (ratio + np.hypot(1, ratio) - 1) / 2
    )
    end_offset = excess + shortfall
    # Side and end are tangent: cos(ρ₂ - ρ₁) = cos(end offset) cos(side offset).
    side_offset = np.arctan2(
        2 * np.sin(shortfall + excess / 2) * np.sin(excess / 2), np.sin(shortfall)
    )

    area, records = 0.0, []
    for offset, other, radius in (
        (end_offset, side_offset, minor - shortfall),
        (-side_offset, end_offset, minor + side_offset),
    ):
        half_angle = np.arctan2(np.tan(other), np.abs(np.sin(offset)))
        x, z, share = np.sin(offset), np.cos(offset), np.sin(radius / 2) ** 2
        ahead = np.sin(radius) * np.cos(half_angle)
        aside = np.sin(radius) * np.sin(half_angle)
        height = z * np.cos(radius) - x * ahead
        area = area + 8 * (
            share * half_angle + np.arctan2(x * aside, 1 + z + np.cos(radius) + height)
        )
        records += [x, z, share, np.sin(radius) * np.cos(half_angle + _OVERRUN)]
    return np.stack([major, minor, area, aside / height, *records], axis=-1)


@inlined
def record(ovals: Floats, place: int, ring: int) -> Oval:
    """Read a record as a tuple. A view would be reference-counted at every use."""
    o = ovals[place, ring]
    return o[0], o[1], o[2], o[3], o[4], o[5], o[6], o[7], o[8], o[9], o[10], o[11]


@compiled
def _arc(oval: Oval, k: int) -> Oval:
    return oval[8:12] if k & 1 else oval[4:8]


@compiled
def holds(oval: Oval, x: float, y: float, z: float) -> bool:
    """Tell whether a point, in the oval's frame, is inside it."""
    at_end = abs(x) > oval[JUNCTION] * z
    cx, cz, share, _ = _arc(oval, 0 if at_end else 1)
    x, y = (abs(x), abs(y)) if at_end else (abs(y), abs(x))
    return (x - cx) ** 2 + y * y + (z - cz) ** 2 < 4 * share


@compiled
def turned(x: float, y: float, quarters: int) -> tuple[float, float]:
    """Turn a vector anticlockwise."""
    x, y = (-y, x) if quarters & 1 else (x, y)
    return (-x, -y) if quarters & 2 else (x, y)


@compiled
def circle(oval: Oval, k: int) -> tuple[tuple[float, float, float], float]:
    """Return the centre of arc ``k``, and sin² of half its radius."""
    cx, cz, share, _ = _arc(oval, k)
    x, y = turned(cx, 0.0, k)
    return (x, y, cz), share


@compiled
def on_arc(oval: Oval, k: int, x: float, y: float, z: float) -> bool:
    """Tell whether a point of the circle of arc ``k`` is on the arc."""
    cx, cz, _, ahead = _arc(oval, k)
    return turned(x, y, -k)[0] * cz - z * cx >= ahead


@compiled
def swept(oval: Oval, k: int, x: float, y: float, z: float) -> float:
    """Return the area that a radius sweeps from +x to a point of arc ``k``."""
    (cx, cz, share, _), (x, y) = _arc(oval, k), turned(x, y, -k)
    sector = share * arctan2(y, x * cz - z * cx)
    triangle = arctan2(cx * y, 2 - 2 * share + cz + z)
    area = k * oval[AREA] / 4 + 2 * (sector + triangle)
    return area + oval[AREA] if area < 0 else area


def major_axes(points: Floats, angles: Floats) -> Floats:
    """Return unit tangents at angles from east. A pole has the east of longitude 0."""
    east = np.cross([0.0, 0.0, 1.0], points)
    east[np.linalg.norm(east, axis=1) < 1e-13] = 0.0, 1.0, 0.0
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    return np.cos(angles)[:, None] * east + np.sin(angles)[:, None] * np.cross(
        points, east
    )
