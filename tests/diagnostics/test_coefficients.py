import warnings

import gstools as gs
import numpy as np
import pytest
from truth import covariances, draw, uniform, vectors

import gstools_sphkc as sk

MODEL = sk.StepKernelSphere(var=2, len_scale=0.4, nugget=0.1)
GIVEN = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)


def wave(lat, lon):
    return np.sin(lat / 10)


def sample(count, seed=0, model=MODEL):
    pos = np.divide(uniform(count, seed), 2)
    height = np.random.default_rng(seed + 500).exponential(400, count)
    return pos, draw(model, pos, seed + 1000) + 15 - 0.0065 * height, height


def by_least_squares(k, design, values):
    rows = np.flatnonzero(~np.isnan(values))
    solved = np.linalg.solve(k[np.ix_(rows, rows)], design[rows])
    covariance = np.linalg.inv(design[rows].T @ solved)
    return covariance @ solved.T @ values[rows], covariance.diagonal()


@pytest.mark.parametrize("count", [60, 900])
@pytest.mark.parametrize("unbiased", [True, False])
def test_exact_kriging_has_those_of_generalised_least_squares(count, unbiased):
    pos, values, height = sample(count)
    errors = np.random.default_rng(1).uniform(0, 0.3, count)
    krige = sk.SparseKrige(
        MODEL, pos, values, [wave], height, unbiased=unbiased, measurement_var=errors
    )
    design = np.column_stack([np.ones(count), wave(*pos), height])[:, 1 - unbiased :]
    k = covariances(MODEL, pos) + np.diag(0.1 + errors)
    wanted = by_least_squares(k, design, values)
    np.testing.assert_allclose(krige.drift_coefficients(), wanted, 1e-9)


def test_they_are_those_of_the_transformed_field_and_follow_the_model():
    pos, values, height = sample(80)
    model, log = sk.StepKernelSphere(nugget=1), gs.normalizer.LogNormal()
    krige = sk.SparseKrige(model, pos, np.exp(values), "linear", height, 3.0, log)
    model.len_scale = 0.3
    design = np.column_stack([np.ones(80), vectors(pos), height])
    wanted = by_least_squares(covariances(model, pos) + np.eye(80), design, values - 3)
    np.testing.assert_allclose(krige.drift_coefficients(), wanted, 1e-9)


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_each_of_many_fields_has_its_own(kind):
    pos, _, height = sample(70)
    fields = np.array([draw(MODEL, pos, k) + k * height / 100 for k in range(5)])
    fields[1, :10] = fields[2, 15:] = fields[3] = np.nan
    with pytest.warns(UserWarning, match="too few values"):
        options = GIVEN if kind is sk.SubsetKrige else {}
        krige = kind(MODEL, pos, fields, ext_drift=height, **options)
    found, k = np.array(krige.drift_coefficients()), covariances(MODEL, pos)
    assert found.shape == (2, 5, 2) and np.isnan(found[:, 3]).all()
    design = np.column_stack([np.ones(70), height])
    for field in 0, 1, 2, 4:
        wanted = by_least_squares(k + 0.1 * np.eye(70), design, fields[field])
        np.testing.assert_allclose(found[:, field], wanted, 1e-9)


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("count", [100, 500])
def test_drifts_that_cannot_be_told_apart_have_none(kind, count):
    pos, values, height = sample(count)
    options = GIVEN if kind is sk.SubsetKrige else {}
    with pytest.warns(UserWarning, match="independent"):
        krige = kind(MODEL, pos, values, [wave], [height, 2 * height], **options)
    found = np.array(krige.drift_coefficients())
    wanted = kind(MODEL, pos, values, [wave], height, **options).drift_coefficients()
    np.testing.assert_allclose(found[:, :2], np.array(wanted)[:, :2], 1e-6)
    assert np.isnan(found[0, 2:]).all() and np.isinf(found[1, 2:]).all()
    assert "not fixed by the data" in krige.summary()
    simple = kind(MODEL, pos, values - 15 + 0.0065 * height, unbiased=False, **options)
    assert np.shape(simple.drift_coefficients()) == (2, 0)
    assert "Drift" not in simple.summary()


