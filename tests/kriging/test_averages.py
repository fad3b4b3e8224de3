"""Area and cell means, against the dense formula and fine quadrature."""

import gstools as gs
import numpy as np
import pytest
from kriging_cases import height
from scipy.special import ndtr
from truth import covariances, draw, posterior, uniform, vectors

import gstools_sphkc as sk

POS = np.array(uniform(60))
MODEL = sk.StepKernelSphere(var=2, len_scale=1.4, nugget=0.1)
VALUES = draw(MODEL, POS) + 8
LAT, LON = np.arange(-90, 91, 10.0), np.arange(0, 360, 12.0)
MODELS = {
    "one": MODEL,
    "sum": gs.Exponential(latlon=True) + sk.StepKernelSphere(len_scale=0.8),
    "varying": sk.VaryingKernelSphere(
        len_scale=lambda lat, lon: 1.4 + lat / 300, nugget=0.1, steps=4
    ),
}


def matrix(model, pos, other):
    if isinstance(model, sk.VaryingKernelSphere):
        return model.cov_matrix(pos, other).toarray()
    return covariances(model, pos, other)


def dense(
    model, nodes, weights, design=lambda pos: [np.ones(pos.shape[1])], values=VALUES
):
    weights = weights.reshape(-1, nodes.shape[1])
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean, covariance = posterior(
        matrix(model, POS, POS) + model.nugget * np.eye(60),
        matrix(model, POS, nodes) @ weights.T,
        weights @ matrix(model, nodes, nodes) @ weights.T,
        values,
        np.reshape(design(POS), (-1, 60)).T,
        weights @ np.reshape(design(nodes), (-1, nodes.shape[1])).T,
    )
    return mean, covariance.diagonal()


def mesh(lat, lon):
    return np.reshape(np.meshgrid(lat, lon, indexing="ij"), (2, -1))


def bands(edges):
    return np.abs(np.diff(np.sin(np.radians(edges))))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", ["simple", "ordinary", "universal", "external"])
def test_area_means_equal_the_dense_formula(name, kind):
    nodes, rng = mesh(LAT, LON), np.random.default_rng(0)
    weights = rng.random((4, 19, 30)) * (
        rng.random((4, 19, 30)) < [[[1]], [[0.9]], [[0.3]], [[0.02]]]
    )
    options = {
        "simple": {"unbiased": False, "mean": 7},
        "universal": {"drift_functions": height},
        "external": {"ext_drift": height(*POS)},
    }.get(kind, {})
    terms = {"simple": 0, "ordinary": 1}.get(kind, 2)
    found = sk.SparseKrige(MODELS[name], POS, VALUES, **options).average(
        (LAT, LON), weights, height(*nodes) if kind == "external" else None
    )
    areas, known = bands(np.r_[-90, -85:86:10, 90])[:, None], options.get("mean", 0)
    mean, variance = dense(
        MODELS[name],
        nodes,
        weights * areas,
        lambda p: [1 + 0 * p[0], height(*p)][:terms],
        VALUES - known,
    )
    np.testing.assert_allclose(found, [mean + known, variance], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("lat", "lat_edges", "lon", "widths"),
    [
        (
            [90, 80, 60, 55],
            [90, 85, 70, 57.5, 52.5],
            [170, 175, -175, -160],
            [5, 7.5, 12.5, 15],
        ),
        (
            [-10, 0, 10],
            [-15, -5, 5, 15],
            np.arange(180, -181, -10),
            np.r_[5, [10] * 35, 5],
        ),
        (
            [-5, 5],
            [-10, 0, 10],
            np.r_[0:200:10, 200:360:20],
            np.r_[15, [10] * 19, 15, [20] * 7],
        ),
        (np.arange(0, 40, 4), np.arange(-2, 40, 4), np.arange(100, 331, 7), np.ones(33)),
    ],
)
def test_cell_areas(lat, lat_edges, lon, widths):
    found = sk.SparseKrige(MODEL, POS, VALUES).average((lat, lon))
    expected = dense(MODEL, mesh(lat, lon), np.outer(bands(lat_edges), widths))
    np.testing.assert_allclose(found, np.ravel(expected), rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [*MODELS.values(), sk.StepKernelSphere(len_scale=0.15)])
