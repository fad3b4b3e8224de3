"""Every entry point that takes data must treat odd input in the same way."""

from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from entries import (
    ENTRIES,
    FITS,
    FIXED,
    KRIGES,
    LAT,
    LON,
    TARGETS,
    VALUES,
    model,
)
from truth import uniform

import gstools_sphkc as sk


def test_longitude_conventions_and_units(entry):
    expected = entry(model(), (LAT, LON), VALUES, drift_functions="linear")
    for scale, west in (gs.DEGREE_SCALE, 0), (gs.KM_SCALE, 200):
        lon = (LON - west) % 360 + west
        found = entry(model(scale), (LAT, lon), VALUES, drift_functions="linear")
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_containers(entry):
    expected = entry(model(), (LAT, LON), VALUES)
    for wrap in (
        tuple,
        xr.DataArray,
        lambda a: a.astype(int),
        lambda a: np.repeat(a.astype(np.float32), 2)[::2],
        lambda a: pd.Series(a, index=np.arange(80)[::-1]),
    ):
        given = [wrap(a.copy()) for a in (LAT, LON, VALUES)]
        np.testing.assert_array_equal(entry(model(), given[:2], given[2]), expected)
        np.testing.assert_array_equal(given, [LAT, LON, VALUES])


def test_missing_values_are_left_out_in_step(entry):
    drift, errors = np.random.default_rng(0).uniform(5, 15, (2, 80))
    values = np.ma.masked_equal([-9999, np.nan, *VALUES[2:]], -9999)
    drift[0] = errors[1] = np.nan
    with pytest.warns(UserWarning, match="left out 2 of 80") as caught:
        found = entry(model(), (LAT, LON), values, ext_drift=drift, cond_err=errors)
    assert len(caught) == 1
    assert Path(caught[0].filename).is_relative_to(Path(__file__).parents[1])
    clean = entry(
        model(), (LAT[2:], LON[2:]), VALUES[2:], ext_drift=drift[2:], cond_err=errors[2:]
    )
    np.testing.assert_array_equal(found, clean)


def spoiled(array, value):
    return np.where(np.arange(80) == 3, value, array)


@pytest.mark.parametrize(
    ("pos", "values", "options", "message"),
    [
        ((spoiled(LAT, 120), LON), VALUES, {}, "120.0 at index 3.*swapped"),
        ((LAT + 5e6, LON + 4e5), VALUES, {}, "metres"),
        ((LAT, spoiled(LON, np.nan)), VALUES, {}, "finite.*index 3"),
        (np.column_stack([LAT, LON]), VALUES, {}, r"\(2, n\).*\(80, 2\)"),
        ((LAT, LON), VALUES[1:], {}, r"\(80,\).*\(79,\)"),
        ((LAT, LON), spoiled(VALUES, np.inf), {}, "infinite.*index 3"),
        ((LAT, LON), np.nan * VALUES, {}, "all 80 values are missing"),
        ((LAT, LON), VALUES, {"cond_err": spoiled(LAT**2, -1)}, "cond_err.*index 3"),
        ((LAT, LON), VALUES, {"ext_drift": np.ones((80, 2))}, r"\(k, 80\).*\(80, 2\)"),
        ((LAT, LON), VALUES, {"drift_functions": "cubic"}, "'quadratic'"),
        ((LAT, LON), VALUES, {"normalizer": gs.normalizer.LogNormal}, "LogNormal needs"),
    ],
)
def test_errors_name_their_cause(entry, pos, values, options, message):
    with pytest.raises(ValueError, match=message):
        entry(model(), pos, values, **options)


@pytest.mark.parametrize("name", FITS)
def test_nothing_to_fit(name):
    with pytest.raises(ValueError, match="constant"):
        ENTRIES[name](model(), (LAT, LON), np.full(80, 0.1))
    with pytest.raises(ValueError, match="too few distinct places"):
        ENTRIES[name](model(), (np.arange(80) % 2, np.zeros(80)), VALUES)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (gs.Gaussian(dim=2), "latlon=True"),
        (gs.Gaussian(latlon=True, temporal=True), "the model has a time"),
    ],
)
def test_other_domains(bad, message):
    for function in *KRIGES, sk.log_likelihood, sk.fit_reml:
        with pytest.raises(ValueError, match=message):
            function(bad, (LAT, LON), VALUES)


