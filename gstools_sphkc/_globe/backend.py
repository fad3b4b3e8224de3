"""Finding out whether PyVista is installed, and whether it can draw."""

import functools
import subprocess
import sys
from typing import Any

from .._extras import optional

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


def pyvista() -> Any:
    """Import PyVista, or say how to install it."""
    return optional("pyvista", "plot", "a globe")


def require_renderer() -> None:
    """Raise where VTK, finding no OpenGL, would crash the interpreter."""
    if sys.platform == "linux" and not _can_render():
        raise RuntimeError(
            "VTK finds no OpenGL to draw with; on Debian or Ubuntu, run "
            "apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri"
        )


@functools.cache
def _can_render() -> bool:
    probe = subprocess.run(
        [sys.executable, "-c", _PROBE], capture_output=True, check=False
    )
    return probe.returncode == 0
