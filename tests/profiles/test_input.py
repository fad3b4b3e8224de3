"""Vertical coordinates as users give them, right and wrong."""

from functools import cache

import gstools as gs
import numpy as np
import pytest
from column_cases import LEVELS, at, casts, drawn, fitted, ocean

import gstools_sphkc as sk

WHERE, TARGETS = casts(50), casts(5, 1, [10.0, 333, 600])
VALUES = drawn(ocean(WHERE, WHERE))
PLACES, GRID = (WHERE.lat[::8], WHERE.lon[::8]), ([0, 3, 6], [0, 3])


@cache
def usual():
    return fitted(WHERE, VALUES, subset_size=150)


def from_table(pos, values, vertical, **options):
    model = sk.StepKernelSphere(steps=16, temporal=len(pos) > 2 or "times" in options)
    options |= {"vertical": vertical, "subset_size": 150, "mu": 1, "nu": 1}
    return sk.SubsetKrige(model, pos, values, **options)


@pytest.mark.parametrize("levels", [LEVELS, np.arange(8) * 100.0])
def test_unit_direction_and_origin_change_nothing(levels):
    where, found = casts(50, levels=levels), []
    values = drawn(ocean(where, where))
    for change in (lambda z: z), (lambda z: 3 - z / 1000):
        own = where._replace(vertical=change(where.vertical))
        krige = fitted(own, values, subset_size=150)
        points = at(krige, TARGETS._replace(vertical=change(TARGETS.vertical)))
        layer = krige.average(GRID, levels=change(levels), layer=True)
        found.append(np.append(points, layer))
    assert krige.subset_pos.shape[0] == 3 < krige.subset_pos.shape[1]
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("values", "vertical"),
    [
        (VALUES.reshape(50, 8), LEVELS),
        (VALUES.reshape(50, 8), np.tile(LEVELS, (50, 1))),
        (VALUES.reshape(50, 8).T, LEVELS[:, None]),
    ],
)
def test_a_table_of_profiles_is_their_list(values, vertical):
    found = at(from_table(PLACES, values, vertical), TARGETS)
    np.testing.assert_allclose(found, at(usual(), TARGETS), atol=1e-6)


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_table_of_profiles_takes_a_platform_for_each(is_turned):
    ships, table = ["a", 2, None, "d", "e"] * 10, VALUES.reshape(50, 8)
    table = (table.T, LEVELS[:, None]) if is_turned else (table, LEVELS)
    found = from_table(PLACES, *table, platform=ships).platform_bias
    each = np.repeat(np.array(ships, object), 8)
    wanted = from_table(WHERE.pos, VALUES, WHERE.vertical, platform=each).platform_bias
    assert list(found) == ["a", 2, "d", "e"]
    np.testing.assert_allclose([*found.values()], [*wanted.values()], atol=1e-6)


def test_a_table_of_profiles_with_their_dates():
    where, targets = casts(20, days=30), casts(3, 1, days=30)
    values, start = drawn(ocean(where, where)), np.datetime64("1970-01-01")
    dates = start + (where.time[::8] * 86400).round().astype("m8[s]")
    krige = from_table(
        (where.lat[::8], where.lon[::8], dates), values.reshape(-1, 8), LEVELS
    )
    found = krige((*targets[:2], start + 9), vertical=targets.vertical)
    wanted = fitted(where, values, subset_size=150)(
        (*targets[:2], 9), vertical=targets.vertical
    )
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_record_of_profiles_at_stations():
    stations, times = casts(6, levels=LEVELS[::2]), np.arange(6.0)
    where = stations.take(np.tile(np.arange(24), 6))._replace(time=times.repeat(24))
    values, targets = drawn(ocean(where, where)), casts(3, 1, LEVELS[:6], 5)
    pos = stations.lat[::4], stations.lon[::4]
    record = from_table(pos, values.reshape(6, 6, 4), LEVELS[::2], times=times)
    wanted = fitted(where, values, subset_size=150)
    np.testing.assert_allclose(at(record, targets), at(wanted, targets), atol=1e-6)


def test_a_square_table_must_say_which_axis_has_the_levels():
    pos, values = (PLACES[0][:8], PLACES[1][:8]), VALUES[:64].reshape(8, 8)
    with pytest.raises(ValueError, match=r"places or the levels.*\(1, 8\)"):
        from_table(pos, values, LEVELS)
    assert from_table(pos, values, LEVELS[None]).cond_no == 64


def test_data_on_one_level_give_the_answer_without_it():
    where = casts(400, levels=[5.0])
    values = drawn(ocean(where, where))
    with pytest.warns(UserWarning, match="all data are on one level"):
        krige = fitted(where, values, subset_size=150)
    plain = fitted(where._replace(vertical=None), values, subset_size=150)
    wanted = plain(TARGETS.pos)
    np.testing.assert_allclose(krige(TARGETS.pos, vertical=5), wanted, atol=1e-12)
    np.testing.assert_allclose(krige(TARGETS.pos), wanted, atol=1e-12)
    with pytest.warns(UserWarning, match="level 50 is far beyond"):
        mean, _ = krige.average(GRID, levels=[5, 50], layer=True)
    assert mean == pytest.approx(plain.average(GRID)[0])


def test_a_single_profile_is_interpolated():
    depth, between = np.arange(0, 500, 10.0), np.arange(5, 490, 10.0)
    krige = from_table((3, 4), np.sin(depth / 60), depth, len_scale=0.1)
    mean, variance = krige(([3], [4]), levels=between)
    assert np.all(np.abs(mean[0] - np.sin(between / 60)) < 4 * np.sqrt(variance[0]))
    assert variance.max() < 0.01


