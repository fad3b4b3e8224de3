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
from matplotlib.font_manager import findfont, get_font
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

behind = [(np.linspace(-60, 60, 9), np.full(9, east)) for east in (92, 95, -93)]
for name, lines in ("behind", behind), ("nothing", False):
    sk.plot_globe(grid, 0 * ones, "structured", view=(0, 0), graticule=False,
                  coastlines=lines, points=lines and lines[0], screenshot=f"{name}.png")
for k, title in enumerate(TITLES):
    sk.plot_globe(([0], [0]), [1], label=title, screenshot=f"title{k}.png", **bare)
days = 2460310.5 + np.arange(3)
values = np.where(np.arange(12).reshape(2, 2, 3) == 0, np.inf, 1.0)
sk.plot_globe(([50, 51], [7, 8], days), values, "structured", label="|u| < $1 or $2",
              screenshot="days.html", **bare)
"""
#: Each title is followed by what is left of it if some characters are lost.
TITLES = [
    *("δ¹⁸O (‰) µg m⁻³", "¹O (‰) µg m³", "|u|", "u", "rain, Осадки", "rain,"),
    *("US$ per US$", "US per US"),
]
DRAW = f"TITLES = {TITLES!a}{DRAW}"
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


def test_nothing_on_the_far_side_shows_round_the_edge(folder):
    found, wanted = (plt.imread(folder / f"{k}.png") for k in ("behind", "nothing"))
    np.testing.assert_allclose(found, wanted, atol=0.02)


def test_titles_keep_all_their_characters(folder):
    def width(k):
        band = plt.imread(folder / f"title{k}.png")[620:652, :, :3]
        return np.ptp(np.flatnonzero((band.max(axis=2) < 0.6).any(axis=0)))

    widths = np.array([width(k) for k in range(len(TITLES))])
    # Matplotlib lays out the same font, with some 5 blank pixels at the ends. VTK may
    # round each character's width to a pixel.
    font = get_font(findfont("DejaVu Sans"))
    font.set_size(22, 72)
    for title, found in zip(TITLES, widths, strict=True):
        font.set_text(title)
        assert found == pytest.approx(
            font.get_width_height()[0] / 64, abs=5 + len(title) / 2
        ), title
    assert np.all(widths[::2] > widths[1::2] + 8)


def scene_of(page):
    archive = base64.b64decode(re.search(r'base64Str = "(.+)"', page)[1])
    return zipfile.ZipFile(io.BytesIO(archive)).read("index.json").decode()


def test_a_page_says_its_time_and_is_valid_json_whatever_the_values(folder):
    page = (folder / "days.html").read_text("utf-8")
    assert ">time 2460310.5<" in page and '"|u| < $1 or $2"' in scene_of(page)
    json.loads(scene_of(page), parse_constant=pytest.fail)


def test_a_page_holds_its_viewer_and_its_values(folder):
    page = (folder / "page.html").read_text("utf-8")
    assert not re.search(r"<script[^>]* src=", page)
    text = scene_of(page)
    contents = [
        base64.b64decode(a["content"]) for a in json.loads(text)["hashes"].values()
    ]
    assert np.arange(1.0, 7).tobytes() in contents
    assert '"depth"' in text and '"parallelProjection": true' in text
