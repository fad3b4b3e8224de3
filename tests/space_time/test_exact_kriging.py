"""`SparseKrige` and the likelihoods with a time, against dense formulas."""

import copy

import gstools as gs
import numpy as np
import pytest
from time_cases import (
    MODEL,
    POS,
    TARGETS,
    VALUES,
    fields,
    listed,
    matrix,
    product,
    scattered,
)
from truth import assert_ensemble, dense_likelihood, posterior

import gstools_sphkc as sk
from gstools_sphkc._linalg.multifrontal import SparseFactor

OWN = gs.Exponential(latlon=True, temporal=True, len_scale=0.3, anis=12, nugget=0.05)
MODELS = {
    "sparse": product(len_scale=0.3, time_scale=4, nugget=0.05),
    "sparse in time": product(len_scale=5, time_scale=1, nugget=0.05),
    "sum": product(len_scale=[2, 50], nugget=0.1) + product(len_scale=[0.3, 2]),
    "GSTools": OWN,
    "compact": gs.TPLSimple(latlon=True, temporal=True, len_scale=[0.3, 4], nu=3),
    "mixed": gs.SumModel(MODEL, OWN, anis=9),
}


def exact(model, pos, values, targets):
    k = matrix(model, pos) + model.nugget * np.eye(len(values))
    ones = [np.ones((len(a[0]), 1)) for a in (pos, targets)]
    return posterior(
        k, matrix(model, pos, targets), matrix(model, targets), values, *ones
    )


@pytest.mark.parametrize("name", MODELS)
def test_kriging_likelihood_and_cross_validation(name):
    model, pos = MODELS[name], scattered(520)
    (values,) = fields(model, pos)
    krige = sk.SparseKrige(model, pos, values)
    is_sparse = name.startswith(("sparse", "compact"))
    assert isinstance(krige._system.factor, SparseFactor) == is_sparse
    mean, covariance = exact(model, pos, values, TARGETS)
    wanted = mean, covariance.diagonal() + model.nugget
    np.testing.assert_allclose(krige(TARGETS), wanted, atol=1e-9)

    k = matrix(model, pos) + model.nugget * np.eye(520)
    for restricted in True, False:
        wanted = dense_likelihood(k, values, np.ones((520, 1)), restricted)
        found = sk.log_likelihood(model, pos, values, restricted)
        assert found == pytest.approx(wanted, abs=1e-9)

    for groups in np.arange(520), pos[2] // 3:
        check, out = krige.cross_validate(groups=groups), groups == groups[7]
        mean, covariance = exact(model, pos[:, ~out], values[~out], pos[:, out])
        wanted = mean, covariance.diagonal() + model.nugget
        np.testing.assert_allclose([check.mean[out], check.var[out]], wanted, atol=1e-9)


def test_gstools_own_model_gives_gstools_own_answer():
    grid = [-5, 5], [0, 10, 20], [3.5, 4, 5, 30]
    options = {"trend": lambda lat, lon, time: time / 9}
    options["drift_functions"] = [lambda lat, lon, time: np.cos(time)]
    theirs = gs.Krige(OWN, POS, VALUES, **options).structured(grid)
    ours = sk.SparseKrige(OWN, POS, VALUES, **options).structured(grid)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_a_target_beyond_the_time_range_gets_the_mean_and_the_sill():
    krige = sk.SparseKrige(MODEL, POS, VALUES, mean=5, unbiased=False)
    mean, variance = krige((*POS[:2], 26))
    assert np.all(mean == 5) and np.all(variance == MODEL.sill)


@pytest.mark.parametrize("name", ["sparse", "sum", "GSTools"])
@pytest.mark.parametrize("is_even", [True, False])
def test_area_means_at_each_time_and_over_a_period(name, is_even):
    model, times = MODELS[name], np.array([5, 3.0, 3.5, 19])
    lat, lon = np.arange(-10, 11, 2.0), np.arange(0, 18, 2.0) ** (1 if is_even else 1.02)
    nodes = np.reshape(np.meshgrid(lat, lon, indexing="ij"), (2, -1))
    mean, covariance = exact(model, POS, VALUES, listed(nodes, times))
    masks = np.array([np.ones((11, 9)), np.add.outer(lat, lon) > 15])
    areas = masks * np.outer(np.cos(np.radians(lat)), np.gradient(lon))
    shares = (areas / areas.sum(axis=(1, 2), keepdims=True)).reshape(2, -1)
    krige = sk.SparseKrige(model, POS, VALUES)
    for period, over in (False, np.eye(4)), (True, np.full(4, 0.25)):
        weights = np.array([np.kron(over, share) for share in shares])
        wanted = weights @ mean, np.sum(weights @ covariance * weights, axis=-1)
        found = krige.average((lat, lon, times), masks, period=period)
        np.testing.assert_allclose(found, wanted, atol=1e-9)
        found = krige.average((lat, lon, times), period=period)
        np.testing.assert_allclose(found, np.array(wanted)[:, 0], atol=1e-9)


