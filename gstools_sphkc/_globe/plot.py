"""Drawing a globe."""

from __future__ import annotations

from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import file_to_write
from .._data.places import Places
from .._data.results import Results, Values
from .._types import Floats, MeshType, PathLike, Positions
from .backend import pyvista, require_renderer
from .camera import aim, framing
from .colours import VIRIDIS, Scale
from .frames import Frames
from .mesh import surface_of
from .output import new_plotter, show_once, write
from .page import page_writer
from .scene import (
    Panel,
    coast_lines,
    draw_field,
    draw_overlays,
    graticule_lines,
    marks_at,
)


def plot_globe(
    pos: Positions | gs.field.Field,
    values: Values = None,
    mesh_type: MeshType | None = None,
    *,
    levels: ArrayLike | None = None,
    scalars: str | None = None,
    std: bool | None = None,
    label: str | None = None,
    cmap: Any = VIRIDIS,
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

    Many times, levels, fields or members share one colour scale, and get a slider. In a
    window, the space bar plays and stops them.

    Parameters
    ----------
    pos, values, mesh_type, levels
        As for `to_globe`.
    scalars : str, optional
        The stored array to draw. By default ``"field"``, or else the first.
    std : bool, optional
        Draw the root of ``"krige_var"`` alongside, with a linked camera. By default this
        is done for a kriged field, unless `scalars` or `plotter` is given.
    label : str, optional
        The colour bar's title.
    cmap, clim
        A Matplotlib colour map, and the values at its ends. NaN is grey. Unless you
        choose, values that reach about as far below zero as above get a diverging map.
        Any diverging map is centred on zero, if that is among the values.
    coastlines : bool, geometry, list of (lat, lon), or PyVista mesh
        True draws Natural Earth's, at 1:50m. Otherwise your own: polygons or lines from
        GeoPandas in any CRS, or lines in degrees, or a mesh on a sphere of any radius.
    graticule : bool or float
        Its spacing in degrees; True suits it to the view.
    points : bool or (lat, lon)
        Places to mark. True marks the data of a kriged or conditioned field.
    view : (lat, lon), optional
        The place that the camera faces. By default, the middle of the data.
    plotter : pyvista.Plotter, optional
        Draw into its active subplot, and with `std` into the next one too.
    screenshot : path, optional
        Write a ``.png``, a ``.gif`` that runs through them, or an ``.html`` page
        that turns, which needs the ``jupyter`` extra. None needs a display.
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
    pyvista()
    results = Results.of(pos, values, mesh_type, levels).in_frames()
    mesh, at_points = surface_of(results)
    if not (
        mesh.n_points and results.arrays and all(a.size for a in results.arrays.values())
    ):
        raise ValueError("there is nothing to draw: the field has no positions or values")
    name = scalars or (
        "field" if "field" in results.arrays else next(iter(results.arrays))
    )
    if std is None:
        is_kriged = "krige_var" in results.arrays and name != "krige_var"
        std = is_kriged and scalars is None and plotter is None
    panels = _panels(results, name, std, label, cmap, clim)

    marks = _marks(pos, points)
    has_value = at_points(np.any(~np.isnan(panels[0].frames), axis=0) * 1.0) > 0
    seen = mesh.points[has_value] if has_value.any() else mesh.points
    centre, half_width = framing(seen, marks, view)
    overlays = graticule_lines(graticule, centre, half_width) + coast_lines(coastlines)

    show = plotter is None and screenshot is None if show is None else show
    path = None if screenshot is None else file_to_write(screenshot)
    suffix = path.suffix.lower() if path else ""
    if suffix == ".html":
        page_writer()
    if show or path:
        require_renderer()
    if plotter is None:
        plotter = new_plotter(len(panels), show, path is not None)
    first = plotter.renderers.active_index
    if first + len(panels) > len(plotter.renderers):
        raise ValueError(
            "std=True needs a second subplot, as in pv.Plotter(shape=(1, 2))"
        )

    turns = []
    for index, panel in reversed(list(enumerate(panels, start=first))):
        plotter.subplot(*np.atleast_1d(plotter.renderers.index_to_loc(index)))
        turns.append(draw_field(plotter, mesh, at_points, panel, half_width))
        draw_overlays(plotter, overlays + marks_at(marks, half_width, index > first))
        aim(plotter, centre, half_width, len(panels[0].frames) > 1)
    if std:
        plotter.link_views([first, first + 1])
    frames = Frames(plotter, turns, results, name)

    # A picture of a window is taken as the viewer leaves it.
    at_closing = show and suffix not in (".gif", ".html")
    if path and not at_closing:
        write(plotter, path, frames)
    if show or not path:
        frames.add_slider()
    if show:
        show_once(plotter, path if at_closing else None)
    return plotter


def _marks(pos: Any, points: bool | Positions | None) -> Floats:
    if points is True and isinstance(pos, gs.field.Field):
        points = getattr(getattr(pos, "krige", pos), "cond_pos", None)
    if points is None or isinstance(points, bool):
        return np.empty((0, 3))
    places = Places.of(points, name="points", temporal=None)
    return np.unique(places.points.xyz, axis=0) if places.times else places.points.xyz


def _panels(
    results: Results,
    name: str,
    std: bool,
    label: str | None,
    cmap: Any,
    clim: tuple[float, float] | None,
) -> list[Panel]:
    def frames_of(needed: str) -> Floats:
        if needed not in results.arrays:
            stored = list(results.arrays)
            raise ValueError(f"the field stores {stored}, but not {needed!r}")
        return results.arrays[needed].reshape(-1, results.places.size)

    values, units = frames_of(name), results.unit(name)
    unit = f" ({units})" if units else ""
    title = label or f"{'mean' if std else results.title(name)}{unit}"
    panels = [Panel(values, title, Scale.of(values, cmap, clim))]
    if std:
        deviations = np.sqrt(frames_of("krige_var"))
        if len(deviations) not in (1, len(values)):
            raise ValueError(
                f"krige_var has {len(deviations)} fields, and {name} has {len(values)}; "
                "pass std=False"
            )
        scale = Scale.of(deviations, "magma", None)
        panels.append(Panel(deviations, f"standard deviation{unit}", scale))
    return panels
