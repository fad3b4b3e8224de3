import copy
import pickle

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pykrige.ok import OrdinaryKriging
from scipy import integrate, sparse
from truth import covariances, draw, uniform

import gstools_sphkc as sk

POS, TARGETS = uniform(150), uniform(20, seed=1)
SCALES = [gs.RADIAN_SCALE, gs.DEGREE_SCALE, gs.KM_SCALE]


def model_in(scale, **extra):
    return sk.StepKernelSphere(var=2, len_scale=1.2 * scale, geo_scale=scale, **extra)


VALUES = draw(model_in(1), POS)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("fixed", [(), ("mu", "nu"), ("len_scale",), ("nugget", "nu")])
@pytest.mark.parametrize(
    ("mu", "nu", "unit"), [(1.5, 2, 1), (0.4, 1, 1e3), (2, 0.3, 1e-3)]
)
def test_fit_variogram_from_the_default_start(scale, fixed, mu, nu, unit):
    truth = model_in(scale, mu=mu, nu=nu, nugget=0.3 * unit)
    truth.var *= unit
    lags = np.linspace(0.02, 1.5, 30) * scale
    model = sk.StepKernelSphere(geo_scale=scale)
    model.fit_variogram(
        lags, truth.vario_yadrenko(lags), **{k: getattr(truth, k) for k in fixed}
    )
    assert (
        np.abs(model.vario_yadrenko(lags) - truth.vario_yadrenko(lags)).max()
        < 2e-3 * unit
    )
    assert all(getattr(model, k) == getattr(truth, k) for k in fixed)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
@pytest.mark.parametrize("length", [0.8, 3, 6])
@pytest.mark.parametrize(("mu", "nu"), [(0.4, 3), (1, 1), (2, 0.3)])
def test_fit_variogram_follows_the_ridge_at_any_range(mu, nu, length, unit):
    shape = {"len_scale": length, "mu": mu, "nu": nu}
    truth = sk.StepKernelSphere(var=2 * unit, nugget=0.3 * unit, **shape)
    lags, model = np.linspace(0.02, 1.5, 30), sk.StepKernelSphere()
    model.fit_variogram(lags, gamma := truth.vario_yadrenko(lags))
    assert np.abs(model.vario_yadrenko(lags) - gamma).max() < 2e-3 * unit


def test_a_fitted_model_is_right_beyond_the_lags_of_its_variogram():
    lags, model = np.linspace(0.01, 0.1, 10), sk.StepKernelSphere()
    model.fit_variogram(lags, model_in(1).vario_yadrenko(lags), mu=False, nu=False)
    far = np.linspace(0, 1.5, 20)
    np.testing.assert_allclose(
        model.cov_yadrenko(far), model_in(1).cov_yadrenko(far), atol=1e-3
    )


def test_failed_fit_leaves_the_model():
    model, lags = model_in(1), np.linspace(0.1, 1, 10)
    with pytest.raises(RuntimeError):
        model.fit_variogram(lags, np.sqrt(lags), nugget=0.1, max_eval=1)
    with pytest.raises(ValueError, match="constant"):
        model.fit_variogram(lags, 0 * lags)
    with pytest.raises(ValueError, match="KM_SCALE"):
        model.fit_variogram(1000 * lags, lags)
    assert model == model_in(1)


@pytest.mark.parametrize(
    ("kind", "setup", "call"),
    [
        (gs.krige.Simple, {}, {}),
        (gs.krige.Ordinary, {"normalizer": gs.normalizer.YeoJohnson(lmbda=0.8)}, {}),
        (gs.krige.Universal, {"drift_functions": "linear"}, {}),
        (gs.krige.ExtDrift, {"ext_drift": POS[0] ** 2}, {"ext_drift": POS[0] ** 2}),
        (gs.krige.Detrended, {"trend": lambda lat, lon: lat / 90}, {}),
    ],
)
@pytest.mark.parametrize("fit", [False, True])
def test_gstools_kriging_honours_the_data(kind, setup, call, fit):
    krige = kind(
        model_in(gs.KM_SCALE), POS, VALUES, exact=True, fit_variogram=fit, **setup
    )
    mean, variance = krige(POS, **call)
    np.testing.assert_allclose(mean, VALUES, atol=1e-6)
    assert np.all((variance >= 0) & (variance < 1e-6))


