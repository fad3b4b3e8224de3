"""Several variables under a linear model of coregionalisation, written out."""

import numpy as np
from scipy import linalg
from truth import covariances, jittered, posterior

import gstools_sphkc as sk

LONG, SHORT = sk.StepKernelSphere(len_scale=0.8), sk.StepKernelSphere(len_scale=0.15)
#: Each structure with its sills. The second variable shares the primary's long scale,
#: and the third some of its short one.
TRUTH = [
    (LONG, np.array([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]])),
    (SHORT, 0.15 * np.array([[1, 0, -0.7], [0, 1, 0], [-0.7, 0, 1]])),
]
NUGGET = 0.01


def places(count, seed=0):
    return np.random.default_rng(seed).uniform(-30, 30, (2, count))


def joint(structures, nuggets, sets):
    """The covariance of some (variable, places), one set after another."""
    pos = np.hstack([where for _, where in sets])
    own = np.concatenate([np.full(len(where[0]), k) for k, where in sets])
    terms = (covariances(m, pos) * sills[np.ix_(own, own)] for m, sills in structures)
    return sum(terms) + np.diag(np.broadcast_to(nuggets, 3)[own])


def draws(sets, count=1, seed=0):
    """Return the covariance, and for each realisation the values of each set."""
    k = joint(TRUTH, NUGGET, sets)
    normal = np.random.default_rng(seed).normal(size=(len(k), count))
    cuts = np.cumsum([len(where[0]) for _, where in sets])[:-1]
    return k, [np.split(f, cuts) for f in jittered(np.linalg.cholesky(k) @ normal).T]


def cokriged(k, values, designs=None, at_targets=None):
    """The mean and covariance of the primary at the last rows of ``k``."""
    design = linalg.block_diag(*designs or (np.ones((len(v), 1)) for v in values))
    n, target = len(design), np.zeros((len(k) - len(design), design.shape[1]))
    own = np.ones((len(target), 1)) if at_targets is None else at_targets
    target[:, : own.shape[1]] = own
    return posterior(k[:n, :n], k[:n, n:], k[n:, n:], np.hstack(values), design, target)


POS, OTHER, TARGETS = places(110), places(300, 1), places(30, 2)
OTHER[:, :40] = POS[:, :40]
K, [(VALUES, SECOND, HELD)] = draws([(0, POS), (1, OTHER), (0, TARGETS)])


def fitted(secondary=((OTHER, SECOND),), pos=POS, values=VALUES, **options):
    options = {"subset_size": 150, "mu": 1, "nu": 1, "secondary": secondary} | options
    return sk.SubsetKrige(sk.StepKernelSphere(steps=16), pos, values, **options)
