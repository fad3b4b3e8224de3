"""Kriging with platforms, against the dense system of the fitted structures."""

from functools import cache

import numpy as np
import pytest
from column_cases import Dense, Where, areas, at, crossed, drawn, fitted, ocean
from platform_cases import voyages
from truth import assert_ensemble

LAT, LON, TIMES = np.arange(-9.0, 10, 3), np.arange(-9.0, 10, 3), np.array([10.0, 14, 25])


@cache
def case(days=None, count=280, size=300, levels=False):
    where, errors = voyages(count, 7, days)
    if levels:
        where = where._replace(vertical=np.arange(count) % 5 * 100.0)
    values = drawn(ocean(where, where)) + errors
    return Dense(fitted(where, values, subset_size=size), where, values)


def targets_of(dense, platform=None):
    rng, where = np.random.default_rng(1), dense.where
    others = (None if a is None else a[:6] + 1 for a in (where.vertical, where.time))
    return Where(*rng.uniform(-9, 9, (2, 6)), *others, platform)


@pytest.mark.parametrize(("days", "levels"), [(None, False), (30, False), (30, True)])
@pytest.mark.parametrize("platform", [None, np.array([0, 0, 3, 6, 99, 99])])
def test_one_subset_is_the_dense_system(days, levels, platform):
    dense = case(days, levels=levels)
    assert sum(each["is_error"] for each in dense.structures) == 1 + bool(days)
    targets = targets_of(dense, platform)
    mean, covariance = dense.posterior(targets)
    wanted = mean, covariance.diagonal() + dense.nugget
    np.testing.assert_allclose(at(dense.krige, targets), wanted, rtol=0, atol=1e-9)
    fields = dense.krige.simulate(targets.pos, 500, 1, nugget=False, **targets.columns)
    assert_ensemble(fields, mean, covariance)


@pytest.mark.parametrize("days", [None, 30])
def test_biases_are_those_of_the_dense_system(days):
    found = case(days).krige.platform_bias
    assert sorted(found) == list(range(7))
    wanted = case(days).biases(list(found))
    np.testing.assert_allclose(np.transpose([*found.values()]), wanted, atol=1e-9)


@pytest.mark.parametrize(("days", "period"), [(None, False), (30, False), (30, True)])
def test_area_means_are_those_of_the_dense_system(days, period):
    dense, times = case(days), days and TIMES
    found = dense.krige.average((LAT, LON, *[TIMES] * bool(days)), period=period)
    in_time = 1.0 if not days else [1 / 3] * 3 if period else np.eye(3)
    wanted = dense.sums(crossed(LAT, LON, None, times), np.kron(areas(LAT, LON), in_time))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("days", [None, 30])
def test_many_subsets_carry_a_platforms_error_from_one_to_the_next(days):
    dense, size = case(days, 1200, 150), 300
    krige, grid = dense.krige, (LAT, LON, *[TIMES[1:2]] * bool(days))
    assert krige.subset_pos.shape[1] > 10
    best, least = dense.sums(crossed(*grid[:2], None, *grid[2:]), areas(LAT, LON))
    mean, variance = np.ravel(krige.average(grid))
    assert 0.95**2 * least < variance < 1.25**2 * least
    assert abs(mean - best) < 2 * np.sqrt(least)

    fields = krige.simulate(grid, size, 1, "structured", nugget=False)
    means = fields.reshape(size, -1) @ areas(LAT, LON)
    assert means.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / size))

    found = np.transpose([*krige.platform_bias.values()])
    wanted = dense.biases(list(krige.platform_bias))
    np.testing.assert_allclose(found[1], wanted[1], rtol=0.1)
    assert np.all(np.abs(found[0] - wanted[0]) < 0.5 * np.sqrt(wanted[1]))


def test_a_whole_platform_is_left_out():
    dense = case(30)
    found = dense.krige.cross_validate(groups=dense.where.platform)
    own = dense.where.platform == 2
    other = Dense(dense.krige, dense.where.take(~own), dense.values[~own])
    mean, covariance = other.posterior(dense.where.take(own))
    np.testing.assert_allclose(found.mean[own], mean, atol=1e-9)
    np.testing.assert_allclose(
        found.var[own], covariance.diagonal() + dense.nugget, atol=1e-9
    )
