import numpy as np
import pytest
from kriging_cases import ERRORS, POS, SIDES, VALUES, VARIANTS, N, assert_same
from scipy import integrate, stats

import gstools_sphkc as sk


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("variant", ["simple", "universal", "errors", "transformed"])
def test_leave_one_out_equals_refits(side, variant):
    options = VARIANTS[variant]
    result = sk.SparseKrige(SIDES[side], POS, VALUES, **options).cross_validate()
    for i in 0, 77, 419:
        rest = np.arange(N) != i
        theirs = options | ({"cond_err": ERRORS[rest]} if variant == "errors" else {})
        refit = sk.SparseKrige(SIDES[side], POS[:, rest], VALUES[rest], **theirs)
        assert_same([[result.mean[i]], [result.var[i]]], refit(POS[:, [i]]))


def test_scores_follow_their_definitions():
    values = VALUES[:25]
    result = sk.SparseKrige(SIDES["dense"], POS[:, :25], values).cross_validate()
    z = (values - result.mean) / np.sqrt(result.var)
    below = [
        integrate.quad(lambda t: stats.norm.cdf(t) ** 2, -40, x)[0] for x in [*z, *-z]
    ]
    assert result.crps == pytest.approx(
        np.sum(below * np.tile(np.sqrt(result.var), 2)) / 25
    )
    assert result.rmse == pytest.approx(np.sqrt(np.mean((values - result.mean) ** 2)))
    assert result.coverage == np.mean(np.abs(z) < 1.96)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("variant", ["simple", "universal", "errors", "exact"])
def test_leaving_groups_out_equals_refits(side, variant):
    options, pos = VARIANTS[variant], POS.copy()
    pos[:, 10:14] = pos[:, [0, 0, 1, 300]]
    groups = np.where(np.arange(N) < 5, np.arange(N), 9 + pos[1] // 60).astype(str)
    krige = sk.SparseKrige(SIDES[side], pos, VALUES, **options)
    result = krige.cross_validate(groups=groups)
    for label in set(groups):
        rest = groups != label
        theirs = options | ({"cond_err": ERRORS[rest]} if variant == "errors" else {})
        refit = sk.SparseKrige(SIDES[side], pos[:, rest], VALUES[rest], **theirs)
        assert_same([result.mean[~rest], result.var[~rest]], refit(pos[:, ~rest]))


def test_a_group_that_alone_has_a_drift_is_not_scored():
    flag = np.arange(N) < 7
    krige = sk.SparseKrige(SIDES["dense"], POS, VALUES, ext_drift=flag)
    with pytest.warns(UserWarning, match="7 data alone determine a drift"):
        result = krige.cross_validate(groups=np.arange(N) // 7)
    assert np.array_equal(np.isnan(result.mean), flag)


@pytest.mark.parametrize(
    ("groups", "message"),
    [([1] * N, "one label"), ([1, 2], "shape"), ([None, 1] * (N // 2), "every datum")],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        sk.SparseKrige(SIDES["dense"], POS, VALUES).cross_validate(groups=groups)
