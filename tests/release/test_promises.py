"""What was written against a release, or saved with it, must go on working."""

import json
from pathlib import Path

import gstools as gs
import numpy as np
import program
import pytest
from program import DATA, POS, TARGETS, VALUES

import gstools_sphkc as sk

RELEASE = Path(__file__).parent / "dd4dd57"
with np.load(RELEASE / "results.npz") as file:
    RECORD = dict(file)


def assert_as_recorded(part, results):
    found = {f"{part}: {name}": result for name, result in results}
    assert set(found) == {key for key in RECORD if key.startswith(f"{part}: ")}
    for key, result in found.items():
        assert np.shape(result) == RECORD[key].shape, key
        np.testing.assert_allclose(result, RECORD[key], 1e-7, 1e-8, err_msg=key)


@pytest.mark.parametrize("part", program.PARTS)
def test_results_that_involve_no_fit(part):
    assert_as_recorded(part.__name__, part())


def test_a_saved_fit():
    assert_as_recorded("saved", program.saved_answers(RELEASE / "subsets.npz"))


def test_pickled_models():
    assert_as_recorded("pickled", program.pickled_answers(RELEASE / "models.pickle"))


def test_arguments_are_only_added_and_only_as_optional_keywords():
    for name, released in json.loads(str(RECORD["signatures"])).items():
        now = program.signatures()[name]
        assert [p for p in now if p in released] == released, name
        for _, kind, default in (p for p in now if p not in released):
            assert kind == "KEYWORD_ONLY" and "_empty" not in default, name


def test_fits_take_every_argument():
    data = {"cond_pos": POS, "cond_val": VALUES} | DATA
    options = {"restricted": False, "method": "exact"}
    model, choices = program.stationary(), {"progress": False, "mu": False, "nu": 1}
    fit = sk.fit_reml(model=model, **data, **options, **choices)
    assert fit.log_likelihood == pytest.approx(
        sk.log_likelihood(model, **data, **options)
    )
    assert fit.aic == pytest.approx(10 - 2 * fit.log_likelihood)
    assert (fit.converged, fit.at_bounds, fit.method) == (True, (), "exact")

    table = sk.select_model(
        models={"m": program.stationary()}, **data, **options, **choices
    )
    (row,) = table
    assert (row.name, row.note, table.method, len(table)) == ("m", "", "exact", 1)
    assert table.best is row.model is table.rows[0].model
    check = sk.SparseKrige(model, **data).cross_validate()
    assert [
        row.log_likelihood,
        row.aic,
        row.rmse,
        row.crps,
        row.coverage,
    ] == pytest.approx(
        [fit.log_likelihood, fit.aic, check.rmse, check.crps, check.coverage], rel=1e-4
    )


def test_variogram_fits_and_spectra_take_every_argument():
    truth, lags = program.stationary(), np.linspace(100, 6000, 20)
    model = sk.StepKernelSphere(mu=1.5, nu=2, steps=16, geo_scale=gs.KM_SCALE)
    model.fit_variogram(
        x_data=lags,
        y_data=truth.vario_yadrenko(lags),
        anis=False,
        sill=2.1,
        init_guess="default",
        mu=False,
        nu=False,
    )
    assert model.len_scale == pytest.approx(4500, rel=1e-3)
    median = truth.spectral_rad_ppf(u=0.5)
    assert truth.spectral_rad_cdf(r=median) == pytest.approx(0.5)
    assert truth.spectral_density(k=median) > 0


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_kriging_fits_a_normalizer_in_place(kind):
    normalizer = gs.normalizer.BoxCox()
    krige = kind(program.stationary(), POS, VALUES, None, None, None, normalizer)
    krige.set_condition(fit_normalizer=True)
    assert normalizer.lmbda == pytest.approx(gs.normalizer.BoxCox(VALUES).lmbda, abs=1e-4)
    assert np.isfinite(krige(TARGETS)).all()
