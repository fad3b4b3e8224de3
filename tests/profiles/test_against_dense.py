"""Kriging with levels, against the dense system of the fitted structures."""

from functools import cache

import numpy as np
import pytest
from column_cases import Dense, Where, areas, at, casts, crossed, drawn, fitted, ocean
from subset_cases import saved_entries
from truth import assert_ensemble

LAT, LON = np.arange(-6.0, 7, 3), np.arange(-3.0, 7, 3)
LEVELS, TIMES = np.array([0.0, 70, 300, 400]), np.array([10.0, 12, 25])
THICKNESS = np.array([35, 150, 165, 50]) / 400


@cache
def case(days=None, smooth=True, count=35, size=300):
    where = casts(count, days=days, extent=8)
    values = drawn(ocean(where, where, smooth)) - where.vertical / 300
    return Dense(fitted(where, values, subset_size=size), where, values)


@pytest.mark.parametrize(("days", "smooth"), [(None, True), (None, False), (30, True)])
def test_one_subset_is_the_dense_system(days, smooth):
    dense, targets = case(days, smooth), casts(6, 1, [10.0, 333, 700], days)
    mean, covariance = dense.posterior(targets)
    wanted = mean, covariance.diagonal() + dense.nugget
    np.testing.assert_allclose(at(dense.krige, targets), wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_fit_finds_the_shape(smooth):
    factors = saved_entries(case(None, smooth, 100).krige)[1]["family"]["factors"]
    assert ("SmoothVertical" in [factor["class"] for factor in factors]) == smooth


def test_levels_come_after_the_places_and_before_a_grids_time():
    krige = case(30).krige
    found = np.array(krige.structured((LAT, LON, TIMES), levels=LEVELS))
    assert found.shape == (2, 5, 4, 4, 3)
    np.testing.assert_allclose(krige(), found)
    wanted = at(krige, crossed(LAT, LON, LEVELS, TIMES))
    np.testing.assert_allclose(found.reshape(2, -1), wanted, atol=1e-10)

    lat, lon = LAT[:3], LON[:3]
    listed = np.array(krige((lat, lon, TIMES), levels=LEVELS))
    np.testing.assert_allclose(
        listed, found[:, range(3), range(3), :, range(3)].swapaxes(0, 1)
    )
    normal = krige.distribution((LAT, LON, TIMES), "structured", levels=LEVELS)
    np.testing.assert_allclose([normal.mean(), normal.var()], found)
    np.testing.assert_allclose(normal.cdf(found[0]), 0.5)


def test_one_level_and_a_surface():
    krige, surface = case(30).krige, np.add.outer(10 * LAT, 5 * LON) + 200
    surface[0, 0], nodes = np.nan, crossed(LAT, LON, None, TIMES)
    for given in 150.0, surface:
        found = np.array(krige.structured((LAT, LON, TIMES), vertical=given))
        each = np.repeat(given + 0 * LAT[:, None] * LON, 3)
        wanted = at(krige, nodes._replace(vertical=np.nan_to_num(each))) + 0 * each
        np.testing.assert_allclose(found.reshape(2, -1), wanted, atol=1e-10)
    assert np.isnan(found[:, 0, 0]).all()


@pytest.mark.parametrize(
    ("layer", "weights"),
    [(False, np.eye(4)), (True, THICKNESS), ([2, 0, -1, -1], np.array([2, 0, -1, -1]))],
)
def test_layers_of_a_region(layer, weights):
    dense, nodes = case(), crossed(LAT, LON, LEVELS)
    found = dense.krige.average((LAT, LON), levels=LEVELS, layer=layer)
    wanted = dense.sums(nodes, np.kron(areas(LAT, LON), weights))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9)


def test_a_mean_over_a_surface():
    dense, surface = case(), np.add.outer(10 * LAT, 5 * LON) + 200
    nodes = crossed(LAT, LON)._replace(vertical=surface.ravel())
    found = dense.krige.average((LAT, LON), vertical=surface)
    np.testing.assert_allclose(found, dense.sums(nodes, areas(LAT, LON)), atol=1e-9)
    surface[0, 0] = np.nan
    masks = np.array([np.ones(surface.shape), ~np.isnan(surface)])
    mean, _ = dense.krige.average((LAT, LON), masks, vertical=surface)
    assert np.isnan(mean).tolist() == [True, False]


