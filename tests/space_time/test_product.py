"""The model with a time: its covariance, its spellings, and its fields."""

import copy
import itertools
import pickle

import gstools as gs
import numpy as np
import pytest
from time_cases import MODEL, POS, TARGETS, VALUES, as_dates, matrix, product, scattered
from truth import assert_ensemble, awkward

import gstools_sphkc as sk


def test_the_matrix_is_the_product_and_stores_only_pairs_within_both_ranges():
    for other in None, TARGETS:
        found, exact = MODEL.cov_matrix(POS, other), matrix(MODEL, POS, other)
        np.testing.assert_allclose(found.toarray(), exact, atol=1e-12)
        assert found.nnz == np.count_nonzero(exact) < exact.size / 3
    dates = MODEL.cov_matrix((*POS[:2], as_dates(POS[2])))
    np.testing.assert_allclose(dates.toarray(), matrix(MODEL, POS), atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_matrices_are_positive_definite(seed):
    rng = np.random.default_rng(seed)
    length, time, mu, nu = np.exp(rng.uniform([-1, -2, -1, -2], [1.8, 3, 2, 2]))
    model = product(len_scale=length, time_scale=time, mu=mu, nu=nu)
    found = model.cov_matrix((*awkward(300, seed), rng.uniform(0, 3, 300))).toarray()
    assert np.linalg.eigvalsh(found)[0] > 0


def test_every_spelling_sets_the_time_range():
    model = product(len_scale=0.5, time_scale=8)
    assert model == product(len_scale=[0.5, 8]) == product(len_scale=0.5, anis=16)
    assert model == product(len_scale=[0.5, 0.5, 0.5, 8], dim=4)
    assert model == product(len_scale=0.5, time_scale=np.timedelta64(192, "h"))
    assert model == pickle.loads(pickle.dumps(model)) == copy.deepcopy(model)
    assert product(len_scale=0.5, time_scale=8.001) != model
    assert sk.StepKernelSphere(len_scale=0.5) != model
    model.len_scale = 0.25
    assert model.time_scale == 8
    model.anis = 4
    assert model.time_scale == 1
    model.len_scale = [0.3, 7]
    assert (model.len_scale, model.time_scale) == (0.3, 7)


def test_the_terms_of_a_sum_keep_their_own_time_ranges():
    model = product(len_scale=[2, 30]) + product(len_scale=0.2, anis=5)
    model.len_scale = model.len_scale / 2
    assert (model.time_scale_0, model.time_scale_1) == (30, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: sk.StepKernelSphere(time_scale=3), "temporal=True"),
        (lambda m: setattr(sk.StepKernelSphere(), "time_scale", 3), "temporal=True"),
        (lambda m: product(time_scale=3, len_scale=[1, 3]), "once"),
        (lambda m: product(len_scale=[1, 2, 3]), "isotropic"),
        (lambda m: setattr(m, "anis", [0.5, 1, 2]), "isotropic"),
        (lambda m: setattr(m, "time_scale", 0), "time_scale must be"),
        (lambda m: setattr(m, "len_scale", [9, 2]), "circumference"),
        (lambda m: sk.VaryingKernelSphere(temporal=True), "no time axis"),
    ],
)
def test_bad_parameters_change_nothing(change, message):
    model = copy.deepcopy(MODEL)
    with pytest.raises(ValueError, match=message):
        change(model)
    assert model == MODEL


@pytest.mark.parametrize("model", [MODEL, MODEL + product(len_scale=[0.1, 1])])
@pytest.mark.parametrize(
    "use",
    [
        lambda m: gs.krige.Ordinary(m, POS, VALUES)(TARGETS),
        lambda m: gs.SRF(m, seed=1)(TARGETS),
        lambda m: gs.CondSRF(sk.SparseKrige(m, POS, VALUES))(TARGETS),
        lambda m: m.variogram(0.1),
        lambda m: m.cov_axis(0.1, axis=3),
        lambda m: m.fit_variogram(np.arange(1, 20) / 20, np.arange(1, 20)),
    ],
)
def test_routines_of_one_distance_are_refused(model, use):
    with pytest.raises(ValueError, match=r"SparseKrige.*SphereGenerator.*fit_reml"):
        use(copy.deepcopy(model))


def test_great_circle_functions_are_those_at_one_time():
    spatial = sk.StepKernelSphere(len_scale=0.6, nugget=0.05, steps=16)
    arcs = np.linspace(0, 1, 9)
    np.testing.assert_allclose(MODEL.vario_yadrenko(arcs), spatial.vario_yadrenko(arcs))
    assert MODEL.integral_scale == spatial.integral_scale


@pytest.mark.parametrize(
    "model",
    [
        product(len_scale=0.5, time_scale=4, nugget=0.2),
        product(len_scale=[3, 20], var=0.5) + product(len_scale=[0.3, 2]),
    ],
)
def test_fields_have_the_covariance_in_space_in_time_and_across_both(model):
    lon, time = np.meshgrid([0, 5, 15], [-1.5, -1.2, 0, 1, 3.1])
    pos = 0 * lon.ravel() + 10, lon.ravel(), time.ravel()
    srf = gs.SRF(model, generator=sk.SphereGenerator)
    found = np.array([srf(pos, seed=seed) for seed in range(1200)])
    assert_ensemble(found, 0, matrix(model, pos) + model.nugget * np.eye(15))