@pytest.mark.parametrize("scale", SCALES)
def test_pykrige_agrees_with_gstools_in_any_unit(scale):
    expected = gs.krige.Ordinary(model_in(1), POS, VALUES)(TARGETS)
    krige = OrdinaryKriging(
        *POS[::-1], VALUES, variogram_model=model_in(scale), coordinates_type="geographic"
    )
    np.testing.assert_allclose(
        krige.execute("points", *TARGETS[::-1]), expected, atol=1e-7
    )


@pytest.mark.parametrize("support", [1e-6, 0.05, 0.5, 1])
@pytest.mark.parametrize(("mu", "nu"), [(1, 1), (1, 0.125), (0.1, 2), (10, 50)])
def test_spectrum_implies_the_correlation(support, mu, nu):
    scale = gs.KM_SCALE
    model = sk.StepKernelSphere(len_scale=support * scale, mu=mu, nu=nu, geo_scale=scale)
    k = model.spectral_rad_ppf((np.arange(20000) + 0.5) / 20000)
    chords = np.append(np.geomspace(1e-3, 2, 80) * support, np.linspace(0, 2, 60)) * scale
    implied = np.sinc(np.outer(chords, k) / np.pi).mean(axis=1)
    assert np.abs(implied - model.correlation(chords)).max() < 0.01


def test_spectral_functions_agree():
    model = model_in(gs.DEGREE_SCALE)
    k = np.linspace(0, model.spectral_rad_ppf(0.7), 20001)
    assert model.spectral_rad_cdf(k[-1]) == pytest.approx(0.7)
    assert integrate.trapezoid(model.spectral_rad_pdf(k), k) == pytest.approx(
        0.7, abs=1e-3
    )


def test_plain_srf_warns_where_no_spectrum_fits():
    with pytest.warns(UserWarning, match=r"off by up to 0\.\d+.*SphereGenerator"):
        gs.SRF(sk.StepKernelSphere(len_scale=3.1, nu=0.125), seed=1)


@pytest.mark.parametrize("extra", [None, gs.Exponential(latlon=True, len_scale=0.01)])
def test_plain_srf_has_the_variogram(extra):
    model = sk.StepKernelSphere(len_scale=0.02)
    model = model if extra is None else model + extra
    lat, lon = uniform(3000)
    srf = gs.SRF(model, seed=3, mode_no=2000)
    gamma = np.mean((srf((0.9 * lat, lon)) - srf((0.9 * lat + 0.3, lon))) ** 2) / 2
    # Sampling error of 3,000 squares, and of the weights and wavenumbers of the modes.
    tolerance = 4 * np.sqrt(2 / 3000 + 4 / 2000)
    assert gamma == pytest.approx(model.vario_yadrenko(np.radians(0.3)), rel=tolerance)


@pytest.mark.parametrize("generator", ["RandMeth", sk.SphereGenerator])
def test_conditioned_fields_honour_the_data(generator):
    field = gs.CondSRF(gs.krige.Ordinary(model_in(1), POS, VALUES), generator=generator)
    np.testing.assert_allclose(field(POS, seed=1), VALUES, atol=1e-5)


def test_sum_of_two_fits():
    lags = np.linspace(0.01, 2, 40)
    gamma = (model_in(1) + sk.StepKernelSphere(len_scale=0.2)).vario_yadrenko(lags)
    model = gs.SumModel(sk.StepKernelSphere, sk.StepKernelSphere, latlon=True)
    model.fit_variogram(lags, gamma, mu_0=1, mu_1=1)
    assert np.abs(model.vario_yadrenko(lags) - gamma).max() < 0.03


@pytest.mark.parametrize("support", [1e-4, 1, 5])
def test_scales(support):
    model = sk.StepKernelSphere(len_scale=support, nu=4, steps=4)
    truth = integrate.quad(model.correlation, 0, min(support, 2), limit=200, epsabs=0)[0]
    assert model.integral_scale == pytest.approx(truth, rel=1e-6)
    assert model.correlation(model.percentile_scale(0.8)) == pytest.approx(0.2)
    again = sk.StepKernelSphere(integral_scale=truth, nu=4, steps=4)
    assert again.len_scale == pytest.approx(support, rel=1e-5)


