import datetime
import warnings

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from truth import covariances, draw, uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc._diagnostics import sampling
from gstools_sphkc._system.batches import batches
from gstools_sphkc._system.coefficients import exact_coefficients

KM = {"geo_scale": gs.KM_SCALE}
MODEL = sk.StepKernelSphere(var=2, len_scale=4000, nugget=0.2, **KM)
TEMPORAL = sk.StepKernelSphere(
    len_scale=4000, nugget=0.2, temporal=True, time_scale=9, **KM
)
GIVEN = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)
POS = np.divide(uniform(150), 3)
HEIGHT = np.random.default_rng(0).exponential(1, 150)
VALUES = draw(MODEL, POS)
EDGES = np.array([0, 500, 1000, 2000, 4000, 8000, 14000.0])


def distances(pos):
    xyz = vectors(pos[:2])
    return 2 * np.arcsin(np.linalg.norm(xyz[:, None] - xyz, axis=-1) / 2) * gs.KM_SCALE


def by_bin(matrix, pos, is_used=True, edges=EDGES):
    """Average the entries above the diagonal, in each bin."""
    bins = np.digitize(distances(pos), edges) * np.triu(np.ones_like(matrix), 1) * is_used
    return np.array([matrix[bins == k].mean() for k in range(1, len(edges))])


def halved_differences(matrix):
    return (matrix.diagonal()[:, None] + matrix.diagonal() - matrix - matrix.T) / 2


def assert_mean_is_expected(found):
    """The estimates' mean must lie within four of its standard errors of the model."""
    misses = np.array([each.gamma - each.model for each in found])
    errors = misses.std(axis=0) / np.sqrt(len(found))
    assert np.all(np.abs(misses.mean(axis=0)) < 4 * errors)
    return errors


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("scale", [1, gs.KM_SCALE])
def test_with_no_drift_it_is_that_of_gstools(kind, scale):
    pos = np.array(uniform(700))
    pos[:, :20] = pos[:, 20:40]
    model = sk.StepKernelSphere(len_scale=scale / 2, nugget=0.1, geo_scale=scale)
    values, log = np.exp(draw(model, pos)), gs.normalizer.LogNormal()
    edges = np.linspace(0, np.pi, 25) * scale
    found = kind(model, pos, values, normalizer=log).variogram(edges)
    wanted = gs.vario_estimate(
        pos,
        np.log(values),
        edges.copy(),
        latlon=True,
        geo_scale=scale,
        return_counts=True,
    )
    np.testing.assert_allclose([found.distance, found.gamma, found.counts], wanted, 1e-10)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        gs.Exponential(latlon=True, len_scale=900, nugget=0.2, **KM) + MODEL,
        sk.VaryingKernelSphere(
            var=lambda lat, lon: 2 + lat / 30, len_scale=4000, nugget=0.2, steps=4, **KM
        ),
    ],
    ids=["step kernel", "sum", "varying"],
)
def test_the_model_is_the_exact_mean_under_a_strong_drift(model):
    errors = np.random.default_rng(1).uniform(0, 1, 150)
    design = np.column_stack([np.ones(150), vectors(POS), HEIGHT])
    values = VALUES + design @ [3, 50, -20, 30, -6.5]
    krige = sk.SparseKrige(model, POS, values, "linear", HEIGHT, measurement_var=errors)
    found, is_ours = krige.variogram(EDGES), hasattr(model, "cov_matrix")
    k = model.cov_matrix(POS).toarray() if is_ours else covariances(model, POS)
    k += np.diag(errors + model.nugget)
    solved = np.linalg.solve(k, design)
    leaves = np.eye(150) - design @ np.linalg.solve(design.T @ solved, solved.T)
    for ours, moments in (
        (found.model, leaves @ k @ leaves.T),
        (found.gamma, np.outer(leaves @ values, leaves @ values)),
    ):
        np.testing.assert_allclose(ours, by_bin(halved_differences(moments), POS), 1e-9)
    # The covariance's own variogram would be far off.
    assert found.model[-1] < 0.9 * by_bin(halved_differences(k), POS)[-1]


