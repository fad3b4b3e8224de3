import itertools
import os
import subprocess
import sys

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import pyvista as pv
from globe_cases import DIRECTION, kriged, plane
from truth import uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc._globe import backend, lines


def globe(lat, lon):
    return sk.to_globe((lat, lon), plane(lat, lon), "structured")


def faces_outward(mesh):
    raw = mesh.compute_normals(consistent_normals=False)
    return np.all(
        np.sum(raw.cell_data["Normals"] * mesh.cell_centers().points, axis=1) > 0.9
    )


@pytest.mark.parametrize(
    "lat", [np.arange(-90, 91, 2), np.arange(89, -90, -2), np.arange(-90, 90, 2)]
)
@pytest.mark.parametrize(
    "lon",
    [
        np.arange(0, 360, 2),
        np.arange(-180, 181, 2),
        np.arange(360, -1, -2),
        np.arange(20.1, 380.2, 2).astype(np.float32),
        np.roll(np.arange(-179, 180, 2), 40),
    ],
)
def test_a_global_grid_closes(lat, lon):
    mesh = globe(lat, lon)
    assert mesh.n_open_edges == 0
    assert mesh.area == pytest.approx(4 * np.pi, rel=0.01)
    assert faces_outward(mesh)
    np.testing.assert_allclose(mesh["field"], mesh.points @ DIRECTION, atol=2e-3)


def test_known_places():
    lat, lon = np.arange(-90, 91, 10), np.arange(0, 360, 10)
    mesh = sk.to_globe(
        (lat, lon), 1000.0 * lat[:, None] + lon * (abs(lat) < 90)[:, None], "structured"
    )
    for point, value in ([1, 0, 0], 0), ([0, 1, 0], 90), ([0, 0, 1], 90000):
        assert mesh["field"][mesh.find_closest_point(point)] == value
    for cape in (-34.8, 20.0), (8.1, 77.5), (-10.7, 142.5):  # Agulhas, Comorin, York
        gap = np.linalg.norm(lines.coastlines().points - vectors(cape), axis=1).min()
        assert np.degrees(gap) < 1


@pytest.mark.parametrize(
    "lon",
    [
        np.arange(170, 191),
        np.r_[170:181, -179:-169],
        np.r_[-180:-169, 170:181],
        np.r_[350:360, 0:11],
    ],
)
@pytest.mark.parametrize("north", [30, 90])
def test_a_regional_grid_stays_a_patch(lon, north):
    mesh = globe(np.arange(north + 1), lon)
    assert mesh.area == pytest.approx(
        np.radians(20) * np.sin(np.radians(north)), rel=1e-3
    )
    assert faces_outward(mesh)


def test_a_band_keeps_its_poles_open():
    assert globe(np.arange(-30, 31), np.arange(360)).area == pytest.approx(
        2 * np.pi, rel=1e-3
    )


