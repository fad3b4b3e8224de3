"""Where the camera looks from, and how much it sees."""

from typing import Any

import numpy as np

from .._data.positions import points_of
from .._geometry.sphere import arc
from .._types import Floats


def framing(
    vertices: Floats, marks: Floats, view: tuple[float, float] | None
) -> tuple[Floats, float]:
    """Return the direction to look from, and half the width that must be seen."""
    centre = vertices.mean(axis=0)
    is_regional = np.min(vertices @ centre) > 0
    if view is not None:
        centre = points_of(view, "view")[0]
    elif not is_regional and len(marks):
        centre = marks.mean(axis=0)
    if np.linalg.norm(centre) < 0.1:
        centre = points_of((20, 0))[0]
    centre = centre / np.linalg.norm(centre)
    reach = float(arc(np.linalg.norm(vertices - centre, axis=1).max()))
    return centre, float(np.sin(min(reach, np.pi / 2))) if reach > 1e-9 else 1.0


def aim(plotter: Any, centre: Floats, half_width: float, has_header: bool) -> None:
    """Point the active camera, leaving room for the colour bar and any slider."""
    up = (0, 0, 1) if abs(centre[2]) < 1 - 1e-9 else (-np.sign(centre[2]), 0, 0)
    plotter.camera_position = [tuple(6 * centre), (0, 0, 0), up]
    plotter.enable_parallel_projection()
    left, bottom, right, top = plotter.renderer.viewport
    width, height = plotter.window_size
    aspect = (right - left) * width / ((top - bottom) * height)
    scale, shift = (1.33, 0.06) if has_header else (1.22, 0.14)
    plotter.camera.parallel_scale = half_width * max(scale, 1.05 / aspect)
    plotter.camera.SetWindowCenter(0, -shift)
    plotter.reset_camera_clipping_range()
