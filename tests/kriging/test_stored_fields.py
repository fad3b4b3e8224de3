"""What users stored stays, and what gs.CondSRF keeps is never stale."""

import copy

import gstools as gs
import numpy as np
import pytest
from entries import KRIGES, LAT, LON, TARGETS, VALUES, model

import gstools_sphkc as sk


@pytest.mark.parametrize("kind", KRIGES)
def test_new_data_keep_the_stored_fields(kind):
    krige, maps = kind(model(), (LAT, LON), VALUES), {}
    for day in range(3):
        krige.set_condition(cond_val=VALUES + day)
        maps[f"day{day}"] = krige(TARGETS, store=f"day{day}")[0]
    krige.set_condition(cond_val=VALUES)
    assert krige.field_names == ["day0", "krige_var", "day1", "day2"]
    np.testing.assert_array_equal(krige[list(maps)], list(maps.values()))


@pytest.mark.parametrize("store", [True, False, ["map", "spread"]])
@pytest.mark.parametrize(
    "change",
    [
        lambda krige: krige.set_condition(cond_val=-VALUES),
        lambda krige: krige.set_drift_functions("linear"),
        lambda krige: setattr(krige.model, "len_scale", 0.9),
        lambda krige: setattr(krige, "trend", lambda lat, lon: lat),
    ],
)
def test_cond_srf_never_reuses_a_stale_map(change, store):
    krige = sk.SparseKrige(model(), (LAT, LON), VALUES)
    users = [gs.CondSRF(krige, sk.SphereGenerator, seed=1) for _ in range(2)]
    for user in users:
        user(TARGETS, krige_store=store)
    change(krige)
    expected = krige(post_process=False)[0]
    for user in [copy.deepcopy(users[0]), *users]:
        user(krige_store=store)
        np.testing.assert_array_equal(user.raw_krige, expected)


def test_cond_srf_still_reuses_a_fresh_map():
    krige = sk.SparseKrige(model(), (LAT, LON), VALUES, ext_drift=np.sin(LAT))
    fields = gs.CondSRF(krige, sk.SphereGenerator)
    for shift in 0, 5:
        krige.set_condition(cond_val=VALUES + shift)
        first = fields(TARGETS, seed=1, ext_drift=[0, 1])
        np.testing.assert_array_equal(fields(seed=1), first)


@pytest.mark.parametrize("generator", ["RandMeth", sk.SphereGenerator])
@pytest.mark.parametrize("name", ["var", "nugget"])
def test_cond_srf_on_a_varying_sill_points_to_simulate(name, generator):
    varying = sk.VaryingKernelSphere(**{name: lambda lat, lon: 2 + lat / 90})
    with pytest.raises(ValueError, match=r"in place of gs.CondSRF.*simulate"):
        gs.CondSRF(sk.SparseKrige(varying, (LAT, LON), VALUES), generator)(TARGETS)
