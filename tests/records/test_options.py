"""Long records under the options for data, saved, labelled and on other workers."""

import pickle

import gstools as gs
import joblib
import numpy as np
import pytest
from record_cases import climate, fitted, months, trend_weights

import gstools_sphkc as sk

RNG = np.random.default_rng(2)
EVERYWHERE = RNG.uniform(0, 10, (2, 13))
STATIONS, PLACES, DATES = EVERYWHERE[:, 3:], EVERYWHERE[:, :4], months(5)
FIELD = climate(EVERYWHERE, 5, RNG, seasons=0.4)
VALUES = FIELD[:, 3:] + RNG.normal(0, 0.3, (60, 10))
VALUES[RNG.random(VALUES.shape) < 0.1] = np.nan
NODES = (*np.tile(PLACES, 60), DATES.repeat(4))
WEIGHTS = np.array([np.full(60, 1 / 60), trend_weights(DATES.astype(float))])
HEIGHTS = RNG.uniform(0, 2, 13)
#: A lapse rate that has seasons.
LAPSE = np.outer(-6 + 2 * np.cos(np.arange(60) * np.pi / 6), HEIGHTS)
SPOILED = np.where(np.arange(600).reshape(60, 10) % 97 == 3, 40.0, VALUES)
#: Values, options, the true field, and any arguments for targets at `PLACES`.
CASES = {
    "drift": (VALUES + LAPSE[:, 3:], {"ext_drift": HEIGHTS[3:]}, FIELD + LAPSE),
    "lognormal": (
        np.exp(VALUES / 5),
        {"normalizer": gs.normalizer.LogNormal()},
        np.exp(FIELD / 5),
    ),
    "bounds": (np.maximum(VALUES, -2), {"bounds": (-2, None)}, np.maximum(FIELD, -2)),
    "robust": (SPOILED, {"robust": True}, FIELD),
    "errors": (VALUES, {"cond_err": 0.09}, FIELD),
    "secondary": (
        VALUES,
        {
            "secondary": [
                (PLACES[:, :3], 7 - 2 * FIELD[:, :3] + RNG.normal(0, 0.5, (60, 3)))
            ]
        },
        FIELD,
    ),
}


def sums(krige, **drift):
    both = (
        krige.time_average(PLACES, DATES, **drift),
        krige.time_trend(PLACES, DATES, **drift),
    )
    return np.swapaxes(both, 0, 1)


@pytest.mark.parametrize("name", CASES)
def test_sums_agree_with_maps_ensembles_and_the_truth_and_are_saved(name, tmp_path):
    (values, options, truth), size = CASES[name], 150
    krige = fitted(STATIONS, values, times=DATES, **options)
    drift, at_nodes = (
        {"ext_drift": np.tile(HEIGHTS[:4], k)} if name == "drift" else {} for k in (1, 60)
    )
    mean, variance = found = sums(krige, **drift)
    maps = krige.distribution(NODES, **at_nodes).mean().reshape(60, 4)
    np.testing.assert_allclose(mean, WEIGHTS @ maps, 1e-6, 1e-9)
    assert np.all(
        np.abs(mean - WEIGHTS @ truth[:, :4])[:, :3] < 4.5 * np.sqrt(variance[:, :3])
    )

    # Under a transform, the nugget is in the means, as in those over regions.
    nugget = name in ("lognormal", "bounds")
    fields = krige.simulate(NODES, size, 1, nugget=nugget, **at_nodes).reshape(
        size, 60, 4
    )
    ratios = (WEIGHTS @ fields).std(axis=0) / np.sqrt(variance)
    assert np.all(np.abs(np.log(ratios)) < np.log(1.15) + 4 / np.sqrt(2 * size)), ratios

    krige.save(tmp_path / "fit.npz")
    np.testing.assert_allclose(
        sums(sk.SubsetKrige.load(tmp_path / "fit.npz"), **drift), found, 1e-9
    )


@pytest.fixture(scope="module")
def krige():
    return fitted(STATIONS, VALUES, times=DATES)


def test_a_map_of_trends_goes_to_xarray_and_does_not_depend_on_its_other_places(krige):
    grid = np.array([2.0, 5, 8]), np.array([1.0, 6])
    slope, variance = krige.time_trend(grid, DATES, mesh_type="structured")
    maps = sk.to_xarray(grid, {"slope": slope, "variance": variance}, "structured")
    one = maps.sel(lat=5, lon=6)
    np.testing.assert_allclose(
        [[one.slope], [one.variance]], krige.time_trend((5, 6), DATES), 1e-7
    )


def test_regions_and_cells_take_a_season_less_another(krige):
    grid = np.arange(3.0, 7), np.arange(3.0, 7), DATES[:12]
    weights = np.repeat([1, 0, -1, 0], 3) / 3
    for method in krige.average, krige.cell_average:
        mean, variance = method(grid, period=weights)
        each, spreads = method(grid)
        np.testing.assert_allclose(mean, each @ weights, atol=1e-3)
        # The errors that last cancel, so it is less than if the months were unrelated.
        assert np.all(
            (variance > 0) & (variance < (np.sqrt(spreads) @ np.abs(weights)) ** 2)
        )


def test_workers_and_copies_give_the_same_results(krige):
    from dask.distributed import Client

    def answers(krige):
        return np.append(sums(krige), krige.simulate(NODES, 2, 1))

    wanted = answers(krige)
    np.testing.assert_allclose(answers(pickle.loads(pickle.dumps(krige))), wanted, 1e-9)
    client = Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    )
    with client, joblib.parallel_config("dask"):
        np.testing.assert_allclose(answers(krige), wanted, 1e-9)


def test_summaries_follow_a_new_trend():
    krige = fitted(STATIONS[:, :5], VALUES[:, :5], times=DATES, cycles=None)
    before = sums(krige)
    krige.trend = 3.0
    np.testing.assert_allclose(sums(krige), before, atol=1e-7)


def test_trends_need_no_drift_and_do_not_depend_on_the_datas_level():
    plain, raised = (fitted(STATIONS, VALUES + level, times=DATES) for level in (0, 1e6))
    mean, variance = plain.time_trend(PLACES, DATES)
    found, spread = raised.time_trend(PLACES, DATES)
    assert np.all(np.abs(found - mean) < 0.05 * np.sqrt(variance))
    np.testing.assert_allclose(spread, variance, 0.05)
    simple = fitted(STATIONS, VALUES, times=DATES, unbiased=False)
    found, spread = simple.time_trend(PLACES, DATES)
    assert np.all(np.abs(found - WEIGHTS[1] @ FIELD[:, :4]) < 4 * np.sqrt(spread))
