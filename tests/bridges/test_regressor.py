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

#: The checks whose data cannot be kriged, with the error that they must get.
EXCEPTIONS = {
    # These draw both columns of X round 100, which is no latitude.
    "check_fit_idempotent": "latitudes must lie",
    "check_fit_check_is_fitted": "latitudes must lie",
    "check_n_features_in": "latitudes must lie",
    # This has 28 drifts for 9 places.
    "check_sample_weight_equivalence_on_dense_data": "too few distinct places",
}
POS = uniform(120)
HEIGHT = np.random.default_rng(0).uniform(0, 3000, 120)
X = np.column_stack([*POS, HEIGHT])
Y = draw(sk.StepKernelSphere(len_scale=2, nugget=0.02), POS) - HEIGHT / 150
FRAME = pd.DataFrame(X, columns=["lat", "lon", "height"])
CONE = {"mu": 1, "nu": 1}


# In scikit-learn 1.6, parametrize_with_checks gives pytest a generator, which it refuses.
@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        pair
        for method in ("exact", "subsets")
        for pair in estimator_checks_generator(
            sk.KrigeRegressor(sk.StepKernelSphere(steps=4), method=method, fixed=CONE)
        )
    ],
    ids=lambda item: item.func.__name__ if hasattr(item, "func") else item.method,
)
def test_the_checks_of_scikit_learn(estimator, check):
    # Their data have no spatial structure, which we rightly warn of.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if check.func.__name__ in EXCEPTIONS:
            with pytest.raises(ValueError, match=EXCEPTIONS[check.func.__name__]):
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
        (
            FRAME.set_axis(["pos__lat", "pos__lon", "drift__lat"], axis=1),
            "pos__lat.*drift__lat",
        ),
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


@pytest.mark.parametrize("method", ["exact", "subsets"])
def test_a_weight_divides_the_nugget(method):
    model, weights = sk.StepKernelSphere(len_scale=2, nugget=0.3), np.arange(120) % 4
    given = dict.fromkeys(model.iso_arg, False)
    regressor = sk.KrigeRegressor(model, method=method, fixed=given)
    weighted = regressor.fit(X, Y, sample_weight=weights).predict(X, return_std=True)
    regressor.fit(X.repeat(weights, axis=0), Y.repeat(weights))
    np.testing.assert_allclose(weighted, regressor.predict(X, return_std=True), atol=1e-8)


@pytest.mark.parametrize("method", ["exact", "subsets"])
def test_the_nugget_is_fitted_under_weights(method, tmp_path):
    pos, weights = np.array(uniform(400)), np.resize([1, 1 / 25], 400)
    noise = np.random.default_rng(1).normal(size=400) * np.sqrt(0.2 / weights)
    values = draw(sk.StepKernelSphere(len_scale=2), pos) + noise
    regressor = sk.KrigeRegressor(method=method, fixed=CONE)
    krige = regressor.fit(pos.T, values, sample_weight=weights).krige_
    if method == "subsets":
        krige.save(tmp_path / "fit")
        assert np.array_equal(sk.SubsetKrige.load(tmp_path / "fit")(POS), krige(POS))
        nugget = np.median(krige.subset_parameters["nugget"])
    else:
        nugget = krige.model.nugget
    assert np.log(nugget / 0.2) == pytest.approx(0, abs=5 * np.sqrt(2 / 300))


@pytest.mark.parametrize("weights", [-Y, np.zeros(120), np.ones(3)])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        sk.KrigeRegressor().fit(X, Y, sample_weight=weights)


def test_several_columns_are_many_fields():
    columns, errors = np.column_stack([Y, 3 - Y]), np.outer(HEIGHT, [1e-5, 1e-4])
    regressor = sk.KrigeRegressor(fixed=CONE).fit(X, columns, measurement_var=errors)
    found = regressor.predict(X[:7] + 0.1, return_std=True)
    for k in 0, 1:
        options = {"ext_drift": HEIGHT, "measurement_var": errors[:, k]}
        one = sk.SparseKrige(regressor.krige_.model, POS, columns[:, k], **options)
        mean, variance = one(X[:7, :2].T + 0.1, ext_drift=HEIGHT[:7] + 0.1)
        np.testing.assert_allclose(np.array(found)[..., k], [mean, np.sqrt(variance)])
    with pytest.warns(UserWarning, match=r"column 1.*MultiOutputRegressor"):
        regressor.fit(X, columns * [1, 100])


def test_a_search_over_the_models_parameters():
    model = sk.StepKernelSphere(len_scale=2, steps=8)
    regressor = sk.KrigeRegressor(model, fixed=CONE)
    assert regressor.get_params()["model__len_scale"] == 2
    assert regressor.set_params(**regressor.get_params()).fixed == CONE
    search = GridSearchCV(regressor, {"model__len_scale": [0.5, 2]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"model__len_scale": 2}
    assert search.best_estimator_.krige_.model.len_scale == 2
    assert regressor.set_params(model__nu=3).fit(X, Y).krige_.model.nu == 3
    assert model.nu == 1
    with pytest.raises(ValueError, match=r"model__range.*len_scale"):
        regressor.set_params(method="exact", model__range=1)
    assert regressor.method == "auto"
