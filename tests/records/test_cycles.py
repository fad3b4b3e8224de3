"""Seasons and what lasts, as `SubsetKrige` finds them for itself."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from record_cases import YEAR, climate, fitted, months, records
from subset_cases import coverage, crps, saved_entries
from time_cases import listed, product
from truth import jittered

import gstools_sphkc as sk

RNG = np.random.default_rng(0)
STATIONS = RNG.uniform(0, 12, (2, 14))
#: Seven years, of which the last is never given.
FIELD = climate(STATIONS, 7, RNG)
VALUES, DATES = FIELD + RNG.normal(0, 0.3, FIELD.shape), months(7)


def periods_of(krige):
    factors = saved_entries(krige)[1]["family"]["factors"]
    return [each["fields"]["period"] for each in factors if each["class"] == "Cycle"]


def forecast(krige, dates=DATES):
    found = krige((*np.tile(STATIONS, 12), np.repeat(dates[72:], 14)))
    return np.reshape(found, (2, 12, 14))


@pytest.fixture(scope="module")
def seasonal():
    return fitted(STATIONS, VALUES[:72], times=DATES[:72])


def test_each_stations_seasons_are_carried_beyond_the_record(seasonal):
    assert periods_of(seasonal) == [YEAR]
    by_month = VALUES[:72].reshape(6, 12, 14)
    by_hand = by_month.mean(axis=0), by_month.var(axis=0, ddof=1).mean() * 7 / 6
    assert crps(VALUES[72:], *forecast(seasonal)) < crps(VALUES[72:], *by_hand)
    # A century later, the seasons are the same, and only the level is less sure.
    later = forecast(seasonal, months(7, "2090-01"))
    swings = [each - each.mean(axis=0) for each in (later[0], by_hand[0])]
    assert np.std(np.subtract(*swings)) < 0.15 * np.std(swings[1])
    assert np.all(later[1] > 0.8 * forecast(seasonal)[1])


def test_the_pooled_model_has_nothing_that_repeats(seasonal):
    model = seasonal.pooled_model
    assert seasonal.subset_variances.shape[1] == len(model.models) + 1
    series = model.models[0].cov_matrix(listed([[0], [0]], 30.0 * np.arange(30)))
    assert np.all(np.diff(series.toarray()[0]) <= 0)
    sk.SparseKrige(model, STATIONS, VALUES[:12], times=DATES[:12])


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        (months(7, day=15), YEAR),
        (
            np.array(
                [cftime.Datetime360Day(1990 + k // 12, k % 12 + 1, 16) for k in range(84)]
            ),
            360,
        ),
    ],
)
def test_other_dates_of_the_months_give_the_same_seasons(seasonal, dates, period):
    krige = fitted(STATIONS, VALUES[:72], times=dates[:72])
    (mean, variance), wanted = forecast(krige, dates), forecast(seasonal)
    assert periods_of(krige) == [period]
    assert np.sqrt(np.mean((mean - wanted[0]) ** 2 / variance)) < 0.2


def test_numbers_have_a_cycle_only_if_it_is_asked_for():
    few = STATIONS[:, :4], VALUES[:60, :4]
    assert periods_of(fitted(*few, times=np.arange(60))) == []
    assert periods_of(fitted(*few, times=np.arange(60), cycles=12)) == [12]
    assert periods_of(fitted(*few, times=DATES[:60], cycles=None)) == []
    both = [datetime.timedelta(hours=24 * 365), np.timedelta64(700, "D"), 365]
    assert periods_of(fitted(*few, times=DATES[:60], cycles=both)) == [700, 365]


def test_a_record_with_no_cycle_gives_the_very_same_answer():
    rng = np.random.default_rng(1)
    values = climate(STATIONS[:, :8], 4, rng, seasons=0) + rng.normal(0, 0.3, (48, 8))
    found = (
        fitted(STATIONS[:, :8], values, times=DATES[:48], cycles=c)
        for c in ("auto", None)
    )
    np.testing.assert_array_equal(*map(forecast, found))


def test_hourly_data_have_the_day():
    hours, rng = np.arange(0, 24 * 12, 3), np.random.default_rng(0)
    day = np.outer(np.sin(2 * np.pi * hours / 24), [3, 4, 5])
    times = np.datetime64("2020-01-01T00") + hours
    krige = fitted(
        STATIONS[:, :3], jittered(day + rng.normal(size=day.shape)), times=times
    )
    assert periods_of(krige) == [1]
    later = krige((*STATIONS[:, 2], times[:8] + 24 * 40))[0]
    np.testing.assert_allclose(later, day[:8, 2], atol=4 * np.sqrt(3 / 96) + 0.3)


def test_floats_have_seasons_too():
    rng, count = np.random.default_rng(0), 900
    lat, lon, days = rng.uniform(0, [[15], [15], [6 * YEAR]], (3, count))
    field = 2 * np.sin(lon / 3) + (2 + lat / 4) * np.cos(
        2 * np.pi * days / YEAR + lon / 10
    )
    values, is_past = jittered(field + rng.normal(0, 0.5, count)), days < 5 * YEAR
    pos = lat, lon, np.datetime64("2000-01-01T00") + (24 * days).astype(int)
    krige = fitted([a[is_past] for a in pos], values[is_past])
    mean, variance = krige([a[~is_past] for a in pos])
    assert periods_of(krige) == [YEAR]
    assert np.sqrt(np.mean((mean - field[~is_past]) ** 2)) < 0.3
    hits = coverage(values[~is_past], mean, variance)
    assert hits == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / mean.size))
    year = months(1, "2004-01", day=15)
    found, spread = krige.time_average(([7.0, 3.0], [4.0, 11.0]), year)
    assert np.all(np.abs(found - 2 * np.sin(np.array([4, 11]) / 3)) < 4 * np.sqrt(spread))
    fields = krige.simulate(([7.0], [4.0], year), 150, 1, nugget=False).mean(axis=1)
    assert fields.std() / np.sqrt(spread[0]) == pytest.approx(1, abs=4 / np.sqrt(300))


def test_a_mean_over_a_period_keeps_the_error_of_a_sites_offset():
    rng = np.random.default_rng(0)
    pos, times, x = rng.uniform(0, 5, (2, 60)), np.arange(30), [2.5, 2.5 + 1e-7]
    y = (
        rng.normal(0, 1, 60)
        + rng.normal(0, 2, (30, 2)) @ pos
        + rng.normal(0, 0.3, (30, 60))
    )
    krige = fitted(pos, jittered(y), times=times)
    deviation = krige.average((x, x, times), period=True)[1] ** 0.5
    assert deviation == pytest.approx(1, abs=3 / np.sqrt(2 * 60))


@pytest.mark.slow
@pytest.mark.parametrize("cycles", ["auto", None])
def test_far_from_a_seasonal_record_intervals_have_their_coverage(cycles):
    rng, dates, later = np.random.default_rng(0), months(10), months(4, "2100-01")
    is_out, found = (np.arange(120) >= 50) & (np.arange(120) < 63), ([], [])

    def draw(dates):
        wave = 10 * np.sin(2 * np.pi * dates.astype(float) / 365.25)
        return jittered(wave[:, None] + rng.normal(size=(dates.size, 10)))

    for _ in range(5):
        pos, values = rng.uniform(0, 5, (2, 10)), draw(dates)
        krige = fitted(pos, values[~is_out], times=dates[~is_out], cycles=cycles)
        held = (dates[is_out], values[is_out]), (later, draw(later))
        for own, (times, truth) in zip(found, held, strict=True):
            targets = *np.tile(pos, times.size), times.repeat(10)
            own.append([truth.ravel(), *krige(targets)])
    for truth, mean, variance in map(np.hstack, found):
        # Each record's variance comes from one subset, and 1% in it is 0.00115 in this.
        error = np.sqrt(0.05 / truth.size + 0.115**2 * 2 / 150 / 5)
        assert coverage(truth, mean, variance) > 0.95 - 3 * error
        assert np.mean(variance) < 3 * np.mean((truth - mean) ** 2)


FEW = STATIONS[:, :4], VALUES[:10, :4]
DAILY = pd.date_range("2020-01-01", periods=10)


def test_cycles_that_a_record_cannot_show():
    assert periods_of(fitted(*FEW, times=DATES[:10])) == []
    assert periods_of(fitted(*FEW, times=DAILY)) == []
    with pytest.warns(UserWarning, match="less than the cycle of 365"):
        assert periods_of(fitted(*FEW, times=DATES[:10], cycles=365)) == [365]
    with pytest.warns(UserWarning, match="same phase of the cycle of 1"):
        assert periods_of(fitted(*FEW, times=DAILY, cycles=pd.Timedelta("1D"))) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 0}, "positive"),
        ({"cycles": [7, -1]}, "positive"),
        ({"cycles": np.nan}, "positive"),
        ({"cycles": "year"}, "'auto', None"),
        ({"cycles": True}, "'auto', None"),
        ({"cycles": np.timedelta64(1, "Y")}, "give days"),
        ({"cycles": 3, "large_scale": False}, "cycles need nested structures"),
        (
            {
                "cycles": pd.Timedelta("3D"),
                "times": xr.DataArray(range(10), attrs={"units": "h"}),
            },
            "counts days",
        ),
    ],
)
def test_bad_cycles_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(*FEW, **{"times": DAILY} | options)


def test_cycles_need_times():
    with pytest.raises(ValueError, match="temporal=True"):
        sk.SubsetKrige(sk.StepKernelSphere(), STATIONS, VALUES[0], cycles=12)


def test_the_regressor_takes_cycles():
    X, y = listed(STATIONS[:, :4], np.arange(48)).T, VALUES[:48, :4].ravel()
    regressor = sk.KrigeRegressor(product(steps=16), cycles=12, fixed={"mu": 1, "nu": 1})
    assert periods_of(regressor.fit(X, y).krige_) == [12]
    with pytest.raises(ValueError, match="cycles need subsets"):
        regressor.set_params(method="exact").fit(X, y)


def test_a_forecast_has_the_variance_of_its_own_season():
    rng, dates = np.random.default_rng(0), months(4, "1990-09")
    pos, number = rng.uniform(0, 10, (2, 60)), np.arange(48.0)
    weather = records(product(len_scale=0.05, time_scale=1), pos, number, rng)[0]
    # The weather is three times as strong from January to April.
    weather *= np.where(number % 12 // 4 == 1, 3, 1)[:, None]
    krige = fitted(pos, 10 * np.cos(number * np.pi / 6)[:, None] + weather, times=dates)
    # The record ends in August, and it holds 240 values of each month.
    for date, wanted in ("1995-02-01", 9), ("1995-09-01", 1), ("1989-02-01", 9):
        found = krige((*pos, date))[1].mean()
        assert np.log(found / wanted) == pytest.approx(0, abs=4 * np.sqrt(2 / 240))
