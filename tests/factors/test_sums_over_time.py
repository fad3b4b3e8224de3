"""The quick ways of summing over time, against the matrices that they stand for."""

import numpy as np
import pytest
from scipy.integrate import quad

from gstools_sphkc._factors.cycle import Cycle
from gstools_sphkc._factors.time import Time
from gstools_sphkc._geometry.pairs import CrossPairs
from gstools_sphkc._geometry.points import Points


@pytest.mark.parametrize("length", [0.01, 1, 7.3, 200, 1e4, 1e15])
def test_running_sums_equal_the_product_with_the_matrix(length):
    rng = np.random.default_rng(0)
    # Steps of all sizes, with gaps that are longer than most of the ranges.
    times = 2e4 + np.cumsum(rng.lognormal(0, 2, 600))
    values = rng.normal(size=(times.size, 3))
    matrix = np.maximum(1 - np.abs(times[:, None] - times) / length, 0) ** 3
    found = Time.summed(times, values, length)
    np.testing.assert_allclose(found, matrix @ values, atol=1e-10)


@pytest.mark.parametrize("length", [0.8, 1.9, 5, 200])
def test_a_cycle_is_wendlands_function_less_its_mean_and_a_sum_of_harmonics(length):
    def wendland(lag):
        u = np.minimum(2 * np.abs(np.sin(np.pi * lag / 12)) / length, 1)
        return (1 - u) ** 4 * (1 + 4 * u)

    times, cycle = np.random.default_rng(0).uniform(-50, 50, 40), Cycle(12)
    mean = quad(wendland, 0, 6, epsabs=1e-13, epsrel=1e-13)[0] / 6
    wanted = (wendland(times[:, None] - times) - mean) / (1 - mean)
    points = Points.at(0 * times, 0 * times, times)
    found = cycle.correlation(CrossPairs(points, points), np.array([length]))
    np.testing.assert_allclose(found, wanted.ravel(), atol=1e-8)
    waves = cycle.harmonics(times, np.array([length]), 1e-5)
    np.testing.assert_allclose(waves @ waves.T, wanted, atol=1e-5)
