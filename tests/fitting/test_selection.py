import copy

import gstools as gs
import numpy as np
import pytest
from fitting_cases import POS, VALUES
from truth import draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._selection import candidates


@pytest.mark.parametrize("true", range(3))
def test_select_model_finds_the_family(true):
    pos = np.divide(uniform(400), 2)
    models = [
        sk.StepKernelSphere(
            len_scale=0.6, kernel=sk.StepKernel([1, 2], [-1, 1]), nugget=0.01
        ),
        gs.Exponential(latlon=True, len_scale=0.2, nugget=0.01),
        gs.Gaussian(latlon=True, len_scale=0.2, nugget=0.01),
    ]
    before, values = copy.deepcopy(models), draw(models[true], pos)
    table = sk.select_model([gs.Exponential(dim=2), *models], pos, values)
    assert type(table.best) is type(models[true])
    assert models == before
    assert table.rows[0].crps == pytest.approx(
        sk.SparseKrige(table.best, pos, values).cross_validate().crps
    )
    assert table.rows[-1].model is None
    assert "latlon=True" in str(table).splitlines()[4]


def test_select_model_on_many_data_validates_locally(monkeypatch):
    exact = sk.select_model([gs.Exponential], POS, VALUES, method="vecchia").rows[0]
    monkeypatch.setattr(candidates, "_EXACT_VALIDATION", 0)
    local = sk.select_model({"mine": gs.Exponential}, POS, VALUES, method="vecchia").rows[
        0
    ]
    assert (local.name, local.note) == (
        "mine",
        "cross-validated from the 60 nearest data",
    )
    assert local.crps == pytest.approx(exact.crps, rel=0.01)


def two_regions(count=700):
    """The east is six times as rough as the west, which no one model can follow."""
    pos = np.divide(uniform(count), 2)
    model = sk.StepKernelSphere(len_scale=0.4, nugget=0.05)
    return pos, draw(model, pos) * np.interp(pos[1], [-10, 10], [1, 6])


@pytest.mark.parametrize("has_groups", [False, True])
def test_nested_structures_compete_by_their_scores(has_groups):
    pos, values = two_regions()
    groups = pos[1] // 5 if has_groups else None
    models = [
        sk.SubsetKrige,
        gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE),
        gs.Cubic(),
    ]
    by_aic, by_crps = (
        sk.select_model(models, pos, values, by=by, groups=groups, mu=1, nu=1)
        for by in ("aic", "crps")
    )
    assert [row.name for row in by_aic] == ["Exponential", "SubsetKrige", "Cubic"]
    assert [row.name for row in by_crps] == ["SubsetKrige", "Exponential", "Cubic"]
    assert ("whole groups" in str(by_aic)) == has_groups and "by CRPS" in str(by_crps)

    nested, single, _ = by_crps
    model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
    krige = sk.SubsetKrige(model, pos, values, mu=1, nu=1)
    assert by_crps.best == krige.pooled_model and np.isnan(nested.aic)
    for row, own in (nested, krige), (single, sk.SparseKrige(single.model, pos, values)):
        check = own.cross_validate(groups=groups)
        wanted = check.rmse, check.crps, check.coverage
        assert (row.rmse, row.crps, row.coverage) == pytest.approx(wanted)


def test_nested_structures_get_the_options_and_the_times_of_the_data():
    pos = *POS[:, :120], np.arange(120) % 4
    values = np.maximum(np.exp(VALUES[:120] - 5), 0.3)
    values[3], groups = np.nan, np.arange(120) // 6
    options = {"normalizer": "auto", "bounds": (0.3, None), "ext_drift": POS[0, :120]}
    with pytest.warns(UserWarning, match="left out 1"):
        (row,) = sk.select_model(sk.SubsetKrige, pos, values, groups=groups, **options)
    with pytest.warns(UserWarning, match="left out 1"):
        krige = sk.SubsetKrige(sk.StepKernelSphere(temporal=True), pos, values, **options)
    assert row.model.temporal and row.note == ""
    assert row.crps == pytest.approx(krige.cross_validate(groups=groups).crps)


def test_groups_of_many_data_are_left_out_in_subsets(monkeypatch):
    groups = POS[1] // 10
    (exact,) = sk.select_model([gs.Exponential], POS, VALUES, groups=groups)
    monkeypatch.setattr(candidates, "_EXACT_VALIDATION", 0)
    (local,) = sk.select_model([gs.Exponential], POS, VALUES, groups=groups)
    assert local.note == "cross-validated in subsets"
    assert local.crps == pytest.approx(exact.crps, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"by": "rmse"}, "'aic' or 'crps'"), ({"groups": [1, 2]}, "groups must have shape")],
)
def test_bad_options_are_refused_before_any_fit(options, message):
    with pytest.raises(ValueError, match=message):
        sk.select_model([gs.Exponential], POS, VALUES, **options)