@pytest.mark.parametrize(
    "case",
    [
        "drift",
        "lags",
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("censored", "groups")),
    ],
)
def test_its_mean_over_simulations_is_the_model(case):
    count = 1000 if case == "groups" else 150
    rng, pos, model = np.random.default_rng(2), np.divide(uniform(count), 3), MODEL
    height, options, lags, kind = rng.exponential(1, count), {}, None, sk.SparseKrige
    if case == "lags":
        pos, model, lags = (*pos, rng.integers(0, 5, count)), TEMPORAL, [0, 1, 3]
    if case == "groups":
        kind, options = sk.SubsetKrige, GIVEN
    k = model.cov_matrix(pos).toarray() + 0.2 * np.eye(count)
    fields = rng.normal(size=(400, count)) @ np.linalg.cholesky(k).T
    if case == "censored":
        fields = np.clip(fields, 0, 1.5)
        options = {"bounds": (0, 1.5), "unbiased": False}
    else:
        fields += 30 * vectors(pos[:2])[:, 2] - 6.5 * height
        options = options | {"drift_functions": "linear", "ext_drift": height}
    with warnings.catch_warnings():
        # Now and then, a field looks skewed.
        warnings.simplefilter("ignore")
        # Each variogram pools eight fields.
        each = [kind(model, pos, some, **options) for some in np.split(fields, 50)]
    found = [krige.variogram(EDGES, lags=lags) for krige in each]
    assert np.all(assert_mean_is_expected(found) < 0.05 * found[0].model)


def test_many_fields_with_gaps_are_taken_together():
    fields = np.array([draw(MODEL, POS, k) + k * HEIGHT for k in range(3)])
    fields[1, :50] = fields[2, 100:] = np.nan
    whole = sk.SparseKrige(MODEL, POS, fields, None, HEIGHT).variogram(EDGES)
    each = [
        sk.SparseKrige(MODEL, POS[:, k], field[k], None, HEIGHT[k]).variogram(EDGES)
        for field, k in zip(fields, ~np.isnan(fields), strict=True)
    ]
    assert np.array_equal(whole.counts, sum(one.counts for one in each))
    for name in "gamma", "model":
        total = sum(one.counts * getattr(one, name) for one in each)
        np.testing.assert_allclose(getattr(whole, name), total / whole.counts, 1e-9)


def test_gross_errors_are_left_out():
    values = VALUES.copy()
    values[7] = 60
    found = sk.SparseKrige(MODEL, POS, values, robust=True).variogram(EDGES)
    rest = np.delete(POS, 7, axis=1), np.delete(VALUES, 7)
    np.testing.assert_allclose(
        found.gamma, sk.SparseKrige(MODEL, *rest).variogram(EDGES).gamma
    )


def test_lags_take_the_pairs_of_a_record_that_are_so_far_apart():
    stations, dates = POS[:, :30], pd.date_range("2000-01-01", periods=26, freq="MS")
    values = np.random.default_rng(3).normal(size=(26, 30))
    krige = sk.SparseKrige(TEMPORAL, stations, values, times=dates)
    lags = [0, datetime.timedelta(days=30), np.timedelta64(365, "D")]
    edges = [0, 1, 3000, 14000]
    found = krige.variogram(edges, lags=lags)
    assert found.distance.shape == found.counts.shape == found.model.shape == (3, 3)
    assert found.counts[:, 0].tolist() == [0, 25 * 30, 14 * 30]
    months, flat = np.repeat(np.arange(26), 30), values.ravel()
    squares, apart = (
        np.subtract.outer(flat, flat) ** 2 / 2,
        np.subtract.outer(months, months),
    )
    for gamma, lag in zip(found.gamma[1:], [1, 12], strict=True):
        wanted = by_bin(squares, np.tile(stations, 26), np.abs(apart) == lag, edges)
        np.testing.assert_allclose(gamma, wanted)
    np.testing.assert_array_equal(krige.variogram(edges).gamma, found.gamma[0])
    assert np.isnan(found.gamma[0, 0]) and np.isnan(found.model[0, 0])
    # By default, the same station at two times has a bin of its own.
    assert krige.variogram(lags=[0, 30]).distance[:, 0].tolist() == [0, 0]


