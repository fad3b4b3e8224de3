"""SubsetKrige with a vertical coordinate or platforms: scores, layers and cost.

Usage: python benchmarks/profiles.py DATA_FOLDER [scores peer layers dense million]
"""

import sys
import warnings

import gstools as gs
import numpy as np
import pandas as pd
from datasets import gpboost, load_columns
from measure import alone, scores, uniform
from subsets import with_workers

import gstools_sphkc as sk

NAMES = "calcofi", "radiosondes", "wmo", "nights", "ships"


def arguments(table):
    """Return the positions, and the other columns by the names of their arguments."""
    pos = [table[name] for name in ("lat", "lon", "time") if name in table]
    names = {"vertical", "ext_drift", "platform"} & set(table)
    return pos, {name: table[name] for name in names}


def fitted(table):
    pos, columns = arguments(table)
    model = sk.StepKernelSphere(temporal="time" in table)
    return sk.SubsetKrige(model, pos, table.value, **columns, progress=False)


def kriged(train, test):
    pos, columns = arguments(test)
    return fitted(train)(pos, **columns)


def by_us(train, test):
    warnings.simplefilter("ignore")
    # This compiles the loops.
    kriged(train[:: len(train) // 400], test[:9])
    return with_workers(lambda: kriged(train, test))


def by_gpboost(name, train, test):
    """Levels and seasons are coordinates and drifts too. It has no platforms."""
    rows, days = [], []
    for table in train, test:
        others = []
        if name == "calcofi":
            days.append((table.time - train.time.min()).dt.days.to_numpy(float))
            angles = 2 * np.pi * days[-1] / 365.25
            others = [np.sin(angles), np.cos(angles), np.log(table.vertical + 30)]
        elif name == "radiosondes":
            others = [np.log(table.vertical)]
        elif name == "ships":
            days.append(table.time.to_numpy(float))
        else:
            others = [table.vertical / 1000]
        rows.append(np.array([table.lat, table.lon, table.value, *others], float))
    return gpboost(*rows, days=days, axes=len(others))


def bench_scores(folder):
    for name in NAMES:
        train, test = load_columns(folder, name)
        (found, elapsed, _), _ = alone(by_us, train, test)
        print(f"{name}: {scores(test.value, *found)}, {elapsed:.1f} s", flush=True)


def bench_peer(folder):
    for name in NAMES:
        train, test = load_columns(folder, name)
        (_, ours, _), _ = alone(by_us, train, test)
        (*found, fit, predict), _ = alone(by_gpboost, name, train, test)
        print(
            f"{name}: GPBoost has {scores(test.value, *found)}; our time is "
            f"{ours:.1f} s / {fit + predict:.1f} s = {ours / (fit + predict):.3f}",
            flush=True,
        )


def bench_layers(folder):
    """Score the mean over each held-out profile's own levels, at its own place."""
    warnings.simplefilter("ignore")
    for name, key in ("calcofi", "cast"), ("radiosondes", "station"):
        (train, test), found = load_columns(folder, name), []
        krige = fitted(train)
        for _, own in test.groupby(key):
            own = own.sort_values("vertical").drop_duplicates("vertical")
            if len(own) >= 5:
                lat, lon, *time = (column[:1].to_numpy() for column in arguments(own)[0])
                grid = [a - np.copysign([0, 1e-6], a) for a in (lat, lon)] + time
                moments = krige.average(grid, levels=own.vertical, layer=True)
                sums = np.diff(own.vertical) @ own.value.rolling(2).mean()[1:]
                found.append([sums / np.ptp(own.vertical), *np.ravel(moments)])
        found = np.transpose(found)
        stated = f"stated deviation {np.sqrt(found[2].mean()):.4f}"
        print(f"{name}, {found.shape[1]} layers: {scores(*found)}  {stated}", flush=True)


def simulated(places, levels):
    """Return profiles with three modes in the vertical, each a field of its own."""
    rng, (lat, lon) = np.random.default_rng(0), uniform(places)
    model = sk.StepKernelSphere(len_scale=0.5) + sk.StepKernelSphere(
        var=0.3, len_scale=0.05
    )
    field = gs.SRF(model, generator=sk.SphereGenerator)
    depth = np.sort(rng.uniform(0, 1000, (places, levels)), axis=1)
    depth *= levels > 1
    modes = (
        field((lat, lon), seed=k)[:, None] * np.cos(k * depth / 300) for k in range(3)
    )
    values = sum(modes) + 10 * np.exp(-depth / 300)
    values += rng.normal(0, 0.1, depth.shape)
    columns = {"lat": lat.repeat(levels), "lon": lon.repeat(levels)}
    return pd.DataFrame(columns | {"vertical": depth.ravel(), "value": values.ravel()})


def fit_of(places, levels, dense=0):
    """Return the seconds and the memory of a fit, with some profiles of 1,000 levels."""
    table = simulated(places, levels)
    if levels == 1:
        table = table.drop(columns="vertical")
    if dense:
        table = pd.concat([table, simulated(dense, 1000)])
    fitted(table[:400])
    return with_workers(lambda: fitted(table))[1:]


def bench_dense(folder):
    for count in 10, 100:
        (elapsed, _), _ = alone(fit_of, 200 * count, 5, count)
        print(
            f"{2000 * count:,} data, half in dense profiles: {elapsed:.1f} s", flush=True
        )


def bench_million(folder):
    (flat, _), _ = alone(fit_of, 1_000_000, 1)
    (elapsed, peak), _ = alone(fit_of, 25_000, 40)
    print(
        f"a million: {elapsed:.0f} s / {flat:.0f} s = {elapsed / flat:.2f}, {peak:.2f} GB"
    )


if __name__ == "__main__":
    for part in sys.argv[2:] or ["scores", "peer", "layers", "dense", "million"]:
        globals()[f"bench_{part}"](sys.argv[1])
