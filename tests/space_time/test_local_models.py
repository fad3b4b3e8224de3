"""`SubsetKrige` with a time, against exact kriging with the true model."""

import gstools as gs
import numpy as np
import pytest
from subset_cases import crps, expected_coverage, expected_crps
from time_cases import (
    DAYS,
    MODEL,
    POS,
    RECORD,
    STATIONS,
    TARGETS,
    VALUES,
    as_dates,
    fields,
    kriged,
    listed,
    matrix,
    product,
    scattered,
)

import gstools_sphkc as sk

SLOW_AND_FAST = product(len_scale=[2, 60], nugget=0.02) + product(
    len_scale=[0.5, 5], var=0.5
)


def assert_true_coverage(hits, count):
    # Errors are correlated, so about a third of them count.
    assert np.mean(hits) == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 3 / count))


@pytest.mark.slow
@pytest.mark.parametrize("are_stations", [False, True])
def test_slow_and_fast_structures_are_as_with_the_true_model(are_stations):
    pos, truth, between = scattered(1200), SLOW_AND_FAST, scattered(300, 1)
    if are_stations:
        pos = listed(pos[:2, :60], np.arange(20))
        truth += product(len_scale=[1e-6, 1e4], var=0.1)
        between[:2, :150] = pos[:2, :150]
    beyond = between * [[1], [1], [0.4]] + [[0], [0], [20]]
    scores, hits = [], []
    for values in fields(truth, pos, 3):
        ours, best = (
            sk.SubsetKrige(product(), pos, values),
            sk.SparseKrige(truth, pos, values),
        )
        cases = [(best(at), ours(at), best(at)) for at in (between, beyond)]
        scores.append([[expected_crps(b, f[k]) for b, *f in cases] for k in (0, 1)])
        hits.append([expected_coverage(b, found) for b, found, _ in cases])
    assert np.all(np.divide(*np.mean(scores, axis=0)) < 1.05)
    for share in np.mean(hits, axis=0):
        assert_true_coverage(share, 900)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [True, False])
def test_the_two_limits_are_as_with_the_right_spatial_method(changes):
    truth = product(len_scale=0.5, time_scale=0.1 if changes else 1e12, nugget=0.05)
    places, days, scores = scattered(250)[:2], np.arange(6), []
    for field in fields(truth, listed(places, days), 3).reshape(3, 6, 250):
        record, held = field[:, :150], field[:, 150:].ravel()
        ours = sk.SubsetKrige(product(), places[:, :150], record, times=days)
        data = (
            (places[:, :150], record) if changes else (ours._rows.pos[:2], record.ravel())
        )
        right = sk.SubsetKrige(sk.StepKernelSphere(), *data)(places[:, 150:])
        right = [np.broadcast_to(a, (6, 100)).ravel() for a in right]
        scores.append(
            [crps(held, *ours(listed(places[:, 150:], days))), crps(held, *right)]
        )
    assert np.divide(*np.mean(scores, axis=0)) < 1.03


@pytest.fixture(scope="module")
def krige():
    return kriged(sk.SubsetKrige, n_jobs=1)


def test_subsets_are_local_and_merge_smoothly_in_time(krige):
    assert np.unique(krige.subset_pos[2]).size > 1
    # A jump would stay as large when the steps are ten times shorter.
    paths = (krige((0 * t, t, t)) for t in (np.linspace(-3, 23, n) for n in (500, 5000)))
    coarse, fine = (np.abs(np.diff(path)).max(axis=1) for path in paths)
    assert np.all(fine < coarse / 4)


def test_the_pooled_model_has_the_time_ranges(krige):
    model = krige.pooled_model
    assert krige.subset_variances.shape == (krige.subset_pos.shape[1], len(model) + 1)
    assert 3 < max(model.models, key=lambda term: term.var).time_scale < 12
    mean, variance = krige(TARGETS)
    pooled = sk.SparseKrige(model, POS, VALUES)(TARGETS)[0]
    assert np.mean((pooled - mean) ** 2 / variance) < 0.1
    assert 3 < np.median(krige.subset_parameters["time_scale"]) < 12
    fixed = kriged(sk.SubsetKrige, time_scale=4).pooled_model
    assert {term.time_scale for term in fixed.models} == {4}
    with pytest.raises(ValueError, match="no time"):
        krige.to_model()


def test_results_do_not_depend_on_the_workers(krige):
    in_processes = kriged(sk.SubsetKrige, n_jobs=2)
    np.testing.assert_array_equal(in_processes(TARGETS), krige(TARGETS))


@pytest.mark.parametrize("period", [False, True])
def test_area_means_have_the_errors_of_exact_kriging(krige, period):
    grid = np.arange(-28, 30, 4), np.arange(-28, 30, 4), [3, 4, 9, 15]
    mean, variance = krige.average(grid, period=period)
    best, least = kriged(sk.SparseKrige).average(grid, period=period)
    assert np.all(np.abs(np.log(variance / least)) < 2 * np.log(1.25))
    assert np.all(np.abs(mean - best) < np.sqrt(least))


