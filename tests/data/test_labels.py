"""Labelled arrays are read by their names and coordinates, on a grid that is square."""

import numpy as np
import pytest
import xarray as xr

import gstools_sphkc as sk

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


def test_other_places_are_warned_of_once():
    with pytest.warns(UserWarning, match="labelled with other places") as caught:
        sk.SparseKrige(MODEL, (LAT + PLAIN, LON), ARRAY)
    assert len(caught) == 1
