import copy
import pickle

import gstools as gs
import numpy as np
import pytest
from truth import (
    assert_ensemble,
    awkward,
    dense_likelihood,
    draw,
    family,
    posterior,
    quadrature,
    uniform,
    vectors,
)

import gstools_sphkc as sk


def variance(lat, lon):
    return 2 + np.sin(np.radians(lon))


def length(lat, lon):
    return 0.7 * 2 ** (lat / 40)


def jump(lat, lon):
    return np.where(lat > 10, 2.0, 0.2)


MODEL = sk.VaryingKernelSphere(
    var=variance,
    len_scale=length,
    nugget=lambda lat, lon: 0.2 + lat / 900,
    nu=lambda lat, lon: 2 + lat / 50,
)


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("support", [0.4, 5])
def test_constants_give_the_stationary_model(as_function, support):
    given = {"var": 2, "len_scale": support * gs.KM_SCALE, "mu": 0.7, "nu": 3}
    truth = sk.StepKernelSphere(**given, geo_scale=gs.KM_SCALE)
    if as_function:
        given = {k: lambda lat, lon, v=v: v + 0 * lat for k, v in given.items()}
    model, pos = sk.VaryingKernelSphere(**given, geo_scale=gs.KM_SCALE), awkward(300)
    assert abs(model.cov_matrix(pos) - truth.cov_matrix(pos)).max() < 1e-8
    fields = [
        gs.SRF(m, generator=sk.SphereGenerator, seed=1)(pos) for m in (model, truth)
    ]
    np.testing.assert_allclose(*fields)


@pytest.mark.parametrize("support", [1e-5, 1, np.pi, 6])
def test_the_double_sum_equals_the_table(support):
    # The range differs only where there are no places, but that rules out the table.
    model = sk.VaryingKernelSphere(
        len_scale=lambda lat, lon: np.where(lat > 70, 2, support), steps=8
    )
    lat, lon = np.multiply(uniform(60), min(support, 0.7))
    pos = (
        np.concatenate([lat, -lat[:5], lat[:5]]),
        np.concatenate([lon, lon[:5] + 180, lon[:5]]),
    )
    truth = sk.StepKernelSphere(len_scale=support, steps=8).cov_matrix(pos)
    assert abs(model.cov_matrix(pos) - truth).max() < 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_equals_a_quadrature_of_the_two_kernels(seed):
    rng = np.random.default_rng(seed)
    ranges = rng.uniform(0.1, 3) * np.array([1, rng.choice([0.1, 0.7, 0.98, 2])])
    mus, nus = np.exp(rng.uniform(-1.5, 1.5, 2)), np.exp(rng.uniform(-2, 1.5, 2))
    pos = (
        np.array([-1, 1]) * np.degrees(ranges.mean()) * rng.uniform(0.005, 0.25),
        [170, 170],
    )
    given = {"len_scale": ranges, "mu": mus, "nu": nus}
    model = sk.VaryingKernelSphere(
        **{k: lambda lat, lon, v=v: v[1 * (lat > 0)] for k, v in given.items()}
    )

    def kernel(i):
        values = np.append(family(mus[i], nus[i], 64)[1], 0)
        return lambda p: values[
            np.minimum(128 * np.arccos(p @ vectors(pos)[i]) / ranges[i], 64).astype(int)
        ]

    reach = np.radians(pos[0][1]) + ranges.max() / 2
    truth = quadrature(kernel(0), kernel(1), vectors((0, 170)), reach)
    assert model.cov_matrix(pos)[0, 1] == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("mu", [0.05, 0.2, 0.5, 2, 10])
def test_merging_rings_moves_no_shape_by_much(mu):
    pos = np.zeros(60), np.append(0, np.geomspace(0.01, 57, 59))
    for nu in 0.05, 0.3, 1, 2, 4, 8, 50:
        model = sk.VaryingKernelSphere(
            len_scale=lambda lat, lon: 1 + lat / 100, mu=mu, nu=nu
        )
        truth = sk.StepKernelSphere(mu=mu, nu=nu).cor_yadrenko(np.radians(pos[1]))
        assert np.abs(model.cov_matrix(([0], [0]), pos).toarray() - truth).max() < 0.004


