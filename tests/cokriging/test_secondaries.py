"""What may be given as a secondary variable, and with which other options."""

import gstools as gs
import joblib
import numpy as np
import pytest
import xarray as xr
from cokriging_cases import HELD, OTHER, POS, SECOND, TARGETS, VALUES, draws, fitted
from subset_cases import crps
from time_cases import (
    DAYS,
    MODEL,
    RECORD,
    STATIONS,
    as_dates,
    fields,
    listed,
    product,
    scattered,
)

import gstools_sphkc as sk

THIRD = np.sin(OTHER[0] / 9) + SECOND**2 / 5


@pytest.fixture(scope="module")
def krige():
    return fitted(n_jobs=1)


@pytest.fixture(scope="module")
def alone():
    return fitted(None)


def test_units_signs_and_order_change_nothing():
    first = fitted([(OTHER, SECOND), (OTHER, THIRD)])
    second = fitted([(OTHER, 273 + 1e-3 * THIRD), (OTHER[:, ::-1], -1e7 * SECOND[::-1])])
    np.testing.assert_allclose(second(TARGETS), first(TARGETS), atol=1e-6)
    np.testing.assert_allclose(
        second.secondary_correlation[::-1] * [[-1], [1]],
        first.secondary_correlation,
        atol=1e-6,
    )
    assert first.secondary_correlation.shape == (2, len(first.pooled_model) + 1)


def test_the_primary_may_have_any_unit(krige):
    mean, variance = fitted(values=1e-9 * VALUES)(TARGETS)
    np.testing.assert_allclose([1e9 * mean, 1e18 * variance], krige(TARGETS), atol=1e-6)


def test_results_do_not_depend_on_the_workers(krige):
    with joblib.parallel_config("threading", n_jobs=2):
        np.testing.assert_array_equal(fitted()(TARGETS), krige(TARGETS))


def test_missing_values_are_dropped(krige):
    pos, values = np.hstack([TARGETS, OTHER]), np.append(np.full(30, np.nan), SECOND)
    for given in values[:, None], np.ma.masked_invalid(values):
        np.testing.assert_array_equal(fitted([(pos, given)])(TARGETS), krige(TARGETS))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ((OTHER, np.full(300, 0.1)), "is constant"),
        ((OTHER, 2 * OTHER[0], OTHER[0]), "is all explained by its drifts"),
        ((OTHER, np.full(300, np.nan)), "has no values"),
        ((([], []), []), "has no values"),
        (((OTHER[0], OTHER[1] + 150), SECOND), "is far from all the primary data"),
    ],
)
def test_a_useless_one_is_named_and_left_out(entry, message, krige, alone, tmp_path):
    with pytest.warns(UserWarning, match=rf"secondary\[0\] {message}"):
        beside, only = fitted([entry, (OTHER, SECOND)]), fitted([entry])
    np.testing.assert_array_equal(beside(TARGETS), krige(TARGETS))
    np.testing.assert_array_equal(only(TARGETS), alone(TARGETS))
    wanted = [0 * krige.secondary_correlation[0], krige.secondary_correlation[0]]
    beside.save(tmp_path / "fit.npz")
    for each in beside, sk.SubsetKrige.load(tmp_path / "fit.npz"):
        np.testing.assert_array_equal(each.secondary_correlation, wanted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secondary": (OTHER, SECOND)}, "one variable goes in a list too"),
        ({"secondary": ((*OTHER,), SECOND)}, "one variable goes in a list too"),
        ({"secondary": SECOND}, r"list of \(pos, values\)"),
        ({"secondary": [(OTHER, SECOND[1:])]}, r"in secondary\[0\], values must have"),
        ({"secondary": [(OTHER, [SECOND] * 2)]}, "one field"),
        ({"secondary": [(OTHER * 4, SECOND)]}, r"in secondary\[0\], latitudes"),
        ({"secondary": [((*OTHER, SECOND), SECOND)]}, "temporal=True"),
        ({"values": [VALUES, -VALUES]}, "many fields"),
        ({"large_scale": False}, "needs nested structures"),
        ({"len_scale": 0.5}, "needs nested structures"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(**options)


def test_a_grid_is_its_nodes_whatever_its_labels_order():
    axes = np.linspace(-30, 30, 14), np.linspace(-30, 30, 17)
    nodes = np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))
    ((values, second),) = draws([(0, POS), (1, nodes)])[1]
    grid = xr.DataArray(second.reshape(14, 17), {"lat": axes[0], "lon": axes[1]})
    wanted = fitted([(nodes, second)], values=values)(TARGETS)
    for entry in (axes, grid.values), ((grid.lat, grid.lon), grid[::-1].T):
        np.testing.assert_array_equal(fitted([entry], values=values)(TARGETS), wanted)


