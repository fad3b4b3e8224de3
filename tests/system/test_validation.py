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
