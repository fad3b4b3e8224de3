import pickle
import re
from html.parser import HTMLParser

import gstools as gs
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import xarray as xr
from truth import draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._diagnostics import structures

KM = {"geo_scale": gs.KM_SCALE}
MODEL = sk.StepKernelSphere(var=3, len_scale=2500, nugget=1, **KM)
POS = np.divide(uniform(700), 2)
HEIGHT, COAST = np.random.default_rng(0).exponential(1, (2, 700))
VALUES = draw(MODEL, POS) + 15 - 6.5 * HEIGHT


class Cells(HTMLParser):
    """What a browser would show of a notebook's tables."""

    def __init__(self, shown):
        super().__init__()
        self.rows, self.tags = [], set()
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag in ("tr", "caption"):
            self.rows.append([])
        if tag in ("td", "th", "caption"):
            self.rows[-1].append("")

    def handle_data(self, data):
        self.rows[-1][-1] += " ".join(data.split())

    def named(self, *names):
        """Return the rows with some names, each as a dict by the headings."""
        found, header = [], None
        for row in self.rows:
            header = row if row[0] in ("Drift", "Structure") else header
            found += [dict(zip(header, row, strict=True))] if row[0] in names else []
        return found


def numbers(text):
    return [float(x) for x in re.findall(r"-?[\d.]+(?:e[+-]\d+)?", text.replace(",", ""))]


def assert_on_one_screen(summary):
    lines = summary.splitlines()
    assert len(lines) <= 50 and max(map(len, lines)) <= 100


def test_it_counts_the_data_and_gives_the_coefficients_and_the_structures():
    values = VALUES.copy()
    values[:7], values[10:30], values[50] = np.nan, -9999, 200
    model = MODEL + gs.Exponential(latlon=True, var=4, len_scale=300, **KM)
    with pytest.warns(UserWarning, match="left out 7"):
        krige = sk.SparseKrige(model, POS, values, ext_drift=HEIGHT, robust=True)
    text = " ".join((summary := krige.summary()).split())
    assert "673 used" in text and "7 missing and 20 codes for missing data" in text
    assert "1 given little weight" in text and repr(summary) == str(summary)
    rows = Cells(summary).named("constant", "ext_drift[0]")
    estimates, variances = krige.drift_coefficients()
    assert [float(row["estimate"]) for row in rows] == pytest.approx(estimates, 1e-3)
    errors = [float(row["standard error"]) for row in rows]
    assert errors == pytest.approx(np.sqrt(variances), 0.05)
    rows = Cells(summary).named("StepKernelSphere", "Exponential", "nugget")
    assert [(row["len_scale (km)"], row["share"]) for row in rows] == [
        ("2,500", "37.5%"),
        ("300", "50%"),
        ("", "12.5%"),
    ]
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()


def test_it_gives_the_transform_and_the_bounds():
    values, log = np.maximum(np.exp(draw(MODEL, POS)), 0.5), gs.normalizer.LogNormal()
    krige = sk.SparseKrige(MODEL, POS, values, normalizer=log, bounds=(0.5, None))
    text = " ".join(krige.summary().split())
    assert f"{np.sum(values == 0.5)} censored" in text and "bounds (0.5, None)" in text
    assert "LogNormal" in text and "estimate (normalised)" in text


def coast(lat, lon):
    return np.cos(lon / 20)


FRAME = pd.DataFrame({"height": HEIGHT, "coast": COAST})
GRID = FRAME.to_xarray().drop_vars("index")


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (HEIGHT, ["ext_drift[0]"]),
        (FRAME.height, ["height"]),
        (FRAME[["height"]], ["height"]),
        (FRAME.T, ["height", "coast"]),
        ([FRAME.coast, HEIGHT], ["coast", "ext_drift[1]"]),
        (pl.Series("height", HEIGHT), ["height"]),
        (GRID.height.assign_attrs(units="km"), ["height (km)"]),
        (GRID.to_array(), ["height", "coast"]),
        (pint.Quantity(HEIGHT, "km"), ["ext_drift[0] (km)"]),
    ],
)
def test_drifts_carry_their_names(given, names):
    functions = [coast, lambda lat, lon: lat]
    krige = sk.SparseKrige(MODEL, POS, VALUES, functions, given)
    krige.set_condition(cond_val=2 * VALUES)
    found = [row[0] for row in Cells(krige.summary()).rows]
    wanted = ["Drift", "constant", "coast", "drift_functions[1]", *names, "Structure"]
    assert found[found.index("Drift") :][: len(wanted)] == wanted
    krige.set_condition(POS, VALUES)
    assert "height" not in krige.summary()


def test_polynomials_and_a_regressor_s_columns_are_named():
    krige = sk.SparseKrige(MODEL, POS, VALUES, "quadratic")
    assert (
        len(Cells(krige.summary()).named("x", "y", "z", "x²", "xy", "y²", "xz", "yz"))
        == 8
    )
    assert_on_one_screen(sk.SparseKrige(MODEL, POS, VALUES, 5, HEIGHT).summary())
    table = FRAME.assign(lon=POS[1], lat=POS[0])[:150]
    regressor = sk.KrigeRegressor(fixed={"mu": 1, "nu": 1})
    summary = regressor.fit(table, pd.Series(VALUES[:150], name="t")).krige_.summary()
    height, _ = Cells(summary).named("height", "coast")
    assert (
        float(height["estimate"]) == pytest.approx(-6.5, abs=0.5) and "of t\n" in summary
    )


