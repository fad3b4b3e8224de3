"""Levels and platforms beside the other options of `SubsetKrige`."""

import joblib
import numpy as np
import pandas as pd
import pytest
from column_cases import LEVELS, at, casts, drawn, fitted, ocean, reloaded
from scipy.stats import norm
from subset_cases import coverage, crps

import gstools_sphkc as sk

WHOLE = casts(80, extent=10)._replace(platform=np.arange(640) // 8 % 6)
FIELD = drawn(ocean(WHOLE, WHOLE))
BIASES = np.array([0.5, -0.4, 0.1, -0.6, 0.3, 0.1])
IS_TEST = np.arange(640) >= 480
DATA, TEST = WHOLE.take(~IS_TEST), WHOLE.take(IS_TEST)
VALUES, TRUTH = np.split(FIELD + BIASES[WHOLE.platform], [480])
GRID, SMALL = (np.arange(-6.0, 7, 3),) * 2, {"subset_size": 160}
#: The test data are 20 profiles, and no more than as many independent values.
ALLOWED = 4 * np.sqrt(0.95 * 0.05 / 20)


@pytest.fixture(scope="module")
def plain():
    return fitted(DATA, VALUES, **SMALL)


def assert_all_answers(krige, **targets):
    """Layers and ensembles must agree with the distributions at their nodes."""
    size, where = 200, {"levels": LEVELS[[0, 4]]} | targets
    nodes = krige.distribution(GRID, "structured", **where)
    weights = np.cos(np.radians(GRID[0]))[:, None, None] * np.ones((5, 5, 2))
    weights /= weights.sum()
    mean, variance = krige.average(GRID, layer=True, **where)
    assert mean == pytest.approx(np.sum(weights * nodes.mean()), rel=1e-6, abs=1e-9)
    fields = krige.simulate(GRID, size, 1, "structured", **where)
    means = np.tensordot(fields, weights, 3)
    assert means.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / size))
    assert 0.5 < means.var() / variance < 1 + 5 * np.sqrt(2 / size)
    again = reloaded(krige)
    np.testing.assert_array_equal(
        again.average(GRID, layer=True, **where), (mean, variance)
    )
    assert again.platform_bias == krige.platform_bias


