"""Drawing a globe."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import file_to_write
from .._data.positions import points_of
from .._geometry.sphere import arc, lat_lon
from .._types import Floats, MeshType, PathLike, Positions
from . import lines
from .backend import pyvista, require_renderer
from .mesh import to_globe

_MISSING, _INK = "#d9d9d9", "#1a1a1a"


def plot_globe(
    pos: Positions | gs.field.Field,
    values: ArrayLike | Mapping[str, ArrayLike] | None = None,
    mesh_type: MeshType | None = None,
    *,
    scalars: str | None = None,
    std: bool | None = None,
    label: str | None = None,
    cmap: Any = "viridis",
    clim: tuple[float, float] | None = None,
    coastlines: Any = True,
    graticule: bool | float = True,
    points: bool | Positions | None = True,
    view: tuple[float, float] | None = None,
    plotter: Any = None,
    screenshot: PathLike | None = None,
    show: bool | None = None,
) -> Any:
    """Draw a field on a globe, in a window, a notebook, a file or your own plotter.

    Parameters
    ----------
    pos, values, mesh_type
        As for `to_globe`.
    scalars : str, optional
        The stored array to draw. By default ``"field"``, or else the first.
    std : bool, optional
        Draw the root of ``"krige_var"`` alongside, with a linked camera. By default this
        is done for a kriged field, unless `scalars` or `plotter` is given.
    label : str, optional
        The colour bar's title.
    cmap, clim
        A Matplotlib colour map, and the values at its ends. NaN is grey.
    coastlines : bool, list of (lat, lon), or PyVista mesh
        True draws a coarse, built-in outline. Otherwise your own lines, in degrees or
        as a mesh on a sphere of any radius.
    graticule : bool or float
        Its spacing in degrees; True suits it to the view.
    points : bool or (lat, lon)
        Places to mark. True marks the data of a kriged or conditioned field.
    view : (lat, lon), optional
        The place that the camera faces. By default, the middle of the data.
    plotter : pyvista.Plotter, optional
        Draw into its active subplot, and with `std` into the next one too.
    screenshot : path, optional
        Write a PNG. This needs no display.
    show : bool, optional
        Open the window, or draw in the notebook. By default this is done unless
        `screenshot` or `plotter` is given.

    Returns
    -------
    pyvista.Plotter

    Raises
    ------
    RuntimeError
        If this machine cannot render; the message says what to install.

    Examples
    --------
    >>> srf = gs.SRF(sk.StepKernelSphere(), generator=sk.SphereGenerator, seed=1)
    >>> _ = srf.structured((np.arange(-90, 91, 5), np.arange(0, 360, 5)))
    >>> plotter = sk.plot_globe(srf, label="anomaly", view=(50, 10), show=False)
    >>> list(plotter.scalar_bars.keys())
    ['anomaly']
    """
    pv, mesh = pyvista(), to_globe(pos, values, mesh_type)
    if not mesh.n_points:
        raise ValueError("there is nothing to draw: the field has no positions")
    stored = list(mesh.point_data.keys())
    name = scalars or mesh.active_scalars_name
    if std is None:
        std = (
            "krige_var" in stored
            and name != "krige_var"
            and scalars is None
            and plotter is None
        )
    for needed in [name] + ["krige_var"] * std:
        if needed not in stored:
            raise ValueError(f"the field stores {stored}, but not {needed!r}")
    panels = [(mesh[name], label or ("mean" if std else name), cmap, clim)]
    if std:
        panels.append((np.sqrt(mesh["krige_var"]), "standard deviation", "magma", None))

    if points is True:
        points = getattr(getattr(pos, "krige", pos), "cond_pos", None)
    marks = (
        np.empty((0, 3))
        if points is None or points is False
        else points_of(points, "points")
    )
    centre, half_width = _framing(mesh.points, marks, view)
    overlays = _overlays(coastlines, graticule, centre, half_width)

    is_ours = plotter is None
    show = is_ours and screenshot is None if show is None else show
    screenshot = None if screenshot is None else file_to_write(screenshot)
    if show or screenshot is not None:
        require_renderer()
    if is_ours:
        plotter = _new_plotter(len(panels), show, screenshot is not None)
    first = plotter.renderers.active_index
    if first + len(panels) > len(plotter.renderers):
        raise ValueError(
            "std=True needs a second subplot, as in pv.Plotter(shape=(1, 2))"
        )

    for index, panel in reversed(list(enumerate(panels, start=first))):
        plotter.subplot(*np.atleast_1d(plotter.renderers.index_to_loc(index)))
        _draw_field(plotter, mesh, *panel)
        for overlay, style in overlays:
            plotter.add_mesh(overlay, lighting=False, **style)
        if len(marks):
            size = float(np.clip(120 / np.sqrt(len(marks)), 1.5, 5))
            plotter.add_mesh(
                pv.PolyData((1.003 + 0.003 * half_width**2) * marks),
                color=_INK if index == first else "white",
                point_size=size,
                lighting=False,
            )
        _aim(plotter, centre, half_width)
    if std:
        plotter.link_views([first, first + 1])

    if screenshot is not None and not show:
        _photograph(plotter, screenshot)
    if show:
        plotter.show(screenshot=screenshot is not None and str(screenshot))
    return plotter


def _new_plotter(panels: int, show: bool, to_file: bool) -> Any:
    pv = pyvista()
    has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(
        os.environ
    )
    if show and not (has_screen or pv.OFF_SCREEN or "ipykernel" in sys.modules):
        raise RuntimeError(
            "there is no display to open a window on; pass screenshot='globe.png'"
        )
    plotter = pv.Plotter(
        shape=(1, panels),
        window_size=[640 * panels, 720],
        off_screen=True if not show and (to_file or not has_screen) else None,
        border=False,
    )
    plotter.set_background("white")
    return plotter


def _photograph(plotter: Any, path: PathLike) -> None:
    """Save what a plotter holds now, whether or not it has been shown or saved before."""
    window = plotter.render_window
    # PyVista refuses a plotter that is meant for the screen until that has been shown.
    hide = not getattr(plotter, "off_screen", True) and window.GetNeverRendered()
    if hide:
        plotter.off_screen = True
        window.SetOffScreenRendering(True)
    try:
        plotter.render()
        plotter.screenshot(str(path))
    finally:
        if hide:
            plotter.off_screen = False
            window.SetOffScreenRendering(False)


def _framing(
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


def _overlays(
    coastlines: Any, step: bool | float, centre: Floats, half_width: float
) -> list[tuple[Any, dict[str, Any]]]:
    overlays = []
    if step is not False and step is not None:
        across = np.degrees(half_width)
        if step is True:
            step = next(
                (s for s in (30, 10, 5, 2, 1, 0.5, 0.2, 0.1) if s < across / 1.5), 0.1
            )
        if not step >= across / 200:
            raise ValueError(
                f"graticule must be at least {across / 200:.2g} degrees, got {step}"
            )
        # Only the surroundings of a small region need its fine lines.
        (lat,), (lon,) = lat_lon(centre[None])
        reach = 6 * max(across, step) if step < 5 else 180
        south, north = max(lat - reach, -90), min(lat + reach, 90)
        side = min(reach / np.cos(np.radians(max(-south, north))), 180)
        grid = lines.graticule(step, south, north, lon - side, lon + side)
        overlays.append((grid, {"color": "#808080", "line_width": 1, "opacity": 0.6}))
    if coastlines is not False and coastlines is not None:
        if coastlines is True:
            coastlines = lines.coastlines()
        elif isinstance(coastlines, pyvista().DataSet):
            coastlines = lines.on_sphere(coastlines)
        else:
            coastlines = lines.polylines(coastlines)
        overlays.append((coastlines, {"color": _INK, "line_width": 1.5}))
    # Lifted a little, so that the surface does not hide them.
    return [(mesh.scale(1.002), style) for mesh, style in overlays if mesh.n_points]


def _draw_field(
    plotter: Any, mesh: Any, values: Floats, title: str, cmap: Any, clim: Any
) -> None:
    # Something must hide the far side, and lie under the sag of the coarsest face.
    floor = np.linalg.norm(mesh.cell_centers().points, axis=1).min()
    ball = pyvista().Sphere(radius=0.995 * floor, theta_resolution=180, phi_resolution=91)
    plotter.add_mesh(ball, color=_MISSING, lighting=False)

    finite = values[np.isfinite(values)]
    if clim is None:
        clim = (finite.min(), finite.max()) if finite.size else (0, 1)
    # PyVista gives meshes that share a title one bar, and so one range of colours.
    while title in plotter.scalar_bars.keys():  # noqa: SIM118 (not a dict)
        title += " "
    # Points are drawn as flat squares, whose corners the ball would cut off.
    layer = mesh.scale(1.012) if mesh.n_verts else mesh.copy(deep=False)
    layer.point_data["drawn"] = values
    # Without lighting, a colour on the globe is the colour on the bar.
    plotter.add_mesh(
        layer,
        scalars="drawn",
        cmap=cmap,
        clim=clim,
        nan_color=_MISSING,
        lighting=False,
        point_size=float(np.clip(600 / np.sqrt(mesh.n_points), 3, 12)),
        scalar_bar_args={
            "title": title,
            "vertical": False,
            "fill": True,
            "background_color": plotter.background_color,
            "position_x": 0.15,
            "position_y": 0.025,
            "width": 0.7,
            "height": 0.09,
            "fmt": _tick_format(*clim),
            "color": _INK if plotter.background_color.float_rgb[1] > 0.5 else "white",
            "title_font_size": 22,
            "label_font_size": 20,
        },
    )
    plotter.scalar_bars[title].GetTitleTextProperty().SetLineOffset(-8)


def _tick_format(low: float, high: float) -> str:
    """Show enough digits to tell the ticks apart, with no exponent if that is short."""
    size, span = max(abs(low), abs(high)), abs(high - low)
    if span >= 100 and size < 1e6:
        return "%.0f"
    return "%.3g" if span > 0.1 * size else "%.5g"


def _aim(plotter: Any, centre: Floats, half_width: float) -> None:
    up = (0, 0, 1) if abs(centre[2]) < 1 - 1e-9 else (-np.sign(centre[2]), 0, 0)
    plotter.camera_position = [tuple(6 * centre), (0, 0, 0), up]
    plotter.enable_parallel_projection()
    left, bottom, right, top = plotter.renderer.viewport
    width, height = plotter.window_size
    aspect = (right - left) * width / ((top - bottom) * height)
    plotter.camera.parallel_scale = half_width * max(1.22, 1.05 / aspect)
    # Leave the bottom of the panel to the colour bar.
    plotter.camera.SetWindowCenter(0, -0.14)
    plotter.reset_camera_clipping_range()
