"""What `summary` and `variogram` cost beside the fit.

Usage: python benchmarks/diagnostics.py DATA_FOLDER
"""

import sys
import tempfile
import time
from pathlib import Path

import gstools as gs
from datasets import load
from measure import alone, seconds, uniform

import gstools_sphkc as sk


def bench_time(folder):
    (lat, lon, values), _ = load(folder, "argo")
    for run in "first", "second", "third":
        start = time.perf_counter()
        krige = sk.SubsetKrige(sk.StepKernelSphere(), (lat, lon), values)
        fit = time.perf_counter() - start
        summary, variogram = seconds(krige.summary), seconds(krige.variogram)
        print(
            f"Argo, {run} run: fit {fit:.2f} s, summary {summary:.2f} s, variogram "
            f"{variogram:.2f} s; ratio {(summary + variogram) / fit:.2f}"
        )


def fit_and_save(path):
    pos, model = uniform(10**6), sk.StepKernelSphere(len_scale=0.1, nugget=0.1)
    values = gs.SRF(model, generator=sk.SphereGenerator, seed=1)(pos)
    start = time.perf_counter()
    krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values)
    elapsed = time.perf_counter() - start
    krige.save(path)
    return elapsed


def variogram_of(path):
    return seconds(sk.SubsetKrige.load(path).variogram)


def bench_memory():
    """Each has a process of its own. The fit's workers are not counted in its peak."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.npz"
        (fit, theirs), (variogram, ours) = (
            alone(fit_and_save, path),
            alone(variogram_of, path),
        )
    print(
        f"a million points: fit {fit:.0f} s, {theirs:.2f} GB; variogram "
        f"{variogram:.0f} s, {ours:.2f} GB; ratio of memory {ours / theirs:.2f}"
    )


if __name__ == "__main__":
    bench_time(sys.argv[1])
    bench_memory()
