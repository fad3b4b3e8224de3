"""Area means from subsets, and the coverage of the global mean by both classes."""

import numpy as np
import pytest
from subset_cases import expected_coverage
from truth import covariances, draw, jittered, posterior, uniform

import gstools_sphkc as sk

GRID = np.arange(-85, 90, 10), np.arange(0, 360, 10)
NODES = np.reshape(np.meshgrid(*GRID, indexing="ij"), (2, -1))
AREAS = np.cos(np.radians(NODES[0]))
POS = np.array(uniform(800))
POS = POS[:, POS[0] > -30]
TWO = sk.StepKernelSphere(len_scale=4, var=9) + sk.StepKernelSphere(
    len_scale=0.5, var=0.3
)


@pytest.mark.parametrize("large_scale", [True, False])
def test_means_agree_with_ensembles(large_scale):
    flag, size = (POS[0] > 40) & (np.arange(POS.shape[1]) % 2 == 0), 1000
    options = {
        "mu": 1,
        "nu": 1,
        "nugget": 0,
        "subset_size": 120,
        "large_scale": large_scale,
    }
    krige = sk.SubsetKrige(
        sk.StepKernelSphere(steps=16), POS, draw(TWO, POS), ext_drift=flag, **options
    )
    assert (krige.large_scale_model is not None) == large_scale
    masks = np.array([AREAS > 0, NODES[0] < -40, NODES[0] > 0, np.hypot(*NODES) < 30])
    weights, drift = masks * AREAS / (masks @ AREAS)[:, None], np.ones(648)
    mean, variance = krige.average(GRID, masks.reshape(4, 18, 36), drift)
    np.testing.assert_allclose(
        mean, weights @ krige(NODES, ext_drift=drift)[0], atol=1e-9
    )
    members = krige.simulate(NODES, size, seed=1, ext_drift=drift) @ weights.T
    np.testing.assert_allclose(members.var(axis=0), variance, rtol=5 * np.sqrt(2 / size))


def test_cell_means_are_those_of_exact_kriging_with_one_subset():
    pos, model = POS[:, :100], sk.StepKernelSphere(len_scale=1, nugget=0.1)
    values, given = draw(model, pos), dict.fromkeys(model.iso_arg, False)
    both = sk.SubsetKrige(model, pos, values, **given), sk.SparseKrige(model, pos, values)
    for name in "average", "cell_average":
        np.testing.assert_allclose(
            *(getattr(k, name)((GRID[0][5:9], GRID[1])) for k in both), atol=1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "count", "cases"), [(sk.SparseKrige, 120, 30), (sk.SubsetKrige, 250, 20)]
)
def test_the_global_mean_is_covered_with_a_quarter_unobserved(kind, count, cases):
    pos, truth = POS[:, :count], sk.StepKernelSphere(len_scale=1, nugget=0.01)
    root = np.linalg.cholesky(
        covariances(truth, np.hstack([pos, NODES])) + 1e-9 * np.eye(count + 648)
    )
    k, shares = (
        root @ root.T + 0.01 * np.diag(np.arange(count + 648) < count),
        AREAS / AREAS.sum(),
    )
    cross, ones = k[:count, count:] @ shares[:, None], np.ones((count, 1))
    rng, covered = np.random.default_rng(0), []
    for _ in range(cases):
        values = root[:count, :count] @ rng.normal(size=count)
        values = jittered(values + rng.normal(0, 0.1, count))
        model = sk.StepKernelSphere(steps=8)
        if kind is sk.SparseKrige:
            sk.fit_reml(model, pos, values, mu=1, nu=1)
            krige = kind(model, pos, values)
        else:
            krige = kind(model, pos, values, subset_size=150, mu=1, nu=1)
        prior = shares @ k[count:, count:] @ shares
        best = posterior(k[:count, :count], cross, prior, values, ones, ones[:1])
        # The chance under the true distribution is far less noisy than one draw from it.
        covered.append(
            expected_coverage(list(map(np.squeeze, best)), krige.average(GRID))
        )
    assert np.mean(covered) >= 0.9


WIDE = sk.StepKernelSphere(len_scale=1, nugget=0.05, steps=16)
STATIONS = np.random.default_rng(0).uniform([[-80], [-180]], [[80], [180]], (2, 400))
RECORD = np.array([draw(WIDE, STATIONS, seed) for seed in (1, 2)])
RECORD[0, ~((STATIONS[0] > 35) & (np.abs(STATIONS[1]) < 40))] = np.nan


@pytest.mark.parametrize("given", [{}, {"var": 1, "len_scale": 1, "nugget": 0.05}])
def test_a_field_with_few_stations_has_a_true_error_of_its_mean(given):
    krige = sk.SubsetKrige(WIDE, STATIONS, RECORD, mu=1, nu=1, **given)
    exact = sk.SparseKrige(krige.pooled_model, STATIONS, RECORD).average(GRID)[1]
    members = krige.simulate(NODES, 500, seed=1) @ AREAS / AREAS.sum()
    for variance in krige.average(GRID)[1], members.var(axis=1):
        assert np.all(np.abs(np.log(variance / exact)) / 2 < np.log([1.2, 1.3]))


def test_leaving_out_the_only_group_that_holds_a_field():
    groups = np.where(np.isnan(RECORD[0]), STATIONS[1] // 90, 9)
    with pytest.warns(UserWarning, match="alone determine a drift"):
        ours, exact = (
            kind(WIDE, STATIONS, RECORD).cross_validate(groups=groups)
            for kind in (sk.SubsetKrige, sk.SparseKrige)
        )
    assert np.array_equal(np.isnan(ours.mean), np.isnan(exact.mean))
    assert ours.crps == pytest.approx(exact.crps, rel=0.1)


def test_samples_of_nodes_give_the_variance_that_all_pairs_do(monkeypatch):
    pos = np.array(uniform(600)) / [[2], [3]]
    values = draw(sk.StepKernelSphere(len_scale=0.5, nugget=0.02), pos * [[1], [0.4]])
    krige = sk.SubsetKrige(sk.StepKernelSphere(steps=8), pos, values, subset_size=100)
    grid = np.arange(-50, 51, 2), np.arange(pos[1].min(), pos[1].max(), 2)
    lat, lon = np.meshgrid(*grid, indexing="ij")
    masks = [lat < 90, lat > 30, np.abs(lat) < 2, np.hypot(lat, lon - lon.mean()) < 5]
    mean, variance = krige.average(grid, masks)
    monkeypatch.setattr(
        "gstools_sphkc._subsets.predicting.means._LEAST_SAMPLED", lat.size
    )
    exact = krige.average(grid, masks)
    np.testing.assert_allclose(mean, exact[0], atol=1e-12)
    np.testing.assert_allclose(variance**0.5, exact[1] ** 0.5, rtol=0.04)
    assert variance[0] != exact[1][0]
    assert variance[3] == pytest.approx(exact[1][3], rel=1e-9)