def test_names_with_markup_stay_text():
    name = "<b>$a_1$</b> & <script>"
    values, drift = (xr.DataArray(a, dims="station", name=name) for a in (VALUES, HEIGHT))
    summary = sk.SparseKrige(MODEL, POS, values, ext_drift=drift).summary()
    table = sk.select_model({name: gs.Exponential}, POS[:, :50], VALUES[:50])
    for shown in summary, table:
        cells = Cells(shown)
        assert name in [row[0] for row in cells.rows] and name in str(shown)
        assert not {"b", "script"} & cells.tags
        assert "mathjax_ignore" in shown._repr_html_()


def test_nested_structures_are_those_of_the_pooled_model_and_survive_a_file(
    tmp_path, monkeypatch
):
    values = xr.DataArray(VALUES, dims="station", name="t", attrs={"units": "K"})
    values = values.where(np.arange(700) > 4)
    with pytest.warns(UserWarning, match="left out 5"):
        krige = sk.SubsetKrige(MODEL, POS, values, ext_drift=FRAME.height)
    krige.save(tmp_path / "fit.npz")
    monkeypatch.setattr(sk.SubsetKrige, "_fit", None)
    summary = sk.SubsetKrige.load(tmp_path / "fit.npz").summary()
    assert summary == krige.summary()
    assert_on_one_screen(summary)
    assert "of t (K)" in summary and "5 missing" in summary

    rows, model = Cells(summary).named("scale", "nugget"), krige.pooled_model
    ranges = [numbers(row["range (km)"])[0] for row in rows[:-1]]
    assert ranges == pytest.approx(model.len_scales, 5e-3)
    shares = [numbers(row["share"])[0] / 100 for row in rows]
    assert shares == pytest.approx(np.append(model.vars, model.nugget) / model.sill, 5e-3)
    wanted = np.quantile(krige.subset_variances, [0.1, 0.9], axis=0).T
    np.testing.assert_allclose([numbers(row["in subsets"]) for row in rows], wanted, 5e-3)
    low, high = numbers(Cells(summary).named("height")[0]["in subsets"])
    assert -7 < low < high < -6

    monkeypatch.setattr(structures, "_LISTED", 4)
    rows = Cells(krige.summary()).named(
        "scale", f"{len(rows) - 3} smaller ones", "nugget"
    )
    assert len(rows) == 4
    assert sum(numbers(row["share"])[0] for row in rows) == pytest.approx(100, 5e-3)


def test_local_models_say_how_far_their_ranges_differ():
    krige = sk.SubsetKrige(gs.Exponential(latlon=True, **KM), POS, VALUES, None, HEIGHT)
    found = re.search(r"len_scale ([\d,]+ to [\d,]+)", " ".join(krige.summary().split()))
    wanted = np.quantile(krige.subset_parameters["len_scale"], [0.1, 0.9])
    assert numbers(found[1]) == pytest.approx(wanted, 5e-3)


def test_it_has_cycles_levels_platforms_and_secondaries(request):
    folder = request.path.parents[1] / "release"
    seasons = sk.SubsetKrige.load(folder / "version11.npz")
    assert_on_one_screen(summary := seasons.summary())
    assert re.search(r"from \d{4}-\d\d-\d\d to", summary) and "dropped" not in summary
    assert {row["cycle (days)"] for row in Cells(summary).named("cycle")} == {"365.24"}
    first = Cells(summary).named("scale")[0]["time range (days)"]
    assert numbers(first) == pytest.approx([seasons.pooled_model.time_scale_0], 5e-3)

    ships = sk.SubsetKrige.load(folder / "version12.npz")
    assert_on_one_screen(summary := ships.summary())
    assert "on 3 platforms" in " ".join(summary.split())
    assert len(Cells(summary).named("platform bias", "platform wandering")) == 2
    scales = Cells(summary).named("scale")
    assert all(numbers(v) for row in scales for k, v in row.items() if "vertical" in k)
    correlations = [float(row["corr[0]"]) for row in scales]
    wanted = ships.secondary_correlation[0, : len(scales)]
    assert correlations == pytest.approx(wanted, abs=0.006)


def test_it_takes_varying_and_temporal_models_and_many_fields():
    model = sk.VaryingKernelSphere(len_scale=lambda lat, lon: 0.3 + lat / 450, nugget=1)
    summary = sk.SparseKrige(model, POS, VALUES, None, HEIGHT).summary()
    (row,) = Cells(summary).named("VaryingKernelSphere")
    wanted = np.quantile(0.3 + POS[0] / 450, [0.1, 0.9])
    assert numbers(row["range (rad)"]) == pytest.approx(wanted, 5e-3)

    model = gs.Exponential(latlon=True, temporal=True, len_scale=0.2, anis=50, nugget=1)
    summary = sk.SparseKrige(model, (*POS, COAST), VALUES, None, HEIGHT).summary()
    assert Cells(summary).named("Exponential")[0]["time range"] == "10"

    fields = VALUES + np.arange(3)[:, None] * HEIGHT
    krige = sk.SparseKrige(MODEL, POS, fields, None, HEIGHT)
    (row,) = Cells(krige.summary()).named("ext_drift[0]")
    slopes = krige.drift_coefficients()[0][:, 1]
    assert "2,100 used, at 700 places, in 3 fields" in krige.summary()
    assert float(row["median estimate"]) == pytest.approx(slopes[1], 1e-3)
