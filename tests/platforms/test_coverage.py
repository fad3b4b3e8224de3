"""Fits to simulated ships, whose errors are known."""

import numpy as np
import pytest
from column_cases import Where, areas, crossed, drawn, fitted, ocean
from platform_cases import voyages
from subset_cases import coverage

AXIS = np.arange(-10.5, 11, 1.5)


def test_biases_are_recovered():
    where, errors = voyages(1500, 30, 60)
    bias = fitted(where, drawn(ocean(where, where)) + errors).platform_bias
    truth = np.bincount(where.platform, errors) / np.bincount(where.platform)
    estimates, variances = np.transpose([bias[ship] for ship in range(30)])
    assert np.std(estimates - truth) < truth.std() / 4
    assert np.all(np.abs(estimates - truth) < 4 * np.sqrt(variances))


@pytest.mark.slow
@pytest.mark.parametrize(("ships", "days"), [(6, None), (25, 60)])
def test_intervals_for_area_means_and_biases_have_true_coverage(ships, days):
    """With 200 seeds, a coverage has a standard error of 0.015."""
    found, of_biases, times = [], [], days and [days / 2]
    nodes = crossed(AXIS, AXIS, None, times)
    for seed in range(200):
        where, errors = voyages(500, ships, days, seed)
        columns = zip(where[:4], nodes[:4], strict=True)
        both = Where(*(None if a is None else np.append(a, b) for a, b in columns))
        field = drawn(ocean(both, both), seed, 1e-8)
        noise = np.random.default_rng([1, seed]).normal(0, 0.15, 500)
        krige = fitted(where, field[:500] + errors + noise, subset_size=200)
        moments = krige.average((AXIS, AXIS, *[times] * bool(days)))
        found.append([field[500:] @ areas(AXIS, AXIS), *np.ravel(moments)])
        truth = np.bincount(where.platform, errors) / np.bincount(where.platform)
        of_biases.append(coverage(truth, *np.transpose([*krige.platform_bias.values()])))
    print(coverage(*np.transpose(found)), np.mean(of_biases))
    assert 0.92 <= coverage(*np.transpose(found)) <= 0.98
    assert 0.92 <= np.mean(of_biases) <= 0.98