def test_a_single_place_is_warned_of():
    depth = np.arange(0, 500, 10.0)
    with pytest.warns(UserWarning, match="all data are at one place"):
        sk.SubsetKrige(sk.StepKernelSphere(), (3, 4), np.sin(depth / 60), vertical=depth)


@pytest.mark.parametrize(
    "call",
    [
        lambda k, **z: k(TARGETS.pos, **z),
        lambda k, **z: k.distribution(TARGETS.pos, **z),
        lambda k, **z: k.simulate(TARGETS.pos, **z),
        lambda k, **z: k.average(GRID, **z),
        lambda k, **z: k.cell_average(GRID, **z),
    ],
)
def test_targets_need_levels_that_were_observed(call):
    with pytest.raises(ValueError, match=r"targets have none; pass vertical=.*levels="):
        call(usual())
    with pytest.raises(ValueError, match="not both"):
        call(usual(), vertical=1, levels=[1, 2])
    for far in {"vertical": -500}, {"levels": [10, 2000]}:
        with pytest.warns(
            UserWarning, match="far beyond the data, which lie from 0 to 700"
        ):
            call(usual(), **far)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [[1, 2], [3, 4]]}, "levels must be one axis"),
        ({"levels": [1, np.nan]}, "levels must be finite"),
        ({"levels": []}, "levels is empty"),
        ({"vertical": np.inf}, "must not be infinite"),
        ({"vertical": np.ones((2, 3))}, r"vertical must have shape \(3, 2\).*transposed"),
        ({"vertical": 1, "layer": True}, "layer needs levels="),
        ({"levels": [1, 2], "layer": [1, 2, 3]}, r"the shape \(2,\), got shape \(3,\)"),
        ({"levels": [1, 2], "layer": [0, 0]}, "0 on all levels"),
        ({"levels": [1, 2], "layer": [1, np.nan]}, "layer must be finite"),
        ({"levels": [1, 2], "layer": "mean"}, "True or False"),
    ],
)
def test_bad_levels(options, message):
    with pytest.raises(ValueError, match=message):
        usual().average(GRID, **options)


def test_no_targets_or_no_levels():
    assert usual()(([], []), levels=[1, 2])[0].shape == (0, 2)
    assert usual()(TARGETS.pos, levels=[])[0].shape == (15, 0)


def test_a_missing_vertical_position_needs_a_missing_value():
    vertical, values = WHERE.vertical.copy(), VALUES.copy()
    vertical[7] = np.nan
    with pytest.raises(ValueError, match=r"vertical must be finite.*index 7"):
        fitted(WHERE, values, vertical=vertical)
    values[7] = np.nan
    with pytest.warns(UserWarning, match="left out 1 of 400"):
        assert fitted(WHERE, values, vertical=vertical).cond_no == 399
    with pytest.raises(ValueError, match=r"vertical must have shape \(400,\)"):
        fitted(WHERE, VALUES, vertical=vertical[:9])


def test_data_without_levels_refuse_them_at_targets():
    krige = sk.SparseKrige(sk.StepKernelSphere(nugget=0.1), PLACES, VALUES[::8])
    for name in "vertical", "levels":
        with pytest.raises(ValueError, match=f"{name} was given.*SubsetKrige"):
            krige(GRID, "structured", **{name: 1})


@pytest.mark.parametrize("name", ["vertical", "platform"])
@pytest.mark.parametrize(
    "function", [sk.SparseKrige, sk.fit_reml, sk.log_likelihood, sk.select_model]
)
def test_single_models_point_to_subsets(function, name):
    with pytest.raises(ValueError, match=f"{name} cannot go with.*SubsetKrige"):
        function(sk.StepKernelSphere(), WHERE.pos, VALUES, **{name: WHERE.vertical})


@pytest.mark.parametrize("name", ["vertical", "platform"])
def test_other_models_have_no_such_structures(name):
    with pytest.raises(ValueError, match=f"{name} needs nested structures"):
        sk.SubsetKrige(
            gs.Exponential(latlon=True), WHERE.pos, VALUES, **{name: WHERE.vertical}
        )


def test_the_pooled_model_is_that_of_one_level():
    model = usual().pooled_model
    assert (
        not model.temporal and usual().subset_variances.shape[1] == len(model.models) + 1
    )
    surface = sk.SparseKrige(model, PLACES, VALUES[::8])
    assert surface.cross_validate().coverage > 0.95 - 4 * np.sqrt(0.05 / 50)
    with pytest.raises(ValueError, match="single model has no vertical range"):
        usual().to_model()


def test_new_data_keep_or_replace_their_levels():
    krige = fitted(WHERE.take(np.s_[:160]), VALUES[:160], subset_size=150)
    before = at(krige, TARGETS)
    with pytest.raises(ValueError, match="new positions need it too"):
        krige.set_condition(WHERE.pos, VALUES)
    krige.set_condition(cond_val=VALUES[:160] + 1)
    np.testing.assert_allclose(
        at(krige, TARGETS), before + np.array([[1], [0]]), atol=1e-6
    )
    krige.set_condition(PLACES, VALUES.reshape(50, 8), vertical=LEVELS)
    np.testing.assert_allclose(at(krige, TARGETS), at(usual(), TARGETS), atol=1e-9)


def test_fields_of_other_levels_are_not_kept():
    krige = usual()
    krige(TARGETS.pos, vertical=10, store=["shallow", "its_variance"])
    krige(TARGETS.pos, levels=[300, 400])
    assert sorted(krige.field_names) == ["field", "krige_var"]
