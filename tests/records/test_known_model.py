"""With every parameter fixed, `SubsetKrige` over a long record against exact kriging."""

import gstools as gs
import numpy as np
import pytest
from record_cases import as_given, known_model, records, trend_weights
from scipy.stats import chi2
from time_cases import listed, product

import gstools_sphkc as sk

STATIONS = np.random.default_rng(0).uniform(0, 15, (2, 15))
PLACES = np.hstack([[[4.0, 8.0, 12.0], [11.0, 7.0, 3.0]], STATIONS[:, :2]])
GRID = np.arange(3.0, 13, 3), np.arange(3.0, 13, 3)
SIZE = 150


def both(model, subsets, count=1, gaps=False, size=SIZE, **options):
    """Return the times of a record that fills so many subsets, and both krigings."""
    rng, times = np.random.default_rng(1), np.arange(subsets * size / 15)
    values = records(model, STATIONS, times, rng, count)
    values += rng.normal(0, model.nugget**0.5, values.shape)
    # With gaps, a third of the stations start late, and another third end early.
    shifts = np.resize([-0.3, 0, 0.4], 15) * times.size * gaps
    is_kept = np.abs(times[:, None] - times.mean() - shifts).ravel() < times.size / 2
    values = np.squeeze(values.reshape(count, -1)[:, is_kept])
    values = np.exp(values) if "normalizer" in options else values
    data = model, listed(STATIONS, times)[:, is_kept], values
    ours = sk.SubsetKrige(*data, subset_size=size, **as_given(model), **options)
    return times, ours, sk.SparseKrige(*data, **options)


def sums(krige, times):
    """Return the means and variances of means and trends, at places and over a region."""
    found = []
    for some in times, times[times.size // 3 : 2 * times.size // 3 + 1]:
        found += [krige.time_average(PLACES, some), krige.time_trend(PLACES, some)]
        for period in True, "trend":
            found.append(np.array(krige.average((*GRID, some), period=period))[..., None])
    return np.concatenate(found, axis=-1)


MODELS = {
    "weather and lasting": known_model(),
    "slow weather": product(len_scale=0.4, time_scale=40, nugget=0.1, steps=16),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("subsets", "gaps"), [(1, 0), (5, 0), (25, 0), (25, 1)])
def test_deviations_are_nearly_those_of_exact_kriging_and_are_true(name, subsets, gaps):
    times, ours, exact = both(MODELS[name], subsets, 100, gaps)
    (mean, variance), (best, least) = sums(ours, times), sums(exact, times)
    ratios = np.sqrt(variance / least)[0]
    assert np.all((ratios > 1 - 1e-6) & (ratios < 1.15)), ratios.round(2)
    # What an estimate has in addition to exact kriging's is independent of that error.
    excess = np.mean((mean - best) ** 2, axis=0) / least[0]
    low, high = chi2.ppf([[1e-6], [1 - 1e-6]], 100) / 100 * (ratios**2 - 1)
    assert np.all((excess > low - 1e-6) & (excess < high + 1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("subsets", [1, 5, 25])
def test_so_are_those_from_subsets_of_the_default_size(name, subsets):
    times, ours, exact = both(MODELS[name], subsets, size=300)
    ratios = np.sqrt(sums(ours, times)[1] / sums(exact, times)[1])
    assert np.all((ratios > 1 - 1e-6) & (ratios < 1.15)), ratios.round(2)


@pytest.mark.parametrize("subsets", [1, 5, 25])
def test_ensembles_agree_with_them(subsets):
    (times, krige, _), size = both(known_model(), subsets), 400
    fields = krige.simulate(listed(PLACES, times), size, 1, nugget=False)
    fields = fields.reshape(size, times.size, -1)
    for weights in np.full(times.size, 1 / times.size), trend_weights(times):
        mean, variance = krige.time_average(PLACES, times, weights)
        z = (weights @ fields - mean) / np.sqrt(variance)
        assert np.all(np.abs(z.mean(axis=0)) < 4.5 / np.sqrt(size))
        assert np.all(np.abs(z.std(axis=0) - 1) < 4.5 / np.sqrt(2 * size))


def test_a_map_at_one_time_has_the_errors_of_exact_kriging_and_passes_through_the_data():
    (times, krige, exact), size = both(known_model(), 25, exact=True), 400
    nodes = listed(np.hstack([PLACES, PLACES + 0.5]), times[70:71])
    fields, (mean, variance) = krige.simulate(nodes, size, 1), exact(nodes)
    np.testing.assert_allclose(fields[:, 3:5] - mean[3:5], 0, atol=1e-6)
    z = np.delete(fields - mean, [3, 4], axis=1) / np.sqrt(np.delete(variance, [3, 4]))
    assert np.all(np.abs(np.mean(z**2, axis=0) - 1) < 4.5 * np.sqrt(2 / size))
    for method in "average", "cell_average":
        found, wanted = (
            getattr(k, method)((*GRID, times[70:71]))[1] for k in (krige, exact)
        )
        # SubsetKrige keeps a share of the offsets at each of 16 or more nodes.
        assert np.all((found > wanted / 1.15**2) & (found < 1.15**2 * wanted + 0.5 / 16))


def test_a_model_of_gstools_own_has_true_errors_too():
    model = gs.Exponential(latlon=True, temporal=True, len_scale=0.2, anis=[1, 1, 40])
    model.nugget, times = 0.05, np.arange(30.0)
    data = model, listed(STATIONS, times), np.random.default_rng(0).normal(size=450)
    fixed = dict.fromkeys(["var", "len_scale", "anis", "nugget"], False)
    krige, exact = sk.SubsetKrige(*data, subset_size=150, **fixed), sk.SparseKrige(*data)
    ratios = np.sqrt(sums(krige, times)[1] / sums(exact, times)[1])
    assert np.all((ratios > 1 - 1e-6) & (ratios < 1.15)), ratios.round(2)
    fields = krige.simulate(listed(PLACES, times), 400, 1, nugget=False).reshape(
        400, 30, 5
    )
    spread = fields.mean(axis=1).var(axis=0) / krige.time_average(PLACES, times)[1]
    assert np.all(np.abs(spread - 1) < 4.5 * np.sqrt(2 / 400))


def test_under_a_transform_deviations_err_a_little_on_the_wide_side():
    model = known_model(0.03)
    model.vars = [0.2, 0.2, 0.05]
    times, krige, exact = both(model, 6, normalizer=gs.normalizer.LogNormal())
    (mean, variance), (best, least) = sums(krige, times), sums(exact, times)
    assert np.all(np.abs(mean - best) < np.sqrt(least))
    ratios = np.sqrt(variance / least)
    assert np.all((ratios > 0.97) & (ratios < 1.15)), ratios.round(2)


@pytest.mark.parametrize("grouping", ["data", "stations", "outages", "times", "folds"])
def test_left_out_data_are_gone_from_the_summaries_too(grouping):
    _, krige, exact = both(known_model(), 6)
    time, station = np.divmod(np.arange(900), 15)
    groups = {
        "data": None,
        "stations": station,
        "outages": time // 12 * 15 + station,
        "times": time // 6,
        "folds": np.random.default_rng(0).integers(12, size=900),
    }[grouping]
    found, wanted = (k.cross_validate(groups=groups) for k in (krige, exact))
    # A datum that leaked into its own prediction would beat exact kriging.
    assert np.all(found.var > wanted.var * (1 - 1e-6))
    assert np.mean(found.var / wanted.var) < 1.1
    assert np.mean((found.mean - wanted.mean) ** 2 / wanted.var) < 0.1
