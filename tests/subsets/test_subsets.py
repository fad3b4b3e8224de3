import gstools as gs
import numpy as np
import pytest
from subset_cases import POS, TARGETS, VALUES, crps, fitted, without_anisotropy
from truth import draw, jittered, uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc._geometry.points import Points
from gstools_sphkc._subsets.cover import Chooser


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "drift_functions": "linear",
            "cond_err": np.linspace(1e-4, 1e-3, 150),
            "normalizer": gs.normalizer.LogNormal,
        },
    ],
)
def test_one_subset_is_reml_and_sparse_kriging(options):
    data = (POS[:, :150] / 2, draw(sk.StepKernelSphere(nugget=0.1), POS[:, :150] / 2) + 9)
    model = sk.StepKernelSphere()
    subsets = sk.SubsetKrige(model, *data, **options, large_scale=False)
    assert model == sk.StepKernelSphere()
    sk.fit_reml(model, *data, **options)
    whole = sk.SparseKrige(model, *data, **options)
    np.testing.assert_allclose(subsets(TARGETS), whole(TARGETS), atol=1e-8)
    np.testing.assert_allclose(subsets(only_mean=True), whole(only_mean=True), atol=1e-8)
    np.testing.assert_allclose(
        subsets.cross_validate().var, whole.cross_validate().var, atol=1e-8
    )


@pytest.mark.parametrize("path", ["over a pole", "over the date line"])
def test_transects_have_no_jump(krige, path):
    def largest_steps(count):
        t = np.linspace(-70, 70, count)
        pos = (
            (90 - np.abs(t), np.where(t < 0, 10, 190))
            if "pole" in path
            else (t / 3, 180 + t)
        )
        return np.abs(np.diff(krige(pos))).max(axis=1)

    assert np.all(largest_steps(20001) < largest_steps(2001) / 5)


@pytest.mark.slow
def test_local_fits_follow_a_range_that_changes():
    pos = np.array(uniform(3500))
    truth = sk.VaryingKernelSphere(
        len_scale=lambda lat, lon: 0.5 * 2 ** (lat / 60), nugget=0.02
    )
    values = jittered(gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos))
    train, test = (pos[:, :2500], values[:2500]), pos[:, 2500:]
    subsets = sk.SubsetKrige(sk.StepKernelSphere(), *train, mu=1, nu=1)
    stationary = sk.StepKernelSphere()
    sk.fit_reml(stationary, *train, mu=1, nu=1)
    found = np.log(subsets.subset_parameters["len_scale"])
    assert np.corrcoef(subsets.subset_pos[0], found)[0, 1] > 0.85

    smooth = subsets.to_model()
    assert (
        np.corrcoef(np.log([smooth.len_scale(*test), truth.len_scale(*test)]))[0, 1] > 0.9
    )
    baseline = crps(values[2500:], *sk.SparseKrige(stationary, *train)(test))
    assert crps(values[2500:], *subsets(test)) < baseline
    assert crps(values[2500:], *sk.SparseKrige(smooth, *train)(test)) < baseline
    assert sk.to_globe(subsets.subset_pos, subsets.subset_parameters).n_arrays == 5


@pytest.mark.parametrize("layout", ["clusters", "tracks", "gap"])
def test_awkward_layouts_do_nearly_as_well_as_the_true_model(layout):
    t = np.linspace(0, 6 * np.pi, 900)
    pos = {
        "clusters": np.repeat(POS[:, :30] * 0.9, 30, 1)
        + np.random.default_rng(9).normal(size=(2, 900)),
        "tracks": np.array([70 * np.sin(t), np.degrees(t) * 0.87]),
        "gap": POS[:, np.abs(POS[1]) > 40],
    }[layout]
    truth = sk.StepKernelSphere(len_scale=2.5, nugget=0.01, steps=16)
    values, test = np.split(draw(truth, np.hstack([pos, TARGETS])), [pos.shape[1]])
    best = sk.SparseKrige(truth, pos, values)(TARGETS)
    found = fitted(pos, values, subset_size=300)(TARGETS)
    assert crps(test, *found) < 1.2 * crps(test, *best)
    assert np.corrcoef(np.log([found[1], best[1]]))[0, 1] > 0.8


