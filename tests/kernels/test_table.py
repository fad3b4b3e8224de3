from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from truth import awkward, double_sum, family, legendre_series

import gstools_sphkc as sk
from gstools_sphkc._kernels import table
from gstools_sphkc._kernels.slope import FEW_TERMS

rng = np.random.default_rng(0)
FAMILY = [(1, 1, 1), (2, 0.125, 3), (0.05, 50, 16), (0.05, 0.125, 64), (10, 0.125, 64)]
KERNELS = {
    "hollow": ([0.5, 0.9, 1], [0, 1, 0.2]),
    "thin": ([0.99, 1], [0, 1]),
    "uneven": (np.sort(rng.uniform(size=24)), rng.normal(size=24)),
    "geometric": (np.geomspace(1e-4, 1, 12), np.geomspace(1e3, 1, 12)),
}
RANGES = [1e-6, 0.01, 1, 3, np.pi - 1e-6, np.pi, np.pi + 1e-3, 4, 6, 2 * np.pi]


def check(model, radii, values, count=12):
    support = model.len_scale
    d = np.concatenate([rng.uniform(size=count), rng.uniform(size=3) ** 8, [1 - 1e-5, 1]])
    d *= min(support, np.pi)
    error = np.abs(model.cor_yadrenko(d) - double_sum(radii, values, support, d))
    assert error.max() < (1e-11 if support <= 3 else 1e-8)
    assert model.cor_yadrenko(0.0) == 1
    if support <= np.pi:
        assert not model.cor_yadrenko(np.linspace(support, np.pi, 50)).any()


@pytest.mark.parametrize(("mu", "nu", "steps"), FAMILY)
def test_family_equals_the_double_sum(mu, nu, steps):
    for support in RANGES:
        model = sk.StepKernelSphere(len_scale=support, mu=mu, nu=nu, steps=steps)
        check(model, *family(mu, nu, steps))


@pytest.mark.parametrize("name", KERNELS)
def test_any_kernel_equals_the_double_sum(name):
    for support in RANGES:
        kernel = sk.StepKernel(*KERNELS[name])
        check(sk.StepKernelSphere(len_scale=support, kernel=kernel), *KERNELS[name])


@pytest.mark.parametrize("support", [1e-6, 3, 5])
def test_256_steps(support):
    model = sk.StepKernelSphere(len_scale=support, mu=10, nu=50, steps=256)
    check(model, *family(10, 50, 256), count=4)


def test_256_uneven_rings():
    rings = np.sort(rng.uniform(size=256)), rng.uniform(size=256)
    check(sk.StepKernelSphere(len_scale=2, kernel=sk.StepKernel(*rings)), *rings, count=4)


@pytest.mark.parametrize("support", [1, 3, 5])
@pytest.mark.parametrize("rings", [family(1, 2, 8), KERNELS["hollow"]])
def test_double_sum_equals_the_legendre_series(rings, support):
    # Away from the branch points the truncated series errs by about terms^-2.5.
    d = np.array([0.113, 0.47, 0.83]) * min(support, np.pi)
    series = legendre_series(*rings, support, d, terms=4000)
    np.testing.assert_allclose(double_sum(*rings, support, d), series, atol=1e-6)


@pytest.mark.parametrize(
    "shape",
    [
        {"len_scale": 0.3},
        {"len_scale": np.pi, "nu": 0.125},
        {"len_scale": 5.5, "mu": 2, "nu": 8},
        {"len_scale": 2, "kernel": sk.StepKernel(*KERNELS["uneven"])},
    ],
)
def test_positive_definite(shape):
    matrix = sk.StepKernelSphere(**shape).cov_matrix(awkward(2000)).toarray()
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-9


def test_only_a_new_shape_builds_a_table(monkeypatch):
    built, build = [], table.build_table
    monkeypatch.setattr(table, "build_table", lambda *a: built.append(a) or build(*a))
    model = sk.StepKernelSphere(len_scale=0.7312)
    model.covariance(0.1)
    model.var, model.nugget = 3, 1
    model.covariance(0.1)
    sk.StepKernelSphere(len_scale=0.7312).covariance(0.1)
    assert len(built) == 1

    for name, value in {
        "len_scale": 0.9,
        "mu": 2,
        "nu": 3,
        "steps": 5,
        "rescale": 2,
    }.items():
        setattr(model, name, value)
        rings = family(model.mu, model.nu, model.steps)
        truth = double_sum(*rings, model.len_rescaled, [0.1])
        assert model.cor_yadrenko(0.1) == pytest.approx(truth[0], abs=1e-11)


def test_cache_is_bounded_and_thread_safe():
    def evaluate(support):
        return sk.StepKernelSphere(len_scale=support, steps=4).correlation(0.05)

    supports = np.tile(np.linspace(0.1, 3, 200), 2)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(evaluate, supports)) == [evaluate(s) for s in supports]
    assert len(table._cache) <= 128


def test_threads_and_odd_distances():
    model = sk.StepKernelSphere()
    chords = rng.uniform(0, 1.2, (600, 500))
    assert np.array_equal(model.correlation(chords)[-1], model.correlation(chords[-1]))
    odd = model.correlation([np.nan, np.inf, -0.3])
    np.testing.assert_array_equal(odd, [np.nan, 0, model.correlation(0.3)])


@pytest.mark.parametrize("support", [0.01, 1, 3, 5])
@pytest.mark.parametrize("shape", [(1, 1), (0.05, 0.125), (10, 0.125), (0.3, 20)])
def test_the_light_table_is_close_enough_to_search_with(shape, support):
    model = sk.StepKernelSphere(len_scale=support, mu=shape[0], nu=shape[1])
    chords = 2 * np.sin(np.linspace(0, min(support, np.pi), 999) / 2)
    light = table.correlation_table(*model._shape, FEW_TERMS)
    np.testing.assert_allclose(light(chords), model.correlation(chords), atol=1e-6)
