import copy
import io
import pickle
import tracemalloc

import gstools as gs
import numpy as np
import pytest
from scipy import integrate, stats
from truth import assert_ensemble, covariances, draw, posterior, uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc import _progress
from gstools_sphkc._simulation import ensemble

N = 420
POS = np.array(uniform(N))
TARGETS = np.hstack([uniform(30, seed=1), POS[:, :5]])
SIDES = {
    "sparse": sk.StepKernelSphere(var=2, len_scale=0.5, nugget=0.1),
    "dense": sk.StepKernelSphere(var=2, len_scale=4, nugget=0.1, nu=3),
}
VALUES = draw(SIDES["sparse"], POS) + 8
ERRORS = np.random.default_rng(0).uniform(0, 0.5, N)


def height(lat, lon):
    return np.sin(np.radians(lat)) ** 2


def drifts(pos):
    return np.array([height(*pos), np.cos(pos[1])])


VARIANTS = {
    "simple": {"unbiased": False, "mean": 7.0},
    "ordinary": {},
    "universal": {"drift_functions": [height, lambda lat, lon: lon / 180]},
    "external": {"ext_drift": drifts(POS)},
    "exact": {"exact": True},
    "errors": {"cond_err": ERRORS},
    "one error": {"cond_err": 0.3},
    "transformed": {
        "normalizer": gs.normalizer.LogNormal,
        "trend": height,
        "mean": height,
    },
}


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_equals_gstools(side, variant):
    ours, theirs = (
        k(SIDES[side], POS, VALUES, **VARIANTS[variant])
        for k in (sk.SparseKrige, gs.Krige)
    )
    call = {"ext_drift": drifts(TARGETS)} if variant == "external" else {}
    assert_same(ours(TARGETS, **call), theirs(TARGETS, **call))
    assert_same(ours(only_mean=True, **call), theirs(only_mean=True, **call))
    assert ours.field_names == theirs.field_names
    assert ours.get_mean() == pytest.approx(theirs.get_mean())
    if not call:
        grid = [60, -10, 0], [-170, 20]
        assert_same(ours.structured(grid), theirs.structured(grid))


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(latlon=True, len_scale=900, geo_scale=gs.KM_SCALE),
        gs.Spherical(latlon=True, len_scale=1, rescale=2),
        SIDES["sparse"] + gs.Cubic(latlon=True, len_scale=0.7),
        SIDES["sparse"] + gs.Matern(latlon=True),
    ],
)
def test_other_models_equal_gstools(model):
    assert_same(*(k(model, POS, VALUES)(TARGETS) for k in (sk.SparseKrige, gs.Krige)))


@pytest.mark.parametrize(("name", "count"), [("linear", 3), ("quadratic", 8)])
def test_built_in_drifts_reproduce_polynomials(name, count):
    def polynomial(pos):
        x, y, z = vectors(pos).T
        return 1 + x - 2 * y + 3 * z + (x * y - z * z + y * z) * (name == "quadratic")

    krige = sk.SparseKrige(SIDES["sparse"], POS, polynomial(POS), name)
    assert krige.drift_no == count
    assert_same(krige(TARGETS)[0], polynomial(TARGETS))


def test_cond_srf_and_set_condition():
    ours, theirs = (
        gs.CondSRF(k(SIDES["sparse"], POS, VALUES), seed=1)
        for k in (sk.SparseKrige, gs.Krige)
    )
    assert_same(ours(TARGETS), theirs(TARGETS))
    for change in (
        {"cond_val": -VALUES},
        {"cond_pos": POS[:, :50], "cond_val": VALUES[:50]},
    ):
        ours.krige.set_condition(**change)
        theirs.krige.set_condition(**change)
        assert_same(ours.krige(), theirs.krige())


def test_fitting_on_construction_equals_gstools():
    options = {
        "fit_variogram": True,
        "fit_normalizer": True,
        "normalizer": gs.normalizer.BoxCox,
    }
    results = [
        k(gs.Exponential(latlon=True), POS, VALUES, **options)(TARGETS)
        for k in (sk.SparseKrige, gs.Krige)
    ]
    assert_same(*results)


def test_changes_are_never_stale_and_failures_change_nothing():
    krige = sk.SparseKrige(copy.deepcopy(SIDES["sparse"]), POS, VALUES)
    krige.model.steps, krige.trend = 3, height
    fresh = sk.SparseKrige(krige.model, POS, VALUES, trend=height)(TARGETS)
    assert_same(krige(TARGETS), fresh)
    with pytest.raises(ValueError, match="finite"):
        krige.set_drift_functions(lambda lat, lon: np.nan * lat)
    with pytest.raises(ValueError, match="constant"):
        krige.set_condition(cond_val=height(*POS), fit_variogram=True)
    assert_same(pickle.loads(pickle.dumps(krige))(TARGETS), fresh)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("variant", ["simple", "universal", "errors", "transformed"])
