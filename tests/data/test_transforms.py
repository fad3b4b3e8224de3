"""Normalizers at the ends of their range and of their precision, and quick fits."""

import contextlib

import gstools as gs
import numpy as np
import pytest
from entries import KRIGES
from truth import draw

import gstools_sphkc as sk

POS = np.random.default_rng(0).uniform(0, 10, (2, 200))
GRID = [np.linspace(0, 10, 20)] * 2
N = gs.normalizer


@pytest.mark.parametrize("kind", KRIGES)
def test_a_back_transform_stops_at_the_end_of_the_domain(kind):
    rain = 0.01 + 20 * np.maximum(np.sin(POS[0]) * np.cos(POS[1]), 0) ** 2
    model, root = sk.StepKernelSphere(), N.BoxCox(lmbda=0.5)
    sk.fit_reml(model, POS, rain, normalizer=root, mu=1, nu=2)
    krige = kind(model, POS, rain, normalizer=root)
    latent = krige.structured(GRID, post_process=False)[0]
    assert latent.min() < -2
    np.testing.assert_allclose(krige()[0], np.maximum(1 + latent / 2, 0) ** 2)
    assert krige.simulate(size=3).min() == 0
    assert krige.cross_validate().rmse < rain.std()
    assert (
        sk.select_model([model], POS, rain, normalizer=root, mu=1, nu=2).rows[0].rmse
        < rain.std()
    )


@pytest.mark.parametrize(
    ("normalizer", "latent", "expected"),
    [
        (N.BoxCoxShift(lmbda=1, shift=3), [-5, 0], [-3, -2]),
        (N.BoxCox(lmbda=-1), [0.5, 2], [2, np.inf]),
        (N.Manly(lmbda=-1), [0.5, 2], [np.log(2), np.inf]),
        (N.YeoJohnson(lmbda=-1), [0.5, 2], [1, np.inf]),
        (N.YeoJohnson(lmbda=3), [-0.5, -2], [-1, -np.inf]),
        (N.Modulus(lmbda=-1), [-0.5, -2], [-1, -np.inf]),
    ],
)
def test_every_normalizer_has_its_true_range(normalizer, latent, expected):
    options = {"unbiased": False, "normalizer": normalizer}
    krige = sk.SparseKrige(sk.StepKernelSphere(), ([0], [0]), [1.0], **options)
    krige.mean = lambda lat, lon: np.interp(lon, [100, 110], latent)
    with (
        pytest.warns(UserWarning, match="1 of 2 results are infinite")
        if np.isinf(expected[1])
        else contextlib.nullcontext()
    ):
        np.testing.assert_allclose(krige(([0, 0], [100, 110]))[0], expected)


@pytest.mark.parametrize("kind", KRIGES)
def test_a_fitted_normalizer_that_loses_the_data_is_refused_and_restored(kind):
    pressure, normalizer = 1005 + np.random.default_rng(0).gamma(4, 2.5, 200), N.BoxCox()
    with pytest.raises(ValueError, match=r"normalizer BoxCox\(lmbda=-.*invertible"):
        kind(
            sk.StepKernelSphere(),
            POS,
            pressure,
            normalizer=normalizer,
            fit_normalizer=True,
        )
    assert normalizer.lmbda == 1


@pytest.mark.parametrize("normalizer", [N.BoxCox(lmbda=-30), N.Manly(lmbda=1)])
def test_a_given_normalizer_that_loses_the_data_is_refused(entry, normalizer):
    with pytest.raises(ValueError, match=f"{normalizer.name}.*invertible"):
        entry(sk.StepKernelSphere(), POS, 1000 + POS[0], normalizer=normalizer)


@pytest.mark.parametrize("name", ["ext_drift", "drift_functions"])
def test_quick_fits_see_what_the_drifts_leave(name):
    def height(lat, lon):
        return np.exp(np.sin(lat) * np.cos(lon) * 2)

    field = draw(sk.StepKernelSphere(var=0.04, len_scale=0.03, nugget=0.01), POS)
    drift = {name: height(*POS) if name == "ext_drift" else height}
    values, model = 20 + 3 * height(*POS) + field, gs.Spherical(latlon=True)
    sk.SparseKrige(model, POS, values, fit_variogram=True, **drift)
    assert model.sill == pytest.approx(field.var(), rel=0.1)
    krige = sk.SparseKrige(
        model, POS, values**2, normalizer=N.BoxCox, fit_normalizer=True, **drift
    )
    assert krige.normalizer.lmbda == pytest.approx(0.5, abs=0.1)
