"""One rule reads every date, time and duration, and refuses what is ambiguous."""

import datetime

import cftime
import gstools as gs
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from time_cases import KINDS, MODEL, POS, TARGETS, VALUES, as_dates, kriged, product

import gstools_sphkc as sk

UNITS = pint.UnitRegistry()
SHORT = product(len_scale=0.5, time_scale=3, nugget=0.001)
LAT, LON = np.random.default_rng(0).uniform(0, 20, (2, 4))
DATES = pd.date_range("2024-01-10", periods=4)
#: The value is the number of the day, so a prediction shows which day was understood.
RECORD = xr.DataArray(
    np.arange(4.0)[:, None] + np.zeros(4),
    {"time": DATES, "lat": ("s", LAT), "lon": ("s", LON)},
    ("time", "s"),
)
KRIGE, HERE = sk.SparseKrige(SHORT, (LAT, LON), RECORD), (LAT[:1], LON[:1])


def days_of(times):
    KRIGE((*HERE, times))
    return KRIGE.pos[2]


def counted(numbers, units, **attrs):
    return xr.DataArray(numbers, dims="time", attrs={"units": units} | attrs)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("20240112", "2024-01-12"),
        (b"20240112", "2024-01-12"),
        (np.array([b"2024-01-12_06:30:00"]), "2024-01-12T06:30"),
        (np.array([" 2024-01-12 06:30 "]), "2024-01-12T06:30"),
        ("20240112T06", "2024-01-12T06"),
        ("20240112T0630", "2024-01-12T06:30"),
        ("2024-01-12T063015.25", "2024-01-12T06:30:15.25"),
        ("2024-01-12T06:30Z", "2024-01-12T06:30"),
        ("20240112T0630+0530", "2024-01-12T01:00"),
        ("2024-01-12T06:30-00:30", "2024-01-12T07:00"),
        ("1650-01-10T00:00:00.000000000", "1650-01-10"),
        ("2024-02", "2024-02-01"),
        ("2024", "2024-01-01"),
        (pd.Series(["20240112"], dtype="string"), "2024-01-12"),
        (pl.Series(["20240112"]), "2024-01-12"),
    ],
)
def test_text_is_read_as_iso_8601(text, meant):
    wanted = (np.datetime64(meant, "us") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    np.testing.assert_allclose(days_of(text), wanted, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    ["240112", "2024011206", "202401120630", "12/01/2024", "24-01-12", "5", "19734.5"],
)
def test_ambiguous_text_is_refused_by_name(text):
    with pytest.raises(ValueError, match=f"'{text}' is not a date of ISO 8601"):
        KRIGE((*HERE, text))


def test_a_day_that_no_month_has_is_refused():
    with pytest.raises(ValueError, match="2024-02-30"):
        KRIGE((*HERE, "20240230"))


@pytest.mark.parametrize("year", [1650, 2400])
def test_dates_beyond_the_reach_of_nanoseconds(year):
    date = datetime.datetime(year, 1, 10, tzinfo=datetime.timezone.utc)
    index = pd.DatetimeIndex(np.array([f"{year}-01-10"], "M8[s]"), tz="UTC")
    wanted = (date.date() - datetime.date(1970, 1, 1)).days
    for times in index, pd.Series(index), list(index), [date], pl.Series([date]):
        assert days_of(times) == wanted
    fine = np.datetime64("2024-01-10T00:00:00.000000001")
    KRIGE((LAT[:2], LON[:2], [np.datetime64(f"{year}-01-10"), fine]))
    assert KRIGE.pos[2, 0] == wanted


RUN = {"standard_name": "forecast_reference_time"}
LEAD = (), np.timedelta64(1, "D").astype("m8[ns]"), {"standard_name": "forecast_period"}


@pytest.mark.parametrize("name", ["valid_time", "target"])
def test_a_forecast_is_dated_by_its_valid_time(name):
    valid = "time", DATES + pd.Timedelta("1D"), {"standard_name": "time"}
    forecast = RECORD.assign_coords({"time": ("time", DATES, RUN), name: valid})
    krige = sk.SparseKrige(SHORT, (LAT, LON), forecast)
    wanted = KRIGE((*HERE, "2024-01-11"))
    np.testing.assert_allclose(krige((*HERE, "2024-01-12")), wanted)

    # A drift from another run goes to the times at which it is valid.
    drift = RECORD.assign_coords(time=valid[1]) ** 2
    earlier = drift.assign_coords({"time": ("time", DATES - pd.Timedelta("1D"), RUN)})
    earlier = earlier.assign_coords({name: valid})[::-1]
    krige = sk.SparseKrige(SHORT, (LAT, LON), forecast, ext_drift=earlier)
    np.testing.assert_array_equal(krige.cond_ext_drift[0], drift)


def test_a_run_alone_does_not_date_a_forecast_in_silence():
    run = RECORD.assign_coords(time=("time", DATES, RUN))
    with pytest.warns(UserWarning, match="when its forecast began"):
        sk.SparseKrige(SHORT, (LAT, LON), run)
    run = run.assign_coords(step=LEAD)
    with pytest.raises(ValueError, match="add step to it"):
        sk.SparseKrige(SHORT, (LAT, LON), run)
    wanted, valid = KRIGE((*HERE, "2024-01-11")), run.time + run.step
    for times in valid, valid[::-1], valid.values:
        krige = sk.SparseKrige(SHORT, (LAT, LON), run, times=times)
        np.testing.assert_allclose(krige((*HERE, "2024-01-12")), wanted)


NANOSECONDS = RECORD.time.astype("M8[ns]")
THREE_DAYS = [
    NANOSECONDS[3] - NANOSECONDS[0],
    xr.DataArray(pd.Timedelta("3D")),
    xr.DataArray(72, attrs={"units": "hours"}),
    *(np.timedelta64(3, "D").astype(f"m8[{unit}]") for unit in ("D", "h", "s", "ns")),
    np.array(np.timedelta64(72, "h")).astype("m8[ns]"),
    datetime.timedelta(3),
    pd.Timedelta("3D"),
    4320 * UNITS.minute,
]


@pytest.mark.parametrize("lag", THREE_DAYS, ids=range(len(THREE_DAYS)))
def test_a_duration_counts_days_wherever_a_time_range_is_given(lag):
    models = [product(time_scale=lag), product(len_scale=[0.5, lag])]
    for name, value in ("time_scale", lag), ("len_scale", (0.5, lag)):
        models.append(product())
        setattr(models[-1], name, value)
    models.append(gs.SumModel(product(), product(), time_scale_1=lag).models[1])
    fixed = {"mu": 1, "nu": 1, "len_scale": 0.5, "nugget": 0.1, "time_scale": lag}
    data = POS[:, :40], VALUES[:40]
    models.append(product())
    sk.fit_reml(models[-1], *data, **fixed)
    models.append(sk.SubsetKrige(product(), *data, **fixed).pooled_model)
    models.append(sk.KrigeRegressor(product()).set_params(model__time_scale=lag).model)
    assert [model.time_scale for model in models] == [3] * len(models)

    models[0].set_arg_bounds(time_scale=[1, lag, "cc"])
    assert list(models[0].arg_bounds["time_scale"]) == [1, 3, "cc"]


@pytest.mark.parametrize(
    "lag", [np.timedelta64(1, "M"), counted([1], "years"), DATES[0], "3 days", [1, 2]]
)
def test_what_is_no_length_of_time_is_refused(lag):
    with pytest.raises(ValueError, match="time_scale must be a number, or a duration"):
        product(time_scale=lag)


def test_a_duration_does_not_pass_for_hours():
    model, pos = product(time_scale=THREE_DAYS[0]), (*POS[:2], counted(POS[2], "hours"))
    for entry in *KINDS, sk.fit_reml, sk.log_likelihood:
        with pytest.raises(ValueError, match=r"counts days.*numbers in hours"):
            entry(model, pos, VALUES)
    with pytest.raises(ValueError, match="counts days"):
        model.cov_matrix(pos)
    model.time_scale = 72
    assert model.cov_matrix(pos).shape == (260, 260)


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_are_converted_to_the_unit_of_the_data(kind):
    krige = kriged(kind, (*POS[:2], counted(24 * POS[2], "hours")), unit=24)

    def answers(spelled):
        targets, grid = (*TARGETS[:2], spelled(TARGETS[2])), ([0, 3], [0, 3])
        members = krige.simulate(targets, 1, seed=1)
        mean = krige.average((*grid, spelled(np.array([2.0, 3]))))
        return np.concatenate([*krige(targets), *members, *mean])

    wanted = answers(lambda days: 24 * days)
    for spelled in (
        lambda days: counted(days, "days"),
        lambda days: counted(1440 * days, "min"),
        lambda days: days * UNITS.day,
    ):
        np.testing.assert_allclose(answers(spelled), wanted, atol=1e-9)
    with pytest.raises(ValueError, match=r"numbers in months, but .* numbers in hours"):
        krige((*HERE, counted([1], "months")))


def test_secondaries_drifts_and_matrices_follow_the_unit_too():
    hours, days = counted(24 * POS[2], "hours"), counted(POS[2], "days")
    first, second = np.s_[:60], np.s_[60:160]
    found, wanted = (
        kriged(
            sk.SubsetKrige,
            (*POS[:2, first], hours[first]),
            VALUES[first],
            secondary=[((*POS[:2, second], times[second]), VALUES[second])],
        )((*TARGETS[:2], 24 * TARGETS[2]))
        for times in (days, hours.values)
    )
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    found, wanted = (
        MODEL.cov_matrix((*POS[:2], days), (*POS[:2], times)).toarray()
        for times in (hours, days)
    )
    np.testing.assert_allclose(found, wanted, atol=1e-12)

    record = RECORD.assign_coords(time=counted([0, 24, 48, 72], "hours"))
    drift = (RECORD**2).assign_coords(time=counted([0, 1, 2, 3], "days"))
    krige = sk.SparseKrige(SHORT, (LAT, LON), record, ext_drift=drift[::-1])
    np.testing.assert_array_equal(krige.cond_ext_drift[0], drift)
    drift = drift.assign_coords(time=counted(record.time.values, "days"))
    with pytest.raises(ValueError, match="other places or times"):
        sk.SparseKrige(SHORT, (LAT, LON), record, ext_drift=drift)


@pytest.mark.parametrize(
    ("numbers", "units", "dates"),
    [
        ([0, 1, 14, -1], "months since 1979-01-01", "1979-01 1979-02 1980-03 1978-12"),
        ([0.5, 1.5], "Months since 1979-1-1 0:0:0", "1979-01-16T12 1979-02-15"),
        ([1, 2], "months since 2024-01-31", "2024-02-29 2024-03-31"),
        ([1, 30], "years since 1979-07-01", "1980-07 2009-07"),
        ([1, 2], "weeks since 2024-01-01", "2024-01-08 2024-01-15"),
        ([1, 2], "hr since 2024-01-01", "2024-01-01T01 2024-01-01T02"),
    ],
)
def test_cf_counts_in_any_unit(numbers, units, dates):
    krige = sk.SparseKrige(
        product(time_scale=1e5), (5, 5, counted(numbers, units)), numbers
    )
    wanted = np.array(dates.split(), "M8[h]").astype(float) / 24
    np.testing.assert_allclose(krige.cond_pos[2], wanted, rtol=0, atol=1e-10)


def test_months_of_another_calendar_and_numbers_in_their_place():
    months = counted(np.arange(4), "months since 1979-01-01", calendar="noleap")
    record = RECORD.assign_coords(time=months)
    dates = [cftime.DatetimeNoLeap(1979, month, 1) for month in (1, 2, 3, 4)]
    krige = sk.SparseKrige(SHORT, (LAT, LON), record)
    np.testing.assert_allclose(krige((5, 5, dates))[0], krige((5, 5, months))[0])
    np.testing.assert_allclose(krige((*HERE, dates[2]))[0], 2, atol=0.01)
    for units in "months since 1979-01-01", "Ma since present":
        record = RECORD.assign_coords(time=counted(np.arange(4), units))
        krige = sk.SparseKrige(SHORT, (LAT, LON), record, times=np.arange(4))
        np.testing.assert_allclose(krige((*HERE, 2)), KRIGE((*HERE, DATES[2])))
    with pytest.raises(ValueError, match=r"Ma since present.*pass the \.values"):
        sk.SparseKrige(SHORT, (LAT, LON), record)


HOURS = pd.date_range("2024-01-10T01", periods=4, freq="h")


@pytest.mark.parametrize("origin", ["2024-01-01", "1970-01-01", "1850-01-01"])
@pytest.mark.parametrize("is_decoded", [True, False])
@pytest.mark.parametrize("model", [SHORT, sk.StepKernelSphere()])
def test_times_in_single_precision_match_exact_ones(origin, is_decoded, model):
    days = ((HOURS - pd.Timestamp(origin)) / pd.Timedelta("1D")).to_numpy("f4")
    errors = (RECORD + 1).assign_coords(time=counted(days, f"days since {origin}"))
    errors = xr.decode_cf(errors.to_dataset(name="e")).e if is_decoded else errors
    exact = RECORD.assign_coords(time=HOURS)
    found, wanted = (
        sk.SparseKrige(model, (LAT, LON), exact, cond_err=given).cond_err
        for given in (errors[::-1], errors.values)
    )
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("times", "shift"),
    [
        (HOURS, pd.Timedelta("1min")),
        (HOURS, pd.Timedelta("20min 1s")),
        (pd.date_range("2024-01-10", periods=4, freq="s"), pd.Timedelta("1s")),
        (1.7e9 + 1 + 3600 * np.arange(4), 30),
    ],
)
def test_other_times_are_refused_and_told_apart(times, shift):
    record, drift = (RECORD.assign_coords(time=t) for t in (times, times + shift))
    with pytest.raises(ValueError, match="other places or times") as caught:
        sk.SparseKrige(SHORT, (LAT, LON), record, ext_drift=drift)
    has, lacks = str(caught.value).split("it has ")[1].split(";")[0].split(", but not ")
    assert has != lacks