def test_irregular_times_get_a_window_that_counts_each_pair_once():
    times = np.random.default_rng(4).uniform(0, 100, 150) + 1.7e9
    krige = sk.SparseKrige(TEMPORAL, (*POS, times), VALUES)
    apart = np.abs(np.subtract.outer(times, times))[np.triu_indices(150, 1)]
    # A twentieth of the data are seven of them.
    width = np.median(np.sort(times)[7:] - np.sort(times)[:-7]) / 2
    for lag in 0, 1, 20:
        counts = krige.variogram([0, 20000], lags=lag).counts
        assert counts.tolist() == [[np.sum(np.abs(apart - lag) < width)]]
    counts = krige.variogram([0, 20000], lags=[0, 1]).counts
    assert counts.sum() == np.sum(apart < 1.5)


def test_pairs_are_on_one_level():
    depths, places = np.array([0, 10, 30, 100.0]), POS[:, :40]
    values = (
        VALUES[:40, None] - depths / 5 + np.random.default_rng(5).normal(size=(40, 4))
    )
    found = sk.SubsetKrige(MODEL, places, values, vertical=depths).variogram(EDGES[2:])
    wanted = gs.vario_estimate(places, values.T, EDGES[2:].copy(), latlon=True, **KM)[1]
    np.testing.assert_allclose(found.gamma, wanted)
    # Pairs on different levels would have a semivariance of 60.
    assert found.model[0] == pytest.approx(found.gamma[0], 0.5)


def test_default_bins_show_every_scale():
    # A town lies among stations all over the globe.
    pos = np.hstack([uniform(300), np.divide(uniform(200, 1), 3000)])
    found = sk.SparseKrige(MODEL, pos, draw(MODEL, pos)).variogram()
    assert found.distance[0] < 0.5 and found.distance[-1] > 13000
    assert found.counts.min() >= 30 and found.counts.sum() == 500 * 499 / 2
    assert np.all(np.diff(found.distance) > 0) and np.isfinite(found.model).all()
    assert np.median(found.distance[1:] / found.distance[:-1]) < 1.6
    two = sk.SparseKrige(MODEL, ([0, 0], [0, 1]), [1, 3]).variogram()
    assert (two.gamma, two.distance) == pytest.approx((2, np.radians(gs.KM_SCALE)))


def test_large_data_are_sampled_evenly_and_alike_in_any_order(monkeypatch):
    pos = np.array(uniform(2000))
    values, edges = draw(MODEL, pos), np.geomspace(50, 20016, 12)
    whole = sk.SparseKrige(MODEL, pos, values).variogram(edges)
    monkeypatch.setattr(sampling, "_ALL", 100)
    monkeypatch.setattr(sampling, "_PAIRS", 2**16)
    monkeypatch.setattr(sampling, "_HELD", 5000)
    found = sk.SparseKrige(MODEL, pos, values).variogram(edges)
    assert np.array_equal(found.counts[:5], whole.counts[:5])
    assert np.all(found.counts[5:] > 3000) and found.counts.sum() < whole.counts.sum() / 8
    # The fewest data that any bin has are 362, whose variance is good to 7%.
    np.testing.assert_allclose(found.gamma, whole.gamma, 3 * np.sqrt(2 / 362))
    np.testing.assert_allclose(found.model, whole.model, 0.02)
    turned = sk.SparseKrige(MODEL, (pos[0, ::-1], pos[1, ::-1] % 360), values[::-1])
    np.testing.assert_allclose(turned.variogram(edges).gamma, found.gamma, 1e-9)


