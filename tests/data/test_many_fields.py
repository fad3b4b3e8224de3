"""Many fields at once, against a loop over them."""

import copy

import gstools as gs
import numpy as np
import pytest
from entries import KRIGES
from kriging_cases import ERRORS, POS, SIDES, TARGETS, N, assert_same, drifts
from truth import draw

import gstools_sphkc as sk
from gstools_sphkc._geometry.points import Points

MODEL = SIDES["sparse"]
WHOLE = np.array([draw(MODEL, POS, seed) + 8 + seed for seed in range(6)])
# No gaps, twice; few; the same few; many; and most of a hemisphere.
MISSING = np.random.default_rng(0).random((6, N)) < [[0], [0], [0.05], [0], [0.7], [0]]
MISSING[3], MISSING[5] = MISSING[2], POS[0] > 10
FIELDS = np.where(MISSING, np.nan, WHOLE)
GRID = np.arange(-20, 21, 5), np.arange(0, 31, 5)
CASES = {
    "simple": {"unbiased": False, "mean": 9.0},
    "drifts": {"drift_functions": "linear", "ext_drift": drifts(POS)},
    "errors": {"measurement_var": ERRORS},
    "own errors": {"cond_err": ERRORS * (1 + FIELDS), "measurement_var": FIELDS / 99},
    "exact": {"exact": True},
    "transformed": {"normalizer": gs.normalizer.LogNormal},
    "sites": {"bounds": (7.5, None), "robust": True},
}


def singly(options, fields=FIELDS, pos=POS):
    for number, field in enumerate(fields):
        kept = ~np.isnan(field)

        def part(array, number=number, kept=kept):
            return (
                array[number, kept] if array.shape == FIELDS.shape else array[..., kept]
            )

        own = {k: part(v) for k, v in options.items() if isinstance(v, np.ndarray)}
        yield kept, (pos[:, kept], field[kept]), options | own


@pytest.mark.parametrize("case", CASES)
def test_kriging_equals_a_loop(case):
    options, model = CASES[case], SIDES["dense" if case == "errors" else "sparse"]
    fields = np.maximum(FIELDS, 7.5) if case == "sites" else FIELDS
    groups, is_linear = POS[1] // 90, case not in ("transformed", "sites")
    nodes = np.reshape(np.meshgrid(*GRID, indexing="ij"), (2, -1))
    at, on = (
        {"ext_drift": drifts(p)} if case == "drifts" else {} for p in (TARGETS, nodes)
    )

    def answers(krige):
        found = [*krige(TARGETS, **at), krige(TARGETS, only_mean=True, **at)]
        found.append(krige.distribution(TARGETS, **at).sf(9))
        if is_linear:
            found += [*krige.average(GRID, **on), *krige.cell_average(GRID, **on)]
        return found

    many = sk.SparseKrige(model, POS, fields, **options)
    found, checks = answers(many), [many.cross_validate(groups=g) for g in (None, groups)]
    for k, (kept, data, own) in enumerate(singly(options, fields)):
        one = sk.SparseKrige(model, *data, **own)
        for ours, theirs in zip(found, answers(one), strict=True):
            assert_same(ours[k], theirs)
        for check, labels in zip(checks, (None, groups[kept]), strict=True):
            single = one.cross_validate(groups=labels)
            assert_same(
                [check.mean[k, kept], check.var[k, kept]], [single.mean, single.var]
            )
            assert np.isnan(check.mean[k, ~kept]).all()


def test_each_field_has_limits_of_its_own():
    limits = np.minimum(FIELDS, 8 + ERRORS)
    found = np.array(sk.SparseKrige(MODEL, POS, FIELDS, bounds=(limits, None))(TARGETS))
    for k, (kept, data, _) in enumerate(singly({})):
        one = sk.SparseKrige(MODEL, *data, bounds=(limits[k, kept], None))
        np.testing.assert_allclose(found[:, k], one(TARGETS), atol=1e-6)


