"""The exported page, in a real browser."""

import io
import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scripts import run

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
DRAW = """
import numpy as np, gstools_sphkc as sk
grid = np.arange(-90, 91, 10), np.arange(0, 360, 10)
east = np.outer(np.cos(np.radians(grid[0])), np.sin(np.radians(grid[1])))
sk.plot_globe(grid, east, "structured", cmap="viridis", view=(0, 0), graticule=False,
              coastlines=[([-60, 0, 60], [east] * 3) for east in (93, -93)],
              screenshot="page.html")
"""


@pytest.mark.skipif(not (BROWSER or os.environ.get("CI")), reason="needs Chromium")
@pytest.mark.usefixtures("renderer")
def test_the_globe_shows_and_turns_and_asks_no_host_for_anything(tmp_path):
    run(tmp_path, "-c", DRAW)
    requests, errors = [], []
    quiet = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=quiet)
        page = browser.new_page(viewport={"width": 400, "height": 450}, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))

        def drag():
            page.mouse.move(200, 200)
            page.mouse.down()
            for x in range(180, 100, -20):
                page.mouse.move(x, 200)
                page.wait_for_timeout(50)
            page.mouse.up()

        def wait_for_the_middle(is_right, act=lambda: None):
            for turn in range(100):
                # A busy browser may draw the globe before it listens to the mouse.
                if turn % 20 == 0:
                    act()
                picture = plt.imread(io.BytesIO(page.screenshot()))
                colours = plt.get_cmap("viridis")(np.arange(256))[:, :3]
                misses = np.abs(colours - picture[200, 200, :3]).max(axis=1)
                if misses.min() < 0.03 and is_right(misses.argmin() / 255):
                    return
                page.wait_for_timeout(100)
            pytest.fail(f"the middle has the colour {picture[200, 200]}; {errors}")

        page.goto((tmp_path / "page.html").as_uri())
        wait_for_the_middle(lambda level: abs(level - 0.5) < 0.05)
        page.wait_for_function(
            "() => global.renderWindow.getRenderers().flatMap((r) => r.getActors())"
            ".filter((a) => a.getMapper()?.getNumberOfClippingPlanes()).length == 2"
        )
        wait_for_the_middle(lambda level: level > 0.6, drag)
        # A browser with no window does not fetch icons, so those are read off the page.
        requests += page.evaluate(
            "[...document.links, ...document.querySelectorAll('link')].map(e => e.href)"
        )
    assert not errors
    assert {url.split(":")[0] for url in requests} <= {"file", "data", "blob"}
