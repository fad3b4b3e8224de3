"""Limits for each datum, values within rounding of one, and fields wholly on one."""

import copy

import numpy as np
import pytest
from entries import ENTRIES, KRIGES
from scipy import special, stats
from truth import covariances, draw, posterior, uniform

import gstools_sphkc as sk

MODEL = sk.StepKernelSphere(len_scale=0.8, nugget=0.1, steps=16)
POS, TARGETS = np.array(uniform(150)) / 3, np.array(uniform(6, 1)) / 4
FIELD = draw(MODEL, POS)


def given(kind, values, pos=POS, **options):
    if kind is sk.SubsetKrige:
        options |= dict.fromkeys(MODEL.iso_arg, False) | {"subset_size": 100}
    return kind(MODEL, pos, values, **options)


@pytest.mark.parametrize("kind", KRIGES)
def test_own_limits_give_a_truncated_gaussian(kind):
    pos, limits = POS[:, :10] / 3, np.resize([0.4, -0.3, np.nan], 10)
    values = np.fmax(draw(MODEL, pos, 2), limits)
    hidden, k = values == limits, covariances(MODEL, pos) + 0.1 * np.eye(10)
    assert 3 <= hidden.sum() <= 6
    # Draw the hidden values given the others, and keep those that are below their limits.
    seen, ones = ~hidden, np.ones((10, 1))
    mean, covariance = posterior(
        k[seen][:, seen],
        k[seen][:, hidden],
        k[hidden][:, hidden],
        values[seen],
        ones[seen],
        ones[hidden],
    )
    draws = np.tile(values, (400_000, 1))
    draws[:, hidden] = np.random.default_rng(0).multivariate_normal(
        mean, covariance, 400_000
    )
    draws = draws[np.all(draws <= values, axis=1)][:4000]
    prior = covariances(MODEL, TARGETS / 2) + 0.1 * np.eye(6)
    cross = covariances(MODEL, pos, TARGETS / 2)
    means, covariance = posterior(k, cross, prior, draws, ones, ones[:6])
    variance = covariance.diagonal() + means.var(axis=0)

    krige = given(kind, values, pos, bounds=(limits, None))
    found, error = krige(TARGETS / 2), 5 / np.sqrt(len(draws))
    assert np.all(np.abs(found[0] - means.mean(axis=0)) < error * np.sqrt(variance))
    np.testing.assert_allclose(found[1], variance, rtol=error)
    below = stats.norm.cdf(-1, found[0], np.sqrt(found[1]))
    np.testing.assert_allclose(krige.distribution(TARGETS / 2).cdf(-1), below)


@pytest.mark.parametrize("kind", KRIGES)
def test_one_limit_for_all_censors_as_a_bound_does(kind, tmp_path):
    values = np.clip(FIELD, 0, 1.5)
    own = given(kind, values, bounds=(np.zeros(150), 1.5))
    shared = given(kind, values, bounds=(0, 1.5))
    np.testing.assert_allclose(*(k(POS, post_process=False) for k in (own, shared)))
    assert own(POS)[0].min() < 0 and own.simulate(POS, 9).max() == 1.5
    for score in "crps", "coverage", "rmse":
        assert getattr(own.cross_validate(), score) == pytest.approx(
            getattr(shared.cross_validate(), score)
        )
    with pytest.raises(ValueError, match="new kriging object"):
        own.set_condition(POS + 1, values)
    if kind is sk.SubsetKrige:
        own.save(tmp_path / "fit")
        assert np.array_equal(kind.load(tmp_path / "fit")(POS), own(POS))


@pytest.mark.parametrize("kind", KRIGES)
def test_values_within_rounding_of_a_bound_are_on_it(kind):
    counts = np.round(np.clip(70 + 60 * FIELD, 0, 100) * 100) / 50
    exact, packed = counts / 100, counts * float(np.float32(0.01))
    packed[exact == 0] = np.resize([-1e-14, 1e-14], np.sum(exact == 0))
    assert packed.max() < 2 and packed.min() < 0
    results = []
    for values in exact, packed:
        krige = given(kind, values, bounds=(0, 2))
        results.append(
            [*krige.distribution(TARGETS).sf(1.99), krige.cross_validate().coverage]
        )
    np.testing.assert_allclose(*results, atol=1e-4)
    with pytest.raises(ValueError, match="beyond"):
        given(kind, exact - 1e-5, bounds=(0, 2))


def test_a_far_offset_or_a_wild_value_widens_no_bound():
    values = np.maximum(FIELD, 0)
    expected = given(sk.SparseKrige, values, bounds=(0, None))(TARGETS)[0]
    moved = given(sk.SparseKrige, values + 1e7, bounds=(1e7, None))(TARGETS)[0]
    np.testing.assert_allclose(moved - 1e7, expected, atol=1e-3)
    values[np.argmax(values)] = 1e36
    wild = given(sk.SparseKrige, values, bounds=(0, None), robust=True)(TARGETS)[0]
    np.testing.assert_allclose(wild, expected, atol=0.3)


@pytest.mark.parametrize("kind", KRIGES)
@pytest.mark.parametrize("options", [{}, {"normalizer": "auto", "robust": True}])
def test_a_day_with_no_rain(kind, options):
    wet, options = np.maximum(FIELD, 0), options | {"bounds": (0, None)}
    many = kind(MODEL, POS, [wet, 0 * wet], **options).distribution(TARGETS)
    alone = given(kind, 0 * wet, **options).distribution(TARGETS)
    for median, chance in (
        (many.median()[1], many.sf(0)[1]),
        (alone.median(), alone.sf(0)),
    ):
        assert not median.any() and np.all((chance > 0) & (chance < 0.03))


@pytest.mark.parametrize("count", [2, 5, 20])
def test_dry_gauges_follow_the_rule_of_succession(count):
    noise = sk.StepKernelSphere(var=0, nugget=4)
    krige = sk.SparseKrige(noise, POS[:, :count], np.zeros(count), bounds=(0, None))
    chance = krige.distribution(TARGETS).sf(0)
    np.testing.assert_allclose(special.logit(chance), -np.log(count + 1), atol=0.5)


def test_a_dry_day_does_not_change_a_fit():
    wet, models = np.maximum(FIELD, 0), [copy.copy(MODEL) for _ in range(2)]
    one, two = (
        sk.fit_reml(model, POS, values, bounds=(0, None), mu=1, nu=1).log_likelihood
        for model, values in zip(models, (wet, [wet, 0 * wet]), strict=True)
    )
    assert one == pytest.approx(two, abs=0.05)


@pytest.mark.parametrize("name", sorted(set(ENTRIES) - {"SparseKrige"}))
def test_only_fitting_needs_values_off_the_bounds(name):
    with pytest.raises(ValueError, match="every value lies on a bound"):
        ENTRIES[name](copy.copy(MODEL), POS, np.sign(FIELD), bounds=(-1, 1))
