"""Where a drawing goes: a window, a notebook or a file."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._extras import optional
from .._progress import in_notebook
from .backend import has_screen, has_trame, pyvista, window_that_works
from .frames import MILLISECONDS, Frames
from .page import web_page


def new_plotter(panels: int, show: bool, to_file: bool) -> Any:
    """Return a plotter with a row of panels, off screen unless it may be shown."""
    pv = pyvista()
    if show and not (has_screen() or pv.OFF_SCREEN or in_notebook()):
        raise RuntimeError(
            "there is no display to open a window on; pass screenshot='globe.png'"
        )
    with window_that_works():
        plotter = pv.Plotter(
            shape=(1, panels),
            window_size=[640 * panels, 720],
            off_screen=True if not show and (to_file or not has_screen()) else None,
            border=False,
        )
    plotter.set_background("white")
    return plotter


def show_once(plotter: Any, picture: Path | None) -> None:
    """Open the window or draw in the notebook, and save any picture of it."""
    options: dict[str, Any] = {"screenshot": picture is not None and str(picture)}
    is_inline = getattr(plotter, "notebook", False)
    if is_inline:
        # PyVista would draw a picture that it took earlier.
        plotter.last_image = None
        if plotter.theme.jupyter_backend in (None, "trame") and not has_trame():
            options["jupyter_backend"] = "static"
    plotter.show(**options)
    if is_inline:
        # As a cell's last value, the plotter would be displayed again.
        plotter._ipython_display_ = lambda: None


def write(plotter: Any, path: Path, frames: Frames) -> None:
    """Write a picture, an animation or a web page, as the suffix says."""
    with _off_screen(plotter):
        if path.suffix.lower() == ".html":
            path.write_text(web_page(plotter, frames.caption(0)), "utf-8")
            return
        with _supersampled(plotter):
            if path.suffix.lower() == ".gif":
                path.write_bytes(_animation(plotter, frames))
            else:
                plotter.render()
                plotter.screenshot(str(path))


@contextlib.contextmanager
def _supersampled(plotter: Any) -> Iterator[None]:
    """Smooth lines and edges, which off screen no other anti-aliasing does."""
    from vtkmodules.vtkRenderingOpenGL2 import vtkRenderStepsPass, vtkSSAAPass

    # A user's own passes are left alone.
    panels = [panel for panel in plotter.renderers if panel.GetPass() is None]
    styles = [actor.GetProperty() for panel in panels for actor in panel.GetActors()]
    widths = [style.GetLineWidth() for style in styles]
    try:
        for panel in panels:
            smoothing = vtkSSAAPass()
            smoothing.SetDelegatePass(vtkRenderStepsPass())
            panel.SetPass(smoothing)
        for style, width in zip(styles, widths, strict=True):
            # The pass draws five times as many pixels, and counts widths in those.
            style.SetLineWidth(width * 5**0.5)
        yield
    finally:
        for panel in panels:
            if smoothing := panel.GetPass():
                smoothing.ReleaseGraphicsResources(plotter.render_window)
            panel.SetPass(None)
        for style, width in zip(styles, widths, strict=True):
            style.SetLineWidth(width)


def _animation(plotter: Any, frames: Frames) -> bytes:
    image = optional("PIL.Image", "plot", "an animation")

    def picture(frame: int) -> Any:
        frames.turn_to(frame)
        plotter.render()
        return image.fromarray(plotter.screenshot(return_img=True))

    # The bars hold every colour, so one palette serves, and nothing flickers.
    palette = picture(0).quantize(method=image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (
        picture(frame).quantize(palette=palette, dither=image.Dither.NONE)
        for frame in range(frames.count)
    )
    frames.turn_to(0)
    file = io.BytesIO()
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=MILLISECONDS, loop=0
    )
    return file.getvalue()


@contextlib.contextmanager
def _off_screen(plotter: Any) -> Iterator[None]:
    """PyVista refuses to photograph a plotter for the screen until it has been shown."""
    window = plotter.render_window
    hide = not getattr(plotter, "off_screen", True) and window.GetNeverRendered()
    if hide:
        plotter.off_screen = True
        window.SetOffScreenRendering(True)
    try:
        yield
    finally:
        if hide:
            plotter.off_screen = False
            window.SetOffScreenRendering(False)
