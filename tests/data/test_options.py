"""Skew, bounds, gross errors and known errors, through both classes and all fits."""

import copy

import gstools as gs
import numpy as np
import pytest
from entries import KRIGES
from scipy import stats
from truth import assert_ensemble, covariances, dense_likelihood, draw, posterior, uniform

import gstools_sphkc as sk

TRUTH = sk.StepKernelSphere(len_scale=1.0, nugget=0.05, steps=16)
EVERYWHERE = np.array(uniform(1300))
POS, TARGETS = EVERYWHERE[:, :900], EVERYWHERE[:, 900:]
FIELD, HELD = np.split(draw(TRUTH, EVERYWHERE), [900])
SHAPE = {"mu": 1, "nu": 1}


def fitted(kind, values, pos=POS, **options):
    model = sk.StepKernelSphere(steps=16)
    if kind is sk.SubsetKrige:
        return kind(model, pos, values, **SHAPE, **options)
    fit = sk.fit_reml(model, pos, values, **SHAPE, **options, method="vecchia")
    return kind(model, pos, values, **options | {"normalizer": fit.normalizer})


def rain(field):
    return np.maximum(field - 0.3, 0) ** 2 * 9


CASES = {
    "skewed": (lambda f: np.exp(f) - 3, {}),
    "mirrored": (lambda f: 1e6 - 1e-2 * np.exp(0.8 * f), {}),
    "rain": (rain, {"bounds": (0, None)}),
    "ice": (lambda f: np.clip(50 + 60 * f, 0, 100), {"bounds": (0, 100)}),
}


@pytest.mark.parametrize(
    ("kind", "case"),
    [(sk.SparseKrige, "skewed"), *((sk.SubsetKrige, case) for case in CASES)],
)
def test_probability_transforms_are_uniform(kind, case):
    warp, options = CASES[case]
    krige = fitted(kind, warp(FIELD), normalizer="auto", **options)
    found, truth = krige.distribution(TARGETS), warp(HELD)
    below, at = found.cdf(np.nextafter(truth, -np.inf)), found.cdf(truth)
    levels = below + (at - below) * np.random.default_rng(0).uniform(size=400)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3
    # The uncensored field under the true model gives the best that can be had.
    mean, variance = sk.SparseKrige(TRUTH, POS, FIELD)(TARGETS)
    noise = np.random.default_rng(0).normal(size=(2, 400, 400))
    draws = warp(mean + np.sqrt(variance) * noise)
    best = np.abs(draws - truth).mean() - np.abs(draws[0] - draws[1]).mean() / 2
    assert found.crps(truth).mean() < (1.2 if options else 1.06) * best


@pytest.mark.parametrize("kind", KRIGES)
def test_gaussian_data_are_left_alone(kind):
    krige = fitted(kind, FIELD, normalizer="auto", robust=True)
    assert type(krige.normalizer) is gs.normalizer.Normalizer
    assert np.mean(krige.outlier_probability > 0.5) <= 0.005
    assert fitted(kind, FIELD[:100], POS[:, :100] / 3).outlier_probability is None


def test_the_transform_does_not_depend_on_units():
    def quantiles(scale, offset):
        values = offset + scale * np.exp(FIELD)
        krige = fitted(
            sk.SubsetKrige, values, normalizer="auto", measurement_var=scale**2 / 900
        )
        return (krige.distribution(TARGETS).ppf([[0.1], [0.9]]) - offset) / scale

    np.testing.assert_allclose(quantiles(1e-6, -1e-3), quantiles(1e3, 0), 0.01, 0.01)


def test_a_given_model_gets_a_transform_on_its_own_scale():
    values = 1e4 * np.exp(FIELD)
    krige = sk.SparseKrige(TRUTH, POS, values, normalizer="auto")
    slope = np.polyfit(FIELD, krige.normalizer.normalize(values), 1)[0]
    assert slope == pytest.approx(1, abs=5 / np.sqrt(2 * 900))
    krige.set_condition(cond_val=FIELD)
    assert type(krige.normalizer) is gs.normalizer.Normalizer


