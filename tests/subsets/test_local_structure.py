"""Roughness and anisotropy that change from place to place."""

from dataclasses import replace

import numpy as np
import pytest
from subset_cases import coverage, crps
from truth import draw

import gstools_sphkc as sk
from gstools_sphkc._geometry.points import Points

EVERYWHERE = np.random.default_rng(0).uniform(-20, 20, (2, 2400))
IS_DATUM = (np.arange(2400) < 1500) & (np.hypot(*EVERYWHERE) > 7)
POS, TARGETS = EVERYWHERE[:, IS_DATUM], EVERYWHERE[:, 1500:]
TRUTH = sk.StepKernelSphere(len_scale=0.3, nugget=0.02)
#: Bands three times as long as they are wide, under noise that changes every few degrees.
IS_ROUGH = np.sin(EVERYWHERE[0] / 2) * np.sin(EVERYWHERE[1] / 2) > 0.2
BANDS = draw(TRUTH, EVERYWHERE * [[3**0.5], [3**-0.5]])
FIELD = BANDS + IS_ROUGH * np.random.default_rng(1).normal(0, 0.6, 2400)


def fitted(values, pos=POS):
    return sk.SubsetKrige(
        sk.StepKernelSphere(steps=16), pos, values[IS_DATUM], mu=1, nu=1
    )


@pytest.fixture(scope="module")
def krige():
    return fitted(FIELD)


def test_error_bars_follow_the_roughness_and_not_into_a_gap(krige):
    found, held = np.array(krige(TARGETS)), FIELD[1500:]
    is_near, is_rough = np.hypot(*TARGETS) > 7, IS_ROUGH[1500:]
    rough, calm = (
        found[1, is_near & (is_rough == side)].mean() for side in (True, False)
    )
    assert rough > 1.5 * calm
    assert coverage(held, *found) == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / 900))
    factors = krige._merger.factors(Points.at(*TARGETS))
    assert crps(held, *found) < crps(held, found[0], found[1] / factors)
    assert np.all(np.abs(np.log(factors[np.hypot(*TARGETS) < 2])) < 0.15)


def test_maps_are_continuous_across_caps(krige):
    def largest_steps(count):
        line = np.linspace(-19, 19, count)
        return np.abs(np.diff(krige((line / 2, line)))).max(axis=1)

    assert np.all(largest_steps(20001) < largest_steps(2001) / 5)


def test_units_change_nothing(krige):
    mean, variance = fitted(1e-7 * FIELD + 3e-5)(TARGETS)
    np.testing.assert_allclose(
        [(mean - 3e-5) * 1e7, variance * 1e14], krige(TARGETS), atol=1e-6
    )


def test_ensembles_means_and_files_have_both(krige, tmp_path):
    grid, size = [np.arange(-4.5, 15)] * 2, 1000
    fields, (_, variance) = (
        krige.simulate(grid, size, 1, "structured"),
        krige.structured(grid),
    )
    np.testing.assert_allclose(fields.var(axis=0), variance, rtol=5 * np.sqrt(2 / size))
    # An area mean leaves out the nugget's noise at the nodes.
    noise = (
        krige._merger.nugget(Points.at(*map(np.ravel, np.meshgrid(*grid)))).mean() / 400
    )
    assert krige.average(grid)[1] + noise == pytest.approx(
        fields.mean(axis=(1, 2)).var(), rel=5 * np.sqrt(2 / size)
    )
    krige.save(tmp_path / "fit")
    assert np.array_equal(sk.SubsetKrige.load(tmp_path / "fit")(TARGETS), krige(TARGETS))


def test_cross_validation_does_not_see_the_error_that_it_scores(krige):
    values, result = FIELD[IS_DATUM], krige.cross_validate()
    held = crps(
        FIELD[1500:][np.hypot(*TARGETS) > 7],
        *np.array(krige(TARGETS))[:, np.hypot(*TARGETS) > 7],
    )
    assert crps(values, result.mean, result.var) == pytest.approx(
        held, rel=4 / np.sqrt(500)
    )
    same, groups = krige._fits.roughness, np.arange(values.size)
    changed = replace(same, errors=same.errors * np.where(groups == 7, 9, 1))
    assert changed.factors(same.points, groups)[7] == same.factors(same.points, groups)[7]


def test_anisotropy_is_found():
    stretched = [a * [[3**0.5], [3**-0.5]] for a in (POS, TARGETS)]
    best = sk.SparseKrige(TRUTH, stretched[0], BANDS[IS_DATUM])(stretched[1])
    krige = fitted(BANDS)
    isotropic = sk.SparseKrige(krige.pooled_model, POS, BANDS[IS_DATUM])(TARGETS)
    ours, least, most = (
        crps(BANDS[1500:], *r) for r in (krige(TARGETS), best, isotropic)
    )
    assert ours - least < (most - least) / 2


@pytest.mark.filterwarnings("ignore:400 data are copies")
@pytest.mark.parametrize("has_time", [False, True])
def test_exact_repeats_do_not_narrow_the_error_bars(has_time):
    pos = np.random.default_rng(0).uniform(-30, 30, (2, 700))
    values, held = np.split(draw(sk.StepKernelSphere(len_scale=0.5), pos), [200])
    model, options = sk.StepKernelSphere(temporal=has_time), {"mu": 1, "nu": 1}
    data = [*np.tile(pos[:, :200], 3), np.arange(3).repeat(200)][: 2 + has_time]
    krige = sk.SubsetKrige(model, data, np.tile(values, 3), **options)
    share = coverage(held, *krige([*pos[:, 200:], 1][: 2 + has_time]))
    # Errors are correlated, so there are about as many as there are data.
    assert share == pytest.approx(0.95, abs=3 * np.sqrt(0.05 / 200))