def test_rescale_divides_the_range():
    model = sk.StepKernelSphere(len_scale=12, rescale=10, var=2)
    assert model.covariance(0.4) == pytest.approx(model_in(1).covariance(0.4))
    with pytest.raises(ValueError, match="circumference"):
        model.rescale = 1
    model.rescale = 20
    assert model.len_scale_bounds[1] == pytest.approx(40 * np.pi)


@pytest.mark.parametrize("what", ["variogram", "cor_yadrenko", "spectrum"])
def test_plot(what):
    ax = model_in(gs.KM_SCALE).plot(what, ax=plt.subplots()[1])
    assert np.isfinite(ax.lines[0].get_ydata()).all()
    plt.close("all")


def test_equality_copies_and_repr():
    hollow = sk.StepKernel([1, 2], [0, 1])
    models = [model_in(1), model_in(1, steps=8), model_in(1, mu=1 + 1e-7)]
    models += [
        model_in(1, kernel=hollow),
        model_in(1, kernel=sk.StepKernel([1, 3], [0, 1])),
    ]
    for i, model in enumerate(models):
        for twin in copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
            assert [twin == other for other in models] == [j == i for j in range(5)]
            assert twin.covariance(0.3) == model.covariance(0.3)
    assert "steps=8" in repr(models[1])
    assert "kernel=StepKernel" in repr(models[3])
    assert not hasattr(models[3], "mu")


@pytest.mark.parametrize("support", [0.3, 4])
def test_cov_matrix(support):
    model = sk.StepKernelSphere(len_scale=support, var=2, nugget=1)
    for other in None, TARGETS:
        matrix, truth = model.cov_matrix(POS, other), covariances(model, POS, other)
        assert isinstance(matrix, sparse.csr_array)
        assert matrix.nnz == np.count_nonzero(truth)
        np.testing.assert_allclose(matrix.toarray(), truth, atol=1e-12)
    assert model.cov_matrix(POS, ([], [])).shape == (150, 0)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        xr.DataArray,
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: np.repeat(a, 2)[::2],
        lambda a: pd.Series(a, index=np.arange(len(a))[::-1]),
    ],
)
def test_containers_and_longitude_conventions(wrap):
    lat, lon = np.round(POS)
    given = model_in(1).cov_matrix((wrap(lat), wrap((lon - 20) % 360 + 20)))
    np.testing.assert_allclose(
        given.toarray(), covariances(model_in(1), (lat, lon)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("pos", "message"),
    [
        (([0, 120], [0, 0]), "120.0 at index 1.*swapped"),
        (([5e6, 5e6], [4e5, 4e5]), "metres"),
        (np.zeros((5, 2)), r"\(2, n\).*\(5, 2\)"),
        (([0, 1], [0, 1, 2]), r"\(2,\) and \(3,\)"),
        (([0, 1], [0, np.nan]), "finite.*index 1"),
    ],
)
def test_bad_positions(pos, message):
    with pytest.raises(ValueError, match=message):
        model_in(1).cov_matrix(pos)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("len_scale", 500, r"geo_scale=gs\.KM_SCALE"),
        ("len_scale", 0, "> 0"),
        ("len_scale", [1, 0.5], "isotropic"),
        ("anis", 0.5, "isotropic"),
        ("angles", 1, "isotropic"),
        ("steps", 10**9, "limit of 512"),
        ("steps", 2.5, "whole"),
        ("mu", 0.01, "mu"),
        ("var", np.nan, "finite"),
    ],
)
def test_bad_parameters_are_refused_and_not_kept(name, value, message):
    with pytest.raises(ValueError, match=message):
        sk.StepKernelSphere(**{name: value})
    model = model_in(1)
    with pytest.raises(ValueError, match=message):
        setattr(model, name, value)
    assert model == model_in(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.StepKernelSphere(latlon=False), "sphere only"),
        (lambda: sk.StepKernelSphere(mu=2, kernel=sk.StepKernel([1], [1])), "not both"),
        (lambda: sk.StepKernel([2, 1], [1, 1]), "increasing"),
        (lambda: sk.StepKernel([1, 2], [0, 0]), "all zero"),
        (lambda: sk.StepKernel(np.arange(1, 600), np.ones(599)), "limit of 512"),
        (lambda: sk.StepKernel.from_function(np.cos, 10**9), "limit of 512"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(ValueError, match=message):
        make()