def test_cell_means_agree_with_fine_quadrature(model):
    lat, lon = POS[0, 3] + np.array([2, 17]), POS[1, 3] + np.array([-3, 12, 27])
    found = np.array(
        sk.SparseKrige(model, POS, VALUES, "linear").cell_average((lat, lon))
    )
    steps = (np.arange(40) + 0.5) / 40 * 15 - 7.5
    for i, j in (0, 0), (1, 2):
        nodes = mesh(lat[i] + steps, lon[j] + steps)
        expected = dense(
            model,
            nodes,
            np.cos(np.radians(nodes[0])),
            lambda p: [1 + 0 * p[0], *vectors(p).T],
        )
        assert abs(found[0, i, j] - expected[0][0]) < 0.02 * np.sqrt(expected[1][0])
        assert found[1, i, j] == pytest.approx(expected[1][0], rel=0.02)


def test_cell_means_equal_the_dense_formula_on_their_nodes():
    grid = np.array([41.0, 42]), np.array([179.0, 180])
    found = sk.SparseKrige(MODEL, POS, VALUES).cell_average(grid)
    steps = np.add.outer([-0.5, 0.5], np.polynomial.legendre.leggauss(2)[0] / 2).ravel()
    nodes = mesh(42 + steps / 2, 179 + steps / 2)
    expected = dense(MODEL, nodes, np.cos(np.radians(nodes[0])))
    np.testing.assert_allclose(
        np.array(found)[:, 1, 0], np.ravel(expected), rtol=0, atol=1e-8
    )


def test_a_log_normal_mean_is_in_the_datas_units():
    model = sk.StepKernelSphere(var=0.3, len_scale=1.4, nugget=0.05)
    grid = (LAT[8:12], LON[:5])
    values, nodes = draw(model, POS), mesh(*grid)
    krige = sk.SparseKrige(model, POS, np.exp(values), normalizer=gs.normalizer.LogNormal)
    k, ones = covariances(model, POS) + 0.05 * np.eye(60), np.ones((60, 1))
    mean, covariance = posterior(
        k,
        covariances(model, POS, nodes),
        covariances(model, nodes) + 0.05 * np.eye(20),
        values,
        ones,
        ones[:20],
    )
    parts = np.exp(mean + covariance.diagonal() / 2) * np.cos(np.radians(nodes[0]))
    parts /= np.cos(np.radians(nodes[0])).sum()
    found = krige.average(grid)
    assert found == krige.average(grid)
    assert found[0] == pytest.approx(parts.sum(), rel=1e-8)
    assert found[1] == pytest.approx(parts @ np.expm1(covariance) @ parts, rel=1e-7)
    assert np.all(krige.cell_average(grid)[0] > 0)


@pytest.mark.parametrize(("count", "len_scale"), [(60, 1.4), (2500, 0.12)])
def test_large_regions_under_strong_skew(count, len_scale):
    model = sk.StepKernelSphere(var=2, len_scale=len_scale, nugget=0.2, nu=2)
    pos, grid = np.array(uniform(count)), [len_scale * np.arange(-49.5, 50, 3) / 1.4] * 2
    values, nodes, ones = draw(model, pos), mesh(*grid), np.ones((2500, 1))
    mean, covariance = posterior(
        covariances(model, pos) + 0.2 * np.eye(count),
        covariances(model, pos, nodes),
        covariances(model, nodes) + 0.2 * np.eye(34**2),
        values,
        ones[:count],
        ones[: 34**2],
    )
    masks = np.array([nodes[0] < 90, nodes[0] > 0, np.hypot(*nodes) < 5 * len_scale])
    parts = masks * np.cos(np.radians(nodes[0]))
    parts *= np.exp(mean + covariance.diagonal() / 2) / parts.sum(axis=1, keepdims=True)
    krige = sk.SparseKrige(model, pos, np.exp(values), normalizer=gs.normalizer.LogNormal)
    found = krige.average(grid, masks.reshape(3, 34, 34))[1]
    exact = np.sum(parts @ np.expm1(covariance) * parts, axis=1)
    np.testing.assert_allclose(found**0.5, exact**0.5, rtol=0.015)
    assert found[2] == pytest.approx(exact[2], rel=1e-4)


