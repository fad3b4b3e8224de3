"""Data that the tests of subsets share."""

import numpy as np
from truth import draw, uniform

import gstools_sphkc as sk

POS = np.array(uniform(700))


TARGETS = np.array(uniform(200, 1))


VALUES = draw(sk.StepKernelSphere(len_scale=1, nugget=0.05), POS) + 10


QUICK = {"subset_size": 100, "mu": 1, "nu": 1}


def fitted(pos=POS, values=VALUES, **options):
    return sk.SubsetKrige(sk.StepKernelSphere(steps=16), pos, values, **QUICK | options)


def crps(truth, mean, variance):
    draws = mean + np.sqrt(variance) * np.random.default_rng(0).normal(
        size=(2, 500, len(mean))
    )
    return np.abs(draws - truth).mean() - np.abs(draws[0] - draws[1]).mean() / 2
