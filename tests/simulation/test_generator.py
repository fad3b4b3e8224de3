import gstools as gs
import numpy as np
import pytest
from truth import assert_ensemble, covariances, uniform

import gstools_sphkc as sk

SHAPES = {
    "cone": {},
    "disc": {"steps": 1},
    "peak": {"mu": 0.2, "nu": 3},
    "spike": {"mu": 0.05, "nu": 50},
    "hollow": {"kernel": sk.StepKernel([0.95, 1], [0, 1])},
}


def field(model, pos, seed=1):
    return gs.SRF(model, generator=sk.SphereGenerator, seed=seed)(pos)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_short_range_has_the_covariance_and_is_gaussian(shape):
    # Places that are many ranges apart are independent replicates.
    size, support = 20000, 1e-6
    model = sk.StepKernelSphere(var=2, len_scale=support, **SHAPES[shape])
    lat, lon = uniform(size)
    steps = np.degrees(support) * np.array([0, 0.003, 0.03, 0.15, 0.5, 1.1])
    lat = lat[:, None] - np.sign(lat)[:, None] * steps
    fields = field(model, (lat.ravel(), np.repeat(lon, 6))).reshape(size, 6)
    truth = covariances(model, (steps, 0 * steps))
    assert_ensemble(fields, 0, truth)
    # Increments test the small scales, which covariances hide under their own noise.
    squares = (fields[:, 1:] - fields[:, :1]) ** 2 / 2
    error = np.abs(squares.mean(axis=0) - (2 - truth[0, 1:]))
    assert np.all(error < 5 * squares.std(axis=0) / np.sqrt(size))
    # The standard error of the kurtosis is √(24/size) = 0.035.
    assert abs(np.mean(fields[:, 0] ** 4) / np.mean(fields[:, 0] ** 2) ** 2 - 3) < 0.2


@pytest.mark.parametrize(
    "model",
    [
        sk.StepKernelSphere(len_scale=3.1, nu=0.125, nugget=0.5),
        sk.StepKernelSphere(len_scale=2 * np.pi, mu=0.3, nu=3),
        sk.StepKernelSphere(len_scale=4, kernel=sk.StepKernel([1, 2], [1, -1]))
        + sk.StepKernelSphere(len_scale=1),
    ],
)
def test_long_range_ensemble(model):
    pos = np.array([90, 80, 40, 0, 0, -90]), np.array([0, 100, 0, 179, -170, 0])
    srf = gs.SRF(model, generator=sk.SphereGenerator)
    fields = np.array([srf(pos, seed=seed) for seed in range(1500)])
    assert_ensemble(fields, 0, covariances(model, pos) + model.nugget * np.eye(6))


@pytest.mark.parametrize("shape", ["cone", "peak"])
@pytest.mark.parametrize("support", [1e-3, 0.2, 5])
def test_a_value_depends_only_on_its_place(shape, support):
    model = sk.StepKernelSphere(len_scale=support, nugget=0.1, **SHAPES[shape])
    lat, lon = np.hstack([uniform(3000), np.divide(uniform(2000), 500)])
    whole = field(model, (lat, lon))
    some = np.random.default_rng(0).permutation(5000)[:300]
    assert np.array_equal(field(model, (lat[some], lon[some])), whole[some])
    np.testing.assert_allclose(field(model, (lat[some], lon[some] + 360)), whole[some])


def test_units_seeds_and_changes():
    pos = uniform(50)
    model = sk.StepKernelSphere(len_scale=0.5)
    in_km = sk.StepKernelSphere(len_scale=0.5 * gs.KM_SCALE, geo_scale=gs.KM_SCALE)
    srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
    first = srf(pos)
    np.testing.assert_allclose(field(in_km, pos), first)
    assert not np.allclose(srf(pos, seed=2), first)
    model.var = 4
    np.testing.assert_allclose(srf(pos, seed=1), 2 * first)
    assert np.array_equal(srf(pos, seed=None), srf(pos))
    assert srf(([], [])).shape == (0,)


def test_a_sum_may_hold_other_models():
    other = gs.Gaussian(latlon=True, var=3, len_scale=0.001)
    values = field(sk.StepKernelSphere(len_scale=0.001) + other, uniform(4000))
    assert values.var() == pytest.approx(4, rel=5 * np.sqrt(2 / 4000 + 1 / 1000))
    with pytest.raises(ValueError, match="needs a model with a kernel"):
        sk.SphereGenerator(other)
