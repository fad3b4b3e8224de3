"""Drifts that some subsets cannot determine."""

import numpy as np
import pytest

import gstools_sphkc as sk

rng = np.random.default_rng(0)
POS = rng.uniform([[30], [-10]], [[50], [30]], (2, 1500))
NOISE = rng.normal(0, 0.2, 1500)
FAR = [34, 38, 42], [-5, 0, 5]


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("given", [{}, {"var": 0.01, "len_scale": 0.1, "nugget": 0.04}])
def test_a_drift_that_is_constant_nearby_is_borrowed(unit, given):
    urban = (POS[0] > 44) & (POS[1] > 22) & (np.arange(1500) % 2 == 0)
    krige = sk.SubsetKrige(
        sk.StepKernelSphere(),
        POS,
        10 + 5 * urban + NOISE,
        ext_drift=unit * urban,
        **given,
        mu=1,
        nu=1,
    )
    (low, least), (high, variance) = (krige(FAR, ext_drift=[x] * 3) for x in (0, unit))
    np.testing.assert_allclose(high - low, 5, atol=5 * 0.2 / np.sqrt(urban.sum()))
    assert np.all(variance > least)
    size = 500
    fields = krige.simulate(FAR, size, seed=1, ext_drift=[50 * unit] * 3)
    variance = krige(FAR, ext_drift=[50 * unit] * 3)[1]
    np.testing.assert_allclose(fields.var(axis=0), variance, rtol=5 * np.sqrt(2 / size))


def test_a_slope_still_varies_where_the_data_show_it():
    height = np.random.default_rng(1).uniform(0, 2, 1500)
    values = np.where(POS[1] < 10, -4, -8) * height + NOISE
    krige = sk.SubsetKrige(sk.StepKernelSphere(), POS, values, ext_drift=height)
    low, high = (krige(([40, 40], [-8, 28]), ext_drift=[x, x])[0] for x in (0, 1))
    np.testing.assert_allclose(high - low, [-4, -8], atol=0.5)