@pytest.mark.parametrize(("layer", "period"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_layers_and_periods(layer, period):
    dense, grid = case(30), (LAT, LON, TIMES)
    found = dense.krige.average(
        grid, levels=LEVELS, layer=bool(layer), period=bool(period)
    )
    in_depth, in_time = (
        THICKNESS if layer else np.eye(4),
        [1 / 3] * 3 if period else np.eye(3),
    )
    weights = np.kron(np.kron(areas(LAT, LON), in_depth), in_time)
    wanted = dense.sums(crossed(LAT, LON, LEVELS, TIMES), weights)
    assert np.shape(found)[1:] == (4,) * (1 - layer) + (3,) * (1 - period)
    np.testing.assert_allclose(np.reshape(found, wanted.shape), wanted, atol=1e-9)


def test_means_and_trends_over_time_on_levels():
    dense, nodes = case(30), crossed(LAT[:2], LON[:1], LEVELS, TIMES)
    pos, slope = (LAT[:2], LON[[0, 0]]), np.polyfit(TIMES, np.eye(3), 1)[0]
    for method, weights in ("time_average", [1 / 3] * 3), ("time_trend", slope):
        found = getattr(dense.krige, method)(pos, TIMES, levels=LEVELS)
        wanted = dense.sums(nodes, np.kron(np.eye(8), weights)).reshape(2, 2, 4)
        np.testing.assert_allclose(found, wanted, atol=1e-9)
    found = dense.krige.time_trend(pos, TIMES, vertical=LEVELS[[1, 3]])
    np.testing.assert_allclose(found, wanted[:, [0, 1], [1, 3]], atol=1e-9)


def test_layers_of_cells():
    krige, fine = case().krige, np.arange(-0.95, 1, 0.1)
    cells = np.array(krige.cell_average(([0, 2], [0, 2]), levels=LEVELS, layer=True))
    wanted = krige.average((fine, fine), levels=LEVELS, layer=True)
    np.testing.assert_allclose(cells[:, 0, 0], wanted, rtol=0.02, atol=1e-3)
    each = np.array(krige.cell_average(([0, 2], [0, 2]), levels=LEVELS))
    np.testing.assert_allclose(each[0] @ THICKNESS, cells[0], atol=1e-3)
    assert np.all(each[1] @ THICKNESS**2 < cells[1])
    surface = krige.cell_average(([0, 2], [0, 2]), vertical=LEVELS.reshape(2, 2))
    np.testing.assert_allclose(
        np.reshape(surface, (2, 4)), each.reshape(2, 4, 4).diagonal(0, 1, 2), atol=1e-3
    )


def test_many_subsets_count_the_correlation_between_levels():
    dense, nodes = case(None, True, 130, 100), crossed(LAT, LON, LEVELS)
    assert np.ptp(dense.krige.subset_pos[2]) > 300
    for weights in THICKNESS, np.array([1.0, 0, 0, -1]):
        mean, variance = dense.krige.average((LAT, LON), levels=LEVELS, layer=weights)
        best, least = dense.sums(nodes, np.kron(areas(LAT, LON), weights))
        # No linear estimate is better than exact kriging, and ours should be near it.
        assert least <= variance < 1.15**2 * least
        assert abs(mean - best) < 4 * np.sqrt(variance - least)


@pytest.mark.parametrize("days", [None, 30])
def test_ensembles_are_those_of_the_dense_system(days):
    dense, pos = case(days), Where(LAT[:2], LON[:2], None, days and TIMES[:2])
    fields = dense.krige.simulate(pos.pos, 600, 1, levels=LEVELS, nugget=False)
    targets = pos.take([0] * 4 + [1] * 4)._replace(vertical=np.tile(LEVELS, 2))
    assert fields.shape == (600, 2, 4)
    assert_ensemble(fields.reshape(600, -1), *dense.posterior(targets))


def test_ensembles_of_many_subsets_are_coherent_in_the_vertical():
    krige, size = case(None, True, 130, 100).krige, 300
    fields = krige.simulate(
        (LAT, LON), size, 1, "structured", levels=LEVELS, nugget=False
    )
    means = fields.reshape(size, -1, 4) @ THICKNESS @ areas(LAT, LON)
    mean, variance = krige.average((LAT, LON), levels=LEVELS, layer=True)
    assert means.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / size))
    assert means.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / size))


def test_whole_profiles_are_left_out():
    dense, profiles = case(), np.arange(280) // 8
    found, rest = dense.krige.cross_validate(groups=profiles), np.s_[8:]
    other = Dense(dense.krige, dense.where.take(rest), dense.values[rest])
    mean, covariance = other.posterior(dense.where.take(np.s_[:8]))
    np.testing.assert_allclose(found.mean[:8], mean, atol=1e-9)
    np.testing.assert_allclose(
        found.var[:8], covariance.diagonal() + dense.nugget, atol=1e-9
    )
