"""A secondary that tells all or nothing of the primary leaves its error bars true."""

import gstools as gs
import numpy as np
import pytest
from subset_cases import expected_coverage, expected_crps
from truth import covariances, jittered

import gstools_sphkc as sk

pytestmark = pytest.mark.slow


def fields(scale, pos, rng, known):
    """Return two independent fields, and the first's moments given its first values."""
    k = covariances(gs.Exponential(latlon=True, len_scale=scale), pos)
    first, second = jittered(np.linalg.cholesky(k) @ rng.normal(size=(len(k), 2))).T
    weights = np.linalg.solve(k[:known, :known], k[:known, known:])
    variance = 1 - np.sum(weights * k[:known, known:], axis=0)
    return first, second, np.array([first[:known] @ weights, variance])


@pytest.mark.parametrize("apart", [0, 1e-5])
def test_a_secondary_that_is_the_primary_in_another_unit(apart):
    hits = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        pos = rng.uniform(0, 20, (2, 400))
        values, _, best = fields(0.15, pos, rng, 200)
        copy = [(pos[:, :200] + apart, 32 + 1.8 * values[:200])]
        krige = sk.SubsetKrige(
            sk.StepKernelSphere(), pos[:, :50], values[:50], secondary=copy
        )
        hits.append(expected_coverage(best, krige(pos[:, 200:])))
    assert 0.92 < np.mean(hits) < 0.98
    # The seeds are enough if two standard errors are well within those limits.
    assert 2 * np.std(hits) / np.sqrt(len(hits)) < 0.02


def test_an_unrelated_secondary_beside_the_region_of_the_primary():
    hits, scores = [], []
    for seed in range(36):
        rng = np.random.default_rng(seed)
        pos = rng.uniform([[0], [0]], [[30], [15]], (2, 110))
        other, targets = np.hsplit(
            rng.uniform([[0], [17]], [[30], [30]], (2, 450)), [250]
        )
        values, second, best = fields(np.radians(6), np.c_[pos, targets, other], rng, 110)
        both, alone = (
            sk.SubsetKrige(sk.StepKernelSphere(), pos, values[:110], secondary=secondary)(
                targets
            )
            for secondary in ([(other, second[-250:])], None)
        )
        hits.append(expected_coverage(best[:, :200], both))
        scores.append([expected_crps(best[:, :200], found) for found in (both, alone)])
    assert 0.92 < np.mean(hits) < 0.98
    assert 2 * np.std(hits) / np.sqrt(len(hits)) < 0.02
    assert np.divide(*np.mean(scores, axis=0)) < 1.05