@pytest.mark.parametrize("grouping", ["none", "small", "large"])
def test_cross_validation_equals_predicting_without_the_data(grouping):
    truth = sk.StepKernelSphere(len_scale=0.4) + sk.StepKernelSphere(var=9, len_scale=5)
    krige = fitted(values=(values := draw(truth, POS)), nugget=0)
    krige = without_anisotropy(krige)
    groups = {
        "none": np.arange(700),
        "small": np.arange(700) % 100,
        "large": (POS[0] > 0) * 9 + (POS[1] + 180) // 45,
    }[grouping].astype(int)
    result = krige.cross_validate(groups=None if grouping == "none" else groups)
    fits, chooser = krige._fits, Chooser(vectors(POS), 100)
    assert not fits.roughness
    model = krige.pooled_model
    for i in 3, 500:
        found, weights = [], []
        for cap, _, weight in fits.cover.shares(Points.at(*POS[:, [i]])):
            rest = fits.members[cap][groups[fits.members[cap]] != groups[i]]
            if rest.size < 90:
                rest = chooser.members_without(fits.cover, cap, groups, groups[i])
                assert rest.size == 100 and groups[i] not in groups[rest]
            *model.vars, model.nugget = krige.subset_variances[cap]
            found.append(gs.krige.Ordinary(model, POS[:, rest], values[rest])(POS[:, i]))
            weights.append(weight[0])
        means, variances = np.array(found)[:, :, 0].T
        assert result.mean[i] == pytest.approx(np.dot(weights, means))
        assert result.var[i] == pytest.approx(
            np.dot(weights, variances + (means - result.mean[i]) ** 2)
        )


def test_ensembles_honour_the_data_and_the_kriging_moments():
    krige, size = fitted(exact=True), 2000
    targets = np.hstack([TARGETS[:, :40], POS[:, :10]])
    fields, (mean, variance) = krige.simulate(targets, size=size, seed=1), krige(targets)
    np.testing.assert_allclose(fields[:, 40:], np.tile(VALUES[:10], (size, 1)), atol=1e-7)
    assert np.all(
        np.abs(fields.mean(axis=0) - mean) < 5 * np.sqrt(variance / size) + 1e-7
    )
    np.testing.assert_allclose(
        fields.var(axis=0), variance, rtol=5 * np.sqrt(2 / size), atol=1e-9
    )


def test_ensembles_have_no_seams():
    lon, size = np.linspace(100, 260, 801), 300
    fields = fitted(values=draw(sk.StepKernelSphere(), POS), nugget=0).simulate(
        (0 * lon + 5, lon), size=size, seed=1
    )
    roughness = np.mean(np.diff(fields) ** 2, axis=0)
    # Each step is held against those on either side; a ratio's error is √(3/size).
    ratio = 2 * roughness[1:-1] / (roughness[:-2] + roughness[2:])
    assert np.log(ratio).max() < 5 * np.sqrt(3 / size)


@pytest.mark.parametrize("large_scale", [True, False])
def test_a_constant_region_has_small_errors(large_scale):
    krige = fitted(values=np.where(POS[0] > 0, 10, VALUES), large_scale=large_scale)
    mean, variance = krige(([80, -45], [0, 0]))
    assert mean[0] == pytest.approx(10, abs=0.01)
    assert 0 < variance[0] < variance[1] / 100
    with pytest.raises(ValueError, match="constant"):
        krige.set_condition(cond_val=np.ones(700))
    assert np.array_equal(krige()[0], mean)


def test_drifts_and_other_models():
    drift = np.cos(POS[1])
    model = gs.Exponential(latlon=True) + gs.Spherical(latlon=True, len_scale=0.3)
    krige = sk.SubsetKrige(
        model, POS, VALUES + 5 * drift, ext_drift=drift, subset_size=200
    )
    low, high = (krige(TARGETS, ext_drift=np.full(200, x))[0] for x in (0, 1))
    np.testing.assert_allclose(high - low, 5, atol=0.3)
    with pytest.raises(ValueError, match="StepKernelSphere"):
        krige.to_model()
