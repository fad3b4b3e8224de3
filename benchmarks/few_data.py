"""The coverage of SubsetKrige's 95% intervals with few data, on simulated fields.

Usage: python benchmarks/few_data.py [REALISATIONS]
"""

import sys
import warnings

import gstools as gs
import numpy as np
from measure import scores
from scipy.spatial.distance import pdist, squareform

import gstools_sphkc as sk

TRUTHS = {
    "exponential": gs.Exponential(latlon=True, len_scale=0.15, nugget=0.05),
    "long cone": sk.StepKernelSphere(len_scale=2, nugget=0.02),
    "bell": sk.StepKernelSphere(len_scale=0.8, mu=2, nu=3, nugget=0.01),
    "nugget": sk.StepKernelSphere(var=0, nugget=1),
}


def held_out(truth, count, seed):
    """Return 60 values in a box of 30°, with their means and variances from others."""
    rng = np.random.default_rng(seed)
    pos = rng.uniform(0, 30, (2, count + 60))
    matrix = truth.covariance(squareform(pdist(truth.isometrize(pos).T)))
    root = np.linalg.cholesky(matrix + truth.nugget * np.eye(len(matrix)))
    values = root @ rng.normal(size=len(matrix))
    krige = sk.SubsetKrige(sk.StepKernelSphere(), pos[:, :count], values[:count])
    return values[count:], *krige(pos[:, count:])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, truth in TRUTHS.items():
        for count in 5, 10, 20, 50:
            seeds = range(int(sys.argv[1]) if sys.argv[1:] else 100)
            found = np.hstack([held_out(truth, count, seed) for seed in seeds])
            print(f"{name}, {count} data: {scores(*found)}", flush=True)
