"""Exact kriging and REML against GSTools, CHOLMOD and GPBoost.

Usage: python benchmarks/kriging.py DATA_FOLDER [map factor scale reml]
"""

import sys
import time
from functools import partial

import gstools as gs
import numpy as np
from datasets import gpboost, load
from measure import alone, range_for, scores, seconds, uniform
from scipy import sparse

import gstools_sphkc as sk

GRID = np.linspace(-90, 90, 181), np.arange(360.0)


def warm_up():
    """Load the compiled loops, so that their first compilation is not timed."""
    pos = uniform(3000)
    model = sk.StepKernelSphere(len_scale=0.4, nugget=0.1)
    sk.SparseKrige(model, pos, pos[0])(uniform(9))


def map_by_us(model, pos, values):
    warm_up()
    return seconds(lambda: sk.SparseKrige(model, pos, values).structured(GRID))


def map_by_gstools(model, pos, values, sample=100):
    start = time.perf_counter()
    krige = gs.krige.Ordinary(model, pos, values)
    setup = time.perf_counter() - start
    # Which chunks suit GSTools depends on the processor's cache, so it gets the best.
    best = min(
        seconds(partial(krige, uniform(sample), chunk_size=size)) for size in (1, sample)
    )
    return setup + best / sample * 181 * 360


def bench_map(folder):
    train = load(folder, "wmo")[0]
    fitted = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
    sk.fit_reml(fitted, train[:2], train[2])
    short = sk.StepKernelSphere(var=100, len_scale=2000, nugget=2, geo_scale=gs.KM_SCALE)
    for model in fitted, short:
        ours, our_peak = alone(map_by_us, model, train[:2], train[2])
        theirs, their_peak = alone(map_by_gstools, model, train[:2], train[2])
        print(
            f"WMO to a 1° grid, range {model.len_scale:.0f} km: {ours:.1f} s, "
            f"{our_peak:.2f} GB; gs.krige.Ordinary, scaled from 100 targets: "
            f"{theirs:.0f} s, {their_peak:.2f} GB; ratio {theirs / ours:.0f}"
        )


def uniform_problem(count, neighbours):
    model = sk.StepKernelSphere(len_scale=range_for(neighbours, count), nugget=0.1)
    return model, uniform(count), np.random.default_rng(1).normal(size=count)


def factor_by_us():
    """Time the ordering and the factorisation, which is the work that CHOLMOD does."""
    from gstools_sphkc._geometry.points import Points
    from gstools_sphkc._linalg.dissection import Dissection
    from gstools_sphkc._linalg.multifrontal import SparseFactor
    from gstools_sphkc._models.adapter import covariance_of

    warm_up()
    model, pos, values = uniform_problem(100_000, 100)
    whole = seconds(lambda: sk.SparseKrige(model, pos, values))
    covariance, points = covariance_of(model), Points.at(*pos)
    pairs = covariance.close_pairs(points, points)
    entries, diagonal = covariance.at(pairs), np.full(100_000, model.sill)
    return whole, seconds(
        lambda: SparseFactor(Dissection(pairs), pairs, entries, diagonal), 3
    )


def factor_by_cholmod():
    from cvxopt import cholmod, spmatrix

    model, pos, _ = uniform_problem(100_000, 100)
    lower = sparse.tril(model.cov_matrix(pos) + model.nugget * sparse.eye_array(100_000))
    matrix = spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int))
    return seconds(lambda: cholmod.numeric(matrix, cholmod.symbolic(matrix)), 3)


def bench_factor(folder):
    (whole, ours), our_peak = alone(factor_by_us)
    theirs, their_peak = alone(factor_by_cholmod)
    print(
        f"factor of 100,000 points with 100 neighbours: {ours:.1f} s, {our_peak:.2f} GB "
        f"(all of SparseKrige's set-up: {whole:.1f} s); CHOLMOD {theirs:.1f} s, "
        f"{their_peak:.2f} GB; ratio {theirs / ours:.2f}"
    )


def bench_scale(folder):
    for count in 10**4, 10**5, 10**6:
        ours, peak = alone(map_by_us, *uniform_problem(count, 50))
        print(
            f"{count:,} points with 50 neighbours to a 1° grid: {ours:.1f} s, "
            f"{peak:.2f} GB"
        )


def fit_by_us(model, train):
    sk.fit_reml(sk.StepKernelSphere(), train[:2, :500], train[2, :500], mu=False)
    start = time.perf_counter()
    fit = sk.fit_reml(model, train[:2], train[2])
    return model, fit, time.perf_counter() - start


def bench_reml(folder):
    for name in "wmo", "argo":
        train, test = load(folder, name)
        (mean, variance, theirs, _), peak = alone(gpboost, train, test)
        print(
            f"{name}, GPBoost: fit {theirs:.1f} s, {peak:.2f} GB, "
            f"{scores(test[2], mean, variance)}"
        )
        one = sk.StepKernelSphere()
        for model in [one, sk.StepKernelSphere(len_scale=0.1) + one][
            : 1 + (name == "wmo")
        ]:
            (model, fit, ours), peak = alone(fit_by_us, model, train)
            print(
                f"{name}, {model}, {fit}: fit {ours:.1f} s, {peak:.2f} GB, "
                f"{ours / theirs:.2f} of GPBoost's"
            )
            if name == "wmo":
                print(
                    "   ",
                    scores(
                        test[2], *sk.SparseKrige(model, train[:2], train[2])(test[:2])
                    ),
                )


if __name__ == "__main__":
    for part in sys.argv[2:] or ["map", "factor", "scale", "reml"]:
        globals()[f"bench_{part}"](sys.argv[1])
