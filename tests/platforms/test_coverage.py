"""Fits to simulated ships, whose errors are known."""

import numpy as np
import pytest
from column_cases import areas, crossed, drawn, fitted, ocean
from platform_cases import error_covariance, voyages
from subset_cases import coverage, expected_coverage
from truth import posterior

AXIS = np.arange(-10.5, 11, 1.5)


def test_biases_are_recovered():
    where, errors = voyages(1500, 30, 60)
    bias = fitted(where, drawn(ocean(where, where)) + errors).platform_bias
    truth = np.bincount(where.platform, errors) / np.bincount(where.platform)
    estimates, variances = np.transpose([bias[ship] for ship in range(30)])
    assert np.std(estimates - truth) < truth.std() / 4
    assert np.all(np.abs(estimates - truth) < 4 * np.sqrt(variances))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ships", "days"), [(2, None), (3, None), (6, None), (3, 60), (25, 60)]
)
def test_intervals_for_area_means_and_biases_have_true_coverage(ships, days):
    """A mean's coverage is taken over its true posterior, which removes most noise."""
    of_means, of_biases, times = [], [], days and [days / 2]
    nodes, shares = crossed(AXIS, AXIS, None, times), areas(AXIS, AXIS)
    for seed in range(200):
        where, errors = voyages(500, ships, days, seed)
        field = ocean(where, where)
        values = drawn(field, [1, seed], 0.02) + errors
        matrix = field + error_covariance(where) + 0.02 * np.eye(500)
        sums = (
            ocean(where, nodes) @ shares[:, None],
            shares @ ocean(nodes, nodes) @ shares,
        )
        best = posterior(matrix, *sums, values, np.ones((500, 1)), np.ones((1, 1)))
        krige = fitted(where, values, subset_size=200)
        found = krige.average((AXIS, AXIS, *[times] * bool(days)))
        of_means.append(
            expected_coverage(np.array([a.item() for a in best]), np.ravel(found))
        )
        truth = np.bincount(where.platform, errors) / np.bincount(where.platform)
        of_biases.append(coverage(truth, *np.transpose([*krige.platform_bias.values()])))
    assert 0.92 <= np.mean(of_means) <= 0.98
    assert 0.92 <= np.mean(of_biases) <= 0.98