def test_cell_means_are_those_of_a_fine_grid():
    krige, times = sk.SparseKrige(MODEL, POS, VALUES), [4, 5.5, 9]
    fine = np.arange(0.25, 10, 0.5)
    for period in False, True:
        cells = krige.cell_average(([5, 15], [5, 15], times), period=period)
        assert cells[0].shape == (2, 2, 3)[: 3 - period]
        mean, variance = krige.average((fine, fine, times), period=period)
        np.testing.assert_allclose(cells[0][0, 0], mean, atol=0.005)
        np.testing.assert_allclose(cells[1][0, 0], variance, rtol=0.02)


@pytest.mark.parametrize("by_generator", [False, True])
def test_ensembles_have_the_conditional_covariance(by_generator, monkeypatch):
    if by_generator:
        monkeypatch.setattr("gstools_sphkc._simulation.ensemble._DENSE_WITH_KERNEL", 0)
    targets = listed([[0, 3], [0, 4]], [10, 10.5, 12, 21])
    pos, values = POS[:, :40], VALUES[:40]
    mean, covariance = exact(MODEL, pos, values, targets)
    found = sk.SparseKrige(MODEL, pos, values).simulate(targets, 400, seed=1)
    assert_ensemble(found, mean, covariance + MODEL.nugget * np.eye(8))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "method"), [(400, "exact"), (1000, "vecchia")])
def test_fitting_recovers_the_time_range_in_any_unit(count, method):
    pos = scattered(count) * [[0.5], [0.5], [1]]
    model, hours = product(steps=16), product(steps=16)
    values = fields(MODEL, pos, 3)
    fit = sk.fit_reml(model, pos, values, mu=1, nu=1, method=method)
    # The curvature of the likelihood gives the logarithm's standard error.
    further = copy.deepcopy(model)
    further.time_scale *= np.exp(0.1)
    fall = fit.log_likelihood - sk.log_likelihood(further, pos, values, method=method)
    assert fall > 0 and abs(np.log(model.time_scale / 6)) < 5 * 0.1 / np.sqrt(2 * fall)
    sk.fit_reml(hours, pos * [[1], [1], [24]], values, mu=1, nu=1, method=method)
    assert hours.time_scale == pytest.approx(24 * model.time_scale, rel=1e-3)


def test_the_time_range_can_be_fixed_or_bounded():
    fixed, bounded = product(steps=8), product(steps=8, time_scale=2)
    sk.fit_reml(fixed, POS, VALUES, mu=1, nu=1, time_scale=3)
    bounded.set_arg_bounds(time_scale=(1, 2.5))
    with pytest.warns(UserWarning, match="time_scale on its upper bound"):
        sk.fit_reml(bounded, POS, VALUES, mu=1, nu=1)
    assert (fixed.time_scale, bounded.time_scale) == pytest.approx((3, 2.5))


@pytest.mark.parametrize("model", [OWN, gs.SumModel(product(steps=8), OWN, anis=9)])
def test_fits_of_gstools_models_are_at_the_best_ratio(model):
    model = copy.deepcopy(model)
    shapes = dict.fromkeys(["mu_0", "nu_0"] * isinstance(model, gs.SumModel), 1)
    values = fields(OWN, POS, 2) + fields(MODEL, POS, 2, 1) * bool(shapes)
    best = sk.fit_reml(model, POS, values, **shapes).log_likelihood
    assert best == pytest.approx(sk.log_likelihood(model, POS, values))
    time_range = getattr(model, "time_scale_0", None)
    for factor in 0.8, 1.25:
        other = copy.deepcopy(model)
        other.anis = model.anis[-1] * factor
        if time_range:
            other.time_scale_0 = time_range
        assert sk.log_likelihood(other, POS, values) < best


def test_selection_makes_classes_temporal_and_finds_the_product():
    candidates = [gs.Gaussian, sk.StepKernelSphere]
    values = fields(MODEL, POS, 4)
    table = sk.select_model(candidates, POS, values, mu=1, nu=1)
    assert [row.model.temporal for row in table] == [True, True]
    assert table.best.name == "StepKernelSphere"
    with pytest.raises(ValueError, match="some models have temporal=True"):
        sk.select_model([OWN, sk.StepKernelSphere()], POS, VALUES)


def test_conditioned_fields_follow_a_small_step_in_time():
    """GSTools takes positions that agree to five digits for the same."""
    pos, here = (*POS[:2], POS[2] + 1e6), ([0.0], [0.0])
    first, second = (
        gs.CondSRF(sk.SparseKrige(MODEL, pos, VALUES), sk.SphereGenerator, seed=1)
        for _ in range(2)
    )
    first((*here, [1e6 + 1]))
    assert first((*here, [1e6 + 8])) == second((*here, [1e6 + 8]))
