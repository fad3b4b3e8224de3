"""A real window, on a virtual screen."""

import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scripts import run

# Once the window is up, the keyboard and mouse follow a script, and a key closes it.
VIEW = """
import subprocess, sys
import numpy as np, pyvista as pv
import gstools_sphkc as sk
from gstools_sphkc._globe.frames import Frames

def start(self, start=pv.RenderWindowInteractor.start):
    with subprocess.Popen(["xdotool", "sleep", "0.5", *sys.argv[1:], "key", "q"]):
        start(self)

def turn_to(self, frame, turn_to=Frames.turn_to):
    print(frame, end=" ")
    turn_to(self, frame)

Frames.turn_to = turn_to
pv.RenderWindowInteractor.start = start
grid = np.arange(-90, 91, 10), np.arange(0, 360, 10)
sk.plot_globe((*grid, [0, 1, 2]), np.ones((19, 36, 1)) * [0, 1, 2], "structured",
              coastlines=False, graticule=False, show=True, screenshot="left.png")
"""


@pytest.mark.skipif(
    not (all(map(shutil.which, ["xvfb-run", "xdotool"])) or os.environ.get("CI")),
    reason="needs Xvfb and xdotool",
)
def test_the_space_bar_plays_the_times_and_the_slider_chooses_one(tmp_path):
    # A server that resets whenever its last client leaves can turn the next one away.
    screen = ["xvfb-run", "-a", "-s", "-screen 0 800x800x24 -noreset"]
    play = "mousemove 300 300 key space sleep 2 key space"
    # To the slider's middle
    drag = "mousemove 450 32 mousedown 1 mouseup 1 sleep 0.5"
    shown = run(tmp_path, "-c", VIEW, *play.split(), *drag.split(), prefix=screen)
    assert "1 2 0 1" in shown
    colour = plt.imread(tmp_path / "left.png")[360, 320, :3]
    np.testing.assert_allclose(colour, plt.get_cmap("viridis")(0.5)[:3], atol=0.02)
