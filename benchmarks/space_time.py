"""SubsetKrige with a time against GPBoost, and its cost on ever longer records.

Usage: python benchmarks/space_time.py DATA_FOLDER [scores scale]
"""

import sys
import warnings

import gstools as gs
import numpy as np
from datasets import gpboost, load_in_time
from measure import alone, scores
from subsets import with_workers

import gstools_sphkc as sk


def fitted(pos, values, **options):
    return sk.SubsetKrige(sk.StepKernelSphere(temporal=True), pos, values, **options)


def compile_first():
    pos = np.random.default_rng(0).uniform(0, 30, (3, 400))
    fitted(pos, np.sin(pos / 5).sum(axis=0))(pos)


def by_us(train, test, days):
    compile_first()
    # The defaults are wanted, though the data call for options.
    warnings.simplefilter("ignore")

    def job():
        krige = fitted((*train[:2], days[0]), train[2], ext_drift=train[3:])
        return krige((*test[:2], days[1]), ext_drift=test[3:])

    return with_workers(job)


def by_gpboost(train, test, days):
    return gpboost(train, test, days=days)


def bench_scores(folder):
    for name in "argo", "pm10", "europe":
        (train, test), days = zip(*load_in_time(folder, name), strict=True)
        (ours, elapsed, peak), _ = alone(by_us, train, test, days)
        (*theirs, fit, predict), their_peak = alone(by_gpboost, train, test, days)
        for label, found, seconds, size in [
            ("SubsetKrige", ours, elapsed, peak),
            ("GPBoost", theirs, fit + predict, their_peak),
        ]:
            cost = f"{seconds:.1f} s, {size:.2f} GB"
            print(f"{name}, {label}: {scores(test[2], *found)}, {cost}")
        print(f"{name}: {elapsed / (fit + predict):.2f} of GPBoost's time", flush=True)


def fit_and_fill(days):
    """Fit 1,000 stations with a tenth of their record missing, and fill the gaps."""
    compile_first()
    rng = np.random.default_rng(0)
    stations = rng.uniform([[35], [-10]], [[70], [40]], (2, 1000))
    truth = sk.StepKernelSphere(temporal=True, len_scale=[1, 30], nugget=0.02)
    truth += sk.StepKernelSphere(temporal=True, len_scale=[0.2, 4], var=0.5)
    pos = np.vstack([np.tile(stations, days), np.arange(days).repeat(1000)])
    field = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    gaps = rng.random(field.size) < 0.1
    record = np.where(gaps, np.nan, field).reshape(days, 1000)
    found, *cost = with_workers(
        lambda: fitted(stations, record, times=np.arange(days))(pos[:, gaps])
    )
    return scores(field[gaps], *found), *cost


def bench_scale(folder):
    for days in 10, 100, 1000:
        (score, elapsed, peak), _ = alone(fit_and_fill, days)
        print(f"{days} days: {score}, {elapsed:.0f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    for part in sys.argv[2:] or ["scores", "scale"]:
        globals()[f"bench_{part}"](sys.argv[1])
