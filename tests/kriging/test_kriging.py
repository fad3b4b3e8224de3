import copy
import pickle
import tracemalloc

import gstools as gs
import numpy as np
import pytest
from kriging_cases import (
    POS,
    SIDES,
    TARGETS,
    VALUES,
    VARIANTS,
    assert_same,
    drifts,
    height,
)
from truth import vectors

import gstools_sphkc as sk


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
