import dataclasses
import pickle
import warnings

import gstools as gs
import numpy as np
import pytest
from fitting_cases import FEW, POS, VALUES
from truth import covariances, draw, uniform

import gstools_sphkc as sk

NAMES = "var", "len_scale", "nugget"


def by_dense_information(model, pos, fields):
    """Invert the average information, ½ yᵀP K′ P K′ Py, summed over the fields."""
    k = covariances(model, pos)
    longer = gs.Exponential(latlon=True, var=model.var, len_scale=model.len_scale + 1e-7)
    slopes = k / model.var, (covariances(longer, pos) - k) / 1e-7, np.eye(len(k))
    total = 0
    for values in np.atleast_2d(fields):
        at = np.ix_(rows := np.flatnonzero(~np.isnan(values)), rows)
        inverse = np.linalg.inv((k + model.nugget * slopes[2])[at])
        p = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
        moved = np.array([slope[at] @ p @ values[rows] for slope in slopes])
        total += moved @ p @ moved.T / 2
    return np.sqrt(np.linalg.inv(total).diagonal())


@pytest.mark.parametrize("case", ["profiled", "not profiled", "many fields with gaps"])
def test_errors_are_those_of_the_information(case):
    truth = gs.Exponential(latlon=True, var=2, len_scale=0.05, nugget=0.4)
    pos, model = POS[:, :300] / 3, gs.Exponential(latlon=True)
    values = draw(truth, pos)
    if case == "not profiled":
        model.set_arg_bounds(var=(0.01, 100))
    if case == "many fields with gaps":
        pos = pos[:, :100] / 2
        values = np.array([draw(truth, pos, seed) for seed in range(10)])
        values[np.random.default_rng(0).random(values.shape) < 0.4] = np.nan
    errors = sk.fit_reml(model, pos, values).standard_errors
    assert list(errors) == list(NAMES)
    wanted = by_dense_information(model, pos, values)
    np.testing.assert_allclose(list(errors.values()), wanted, 1e-3)


def test_errors_are_in_the_units_of_the_parameters():
    plain, scaled = (
        sk.fit_reml(
            sk.StepKernelSphere(geo_scale=scale), POS, unit * VALUES, mu=1, nu=1
        ).standard_errors
        for scale, unit in ((1, 1), (gs.KM_SCALE, 10))
    )
    found = [scaled[name] / plain[name] for name in NAMES]
    np.testing.assert_allclose(found, [100, gs.KM_SCALE, 100], 1e-2)


def test_a_parameter_on_a_bound_says_so():
    model = sk.StepKernelSphere(len_scale=0.1)
    model.set_arg_bounds(len_scale=(0.01, 0.3))
    with pytest.warns(UserWarning, match="upper bound"):
        fit = sk.fit_reml(model, *FEW, mu=1, nu=1)
    assert np.isnan(fit.standard_errors["len_scale"]) and fit.standard_errors["var"] > 0
    assert "'len_scale': nan (on a bound)" in repr(fit.standard_errors)


def test_parameters_that_the_data_do_not_fix_say_so():
    # Over a twentieth of the range, only the ratio of the variance to it can be seen.
    truth, pos = gs.Exponential(latlon=True, len_scale=1, nugget=0.01), POS[:, :300] / 60
    model = gs.Exponential(latlon=True)
    model.set_arg_bounds(len_scale=(1e-3, 1e3))
    errors = sk.fit_reml(model, pos, draw(truth, pos, 1)).standard_errors
    assert errors["var"] == errors["len_scale"] == np.inf > errors["nugget"]
    assert "'var': inf (not fixed by the data)" in repr(errors)

    with pytest.warns(UserWarning, match="at one time"):
        model, (pos, values) = sk.StepKernelSphere(temporal=True), FEW
        fit = sk.fit_reml(model, (*pos, 0 * values), values, mu=1, nu=1)
    assert fit.standard_errors["time_scale"] == np.inf


def test_only_fitted_parameters_have_errors():
    model = sk.StepKernelSphere(len_scale=0.2) + gs.Exponential(latlon=True)
    fit = sk.fit_reml(model, *FEW, mu_0=1, nu_0=1, len_scale_1=False, cond_err=0.1)
    assert set(fit.standard_errors) == {"var_0", "len_scale_0", "var_1"}
    kept = dict.fromkeys([*NAMES, "mu", "nu"], False)
    assert sk.fit_reml(sk.StepKernelSphere(nugget=1), *FEW, **kept).standard_errors == {}


def test_errors_are_those_of_the_fit_whatever_happens_later():
    model = sk.VaryingKernelSphere(len_scale=lambda lat, lon: 0.6 + lat / 900, steps=4)
    pos, values = (array.copy() for array in FEW)
    wanted = sk.fit_reml(model, pos, values, mu=1, nu=1).standard_errors
    fit = sk.fit_reml(model, pos, values, mu=1, nu=1)
    model.var, values[:] = 100, 0
    kept = pickle.loads(pickle.dumps(fit))
    assert kept == fit and kept.standard_errors == pytest.approx(wanted, 1e-3)
    changed = pickle.loads(pickle.dumps(dataclasses.replace(fit, aic=1.0)))
    assert changed.aic == 1 and changed.standard_errors == {}


def test_a_second_peak_widens_the_error():
    truth = sk.StepKernelSphere(var=2, len_scale=0.5, nugget=0.2, mu=2, nu=0.25)
    pos, model = np.divide(uniform(400, 56), 2), sk.StepKernelSphere()
    fit = sk.fit_reml(model, pos, values := draw(truth, pos, 1056), mu=2, nu=0.25)
    # The highest peak is narrow and far off, but the truth is nearly as likely.
    fall = fit.log_likelihood - sk.log_likelihood(truth, pos, values)
    assert model.len_scale > 1.5 and fall < 4
    assert fit.standard_errors["len_scale"] > 0.1 * model.len_scale


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one field", "vecchia", "censored", "gaps"])
def test_intervals_cover(case):
    truth, hits = sk.StepKernelSphere(var=2, len_scale=0.4, nugget=0.2), []
    for seed in range(400):
        pos = np.divide(uniform(400, seed), 2)
        values, model = draw(truth, pos, seed + 1000), sk.StepKernelSphere()
        options = {"method": "vecchia"} if case == "vecchia" else {}
        if case == "censored":
            values, options = np.maximum(values, -0.7), {"bounds": (-0.7, None)}
        if case == "gaps":
            pos, rng = pos[:, :25] / 3, np.random.default_rng(seed)
            values = np.array([draw(truth, pos, rng) for _ in range(40)])
            values[rng.random(values.shape) < 0.4] = np.nan
        with warnings.catch_warnings():
            # Now and then, a Gaussian field looks skewed.
            warnings.simplefilter("ignore")
            fit = sk.fit_reml(model, pos, values, mu=1, nu=1, **options)
        errors = np.array([fit.standard_errors[name] for name in NAMES])
        misses = [getattr(model, name) - getattr(truth, name) for name in NAMES]
        # An infinite error would cover at no cost, so it counts as a miss.
        hits.append((np.abs(misses) < 1.96 * errors) & np.isfinite(errors))
    # With 400 fields, these limits lie 2.7 standard errors from 0.95.
    coverage = np.mean(hits, axis=0)
    print(f"coverage {coverage}")
    assert np.all((coverage >= 0.92) & (coverage <= 0.98))
