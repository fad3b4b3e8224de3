import pickle
import warnings

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator
from truth import draw, uniform

import gstools_sphkc as sk

#: These draw both columns of X round 100, which is no latitude.
IMPOSSIBLE_LATITUDES = (
    "check_fit_idempotent",
    "check_fit_check_is_fitted",
    "check_n_features_in",
)
POS = uniform(120)
HEIGHT = np.random.default_rng(0).uniform(0, 3000, 120)
X = np.column_stack([*POS, HEIGHT])
Y = draw(sk.StepKernelSphere(len_scale=2, nugget=0.02), POS) - HEIGHT / 150
FRAME = pd.DataFrame(X, columns=["lat", "lon", "height"])
CONE = {"mu": 1, "nu": 1}


# In scikit-learn 1.6, parametrize_with_checks gives pytest a generator, which it refuses.
@pytest.mark.parametrize(
    ("estimator", "check"),
    list(estimator_checks_generator(sk.KrigeRegressor(sk.StepKernelSphere(steps=4)))),
    ids=lambda item: item.func.__name__ if hasattr(item, "func") else "regressor",
)
def test_the_checks_of_scikit_learn(estimator, check):
    # Their data have no spatial structure, which we rightly warn of.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if check.func.__name__ in IMPOSSIBLE_LATITUDES:
            with pytest.raises(ValueError, match="latitudes must lie"):
                check(estimator)
        else:
            check(estimator)


def test_it_is_gstools_kriging_with_the_fitted_model():
    given = gs.Exponential(latlon=True)
    regressor = sk.KrigeRegressor(given).fit(X[:100], Y[:100])
    assert given == gs.Exponential(latlon=True)
    sk.fit_reml(given, X[:100, :2].T, Y[:100], ext_drift=HEIGHT[:100])
    peer = gs.krige.ExtDrift(given, X[:100, :2].T, Y[:100], HEIGHT[:100], exact=False)
    mean, variance = peer(X[100:, :2].T, ext_drift=HEIGHT[100:])
    again = pickle.loads(pickle.dumps(regressor))
    np.testing.assert_allclose(
        again.predict(X[100:], return_std=True), [mean, np.sqrt(variance)], 1e-5
    )


def test_many_data_go_to_subsets():
    model = sk.StepKernelSphere(len_scale=1, nugget=0.1)
    fixed = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)
    for count, kind in (1000, sk.SparseKrige), (1001, sk.SubsetKrige):
        pos = np.array(uniform(count))
        regressor = sk.KrigeRegressor(model, fixed=fixed).fit(pos.T, draw(model, pos))
        assert type(regressor.krige_) is kind


@pytest.mark.parametrize("method", ["exact", "subsets"])
def test_the_data_options_arrive(method):
    wet = np.maximum(Y + HEIGHT / 150 - np.median(Y + HEIGHT / 150), 0)
    wet[7] = 90
    options = {"bounds": (0, None), "robust": True, "normalizer": "auto"}
    regressor = sk.KrigeRegressor(method=method, fixed=CONE, **options).fit(X[:, :2], wet)
    assert np.argmax(regressor.krige_.outlier_probability) == 7
    assert regressor.predict(X[:, :2]).min() >= 0 and regressor.predict(X[7:8, :2]) < 5
    assert regressor.get_params()["normalizer"] == "auto"


def test_known_errors_go_with_the_rows():
    errors, spoiled = np.zeros(120), Y.copy()
    errors[0], spoiled[0] = 1e8, Y[0] + 1
    regressor = sk.KrigeRegressor(fixed=CONE)
    with_it = clone(regressor).fit(X, spoiled, measurement_var=errors).predict(X)
    np.testing.assert_allclose(with_it, regressor.fit(X[1:], Y[1:]).predict(X), atol=0.02)


def test_named_columns_may_stand_anywhere():
    regressor = sk.KrigeRegressor(fixed=CONE)
    expected = clone(regressor).fit(X, Y).predict(X)
    shuffled = FRAME[["height", "lon", "lat"]]
    np.testing.assert_allclose(regressor.fit(shuffled, Y).predict(shuffled), expected)

    scaler = make_column_transformer(
        (StandardScaler(), ["height"]), remainder="passthrough"
    )
    pipeline = make_pipeline(scaler, clone(regressor)).set_output(transform="pandas")
    mean, deviation = pipeline.fit(shuffled, Y).predict(shuffled, return_std=True)
    np.testing.assert_allclose(mean, expected, atol=1e-3)
    assert np.all(deviation > 0)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.rename(columns={"lat": "lon", "lon": "y"}), "named both"),
        (X[:, [1, 0]], "swapped"),
    ],
)
def test_a_failed_fit_leaves_the_last_one(table, message):
    regressor = sk.KrigeRegressor(fixed=CONE).fit(X, Y)
    before = regressor.predict(X)
    with pytest.raises(ValueError, match=message):
        regressor.fit(table, Y)
    np.testing.assert_array_equal(regressor.predict(X), before)


def test_searches_in_parallel():
    folds, regressor = KFold(3), sk.KrigeRegressor(fixed=CONE)
    poor = CONE | {"len_scale": 3000, "var": 1, "nugget": 100}
    search = GridSearchCV(regressor, {"fixed": [poor, CONE]}, cv=folds, n_jobs=2)
    search.fit(FRAME, Y)
    assert search.best_params_ == {"fixed": CONE}
    scores = cross_val_score(regressor, FRAME, Y, cv=folds)
    assert search.best_score_ == pytest.approx(scores.mean(), abs=1e-6)
