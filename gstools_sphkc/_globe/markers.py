"""Markers that lie flat on the globe.

A point sprite faces the camera, so towards the limb the surface cuts through it.
"""

from typing import Any

import numpy as np

from .._types import Floats
from .backend import pyvista


def discs(points: Floats, radius: float, lift: float, rise: float = 0) -> tuple[Any, int]:
    """Return a mesh of discs at some height, and how many of its points each has.

    A disc's centre stands ``rise`` times its radius above its rim.
    """
    count = len(points)
    sides = 14 if count <= 5000 else 8 if count <= 50_000 else 4
    helper = np.eye(3)[np.argmin(np.abs(points), axis=1)]
    first = np.cross(points, helper)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    axes = np.stack([first, np.cross(points, first)], axis=1)
    corners = np.arange(sides)
    circle = np.column_stack([f(2 * np.pi * corners / sides) for f in (np.cos, np.sin)])
    rims = (1 + lift) * points[:, None] + radius * circle @ axes
    tips = (1 + lift + rise * radius) * points[:, None]
    fan = np.column_stack([0 * corners, 1 + corners, 1 + np.roll(corners, -1)])
    faces = (sides + 1) * np.arange(count)[:, None, None] + fan
    vertices = np.concatenate([tips, rims], axis=1).reshape(-1, 3)
    mesh = pyvista().PolyData.from_regular_faces(vertices, faces.reshape(-1, 3))
    return mesh, sides + 1
