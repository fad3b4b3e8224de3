"""Nested structures, held against exact kriging with the true model, and the release."""

import gstools as gs
import numpy as np
import pytest
from subset_cases import POS, TARGETS, VALUES, coverage, crps, fitted, without_anisotropy
from truth import covariances, draw, jittered, posterior, uniform

import gstools_sphkc as sk

S = sk.StepKernelSphere


@pytest.mark.slow
def test_three_scales_with_wide_gaps_are_as_with_the_true_model():
    truth = (
        S(len_scale=3, nu=0.5) + S(len_scale=0.7, var=0.4) + S(len_scale=0.15, var=0.2)
    )
    pos, places, size = np.array(uniform(3000)), np.array(uniform(600, 7)), 400
    is_gone, in_gap = (a[0] // 30 % 2 + a[1] // 45 % 2 == 0 for a in (pos, places))
    pos = pos[:, ~is_gone]
    count, region = pos.shape[1], (np.abs(places[0]) < 40) & (places[1] > 60)
    averages = np.array([np.full(600, 1 / 600), region / region.sum()])
    everywhere = np.hstack([pos, places])
    k = covariances(truth, everywhere) + 0.02 * np.eye(count + 600)
    normal = np.random.default_rng(0).normal(size=(count + 600, 4))
    fields, ones = jittered(np.linalg.cholesky(k) @ normal).T, np.ones((count, 1))
    best, covariance = posterior(
        k[:count, :count],
        k[:count, count:],
        k[count:, count:],
        fields[:, :count],
        ones,
        ones[:600],
    )
    scores, hits, spreads = [], [], []
    for (values, held), mean in zip(
        (np.split(f, [count]) for f in fields), best, strict=True
    ):
        krige = sk.SubsetKrige(S(), pos, values)
        found = np.array(krige(places))
        scores.append([crps(held, *found), crps(held, mean, covariance.diagonal())])
        hits.append(coverage(held[in_gap], *found[:, in_gap]))
        spreads.append(np.std(krige.simulate(places, size, seed=1) @ averages.T, axis=0))
    assert np.divide(*np.mean(scores, axis=0)) < 1.03
    # Errors in a gap are correlated, so about half of them count.
    assert np.mean(hits) == pytest.approx(
        0.95, abs=3 * np.sqrt(0.05 / (2 * in_gap.sum()))
    )
    exact = np.sqrt(np.diag(averages @ covariance @ averages.T))
    assert np.all(np.abs(np.log(np.mean(spreads, axis=0) / exact)) < np.log(1.2))


#: Isotropic fields of one model, each with the CRPS that release 44419b4 has below.
ONE_MODEL = {
    "rough": (gs.Exponential(latlon=True, len_scale=0.15), 0.20293),
    "cone": (S(len_scale=0.4, nugget=0.01), 0.067797),
    "smooth": (S(len_scale=0.5, mu=2, nu=3, nugget=1e-3), 0.022584),
    "nugget": (S(var=0, nugget=1), 0.56735),
}


def score_on(truth):
    scores = []
    for seed in range(3):
        pos = np.random.default_rng(seed).uniform(-25, 25, (2, 1200))
        values, held = np.split(draw(truth, pos, seed), [600])
        scores.append(
            crps(held, *sk.SubsetKrige(S(), pos[:, :600], values)(pos[:, 600:]))
        )
    return np.mean(scores)


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_MODEL)
def test_one_isotropic_model_costs_little(name):
    truth, released = ONE_MODEL[name]
    assert score_on(truth) < 1.02 * released


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        gs.Exponential(latlon=True, len_scale=0.15, nugget=0.05),
        S(len_scale=2, nugget=0.02),
    ],
    ids=["rough", "long"],
)
@pytest.mark.parametrize("count", [5, 10, 20, 50])
@pytest.mark.filterwarnings("ignore:some values are far")
def test_few_data_have_true_error_bars(truth, count):
    hits = []
    for seed in range(24):
        pos = np.random.default_rng(seed).uniform(0, 30, (2, count + 60))
        values, held = np.split(draw(truth, pos, seed + 99), [count])
        found = sk.SubsetKrige(S(steps=16), pos[:, :count], values).distribution(
            pos[:, count:]
        )
        hits.append(coverage(held, found.mean(), found.var()))
    assert abs(np.mean(hits) - 0.95) < 0.03 + 2 * np.std(hits) / np.sqrt(len(hits))


