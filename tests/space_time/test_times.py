"""The ways in which times are given, and the ways in which they are given wrongly."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from time_cases import (
    DAYS,
    KINDS,
    MODEL,
    POS,
    RECORD,
    STATIONS,
    TARGETS,
    VALUES,
    as_dates,
    fields,
    kriged,
    listed,
    product,
)

import gstools_sphkc as sk


def in_calendar(days, calendar):
    return cftime.num2date(np.round(24 * days), "hours since 2020-02-20", calendar)


def in_zone(days):
    return pd.DatetimeIndex(as_dates(days).astype("M8[s]"), tz="UTC").tz_convert("CET")


def undecoded(days):
    return xr.DataArray(np.round(24 * days), attrs={"units": "hours since 2021-03-01"})


#: Each spelling, with how many of its units a day has.
SPELLINGS = {
    "seconds": (lambda days: 1.7e9 + np.round(86400 * days), 86400),
    "years": (lambda days: 2000 + days / 365, 1 / 365),
    "datetime64": (as_dates, 1),
    "360 days": (lambda days: in_calendar(days, "360_day"), 1),
}
DATES = {
    "nanoseconds": lambda days: as_dates(days).astype("M8[ns]"),
    "index with a zone": in_zone,
    "series with a zone": lambda days: pd.Series(in_zone(days)),
    "timestamps": lambda days: list(in_zone(days)),
    "datetime": lambda days: as_dates(days).tolist(),
    "datetime with a zone": lambda days: in_zone(days).to_pydatetime(),
    "periods": lambda days: pd.DatetimeIndex(as_dates(days).astype("M8[s]")).to_period(
        "h"
    ),
    "text": lambda days: as_dates(days).astype(str),
    "cftime": lambda days: cftime.num2date(np.round(24 * days), "hours since 2021-03-01"),
    "undecoded": undecoded,
}


def answers(krige, targets):
    check = krige.cross_validate()
    members = krige.simulate(targets, 2, seed=1)
    return [*krige(targets), *members, np.full(25, check.crps)]


@pytest.mark.parametrize("kind", KINDS)
def test_no_unit_or_origin_changes_an_answer(kind):
    wanted = answers(kriged(kind), TARGETS)
    for name, (spelled, unit) in SPELLINGS.items():
        krige = kriged(kind, (*POS[:2], spelled(POS[2])), unit=unit)
        found = answers(krige, (*TARGETS[:2], spelled(TARGETS[2])))
        np.testing.assert_allclose(found, wanted, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", DATES)
def test_dates_of_any_kind_meet_those_of_any_other(name):
    krige = sk.SparseKrige(MODEL, (*POS[:2], DATES[name](POS[2])), VALUES)
    found = krige((*TARGETS[:2], as_dates(TARGETS[2])))
    np.testing.assert_allclose(found, kriged(sk.SparseKrige)(TARGETS), atol=1e-9)


HEIGHTS, AT_TARGETS = np.arange(22.0) % 5, np.arange(25.0) % 5
EXTRA = (0.01 * DAYS)[:, None]
HAS_VALUE = ~np.isnan(RECORD.ravel())


def as_a_list(kind, order=slice(None)):
    pos, values, drift, extra = (
        a[..., HAS_VALUE][..., order]
        for a in (
            listed(STATIONS, DAYS),
            RECORD.ravel(),
            np.tile(HEIGHTS, 12),
            EXTRA.repeat(22),
        )
    )
    pos = *pos[:2], as_dates(pos[2])
    return kriged(kind, pos, values, ext_drift=drift, measurement_var=extra)


def at_targets(krige):
    return krige((*TARGETS[:2], as_dates(TARGETS[2])), ext_drift=AT_TARGETS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_is_its_list_of_points_in_any_order(kind):
    options = {"ext_drift": HEIGHTS, "measurement_var": EXTRA, "times": as_dates(DAYS)}
    record, flat = kriged(kind, STATIONS, RECORD, **options), as_a_list(kind)
    shuffled = as_a_list(kind, np.random.default_rng(0).permutation(HAS_VALUE.sum()))
    np.testing.assert_allclose(at_targets(record), at_targets(flat), atol=1e-9)
    np.testing.assert_allclose(at_targets(record), at_targets(shuffled), atol=1e-6)
    np.testing.assert_array_equal(record.cond_val, RECORD)
    np.testing.assert_array_equal(record.cond_pos, STATIONS)
    by_station = record.cross_validate(groups=np.arange(22)).mean
    wanted = flat.cross_validate(groups=np.tile(np.arange(22), 12)[HAS_VALUE]).mean
    assert np.array_equal(np.isnan(by_station), np.isnan(RECORD))
    np.testing.assert_allclose(by_station.ravel()[HAS_VALUE], wanted, atol=1e-9)


def test_fits_take_a_record():
    models = [product(steps=8) for _ in range(2)]
    flat = listed(STATIONS, DAYS)[:, HAS_VALUE], RECORD.ravel()[HAS_VALUE]
    fit = sk.fit_reml(models[0], STATIONS, RECORD, times=DAYS, mu=1, nu=1)
    sk.fit_reml(models[1], *flat, mu=1, nu=1)
    table = sk.select_model([product(steps=8)], STATIONS, RECORD, times=DAYS, mu=1, nu=1)
    assert models[0] == models[1] == table.best
    found = sk.log_likelihood(models[0], STATIONS, RECORD, times=DAYS)
    assert found == pytest.approx(fit.log_likelihood)


def test_a_record_takes_new_values_and_new_times():
    krige = sk.SparseKrige(MODEL, STATIONS, RECORD, times=DAYS)
    mean = krige(TARGETS)[0]
    krige.set_condition(cond_val=2 * RECORD)
    np.testing.assert_allclose(krige(TARGETS)[0], 2 * mean)
    krige.set_condition(cond_val=RECORD[::-1], times=DAYS[::-1] + 7)
    np.testing.assert_allclose(krige((*TARGETS[:2], TARGETS[2] + 7))[0], mean)


def labelled_record():
    coords = {"time": as_dates(DAYS).astype("M8[ns]"), "station": np.arange(22) + 100}
    coords |= {"lat": ("station", STATIONS[0]), "lon": ("station", STATIONS[1])}
    arrays = {"v": (("time", "station"), RECORD), "h": ("station", HEIGHTS)}
    return xr.Dataset(arrays | {"e": ("time", EXTRA[:, 0])}, coords)


def disordered(array):
    rng = np.random.default_rng(1)
    return array.isel({dim: rng.permutation(n) for dim, n in array.sizes.items()}).T


@pytest.mark.parametrize("moved", ["v", "h", "e"])
@pytest.mark.parametrize("how", ["own times", "plain", "labelled", "list", "bare list"])
def test_the_order_of_a_labelled_argument_changes_nothing(moved, how):
    data = labelled_record()
    pos, options = (data.lat, data.lon), {}
    if how == "plain":
        pos, options = STATIONS, {"times": as_dates(DAYS)}
    elif how == "labelled":
        options = {"times": data.time[::-1]}
    elif how.endswith("list"):
        data = xr.broadcast(data)[0].stack(row=["time", "station"]).reset_index("row")
        data = data.isel(row=HAS_VALUE).drop_vars("station")
        pos = [a if how == "list" else a.values for a in (data.lat, data.lon, data.time)]
    v, h, e = (disordered(data[k]) if k == moved else data[k] for k in "vhe")
    krige = sk.SparseKrige(MODEL, pos, v, ext_drift=h, measurement_var=e, **options)
    np.testing.assert_allclose(
        at_targets(krige), at_targets(as_a_list(sk.SparseKrige)), atol=1e-9
    )


def test_a_drift_on_a_grid_may_be_labelled_and_may_lack_the_time():
    krige, grid = as_a_list(sk.SparseKrige), ([0, 5], [0, 5, 9], as_dates(DAYS[:4]))
    coords = {"lat": grid[0], "lon": grid[1], "time": grid[2].astype("M8[ns]")}
    drift = xr.DataArray(np.arange(24.0).reshape(2, 3, 4), coords)
    lasting = drift.isel(time=0, drop=True)
    for labelled, plain in [
        (disordered(drift), drift.values),
        (drift.drop_vars("time").T, drift.values),
        (disordered(lasting), lasting.values[..., None].repeat(4, 2)),
        (lasting.values, lasting.values[..., None].repeat(4, 2)),
    ]:
        found, wanted = (krige.structured(grid, ext_drift=a) for a in (labelled, plain))
        np.testing.assert_array_equal(found, wanted)
    with pytest.raises(ValueError, match=r"other places or times.*2021-03"):
        krige.structured((*grid[:2], as_dates(DAYS[1:5])), ext_drift=drift)


def test_functions_of_place_get_the_time_if_they_take_it():
    wanted = sk.SparseKrige(MODEL, POS, VALUES - POS[0] - POS[2])(TARGETS)[0]
    offsets = {"mean": lambda lat, lon: lat, "trend": lambda lat, lon, time: time}
    found = sk.SparseKrige(MODEL, POS, VALUES, **offsets)(TARGETS)[0]
    np.testing.assert_allclose(found, wanted + TARGETS[0] + TARGETS[2])


def with_third(times, last):
    return *POS[:2], [*times[:-1], last]


WITH_DATES = (*POS[:2], as_dates(POS[2]))
BAD = {
    "NaN": (with_third(POS[2], np.nan), {}, "missing.*index 259"),
    "NaT": (
        with_third(WITH_DATES[2], np.datetime64("NaT", "h")),
        {},
        "missing.*index 259",
    ),
    "pandas": (with_third(in_zone(POS[2]), pd.NaT), {}, "missing.*index 259"),
    "masked": ((*POS[:2], np.ma.masked_greater(POS[2], 19)), {}, "missing"),
    "mixed": (with_third(POS[2], datetime.date.today()), {}, "mix dates with numbers"),
    "calendars": (
        with_third(in_calendar(POS[2], "noleap"), cftime.Datetime360Day(2020, 1, 1)),
        {},
        "calendars 360_day and noleap",
    ),
    "durations": ((*POS[:2], WITH_DATES[2] - WITH_DATES[2][0]), {}, "got durations"),
    "too few": ((*POS[:2], POS[2, :9]), {}, "one for each place"),
    "no time": (POS[:2], {}, "the model has a time, but the data have none"),
    "twice": (POS, {"times": DAYS}, r"\(lat, lon\) alone"),
    "shape": (POS[:2], {"times": DAYS}, "a row for each time"),
}


@pytest.mark.parametrize("entry", [*KINDS, sk.fit_reml, sk.log_likelihood])
def test_bad_times_in_the_data(entry):
    for pos, options, message in BAD.values():
        with pytest.raises(ValueError, match=message):
            entry(product(), pos, VALUES, **options)
    for pos, options in (POS, {}), (POS[:2], {"times": [0]}):
        with pytest.raises(ValueError, match="needs a model with temporal=True"):
            entry(sk.StepKernelSphere(), pos, VALUES, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda krige, pos: krige(pos),
        lambda krige, pos: krige.distribution(pos),
        lambda krige, pos: krige.simulate(pos),
        lambda krige, pos: krige.average(pos),
        lambda krige, pos: krige.cell_average(pos),
        lambda krige, pos: krige.model.cov_matrix(WITH_DATES, pos),
    ],
)
def test_bad_times_in_the_targets(call):
    krige, where = sk.SparseKrige(MODEL, WITH_DATES, VALUES), ([0, 5], [0, 5])
    for time, message in [
        ([[1, 2]], "are numbers, but .* are dates"),
        ([in_calendar(DAYS[:2], "noleap")], "noleap calendar, but .* standard"),
        ([], "the model has a time"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(krige, (*where, *time))


def test_a_spatial_model_has_no_times_to_give():
    krige = sk.SparseKrige(sk.StepKernelSphere(nugget=0.1), POS[:2], VALUES)
    with pytest.raises(ValueError, match="needs a model with temporal=True"):
        krige(TARGETS)
    with pytest.raises(ValueError, match="period=True needs a temporal model"):
        krige.average(([0, 5], [0, 5]), period=True)
    krige.model = MODEL
    with pytest.raises(ValueError, match="does not suit the data"):
        krige(TARGETS)


def test_data_at_one_time_give_the_spatial_answer():
    pos, targets = (*POS[:2], 7.0), (*TARGETS[:2], 7.0)
    (values,) = fields(MODEL, listed(POS[:2], [7]))
    spatial, model = sk.StepKernelSphere(steps=16), product(steps=16, time_scale=3)
    quick = {"subset_size": 100, "mu": 1, "nu": 1}
    wanted = sk.SubsetKrige(spatial, POS[:2], values, **quick)(TARGETS[:2])
    with pytest.warns(UserWarning, match="at one time, so time_scale cannot be fitted"):
        found = kriged(sk.SubsetKrige, pos, values)(targets)
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    sk.fit_reml(spatial, POS[:2], values, mu=1, nu=1)
    with pytest.warns(UserWarning, match="at one time, so time_scale cannot be fitted"):
        sk.fit_reml(model, pos, values, mu=1, nu=1)
    assert model.time_scale == 3
    wanted = sk.SparseKrige(spatial, POS[:2], values)(TARGETS[:2])
    found = sk.SparseKrige(model, pos, values)(targets)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_data_at_one_place_are_a_series():
    pos = listed([[10], [20]], np.arange(600) / 4)
    (values,), model = fields(MODEL, pos), product(len_scale=0.2)
    message = "at one place, so len_scale, mu, nu cannot be fitted"
    with pytest.warns(UserWarning, match=message):
        sk.fit_reml(model, pos[:, ::2], values[::2])
    with pytest.warns(UserWarning, match=message):
        krige = sk.SubsetKrige(product(), pos[:, ::2], values[::2], subset_size=100)
    assert model.len_scale == 0.2
    best = sk.SparseKrige(MODEL, pos[:, ::2], values[::2])
    others = krige, sk.SparseKrige(model, pos[:, ::2], values[::2]), best
    errors = [np.std(each(pos[:, 1::2])[0] - values[1::2]) for each in others]
    assert max(errors) < 1.05 * errors[2]


def test_the_regressor_reads_a_column_of_times():
    def predictions(table):
        regressor = sk.KrigeRegressor(MODEL, fixed={"mu": 1, "nu": 1})
        return regressor.fit(table[:200], VALUES[:200]).predict(table[200:], True)

    columns = {"h": POS[0] % 3, "time": in_zone(POS[2]), "lon": POS[1], "lat": POS[0]}
    frame, plain = pd.DataFrame(columns), np.column_stack([*POS, columns["h"]])
    np.testing.assert_allclose(predictions(frame), predictions(plain), atol=1e-6)
    with pytest.raises(ValueError, match="lat, lon and time"):
        predictions(plain[:, :2])
