"""Stations and tracks, in each of the layouts of chapter 9 of the CF conventions."""

import re

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from time_cases import KINDS, MODEL, TARGETS, as_dates, kriged, product

import gstools_sphkc as sk

pytestmark = pytest.mark.filterwarnings("ignore:left out .* values that are NaN")

AT = *TARGETS[:2], as_dates(TARGETS[2])


class Record:
    """A few stations with gaps, at some whole days or hours."""

    def __init__(self, seed, step=1):
        rng = np.random.default_rng(seed)
        count, length = rng.integers(3, 7, 2) if seed else (4, 4)
        self.lat, self.lon = rng.uniform(-20, 20, (2, count))
        hours = np.sort(rng.choice(400 // step, length, replace=False)) * step
        self.times = as_dates(hours / 24).astype("M8[ns]")
        self.values = rng.normal(size=(length, count))
        self.values[rng.integers(length), rng.integers(count)] = np.nan
        self.when, self.station = np.nonzero(~np.isnan(self.values))

    def listed(self):
        pos = self.lat[self.station], self.lon[self.station], self.times[self.when]
        return pos, self.values[self.when, self.station]

    def map(self):
        return sk.SparseKrige(MODEL, *self.listed())(AT)

    def points(self):
        (lat, lon, time), values = self.listed()
        arrays = {"lat": lat, "lon": lon, "time": time, "v": values}
        return xr.Dataset({name: ("obs", a) for name, a in arrays.items()})

    def one_track(self):
        return self.points().swap_dims(obs="time")

    def orthogonal(self):
        places = {"lat": ("station", self.lat), "lon": ("station", self.lon)}
        values = ("station", "time"), self.values.T
        return xr.Dataset(places | {"v": values}, {"time": self.times})

    def incomplete(self):
        """Each station's values come first, and then its padding."""
        order = np.argsort(np.isnan(self.values.T), axis=1, kind="stable")
        dims, values = ("station", "obs"), np.take_along_axis(self.values.T, order, 1)
        times = np.where(np.isnan(values), np.datetime64("NaT", "ns"), self.times[order])
        places = self.orthogonal()[["lat", "lon"]]
        return places.assign(v=(dims, values), time=(dims, times))

    def tracks(self):
        data = self.incomplete().rename(station="trajectory")
        return data.assign({k: data[k].where(data.v.notnull()) for k in ("lat", "lon")})

    def tracks_in_step(self):
        data = self.orthogonal().rename(station="trajectory")
        return data.assign({k: data[k].where(data.v.notnull()) for k in ("lat", "lon")})

    def with_an_empty_station(self):
        return self.orthogonal().pad(station=(1, 0))

    def ragged(self):
        data = self.points().isel(obs=np.argsort(self.station, kind="stable"))
        data = data.assign(self.orthogonal()[["lat", "lon"]])
        data["row_size"] = "station", np.bincount(self.station)
        return data.assign(station_index=("obs", np.sort(self.station)))


LAYOUTS = [
    *(Record.points, Record.one_track, Record.orthogonal, Record.incomplete),
    *(Record.tracks, Record.tracks_in_step, Record.with_an_empty_station),
]


def reopened(data, folder, **options):
    data.to_netcdf(folder / "data.nc")
    return xr.load_dataset(folder / "data.nc", **options)


def ways_to_pass(data):
    labelled = data.set_coords(["lat", "lon", "time"])
    for one in data, labelled:
        yield (one.lat, one.lon, one.time), one.v, {}
        yield (one.lat, one.lon, one.time), one.v.T, {}
        yield (one.lat, one.lon), one.v, {"times": one.time}
    yield (labelled.lat, labelled.lon), labelled.v, {}
    yield (labelled.lat.values, labelled.lon.values), labelled.v, {}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("options", [{}, {"decode_times": False}, {"decode_cf": False}])
def test_one_record_gives_one_map_in_every_layout(seed, layout, options, tmp_path):
    record = Record(seed)
    data = layout(record)
    # Otherwise xarray marks a missing date in a way of its own.
    if "time" not in data.dims and seed:
        data.time.encoding = {
            "dtype": "i4",
            "_FillValue": -9,
            "units": "hours since 2021-1-1",
        }
    data.lat.encoding["_FillValue"] = data.lon.encoding["_FillValue"] = -9999.0
    data = reopened(data, tmp_path, **options)
    for pos, values, times in ways_to_pass(data):
        if options.get("decode_cf", True) or isinstance(pos[0], xr.DataArray):
            found = sk.SparseKrige(MODEL, pos, values, **times)(AT)
            np.testing.assert_allclose(found, record.map(), rtol=0, atol=1e-9)


def spellings(dates, step):
    index, hours = pd.DatetimeIndex(dates), (dates - dates[0]) / np.timedelta64(1, "h")
    zoned, start = index.tz_localize("UTC").tz_convert("Asia/Kolkata"), str(index[0])
    units = ["ns", "us", "ms", "s", "m", "h", *["D"] * (step == 24)]
    yield from (dates.astype(f"M8[{unit}]") for unit in units)
    yield from (index, zoned, pd.Series(zoned), list(zoned), index.to_period("h"))
    yield from (index.to_pydatetime(), zoned.to_pydatetime())
    yield from (dates.astype(str), dates.astype("S"), index.strftime("%Y%m%dT%H%M"))
    yield [time.isoformat() for time in zoned]
    for calendar in "standard", "proleptic_gregorian":
        yield cftime.num2date(hours, f"hours since {start}", calendar)
    for unit, count in ("days", 1 / 24), ("hours", 1), ("seconds", 3600):
        attrs = {"units": f"{unit} since {start}"}
        yield xr.DataArray(hours * count, dims="time", attrs=attrs)


@pytest.mark.parametrize(("seed", "step"), [(0, 1), (1, 24), (2, 1), (3, 24)])
def test_one_record_gives_one_map_in_every_spelling_of_its_times(seed, step):
    record = Record(seed, step)
    stations, wanted = (record.lat, record.lon), record.map()
    for times in spellings(record.times, step):
        krige = sk.SparseKrige(MODEL, stations, record.values, times=times)
        np.testing.assert_allclose(krige(AT), wanted, rtol=0, atol=1e-9)
        found, same = (krige((5, 5, each)) for each in (times, record.times))
        np.testing.assert_allclose(found, same, rtol=0, atol=1e-9)


@pytest.mark.parametrize("unit", ["W", "M", "Y"])
def test_the_coarsest_resolutions(unit):
    record, model = Record(0), product(time_scale=1000)
    times = np.datetime64("2021-03-04", unit) + np.arange(4)
    found, wanted = (
        sk.SparseKrige(model, (record.lat, record.lon), record.values, times=each)(AT)
        for each in (times, times.astype("M8[s]"))
    )
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fits_and_every_other_array_take_the_layouts(layout):
    record = Record(1)
    data = layout(record).set_coords(["lat", "lon", "time"])
    fixed = dict.fromkeys(set(MODEL.iso_arg) - {"var"}, False)

    def answers(pos, v):
        own = {"ext_drift": v**3, "measurement_var": v**2, "bounds": (v - 1, None)}
        krige = sk.SubsetKrige(MODEL, pos, v, **own, **fixed)
        check = krige.cross_validate(groups=v > 0)
        fit = sk.fit_reml(product(len_scale=0.6, time_scale=6), pos, v, **own, **fixed)
        mean = krige(AT, ext_drift=np.ones(25))[0]
        return [*mean, check.rmse, fit.log_likelihood]

    wanted = answers(*record.listed())
    for pos in (data.lat, data.lon, data.time), (data.lat.values, data.lon.values):
        np.testing.assert_allclose(answers(pos, data.v), wanted, rtol=1e-6)


def test_a_secondary_takes_the_layouts():
    first, second = Record(1), Record(2)
    wanted = kriged(sk.SubsetKrige, *first.listed(), secondary=[second.listed()])(AT)
    for layout in Record.incomplete, Record.tracks:
        data = layout(second)
        other = (data.lat, data.lon, data.time), data.v
        found = kriged(sk.SubsetKrige, *first.listed(), secondary=[other])(AT)
        np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_a_single_station_with_a_nominal_place_and_precise_ones():
    record = Record(0)
    series = record.orthogonal().set_coords(["lat", "lon"]).v.dropna("station")[0]
    pos = np.full(4, series.lat), np.full(4, series.lon), record.times
    wanted = sk.SparseKrige(MODEL, pos, series.values)(AT)
    precise = (
        "time",
        series.lat.item() + np.arange(4) / 100,
        {"standard_name": "latitude"},
    )
    for one in series, series.assign_coords(precise_lat=precise):
        for pos in (one.lat, one.lon), (one.lat, one.lon, one.time):
            np.testing.assert_allclose(sk.SparseKrige(MODEL, pos, one)(AT), wanted)


@pytest.mark.parametrize("layout", [Record.points, Record.orthogonal, Record.tracks])
def test_profiles_are_a_field_for_each_level(layout):
    record, levels = Record(1), xr.DataArray([1.0, 2, 5], {"z": [0, 10, 20]})
    data = layout(record).set_coords(["lat", "lon", "time"])
    for pos in (data.lat, data.lon), (data.lat, data.lon, data.time):
        krige = sk.SparseKrige(MODEL, pos, data.v * levels)
        np.testing.assert_allclose(krige(AT)[0], np.outer(levels, record.map()[0]))
        assert sk.to_xarray(krige).field.dims == ("z", "point")


@pytest.mark.parametrize("count", [None, 4])
def test_a_ragged_array_is_told_how_to_expand(count):
    record = Record(0)
    data = record.ragged().set_coords("time")
    ds = data.isel(obs=slice(count))
    for pos in (ds.lat, ds.lon, ds.time), (ds.lat, ds.lon):
        with pytest.raises(ValueError, match="ragged") as caught:
            sk.SparseKrige(MODEL, pos, ds.v)
        for line in re.findall("`(.*?)`", str(caught.value)):
            names = {"ds": data, "xr": xr, "np": np}
            exec(line, names)
            flat = names["ds"]
            found = sk.SparseKrige(MODEL, (flat.lat, flat.lon), flat.v)(AT)
            np.testing.assert_allclose(found, record.map(), atol=1e-9)
        assert "row_size" in str(caught.value) and "station_index" in str(caught.value)


def test_places_and_times_along_their_own_dimensions_are_broadcast():
    record = Record(0)
    data, krige = record.orthogonal(), sk.SparseKrige(MODEL, *record.listed())
    grid = xr.DataArray(record.lat, dims="lat"), xr.DataArray(record.lon, dims="lon")
    for lat, lon in (data.lat, data.lon), grid:
        pos = lat, lon, data.time
        wanted = krige([a.values for a in xr.broadcast(*pos)])[0]
        np.testing.assert_array_equal(krige(pos)[0], wanted)
        maps = sk.to_xarray(krige)
        assert maps.field.shape == xr.broadcast(*pos)[0].shape
        assert (maps.lat.dims, maps.time.dims) == (lat.dims, ("time",))
        assert MODEL.cov_matrix(pos).shape == (wanted.size,) * 2
    with pytest.raises(ValueError, match="nothing says which of its axes"):
        sk.SparseKrige(MODEL, (data.lat, data.lon, data.time), record.values)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"robust": True}])
