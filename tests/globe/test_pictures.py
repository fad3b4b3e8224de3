"""What is drawn, read back from the pixels. One process draws all the pictures."""

import base64
import io
import itertools
import json
import re
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image, ImageSequence
from scipy import ndimage
from scripts import run
from truth import vectors

DRAW = """
import numpy as np, pyvista as pv
import gstools_sphkc as sk

bare = {"coastlines": False, "graticule": False}
grid = lat, lon = np.arange(-90, 91.0), np.arange(360.0)
values = 1.0 * (np.hypot(lat[:, None] - 30, lon - 60) < 4)
values[np.hypot(lat[:, None] + 20, lon - 10) < 6] = np.nan
sk.plot_globe(grid, values, "structured", view=(0, 20), screenshot="spots.png", **bare)

grid = lat, lon = np.arange(-90, 91, 5), np.arange(0, 360, 5)
ones = np.ones((lat.size, lon.size))
for kind, plotter in enumerate([pv.Plotter(off_screen=True), pv.Plotter()]):
    for east in 0, 180:
        sk.plot_globe(grid, ones * np.cos(np.radians(lon)), "structured", cmap="viridis",
                      view=(2, east + 2), plotter=plotter, **bare,
                      screenshot=f"~/{kind}_{east}.png")

sk.plot_globe(grid, [0 * ones, ones, 2 * ones], "structured", screenshot="3.gif", **bare)
sk.plot_globe(grid, 0 * ones, "structured", clim=(0, 1), graticule=False, view=(0, 0),
              coastlines=[([-20, 20], [0, 0])], screenshot="coast.png")
sk.plot_globe(([0, 0, 0], [0, 60, 180]), [1, 1, 0], view=(0, 0), screenshot="dots.png",
              **bare)
sk.plot_globe(([50, 51], [7, 8, 9]), [[1, 2, 3], [4, 5, 6]], "structured", label="depth",
              screenshot="page.html", **bare)
"""
VIRIDIS = plt.get_cmap("viridis")


@pytest.fixture(scope="module")
def folder(renderer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    run(folder, "-c", DRAW, **dict.fromkeys(["HOME", "USERPROFILE"], str(folder)))
    return folder


def above_the_bar(path):
    return plt.imread(path)[:620, :, :3]


def where(image, colour):
    return np.abs(image - colour[:3]).max(axis=2) < 0.02


def middle_of(image):
    return image[len(image) // 2, image.shape[1] // 2, :3]


def test_a_marked_place_is_drawn_where_it_belongs(folder):
    def pixels(colour):
        rows, cols = np.nonzero(where(above_the_bar(folder / "spots.png"), colour))
        return np.array([cols, -rows])

    disc = pixels(VIRIDIS(0.0))
    centre, radius = (disc.max(axis=1) + disc.min(axis=1)) / 2, np.ptp(disc[0]) / 2
    for colour, place in (VIRIDIS(1.0), (30, 40)), ([0.85] * 3, (-20, -10)):
        found = (np.median(pixels(colour), axis=1) - centre) / radius
        np.testing.assert_allclose(found, vectors(place)[1:], atol=0.02)


def test_screenshots_from_a_users_plotter_are_fresh(folder):
    for kind, (east, value) in itertools.product([0, 1], [(0, 1.0), (180, 0.0)]):
        image = plt.imread(folder / f"{kind}_{east}.png")
        np.testing.assert_allclose(middle_of(image), VIRIDIS(value)[:3], atol=0.03)


def test_an_animation_has_each_field_on_one_scale(folder):
    with Image.open(folder / "3.gif") as file:
        frames = [np.array(f.convert("RGB")) / 255 for f in ImageSequence.Iterator(file)]
    expected = VIRIDIS([0, 0.5, 1])[:, :3]
    np.testing.assert_allclose(list(map(middle_of, frames)), expected, atol=0.05)


def test_a_coast_shows_on_the_darkest_colour(folder):
    rows = above_the_bar(folder / "coast.png")[260:360, 310:330]
    assert np.mean(rows.mean(axis=2).max(axis=1) > 0.6) > 0.9


def test_dots_are_whole_and_only_foreshortened(folder):
    labels, count = ndimage.label(where(above_the_bar(folder / "dots.png"), VIRIDIS(1.0)))
    assert count == 2
    side, middle = sorted(np.bincount(labels.ravel())[1:])
    assert side / middle == pytest.approx(np.cos(np.radians(60)), abs=0.12)


def test_a_page_holds_its_viewer_and_its_values(folder):
    page = (folder / "page.html").read_text("utf-8")
    assert not re.search(r"<script[^>]* src=", page)
    archive = base64.b64decode(re.search(r'base64Str = "(.+)"', page)[1])
    text = zipfile.ZipFile(io.BytesIO(archive)).read("index.json").decode()
    contents = [
        base64.b64decode(a["content"]) for a in json.loads(text)["hashes"].values()
    ]
    assert np.arange(1.0, 7).tobytes() in contents
    assert '"depth"' in text and '"parallelProjection": true' in text
