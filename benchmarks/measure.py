"""Timing, peak memory and scores, shared by the benchmarks."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor
from scipy.stats import norm


def seconds(job, repeats=1):
    """Return the shortest time that ``job`` takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def alone(job, *args):
    """Run ``job`` in a new process; return its result and its peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, job, args).result()


def _with_peak(job, args):
    result = job(*args)
    # This process could not end until any idle workers had timed out.
    get_reusable_executor(reuse=True).shutdown()
    # getrusage would count the parent's memory, since its peak survives the fork.
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def uniform(count):
    """Return uniformly random (lat, lon)."""
    rng = np.random.default_rng(0)
    return np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 180, count)


def range_for(neighbours, count):
    """Return the range in radians that holds so many of ``count`` uniform points."""
    return 2 * np.arcsin(np.sqrt(neighbours / count))


def nugget_at(krige, lat, lon):
    """Return the nugget that a `SubsetKrige` has in its variances at some places."""
    try:
        from gstools_sphkc._geometry.points import Points
    except ImportError:
        # The releases that these scripts are compared with have plain unit vectors.
        from gstools_sphkc._geometry.sphere import unit_vectors

        return krige._merger.nugget(unit_vectors(lat, lon))
    return krige._merger.nugget(Points.at(lat, lon))


def scores(truth, mean, variance):
    """Format the RMSE, Gaussian CRPS and coverage of the 95% interval."""
    crps, coverage = crps_and_coverage(truth, mean, variance)
    rmse = np.sqrt(np.mean((truth - mean) ** 2))
    return f"RMSE {rmse:.4f}  CRPS {crps:.4f}  coverage {coverage:.3f}"


def crps_and_coverage(truth, mean, variance):
    """Return the last two as numbers."""
    sd = np.sqrt(variance)
    z = (truth - mean) / sd
    crps = np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))
    return crps, np.mean(np.abs(z) < 1.959964)
