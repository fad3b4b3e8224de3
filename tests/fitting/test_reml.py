import copy

import gstools as gs
import numpy as np
import pytest
from fitting_cases import ERRORS, FEW, TRUTH
from scipy import optimize
from truth import draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._fitting.optimiser import objective


@pytest.mark.parametrize(
    ("model", "options", "free"),
    [
        (sk.StepKernelSphere(), {"mu": 1.5}, ["var", "len_scale", "nugget", "nu"]),
        (
            sk.StepKernelSphere(),
            {"nugget": 0.2, "nu": False, "restricted": False},
            ["var", "mu"],
        ),
        (
            gs.Matern(latlon=True),
            {"cond_err": ERRORS[:150], "nu": 1.5},
            ["var", "len_scale"],
        ),
        (
            gs.Spherical(latlon=True),
            {"drift_functions": 1, "method": "vecchia"},
            ["var", "len_scale"],
        ),
    ],
)
def test_no_general_optimiser_improves_a_fit(model, options, free):
    model = copy.deepcopy(model)
    fit = sk.fit_reml(model, *FEW, **options)
    settings = {k: v for k, v in options.items() if k not in model.iso_arg}
    assert all(
        getattr(model, k) == (v or 1) for k, v in options.items() if k in model.iso_arg
    )
    assert fit.converged
    assert fit.method == options.get("method", "exact")
    assert fit.log_likelihood == pytest.approx(sk.log_likelihood(model, *FEW, **settings))

    def loss(values):
        for name, value in zip(free, values, strict=True):
            setattr(model, name, value)
        return -sk.log_likelihood(model, *FEW, **settings)

    start = [getattr(model, name) for name in free]
    bounds = [
        (max(v / 2, model.arg_bounds[k][0]), min(2 * v, model.arg_bounds[k][1]))
        for k, v in zip(free, start, strict=True)
    ]
    range_fitted, best = model.len_scale, optimize.minimize(loss, start, bounds=bounds)
    # A longer range must pay for itself, by the rule in the manual.
    toll = max(np.log(model.len_scale / range_fitted), 0) / 2 * ("nu" in free)
    assert -best.fun - toll < fit.log_likelihood + 0.01


@pytest.mark.parametrize(
    ("count", "support", "method"), [(2500, 0.3, "exact"), (2500, 1.2, "vecchia")]
)
def test_recovers_simulated_parameters(count, support, method):
    pos, truth = uniform(count), sk.StepKernelSphere(var=2, len_scale=support, nugget=0.1)
    values, model = draw(truth, pos), sk.StepKernelSphere()
    fit = sk.fit_reml(model, pos, values, mu=False, nu=False)
    assert (fit.method, fit.at_bounds) == (method, ())
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    # Twice the gain over the truth is χ²₃, which passes 21 once in 10,000 times.
    assert (
        0
        <= fit.log_likelihood - sk.log_likelihood(truth, pos, values, method=method)
        < 10.5
    )
    # The sphere holds about 16/range² independent patches, and the nugget has `count`.
    tolerance = 4 * np.sqrt(2 * support**2 / 16)
    np.testing.assert_allclose([model.var, model.len_scale], [2, support], rtol=tolerance)
    assert model.nugget == pytest.approx(0.1, rel=10 * np.sqrt(2 / count))


@pytest.mark.parametrize(("support", "mu", "nu"), [(1.41, 1, 0.28), (1.01, 2.35, 0.41)])
def test_the_narrow_peak_of_a_rimmed_kernel_is_found(support, mu, nu):
    truth, pos = sk.StepKernelSphere(len_scale=support, mu=mu, nu=nu), uniform(350, 1)
    values = draw(truth, pos, 2)
    fit = sk.fit_reml(sk.StepKernelSphere(), pos, values)
    assert fit.log_likelihood >= sk.log_likelihood(truth, pos, values)


def test_units_do_not_matter():
    plain, scaled = sk.StepKernelSphere(), sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
    sk.fit_reml(plain, *FEW, mu=False)
    sk.fit_reml(scaled, FEW[0], 1e-9 * (FEW[1] + 300), mu=False)
    np.testing.assert_allclose(
        np.divide(scaled.iso_arg_list, [1e-18, gs.KM_SCALE, 1e-18, 1, 1]),
        plain.iso_arg_list,
        rtol=1e-3,
    )


def test_a_sum_finds_both_scales():
    pos = np.divide(uniform(700), 2)
    truth = sk.StepKernelSphere(len_scale=0.15, nugget=0.02) + sk.StepKernelSphere(
        len_scale=1.2, var=3
    )
    values = draw(truth, pos)
    model = sk.StepKernelSphere(len_scale=0.5) + sk.StepKernelSphere()
    fit = sk.fit_reml(model, pos, values, mu_0=False, nu_0=False, mu_1=False, nu_1=False)
    assert fit.log_likelihood >= sk.log_likelihood(truth, pos, values)
    assert model.len_scale_0 < 0.3 < model.len_scale_1


def test_bounds_are_kept_reported_and_warned_of():
    model = sk.StepKernelSphere(len_scale=0.2)
    model.set_arg_bounds(len_scale=(0.1, 0.3))
    with pytest.warns(UserWarning, match="len_scale on its upper bound"):
        fit = sk.fit_reml(model, *FEW, mu=False, nu=False)
    assert "len_scale" in fit.at_bounds
    assert model.len_scale == pytest.approx(0.3)


def test_no_convergence_is_reported(monkeypatch):
    climb = objective.maximise

    def one_step(evaluate, x, low, high, effort, here):
        return climb(evaluate, x, low, high, effort._replace(steps=1), here)

    monkeypatch.setattr(objective, "maximise", one_step)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not sk.fit_reml(sk.StepKernelSphere(), *FEW).converged


def test_interruption_and_errors_leave_the_model(monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    model = copy.deepcopy(TRUTH)
    with pytest.raises(ValueError, match="unknown parameter 'range'"):
        sk.fit_reml(model, *FEW, mu=2, range=1)
    monkeypatch.setattr(objective.Objective, "finish", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sk.fit_reml(model, *FEW, mu=2)
    assert model == TRUTH


@pytest.mark.parametrize(
    "truth",
    [
        sk.StepKernelSphere(nugget=0.1),
        sk.StepKernelSphere(len_scale=1.5, mu=2, nu=4),
        gs.Gaussian(latlon=True, len_scale=0.3, nugget=0.05),
    ],
)
def test_a_flat_ridge_gives_one_short_range_in_any_units(truth):
    pos = np.array(uniform(700))[:, :150] / 2
    values, found = draw(truth, pos), []
    for scale, offset, radius in (1, 9, 1), (1e-6, 300, gs.KM_SCALE), (1.8e3, -32, 1):
        model = sk.StepKernelSphere(geo_scale=radius)
        fit = sk.fit_reml(model, pos, scale * (values + offset))
        found.append(np.divide(model.iso_arg_list, [scale**2, radius, scale**2, 1, 1]))
    np.testing.assert_allclose(found, [found[0]] * 3, rtol=0.01)
    assert model.len_scale < 2
    # The data cannot tell it from a far longer range: twice the loss is below χ²₁'s 95%.
    longer = sk.fit_reml(
        sk.StepKernelSphere(), pos, scale * (values + offset), len_scale=4
    )
    assert 2 * (longer.log_likelihood - fit.log_likelihood) < 3.84
