"""Means and trends over times in `SparseKrige`, and the arguments of both classes."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from record_cases import known_model, trend_weights
from time_cases import DAYS, RECORD, STATIONS, as_dates, listed, matrix, product
from truth import assert_ensemble, posterior

import gstools_sphkc as sk

PLACES = np.hstack([[[3.0, -12.0], [5.0, 20.0]], STATIONS[:, :1]])
TIMES = np.array([9.5, 0.0, 1.0, 2.25, 5.0, 14.0])
WEIGHTS = np.array([0.5, -1.0, 0.0, 2.0, 0.25, -0.5])
MODELS = {
    "sum": known_model(),
    "short": product(len_scale=0.2, time_scale=1.5, nugget=0.05, steps=16),
    "GSTools'": gs.Exponential(latlon=True, temporal=True, len_scale=[0.3, 0.3, 0.3, 4]),
}


def height(lat, lon, time):
    return np.sin(lat / 9) + lon * time / 100


def dense(model, nodes):
    """Return the mean and covariance at nodes, with `height` as an external drift."""
    known = ~np.isnan(RECORD.ravel())
    pos = listed(STATIONS, DAYS)[:, known]
    k = matrix(model, pos) + model.nugget * np.eye(known.sum())
    designs = (np.column_stack([np.ones(p.shape[1]), height(*p)]) for p in (pos, nodes))
    others = matrix(model, pos, nodes), matrix(model, nodes)
    return posterior(k, *others, RECORD.ravel()[known], *designs)


def exact(model=MODELS["sum"], **options):
    drift = height(*STATIONS[:, None], DAYS[:, None])
    return sk.SparseKrige(model, STATIONS, RECORD, ext_drift=drift, times=DAYS, **options)


def assert_sums(found, weights, mean, covariance):
    wanted = weights @ mean, np.sum(weights @ covariance * weights, axis=1)
    np.testing.assert_allclose(np.reshape(found, (2, -1)), wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_means_and_trends_at_places_equal_the_dense_formulas(name):
    krige, moments = exact(MODELS[name]), dense(MODELS[name], listed(PLACES, TIMES))
    drift = {"ext_drift": height(*PLACES[..., None], TIMES)}
    for found, weights in [
        (krige.time_average(PLACES, TIMES, **drift), np.full(6, 1 / 6)),
        (krige.time_average(PLACES, TIMES, WEIGHTS, **drift), WEIGHTS),
        (
            krige.time_average(PLACES, TIMES, -3 * np.eye(6)[4], **drift),
            -3 * np.eye(6)[4],
        ),
        (krige.time_trend(PLACES, TIMES, **drift), trend_weights(TIMES)),
    ]:
        assert_sums(found, np.kron(weights, np.eye(3)), *moments)


@pytest.mark.parametrize("name", ["sum", "GSTools'"])
@pytest.mark.parametrize("period", [True, WEIGHTS, "trend"])
def test_those_of_regions_do_too(name, period):
    model = MODELS[name]
    if name == "sum":
        # The stations' offsets average out between the nodes, so the formula lacks them.
        model = gs.SumModel(*model.models[:2], nugget=0.1)
    lat, lon = np.arange(0.0, 9), np.arange(0.0, 10)
    places = np.reshape(np.meshgrid(lat, lon, indexing="ij"), (2, -1))
    masks = np.array([np.ones((9, 10)), np.outer(lat > 5, lon < 3)])
    areas = masks.reshape(2, -1) * np.cos(np.radians(places[0]))
    drift = height(*np.ix_(lat, lon, TIMES))
    found = exact(model).average((lat, lon, TIMES), masks, drift, period=period)
    weights = {"True": np.full(6, 1 / 6), "trend": trend_weights(TIMES)}.get(
        str(period), period
    )
    every = np.kron(weights, areas / areas.sum(axis=1, keepdims=True))
    assert_sums(found, every, *dense(model, listed(places, TIMES)))


def test_a_small_cell_has_the_trend_of_its_centre():
    model = gs.SumModel(*MODELS["sum"].models[:2], nugget=0.1)
    krige, axes = sk.SparseKrige(model, STATIONS, RECORD, times=DAYS), [[3, 3.001]] * 2
    found = krige.cell_average((*axes, TIMES), period="trend")
    wanted = krige.time_trend(axes, TIMES, mesh_type="structured")
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_fields_without_the_nugget_have_the_dense_covariance():
    nodes = listed(PLACES, DAYS[:3])
    krige = exact(exact=True)
    fields = krige.simulate(nodes, 2000, 1, ext_drift=height(*nodes), nugget=False)
    assert_ensemble(fields, *dense(MODELS["sum"], nodes))


@pytest.mark.parametrize("weights", [np.full(6, 1 / 6), WEIGHTS])
def test_a_lognormal_field_has_its_known_moments(weights):
    model, log = known_model(), gs.normalizer.LogNormal()
    model.vars, model.nugget = [0.2, 0.2, 0.05], 0.02
    drift = height(*STATIONS[:, None], DAYS[:, None])
    options = {"ext_drift": drift, "times": DAYS, "normalizer": log}
    krige = sk.SparseKrige(model, STATIONS, np.exp(RECORD), **options)
    found = krige.time_average(
        PLACES, TIMES, weights, ext_drift=height(*PLACES[..., None], TIMES)
    )
    mean, covariance = dense(model, listed(PLACES, TIMES))
    covariance += 0.02 * np.eye(18)
    mean, sums = np.exp(mean + covariance.diagonal() / 2), np.kron(weights, np.eye(3))
    covariance = np.outer(mean, mean) * np.expm1(covariance)
    np.testing.assert_allclose(
        found, [sums @ mean, np.diag(sums @ covariance @ sums.T)], 1e-4
    )


def test_dates_labels_and_grids_give_the_same_sums():
    def height(lat, lon):
        return np.sin(lat / 9) + lon / 20

    options = {"ext_drift": height(*STATIONS)}
    plain = sk.SparseKrige(MODELS["sum"], STATIONS, RECORD, times=DAYS, **options)
    dated = sk.SparseKrige(
        MODELS["sum"], STATIONS, RECORD, times=as_dates(DAYS), **options
    )
    lat, lon, dates = np.array([0.0, 4, 9]), np.array([1.0, 7]), as_dates(TIMES)
    drift, places = height(*np.ix_(lat, lon)), np.meshgrid(lat, lon, indexing="ij")
    drift[1, 1] = np.nan
    wanted = plain.time_average(places, TIMES, WEIGHTS, ext_drift=drift)
    assert np.isnan(wanted).sum(axis=1).tolist() == [1, 1]
    weights = xr.DataArray(WEIGHTS, {"time": dates.astype("M8[ns]")}).sortby("time")
    over_time = xr.DataArray(drift, {"lat": lat, "lon": lon}).expand_dims(time=dates)
    for given in drift, drift[..., None] + 0 * TIMES, over_time.sortby("time"):
        found = dated.time_average(
            (lat, lon), dates, weights, mesh_type="structured", ext_drift=given
        )
        np.testing.assert_allclose(found, np.reshape(wanted, (2, 3, 2)), 1e-9)
    stations = over_time.stack(station=["lat", "lon"]).sortby("time")
    found = dated.time_average(
        (stations.lat, stations.lon), dates, WEIGHTS, ext_drift=stations
    )
    np.testing.assert_allclose(found, wanted, 1e-9)
    assert np.shape(dated.time_trend(([], []), dates, ext_drift=[])) == (2, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: k.time_average(PLACES, []), "times is empty"),
        (lambda k: k.time_average(listed(PLACES, [0]), TIMES), r"\(lat, lon\) alone"),
        (lambda k: k.time_average(PLACES, as_dates(TIMES)), "dates.*numbers"),
        (lambda k: k.time_average(PLACES, [0, np.nan]), "time"),
        (
            lambda k: k.time_average(PLACES, TIMES, [1, 2]),
            r"shape \(6,\), got shape \(2,\)",
        ),
        (lambda k: k.time_average(PLACES, TIMES, "trend"), "one entry for each time"),
        (lambda k: k.time_average(PLACES, [0, 1], [1, np.nan]), "must be finite"),
        (lambda k: k.time_average(PLACES, [0, 1], [0, 0]), "0 at all times"),
        (lambda k: k.time_trend(PLACES, [3, 3]), "two different times"),
        (lambda k: k.average((*PLACES, TIMES), period="mean"), "'trend'"),
        (lambda k: k.average((*PLACES, TIMES), period=2), "True or False"),
        (lambda k: k.simulate(listed(PLACES, [0]), nugget=0.1), "True or False"),
    ],
)
def test_bad_periods_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(sk.SparseKrige(MODELS["sum"], STATIONS, RECORD, times=DAYS))


def test_a_model_without_time_has_no_periods():
    krige = sk.SparseKrige(sk.StepKernelSphere(), STATIONS, np.nanmean(RECORD, axis=0))
    for call in (
        lambda: krige.time_trend(PLACES, TIMES),
        lambda: krige.average(([0, 1], [0, 1]), period="trend"),
    ):
        with pytest.raises(ValueError, match="temporal"):
            call()
