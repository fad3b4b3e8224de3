import io
import sys

import gstools as gs
import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats
from truth import draw, uniform

import gstools_sphkc as sk

KM = {"latlon": True, "geo_scale": gs.KM_SCALE}
MODEL = sk.StepKernelSphere(len_scale=3000, nugget=0.1, **KM)
POS = np.divide(uniform(150), 3)
VALUES = draw(MODEL, POS)
#: Matplotlib would take this for a broken formula, and would leave it out of a legend.
TYPED = r"_cost in $ per $\nothing{"


@pytest.fixture(autouse=True)
def _settings_are_left_alone():
    before = dict(mpl.rcParams.copy())
    yield
    pyplot.close("all")
    assert dict(mpl.rcParams.copy()) == before


def labelled(values, name="temperature", units="K"):
    return xr.DataArray(values, dims="station", name=name, attrs={"units": units})


def texts(figure):
    """Draw a figure, which fails on a bad formula, and return all that it says."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(mpl.text.Text)]


def test_a_variogram_holds_its_numbers_and_its_units():
    found = sk.SparseKrige(MODEL, POS, labelled(VALUES)).variogram()
    ax = found.plot()
    points, curve = ax.lines
    np.testing.assert_array_equal(points.get_data(), [found.distance, found.gamma])
    np.testing.assert_array_equal(curve.get_data(), [found.distance, found.model])
    assert (points.get_linestyle(), curve.get_linestyle()) == ("None", "-")
    assert ax.get_xlabel() == "great-circle distance (km)"
    assert ax.get_ylabel() == "semivariance of temperature (K²)"
    # A second one on the same axes has another colour.
    assert found.plot(ax) is ax and len({line.get_color() for line in ax.lines}) == 2
    assert len(pyplot.get_fignums()) == 1


def test_axes_are_logarithmic_only_for_many_scales():
    pos = np.hstack([POS, np.divide(uniform(100, 1), 1000)])
    model = sk.StepKernelSphere(len_scale=3000, nugget=1e-4, **KM)
    krige = sk.SparseKrige(model, pos, draw(model, pos))
    ax = krige.variogram().plot()
    assert ax.get_xscale() == ax.get_yscale() == "log"
    ax = krige.variogram(np.linspace(0, 5000, 40)).plot()
    assert ax.get_xscale() == ax.get_yscale() == "linear"
    assert ax.get_xlim()[0] <= 0 and ax.get_ylim()[0] <= 0


@pytest.mark.parametrize("count", [2, 9])
def test_each_lag_has_its_own_points_and_curve(count):
    model = sk.StepKernelSphere(
        len_scale=3000, nugget=1, temporal=True, time_scale=5, **KM
    )
    record = np.random.default_rng(0).normal(size=(12, 20))
    dates = np.datetime64("2020-01-01") + np.arange(12)
    found = sk.SparseKrige(model, POS[:, :20], record, times=dates).variogram(
        lags=range(count)
    )
    ax = found.plot()
    for k, is_known in enumerate(found.counts > 0):
        drawn = [line.get_ydata() for line in ax.lines[2 * k : 2 * k + 2]]
        np.testing.assert_array_equal(
            drawn, [found.gamma[k, is_known], found.model[k, is_known]]
        )
    assert len({str(line.get_color()) for line in ax.lines}) == count
    assert "lag 1 days" in texts(ax.figure)
    # The same station at two times is on the axis too.
    assert ax.get_xlim()[0] <= 0


def test_a_cross_validation_holds_its_numbers():
    check = sk.SparseKrige(MODEL, POS, labelled(VALUES)).cross_validate()
    scatter, normal, coverage, chart = (figure := check.plot()).axes[:4]
    np.testing.assert_allclose(scatter.lines[0].get_data(), [VALUES, check.mean])
    assert scatter.get_xlabel() == "observed temperature (K)"
    quantiles = stats.norm.ppf((np.arange(150) + 0.5) / 150)
    np.testing.assert_allclose(normal.lines[0].get_data(), [quantiles, np.sort(check.z)])
    levels, inside = np.divide(coverage.lines[0].get_data(), 100)
    wanted = np.mean(np.abs(check.z) < stats.norm.ppf((1 + levels[:, None]) / 2), axis=1)
    np.testing.assert_allclose(inside, wanted)
    (marks,), order = chart.collections, np.argsort(np.abs(check.z))
    np.testing.assert_allclose(marks.get_offsets(), POS[::-1, order].T)
    np.testing.assert_allclose(marks.get_array(), check.z[order])
    said = " ".join(texts(figure))
    assert f"RMSE {check.rmse:.3g}, bias {check.bias:.2g}" in said
    assert f"{check.coverage:.1%} in the 95% interval" in said


def test_the_map_has_stations_in_one_piece_across_the_date_line():
    pos = POS[0], (POS[1] + 360) % 360 - 180
    fields = np.array([draw(MODEL, POS, seed) for seed in range(3)])
    fields[0, :5] = np.nan
    check = sk.SparseKrige(MODEL, pos, fields).cross_validate()
    (marks,) = check.plot().axes[3].collections
    assert np.ptp(marks.get_offsets()[:, 0]) == pytest.approx(np.ptp(POS[1]))
    wanted = np.sort(np.sqrt(np.nanmean(check.z**2, axis=0)))
    np.testing.assert_allclose(marks.get_array(), wanted)


def test_a_gross_error_leaves_room_for_the_other_errors():
    values = np.append(VALUES[:-1], 90)
    figure = sk.SparseKrige(MODEL, POS, values, robust=True).cross_validate().plot()
    assert "z (logarithmic beyond 5)" in texts(figure)


def test_a_selection_holds_each_candidate_s_curve_and_scores():
    models = {"bad": gs.Exponential(), "a": gs.Gaussian(**KM), "b": gs.Exponential}
    models["nested"] = sk.SubsetKrige
    table = sk.select_model(models, POS, labelled(VALUES))
    variogram, aic, crps, coverage = (figure := table.plot()).axes
    rows = table.rows[:3]
    for row, line in zip(rows, variogram.lines, strict=False):
        own = sk.SparseKrige(row.model, POS, VALUES).variogram()
        distance = own.distance * gs.KM_SCALE / row.model.geo_scale
        np.testing.assert_allclose(line.get_data(), [distance, own.model], 1e-6)
    np.testing.assert_allclose(variogram.lines[3].get_ydata(), own.gamma)
    assert [label.get_text() for label in aic.get_yticklabels()] == [r.name for r in rows]
    for ax, wanted in [
        (aic, [0, rows[1].aic - rows[0].aic]),
        (crps, [row.crps for row in rows]),
        (coverage, [100 * row.coverage for row in rows]),
    ]:
        drawn = ax.collections[0].get_offsets()
        np.testing.assert_allclose(drawn.T, [wanted, range(len(wanted))])
    assert "CRPS (K)" in texts(figure) and "bad" not in texts(figure)


def test_candidates_that_leave_other_residuals_show_their_own():
    models = {
        "short": gs.Spherical(len_scale=700, **KM),
        "long": gs.Exponential(len_scale=9e3, **KM),
    }
    options = {"drift_functions": "quadratic"}
    table = sk.select_model(models, POS, VALUES, len_scale=False, nugget=0.01, **options)
    lines = table.plot().axes[0].lines
    for k, row in enumerate(table):
        own = sk.SparseKrige(row.model, POS, VALUES, **options).variogram()
        drawn = [line.get_ydata() for line in lines[2 * k : 2 * k + 2]]
        np.testing.assert_allclose(drawn, [own.model, own.gamma])


def test_users_text_is_drawn_as_typed():
    values = labelled(VALUES, TYPED, "$")
    krige = sk.SparseKrige(MODEL, POS, values)
    assert f"semivariance of {TYPED} (($)²)" in texts(krige.variogram().plot().figure)
    assert f"observed {TYPED} ($)" in texts(krige.cross_validate().plot())
    table = sk.select_model({TYPED: gs.Exponential}, POS, values)
    assert texts(table.plot()).count(TYPED) >= 2


def test_without_matplotlib_the_numbers_work_and_plot_names_the_extra(monkeypatch):
    for name in [name for name in sys.modules if name.split(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    krige = sk.SparseKrige(MODEL, POS, VALUES)
    table = sk.select_model([gs.Exponential], POS, VALUES)
    assert "150 used" in krige.summary() and table.rows[0].crps > 0
    for result in krige.variogram(), krige.cross_validate(), table:
        with pytest.raises(ImportError, match=r"gstools-sphkc\[plot\]"):
            result.plot()
    monkeypatch.undo()
