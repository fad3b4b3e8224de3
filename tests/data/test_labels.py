"""Labelled arrays are read by their names and coordinates, on a grid that is square."""

import dask.array
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import gstools_sphkc as sk

UNITS = pint.UnitRegistry()
AXES = np.array([-20.0, -5, 10, 30]), np.array([150.0, 170, 190, 200])
LAT, LON = np.meshgrid(*AXES, indexing="ij")
PLAIN = np.random.default_rng(0).uniform(1, 2, (4, 4))
ARRAY = xr.DataArray(PLAIN, {"lat": AXES[0], "lon": AXES[1]})
CF = {
    "a": ("a", AXES[0], {"units": "degrees_north"}),
    "b": ("b", np.radians(AXES[1]), {"standard_name": "longitude", "units": "radian"}),
}
FORMS = {
    "turned": ARRAY.T,
    "shuffled": ARRAY.isel(lat=[3, 2, 1, 0], lon=[1, 3, 0, 2]).T,
    "wrapped": ARRAY.assign_coords(lon=(AXES[1] + 180) % 360 - 180).sortby("lon").T,
    "names": xr.DataArray(PLAIN.T, dims=("longitude", "latitude")),
    "attributes": xr.DataArray(PLAIN, CF, ("a", "b")).T,
    "curvilinear": xr.DataArray(
        PLAIN, {"lat": (("j", "i"), LAT), "lon": (("j", "i"), LON)}, ("j", "i")
    ).T,
}
MODEL = sk.StepKernelSphere(len_scale=2, nugget=0.1)
POS = np.random.default_rng(1).uniform([[-20], [150]], [[30], [200]], (2, 9))


@pytest.mark.parametrize("form", FORMS)
def test_every_array_on_a_grid_is_aligned(form):
    krige = sk.SparseKrige(MODEL, POS, POS[0] / 9, ext_drift=np.cos(POS[1]))

    def answers(array):
        found = [
            krige.structured(AXES, ext_drift=array),
            krige.average(AXES, [array, array**2], array),
            krige.distribution(AXES, "structured", array).crps(array),
        ]
        for nodes in (LAT, LON), (LAT.ravel(), LON.ravel()):
            found.append(krige(nodes, ext_drift=array))
            found.append(sk.SparseKrige(MODEL, nodes, array)(POS))
        return found

    for ours, plain in zip(answers(FORMS[form]), answers(PLAIN), strict=True):
        np.testing.assert_array_equal(ours, plain)
    turned = krige((LAT.T, LON.T), ext_drift=FORMS[form].T)[0].reshape(4, 4)
    np.testing.assert_allclose(turned.T, krige.structured(AXES, ext_drift=PLAIN)[0])


def test_stations_are_told_from_as_many_times():
    fields = np.random.default_rng(2).normal(size=(9, 9))
    coords = {"lat": ("station", POS[0]), "lon": ("station", POS[1])}
    array = xr.DataArray(fields.T, coords, ("station", "time"))
    for pos in POS, (array.lat, array.lon):
        np.testing.assert_array_equal(sk.SparseKrige(MODEL, pos, array).cond_val, fields)


def test_a_square_grid_is_not_taken_for_fields_on_its_diagonal():
    for pos in AXES, (ARRAY.lat, ARRAY.lon):
        with pytest.raises(ValueError, match=r"labelled as a grid.*every node"):
            sk.SparseKrige(MODEL, pos, ARRAY)


def test_default_names_are_aligned_like_any_others():
    lat, lon, values = map(xr.DataArray, (LAT, LON, PLAIN))
    found = sk.SparseKrige(MODEL, (lat, lon.T), values.T).cond_val
    np.testing.assert_array_equal(found, PLAIN.ravel())
    found = sk.SparseKrige(MODEL, (lat.T, lon), values).cond_val
    np.testing.assert_array_equal(found, PLAIN.T.ravel())


def test_other_places_are_refused():
    with pytest.raises(ValueError, match=r"other places.*has lat=-20, but not"):
        sk.SparseKrige(MODEL, (LAT + PLAIN, LON), ARRAY)


STATIONS = xr.DataArray(
    np.arange(9.0),
    {"id": list("abcdefghi"), "lat": ("id", POS[0]), "lon": ("id", POS[1])},
    "id",
)
NAMED = STATIONS.drop_vars(["lat", "lon"])
TWICE = STATIONS.isel(id=[0, 0, 1, 2]).copy(data=[1.0, 2, 3, 4]).drop_vars("id")
FRAME = pd.DataFrame({"lat": POS[0], "lon": POS[0] + 1})
BOTH = ARRAY.assign_coords(ulat=(ARRAY.lat + 1).assign_attrs(units="degreesN"))