def test_fields_points_missing_values_and_files(tmp_path):
    krige = kriged()
    mean, variance = krige(uniform(30, 1))
    mesh = sk.to_globe(krige)
    assert (mesh.n_verts, mesh.n_cells) == (30, 30)
    np.testing.assert_array_equal([mesh["field"], mesh["krige_var"]], [mean, variance])

    values = np.ma.masked_greater(plane([0, 10], [0, 10, 20]), 2)
    sk.to_globe(([0, 10], [0, 10, 20]), values, "structured").save(tmp_path / "a.vtp")
    np.testing.assert_array_equal(
        pv.read(tmp_path / "a.vtp")["field"], values.filled(np.nan).ravel()
    )


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((([0, 1], [0, 1, 2]), np.zeros((3, 2)), "structured"), r"\(2, 3\).*\(3, 2\)"),
        ((([100], [0]), [1]), "swapped"),
        ((gs.SRF(gs.Gaussian(dim=2)),), "latlon=True"),
        ((kriged(),), "stores nothing"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        sk.to_globe(*args)


def test_panels_cameras_and_the_theme():
    theme, krige = pv.global_theme.to_dict(), kriged()
    krige.structured((np.arange(40, 60), np.arange(170, 190)))
    plotter = sk.plot_globe(
        krige, show=False, coastlines=[([0, 50, np.nan, 1, 2], [0, 90, 0, 1, 2])]
    )
    left, right = plotter.renderers
    assert left.camera is right.camera
    assert set(plotter.scalar_bars.keys()) == {"mean", "standard deviation"}
    assert -np.dot(left.camera.direction, vectors((49.5, 179.5))) > 0.9999
    assert pv.global_theme.to_dict() == theme


def test_errors_say_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(backend, "_PROBE", "import os; os.abort()")
    monkeypatch.setattr(backend, "_can_render", backend._can_render.__wrapped__)
    with pytest.raises(RuntimeError, match="libegl1"):
        sk.plot_globe(([0], [0]), [1], screenshot=tmp_path / "a.png")


def test_without_pyvista():
    code = """
import sys
sys.modules["pyvista"] = sys.modules["matplotlib"] = None
import gstools_sphkc as sk
print(sk.SparseKrige(sk.StepKernelSphere(), ([0], [0]), [7])(([0], [0]))[0])
sk.to_globe(([0], [0]), [1])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "[7.]" in run.stdout
    assert "gstools-sphkc[plot]" in run.stderr


@pytest.mark.usefixtures("renderer")
def test_a_marked_place_is_drawn_where_it_belongs(tmp_path):
    code = """
import numpy as np
import gstools_sphkc as sk
lat, lon = np.arange(-90, 91.0), np.arange(360.0)
values = 1.0 * (np.hypot(lat[:, None] - 30, lon - 60) < 4)
values[np.hypot(lat[:, None] + 20, lon - 10) < 6] = np.nan
sk.plot_globe((lat, lon), values, "structured", view=(0, 20), coastlines=False,
              graticule=False, screenshot="globe.png")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    image = plt.imread(tmp_path / "globe.png")[:630, :, :3]

    def pixels(colour):
        rows, cols = np.nonzero(np.abs(image - colour[:3]).max(axis=2) < 0.02)
        return np.array([cols, -rows])

    disc = pixels(plt.get_cmap("viridis")(0.0))
    centre, radius = (disc.max(axis=1) + disc.min(axis=1)) / 2, np.ptp(disc[0]) / 2
    for colour, place in (
        (plt.get_cmap("viridis")(1.0), (30, 40)),
        ([0.85] * 3, (-20, -10)),
    ):
        found = (np.median(pixels(colour), axis=1) - centre) / radius
        np.testing.assert_allclose(found, vectors(place)[1:], atol=0.02)


@pytest.mark.parametrize("south", [50.76, 89.999])
def test_a_grid_of_metres_has_all_its_faces(south):
    mesh = globe(np.linspace(south, south + 0.001, 30), np.linspace(6.68, 6.6815, 40))
    assert mesh.n_cells == 29 * 39


@pytest.mark.usefixtures("renderer")
def test_screenshots_from_a_users_plotter_are_fresh(tmp_path):
    code = """
import numpy as np, pyvista as pv
import gstools_sphkc as sk
lat, lon = np.arange(-90, 91, 5), np.arange(0, 360, 5)
values = np.outer(0 * lat + 1, np.cos(np.radians(lon)))
for kind, plotter in enumerate([pv.Plotter(off_screen=True), pv.Plotter()]):
    for east in 0, 180:
        sk.plot_globe((lat, lon), values, "structured", view=(2, east + 2),
                      plotter=plotter, graticule=False, coastlines=False,
                      screenshot=f"~/{kind}_{east}.png")
"""
    home = dict.fromkeys(["HOME", "USERPROFILE"], str(tmp_path))
    subprocess.run([sys.executable, "-c", code], env=os.environ | home, check=True)
    for kind, (east, colour) in itertools.product([0, 1], [(0, 1.0), (180, 0.0)]):
        image = plt.imread(tmp_path / f"{kind}_{east}.png")
        middle = image[len(image) // 2, image.shape[1] // 2, :3]
        np.testing.assert_allclose(middle, plt.get_cmap("viridis")(colour)[:3], atol=0.03)