def test_selection_is_fair_across_transforms():
    pos, values = POS[:, :250] / 2, np.exp(draw(TRUTH, POS[:, :250] / 2))
    auto, log, none = (
        sk.select_model(
            [TRUTH], pos, values, normalizer=n, restricted=False, **SHAPE
        ).rows[0]
        for n in ("auto", gs.normalizer.LogNormal, gs.normalizer.BoxCox)
    )
    assert auto.log_likelihood == pytest.approx(log.log_likelihood, abs=5)
    assert auto.aic + 2 * auto.log_likelihood == pytest.approx(
        log.aic + 2 * log.log_likelihood + 4
    )
    assert auto.aic < none.aic - 50


@pytest.mark.parametrize("kind", KRIGES)
def test_planted_errors_are_found_and_do_no_harm(kind):
    wrong, values = np.arange(7, 900, 50), FIELD.copy()
    values[wrong] += np.resize([5, -6, 30, -9999, 1e36, 8], wrong.size)
    krige = fitted(kind, values, robust=True)
    assert krige.cond_no == 900
    assert np.all(krige.outlier_probability[wrong] > 0.9)
    assert np.mean(np.delete(krige.outlier_probability, wrong) > 0.5) <= 0.005
    best = sk.SparseKrige(TRUTH, POS, FIELD).distribution(TARGETS)
    assert krige.distribution(TARGETS).crps(HELD).mean() < 1.05 * best.crps(HELD).mean()


@pytest.mark.parametrize("kind", KRIGES)
@pytest.mark.parametrize("count", [3, 12])
def test_a_sharp_feature_that_neighbours_agree_on_survives(kind, count):
    rng = np.random.default_rng(0)
    pos = np.hstack([POS, POS[:, :1] + 2 + rng.normal(0, 0.7, (2, count))])
    peak = FIELD[0] + 8
    values, centre = np.append(FIELD, rng.normal(peak, 0.2, count)), POS[:, :1] + 2
    krige = kind(TRUTH, pos, values, robust=True)
    assert np.mean(krige.outlier_probability[900:] > 0.5) < 0.1
    assert krige(centre)[0] > FIELD[0] + 3


def test_measurement_variances_add_to_the_nugget():
    pos, extra = POS[:, :300] / 2, np.resize([0, 0.1, 2], 300)
    values = draw(TRUTH, pos) + np.sqrt(extra) * np.random.default_rng(1).normal(size=300)
    k, ones = covariances(TRUTH, pos) + np.diag(0.05 + extra), np.ones((400, 1))
    prior = covariances(TRUTH, TARGETS) + 0.05 * np.eye(400)
    mean, covariance = posterior(
        k, covariances(TRUTH, pos, TARGETS), prior, values, ones[:300], ones
    )
    krige = sk.SparseKrige(TRUTH, pos, values, measurement_var=extra)
    np.testing.assert_allclose(krige(TARGETS), [mean, covariance.diagonal()], atol=1e-9)
    near = np.argsort(covariance.diagonal())[:8]
    fields = krige.simulate(TARGETS[:, near], size=3000, seed=1)
    assert_ensemble(fields, mean[near], covariance[np.ix_(near, near)])
    value = sk.log_likelihood(TRUTH, pos, values, measurement_var=extra)
    assert value == pytest.approx(dense_likelihood(k, values, ones[:300], True))
    assert krige.cross_validate().coverage == pytest.approx(
        0.95, abs=5 * np.sqrt(0.05 / 300)
    )
    model = copy.copy(TRUTH)
    fit = sk.fit_reml(model, pos, values, measurement_var=extra, **SHAPE)
    assert value - 1e-3 <= fit.log_likelihood and 0.01 < model.nugget < 0.15