def test_leave_one_out_equals_refits(side, variant):
    options = VARIANTS[variant]
    result = sk.SparseKrige(SIDES[side], POS, VALUES, **options).cross_validate()
    for i in 0, 77, 419:
        rest = np.arange(N) != i
        theirs = options | ({"cond_err": ERRORS[rest]} if variant == "errors" else {})
        refit = sk.SparseKrige(SIDES[side], POS[:, rest], VALUES[rest], **theirs)
        assert_same([[result.mean[i]], [result.var[i]]], refit(POS[:, [i]]))


def test_scores_follow_their_definitions():
    values = VALUES[:25]
    result = sk.SparseKrige(SIDES["dense"], POS[:, :25], values).cross_validate()
    z = (values - result.mean) / np.sqrt(result.var)
    below = [
        integrate.quad(lambda t: stats.norm.cdf(t) ** 2, -40, x)[0] for x in [*z, *-z]
    ]
    assert result.crps == pytest.approx(
        np.sum(below * np.tile(np.sqrt(result.var), 2)) / 25
    )
    assert result.rmse == pytest.approx(np.sqrt(np.mean((values - result.mean) ** 2)))
    assert result.coverage == np.mean(np.abs(z) < 1.96)


@pytest.mark.parametrize("route", ["cholesky", "generator"])
@pytest.mark.parametrize("variant", ["ordinary", "exact", "errors", "simple"])
def test_ensembles_have_the_posterior(variant, route, monkeypatch):
    if route == "generator":
        monkeypatch.setattr(ensemble, "_DENSE_WITH_KERNEL", 0)
    model, pos, values = SIDES["sparse"], POS[:, :20] / 8, VALUES[:20]
    targets = np.hstack([TARGETS[:, :8] / 5, pos[:, :2]])
    noise = ERRORS[:20] if variant == "errors" else np.full(20, model.nugget)
    options = {"cond_err": noise} if variant == "errors" else VARIANTS[variant]
    fields = sk.SparseKrige(model, pos, values, **options).simulate(
        targets, size=1500, seed=1
    )

    cross, p = covariances(model, pos, targets), int(variant != "simple")
    cross[[0, 1], [8, 9]] += model.nugget * (variant == "exact")
    prior = covariances(model, targets) + model.nugget * np.eye(10)
    k = covariances(model, pos) + np.diag(noise)
    mean, covariance = posterior(
        k, cross, prior, values - 7, np.ones((20, p)), np.ones((10, p))
    )
    np.fill_diagonal(covariance, np.abs(covariance.diagonal()))
    assert_ensemble(fields, mean + 7, covariance)


def test_simulation_shapes_seeds_and_transforms():
    model = gs.Exponential(latlon=True, var=0.01)
    krige = sk.SparseKrige(model, POS, VALUES, **VARIANTS["transformed"])
    grid = POS[0, :3], POS[1, :4]
    fields = krige.simulate(grid, size=2, seed=5, mesh_type="structured")
    assert fields.shape == (2, 3, 4)
    assert_same(fields[:, 1, 1], VALUES[1])
    assert np.array_equal(
        fields, krige.simulate(grid, size=2, seed=5, mesh_type="structured")
    )
    assert not np.allclose(fields[0], fields[1])


def test_a_fine_grid_needs_little_memory():
    krige = sk.SparseKrige(SIDES["sparse"], POS[:, :100], VALUES[:100])
    tracemalloc.start()
    variance = krige.structured((np.linspace(-90, 90, 721), np.arange(1440) / 4))[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(variance).all()
    assert peak < 8 * 100 * variance.size / 2


def test_singular_smooth_model_is_steadied():
    with pytest.warns(UserWarning, match="singular to rounding"):
        krige = sk.SparseKrige(gs.Gaussian(latlon=True, len_scale=2), POS, height(*POS))
    np.testing.assert_allclose(krige(TARGETS)[0], height(*TARGETS), atol=1e-4)


def test_dependent_drifts_are_dropped_with_a_warning():
    track = np.zeros(20), np.linspace(0, 300, 20)
    with pytest.warns(UserWarning, match="3 of the 4 drift terms"):
        krige = sk.SparseKrige(SIDES["dense"], track, VALUES[:20], "linear", exact=True)
    assert_same(krige(track)[0], VALUES[:20])


@pytest.mark.parametrize(
    ("terminal", "switch"), [(True, True), (True, False), (False, True)]
)
def test_progress_shows_only_when_watched_and_wanted(terminal, switch, monkeypatch):
    screen, real = io.StringIO(), _progress.tqdm
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(
        _progress, "tqdm", lambda **options: real(**options | {"delay": 0})
    )
    sk.SparseKrige(SIDES["sparse"], POS, VALUES, progress=switch)(TARGETS)
    assert ("kriging" in screen.getvalue()) == (terminal and switch)