def bump(lat, lon):
    return 1 + (np.hypot(lat - 30, np.abs(lon) - 180) < 1)


@pytest.mark.parametrize("scale", [jump, length, bump])
def test_positive_definite_and_independent_of_company(scale):
    model = sk.VaryingKernelSphere(var=variance, len_scale=scale, nu=0.5)
    lat, lon = awkward(300 if scale is bump else 1000)
    matrix = model.cov_matrix((lat, lon)).toarray()
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-8
    a, b = slice(0, None, 7), slice(3, None, 50)
    part = model.cov_matrix((lat[a], lon[a] + 360), (lat[b], lon[b])).toarray()
    np.testing.assert_allclose(part, matrix[a, b], atol=1e-10)


@pytest.mark.parametrize("count", [100, 500])
def test_kriging_and_likelihood_equal_dense_formulas(count):
    model = copy.copy(MODEL)
    model.len_scale = lambda lat, lon: length(lat, lon) / 2
    pos, targets = uniform(count), uniform(30, 1)
    values, ones = draw(model, pos), np.ones((count, 1))
    k = model.cov_matrix(pos).toarray() + np.diag(model.nugget(*pos))
    prior = np.diag(variance(*targets) + model.nugget(*targets))
    mean, covariance = posterior(
        k, model.cov_matrix(pos, targets).toarray(), prior, values, ones, ones[:30]
    )
    np.testing.assert_allclose(
        sk.SparseKrige(model, pos, values)(targets),
        [mean, covariance.diagonal()],
        atol=1e-8,
    )
    assert sk.log_likelihood(model, pos, values) == pytest.approx(
        dense_likelihood(k, values, ones, True)
    )


def test_generator_has_the_covariance():
    pos = (
        np.array([-30, -20, 0, 3, 9, 12, 40, 90.0]),
        np.array([0, 0, 5, 5, 5, 5, 30, 0.0]),
    )
    srf = gs.SRF(MODEL, generator=sk.SphereGenerator)
    fields = np.array([srf(pos, seed=seed) for seed in range(1500)])
    assert_ensemble(
        fields, 0, MODEL.cov_matrix(pos).toarray() + np.diag(MODEL.nugget(*pos))
    )
    assert srf((pos[0][2], pos[1][2]), seed=7)[0] == pytest.approx(
        fields[7, 2], abs=1e-12
    )


@pytest.mark.parametrize("model", [MODEL, sk.VaryingKernelSphere()])
def test_routines_that_pass_distances_are_refused(model):
    for routine in (
        lambda: gs.krige.Ordinary(model, uniform(5), np.arange(5)),
        lambda: gs.SRF(model),
        lambda: model.vario_yadrenko(0.1),
        lambda: model.fit_variogram([1, 2], [1, 2]),
        lambda: model.integral_scale,
        lambda: model.plot(),
    ):
        with pytest.raises(ValueError, match="not only on their distance"):
            routine()
    with pytest.raises(ValueError, match="VaryingKernelSphere"):
        sk.StepKernelSphere() + model


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"len_scale": 500}, "KM_SCALE"),
        ({"len_scale": lambda lat, lon: 500 + lat}, "KM_SCALE"),
        ({"var": lambda lat, lon: lat}, "var must be >= 0"),
        ({"nu": lambda lat, lon: np.nan * lat}, "nu must be finite"),
        ({"mu": lambda lat, lon: [1, 2]}, "shape"),
        ({"steps": 10**9}, "limit"),
        ({"latlon": False}, "sphere only"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(ValueError, match=message):
        sk.VaryingKernelSphere(**given).cov_matrix(uniform(30))


def test_equality_copies_and_repr():
    model = sk.VaryingKernelSphere(len_scale=length)
    assert model == copy.deepcopy(model) == pickle.loads(pickle.dumps(model))
    assert model != sk.VaryingKernelSphere(len_scale=jump)
    assert "len_scale=<length>" in repr(model)
