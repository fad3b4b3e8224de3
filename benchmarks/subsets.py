"""SubsetKrige with its defaults against GPBoost, its scaling, and varying kernels.

Usage: python benchmarks/subsets.py DATA_FOLDER [scores scale matrix]
"""

import contextlib
import sys
import threading
import time

import gstools as gs
import numpy as np
import psutil
from datasets import gpboost, load
from measure import alone, nugget_at, range_for, scores, seconds, uniform

import gstools_sphkc as sk


def with_workers(job):
    """Return a job's result, its seconds, and the peak GB of all its processes."""
    done, peak = threading.Event(), [0]

    def watch():
        me = psutil.Process()
        while not done.wait(0.5):
            with contextlib.suppress(psutil.Error):
                peak.append(sum(p.memory_info().rss for p in [me, *me.children(True)]))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    result = job()
    elapsed = time.perf_counter() - start
    done.set()
    return result, elapsed, max(peak) / 1e9


def by_us(train, test, with_nugget):
    # Loading compiled code is not timed, any more than importing GPBoost is.
    few = train[:, :: train.shape[1] // 400]
    sk.SubsetKrige(sk.StepKernelSphere(), few[:2], few[2])(few[:2])

    def job():
        krige = sk.SubsetKrige(
            sk.StepKernelSphere(), train[:2], train[2], ext_drift=train[3:]
        )
        return krige, *krige(test[:2], ext_drift=test[3:])

    (krige, mean, variance), elapsed, peak = with_workers(job)
    if not with_nugget:
        variance -= nugget_at(krige, *test[:2])
    return mean, variance, elapsed, peak


def bench_scores(folder):
    for name in "sea floor", "modis", "gaps", "argo", "co2", "daily", "wmo":
        train, test = load(folder, name)
        (*ours, elapsed, peak), _ = alone(by_us, train, test, name != "co2")
        (*theirs, fit, predict), their_peak = alone(gpboost, train, test, name != "co2")
        print(
            f"{name}, SubsetKrige: {scores(test[2], *ours)}, {elapsed:.1f} s, "
            f"{peak:.2f} GB"
        )
        print(
            f"{name}, GPBoost:     {scores(test[2], *theirs)}, {fit + predict:.1f} s, "
            f"{their_peak:.2f} GB"
        )
        print(f"{name}: {elapsed / (fit + predict):.2f} of GPBoost's time")


def fit_and_map(count):
    pos, grid = uniform(count), (np.linspace(-90, 90, 721), np.arange(1440) / 4)
    truth = sk.StepKernelSphere(len_scale=range_for(300, count), nugget=0.05)
    values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)

    def job():
        start = time.perf_counter()
        krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values)
        fitting = time.perf_counter() - start
        krige.structured(grid)
        return fitting

    return with_workers(job)


def bench_scale(folder):
    for count in 10**4, 10**5, 10**6:
        (fitting, elapsed, peak), _ = alone(fit_and_map, count)
        print(
            f"{count:,} points: fit {fitting:.0f} s, "
            f"0.25° map {elapsed - fitting:.0f} s, {peak:.2f} GB"
        )


def bench_matrix(folder):
    pos, length = uniform(20_000), range_for(100, 20_000)
    stationary = sk.StepKernelSphere(len_scale=length)
    varying = sk.VaryingKernelSphere(
        var=lambda lat, lon: 2 + lat / 90,
        len_scale=lambda lat, lon: 0.95 * length * 2 ** (lat / 90),
        nu=lambda lat, lon: 1.5 + np.sin(np.radians(lon)),
    )
    times = [seconds(lambda m=m: m.cov_matrix(pos), 3) for m in (varying, stationary)]
    sizes = [m.cov_matrix(pos).nnz for m in (varying, stationary)]
    print(
        f"cov_matrix, varying and stationary: {np.round(times, 2)} s, {sizes} entries; "
        f"ratio {times[0] / times[1]:.1f}"
    )


if __name__ == "__main__":
    for part in sys.argv[2:] or ["scores", "scale", "matrix"]:
        globals()[f"bench_{part}"](sys.argv[1])
