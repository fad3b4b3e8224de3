"""Data and options that the tests of kriging share."""

import gstools as gs
import numpy as np
from truth import draw, uniform

import gstools_sphkc as sk

N = 420


POS = np.array(uniform(N))


TARGETS = np.hstack([uniform(30, seed=1), POS[:, :5]])


SIDES = {
    "sparse": sk.StepKernelSphere(var=2, len_scale=0.5, nugget=0.1),
    "dense": sk.StepKernelSphere(var=2, len_scale=4, nugget=0.1, nu=3),
}


VALUES = draw(SIDES["sparse"], POS) + 8


ERRORS = np.random.default_rng(0).uniform(0, 0.5, N)


def height(lat, lon):
    return np.sin(np.radians(lat)) ** 2


def drifts(pos):
    return np.array([height(*pos), np.cos(pos[1])])


VARIANTS = {
    "simple": {"unbiased": False, "mean": 7.0},
    "ordinary": {},
    "universal": {"drift_functions": [height, lambda lat, lon: lon / 180]},
    "external": {"ext_drift": drifts(POS)},
    "exact": {"exact": True},
    "errors": {"cond_err": ERRORS},
    "one error": {"cond_err": 0.3},
    "transformed": {
        "normalizer": gs.normalizer.LogNormal,
        "trend": height,
        "mean": height,
    },
}


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)
