"""What `to_xarray` gives can be written to netCDF, and opens as it was."""

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from time_cases import MODEL, POS, VALUES, as_dates

import gstools_sphkc as sk

pytestmark = pytest.mark.filterwarnings("ignore:Unable to decode time axis")

DAYS = np.array([3, 1.5, 9])
GRID = xr.DataArray(np.zeros((2, 3)), {"lat": [0.0, 5], "lon": [0.0, 5, 9]})
SPATIAL = sk.StepKernelSphere(nugget=0.1)


def reopened(maps, folder):
    maps.to_netcdf(folder / "maps.nc")
    found = xr.load_dataset(folder / "maps.nc", decode_timedelta=False)
    for name, array in maps.variables.items():
        if array.dtype.kind != "m":
            assert found[name].variable.equals(array), name
    with netCDF4.Dataset(folder / "maps.nc") as file:
        types = [np.dtype(v.dtype) for v in file.variables.values()]
        is_newer = any(t == np.int64 or t.kind == "u" for t in types)
        assert file.Conventions == "CF-1.9" or not is_newer
        for variable in file.variables.values():
            if getattr(variable, "standard_name", None) == "time":
                assert " since " in variable.units
    return found


def hours(days):
    return xr.DataArray(24 * days, dims="time", attrs={"units": "hours"})


SPELLINGS = {
    "dates": lambda days: as_dates(days).astype("M8[ns]"),
    "text": lambda days: as_dates(days).astype(str),
    "zone": lambda days: pd.DatetimeIndex(as_dates(days).astype("M8[s]"), tz="CET"),
    "nanoseconds": lambda days: as_dates(days).astype("M8[ns]") + np.timedelta64(7, "ns"),
    "noleap": lambda days: cftime.num2date(days, "days since 0850-02-27", "noleap"),
    "undecoded": lambda days: hours(days).assign_attrs(units="hours since 1800-1-1"),
    "numbers": lambda days: days,
    "hours": hours,
}


def targets(times):
    labelled = times
    if not isinstance(times, xr.DataArray):
        labelled = xr.DataArray(np.asarray(times), dims="time")
    stations = GRID.stack(station=["lat", "lon"])
    yield (GRID.lat, GRID.lon, times), "structured"
    yield (5, 5, times), "unstructured"
    yield (GRID.lat, GRID.lon, labelled), "unstructured"
    yield (stations.lat, stations.lon, labelled), "unstructured"
    yield (stations.lat, stations.lon, times[:1]), "unstructured"
    yield xr.broadcast(GRID.lat, GRID.lon, labelled), "unstructured"


@pytest.mark.parametrize("name", SPELLINGS)
def test_times_of_every_kind_in_every_layout(name, tmp_path):
    spelled = SPELLINGS[name]
    krige = sk.SparseKrige(MODEL, (*POS[:2], spelled(POS[2])), VALUES)
    for pos, mesh_type in targets(spelled(DAYS)):
        krige(pos, mesh_type)
        found = reopened(sk.to_xarray(krige), tmp_path)
        again = krige(xr.broadcast(found.lat, found.lon, found.time, found.field)[:3])[0]
        order = xr.broadcast(found.lat, found.lon, found.time, found.field)[3]
        np.testing.assert_allclose(again, order.values.ravel(), atol=1e-9)
        assert found.time.attrs.get("units") == ("hours" if name == "hours" else None)


def test_plain_numbers_get_the_unit_of_the_data():
    krige = sk.SparseKrige(MODEL, (*POS[:2], hours(POS[2])), VALUES)
    krige((5, 5, [1, 2]))
    assert sk.to_xarray(krige).time.units == "hours"
    krige((5, 5, hours(DAYS).assign_attrs(units="minutes")))
    time = sk.to_xarray(krige).time
    assert time.units == "minutes" and np.array_equal(time, 24 * DAYS)


LABELS = {
    "stacked": pd.MultiIndex.from_product([["a"], [1, 2, 3]], names=["name", "number"]),
    "intervals": pd.interval_range(0, 3),
    "periods": pd.period_range("2024-01", periods=3, freq="M"),
    "zone": pd.date_range("2024-01-01", periods=3, tz="CET"),
    "categories": pd.CategoricalIndex(["a", "b", "c"]),
    "mixed": np.array(["a", 2, None], object),
    "objects": np.array([1, 2, 3], object),
    "durations": pd.to_timedelta([1, 2, 3], "h"),
    "flags": np.array([True, False, True]),
    "unsigned": np.arange(3, dtype="u1"),
}


def labelled(values, dim, labels):
    attrs = {"units": "days since 2000-01-01", "history": ["a", "b"], "comment": None}
    array = xr.DataArray(values, dims=(dim, "place")[: np.ndim(values)], attrs=attrs)
    if isinstance(labels, pd.MultiIndex):
        return array.assign_coords(xr.Coordinates.from_pandas_multiindex(labels, dim))
    return array.assign_coords({dim: labels})


@pytest.mark.parametrize("name", LABELS)
def test_labels_of_every_kind_on_targets_and_on_fields(name, tmp_path):
    fields = labelled(np.outer([1, 2, 3], VALUES), "layer", LABELS[name])
    krige = sk.SparseKrige(SPATIAL, POS[:2], fields.assign_attrs(units="K"))
    lat = labelled([0.0, 5, 9], "site", LABELS[name]).assign_attrs(units="degrees_north")
    mean = krige((lat, [0, 0, 0]))[0]
    for maps in sk.to_xarray(krige), sk.to_xarray((lat, [0, 0, 0]), mean):
        np.testing.assert_array_equal(reopened(maps, tmp_path).field, mean)


def test_stacked_targets_keep_their_levels(tmp_path):
    lat = labelled([0.0, 5, 9], "site", LABELS["stacked"]).assign_attrs(units="degrees")
    found = reopened(sk.to_xarray((lat, [0, 0, 0]), [1, 2, 3]), tmp_path)
    assert found.number.values.tolist() == [1, 2, 3]


def test_odd_attributes_and_a_field_of_dates(tmp_path):
    onset = labelled(VALUES, "station", np.arange(260))
    krige = sk.SparseKrige(SPATIAL, POS[:2], onset)
    variance = krige((GRID.lat, GRID.lon), "structured")[1]
    sk.to_xarray(krige).to_netcdf(tmp_path / "maps.nc")
    found = xr.load_dataset(tmp_path / "maps.nc")
    np.testing.assert_array_equal(found.krige_var, variance)
    sk.to_xarray(POS[:2], onset).to_netcdf(tmp_path / "data.nc")
    assert "comment" not in xr.load_dataset(tmp_path / "data.nc").field.attrs


def test_the_one_time_of_the_data_is_not_that_of_the_results(tmp_path):
    snapshot = xr.DataArray(VALUES, {"time": as_dates(0).astype("M8[ns]")}, "station")
    krige = sk.SparseKrige(MODEL, POS[:2], snapshot)
    krige.structured((GRID.lat, GRID.lon, as_dates(DAYS)))
    found = reopened(sk.to_xarray(krige), tmp_path)
    assert np.all(found.time == as_dates(np.sort(DAYS)))
