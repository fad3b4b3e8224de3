import gstools as gs
import iris_sample_data
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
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
        assert np.degrees(gap) < 0.2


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
    monkeypatch.setattr(backend, "_working_window", backend._working_window.__wrapped__)
    with pytest.raises(RuntimeError, match="libegl1"):
        sk.plot_globe(([0], [0]), [1], screenshot=tmp_path / "a.png")


@pytest.mark.parametrize("south", [50.76, 89.999])
def test_a_grid_of_metres_has_all_its_faces(south):
    mesh = globe(np.linspace(south, south + 0.001, 30), np.linspace(6.68, 6.6815, 40))
    assert mesh.n_cells == 29 * 39


def displaced(lat, lon):
    """Tilt a grid, so that latitude and longitude each change along both of its axes."""
    x, y, z = np.moveaxis(vectors(np.meshgrid(lat, lon, indexing="ij")), -1, 0)
    x, z = 0.8 * x + 0.6 * z, 0.8 * z - 0.6 * x
    coords = {"lat": np.degrees(np.arcsin(z)), "lon": np.degrees(np.arctan2(y, x))}
    return xr.DataArray(
        np.stack([x, y, z], -1) @ DIRECTION,
        {name: (("j", "i"), degrees) for name, degrees in coords.items()},
        ("j", "i"),
    )


@pytest.mark.parametrize("order", [("j", "i"), ("i", "j")])
def test_a_curvilinear_grid_closes_at_its_seam(order):
    mesh = sk.to_globe(
        displaced(np.arange(-30, 31, 2), np.arange(0, 360, 2)).transpose(*order)
    )
    assert mesh.area == pytest.approx(2 * np.pi, rel=1e-3)
    assert faces_outward(mesh)
    np.testing.assert_allclose(mesh["field"], mesh.points @ DIRECTION, atol=1e-6)


def test_nodes_with_no_or_coded_coordinates_join_nothing():
    array = displaced(np.arange(30), np.arange(40))
    array.lat[5, 5] = np.nan
    array.lat[20, 20] = array.lon[20, 20] = -1
    assert sk.to_globe(array).n_cells == 29 * 39 - 8


def test_a_tripolar_grid_has_no_slit_along_its_fold():
    path = f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
    with xr.open_dataset(path, decode_times=False) as file:
        mesh = sk.to_globe(file.tos)
    rims = mesh.extract_feature_edges(feature_edges=False, manifold_edges=False)
    assert rims.points[:, 2].max() < np.sin(np.radians(75))


def test_each_of_many_fields_is_an_array():
    lat, lon = np.arange(0, 40, 10), np.arange(0, 30, 10)
    mesh = sk.to_globe((lat, lon), [plane(lat, lon), -plane(lat, lon)], "structured")
    np.testing.assert_allclose(mesh["field_0"], mesh.points @ DIRECTION)
    np.testing.assert_allclose(mesh["field_1"], -mesh["field_0"])


def wrf(count=3):
    lat, lon = np.meshgrid(np.arange(8.0), np.arange(8.0), indexing="ij")
    dims, values = ("Time", "south_north", "west_east"), np.arange(count * 64.0)
    coords = {"XLAT": (dims, [lat + lon / 9] * count), "XLONG": (dims, [lon] * count)}
    coords["XTIME"] = "Time", np.datetime64("2024-01-01", "ns") + DAY * np.arange(count)
    return xr.DataArray(values.reshape(count, 8, 8), coords, dims, "T2")


DAY = np.timedelta64(1, "D")


def caption_of(*field):
    plotter = sk.plot_globe(*field, plotter=pv.Plotter(off_screen=True), coastlines=False)
    return next(a.GetInput() for a in plotter.actors.values() if hasattr(a, "SetInput"))


def test_coordinates_that_repeat_along_time_make_one_surface():
    field = wrf()
    for each in field, field.transpose("south_north", "Time", ...), field.to_dataset():
        mesh = sk.to_globe(each)
        assert (mesh.n_points, mesh.n_cells, mesh.n_verts) == (64, 49, 0)
        np.testing.assert_array_equal(
            [mesh[f"T2_{k}"] for k in range(3)], field.values.reshape(3, 64)
        )
    assert sk.to_globe(wrf(1)).n_cells == 49
    for pos in (field.XLAT, field.XLONG), (field.XLAT.values, field.XLONG.values):
        np.testing.assert_array_equal(
            sk.to_globe(pos, field)["field_2"], field[2].values.ravel()
        )
    stations = sk.to_globe(field[:, 0])
    np.testing.assert_array_equal(stations["T2_1"], field[1, 0])
    moving = sk.to_globe(field.assign_coords(XLONG=field.XLONG + field // 64 / 4))
    assert [np.isfinite(moving[f"T2_{k}"]).sum() for k in range(3)] == [64] * 3


def test_captions_name_the_time_in_full():
    assert caption_of(wrf()) == "XTIME 2024-01-01"
    axes = [0, 1], [0, 1]
    for times, wanted in [
        (2460310.0 + np.arange(3), "time 2460310"),
        (1.7e9 + 0.5 + np.arange(3), "time 1700000000.5"),
        (xr.DataArray([0.1 + 0.2, 1, 2], attrs={"units": "hours"}), "time 0.3 hours"),
    ]:
        assert caption_of((*axes, times), np.zeros((2, 2, 3)), "structured") == wanted
    runs = wrf().XTIME.values
    coords = {"time": runs, "lat": axes[0], "lon": axes[1]}
    valid = "time", runs + DAY, {"standard_name": "time"}
    forecast = xr.DataArray(np.zeros((3, 2, 2)), coords).assign_coords(valid_time=valid)
    assert caption_of(forecast) == "valid_time 2024-01-02"


def test_letters_that_the_font_lacks_are_not_lost_in_silence():
    with pytest.warns(UserWarning, match="has no '雨'"):
        sk.plot_globe(([0], [0]), [1], label="雨", plotter=pv.Plotter(off_screen=True))
