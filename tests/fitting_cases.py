"""Data that the tests of likelihoods and fits share."""

import numpy as np
from truth import draw, uniform

import gstools_sphkc as sk

N = 450


POS = np.array(uniform(N))


TRUTH = sk.StepKernelSphere(var=2, len_scale=0.7, nugget=0.1)


VALUES = draw(TRUTH, POS) + 5


ERRORS = np.random.default_rng(0).uniform(0.05, 0.2, N)


FEW = POS[:, :150] / 2, draw(TRUTH, POS[:, :150] / 2)
