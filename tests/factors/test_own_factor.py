"""A factor that the package does not know, on a column that it does not know either."""

import numpy as np
import pytest
from factor_cases import Depth, fitted, moments, profiles
from subset_cases import coverage, crps
from truth import assert_ensemble, covariances, posterior

import gstools_sphkc as sk
from gstools_sphkc._subsets.predicting.ensembles import conditional_fields


def dense(merger, pos, depth, values):
    """Krige the last of some points from the others, with the fitted structures."""
    family, (row,) = merger.fits.family, merger.fits.rows
    model, ranges = family.model(row), row[family.of_factors[Depth()][:, 0]]
    k = model.nugget * np.eye(depth.size)
    for term, length in zip(model.models, ranges, strict=True):
        u = np.minimum(np.abs(depth - depth[:, None]) / length, 1)
        k += covariances(term, pos) * (1 - u) ** 4 * (1 + 4 * u)
    n, ones = values.size, np.ones((depth.size, 1))
    return posterior(k[:n, :n], k[:n, n:], k[n:, n:], values, ones[:n], ones[n:])


def test_one_subset_is_the_dense_system():
    pos, points, values = profiles(270)
    merger, depth = fitted(points[:250], values[:250]), points.columns["depth"]
    mean, covariance = dense(merger, pos, depth, values[:250])
    found = moments(merger, points[250:])
    np.testing.assert_allclose(found, [mean, covariance.diagonal()], atol=1e-9)

    left_out = [a[..., :250] for a in (pos, depth)]
    means, variances, nuggets = merger.leave_out(None, 300)
    wanted = dense(merger, *left_out, values[:249])
    found = means[-1, 0], variances[-1, 0] + nuggets[-1]
    np.testing.assert_allclose(found, [wanted[0][0], wanted[1][0, 0]], atol=1e-9)

    fields = conditional_fields(
        merger, points[250:], np.ones((20, 1)), 500, np.random.SeedSequence(1)
    )
    assert_ensemble(fields.T, mean, covariance)


def test_many_subsets_are_local_in_it_and_gain_from_it():
    pos, points, values = profiles(1600)
    merger, held = fitted(points[:1200], values[:1200], subset_size=150), values[1200:]
    assert len(merger.fits.cover) > 10 and merger.fits.cover.metric.axes[0][0] == "depth"
    found = moments(merger, points[1200:])
    flat = sk.SubsetKrige(sk.StepKernelSphere(), pos[:, :1200], values[:1200], mu=1, nu=1)
    assert crps(held, *found) < 0.7 * crps(held, *flat(pos[:, 1200:]))
    assert coverage(held, *found) == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / 400))

    means, variances, nuggets = merger.leave_out(np.arange(1200) % 7, 150)
    hits = coverage(values[:1200], means[:, 0], variances[:, 0] + nuggets)
    assert hits == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / 1200))

    fields = conditional_fields(
        merger, points[1200:], np.ones((400, 1)), 100, np.random.SeedSequence(1)
    )
    z = (fields.T - found[0]) / np.sqrt(found[1])
    assert np.all(np.abs(z.mean(axis=0)) < 5 / np.sqrt(100))
    assert z.var() == pytest.approx(1, abs=5 * np.sqrt(2 / (100 * 40)))