def test_repeated_places_with_no_nugget():
    model, pos = sk.StepKernelSphere(len_scale=0.5), np.tile(POS[:, : N // 2], 2)
    found = sk.SparseKrige(model, pos, FIELDS)(TARGETS)
    total = 0
    for k, (_, data, _) in enumerate(singly({}, pos=pos)):
        assert_same(np.array(found)[:, k], sk.SparseKrige(model, *data)(TARGETS))
        total += sk.log_likelihood(model, *data)
    assert sk.log_likelihood(model, pos, FIELDS) == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize("method", ["exact", "vecchia"])
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    "case", ["simple", "drifts", "errors", "own errors", "transformed"]
)
def test_the_likelihood_is_the_sum(case, restricted, method):
    options = CASES[case] | {"restricted": restricted, "method": method}
    total = sum(
        sk.log_likelihood(MODEL, *data, **own) for _, data, own in singly(options)
    )
    assert sk.log_likelihood(MODEL, POS, FIELDS, **options) == pytest.approx(
        total, abs=1e-8
    )


@pytest.mark.parametrize("restricted", [True, False])
def test_a_pooled_fit_is_at_the_top(restricted):
    model, data = copy.copy(MODEL), (POS[:, :200], FIELDS[:, :200])
    fit = sk.fit_reml(model, *data, mu=1, nu=1, restricted=restricted)
    assert fit.log_likelihood == pytest.approx(
        sk.log_likelihood(model, *data, restricted)
    )
    for name in "var", "len_scale", "nugget":
        for factor in 0.98, 1.02:
            moved = copy.copy(model)
            setattr(moved, name, factor * getattr(model, name))
            assert sk.log_likelihood(moved, *data, restricted) < fit.log_likelihood + 1e-3
    row = sk.select_model([MODEL], *data, mu=1, nu=1, restricted=restricted).rows[0]
    assert row.crps == pytest.approx(
        sk.SparseKrige(model, *data).cross_validate().crps, 1e-3
    )


def test_subsets_with_a_given_model_do_as_exact_kriging():
    given = dict.fromkeys(MODEL.iso_arg, False) | {"ext_drift": drifts(POS)[1]}
    at = {"ext_drift": drifts(TARGETS)[1]}
    exact = sk.SparseKrige(MODEL, POS, FIELDS, ext_drift=given["ext_drift"])(
        TARGETS, **at
    )
    assert_same(
        sk.SubsetKrige(MODEL, POS, FIELDS, subset_size=N, **given)(TARGETS, **at), exact
    )
    krige = sk.SubsetKrige(MODEL, POS, FIELDS, subset_size=200, **given)
    mean, variance = krige(TARGETS, **at)
    assert np.mean((mean - exact[0]) ** 2 / exact[1]) < 0.05
    one = krige._merger.one(2)[1].predict(
        Points.at(*TARGETS), np.c_[np.ones(35), at["ext_drift"]], True, abs
    )
    assert_same([mean[2], variance[2]], np.squeeze(one))


@pytest.mark.parametrize("kind", KRIGES)
@pytest.mark.parametrize(
    "options", [{}, {"normalizer": "auto", "robust": True, "bounds": (1, None)}]
)
def test_fields_with_too_few_values_harm_no_others(kind, options, tmp_path):
    fields = np.maximum(np.exp((FIELDS[1:4] - 9) / 2), 1) if options else FIELDS[1:4]
    lone = np.where(np.arange(N) == 0, 5.0, np.nan)
    options = options | {"ext_drift": POS[0]}
    options |= {"mu": 1, "nu": 1, "subset_size": 200} if kind is sk.SubsetKrige else {}
    with pytest.warns(UserWarning, match="2 of 5 fields, from index 0") as caught:
        krige = kind(MODEL, POS, [lone * np.nan, *fields[:2], lone, fields[2]], **options)
    assert len(caught) == 1
    at, good, size = {"ext_drift": TARGETS[0]}, [1, 2, 4], 400
    found = np.array(krige(TARGETS, post_process=False, **at))
    assert np.isnan(found[:, [0, 3]]).all()
    assert_same(
        found[:, good],
        kind(MODEL, POS, fields, **options)(TARGETS, post_process=False, **at),
    )
    draws = krige.simulate(TARGETS, size, seed=1, post_process=False, **at)
    errors = (draws - found[0][:, None]) / np.sqrt(found[1][:, None])
    assert np.all(np.abs(errors[good].mean(axis=1)) < 5 / np.sqrt(size))
    np.testing.assert_allclose(errors[good].var(axis=1), 1, atol=5 * np.sqrt(2 / size))
    assert abs(np.mean(errors[1, :, 0] * errors[2, :, 0])) < 5 / np.sqrt(size)
    assert np.array_equal(
        np.isnan(krige.average(GRID, ext_drift=np.ones((9, 7)))[1]), [1, 0, 0, 1, 0]
    )
    assert krige.cross_validate(groups=POS[1] // 90).crps > krige.cross_validate().crps
    if kind is sk.SubsetKrige:
        krige.save(tmp_path / "fit")
        assert np.array_equal(
            kind.load(tmp_path / "fit")(TARGETS, post_process=False, **at), found, True
        )


def test_each_fields_own_errors_reach_the_fits_and_files(tmp_path):
    errors = np.array([[0.01], [4.0]]) * np.ones(N)
    fields = WHOLE[:2] + np.sqrt(errors) * np.random.default_rng(0).normal(size=(2, N))
    model, options = copy.copy(MODEL), {"measurement_var": errors, "mu": 1, "nu": 1}
    sk.fit_reml(model, POS, fields, **options)
    assert model.nugget < MODEL.nugget + 0.3
    krige = sk.SubsetKrige(MODEL, POS, fields, subset_size=200, **options)
    krige.save(tmp_path / "fit")
    mean, variance = sk.SubsetKrige.load(tmp_path / "fit")(TARGETS)
    assert np.array_equal([mean, variance], krige(TARGETS))
    assert np.all(variance[1] > variance[0])
    assert krige.cross_validate().coverage == pytest.approx(
        0.95, abs=5 * (0.05 / N) ** 0.5
    )


def test_new_values_reuse_the_factor():
    krige = sk.SparseKrige(MODEL, POS, WHOLE[0])
    system = krige._system
    for values in FIELDS, WHOLE[1]:
        krige.set_condition(cond_val=values)
        assert krige._system is system
        assert_same(krige(TARGETS), sk.SparseKrige(MODEL, POS, values)(TARGETS))


def test_shapes():
    assert sk.SparseKrige(MODEL, POS, WHOLE[:1])(TARGETS)[0].shape == (35,)
    assert sk.SparseKrige(MODEL, POS, WHOLE).structured(GRID)[1].shape == (6, 9, 7)
    with pytest.raises(ValueError, match=r"\(6, 420\) for many fields"):
        sk.SparseKrige(MODEL, POS, WHOLE.T)
