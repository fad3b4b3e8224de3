"""A real window, on a virtual screen."""

import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scripts import run

# Once the window is up, the mouse drags the slider to its middle, and a key closes it.
VIEW = """
import subprocess
import numpy as np, pyvista as pv
import gstools_sphkc as sk

def start(self, start=pv.RenderWindowInteractor.start):
    script = "mousemove 296 32 mousedown 1 mousemove 450 32 mouseup 1 sleep 0.2 key q"
    with subprocess.Popen(["xdotool", "sleep", "0.5", *script.split()]):
        start(self)

pv.RenderWindowInteractor.start = start
grid = np.arange(-90, 91, 10), np.arange(0, 360, 10)
fields = np.arange(3)[:, None, None] * np.ones((19, 36))
sk.plot_globe(grid, fields, "structured", coastlines=False, graticule=False, show=True,
              screenshot="left.png")
"""


@pytest.mark.skipif(
    not (all(map(shutil.which, ["xvfb-run", "xdotool"])) or os.environ.get("CI")),
    reason="needs Xvfb and xdotool",
)
def test_the_slider_chooses_a_field(tmp_path):
    # A server that resets whenever its last client leaves can turn the next one away.
    screen = ["xvfb-run", "-a", "-s", "-screen 0 800x800x24 -noreset"]
    run(tmp_path, "-c", VIEW, prefix=screen)
    colour = plt.imread(tmp_path / "left.png")[360, 320, :3]
    np.testing.assert_allclose(colour, plt.get_cmap("viridis")(0.5)[:3], atol=0.02)
