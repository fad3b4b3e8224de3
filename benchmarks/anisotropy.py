"""The cost and accuracy of oval kernels, and whether they help in the tropical Pacific.

Usage: python benchmarks/anisotropy.py DATA_FOLDER
"""

import sys
import time

import gstools as gs
import numpy as np
from datasets import load
from measure import range_for, scores, seconds, uniform

import gstools_sphkc as sk

MODELS = {
    "isotropic": sk.StepKernelSphere(geo_scale=gs.KM_SCALE),
    "isotropic, 8 steps": sk.StepKernelSphere(steps=8, geo_scale=gs.KM_SCALE),
    "anisotropic": sk.VaryingKernelSphere(geo_scale=gs.KM_SCALE),
}


def bench_matrix():
    pos, length = uniform(5000), range_for(100, 5000)
    isotropic = sk.StepKernelSphere(len_scale=length)
    baseline = seconds(lambda: isotropic.cov_matrix(pos), 5)
    shape = {"len_scale": length * 2**0.5, "anis": 0.5, "angles": 0.3}
    some = pos[0][:100], pos[1][:100]
    finest = sk.VaryingKernelSphere(**shape, steps=64).cov_matrix(some, pos)
    for steps in 8, 16:
        model = sk.VaryingKernelSphere(**shape, steps=steps)
        ours = seconds(lambda model=model: model.cov_matrix(pos), 2)
        print(
            f"{steps} steps, {model.cov_matrix(pos).nnz / 5000:.0f} neighbours: "
            f"{ours:.2f} s, "
            f"{ours / baseline:.0f} times the isotropic model's {baseline:.3f} s; within "
            f"{abs(model.cov_matrix(some, pos) - finest).max():.4f} of 64 steps"
        )


def pacific(folder):
    """Return Argo's training and test rows from 20° S to 20° N, and 130° E to 80° W."""
    return [
        rows[:, (np.abs(rows[0]) <= 20) & (np.abs(rows[1] % 360 - 205) <= 75)]
        for rows in load(folder, "argo")
    ]


def bench_pacific(folder):
    train, test = pacific(folder)
    print(f"Argo in the tropical Pacific: {train.shape[1]} + {test.shape[1]} points")
    for model in MODELS.values():
        start = time.perf_counter()
        fit = sk.fit_reml(model, train[:2], train[2])
        print(f"{model}\n    {fit}, {time.perf_counter() - start:.0f} s")
        krige = sk.SparseKrige(model, train[:2], train[2])
        print("   ", scores(test[2], *krige(test[:2])))
    print(f"ratio {model.anis:.3f}, angle {np.degrees(model.angles):.1f}°")


if __name__ == "__main__":
    bench_matrix()
    bench_pacific(sys.argv[1])