def test_gross_errors_in_either_variable(krige):
    values, second = VALUES.copy(), SECOND.copy()
    values[[5, 70]], second[[9, 100, 200]] = 12, -999
    robust = fitted([(OTHER, second)], values=values, robust=True)
    assert np.flatnonzero(robust.outlier_probability > 0.5).tolist() == [5, 70]
    assert crps(HELD, *robust(TARGETS)) < 1.1 * crps(HELD, *krige(TARGETS))
    assert np.isfinite(robust.cross_validate(groups=POS[0] // 20).crps)
    with pytest.warns(UserWarning, match=r"in secondary\[0\], .* such as -999"):
        fitted([(OTHER, second)])


def test_a_transform_and_a_bound_are_the_primarys():
    values, options = np.maximum(VALUES + 0.5, 0) ** 2, {"bounds": (0, None)}
    both, alone = (
        fitted(secondary, values=values, normalizer="auto", **options)
        for secondary in ([(OTHER, SECOND)], None)
    )
    assert both.distribution(TARGETS).ppf(0.001).min() == 0
    assert both.cross_validate().crps < alone.cross_validate().crps


def test_known_errors_and_exact_values_are_the_primarys():
    np.testing.assert_allclose(fitted(exact=True)(POS)[0], VALUES, atol=1e-9)
    np.testing.assert_allclose(fitted(nugget=0)(POS)[0], VALUES, atol=1e-5)
    errors = np.where(np.arange(110) % 2, 1e-9, 1.0)
    misses = np.abs(fitted(cond_err=errors)(POS)[0] - VALUES)
    assert misses[1::2].max() < 1e-4 < np.median(misses[::2])


def test_the_fits_that_are_read_are_the_primarys(krige, alone):
    assert alone.secondary_correlation.shape == (0, len(alone.pooled_model) + 1)
    assert krige.subset_variances.shape[1] == len(krige.pooled_model) + 1
    ours, theirs = (np.median(k.subset_parameters["var"]) for k in (krige, alone))
    assert ours == pytest.approx(theirs, rel=0.5)
    assert krige.to_model().var(0, 0) > 0


def test_new_data_and_a_new_trend_keep_the_secondary():
    krige = fitted(pos=POS[:, :105], values=VALUES[:105])
    krige.set_condition(POS, VALUES)
    krige.trend = trend = lambda lat, lon: lat / 3
    np.testing.assert_array_equal(krige(TARGETS), fitted(trend=trend)(TARGETS))


@pytest.mark.parametrize("count", [40, 110])
def test_a_saved_fit_is_whole(count, tmp_path):
    secondary = [(OTHER, SECOND, OTHER[1] % 7)]
    options = {"drift_functions": "linear", "robust": True, "subset_size": 250}
    krige = fitted(secondary, POS[:, :count], VALUES[:count], **options)
    krige.save(tmp_path / "fit.npz")
    again = sk.SubsetKrige.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(again(TARGETS), krige(TARGETS))
    np.testing.assert_array_equal(
        again.secondary_correlation, krige.secondary_correlation
    )


def test_a_secondary_carries_the_map_past_the_primarys_last_time(tmp_path):
    stations, other = scattered(25)[:2], scattered(500, 1, days=16)
    record, targets = listed(stations, np.arange(8)), scattered(200, 2, days=4)
    targets[2] += 12
    (field,) = fields(MODEL, np.hstack([record, other, targets]))
    values, second, held = np.split(field, [200, 700])
    data = product(), stations, values.reshape(8, 25)
    options = {"times": as_dates(np.arange(8)), "mu": 1, "nu": 1}
    secondary = [((*other[:2], as_dates(other[2])), 3 - second)]
    krige = sk.SubsetKrige(*data, secondary=secondary, **options)
    at = *targets[:2], as_dates(targets[2])
    alone = sk.SubsetKrige(*data, **options)
    assert crps(held, *krige(at)) < 0.8 * crps(held, *alone(at))
    krige.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(
        sk.SubsetKrige.load(tmp_path / "fit.npz")(at), krige(at)
    )
    for pos, message in (other, "are numbers, but"), (other[:2], "a row for each time"):
        with pytest.raises(ValueError, match=message):
            sk.SubsetKrige(*data, secondary=[(pos, second)], **options)


def test_a_second_record_has_the_same_times():
    options = {"times": DAYS, "mu": 1, "nu": 1, "subset_size": 500}
    data, second = (product(), STATIONS[:, :10], RECORD[:, :10]), RECORD[:, 10:]
    entries = (STATIONS[:, 10:], second), (listed(STATIONS[:, 10:], DAYS), second.ravel())
    fits = (sk.SubsetKrige(*data, secondary=[entry], **options) for entry in entries)
    np.testing.assert_array_equal(*(krige(scattered(9)) for krige in fits))


def test_other_classes_of_model_are_refused():
    with pytest.raises(ValueError, match="pass it as ext_drift"):
        sk.SubsetKrige(
            gs.Exponential(latlon=True), POS, VALUES, secondary=[(POS, VALUES)]
        )


@pytest.mark.parametrize("count", [12, 100, 150])
def test_groups_are_left_out_of_few_primary_data(count):
    rng = np.random.default_rng(0)
    pos, other = rng.uniform(0, 30, (2, count)), rng.uniform(0, 30, (2, 400))
    values, second = (
        np.sin(lat / 4) + np.cos(lon / 3) + 0.1 * rng.normal(size=lat.size)
        for lat, lon in (pos, other)
    )
    model, options = sk.StepKernelSphere(steps=8), {"mu": 1, "nu": 1}
    krige = sk.SubsetKrige(model, pos, values, secondary=[(other, second)], **options)
    check = krige.cross_validate(groups=np.arange(count) % 3)
    # The secondary stays, and shows the field to within about the noise.
    assert np.isfinite(check.mean).all() and check.rmse < 0.25
    assert check.coverage > 0.95 - 3 * np.sqrt(0.05 * 0.95 / count)