def test_a_position_matters_only_where_there_is_a_value(kind, options, tmp_path):
    record = Record(2)
    (lat, lon, times), values = record.listed()
    wanted = kriged(kind, (lat, lon, times), values, **options)(AT)
    pos = np.append([np.nan, -9999, 0], lat), np.append([0, np.inf, 0], lon)
    pos += (np.append(np.array([times[0], times[0], "NaT"], times.dtype), times),)
    padded = np.append([np.nan] * 3, values)
    with pytest.warns(UserWarning, match="left out 3 of"):
        krige = kriged(kind, pos, padded, **options)
    np.testing.assert_allclose(krige(AT), wanted, atol=1e-9)
    for row, message in enumerate(["finite", "finite", "missing"]):
        with pytest.raises(ValueError, match=f"{message}.*index {row}"):
            krige.set_condition(
                cond_val=np.where(np.arange(padded.size) == row, 1, padded)
            )

    data = record.with_an_empty_station()
    krige = kriged(kind, (data.lat, data.lon), data.v, **options)
    np.testing.assert_allclose(krige(AT), wanted, atol=1e-9)
    if kind is sk.SubsetKrige:
        krige.save(tmp_path / "fit.npz")
        np.testing.assert_array_equal(kind.load(tmp_path / "fit.npz")(AT), krige(AT))


@pytest.mark.parametrize("dims", [("time", "station"), ("station", "time")])
@pytest.mark.parametrize("name", ["time", "t"])
def test_arrays_from_the_file_of_the_values_go_with_plain_positions(dims, name):
    record = Record(0)
    bare = record.orthogonal().v.transpose(*dims).rename(time=name)

    def answers(values, other, **times):
        own = {"ext_drift": other**3, "measurement_var": other**2} | times
        krige = sk.SparseKrige(MODEL, (record.lat, record.lon), values, **own)
        return krige(AT, ext_drift=np.ones(25))

    wanted = answers(record.values, record.values, times=record.times)
    np.testing.assert_array_equal(answers(bare, bare), wanted)
    np.testing.assert_array_equal(
        answers(record.values, bare, times=record.times), wanted
    )


def test_swapped_positions_are_blamed_before_the_labels_that_they_miss():
    record = Record(0)
    values = record.orthogonal().set_coords(["lat", "lon"]).v
    for model in MODEL, sk.StepKernelSphere():
        with pytest.raises(ValueError, match="are the two swapped"):
            sk.SparseKrige(model, (record.lon + 120, record.lat), values)
