import gstools as gs
import matplotlib.pyplot as plt
import netCDF4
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


def dated(years, units="K"):
    fields = FIELDS[: len(years)]
    return xr.DataArray(fields, {"year": years}, ("year", "site"), attrs={"units": units})


def test_a_stored_map_keeps_its_own_labels():
    krige = sk.SparseKrige(sk.StepKernelSphere(), POS, dated([2001, 2002], "degC"))
    old = krige.structured(GRID, store=["old", False])[0]
    krige.set_condition(cond_val=dated([2021, 2022, 2023]) + 273)
    assert list(sk.to_xarray(krige).year) == [2001, 2002]
    krige.set_condition(cond_val=dated([2021, 2022, 2023]))
    new = krige()[0]
    maps = sk.to_xarray(krige)
    assert (maps.old.units, maps.field.units) == ("degC", "K")
    np.testing.assert_array_equal(maps.old.dropna("year").sel(year=[2001, 2002]), old)
    np.testing.assert_array_equal(maps.field.dropna("year").sel(year=2023), new[2])


@pytest.mark.parametrize("years", [[2002, 2001], [2003, 2002, 2004]])
def test_several_arrays_are_joined_as_in_a_dataset(years):
    named = {"a": dated([2001, 2002]), "b": dated(years)}
    found, expected = sk.to_xarray(POS, named), xr.Dataset(named)
    for name in "year", "a", "b":
        np.testing.assert_array_equal(found[name], expected[name])
    np.testing.assert_array_equal(sk.to_globe(POS, named)["b_1"], expected.b[1])


@pytest.mark.parametrize("step", [0, [0]])
def test_a_single_time_keeps_its_coordinate(step):
    data = dated([2001, 2002]).isel(year=step)
    krige = sk.SparseKrige(sk.StepKernelSphere(), POS, data)
    krige.structured(GRID)
    maps = sk.to_xarray(krige)
    assert (maps.year.item(), maps.field.dims) == (2001, ("lat", "lon"))
    assert sk.to_xarray(POS, data).year.item() == 2001


def test_a_map_on_a_curvilinear_grid(tmp_path):
    lat, lon = (
        xr.DataArray(a, {"j": [4, 3, 2, 1]}, ("j", "i")) for a in POS.reshape(2, 4, 5)
    )
    krige = sk.SparseKrige(sk.StepKernelSphere(), POS, dated([2001, 2002]))
    krige((lat, lon))
    krige(only_mean=True)
    maps = through_a_file(sk.to_xarray(krige), tmp_path)
    assert maps.mean_field.dims == ("year", "j", "i") and list(maps.j) == [4, 3, 2, 1]
    np.testing.assert_array_equal([maps.lat, maps.lon], [lat, lon])
    np.testing.assert_allclose(maps.field, FIELDS[:2].reshape(2, 4, 5))
    krige((lat.values, lon.values))
    assert sk.to_xarray(krige).lat.dims == ("y", "x")


@pytest.mark.parametrize("decode", [True, False])
def test_packed_input_comes_back_through_both_readers(decode, tmp_path):
    values = np.add.outer(*GRID) / 4 + 280
    values[1, 2] = np.nan
    stale = {"valid_range": np.int16([-9000, 9000]), "grid_mapping": "crs"}
    stale |= {"cell_measures": "area: a", "ancillary_variables": "flag"}
    source = xr.DataArray(values, {"lat": GRID[0], "lon": GRID[1]}, attrs=stale)
    source = source.assign_attrs(units="K").expand_dims(
        time=pd.date_range("2020", periods=2)
    )
    source.time.attrs["climatology"] = "limits"
    packing = {
        "dtype": "i2",
        "scale_factor": 0.25,
        "add_offset": 280,
        "_FillValue": -9999,
    }
    source.to_dataset(name="t").to_netcdf(tmp_path / "in.nc", encoding={"t": packing})
    given = xr.load_dataset(tmp_path / "in.nc", decode_cf=decode)

    krige = sk.SparseKrige(
        sk.StepKernelSphere(), xr.broadcast(given.lat, given.lon), given.t
    )
    np.testing.assert_array_equal(krige.cond_val[0], values.ravel())
    for dataset in sk.to_xarray(given), sk.to_xarray(GRID, {"t": given.t}, "structured"):
        assert set(dataset.t.attrs) == {"long_name", "units", "grid_mapping"}
        assert dataset.t.grid_mapping == "spatial_ref"
        assert "climatology" not in dataset.time.attrs
        dataset.to_netcdf(tmp_path / "out.nc")
        found = xr.load_dataset(tmp_path / "out.nc")
        xr.testing.assert_equal(found.t.drop_vars("spatial_ref"), source)
        with netCDF4.Dataset(tmp_path / "out.nc") as file:
            np.testing.assert_array_equal(file["t"][:].filled(np.nan), source)


STAGGERED = xr.Dataset(
    {"u": (("slat", "lon"), np.ones((4, 4))), "t": (("lat", "lon"), np.ones((5, 4)))},
    {"slat": ("slat", GRID[0][1:] - 5, {"units": "degrees_north"})}
    | {"lat": GRID[0], "lon": GRID[1]},
)


def test_one_grid_of_a_staggered_dataset():
    assert list(sk.to_xarray(STAGGERED.drop_vars("u"))) == ["t"]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((GRID, np.zeros((4, 5)), "structured"), "transposed"),
        ((GRID, np.zeros((2, 4, 5)), "structured"), r"\(5, 4\).*\(2, 4, 5\)"),
        ((POS, {"lat": POS[0]}), "name of a coordinate"),
        ((POS, np.zeros((2, 2, 2, 20))), "two axes"),
        ((xr.DataArray(FIELDS),), "coordinates named lat and lon"),
        ((POS,), "both"),
        ((STAGGERED,), "several grids.*'u'.*'t'.*which"),
        ((POS, {"a": dated([1])[0], "b": dated([2])[0]}), "labels conflict"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        sk.to_xarray(*args)
