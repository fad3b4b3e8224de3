"""What one panel holds: a field, its colour bar, and the lines and marks above it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.sphere import lat_lon
from .._gis.borders import border_degrees
from .._gis.features import is_geometry
from .._types import Floats
from . import lines
from .backend import pyvista
from .colours import Scale
from .lettering import for_vtk, is_formula, use_font
from .markers import discs

_MISSING, _INK = "#d9d9d9", "#1a1a1a"
#: Heights above the unit sphere. A line is drawn facing the camera, so towards the limb
#: it cuts into whatever lies less than half its width below it.
_DOTS, _HALOS, _LINES = 0.0005, 0.003, 0.006
#: About the size of a pixel, over half the width that is seen.
_PIXEL = 1 / 300
#: Dots are low cones, so where two overlap, each keeps the part nearer to its centre.
_RISE = 0.2

#: A mesh, and the arguments that draw it.
Overlay = tuple[Any, dict[str, Any]]


class Panel(NamedTuple):
    """Values of shape (frames, places), and how to show them."""

    frames: Floats
    title: str
    scale: Scale


def draw_field(
    plotter: Any,
    mesh: Any,
    at_points: Callable[[Floats], Floats],
    panel: Panel,
    half_width: float,
) -> Callable[[int], None]:
    """Draw the first frame, and return the function that puts another in its place."""
    # Something must hide the far side, and lie under the sag of the coarsest face.
    floor = np.linalg.norm(mesh.cell_centers().points, axis=1).min()
    ball = pyvista().Sphere(radius=0.995 * floor, theta_resolution=180, phi_resolution=91)
    plotter.add_mesh(ball, color=_MISSING, lighting=False)

    layer, copies = mesh.copy(deep=False), 1
    if mesh.n_verts:
        pixels = np.clip(380 / np.sqrt(mesh.n_points), 1.5, 7)
        layer, copies = discs(mesh.points, pixels * _PIXEL * half_width, _DOTS, _RISE)

    ends = panel.scale.clim

    def turn_to(frame: int) -> None:
        values = panel.frames[min(frame, len(panel.frames) - 1)]
        # An infinite value has the colour of its end of the bar.
        values = at_points(np.where(np.isinf(values), np.clip(values, *ends), values))
        layer.point_data["drawn"][:] = np.repeat(values, copies)
        layer.Modified()

    layer.point_data["drawn"] = np.zeros(layer.n_points)
    turn_to(0)
    if half_width < 1:
        _clear_band(plotter, 0, 0.145)
        if len(panel.frames) > 1:
            _clear_band(plotter, 0.915, 1)
    title, scale = panel.title, panel.scale
    # PyVista gives meshes that share a title one bar, and so one range of colours.
    while title in plotter.scalar_bars.keys():  # noqa: SIM118 (not a dict)
        title += " "
    # Without lighting, a colour on the globe is the colour on the bar.
    plotter.add_mesh(
        layer,
        scalars="drawn",
        cmap=scale.cmap,
        clim=scale.clim,
        nan_color=_MISSING,
        lighting=False,
        scalar_bar_args={
            "title": title,
            "vertical": False,
            "position_x": 0.15,
            "position_y": 0.025,
            "width": 0.7,
            "height": 0.09,
            "n_labels": scale.ticks.size,
            "fmt": scale.format,
            "color": ink_for(plotter),
            "title_font_size": 22,
            "label_font_size": 20,
        },
    )
    bar = plotter.scalar_bars[title]
    bar.SetTitle(for_vtk(title))
    for style in bar.GetTitleTextProperty(), bar.GetLabelTextProperty():
        use_font(style)
    bar.SetCustomLabels(pyvista().convert_array(scale.ticks, deep=True))
    bar.UseCustomLabelsOn()
    bar.GetLabelTextProperty().SetJustificationToCentered()
    # VTK would cut off a formula that was moved up.
    bar.GetTitleTextProperty().SetLineOffset(0 if is_formula(title) else -8)
    return turn_to


def draw_overlays(plotter: Any, overlays: list[Overlay]) -> None:
    """Draw lines and marks, but only where the globe is behind them.

    They lie above the surface, so near its edge they would stand out as specks, even
    from the far side. A plane that faces the camera cuts each off there.
    """
    from vtkmodules.vtkCommonDataModel import vtkPlane

    planes = []
    for mesh, style in overlays:
        radius = np.linalg.norm(mesh.points, axis=1).min()
        planes.append((plane := vtkPlane(), np.sqrt(max(radius**2 - 1, 0))))
        plotter.add_mesh(mesh, lighting=False, **style).mapper.AddClippingPlane(plane)

    def face_the_camera(renderer: Any, event: str) -> None:
        towards = np.array(renderer.GetActiveCamera().GetViewPlaneNormal())
        for plane, distance in planes:
            plane.SetNormal(*towards)
            plane.SetOrigin(*(distance * towards))

    plotter.renderer.AddObserver("StartEvent", face_the_camera)


def _clear_band(plotter: Any, bottom: float, top: float) -> None:
    """Blank a strip of the panel for text, since a region's globe runs off its edges."""
    from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkPolyDataMapper2D

    corners = [[0.0, bottom, 0], [1, bottom, 0], [1, top, 0], [0, top, 0]]
    units, mapper, actor = vtkCoordinate(), vtkPolyDataMapper2D(), vtkActor2D()
    units.SetCoordinateSystemToNormalizedViewport()
    mapper.SetTransformCoordinate(units)
    mapper.SetInputData(pyvista().PolyData(corners, faces=[4, 0, 1, 2, 3]))
    actor.SetMapper(mapper)
    actor.GetProperty().SetColor(plotter.background_color.float_rgb)
    plotter.renderer.AddActor(actor)


