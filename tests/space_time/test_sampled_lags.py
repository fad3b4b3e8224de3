"""Targets at lags that a fit has never seen get a warning, and no others do."""

import pickle

import numpy as np
import pytest
from time_cases import fields, product

import gstools_sphkc as sk

RNG, DAYS = np.random.default_rng(0), np.linspace(0, 30, 150)
SHIP = np.array([10 + 0 * DAYS, 1.5 * DAYS, DAYS])
SHIPS = np.hstack([SHIP[:, ::2], SHIP[:, ::2] + [[-60], [100], [0]]])
BUOY = np.array([*RNG.normal([[10], [20]], 1e-3, (2, 150)), DAYS])
SCATTERED = RNG.uniform(0, 30, (3, 150))
TRUTH, QUICK = product(len_scale=0.4, time_scale=6, nugget=0.02), {"mu": 1, "nu": 1}


def moved(pos, *shift):
    return pos + np.reshape(shift, (3, 1))


def by_subsets(pos, values, **fixed):
    return sk.SubsetKrige(product(steps=8), pos, values, **QUICK, **fixed)


def by_reml(pos, values, **fixed):
    model = product(steps=8)
    sk.fit_reml(model, pos, values, **QUICK, **fixed)
    return sk.SparseKrige(pickle.loads(pickle.dumps(model)), pos, values)


def by_regressor(pos, values):
    regressor = sk.KrigeRegressor(product(steps=8), fixed=QUICK).fit(pos.T, values)
    return lambda targets: regressor.predict(np.transpose(targets))


def by_pooled_model(pos, values):
    return sk.SparseKrige(by_subsets(pos, values).pooled_model, pos, values)


#: Data, targets that they have fixed the model for, others, and the warning for those.
CASES = {
    "ship": (SHIP, moved(SHIP, 0, 0.15, 0.1), moved(SHIP, 0, 0, 2), "one speed"),
    "two ships": (SHIPS, SHIPS, moved(SHIPS, 0, 0, 2), "one speed"),
    "buoy": (BUOY, moved(BUOY, 0, 0, 0.1), moved(BUOY, 0.1, 0, 0), "one place"),
    "one hour": (SCATTERED / [[1], [1], [720]], SHIP * [[1], [1], [0]], SHIP, "one time"),
}


@pytest.mark.parametrize("fit", [by_subsets, by_reml, by_regressor, by_pooled_model])
@pytest.mark.parametrize("name", CASES)
def test_only_the_targets_at_unseen_lags_are_warned_of(fit, name):
    pos, seen, unseen, message = CASES[name]
    krige = fit(pos, fields(TRUTH, pos)[0])
    krige(seen)
    with pytest.warns(UserWarning, match=f"{message}.*too narrow"):
        krige(unseen)


def test_every_answer_warns_and_so_does_a_saved_fit(tmp_path):
    by_subsets(BUOY, fields(TRUTH, BUOY)[0]).save(tmp_path / "fit.npz")
    krige, antipode = (
        sk.SubsetKrige.load(tmp_path / "fit.npz"),
        ([-10, -9], [200, 201], [3]),
    )
    for name in "structured", "distribution", "simulate", "average", "cell_average":
        with pytest.warns(UserWarning) as caught:
            getattr(krige, name)(antipode)
        assert any("one place" in str(each.message) for each in caught)


def test_a_time_range_of_the_users_own_leaves_no_doubt():
    values, (_, _, unseen, _) = fields(TRUTH, SHIP)[0], CASES["ship"]
    wanted = sk.SparseKrige(TRUTH, SHIP, values)(unseen)[1]
    replaced = by_reml(SHIP, values)
    replaced.model.time_scale = 6
    for krige in by_subsets(SHIP, values, time_scale=6), replaced:
        assert np.mean(krige(unseen)[1]) > 0.5 * np.mean(wanted)


@pytest.mark.parametrize("fit", [by_subsets, by_reml])
def test_crossing_tracks_and_scattered_data_fix_the_model_everywhere(fit):
    back = np.array([*SHIP[:2, ::-1] + [[1], [0]], DAYS])
    for pos in np.hstack([SHIP, back])[:, ::2], SCATTERED:
        krige = fit(pos, fields(TRUTH, pos)[0])
        for targets in SCATTERED[::-1], moved(SCATTERED, 0, 150, 1e4):
            assert np.isfinite(krige(targets)).all()
