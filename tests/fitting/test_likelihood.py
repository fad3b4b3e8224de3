import gstools as gs
import numpy as np
import pytest
from fitting_cases import ERRORS, POS, TRUTH, VALUES, N
from truth import covariances, dense_likelihood, vectors

import gstools_sphkc as sk
from gstools_sphkc._data.sample import Sample
from gstools_sphkc._families.differences import ModelTrial
from gstools_sphkc._fitting.optimiser.problem import Problem
from gstools_sphkc._geometry.points import Points


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("model", [TRUTH, TRUTH + gs.Exponential(latlon=True)])
def test_equals_the_dense_formula(model, restricted):
    k, ones = covariances(model, POS), np.ones((N, 1))
    design = np.column_stack([ones, vectors(POS), POS[0] ** 2])
    for options, noise, columns in [
        ({}, 0.1, ones),
        ({"unbiased": False}, 0.1, ones[:, :0]),
        (
            {"drift_functions": "linear", "ext_drift": POS[0] ** 2, "cond_err": ERRORS},
            ERRORS,
            design,
        ),
    ]:
        truth = dense_likelihood(k + noise * np.eye(N), VALUES, columns, restricted)
        assert sk.log_likelihood(
            model, POS, VALUES, restricted, **options
        ) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("restricted", [True, False])
def test_vecchia_is_exact_when_every_datum_is_a_neighbour(restricted):
    data = TRUTH, POS[:, :31] / 4, VALUES[:31], restricted
    exact, vecchia = (
        sk.log_likelihood(*data, drift_functions=1, method=m)
        for m in ("exact", "vecchia")
    )
    assert vecchia == pytest.approx(exact, abs=1e-8)


def test_a_normalizer_adds_its_jacobian():
    logs = sk.log_likelihood(TRUTH, POS, VALUES)
    plain = sk.log_likelihood(
        TRUTH, POS, np.exp(VALUES), normalizer=gs.normalizer.LogNormal
    )
    assert plain == pytest.approx(logs - VALUES.sum())


@pytest.mark.parametrize("method", ["exact", "vecchia"])
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("errors", [None, ERRORS])
def test_gradients_equal_differences(method, restricted, errors):
    design = np.column_stack([np.ones(N), POS[0]])
    model = TRUTH + gs.Spherical(latlon=True)
    problem = Problem(
        model, set(), Sample(Points.at(*POS), VALUES, design, errors), restricted
    )
    (summand,), parameters = problem.objective(method).summands, problem.family

    def height(x):
        terms = summand.likelihood(ModelTrial(parameters.model_at(x), parameters.free))
        return terms.evaluate(errors is None)

    x = np.log(np.linspace(0.4, 0.8, len(parameters.free)))
    differences = [
        (height(x + h).value - height(x - h).value) / 2e-5 for h in 1e-5 * np.eye(x.size)
    ]
    np.testing.assert_allclose(height(x).gradient, differences, rtol=1e-3, atol=1e-3)