def kriged(pos=POS, values=POS[0], **options):
    return sk.SparseKrige(MODEL, pos, values, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kriged((STATIONS.lon / 9, STATIONS.lat)), "swapped"),
        (lambda: kriged((FRAME.lon, FRAME.lat)), "swapped"),
        (lambda: kriged(FRAME[["lon", "lat"]].T), "swapped"),
        (lambda: kriged(FRAME.to_xarray()[["lon", "lat"]].to_array()), "swapped"),
        (lambda: kriged().structured((ARRAY.lon / 9, AXES[0])), "swapped"),
        (lambda: kriged((TWICE.lat, TWICE.lon), TWICE[::-1]), "cannot settle.*values"),
        (
            lambda: kriged(
                values=NAMED, cond_err=NAMED.assign_coords(id=list("abcdefghz"))
            ),
            "cond_err has the label id=z",
        ),
        (lambda: kriged().average(AXES, xr.DataArray(PLAIN, dims=("p", "q"))), "settle"),
        (lambda: kriged().average((AXES[0][:3], AXES[1]), ARRAY), "has lat=30, and they"),
        (lambda: kriged().average(AXES, ARRAY.drop_vars("lon")[:, :3]), "3 entries"),
        (lambda: kriged().average(AXES, BOTH), "several latitudes"),
        (lambda: kriged(values=xr.DataArray(np.eye(9), dims=("p", "q"))), "settle"),
        (lambda: kriged(ext_drift=NAMED[:8]), "must have shape"),
        (lambda: kriged(values=NAMED.to_dataset(name="a")), "pick one variable"),
        (
            lambda: kriged(
                values=NAMED.expand_dims(t=2), ext_drift=NAMED.expand_dims(t=2)
            ),
            "changes along t",
        ),
    ],
)
def test_what_labels_cannot_settle_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("form", ["degree_{}", "degrees_{}", "degree{}", "degrees{}"])
def test_every_spelling_of_the_units(form):
    coords = {
        name: (name, axis, {"units": form.format(letter)})
        for name, axis, letter in zip(("yt", "xt"), AXES, "NE", strict=True)
    }
    array = xr.DataArray(PLAIN.T, coords, ("xt", "yt"))
    np.testing.assert_array_equal(sk.to_xarray(array).field, PLAIN)
    assert kriged().average(AXES, array) == kriged().average(AXES, PLAIN)


def test_positions_in_radians_are_converted_once():
    radians = [xr.DataArray(a, attrs={"units": "radian"}) for a in np.radians(POS)]
    stale = [a.copy(data=np.degrees(a.values)) for a in radians]
    for pos in radians, stale, np.radians(POS) * UNITS.radian:
        np.testing.assert_allclose(kriged(pos)(pos), kriged()(POS))
        np.testing.assert_allclose(MODEL.cov_matrix(pos).data, MODEL.cov_matrix(POS).data)


@pytest.mark.parametrize("pos", [AXES, (LAT, LON)], ids=["grid", "nodes"])
def test_arguments_and_masks_are_broadcast_by_name(pos):
    krige, kind = kriged(), "structured" if pos is AXES else "unstructured"
    found, by_lat = krige.distribution(pos, kind), ARRAY.isel(lon=0, drop=True)
    expected = found.sf((PLAIN[:, :1] + 0 * LON).reshape(found.mean().shape))
    np.testing.assert_array_equal(found.sf(by_lat[::-1]), expected)
    np.testing.assert_array_equal(
        found.sf(by_lat.expand_dims(level=[1, 2, 3, 4]).T)[3], expected
    )
    levels = xr.DataArray([1.0, 2, 3, 4], {"level": [9, 8, 7, 6]})
    np.testing.assert_array_equal(found.sf(levels)[1], found.sf(2))
    assert krige.average(AXES, ARRAY.lat > 0) == krige.average(AXES, LAT > 0)


def test_a_drift_that_was_read_off_the_nearest_nodes_is_in_order():
    drift = ARRAY.sel(lat=STATIONS.lat, lon=STATIONS.lon, method="nearest")
    found, expected = (
        kriged(ext_drift=d)(POS, ext_drift=d) for d in (drift, drift.values)
    )
    np.testing.assert_array_equal(found, expected)


