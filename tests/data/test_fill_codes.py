"""Codes for missing data are found however many they are, and real levels are not."""

import gstools as gs
import numpy as np
import pytest
from entries import ENTRIES, KRIGES
from truth import draw

import gstools_sphkc as sk

MODEL = sk.StepKernelSphere(len_scale=0.6, nugget=0.05, steps=16)
POS = np.random.default_rng(0).uniform([[0], [0]], [[50], [80]], (2, 400))
FIELD, TARGETS = 15 + draw(MODEL, POS), POS[:, :9] + 0.5
ROWS = np.arange(400)


def robustly(kind, values, pos=POS, **options):
    shape = {"mu": 1, "nu": 1} if kind is sk.SubsetKrige else {}
    return kind(MODEL, pos, values, robust=True, **shape, **options)


@pytest.mark.parametrize("kind", KRIGES)
@pytest.mark.parametrize(
    ("is_code", "code"),
    [
        (ROWS < 4, -9999),
        (ROWS < 20, 1e36),
        (ROWS < 80, -9999),
        (ROWS < 240, np.resize([-9999, -9998, 999.9], 400)),
        (POS[1] < 16, 0),
    ],
    ids=["1%", "5%", "20%", "several", "block"],
)
def test_codes_are_flagged_and_do_no_harm(kind, is_code, code):
    krige = robustly(kind, np.where(is_code, code, FIELD))
    assert np.all(krige.outlier_probability[is_code] > 0.99)
    assert np.mean(krige.outlier_probability[~is_code] > 0.5) <= 0.005
    clean = robustly(kind, FIELD[~is_code], POS[:, ~is_code])
    (mean, variance), expected = krige(TARGETS), clean(TARGETS)
    np.testing.assert_allclose((mean, variance), expected, atol=0.05)
    # Where the variance is small, these two are the tighter bounds.
    assert np.all(np.abs(mean - expected[0]) < np.sqrt(variance) / 2)
    np.testing.assert_allclose(variance, expected[1], rtol=0.2)


def test_a_code_among_the_real_values():
    values = np.where(ROWS < 80, 0, FIELD - 15 + 10 * np.tanh(POS[0] / 3 - 3))
    krige = robustly(sk.SubsetKrige, values)
    assert np.array_equal(krige.outlier_probability > 0.5, ROWS < 80)


@pytest.mark.filterwarnings("ignore:left out")
def test_every_entry_takes_codes_as_missing(entry):
    options = {"robust": True, "bounds": (0, None), "normalizer": gs.normalizer.LogNormal}
    coded, masked = (
        entry(
            sk.StepKernelSphere(var=0.01, nugget=1e-3, steps=8),
            POS[:, :90],
            np.where(ROWS < 18, code, FIELD)[:90],
            **options,
        )
        for code in (-9999, np.nan)
    )
    np.testing.assert_array_equal(coded, masked)


def test_codes_in_many_fields_groups_and_files(tmp_path):
    fields = np.where([ROWS < 80, ROWS == 7], -999, [FIELD, FIELD + 1])
    krige = robustly(sk.SubsetKrige, fields)
    assert np.array_equal(krige.outlier_probability > 0.99, fields == -999)
    krige.set_condition(cond_val=fields[0])
    assert np.array_equal(np.isnan(krige.cross_validate(groups=ROWS % 9).mean), ROWS < 80)
    krige.save(tmp_path / "fit")
    loaded = sk.SubsetKrige.load(tmp_path / "fit")
    assert np.array_equal(loaded.outlier_probability, krige.outlier_probability)
    assert np.array_equal(loaded(TARGETS), krige(TARGETS))


@pytest.mark.parametrize("step", [8, 500])
@pytest.mark.parametrize("digits", [0, 9])
@pytest.mark.parametrize("coast", [16, 40])
def test_land_and_sea_are_both_real(step, digits, coast):
    values = np.round(3 * FIELD + 3 * step * (POS[1] < coast), digits)
    assert robustly(sk.SubsetKrige, values).outlier_probability.max() < 0.5


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.maximum(FIELD, 15), {"robust": True}),
        (np.where(ROWS < 80, 999.9, FIELD), {"normalizer": "auto"}),
        (np.where(ROWS < 80, 999.9, FIELD), {"normalizer": gs.normalizer.LogNormal}),
        (np.where(ROWS < 80, 999.9, np.maximum(FIELD, 15)), {"bounds": (15, None)}),
    ],
)
def test_no_option_silences_ties_that_it_does_not_answer_for(values, options):
    with pytest.warns(UserWarning, match="values are tied at the"):
        ENTRIES["log_likelihood"](MODEL, POS, values, **options)