@pytest.mark.parametrize("unit", ["h", "m", "s", "ms"])
@pytest.mark.parametrize("time_scale", [10, 365])
def test_dates_that_gstools_casts_are_caught_however_dense(unit, time_scale):
    srf = gs.SRF(product(time_scale=time_scale), generator=sk.SphereGenerator, seed=1)
    dates = np.datetime64("2024-01-10", unit) + np.arange(48)
    with pytest.warns(UserWarning, match="pass days"):
        srf((np.zeros(48), np.zeros(48), dates))


@pytest.mark.parametrize(
    ("first", "step"), [(19732, 1), (2460310, 1), (1.7e9, 86400), (4.7e5 + 0.1, 1)]
)
def test_numbers_that_are_no_ticks_give_the_same_correlation_in_silence(first, step):
    model, count = product(len_scale=0.01, time_scale=10 * step), 900
    lat, lon = (a.ravel() for a in np.mgrid[-30:30:2.0, -30:30:2.0])
    srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
    a, b = (srf((lat, lon, np.full(count, first + k * step))) for k in (0, 1))
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(0.9**3, abs=4 * 0.47 / count**0.5)


@pytest.mark.parametrize("mesh_type", ["unstructured", "structured"])
def test_cond_srf_takes_dates_or_their_days(mesh_type):
    def field(krige, times):
        srf = gs.CondSRF(krige, generator=sk.SphereGenerator)
        return srf((*TARGETS[:2, :5], times), seed=1, mesh_type=mesh_type), srf

    epoch, dates = np.datetime64("1970-01-01"), as_dates(TARGETS[2, :5])
    days, of_data = (
        (d - epoch) / np.timedelta64(1, "D") for d in (dates, as_dates(POS[2]))
    )
    wanted, _ = field(sk.SparseKrige(MODEL, (*POS[:2], of_data), VALUES), days)
    krige = sk.SparseKrige(MODEL, (*POS[:2], as_dates(POS[2])), VALUES)
    for times in dates, dates.astype("M8[ns]"), dates.astype(str), days:
        found, srf = field(krige, times)
        np.testing.assert_allclose(found, wanted, atol=1e-6)
        assert set(sk.to_xarray(srf).time.values) == set(dates.astype("M8[ns]"))
    with pytest.warns(UserWarning, match="numbers count days since 1970"):
        field(krige, TARGETS[2, :5])


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table, pd.DataFrame])
@pytest.mark.parametrize("times", [POS[2], as_dates(POS[2]).astype("M8[us]")])
def test_the_regressor_reads_any_frame_by_its_names(table, times):
    fixed = dict.fromkeys(MODEL.iso_arg, False)
    frame = table({"lon": POS[1], "time": times, "lat": POS[0]})
    regressor = sk.KrigeRegressor(MODEL, fixed=fixed).fit(frame, VALUES)
    wanted = sk.SparseKrige(MODEL, POS, VALUES)(POS)[0]
    np.testing.assert_allclose(regressor.predict(frame), wanted, atol=1e-9)
    if table is pd.DataFrame:
        # scikit-learn sets this, and only pandas is known to all its versions.
        assert list(regressor.feature_names_in_) == ["lon", "time", "lat"]
    with pytest.raises(ValueError, match="feature names"):
        regressor.predict(table({"lat": POS[0], "lon": POS[1], "time": times}))


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table, pd.DataFrame])
def test_the_regressor_does_so_without_a_time_too(table):
    frame = table({"lon": POS[1, :60], "lat": POS[0, :60]})
    regressor = sk.KrigeRegressor(fixed={"mu": 1, "nu": 1}).fit(
        frame, np.sin(POS[0, :60] / 9)
    )
    np.testing.assert_array_equal(regressor.krige_.cond_pos, POS[:2, :60])