def test_errors_that_are_kept_follow_their_labels():
    values = xr.concat([STATIONS, STATIONS**2], pd.Index([1, 2], name="day"))
    krige = kriged((STATIONS.lat, STATIONS.lon), values, cond_err=values / 9 + 0.1)
    before, turned = np.array(krige(POS)), values[::-1, ::-1]
    krige.set_condition((turned.lat, turned.lon), turned)
    np.testing.assert_allclose(krige(POS), before[:, ::-1])


def test_quantities_are_converted_to_the_unit_of_the_data():
    krige = kriged(values=POS[0] * UNITS.m, cond_err=500 * UNITS.cm**2)
    expected = kriged(cond_err=0.05).distribution(POS).sf(2)
    np.testing.assert_allclose(krige.distribution(POS).sf(200 * UNITS.cm), expected)
    with pytest.raises(ValueError, match="convertible to meter"):
        krige.distribution(POS).sf(2 * UNITS.s)


@pytest.mark.filterwarnings("ignore:left out")
def test_every_container_keeps_its_gaps():
    fields = np.where(np.eye(2, 9) > 0, np.nan, POS)
    masked = np.ma.masked_equal(np.nan_to_num(fields, nan=-9999), -9999)
    frame, lazy = pd.DataFrame(fields).astype("Float64"), dask.array.from_array(masked)
    packed = xr.DataArray(masked.data, attrs={"_FillValue": -9999})
    forms = frame, frame.values.tolist(), lazy, list(lazy), xr.DataArray(lazy), packed
    for form in *forms, UNITS.Quantity(masked, "m"):
        np.testing.assert_array_equal(kriged(values=form).cond_val, fields)


def test_a_pole_that_was_radians_in_single_precision():
    pole = np.degrees(float(np.float32(np.pi / 2)))
    assert pole > 90
    np.testing.assert_array_equal(*(kriged()(([-a, a], [0, 0])) for a in (pole, 90)))


@pytest.mark.parametrize(
    ("cf", "given", "factor", "offset"),
    [
        ("m s-1", "km/h", 3.6, 0),
        ("m.s-1", "cm/s", 100, 0),
        ("m s**-1", "cm/s", 100, 0),
        ("kg m-2 s-1", "g/m**2/s", 1000, 0),
        ("W/m2", "kW/m**2", 1e-3, 0),
        ("µg m-3", "mg/m**3", 1e-3, 0),
        ("m2 s-2", "J/g", 1e-3, 0),
        ("1e-3", "percent", 0.1, 0),
        ("0.01 m", "mm", 10, 0),
        ("1", "percent", 100, 0),
        ("1/s", "1/min", 60, 0),
        ("%", "dimensionless", 0.01, 0),
        ("mb", "Pa", 100, 0),
        ("degrees_C", "K", 1, 273.15),
        ("degree_Celsius", "K", 1, 273.15),
        ("deg C", "degF", 1.8, 32),
        ("degK", "degC", 1, -273.15),
    ],
)
def test_quantities_meet_data_in_the_units_of_cf(cf, given, factor, offset):
    values = xr.DataArray(PLAIN, dims=("y", "x"), attrs={"units": cf})
    step = UNITS.Quantity(1, given) - UNITS.Quantity(0, given)
    limit = UNITS.Quantity(1.5 * factor + offset, given)
    found, wanted = (
        sk.SparseKrige(MODEL, (LAT, LON), values, measurement_var=error)
        .distribution(POS)
        .cdf(below)
        for error, below in [(0.2 * (factor * step) ** 2, limit), (0.2, 1.5)]
    )
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("cf", ["m s-1", "psu", "degrees_C", "days since 2000-1-1"])
def test_a_quantity_of_another_kind_is_refused_in_plain_words(cf):
    values = xr.DataArray(PLAIN, dims=("y", "x"), attrs={"units": cf})
    with pytest.raises(ValueError, match=f"must be convertible to {cf}"):
        sk.SparseKrige(MODEL, (LAT, LON), values, bounds=(0 * UNITS.kg, None))


def test_coordinates_that_repeat_along_time_place_each_field():
    dims = "Time", "south_north", "west_east"
    coords = {"XLAT": (dims, [LAT] * 3), "XLONG": (dims, [LON] * 3)}
    fields = xr.DataArray([PLAIN, 2 * PLAIN, 3 * PLAIN], coords, dims)
    wanted = sk.SparseKrige(MODEL, (LAT, LON), fields.values)(POS)
    for pos in (LAT, LON), (LAT.T, LON.T), (fields.XLAT[0], fields.XLONG[0]):
        np.testing.assert_allclose(sk.SparseKrige(MODEL, pos, fields)(POS), wanted)
