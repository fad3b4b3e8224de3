"""Data that the tests of subsets share."""

import numpy as np
from scipy.stats import norm
from truth import draw, uniform

import gstools_sphkc as sk

POS = np.array(uniform(700))


TARGETS = np.array(uniform(200, 1))


VALUES = draw(sk.StepKernelSphere(len_scale=1, nugget=0.05), POS) + 10


QUICK = {"subset_size": 100, "mu": 1, "nu": 1}


def fitted(pos=POS, values=VALUES, **options):
    return sk.SubsetKrige(sk.StepKernelSphere(steps=16), pos, values, **QUICK | options)


def crps(truth, mean, variance):
    deviation = np.sqrt(variance)
    z = (truth - mean) / deviation
    scores = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5
    return np.mean(deviation * scores)


def coverage(truth, mean, variance):
    return np.mean(np.abs(truth - mean) < norm.ppf(0.975) * np.sqrt(variance))