def test_with_few_data_all_answers_count_the_parameters_errors(tmp_path):
    pos, size = POS[:, :8] / 6, 2000
    krige = sk.SubsetKrige(S(), pos, VALUES[:8], ext_drift=pos[0])
    grid, at = [np.arange(-9, 10, 2.0)] * 2, {"ext_drift": np.ones((10, 10))}
    mean, variance = krige.structured(grid, **at)
    alone = sk.SparseKrige(krige.pooled_model, pos, VALUES[:8], ext_drift=pos[0])
    assert np.all(variance > alone.structured(grid, **at)[1])
    assert krige.subset_pos.shape == (2, 1) == (2, len(krige.subset_variances))
    fields = krige.simulate(grid, size, 1, "structured", **at)
    np.testing.assert_allclose(fields.var(axis=0), variance, rtol=5 * np.sqrt(2 / size))
    assert krige.average(grid, **at)[1] == pytest.approx(
        fields.mean(axis=(1, 2)).var(), rel=5 * np.sqrt(2 / size)
    )
    krige.save(tmp_path / "fit")
    loaded = sk.SubsetKrige.load(tmp_path / "fit")
    assert np.array_equal(loaded.structured(grid, **at), [mean, variance])
    assert np.array_equal(loaded.subset_variances, krige.subset_variances)


@pytest.mark.parametrize("scale", [1.0, gs.KM_SCALE])
def test_the_pooled_model_is_an_ordinary_one(scale):
    data = POS[:, :150], VALUES[:150]
    krige = sk.SubsetKrige(S(geo_scale=scale), *data, mu=2, nu=3, nugget=0.05)
    model = krige.pooled_model
    assert {(term.mu, term.nu) for term in model.models} == {(2, 3)}
    np.testing.assert_allclose(krige.subset_variances, [[*model.vars, 0.05]], rtol=1e-4)
    expected = gs.krige.Ordinary(model, *data, exact=False)(TARGETS)
    np.testing.assert_allclose(sk.SparseKrige(model, *data)(TARGETS), expected, atol=1e-8)
    # One subset has the pooled model, but for any anisotropy.
    krige = without_anisotropy(krige)
    np.testing.assert_allclose(krige(TARGETS), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("shrink", "length", "nu"), [(1, 0.25, 1), (3, 0.4, 0.5), (3, 0.5, 3)]
)
def test_one_short_scale_gets_no_long_term(shrink, length, nu):
    pos = np.array(uniform(900)) / shrink
    values = draw(S(len_scale=length, nu=nu, nugget=0.01), pos)
    assert fitted(pos, values).large_scale_model is None


def test_any_model_can_be_the_local_one():
    pos, km = POS[:, np.abs(POS[1]) > 30], {"geo_scale": gs.KM_SCALE}
    short = gs.Spherical(latlon=True, len_scale=2000, **km)
    truth, scores = S(len_scale=25_000, var=9, **km) + short, []
    for seed in range(3):
        values = draw(truth, np.hstack([pos, TARGETS]), seed)
        values, test = np.split(values, [pos.shape[1]])
        krige = sk.SubsetKrige(short, pos, values, subset_size=100)
        assert krige.large_scale_model.len_scale > 10_000
        assert krige.pooled_model.models[1] == krige.large_scale_model
        assert krige.subset_variances.shape == (krige.subset_pos.shape[1], 3)
        best = sk.SparseKrige(truth, pos, values)
        scores.append([crps(test, *k(TARGETS)) for k in (krige, best)])
    assert np.divide(*np.mean(scores, axis=0)) < 1.1


def test_a_given_model_is_left_as_it_is():
    given = {"var": 0.5, "len_scale": 0.3, "nugget": 0.1}
    krige = fitted(values=VALUES + POS[0], **given)
    assert krige.large_scale_model is None
    assert krige.pooled_model == S(**given, steps=16)
    for name, value in given.items():
        assert np.all(krige.subset_parameters[name] == value)


@pytest.mark.slow
def test_errors_follow_a_variance_that_changes_abruptly():
    pos, truth = np.array(uniform(5000)), S(len_scale=2.5, nu=0.5)
    truth += S(len_scale=0.3, nugget=0.02)
    field = jittered(gs.SRF(truth, generator=sk.SphereGenerator, seed=2)(pos))
    values = np.where(pos[0] > 0, 1.0, 0.02) * field
    result = sk.SubsetKrige(S(), pos, values).cross_validate()
    z = (values - result.mean) / np.sqrt(result.var)
    for side in 1, -1:
        assert 1 / 1.5 < np.sqrt(np.mean(z[side * pos[0] > 40] ** 2)) < 1.5
