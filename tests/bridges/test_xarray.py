import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from globe_cases import kriged
from truth import uniform

import gstools_sphkc as sk

GRID = np.arange(-20.0, 21, 10), np.arange(0.0, 31, 10)
POS = np.array(uniform(20))
FIELDS = np.random.default_rng(0).normal(size=(3, 20))


def through_a_file(dataset, folder):
    dataset.to_netcdf(folder / "maps.nc")
    found = xr.load_dataset(folder / "maps.nc")
    xr.testing.assert_identical(found, dataset)
    return found


def test_a_map_survives_a_file_and_plots(tmp_path):
    krige = kriged()
    mean, variance = krige.structured(GRID)
    maps = through_a_file(sk.to_xarray(krige), tmp_path)
    assert maps.field.dims == ("lat", "lon")
    np.testing.assert_array_equal([maps.field, maps.krige_var], [mean, variance])
    assert (maps.lat.units, maps.lon.standard_name) == ("degrees_north", "longitude")
    assert maps.Conventions.startswith("CF") and "_FillValue" not in maps.lat.encoding
    assert "longitude" in maps.field.plot().axes.get_xlabel()
    plt.close("all")
    maps.field[:] = 0
    np.testing.assert_array_equal(krige.field, mean)


@pytest.mark.parametrize(
    "lon", [[170, 180, -170, -160], [20, 0, 30, 10], [30, 20, 10, 0]]
)
def test_axes_become_monotonic_and_keep_their_values(lon):
    lat = np.array([10, -10, 0])
    maps = sk.to_xarray(
        (lat, lon), np.add.outer(1000 * lat, np.mod(lon, 360)), "structured"
    )
    np.testing.assert_array_equal(maps.field, 1000 * maps.lat + maps.lon % 360)
    assert np.all(np.abs(np.diff(maps.lon)) == 10)
    maps.field.plot()
    plt.close("all")


def test_many_fields_keep_their_times_and_units(tmp_path):
    times = pd.date_range("2020", periods=3)
    data = xr.DataArray(
        FIELDS, {"time": times}, ("time", "station"), attrs={"units": "K"}
    )
    krige = sk.SparseKrige(sk.StepKernelSphere(), POS, data)
    krige.set_condition(cond_err=0.1)
    mean = krige.structured(GRID)[0]
    maps = through_a_file(sk.to_xarray(krige), tmp_path)
    np.testing.assert_array_equal(maps.field.sel(time="2020-01-02"), mean[1])
    assert (maps.field.units, maps.krige_var.units) == ("K", "(K)^2")
    krige.set_condition(cond_val=FIELDS)
    krige(POS[:, :3])
    assert sk.to_xarray(krige).field.dims == ("layer", "point")


def test_ensembles(tmp_path):
    krige = sk.SparseKrige(sk.StepKernelSphere(), POS, FIELDS)
    draws = krige.simulate(GRID, 5, 1, "structured")
    named = {
        "mean": draws.mean(axis=1),
        "all": draws,
        "first": draws[0],
        "one": draws[0, :1],
    }
    maps = through_a_file(sk.to_xarray(GRID, named, "structured"), tmp_path)
    xr.testing.assert_allclose(maps["all"].mean("member"), maps["mean"])
    xr.testing.assert_equal(maps["all"].isel(layer=0), maps["first"])
    assert maps["one"].shape == (1, 5, 4)


def test_scattered_and_curvilinear_places_and_gstools_own_fields(tmp_path):
    srf = gs.SRF(gs.Exponential(latlon=True), mode_no=10, seed=1)
    values = srf(POS)
    points = through_a_file(sk.to_xarray(srf), tmp_path)
    np.testing.assert_array_equal([points.lat, points.lon, points.field], [*POS, values])
    sheet = sk.to_xarray(POS.reshape(2, 4, 5), np.ma.masked_less(values, 0))
    assert sheet.field.dims == sheet.lat.dims == ("y", "x")
    np.testing.assert_array_equal(sheet.field.isnull().values.ravel(), values < 0)
    xr.testing.assert_identical(sk.to_xarray(sheet), sheet)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((GRID, np.zeros((4, 5)), "structured"), "transposed"),
        ((GRID, np.zeros((2, 4, 5)), "structured"), r"\(5, 4\).*\(2, 4, 5\)"),
        ((POS, {"lat": POS[0]}), "name of a coordinate"),
        ((POS, np.zeros((2, 2, 2, 20))), "two axes"),
        ((xr.DataArray(FIELDS),), "coordinates named lat and lon"),
        ((POS,), "both"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        sk.to_xarray(*args)
