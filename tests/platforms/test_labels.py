"""Platforms as users label them, and those that tell nothing."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from column_cases import at, drawn, fitted, ocean, reloaded
from platform_cases import voyages

WHERE, ERRORS = voyages(240, 6)
VALUES = drawn(ocean(WHERE, WHERE)) + ERRORS
POS = np.array([0.0, 3, 6]), np.array([1.0, -4, 8])
NAMES = np.array(["Ajax", "Bristol", "Cumberland", "Dart", "Eclipse", "Fox"])


@cache
def usual():
    return fitted(WHERE, VALUES)


@pytest.mark.parametrize(
    ("names", "convert"),
    [
        (NAMES, list),
        (NAMES, pd.Categorical),
        (NAMES.astype("S"), np.array),
        (np.array([7.5, -1, 0, 1e9, 3, 2]), pd.Series),
        (np.array([1, "1", 2.5, "b", 7, "c"], object), np.array),
    ],
)
def test_labels_of_any_kind(names, convert):
    krige = reloaded(fitted(WHERE, VALUES, platform=convert(names[WHERE.platform])))
    found = krige(POS, platform=names[[4, 0, 4]]), krige(POS, platform=names[2])
    wanted = usual()(POS, platform=[4, 0, 4]), usual()(POS, platform=[2] * 3)
    np.testing.assert_allclose(found, wanted, atol=1e-9)
    assert list(krige.platform_bias) == names.tolist()
    np.testing.assert_allclose(
        [*krige.platform_bias.values()], [*usual().platform_bias.values()]
    )


def test_a_labelled_array_is_aligned():
    xr = pytest.importorskip("xarray")
    coords = {"report": np.arange(240)}
    lat, lon, values, ships = (
        xr.DataArray(a, coords) for a in (*WHERE.pos, VALUES, NAMES[WHERE.platform])
    )
    krige = fitted(WHERE._replace(lat=lat, lon=lon), values, platform=ships[::-1])
    assert krige.platform_bias["Dart"] == pytest.approx(usual().platform_bias[3])


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_label_shares_nothing(missing):
    labels, is_lost = WHERE.platform.astype(object), WHERE.platform == 5
    labels[is_lost] = missing
    krige = fitted(WHERE, VALUES, platform=labels)
    own = fitted(
        WHERE, VALUES, platform=np.where(is_lost, 9 + np.arange(240), WHERE.platform)
    )
    np.testing.assert_allclose(krige(POS), own(POS), atol=1e-9)
    assert list(krige.platform_bias) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(
        krige(POS, platform=[missing] * 3), krige(POS, platform="new")
    )
    np.testing.assert_allclose(reloaded(krige)(POS), krige(POS))


def test_an_unknown_platform_adds_its_error_to_the_field():
    field, new = usual()(POS), usual()(POS, platform="new")
    np.testing.assert_allclose(new[0], field[0])
    assert np.all(new[1] - field[1] > ERRORS.var() / 2)


@pytest.mark.parametrize("labels", ["one", np.zeros(240), np.arange(240), [None] * 240])
def test_one_platform_for_all_or_for_each_is_as_none(labels):
    krige = fitted(WHERE, VALUES, platform=labels)
    wanted = fitted(WHERE._replace(platform=None), VALUES)(POS)
    np.testing.assert_array_equal(krige(POS), wanted)
    np.testing.assert_array_equal(reloaded(krige)(POS, platform="new"), wanted)
    assert len(krige.platform_bias) == len(set(np.ravel(labels)) - {None})
    for estimate, variance in krige.platform_bias.values():
        assert estimate == 0 and variance == pytest.approx(VALUES.var())


def test_a_platform_that_meets_no_other_has_a_wide_variance():
    where = WHERE._replace(lon=WHERE.lon + 150 * (WHERE.platform == 5))
    bias = fitted(where, drawn(ocean(where, where)) + ERRORS).platform_bias
    assert bias[5][1] > 2 * max(bias[ship][1] for ship in range(5))


def test_the_pooled_model_has_no_error_of_platforms():
    exaggerated = fitted(WHERE, VALUES + 20 * ERRORS).pooled_model
    assert exaggerated.var + exaggerated.nugget < (21 * ERRORS).var() / 4


def test_exact_kriging_gives_a_platforms_own_reading():
    krige, some = fitted(WHERE, VALUES, exact=True), WHERE.take(np.s_[:6])
    np.testing.assert_allclose(at(krige, some), [VALUES[:6], np.zeros(6)], atol=1e-9)
    assert np.all(krige(some.pos)[1] > 0.01)


def test_bad_labels():
    with pytest.raises(ValueError, match=r"platform must have shape \(240,\)"):
        fitted(WHERE, VALUES, platform=["a", "b"])
    with pytest.raises(ValueError, match=r"platform must have shape \(3,\)"):
        usual()(POS, platform=[1, 2])
    plain = fitted(WHERE.take(np.s_[:40])._replace(platform=None), VALUES[:40])
    assert plain.platform_bias == {}
    with pytest.raises(ValueError, match="platform was given, but the data have none"):
        plain(POS, platform=1)
    with pytest.raises(ValueError, match="use text or numbers"):
        reloaded(
            fitted(
                WHERE,
                VALUES,
                platform=np.array([object() for _ in range(6)])[WHERE.platform],
            )
        )
