import numpy as np
import pytest
from truth import uniform

import gstools_sphkc as sk
from gstools_sphkc._geometry.points import Points
from gstools_sphkc._linalg.choice import factoriser, sparse_cost
from gstools_sphkc._linalg.dissection import Dissection
from gstools_sphkc._linalg.factor import DenseFactor
from gstools_sphkc._linalg.multifrontal import SparseFactor
from gstools_sphkc._models.adapter import covariance_of

N = 1500
rng = np.random.default_rng(0)
LAYOUTS = {
    "uniform": (uniform(N), 0.6),
    "clustered": (
        np.repeat(uniform(10), N // 10, 1) * 0.8 + rng.normal(0, 3, (2, N)),
        0.2,
    ),
    "regional": (rng.uniform([[47], [5]], [[55], [15]], (2, N)), 0.02),
    "track": ((np.zeros(N), np.linspace(0, 359, N)), 0.1),
    "disconnected": (
        np.repeat(uniform(5), N // 5, 1) * 0.8 + rng.normal(0, 0.1, (2, N)),
        0.1,
    ),
    "isolated": (uniform(N), 1e-5),
    "repeated": (np.repeat(uniform(N // 5), 5, 1), 0.4),
    "one place": (np.zeros((2, N)), 0.4),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_sides_equal_numpy(layout):
    pos, support = LAYOUTS[layout]
    points = Points.at(*pos)
    covariance = covariance_of(sk.StepKernelSphere(len_scale=support))
    pairs, diagonal = covariance.close_pairs(points, points), rng.uniform(1.1, 2, N)
    matrix = pairs.matrix(covariance.at(pairs), diagonal)
    inverse, right = np.linalg.inv(matrix.toarray()), rng.normal(size=(N, 3))
    rows = covariance.sparse_matrix(
        Points.stacked(points[::40], Points.at(*uniform(40, 1))), points
    )
    quadratic = np.sum(rows @ inverse * rows.toarray(), axis=1)
    for factor in (
        SparseFactor(Dissection(pairs), pairs, covariance.at(pairs), diagonal),
        DenseFactor(matrix.toarray()),
    ):
        assert factor.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1], abs=1e-8)
        for found, truth in [
            (factor.solve(right), inverse @ right),
            (factor.inverse_diagonal(), inverse.diagonal()),
            (factor.inverse_at(pairs.rows, pairs.cols), inverse[pairs.rows, pairs.cols]),
            (factor.quadratic(rows), quadratic),
        ]:
            np.testing.assert_allclose(found, truth, atol=1e-9)


@pytest.mark.parametrize(("support", "kind"), [(0.3, SparseFactor), (2, DenseFactor)])
def test_the_range_chooses_the_side(support, kind):
    covariance = covariance_of(sk.StepKernelSphere(len_scale=support))
    assert isinstance(
        factoriser(covariance, Points.at(*uniform(600)))(np.ones(600)), kind
    )


def test_cost_from_a_sample_is_near_the_true_cost():
    points = Points.at(*uniform(10000))
    covariance = covariance_of(sk.StepKernelSphere(len_scale=0.25))
    flops = Dissection(covariance.close_pairs(points, points)).flops
    assert 0.4 < sparse_cost(covariance, points)[1] / flops < 2
