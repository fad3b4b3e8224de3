"""Area means and many fields.

Usage: python benchmarks/means.py DATA_FOLDER [coverage speed fields days]
"""

import itertools
import sys
import time
import warnings
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
from datasets import load
from measure import alone, scores, seconds, uniform
from ocean import on_grid

import gstools_sphkc as sk


def boxes(grid, height, width):
    lat, lon = np.meshgrid(*grid, indexing="ij")
    labels = (lat + 90) // height * 100 + lon % 360 // width
    return np.array([labels == label for label in np.unique(labels)])


def report(name, train, grid, truth):
    """Score the intervals of boxes' means, over the nodes at which the truth is known."""
    regions = boxes(grid, 20, 45) & np.isfinite(truth)
    regions = regions[regions.sum(axis=(1, 2)) > 200]
    weights = regions * np.cos(np.radians(grid[0]))[:, None]
    true = np.sum(weights * np.nan_to_num(truth), (1, 2)) / weights.sum((1, 2))
    krige = sk.SubsetKrige(sk.StepKernelSphere(), train[:2], train[2])
    mean, variance = krige.average(grid, regions)
    half, misses = 1.96 * np.sqrt(variance), np.abs(mean - true)
    print(
        f"{name}: {len(regions)} regions, coverage {np.mean(misses < half):.3f}, "
        f"median width {2 * np.median(half):.3f}, RMSE {np.mean(misses**2) ** 0.5:.3f}"
    )
    return misses < half


def bench_coverage(folder):
    grid = np.arange(-89.5, 90), np.arange(0.5, 360)
    nodes, truth = np.meshgrid(*grid, indexing="ij"), on_grid(*grid)
    sea = np.array([*nodes, truth])[:, np.isfinite(truth)]
    hits = []
    for seed in range(12):
        # One box of 20° in four is a gap, in each of four phases of three lattices.
        cells = (sea[:2] + 7 * (seed // 4)) // 20
        rest = sea[:, np.any((cells + np.array([[seed], [seed // 2]])) % 2, axis=0)]
        chances = np.cos(np.radians(rest[0]))
        rows = np.random.default_rng(seed).choice(
            chances.size, 5000, False, chances / chances.sum()
        )
        hits.append(report(f"NEMO, sample {seed}", rest[:, rows], grid, truth))
    print(f"NEMO, all samples: coverage {np.mean(hits):.3f}")
    table = pd.read_csv(Path(folder) / "fields_co2_truth.csv.gz")
    truth = table.pivot(index="lat", columns="lon", values="co2_true")
    report(
        "CO2",
        load(folder, "co2")[0],
        (truth.index.values, truth.columns.values),
        truth.values,
    )


def average_and_map(train, kind, step, transform=None):
    model, values = sk.StepKernelSphere(), train[2]
    if kind is sk.SparseKrige:
        sk.fit_reml(model, train[:2], values)
    options = {}
    if transform == "log-normal":
        values = np.exp(values / values.std())
        options = {"normalizer": gs.normalizer.LogNormal}
    elif transform == "bounded":
        values = np.maximum(values - np.quantile(values, 0.3), 0)
        options = {"bounds": (0, None)}
    krige = kind(model, train[:2], values, **options)
    grid = (np.arange(-90 + step / 2, 90, step), np.arange(0, 360, step))
    regions = boxes(grid, 45, 72)
    regions = np.concatenate([[regions.any(axis=0)], regions])
    krige.average((grid[0][:9], grid[1][:9]))  # compiles
    jobs = [lambda: krige.average(grid, regions), lambda: krige.structured(grid)]
    turns = 7 if kind is sk.SubsetKrige and step == 1 else 1
    times = [[seconds(job) for job in jobs[: 1 + (step == 1)]] for _ in range(turns)]
    return np.median(times, axis=0)


def bench_speed(folder):
    cases = [*itertools.product([sk.SparseKrige, sk.SubsetKrige], [1, 0.25], [None])]
    cases += [(sk.SubsetKrige, 1, "log-normal"), (sk.SubsetKrige, 1, "bounded")]
    for kind, step, transform in cases:
        times, peak = alone(
            average_and_map, load(folder, "wmo")[0], kind, step, transform
        )
        print(
            f"{kind.__name__}, {step}°, {transform or 'as given'}: 21 means and any map "
            f"{np.round(times, 2)} s, {peak:.2f} GB"
        )


def bench_fields(folder):
    pos, grid = np.array(uniform(2000)), (np.arange(-87.5, 90, 5), np.arange(0, 360, 5))
    model, rng = sk.StepKernelSphere(len_scale=1, nugget=0.1), np.random.default_rng(0)
    fields = np.where(
        rng.random((1000, 2000)) < 0.05, np.nan, rng.normal(size=(1000, 2000))
    )

    def loop():
        for field in fields[:20]:
            kept = np.isfinite(field)
            sk.SparseKrige(model, pos[:, kept], field[kept]).structured(grid)

    theirs = 50 * seconds(loop, 2)
    ours = seconds(lambda: sk.SparseKrige(model, pos, fields).structured(grid))
    print(
        f"1,000 fields: {ours:.1f} s; a loop, from 20: {theirs:.0f} s; "
        f"{theirs / ours:.0f} times"
    )


def twelve_days(folder, together):
    """Return the test values, their means and variances, and the seconds for those."""
    table = pd.read_csv(Path(folder) / "daily_temperature.csv.gz")
    train, test = (
        table[(table.index % 10 == 0) == side].dropna(subset="elevation")
        for side in (False, True)
    )
    (values, truth), (pos, targets) = (
        [part[names].to_numpy().T for part in (train, test)]
        for names in (list(table.filter(like="temp_")), ["lat", "lon"])
    )

    def predicted(data):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of gaps and gross errors
            krige = sk.SubsetKrige(
                sk.StepKernelSphere(), pos, data, ext_drift=train.elevation
            )
        return krige(targets, ext_drift=test.elevation)

    predicted(values[0])  # compiles
    start, known = time.perf_counter(), np.isfinite(truth)
    if together:
        mean, variance = predicted(values)
    else:
        mean, variance = np.swapaxes(list(map(predicted, values)), 0, 1)
    return truth[known], mean[known], variance[known], time.perf_counter() - start


def bench_days(folder):
    for name, together in ("together", True), ("apart", False):
        *found, elapsed = twelve_days(folder, together)
        print(f"12 days {name}: {scores(*found)}, {elapsed:.1f} s")


if __name__ == "__main__":
    for part in sys.argv[2:] or ["coverage", "speed", "fields", "days"]:
        globals()[f"bench_{part}"](sys.argv[1])