def test_ensembles_have_the_kriging_mean_and_variance(krige):
    (mean, variance), size = krige(TARGETS), 500
    z = (krige.simulate(TARGETS, size, seed=1) - mean) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < 5 / np.sqrt(size)
    assert np.abs(z.var(axis=0) - 1).max() < 5 * np.sqrt(2 / size)


OWN = gs.Exponential(latlon=True, temporal=True)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (OWN, {}),
        (OWN + OWN, {"large_scale": False}),
        (product(steps=8), {"large_scale": False}),
        (product(steps=8), {"drift_functions": "linear", "robust": True}),
        (MODEL, dict.fromkeys(MODEL.iso_arg, False)),
    ],
)
def test_other_models_fit_and_are_saved_whole(model, options, tmp_path):
    dates, targets = as_dates(DAYS), (*TARGETS[:2], as_dates(TARGETS[2] / 2))
    krige = sk.SubsetKrige(
        model, STATIONS, RECORD, times=dates, subset_size=100, **options
    )
    # An exponential does not suit these data. Even exact kriging loses 11% with it.
    is_unsuited = type(getattr(model, "models", [model])[0]) is gs.Exponential
    best, margin = (krige.pooled_model, 1.01) if is_unsuited else (MODEL, 1.1)
    exact = sk.SparseKrige(best, STATIONS, RECORD, times=dates).cross_validate()
    assert krige.cross_validate().crps < margin * exact.crps
    krige.save(tmp_path / "fit.npz")
    again = sk.SubsetKrige.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(again(targets), krige(targets))
    np.testing.assert_array_equal(again.cond_val, RECORD)
    assert again.pooled_model == krige.pooled_model
    grid = [0, 2], [0, 2], dates[:2]
    assert again.average(grid, period=True) == krige.average(grid, period=True)
    assert np.all(krige.cell_average(grid)[1] < krige.structured(grid)[1])
    with pytest.raises(ValueError, match="are numbers, but"):
        again(TARGETS)


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_a_station_that_is_wrong_for_days_on_end_is_found(kind, tmp_path):
    record = RECORD.copy()
    record[4:7, 3] = 15
    record[[0, 2, 5, 7, 9, 11], [1, 5, 8, 11, 14, 20]] = -999
    krige = kriged(kind, STATIONS, record, times=DAYS, robust=True)
    assert np.array_equal(krige.outlier_probability > 0.5, np.abs(record - 5) > 9)
    if kind is sk.SubsetKrige:
        krige.save(tmp_path / "fit.npz")
        again = sk.SubsetKrige.load(tmp_path / "fit.npz")
        np.testing.assert_array_equal(
            again.outlier_probability, krige.outlier_probability
        )


def test_a_transform_and_a_bound_work_with_time():
    pos, held = scattered(500), scattered(300, 1)
    (field,) = fields(MODEL, np.hstack([pos, held]))
    values, truth = np.split(np.maximum(field + 0.3, 0) ** 2, [500])
    options = {"normalizer": "auto", "bounds": (0, None)}
    found = kriged(sk.SubsetKrige, pos, values, **options).distribution(held)
    with pytest.warns(UserWarning, match="tied at the minimum"):
        plain = kriged(sk.SubsetKrige, pos, values).distribution(held)
    assert found.crps(truth).mean() < 0.95 * plain.crps(truth).mean()
    assert_true_coverage(truth <= found.ppf(0.95), 300)


def test_the_offsets_of_stations_average_out_like_a_nugget():
    lat, lon = np.mgrid[0:20:5.0, 0:25:5].reshape(2, -1)
    pos, grid = listed([lat, lon], np.arange(8)), (np.arange(21.0), np.arange(21.0), [3])
    field = product(len_scale=1.2, time_scale=4, nugget=0.05, steps=16)
    offset = product(len_scale=1e-5, time_scale=1e9, steps=16)
    (values,) = fields(field + offset, pos)

    # Nodes lie on the stations, and yet the mean of the region has no part of an offset.
    nodes = listed(np.reshape(np.meshgrid(*grid[:2], indexing="ij"), (2, -1)), [3])
    areas = np.cos(np.radians(nodes[0])) / np.cos(np.radians(nodes[0])).sum()
    k = matrix(field + offset, pos) + 0.05 * np.eye(values.size)
    system = np.block([[k, np.ones((len(k), 1))], [np.ones(len(k)), 0]])
    right = np.append(matrix(field, pos, nodes) @ areas, 1)
    weights = np.linalg.solve(system, right)
    wanted = weights[:-1] @ values, areas @ matrix(field, nodes) @ areas - weights @ right
    found = sk.SparseKrige(field + offset, pos, values).average(grid, period=True)
    np.testing.assert_allclose(found, wanted, atol=1e-9)

    krige = sk.SubsetKrige(product(steps=16), pos, values, mu=1, nu=1)
    exact = sk.SparseKrige(krige.pooled_model, pos, values)
    assert krige.pooled_model.models[-1].var > 0.2
    found, wanted = (each.average(grid)[1] for each in (exact, krige))
    np.testing.assert_allclose(found, wanted, rtol=0.25)
    cell, point = exact.cell_average(([7, 8], [7, 8], [3]))[1], exact((7, 7, 3))[1]
    assert cell[0, 0, 0] < point - krige.pooled_model.models[-1].var