@pytest.mark.parametrize("kind", KRIGES)
def test_targets(kind):
    krige = kind(model(), (LAT, LON), VALUES)
    assert np.shape(krige(([], []))) == (2, 0)
    assert krige.simulate(([], [1, 2]), size=3, mesh_type="structured").shape == (3, 0, 2)
    with pytest.raises(ValueError, match=r"1-D axes.*\(2, 2\)"):
        krige.structured(np.meshgrid(*TARGETS))
    with pytest.raises(ValueError, match="swapped"):
        krige(TARGETS[::-1])


@pytest.mark.parametrize("offset", [0, 1e-9])
def test_repeated_places_are_averaged(offset):
    smooth = model(nugget=0)
    pos = (np.append(LAT[:20], LAT[0] + offset), np.append(LON[:20], LON[0]))
    values = np.append(VALUES[:20], VALUES[0] + 2)
    averaged = VALUES[:20] + (np.arange(20) == 0)
    krige = sk.SparseKrige(smooth, pos, values)
    mean, variance = krige((LAT[:20], LON[:20]))
    np.testing.assert_allclose(mean, averaged, atol=1e-9)
    assert np.all((variance >= 0) & (variance < 1e-9))
    assert krige.cross_validate().mean[[0, 20]] == pytest.approx(values[[20, 0]])
    for name in "log_likelihood", "vecchia":
        assert ENTRIES[name](smooth, pos, values) == pytest.approx(
            ENTRIES[name](smooth, (LAT[:20], LON[:20]), averaged)
        )
    assert sk.fit_reml(smooth, pos, values, nugget=False, **FIXED).converged


TWICE = np.r_[:80, :8]


def test_fits_warn_of_duplicate_rows():
    data = (LAT[TWICE], LON[TWICE]), VALUES[TWICE]
    for fit in sk.fit_reml, sk.SubsetKrige:
        with pytest.warns(UserWarning, match="8 data are copies.*Drop the duplicate"):
            fit(model(), *data, **FIXED)
    assert "8 data are copies" in sk.select_model([model()], *data, **FIXED).rows[0].note


@pytest.mark.parametrize(
    ("differing", "options"), [(0, {"nugget": 10}), (0, {"cond_err": 10}), (5, {})]
)
def test_duplicates_are_harmless_if_the_noise_is_known_or_seen(differing, options):
    values = VALUES[TWICE] + 4 * (np.arange(88) >= 88 - differing)
    fitted = model()
    sk.fit_reml(fitted, (LAT[TWICE], LON[TWICE]), values, **options, **FIXED)
    assert fitted.nugget > 1


@pytest.mark.parametrize("function", [sk.SparseKrige, sk.log_likelihood])
def test_a_range_below_every_spacing(function):
    with pytest.warns(UserWarning, match="no pair of data is correlated"):
        function(model(len_scale=1e-4), (LAT, LON), VALUES)


@pytest.mark.parametrize("support", [0.5, 3])
def test_a_factor_too_large_is_refused(support):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*SubsetKrige"):
        sk.SparseKrige(model(len_scale=support), uniform(600_000), np.zeros(600_000))


def test_new_values_may_fill_rows_that_were_missing():
    with pytest.warns(UserWarning, match="left out 1"):
        krige = sk.SparseKrige(model(), (LAT, LON), spoiled(VALUES, np.nan))
    krige.set_condition(cond_val=VALUES)
    assert np.array_equal(
        krige(TARGETS), sk.SparseKrige(model(), (LAT, LON), VALUES)(TARGETS)
    )


@pytest.mark.parametrize("kind", KRIGES)
def test_exact_kriging_returns_the_average_of_repeats(kind):
    pos = np.append(LAT, [LAT[0]] * 3), np.append(LON, [LON[0]] * 3)
    values = np.append(VALUES, VALUES[0] + np.array([1, 2, 5]))
    fixed = {k: False for k in model().iso_arg if kind is sk.SubsetKrige}
    krige = kind(model(), pos, values, exact=True, **fixed)
    at = LAT[:2], LON[:2]
    expected = VALUES[0] + 2, VALUES[1]
    np.testing.assert_allclose(krige(at), [expected, [0, 0]], atol=1e-9)
    np.testing.assert_allclose(krige.simulate(at, size=2), [expected] * 2, atol=1e-9)
    np.testing.assert_allclose(krige(TARGETS), gs.Krige(model(), pos, values)(TARGETS))
    check = krige.cross_validate()
    assert (check.mean[0], check.var[0]) == pytest.approx((VALUES[0] + 8 / 3, 0))
