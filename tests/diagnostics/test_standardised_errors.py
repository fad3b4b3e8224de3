import gstools as gs
import numpy as np
import pytest
from scipy import stats
from truth import covariances, draw, uniform

import gstools_sphkc as sk

MODEL = sk.StepKernelSphere(len_scale=0.5, nugget=0.2)
POS = np.divide(uniform(120), 3)
GIVEN = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)


class Falling(gs.normalizer.Normalizer):
    def _normalize(self, data):
        return -np.log(data)

    def _denormalize(self, data):
        return np.exp(-data)


def test_z_and_the_bias_are_those_of_a_dense_solve():
    errors = np.random.default_rng(0).uniform(0, 1, 120)
    values = draw(MODEL, POS)
    check = sk.SparseKrige(MODEL, POS, values, measurement_var=errors).cross_validate()
    inverse = np.linalg.inv(covariances(MODEL, POS) + np.diag(0.2 + errors))
    p = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    np.testing.assert_allclose(check.z, p @ values / np.sqrt(p.diagonal()), 1e-9)
    assert check.bias == pytest.approx(np.mean(check.mean - values), 1e-9)
    assert check.coverage == np.mean(np.abs(check.z) < stats.norm.ppf(0.975))


@pytest.mark.parametrize("normalizer", [gs.normalizer.LogNormal(), Falling()])
def test_z_goes_by_way_of_the_distribution_without_the_datum(normalizer):
    values = np.exp(draw(MODEL, POS))
    options = {"normalizer": normalizer, "bounds": (None, 1e4)}
    check = sk.SparseKrige(MODEL, POS, values, **options).cross_validate()
    rest = sk.SparseKrige(MODEL, POS[:, 1:], values[1:], **options).distribution(
        POS[:, :1]
    )
    assert check.z[0] == pytest.approx(stats.norm.ppf(rest.cdf(values[0]))[0], 1e-6)
    assert check.bias == pytest.approx(np.mean(check.mean - values), 1e-9)


CASES = {
    "plain": (lambda y: y, {}),
    "log": (np.exp, {"normalizer": gs.normalizer.LogNormal()}),
    "bounds": (lambda y: np.clip(y, 0, 1), {"bounds": (0, 1)}),
    "falling and bounded": (
        lambda y: np.maximum(np.exp(-y), 1),
        {"normalizer": Falling(), "bounds": (1, None)},
    ),
}


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("case", CASES)
def test_z_is_standard_normal_under_the_true_model(kind, case):
    change, options = CASES[case]
    pos = np.array(uniform(400))
    fields = change(np.array([draw(MODEL, pos, seed) for seed in range(10)]))
    options = options | (GIVEN if kind is sk.SubsetKrige else {})
    krige = kind(MODEL, pos, fields, **options)
    z = krige.cross_validate().z
    assert z.shape == (10, 400) and np.array_equal(z, krige.cross_validate().z)
    # Neighbours' errors are correlated, so the 4,000 count as half as many.
    assert abs(z.mean()) < 4 / np.sqrt(2000) and abs(z.var() - 1) < 4 * np.sqrt(2 / 2000)
    assert stats.kstest(z.ravel(), "norm").statistic < stats.kstwo.ppf(0.999, 2000)


def test_z_has_the_shape_and_the_gaps_of_the_means():
    model = sk.StepKernelSphere(len_scale=0.5, nugget=0.2, temporal=True, time_scale=3)
    record = np.array([draw(MODEL, POS, seed) for seed in range(3)])
    record[0, :9], record[1, 20:40] = np.nan, -9999
    check = sk.SparseKrige(
        model, POS, record, times=[0, 1, 2], robust=True
    ).cross_validate()
    assert np.array_equal(np.isnan(check.z), np.isnan(record) | (record == -9999))


def test_a_datum_that_is_certain_has_no_z():
    krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0, 9], [0, 0, 0]), [1, 1, 2])
    assert np.isnan(krige.cross_validate().z).tolist() == [True, True, False]