def ink_for(plotter: Any) -> str:
    """Return a colour for text that shows on the background."""
    return _INK if plotter.background_color.float_rgb[1] > 0.5 else "white"


def graticule_lines(
    step: bool | float, centre: Floats, half_width: float
) -> list[Overlay]:
    """Return parallels and meridians ``step`` degrees apart; True suits the view."""
    if step is False or step is None:
        return []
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
    style = {"color": "#808080", "line_width": 1, "opacity": 0.6}
    return [(grid.scale(1 + _HALOS), style)] if grid.n_points else []


def coast_lines(given: Any) -> list[Overlay]:
    """Return dark lines in a light halo, so that they show on any colour."""
    if given is False or given is None:
        return []
    if given is True:
        mesh = lines.coastlines()
    elif isinstance(given, pyvista().DataSet):
        mesh = lines.on_sphere(given)
    elif is_geometry(given):
        mesh = lines.polylines(border_degrees(given, "coastlines"))
    else:
        mesh = lines.polylines(given)
    if not mesh.n_points:
        return []
    return [
        (mesh.scale(1 + _HALOS), {"color": "white", "line_width": 3}),
        (mesh.scale(1 + _LINES), {"color": _INK, "line_width": 1.2}),
    ]


def marks_at(points: Floats, half_width: float, on_dark: bool) -> list[Overlay]:
    """Return dots, with a light rim if they are large enough to have one."""
    if not len(points):
        return []
    pixel = _PIXEL * half_width
    pixels = float(np.clip(55 / np.sqrt(len(points)), 0.8, 3.2))
    if pixels < 2:
        dots = discs(points, pixels * pixel, _LINES + pixel)[0]
        return [(dots, {"color": "white" if on_dark else _INK})]
    return [
        (discs(points, (pixels + 1) * pixel, _LINES + pixel)[0], {"color": "white"}),
        (discs(points, pixels * pixel, _LINES + 1.2 * pixel)[0], {"color": _INK}),
    ]
