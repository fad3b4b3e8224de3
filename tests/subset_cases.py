"""Data that the tests of subsets share."""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import foldnorm, norm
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


def expected_crps(best, found):
    """Return the mean score over the true distributions, which is free of their noise."""
    miss, deviation = found[0] - best[0], np.sqrt(found[1] + best[1])
    return np.mean(
        foldnorm.mean(np.abs(miss) / deviation) * deviation - np.sqrt(found[1] / np.pi)
    )


def expected_coverage(best, found):
    half = norm.ppf(0.975) * np.sqrt(found[1])
    ends = norm.cdf([found[0] - half, found[0] + half], best[0], np.sqrt(best[1]))
    return np.mean(ends[1] - ends[0])


def saved_entries(krige):
    """Return the arrays and the header that docs/files.md describes."""
    with tempfile.TemporaryDirectory() as folder:
        krige.save(path := Path(folder) / "fit.npz")
        with np.load(path) as file:
            return dict(file), json.loads(str(file["header"]))


def without_anisotropy(krige):
    """Return a copy in which each subset's two last parameters are zero."""
    arrays = saved_entries(krige)[0]
    arrays["rows"][:, -2:] = 0
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "fit.npz", **arrays)
        return sk.SubsetKrige.load(path)


def two_variables(row, header):
    """Return each structure's model and sills, and the nuggets, from a saved row."""
    count = len(header["family"]["structures"]) - 1
    variances, ranges, z, anisotropy = np.split(
        row, np.cumsum([2 * count + 2, count, count])
    )
    assert not anisotropy.any()
    *deviations, nuggets = np.sqrt(variances.reshape(-1, 2))
    kernel = header["family"]["factors"][0]["fields"]
    shape = {name: kernel[name] for name in ("mu", "nu", "steps")}
    structures = [
        (
            sk.StepKernelSphere(len_scale=length, **shape),
            np.outer(d, d) * [[1, r], [r, 1]],
        )
        for length, d, r in zip(ranges, deviations, np.tanh(z), strict=True)
    ]
    return structures, np.append(nuggets**2, 0)