@pytest.mark.parametrize("level", [-1, 0, 1, 2.5])
def test_the_mean_of_a_field_that_is_often_at_its_bound(level):
    model, grid = sk.StepKernelSphere(len_scale=1), (LAT[6:12], LON[:6])
    far = {"cond_pos": ([0], [200]), "cond_val": [1.0], "unbiased": False}
    krige = sk.SparseKrige(model, **far, mean=-level, bounds=(0, None))
    nodes = mesh(*grid)
    rho, shares = covariances(model, nodes).clip(0, 1), np.cos(np.radians(nodes[0]))
    # By Price's theorem, the second derivative in ρ is the density at the corner.
    x, w = np.polynomial.legendre.leggauss(200)
    angles = np.arcsin(rho)[..., None] * (x + 1) / 2
    terms = (rho[..., None] - np.sin(angles)) * np.exp(-(level**2) / (1 + np.sin(angles)))
    exact = rho * ndtr(-level) ** 2 + terms @ w * np.arcsin(rho) / (4 * np.pi)
    ratio = krige.average(grid)[1] / (shares @ exact @ shares / shares.sum() ** 2)
    assert 1 - 1e-6 < ratio < 1.01


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_a_region_that_is_certain_to_be_at_its_bound(kind):
    model = sk.StepKernelSphere(var=1e-4, len_scale=1.4)
    given = dict.fromkeys(model.iso_arg, False) if kind is sk.SubsetKrige else {}
    trend = {"trend": lambda lat, lon: lat, "bounds": (0, None)}
    pos = POS[:, POS[0] > 5]
    krige = kind(model, pos, pos[0] + draw(model, pos), **trend, **given)
    south = mesh(LAT, LON)[0].reshape(19, 30) < 0
    assert krige.average((LAT, LON), south) == (0, 0)
    assert (np.array(krige.average((LAT, LON), [south, ~south])) > 0).tolist() == [
        [0, 1]
    ] * 2


TRANSFORMS = {
    "logarithm": (np.exp, {"normalizer": gs.normalizer.LogNormal}),
    "root": (lambda y: (y / 2 + 3) ** 2, {"normalizer": gs.normalizer.BoxCox(lmbda=0.5)}),
    "bounds": (lambda y: np.clip(y, 0, 1), {"bounds": (0, 1)}),
    "auto": (
        lambda y: np.maximum(y, 0) ** 2,
        {"normalizer": "auto", "bounds": (0, None)},
    ),
}


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_means_under_a_transform_are_those_of_simulations(kind, name):
    model, size = sk.StepKernelSphere(var=0.4, len_scale=1.4, nugget=0.3), 2000
    (warp, options), pos = TRANSFORMS[name], np.array(uniform(90)) / 3
    if kind is sk.SubsetKrige:
        options = options | dict.fromkeys(model.iso_arg, False) | {"subset_size": 80}
    krige = kind(model, pos, warp(draw(model, pos)), **options)
    # The nodes fill the first of the cells.
    grid, cells = [np.arange(-9.5, 10) + 20] * 2, ([20, 40], [20, 40])
    shares = np.cos(np.radians(grid[0])) / np.cos(np.radians(grid[0])).sum()
    nodes = krige.distribution(grid, "structured")
    members = krige.simulate(grid, size, 1, "structured").mean(axis=2) @ shares
    mean, variance = krige.average(grid)
    assert mean == pytest.approx(nodes.mean().mean(axis=1) @ shares, rel=1e-9)
    assert mean == pytest.approx(members.mean(), abs=5 * np.sqrt(variance / size))
    fourth = np.mean((members - mean) ** 4) / members.var() ** 2
    error = 4 * np.sqrt((fourth - 1) / size)
    assert variance == pytest.approx(members.var(), rel=error)
    of_cell = np.array(krige.cell_average(cells))[:, 0, 0]
    assert of_cell[0] == pytest.approx(mean, abs=0.05 * np.sqrt(variance))
    noise = nodes.var().mean() / 400
    assert members.var() * (1 - error) - noise < of_cell[1] < members.var() * (1 + error)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.zeros((19, 30)), "add up to more than 0"),
        (np.full((19, 30), np.nan), "finite and >= 0"),
        (-np.ones((2, 19, 30)), "finite and >= 0"),
        (np.ones((30, 19)), "transposed"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        sk.SparseKrige(MODEL, POS, VALUES).average((LAT, LON), weights)


def test_coarse_grids_and_missing_drifts():
    with pytest.warns(UserWarning, match="too coarse"):
        sk.SparseKrige(sk.StepKernelSphere(len_scale=0.15), POS, VALUES).average(
            (LAT, LON)
        )
    krige, drift = sk.SparseKrige(MODEL, POS, VALUES, ext_drift=POS[0]), mesh(LAT, LON)[0]
    drift = np.where(drift > 0, np.nan, drift).reshape(19, 30)
    found = krige.average((LAT, LON), [drift < 0, np.ones((19, 30))], drift)
    assert np.array_equal(np.isnan(found), [[False, True]] * 2)
    cells = krige.cell_average((LAT[8:12], LON[:2]), drift[8:12, :2])
    assert np.array_equal(np.isnan(cells[1]), np.isnan(drift[8:12, :2]))