def test_groups_have_the_true_variance_of_their_estimate():
    # The estimate is linear, so fields that are a root of the covariance give its error.
    long = sk.StepKernelSphere(var=20, len_scale=3)
    model, count = MODEL + long, 2500
    pos, _, height = sample(count)
    k = covariances(model, pos) + model.nugget * np.eye(count)
    design = np.column_stack([np.ones(count), vectors(pos), height])
    given = dict.fromkeys([*model.sub_arg, *model.opt_arg, "nugget"], False)
    with warnings.catch_warnings():
        # Such fields do not look Gaussian.
        warnings.simplefilter("ignore")
        krige = sk.SubsetKrige(
            model, pos, np.linalg.cholesky(k).T, "linear", height, **given
        )
    estimates, variances = krige.drift_coefficients()
    # The smallest fields have no excess of scatter, and so have the model's own variance.
    np.testing.assert_allclose(variances.min(axis=0), np.sum(estimates**2, axis=0), 0.03)
    best = by_least_squares(k, design, height)[1]
    assert np.all(variances.min(axis=0) < 1.5 * best)


def test_subsets_agree_with_two_maps_and_ignore_the_order_of_the_data():
    pos, values, height = sample(1500)
    krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, ext_drift=height)
    (_, slope), (_, variance) = found = krige.drift_coefficients()
    low, high = (krige(pos, ext_drift=np.full(1500, h))[0] for h in (0, 1))
    assert abs(np.mean(high - low) - slope) < 2 * variance**0.5 < 1e-4
    turned = (pos[0, ::-1], pos[1, ::-1] % 360), values[::-1]
    krige = sk.SubsetKrige(sk.StepKernelSphere(), *turned, ext_drift=height[::-1])
    np.testing.assert_allclose(krige.drift_coefficients(), found, 1e-3)


def test_a_secondary_leaves_the_primary_its_own_drifts():
    pos, values, height = sample(500)
    other = pos, 50 * (values + 0.0065 * height) + height + draw(MODEL, pos, 3), height
    krige = sk.SubsetKrige(
        sk.StepKernelSphere(),
        pos[:, :150],
        values[:150],
        None,
        height[:150],
        secondary=[other],
    )
    estimates, variances = krige.drift_coefficients()
    assert np.all(np.abs(estimates - [15, -0.0065]) < 4 * np.sqrt(variances))
    assert variances[1] < 0.001**2


def scattered(seed):
    return *sample(900, seed), {"mu": 1, "nu": 1}


def few(seed):
    return *sample(150, seed), {}


def rough_mountains(seed):
    """The field is five times as rough where the drift varies most."""
    pos, values, height, options = scattered(seed)
    size = np.interp(pos[1], [20, 40], [1, 5])
    return pos, size * (values - 15), size * height, options


def stations(seed):
    """Each of 36 stations has an offset, so 864 data tell little more than 36 would."""
    pos, lasting, height = sample(36, seed)
    times, rng = np.arange(24.0), np.random.default_rng(seed)
    weather = np.array([draw(MODEL, pos, rng) for _ in times])
    options = {"times": times, "mu": 1, "nu": 1}
    return pos, lasting + rng.normal(size=36) + weather, height, options


@pytest.mark.slow
@pytest.mark.parametrize("make", [scattered, few, rough_mountains, stations])
def test_intervals_of_a_shared_slope_cover(make):
    z = []
    for seed in range(400):
        pos, values, height, options = make(seed)
        model = sk.StepKernelSphere(temporal="times" in options)
        with warnings.catch_warnings():
            # Now and then, a field looks skewed.
            warnings.simplefilter("ignore")
            krige = sk.SubsetKrige(model, pos, values, ext_drift=height, **options)
        estimates, variances = krige.drift_coefficients()
        z.append((estimates[1] + 0.0065) / variances[1] ** 0.5)
    # With 400 fields, these limits lie 2.7 standard errors from 0.95.
    print(f"coverage {np.mean(np.abs(z) < 1.96)}")
    assert 0.92 <= np.mean(np.abs(z) < 1.96) <= 0.98
