"""Finding out whether PyVista is installed, and whether it can draw."""

import contextlib
import functools
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from .._extras import optional

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
print(window.GetClassName())
raise SystemExit(not window.SupportsOpenGL())
"""


def pyvista() -> Any:
    """Import PyVista, or say how to install it."""
    return optional("pyvista", "plot", "a globe")


def require_renderer() -> None:
    """Raise where VTK, finding no OpenGL, would crash the interpreter."""
    if sys.platform == "linux" and _working_window() is None:
        raise RuntimeError(
            "VTK finds no OpenGL to draw with; on Debian or Ubuntu, run "
            "apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri"
        )


@functools.cache
def _working_window() -> str | None:
    probe = subprocess.run(
        [sys.executable, "-c", _PROBE], capture_output=True, text=True, check=False
    )
    return None if probe.returncode else probe.stdout.split()[-1]


def has_screen() -> bool:
    """Tell whether a window could be opened."""
    return sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))
    )


@contextlib.contextmanager
def window_that_works() -> Iterator[None]:
    """Keep VTK from trying X first where there is none, and warning of that."""
    key = "VTK_DEFAULT_OPENGL_WINDOW"
    kind = None if has_screen() or key in os.environ else _working_window()
    if kind:
        os.environ[key] = kind
    try:
        yield
    finally:
        if kind:
            del os.environ[key]


def has_trame() -> bool:
    """Tell whether a notebook can have a globe that turns."""
    bridge = ["trame_pyvista"] if pyvista().version_info >= (0, 49) else []
    try:
        for module in "trame", "trame_vtk", "ipywidgets", *bridge:
            importlib.import_module(module)
    except ImportError:
        return False
    return True