def two_variables(seed, shift=0.0):
    """Return a primary at 60 of 150 places, and a secondary in another unit."""
    both = np.hstack([POS, POS + shift]) if shift else POS
    common, rng = draw(MODEL, both, seed), np.random.default_rng(seed)
    other = -30 * common[-150:] + 10 * rng.normal(size=150) + 1000
    return (POS[:, :60], common[:60] + 0.3 * rng.normal(size=60)), (both[:, -150:], other)


def test_the_cross_variogram_is_the_classical_one_in_the_users_units():
    (pos, values), other = two_variables(0)
    with pytest.warns(UserWarning, match="constant"):
        krige = sk.SubsetKrige(MODEL, pos, values, secondary=[(POS, 0 * VALUES), other])
    found = krige.variogram(EDGES, secondary=1)
    products = halved_differences(np.outer(values, other[1][:60]))
    np.testing.assert_allclose(found.gamma, by_bin(products, pos), 1e-9)
    assert np.all((found.model / found.gamma)[1:] > 0.5)
    wanted = gs.vario_estimate(pos, values, EDGES.copy(), latlon=True, **KM)[1]
    np.testing.assert_allclose(krige.variogram(EDGES).gamma, wanted)
    with pytest.raises(ValueError, match="left out"):
        krige.variogram(secondary=0)
    with pytest.raises(ValueError, match="secondary must be a whole number from 0"):
        krige.variogram(secondary=2)


@pytest.mark.parametrize("case", ["shared places", "other places", "censored"])
def test_the_cross_variogram_s_mean_under_the_fit_is_the_model(case):
    """No public name gives the joint covariance, so fields are drawn from within."""
    (pos, values), (places, other) = two_variables(1, 0.7 * (case == "other places"))
    options = {"drift_functions": "linear"}
    if case == "censored":
        values, options = np.maximum(values, 0), {"bounds": (0, None), "unbiased": False}
    krige = sk.SubsetKrige(MODEL, pos, values, secondary=[(places, other)], **options)
    covariance, sample, _ = fit = krige._whole_fit()
    k = covariance.dense_matrix(sample.points, sample.points)
    k += np.diag(covariance.nugget(sample.points))
    rng, found = np.random.default_rng(6), []
    for field in rng.normal(size=(300, 210)) @ np.linalg.cholesky(k).T:
        new = sample._replace(values=field, pseudo=None)
        drift = exact_coefficients(batches(covariance, new), new)
        if case == "censored":
            new = new._replace(values=np.append(np.maximum(field[:60], 0), field[60:]))
        krige._whole_fit = lambda n=new, d=drift: fit._replace(sample=n, drift=d)
        found.append(krige.variogram(EDGES[1:], secondary=0))
    assert np.all(assert_mean_is_expected(found) < 0.1 * np.abs(found[0].model))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bin_edges": 10}, "shape"),
        ({"bin_edges": [0, 2, 1]}, "increasing"),
        ({"bin_edges": [-1, np.nan]}, "finite"),
        ({"bin_edges": [0, 1e5]}, "KM_SCALE"),
        ({"lags": [0, 1]}, "temporal=True"),
        ({"secondary": 0}, "no secondary"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.SparseKrige(MODEL, POS, VALUES).variogram(**arguments)


def test_bad_lags_and_empty_bins():
    krige = sk.SparseKrige(TEMPORAL, (*POS, np.arange(150) % 3), VALUES)
    for lags, message in ([], "empty"), ([-1], ">= 0"), (["a"], "number"):
        with pytest.raises(ValueError, match=message):
            krige.variogram(lags=lags)
    with pytest.warns(UserWarning, match="no pair .* at the lag 50"):
        found = krige.variogram(lags=[1, 50])
    assert np.isnan(found.gamma[1]).all() and np.isfinite(found.gamma[0]).all()
    with pytest.warns(UserWarning, match="no pair"):
        assert sk.SparseKrige(MODEL, ([0], [0]), [1]).variogram().gamma.size == 0