def test_the_defaults(plain):
    assert coverage(TRUTH, *at(plain, TEST)) > 0.95 - ALLOWED
    assert_all_answers(plain)
    groups = plain.cross_validate(groups=np.arange(480) // 8)
    assert groups.coverage == pytest.approx(0.95, abs=ALLOWED / 3**0.5)
    assert groups.rmse > plain.cross_validate().rmse


def test_elevation_as_both_vertical_and_drift(plain):
    krige = fitted(DATA, VALUES - DATA.vertical / 100, ext_drift=DATA.vertical, **SMALL)
    mean, variance = at(krige, TEST, ext_drift=TEST.vertical)
    assert crps(TRUTH - TEST.vertical / 100, mean, variance) < 1.05 * crps(
        TRUTH, *at(plain, TEST)
    )
    assert_all_answers(krige, ext_drift=LEVELS[[0, 4]])


def test_a_transform_is_chosen(plain):
    krige = fitted(DATA, np.exp(VALUES), normalizer="auto", **SMALL)
    found = krige.distribution(TEST.pos, **TEST.columns)
    mean, variance = at(plain, TEST)
    for q in 0.1, 0.9:
        wanted = norm.ppf(q, mean, np.sqrt(variance))
        assert np.median(np.abs(np.log(found.ppf(q)) - wanted)) < 0.2 * np.sqrt(
            variance.mean()
        )
    assert_all_answers(krige)


def test_bounds():
    low = np.quantile(VALUES, 0.25)
    krige = fitted(DATA, np.maximum(VALUES, low), bounds=(low, None), **SMALL)
    ends = krige.distribution(TEST.pos, **TEST.columns).interval(0.95)
    seen = np.maximum(TRUTH, low)
    assert (
        ends[0].min() >= low
        and np.mean((ends[0] <= seen) & (seen <= ends[1])) > 0.95 - ALLOWED
    )
    assert_all_answers(krige)


def test_gross_errors(plain):
    values, wrong = VALUES.copy(), [11, 100, 333]
    values[wrong] += [9, -9, 15]
    krige = fitted(DATA, values, robust=True, **SMALL)
    assert np.flatnonzero(krige.outlier_probability > 0.5).tolist() == wrong
    assert crps(TRUTH, *at(krige, TEST)) < 1.05 * crps(TRUTH, *at(plain, TEST))
    assert_all_answers(krige)


def test_a_secondary_variable_has_its_levels_as_a_fourth_entry(plain):
    other = 3 - 2 * FIELD + 0.1 * np.random.default_rng(1).normal(size=640)
    krige = fitted(
        DATA, VALUES, secondary=[(WHOLE.pos, other, None, WHOLE.vertical)], **SMALL
    )
    found = at(krige, TEST)
    assert crps(TRUTH, *found) < 0.7 * crps(TRUTH, *at(plain, TEST))
    assert coverage(TRUTH, *found) > 0.95 - ALLOWED
    assert_all_answers(krige)
    with pytest.raises(ValueError, match=r"secondary\[0\].*fourth entry"):
        fitted(DATA, VALUES, secondary=[(WHOLE.pos, other)])


def test_a_secondary_variable_at_the_surface_informs_the_levels_near_it(plain):
    top, surface = TEST.vertical <= 20, WHOLE.take(np.s_[::8])
    krige = fitted(DATA, VALUES, secondary=[(surface.pos, FIELD[::8], None, 0)], **SMALL)
    scores = [crps(TRUTH[top], *at(each, TEST)[:, top]) for each in (krige, plain)]
    assert scores[0] < scores[1]


def test_many_fields_with_gaps():
    values = np.array([VALUES, drawn(ocean(DATA, DATA), 5) + 2 * BIASES[DATA.platform]])
    values[1, ::7] = np.nan
    krige = fitted(DATA, values, **SMALL)
    assert krige(TEST.pos, levels=[0, 10, 20])[1].shape == (2, 160, 3)
    assert np.shape(krige.average(GRID, levels=[0, 10, 20])) == (2, 2, 3)
    assert np.all(krige.average(GRID, levels=[0, 10], layer=True)[1] > 0)
    estimates, variances = (
        np.subtract(krige.platform_bias[0], krige.platform_bias[3])[0],
        krige.platform_bias[0][1],
    )
    assert np.all(np.abs(estimates - [1.1, 2.2]) < 4 * np.sqrt(2 * variances))


def test_seasons_that_fade_with_depth_at_moorings():
    moorings, months = casts(8, levels=LEVELS[::2], extent=6), np.arange(48)
    where = moorings.take(np.tile(np.arange(32), 48))
    where = where._replace(
        time=30.4375 * months.repeat(32), platform=np.arange(1536) // 8 % 4
    )
    seasons = 4 * np.cos(2 * np.pi * where.time / 365.25) * np.exp(-where.vertical / 100)
    values = drawn(ocean(where, where)) + seasons + BIASES[where.platform]
    krige = fitted(where, values, cycles=365.25, **SMALL)
    # The weather is forgotten after three years, and the seasons are not.
    pos, later = (moorings.lat[:1], moorings.lon[:1]), 7 * 365.25 + np.array([0, 182.6])
    found = krige.time_average(pos, later, [1, -1], levels=[0, 500])
    assert np.all(np.abs(found[0][0] - [8, 0]) < 1) and np.all(found[1] > 0)
    grid = *GRID, where.time[[320, 640]]
    for period in False, True:
        mean, variance = krige.average(grid, levels=[0, 50], layer=True, period=period)
        assert np.all(variance > BIASES.var() / 4 / 4)
    fields = krige.simulate(grid, 100, 1, "structured", levels=[0, 50], nugget=False)
    means = fields.mean(axis=(1, 2, 3, 4))
    assert means.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 100))
    assert means.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / 100))


def test_worker_processes_give_the_same(plain):
    krige = fitted(DATA, VALUES, n_jobs=2, **SMALL)
    np.testing.assert_allclose(at(krige, TEST), at(plain, TEST), atol=1e-9)
    assert krige.platform_bias[0] == pytest.approx(plain.platform_bias[0])


def test_a_dask_cluster_gives_the_same(plain):
    from dask.distributed import Client

    def answers(krige):
        layer = krige.average(GRID, levels=LEVELS[:3], layer=True)
        members = krige.simulate(GRID, 2, 1, levels=LEVELS[:2])
        each = at(krige, TEST), layer, members, krige.platform_bias[0]
        return np.concatenate(list(map(np.ravel, each)))

    wanted = answers(plain)
    client = Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    )
    with client, joblib.parallel_config("dask"):
        found = answers(fitted(DATA, VALUES, **SMALL))
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_the_regressor_takes_columns_by_name(plain):
    pytest.importorskip("sklearn")

    def table(where):
        names = np.array(list("abcdef"))[where.platform]
        return pd.DataFrame(
            {
                "platform": names,
                "lon": where.lon,
                "vertical": where.vertical,
                "lat": where.lat,
            }
        )

    options = {
        "model": sk.StepKernelSphere(steps=16),
        "fixed": {"mu": 1, "nu": 1},
    } | SMALL
    regressor = sk.KrigeRegressor(**options).fit(table(DATA), VALUES)
    mean, deviation = regressor.predict(table(TEST), return_std=True)
    np.testing.assert_allclose([mean, deviation**2], at(plain, TEST), atol=1e-9)
    assert sorted(regressor.krige_.platform_bias) == list("abcdef")
    with pytest.raises(ValueError, match=r"vertical needs subsets.*SubsetKrige"):
        sk.KrigeRegressor(method="exact").fit(table(DATA), VALUES)