@pytest.mark.parametrize("kind", KRIGES)
def test_all_options_together(kind, tmp_path):
    values = rain(FIELD)
    wrong = np.flatnonzero(FIELD < -1.5)[::20]
    values[wrong] = 900
    options = {"normalizer": "auto", "bounds": (0, None), "robust": True}
    krige = fitted(kind, values, measurement_var=1e-4, **options)
    assert np.all(krige.outlier_probability[wrong] > 0.9)
    found, size = krige.distribution(TARGETS[:, :30]), 1000
    fields = krige.simulate(TARGETS[:, :30], size, seed=1)
    dry = found.cdf(0)
    assert fields.min() == 0
    assert np.all(
        np.abs(np.mean(fields == 0, 0) - dry)
        < 5 * np.sqrt(dry * (1 - dry) / size) + 2 / size
    )

    # Left-out data score as held-out ones do, but for what the planted errors add.
    check, held = krige.cross_validate(), krige.distribution(TARGETS).crps(rain(HELD))
    honest = check.crps - 900 * wrong.size / values.size
    assert honest == pytest.approx(
        held.mean(), abs=5 * held.std() * np.sqrt(1 / 400 + 1 / 900)
    )
    assert check.mean.min() >= 0
    assert krige.cross_validate(groups=POS[1] // 60).crps > check.crps
    if kind is sk.SubsetKrige:
        krige.save(tmp_path / "fit")
        loaded = kind.load(tmp_path / "fit")
        assert np.array_equal(loaded.distribution(TARGETS[:, :30]).cdf(0), dry)
        assert np.array_equal(loaded.outlier_probability, krige.outlier_probability)


@pytest.mark.parametrize("kind", KRIGES)
def test_sites_follow_a_new_trend(kind):
    given = (
        {"var": 1, "len_scale": 1, "nugget": 0.05} | SHAPE
        if kind is sk.SubsetKrige
        else {}
    )
    krige = kind(TRUTH, POS[:, :400], FIELD[:400], robust=True, **given)
    before = krige(TARGETS)
    krige.trend = 50.0
    np.testing.assert_allclose(krige(TARGETS), before, atol=1e-6)


def test_a_wide_dry_region_is_predicted_dry():
    values = np.where(POS[0] > -20, 0, rain(FIELD + 1))
    krige = fitted(sk.SubsetKrige, values, bounds=(0, None), subset_size=100)
    assert krige.distribution(TARGETS[:, TARGETS[0] > 30]).sf(0).mean() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, None)}, "beyond bounds.*index"),
        ({"bounds": (9, -9)}, "in order"),
        ({"bounds": 0}, "must be .low, high."),
        ({"bounds": (np.nan, 9)}, "low < high"),
        ({"bounds": (np.zeros(50), None)}, "beyond its own bounds.*index 1"),
        ({"bounds": (np.ones(50), 1)}, "in order"),
        ({"bounds": (np.zeros(3), None)}, "bounds must have shape"),
        ({"robust": "yes"}, "True or False"),
        ({"normalizer": "log"}, "'auto'"),
        ({"measurement_var": -1}, "measurement_var holds variances"),
        ({"measurement_var": [1, 2]}, "measurement_var must have shape"),
    ],
)
def test_bad_options(entry, options, message):
    with pytest.raises(ValueError, match=message):
        entry(copy.copy(TRUTH), POS[:, :50], np.resize([1.0, -1.0], 50), **options)


@pytest.mark.parametrize("limit", [0.1, 0.7])
def test_a_limit_in_single_precision_is_still_the_bound(limit):
    values = np.maximum(FIELD[:200], limit)
    single, double = (
        sk.SparseKrige(TRUTH, POS[:, :200], v, bounds=(limit, None))(TARGETS)
        for v in (values.astype(np.float32), values)
    )
    np.testing.assert_allclose(single, double, atol=1e-3)
