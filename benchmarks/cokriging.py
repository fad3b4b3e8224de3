"""Cokriging beside the primary alone, the secondary as a drift, and one large fit.

Usage: python benchmarks/cokriging.py DATA_FOLDER
"""

import sys
import warnings

import numpy as np
from datasets import load_pair
from measure import alone, scores
from subsets import with_workers

import gstools_sphkc as sk


def kriged(rows, targets, **options):
    model = sk.StepKernelSphere()
    krige = sk.SubsetKrige(model, rows[:2], rows[2], ext_drift=rows[3:], **options)
    return krige(targets[:2], ext_drift=targets[3:])


def by_cokriging(primary, other, test):
    return kriged(primary, test, secondary=[(other[:2], other[2], other[3:])])


def by_the_primary(primary, other, test):
    return kriged(primary, test)


def by_a_drift(primary, other, test):
    drifts = np.split(kriged(other, np.hstack([primary, test]))[0], [primary.shape[1]])
    return kriged(np.vstack([primary, drifts[0]]), np.vstack([test, drifts[1]]))


def by_one_variable(primary, other, test):
    """The peer in time: the secondary is at all the places that there are."""
    return kriged(other, test)


def timed(method, primary, other, test):
    warnings.simplefilter("ignore")
    # Loading compiled code is not timed.
    method(primary[:, ::7], other[:, ::25], test[:, :9])
    return with_workers(lambda: method(primary, other, test))[:2]


if __name__ == "__main__":
    for name in "argo", "night":
        data, seconds = load_pair(sys.argv[1], name), {}
        for method in by_cokriging, by_the_primary, by_a_drift, by_one_variable:
            (found, seconds[method]), _ = alone(timed, method, *data)
            score = "" if method is by_one_variable else scores(data[2][2], *found)
            print(f"{name}, {method.__name__}: {score} {seconds[method]:.1f} s")
        ratio = seconds[by_cokriging] / seconds[by_one_variable]
        print(f"{name}: {ratio:.2f} of the time for one variable", flush=True)
