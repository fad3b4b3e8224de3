"""SubsetKrige on long monthly records: scores, cost, and a map of trends.

Usage: python benchmarks/records.py DATA_FOLDER [scores peer scale trends]
"""

import sys
import time
import warnings

import gstools as gs
import numpy as np
from datasets import gpboost, load_record
from measure import alone, scores, uniform
from space_time import fitted
from subsets import with_workers

import gstools_sphkc as sk

SPLITS = (
    "colorado, years out",
    "colorado, last year",
    "colorado, stations out",
    "nordic, years out",
)


def simulated(stations, years):
    """Return dates, and monthly values with weather, a climate and seasons."""
    months, count = np.arange(12 * years), len(stations[0])

    def draw(model, pos, seed):
        return gs.SRF(model, generator=sk.SphereGenerator, seed=seed)(pos)

    weather = sk.StepKernelSphere(temporal=True, len_scale=[0.8, 3], nugget=0.05)
    pos = *np.tile(stations, months.size), months.repeat(count)
    regional = sk.StepKernelSphere(len_scale=1, nugget=0.05)
    mean, cosine, sine = (draw(regional, stations, seed) for seed in (2, 3, 4))
    angles = 2 * np.pi * months[:, None] / 12
    values = draw(weather, pos, 1).reshape(-1, count) + 5 * mean
    values += (8 + 2 * cosine) * np.cos(angles) + sine * np.sin(angles)
    return (np.datetime64("1901-01") + months).astype("M8[D]"), values


def compile_first():
    stations = np.random.default_rng(0).uniform(0, 30, (2, 10))
    dates, values = simulated(stations, 4)
    krige = fitted(stations, values, times=dates)
    krige((*stations, dates[0]))
    krige.time_trend(stations, dates)


def by_us(train, test, own_means=False):
    compile_first()
    warnings.simplefilter("ignore")

    def where(table):
        return table.lat, table.lon, table.date

    def job():
        krige = fitted(where(train), train.value, ext_drift=train.elevation)
        return krige, krige(where(test), ext_drift=test.elevation)

    (krige, found), elapsed, _ = with_workers(job)
    return found, elapsed, own_means and covered_means(krige, test)


def covered_means(krige, test):
    """Tell for each station whether its mean over its own dates is in the interval."""
    hits = []
    for _, own in test.groupby("station"):
        place, height = (own.lat[:1], own.lon[:1]), own.elevation[:1]
        mean, variance = krige.time_average(place, own.date, ext_drift=height)
        hits.append(abs(own.value.mean() - mean[0]) < 1.959964 * variance[0] ** 0.5)
    return hits


def by_gpboost(train, test):
    days, rows = [], []
    for table in train, test:
        days.append((table.date - train.date.min()).dt.days.to_numpy(float))
        angles = 2 * np.pi * days[-1] / 365.25
        own = table[["lat", "lon", "value", "elevation"]].to_numpy(float).T
        rows.append(np.vstack([own, np.sin(angles), np.cos(angles)]))
    return gpboost(*rows, days=days, axes=2)


def bench_scores(folder):
    for name in SPLITS:
        train, test = load_record(folder, name)
        (found, elapsed, hits), _ = alone(by_us, train, test, "stations" in name)
        print(f"{name}: {scores(test.value, *found)}, {elapsed:.1f} s", flush=True)
        if hits:
            print(f"{name}: {sum(hits)} of {len(hits)} stations' own means are covered")


def bench_peer(folder):
    for name in SPLITS[0], SPLITS[-1]:
        train, test = load_record(folder, name)
        (_, ours, _), _ = alone(by_us, train, test)
        (*found, fit, predict), _ = alone(by_gpboost, train, test)
        print(
            f"{name}: GPBoost has {scores(test.value, *found)}; our time is "
            f"{ours:.1f} s / {fit + predict:.1f} s = {ours / (fit + predict):.3f}",
            flush=True,
        )


def fit_and_fill(years):
    """Fit 100 stations with a tenth of their record missing, and fill the gaps."""
    compile_first()
    rng = np.random.default_rng(0)
    stations = rng.uniform([[35], [-10]], [[70], [40]], (2, 100))
    dates, values = simulated(stations, years)
    gaps = rng.random(values.shape) < 0.1
    month, station = np.nonzero(gaps)
    record, targets = (
        np.where(gaps, np.nan, values),
        (*stations[:, station], dates[month]),
    )
    found, *cost = with_workers(lambda: fitted(stations, record, times=dates)(targets))
    return scores(values[gaps], *found), *cost


def bench_scale(folder):
    for years in 12, 120:
        (score, elapsed, peak), _ = alone(fit_and_fill, years)
        print(f"{years} years: {score}, {elapsed:.0f} s, {peak:.2f} GB", flush=True)


def fit_and_map_trends(count, years):
    compile_first()
    stations = np.array(uniform(count))
    dates, values = simulated(stations, years)
    start = time.perf_counter()
    krige = fitted(stations, values, times=dates)
    seconds = time.perf_counter() - start
    grid = np.arange(-88.75, 90, 2.5), np.arange(-178.75, 180, 2.5)
    job = with_workers(lambda: krige.time_trend(grid, dates, mesh_type="structured"))
    return seconds, *job[1:]


def bench_trends(folder):
    (fit, elapsed, peak), _ = alone(fit_and_map_trends, 1000, 30)
    print(f"trends: {elapsed:.0f} s / {fit:.0f} s = {elapsed / fit:.2f}, {peak:.2f} GB")


if __name__ == "__main__":
    for part in sys.argv[2:] or ["scores", "peer", "scale", "trends"]:
        globals()[f"bench_{part}"](sys.argv[1])