def test_one_field_has_the_correlation_in_time():
    """Places that lie further apart than the range are independent."""
    grid = np.arange(-60, 60, 4), np.arange(0, 360, 6), [0.0, 0.05, 0.5, 1, 2.1]
    model = product(len_scale=0.03, time_scale=2)
    field = gs.SRF(model, generator=sk.SphereGenerator, seed=1).structured(grid)
    assert field.shape == (30, 60, 5)
    halves = np.mean((field[..., 1:] - field[..., :1]) ** 2, axis=(0, 1)) / 2
    exact = 1 - np.maximum(1 - np.array(grid[2][1:]) / 2, 0) ** 3
    np.testing.assert_allclose(halves, exact, rtol=5 * np.sqrt(3 / 1800))


def test_a_value_depends_on_neither_the_other_points_nor_the_unit_of_time():
    def field(pos, unit=1):
        model = product(len_scale=0.5, time_scale=4 * unit, nugget=0.2)
        return gs.SRF(model, generator=sk.SphereGenerator, seed=3)(pos)

    pos = scattered(60, days=1)
    np.testing.assert_array_equal(field(pos[:, ::-3]), field(pos)[::-3])
    np.testing.assert_allclose(field(pos * [[1], [1], [24]], 24), field(pos))


def test_dates_that_gstools_casts_to_ticks_do_not_pass_in_silence():
    srf, dates = gs.SRF(MODEL, generator=sk.SphereGenerator, seed=1), as_dates(POS[2])
    with pytest.raises(ValueError, match="pass days"):
        srf((*POS[:2], dates.astype("M8[ns]")))
    with pytest.warns(UserWarning, match="pass days"):
        srf((*POS[:2], dates.astype("M8[s]")))


IN_KM = {"latlon": True, "temporal": True, "geo_scale": gs.KM_SCALE}


@pytest.mark.parametrize(
    "given",
    [
        {"len_scale": 500, "anis": 0.02},
        {"integral_scale": 200, "anis": 0.02},
        {"integral_scale": 200},
        {"len_scale": 500, "anis": 0.02, "rescale": 2},
        {"len_scale": [500, 10], "rescale": 2},
    ],
)
def test_anis_is_the_ratio_of_the_ranges_as_in_gstools(given):
    ours, theirs = sk.StepKernelSphere(**given, **IN_KM), gs.Exponential(**given, **IN_KM)
    np.testing.assert_allclose(ours.anis, theirs.anis)
    assert ours.time_scale == pytest.approx(theirs.anis[-1] * ours.len_rescaled)
    for both in ours + theirs, theirs + ours, gs.SumModel(ours, theirs):
        wanted = matrix(ours, POS[:, :30]) + matrix(theirs, POS[:, :30])
        np.testing.assert_allclose(matrix(both, POS[:, :30]), wanted)
    ratio = ours.anis[-1]
    ours.len_scale /= 2
    assert ours.anis[-1] == pytest.approx(2 * ratio if ratio != 1 else 1)
    ours.anis = ratio
    assert ours.time_scale == pytest.approx(ratio * ours.len_rescaled)


def test_a_sum_sets_the_time_range_only_where_nothing_else_has():
    terms = product(time_scale=3), product(len_scale=[0.5, 7]), product(len_scale=2)
    terms += (product(len_scale=0.5, anis=4),)
    both = gs.SumModel(*terms, anis=0.05)
    assert [term.time_scale for term in both] == pytest.approx([3, 7, 0.1, 0.025])
    both.anis = 0.1
    assert [term.time_scale for term in both] == pytest.approx([3, 7, 0.2, 0.05])
    assert [term.time_scale for term in terms] == [3, 7, 2, 2]


def test_terms_with_different_time_ranges_add_up_however_those_were_given(tmp_path):
    terms = [product(time_scale=3), product(len_scale=[0.5, 7]), product(anis=5)]
    terms += [product(len_scale=0.3, anis=20)]
    other = gs.Exponential(latlon=True, temporal=True, anis=9)
    for a, b in itertools.permutations(terms, 2):
        for both in a + b, gs.SumModel(a, b), a + other + b, other + a + b:
            both.len_scale /= 2
            ours = [term for term in both if isinstance(term, sk.StepKernelSphere)]
            assert [term.time_scale for term in ours] == [a.time_scale, b.time_scale]

    both = terms[2] + other
    fixed = dict.fromkeys([*both.iso_arg, "anis"], False)
    krige = sk.SubsetKrige(both, POS, VALUES, **fixed)
    krige.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(
        sk.SubsetKrige.load(tmp_path / "fit.npz")(POS), krige(POS)
    )


def test_a_field_does_not_depend_on_the_spelling_of_its_time_range():
    found, wanted = (
        gs.SRF(model, generator=sk.SphereGenerator, seed=1)(POS)
        for model in (product(anis=7, nugget=0.1), product(time_scale=7, nugget=0.1))
    )
    np.testing.assert_allclose(found, wanted, atol=1e-9)
