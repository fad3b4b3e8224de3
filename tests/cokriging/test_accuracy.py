"""Cokriging against dense systems, of the fitted model and of the true one."""

import numpy as np
import pytest
from cokriging_cases import (
    OTHER,
    POS,
    SECOND,
    TARGETS,
    VALUES,
    K,
    cokriged,
    draws,
    fitted,
    joint,
    places,
)
from scipy.spatial import KDTree
from subset_cases import (
    crps,
    expected_coverage,
    expected_crps,
    saved_entries,
    two_variables,
)
from truth import assert_ensemble

import gstools_sphkc as sk
from gstools_sphkc._data.sample import Sample
from gstools_sphkc._geometry.points import VARIABLE, Points
from gstools_sphkc._subsets.cover import Subsets


@pytest.fixture(scope="module")
def one_subset():
    """A fit with drifts, and the dense system of its parameters for any targets."""
    krige = fitted([(OTHER, SECOND, OTHER[1] % 7)], ext_drift=POS[0] % 5, subset_size=500)
    arrays, header = saved_entries(krige)
    (row,) = arrays["rows"]
    structures, nuggets = two_variables(row, header)
    # The sills are those of the secondary as it was scaled.
    sizes = [np.ptp(np.quantile(a, [0.05, 0.95])) for a in (VALUES, SECOND)]
    second = SECOND * sizes[0] / sizes[1]

    def dense(targets, kept=slice(None)):
        k = joint(structures, nuggets, [(0, POS[:, kept]), (1, OTHER), (0, targets)])
        drifts = (POS[0] % 5)[kept], OTHER[1] % 7, targets[0] % 5
        *designs, at = (np.column_stack([np.ones(d.size), d]) for d in drifts)
        return cokriged(k, [VALUES[kept], second], designs, at)

    return krige, dense, nuggets[0]


def test_one_subset_is_the_dense_system(one_subset):
    krige, dense, _ = one_subset
    targets = np.hstack([TARGETS, OTHER[:, 35:45]])
    mean, covariance = dense(targets)
    found = krige(targets, ext_drift=targets[0] % 5)
    np.testing.assert_allclose(found, [mean, covariance.diagonal()], atol=1e-9)


def test_cross_validation_keeps_the_secondary(one_subset):
    krige, dense, _ = one_subset
    for groups in None, np.arange(110) // 9:
        out = np.arange(110) == 3 if groups is None else groups == 4
        mean, covariance = dense(POS[:, out], ~out)
        check = krige.cross_validate(groups=groups)
        found = check.mean[out], check.var[out]
        np.testing.assert_allclose(found, [mean, covariance.diagonal()], atol=1e-9)


def test_area_means_are_those_of_the_dense_system(one_subset):
    krige, dense, nugget = one_subset
    axes = np.arange(-10.0, 10, 2), np.arange(0.0, 18, 2)
    nodes = np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))
    weights = np.cos(np.radians(nodes[0])) / np.cos(np.radians(nodes[0])).sum()
    mean, covariance = dense(nodes)
    covariance -= nugget * np.eye(90)
    found = krige.average(axes, ext_drift=nodes[0].reshape(10, 9) % 5)
    wanted = weights @ mean, weights @ covariance @ weights
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_ensembles_are_those_of_the_dense_system(one_subset):
    krige, dense, _ = one_subset
    found = krige.simulate(TARGETS, 500, seed=1, ext_drift=TARGETS[0] % 5)
    assert_ensemble(found, *dense(TARGETS))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["shared", "disjoint", "two"])
def test_fits_are_as_good_as_the_true_model(case):
    count, more, cases = 200, 600, 3
    pos, other, targets = places(count), places(more, 1), places(400, 2)
    if case == "shared":
        other[:, :count] = pos
    sets = [(0, pos), (1, other), *[(2, places(500, 3))] * (case == "two")]
    k, fields = draws([*sets, (0, targets)], cases, seed=1)
    scores, hits, correlations = [], [], []
    for *values, _ in fields:
        secondary = [(where, v) for (_, where), v in zip(sets, values, strict=True)][1:]
        krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values[0], secondary=secondary)
        found, (mean, covariance) = krige(targets), cokriged(k, values)
        best = mean, covariance.diagonal()
        scores.append([expected_crps(best, found), expected_crps(best, best)])
        hits.append(expected_coverage(best, found))
        model = krige.pooled_model
        is_long, found = np.array(model.len_scales) > 0.35, krige.secondary_correlation
        weights = np.array([is_long, ~is_long]) * model.vars
        correlations.append(found[:, :-1] @ weights.T / weights.sum(axis=1))
    assert np.divide(*np.mean(scores, axis=0)) < 1.05
    assert np.mean(hits) == pytest.approx(0.95, abs=3 * np.sqrt(0.05 / (cases * count)))
    # Five standard errors, from some 20 long features and 100 short pairs each time
    wanted = np.array([[0.9, 0], [0, -0.7]])[: len(secondary)]
    errors = 5 * (1 - wanted**2) / np.sqrt(cases * np.array([20, 100]))
    assert np.all(np.abs(np.mean(correlations, axis=0) - wanted) < errors)


def test_subsets_keep_the_primary_beside_a_hundred_times_as_many_others():
    pos, other = places(100), places(10_000, 1)
    points = [
        Points.at(*a).with_columns({VARIABLE: k}) for k, a in enumerate((pos, other))
    ]
    data = Sample(Points.stacked(*points), np.zeros(10_100), np.ones((10_100, 1)), None)
    partners = 100 + KDTree(points[1].xyz).query(points[0].xyz)[1]
    for rows in Subsets.of(data, 300).members:
        own = rows[rows < 100]
        assert own.size >= 75 and set(partners[own]) <= set(rows) and rows.size < 450


@pytest.mark.slow
def test_a_secondary_of_noise_costs_little():
    pos, other, targets = places(300), places(900, 1), places(500, 2)
    other[:, :150], scores = pos[:, :150], []
    for seed, (values, held) in enumerate(draws([(0, pos), (0, targets)], 3)[1]):
        noise = np.random.default_rng(seed).normal(size=900)
        fits = (
            sk.SubsetKrige(sk.StepKernelSphere(), pos, values, secondary=secondary)
            for secondary in ([(other, noise)], None)
        )
        scores.append([crps(held, *krige(targets)) for krige in fits])
    assert np.divide(*np.mean(scores, axis=0)) < 1.02


def test_a_copy_of_the_primary_changes_little():
    pos, targets = places(150), places(500, 2)
    ((values, held),) = draws([(0, pos), (0, targets)])[1]
    found, alone = (fitted(s, pos, values)(targets) for s in ([(pos, values)], None))
    assert crps(held, *found) < 1.05 * crps(held, *alone)
    assert np.median(found[1] / alone[1]) == pytest.approx(1, abs=0.25)


def test_errors_over_many_subsets_are_near_those_of_the_true_model():
    krige, (_, covariance) = fitted(), cokriged(K, [VALUES, SECOND])
    means = krige.simulate(TARGETS, 400, seed=1).mean(axis=1)
    assert abs(np.log(means.std() / np.sqrt(covariance.mean()))) < np.log(1.3)
