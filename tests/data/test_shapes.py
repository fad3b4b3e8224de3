"""An array over places is paired with them rightly, or refused."""

import gstools as gs
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from entries import (
    KRIGES,
    LAT,
    LON,
    TARGETS,
    VALUES,
    model,
)
from truth import draw

import gstools_sphkc as sk

AXES = np.linspace(-20, 20, 8), np.linspace(160, 205, 10)
MESH = np.meshgrid(*AXES, indexing="ij")
ON_MESH = {
    "cond_val": draw(model(), np.reshape(MESH, (2, -1))).reshape(8, 10),
    "ext_drift": np.cos(MESH[0] + MESH[1] ** 2),
    "cond_err": 12 + MESH[0] / 4 + np.sin(MESH[1]),
}


def on_mesh(entry, pos, **changes):
    arrays = ON_MESH | changes
    return entry(model(), pos, arrays.pop("cond_val"), **arrays)


def labelled(array):
    return xr.DataArray(array, dict(zip(("lat", "lon"), AXES, strict=True)))


@pytest.mark.parametrize("name", ON_MESH)
@pytest.mark.parametrize("pos", [MESH, np.reshape(MESH, (2, -1))], ids=["2-D", "flat"])
def test_transposed_data_are_refused(entry, pos, name):
    with pytest.raises(ValueError, match=rf"{name}.*8, 10\).*got shape \(10, 8\)"):
        on_mesh(entry, pos, **{name: ON_MESH[name].T})


def test_data_on_a_mesh_equal_flat_data(entry):
    flat = np.reshape(MESH, (2, -1))
    expected = on_mesh(entry, flat, **{k: v.ravel() for k, v in ON_MESH.items()})
    np.testing.assert_array_equal(on_mesh(entry, MESH), expected)
    np.testing.assert_array_equal(on_mesh(entry, flat), expected)
    turned = {k: labelled(v).T for k, v in ON_MESH.items()}
    pos = labelled(MESH[0]), labelled(MESH[1]).T
    np.testing.assert_array_equal(on_mesh(entry, pos, **turned), expected)


@pytest.mark.parametrize("kind", KRIGES)
def test_drifts_at_targets(kind):
    drift = ON_MESH["ext_drift"]
    krige = kind(model(), (LAT, LON), VALUES, ext_drift=np.sin(LON))
    expected = krige.structured(AXES, ext_drift=drift.ravel())
    shuffled = labelled(drift)[::-1].roll(lon=3, roll_coords=True).T
    shuffled["lon"] = (shuffled.lon + 180) % 360 - 180
    for good in drift, drift[None], [drift], drift.reshape(-1, 1), shuffled, [shuffled]:
        np.testing.assert_array_equal(krige.structured(AXES, ext_drift=good), expected)
    with pytest.raises(ValueError, match="has lat=-19, but not lat=-20"):
        krige.structured(AXES, ext_drift=labelled(drift).assign_coords(lat=AXES[0] + 1))
    for call in krige, krige.simulate:
        for bad in drift.T, drift.T[None], drift.reshape(4, 20):
            for pos, mesh_type in (AXES, "structured"), (MESH, "unstructured"):
                with pytest.raises(ValueError, match=r"shape \(8, 10\).*got shape"):
                    call(pos, mesh_type=mesh_type, ext_drift=bad)
    sheet = pv.StructuredGrid(*MESH, 0 * MESH[0])  # Its points are in Fortran order.
    with pytest.raises(ValueError, match="transposed"):
        krige.mesh(sheet, points="points", ext_drift=drift)


def test_several_drifts_new_values_and_functions():
    drifts = np.array([ON_MESH["ext_drift"], MESH[0]])
    krige = sk.SparseKrige(model(), MESH, ON_MESH["cond_val"], ext_drift=drifts)
    for bad in drifts.transpose(0, 2, 1), drifts.transpose(1, 2, 0):
        with pytest.raises(ValueError, match=r"shape \(2, 8, 10\)"):
            krige.structured(AXES, ext_drift=bad)
    with pytest.raises(ValueError, match="transposed"):
        krige.set_condition(cond_val=ON_MESH["cond_val"].T)
    with pytest.raises(ValueError, match="transposed"):
        sk.SparseKrige(model(), MESH, MESH[0], trend=lambda lat, lon: MESH[0].T)
    with pytest.raises(ValueError, match="transposed"):
        sk.to_globe(MESH, MESH[0].T)
    with pytest.raises(ValueError, match="transposed"):
        sk.to_globe(AXES, {"a": MESH[0].T[None]}, "structured")
    with pytest.raises(ValueError, match="transpose it"):
        sk.VaryingKernelSphere().isometrize(np.zeros((3, 2)))


@pytest.mark.filterwarnings("ignore:left out")
def test_errors_and_drifts_may_skip_the_missing_rows(entry):
    drift, errors = np.random.default_rng(0).uniform(5, 15, (2, 80))
    values = np.where(np.arange(80) % 9 == 0, np.nan, VALUES)
    kept = np.isfinite(values)
    expected = entry(model(), (LAT, LON), values, ext_drift=drift, cond_err=errors)
    for short in {"ext_drift": drift[kept]}, {"cond_err": errors[kept]}:
        options = {"ext_drift": drift, "cond_err": errors} | short
        np.testing.assert_array_equal(
            entry(model(), (LAT, LON), values, **options), expected
        )


@pytest.mark.filterwarnings("ignore:left out")
def test_short_arrays_in_set_condition_equal_gstools():
    values, short = np.append([np.nan] * 5, VALUES[5:]), np.linspace(1, 9, 75)
    results = []
    for kind in sk.SparseKrige, gs.Krige:
        krige = kind(model(), (LAT, LON), VALUES)
        krige.set_condition(cond_val=values, ext_drift=short, cond_err=short)
        krige.set_condition(cond_err=short[::-1])
        results.append(krige(TARGETS, ext_drift=[1, 2]))
    np.testing.assert_allclose(*results)
