"""The long-range term, held against exact kriging with the true model."""

import gstools as gs
import numpy as np
import pytest
from subset_cases import POS, TARGETS, VALUES, crps, fitted
from truth import covariances, draw, jittered, posterior, uniform

import gstools_sphkc as sk

LONG = sk.StepKernelSphere(len_scale=2.5, nu=0.5)
SHORT = sk.StepKernelSphere(len_scale=0.15, var=0.3)
PLACES = np.array(uniform(600, 7))


def field(model, pos, seed):
    return jittered(gs.SRF(model, generator=sk.SphereGenerator, seed=seed)(pos))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_gaps_and_large_scale_means_are_as_with_the_true_model():
    pos = np.array(uniform(6000))
    pos, truth = pos[:, (pos[0] > 25) | (pos[0] < -60)], LONG + SHORT
    count, size = pos.shape[1], 40
    region = (np.abs(PLACES[0]) < 40) & (PLACES[1] > 60)
    averages = np.array([np.full(600, 1 / 600), region / region.sum()])
    k = covariances(truth, pos) + 1e-10 * np.eye(count)
    everywhere = np.hstack([pos, PLACES])
    fields = np.array([field(truth, everywhere, seed) for seed in range(3)])
    best, covariance = posterior(
        k,
        covariances(truth, pos, PLACES),
        covariances(truth, PLACES),
        fields[:, :count],
        np.ones((count, 1)),
        np.ones((600, 1)),
    )
    exact = np.sqrt(np.diag(averages @ covariance @ averages.T))
    errors, spreads = [], []
    for values in fields:
        krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values[:count])
        errors.append(krige(PLACES)[0] - values[count:])
        spreads.append(np.std(krige.simulate(PLACES, size, seed=1) @ averages.T, axis=0))
    assert rms(errors) < 1.05 * rms(best - fields[:, count:])
    assert np.all(np.abs(np.log(np.mean(spreads, axis=0) / exact)) < np.log(1.5))


@pytest.mark.parametrize(
    ("shrink", "length", "nu"), [(1, 0.25, 1), (3, 0.4, 0.5), (3, 0.5, 3)]
)
def test_one_short_scale_gets_no_long_term(shrink, length, nu):
    pos = np.array(uniform(900)) / shrink
    values = field(sk.StepKernelSphere(len_scale=length, nu=nu, nugget=0.01), pos, 1)
    both = [fitted(pos, values, large_scale=flag) for flag in (True, False)]
    assert both[0].large_scale_model is None
    assert np.array_equal(both[0](TARGETS), both[1](TARGETS))


def test_any_model_can_be_the_local_one():
    pos, km = POS[:, np.abs(POS[1]) > 30], {"geo_scale": gs.KM_SCALE}
    short = gs.Spherical(latlon=True, len_scale=2000, **km)
    truth, scores = sk.StepKernelSphere(len_scale=25_000, var=9, **km) + short, []
    for seed in range(3):
        values = draw(truth, np.hstack([pos, TARGETS]), seed)
        values, test = np.split(values, [pos.shape[1]])
        krige = sk.SubsetKrige(short, pos, values, subset_size=100)
        assert krige.large_scale_model.len_scale > 10_000
        best = sk.SparseKrige(truth, pos, values)
        scores.append([crps(test, *k(TARGETS)) for k in (krige, best)])
    assert np.divide(*np.mean(scores, axis=0)) < 1.1


def test_a_given_model_is_left_as_it_is():
    given = {"var": 0.5, "len_scale": 0.3, "nugget": 0.1}
    krige = fitted(values=VALUES + POS[0], **given)
    assert krige.large_scale_model is None
    for name, value in given.items():
        assert np.all(krige.subset_parameters[name] == value)


def test_errors_follow_a_variance_that_changes_abruptly():
    pos = np.array(uniform(5000))
    scale = np.where(pos[0] > 0, 1.0, 0.02)
    values = scale * field(LONG + sk.StepKernelSphere(len_scale=0.3, nugget=0.02), pos, 2)
    result = sk.SubsetKrige(sk.StepKernelSphere(), pos, values).cross_validate()
    z = (values - result.mean) / np.sqrt(result.var)
    for side in 1, -1:
        assert 1 / 1.5 < rms(z[side * pos[0] > 40]) < 1.5
