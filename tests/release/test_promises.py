"""What was written against a release, or saved with it, must go on working."""

import json
from pathlib import Path

import gstools as gs
import numpy as np
import program
import program_4001a52
import program_44419b4
import pytest
from program import DATA, POS, TARGETS, VALUES

import gstools_sphkc as sk

HERE = Path(__file__).parent
PROGRAMS = {"dd4dd57": program, "44419b4": program_44419b4, "4001a52": program_4001a52}


def record_of(release):
    with np.load(HERE / release / "results.npz") as file:
        return dict(file)


def assert_as_recorded(release, part, results):
    found = {f"{part}: {name}": result for name, result in results}
    record = record_of(release)
    assert set(found) == {key for key in record if key.startswith(f"{part}: ")}
    for key, result in found.items():
        assert np.shape(result) == record[key].shape, key
        np.testing.assert_allclose(result, record[key], 1e-7, 1e-8, err_msg=key)


@pytest.mark.parametrize(
    ("release", "part"),
    [(release, part) for release, own in PROGRAMS.items() for part in own.PARTS],
)
def test_results_that_involve_no_fit(release, part):
    assert_as_recorded(release, part.__name__, part())


@pytest.mark.parametrize(
    ("release", "path"),
    [("dd4dd57", "dd4dd57/subsets.npz"), ("44419b4", "44419b4"), ("4001a52", "4001a52")],
)
def test_saved_fits(release, path):
    assert_as_recorded(release, "saved", PROGRAMS[release].saved_answers(HERE / path))


@pytest.mark.parametrize("release", PROGRAMS)
def test_pickled_models(release):
    answers = getattr(PROGRAMS[release], "pickled_answers", program.pickled_answers)
    assert_as_recorded(release, "pickled", answers(HERE / release / "models.pickle"))


@pytest.mark.parametrize("release", PROGRAMS)
def test_arguments_are_only_added_and_only_as_optional_keywords(release):
    signatures = program.signatures()
    for name, released in json.loads(str(record_of(release)["signatures"])).items():
        now = signatures[name]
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
