"""Results that have a time: data sets, files and globes."""

import cftime
import gstools as gs
import netCDF4
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from time_cases import DAYS, MODEL, POS, STATIONS, TARGETS, VALUES, as_dates, listed

import gstools_sphkc as sk

SPELLINGS = {
    "standard": as_dates,
    "360_day": lambda days: cftime.num2date(days, "days since 2020-02-27", "360_day"),
    "noleap": lambda days: cftime.num2date(days, "days since 0850-02-27", "noleap"),
    "numbers": lambda days: days,
}
AXES, TIMES = (np.arange(-20, 21, 10), np.arange(-20, 21, 8)), np.array([3, 1.5, 9])


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("is_grid", [True, False])
def test_the_time_axis_survives_netcdf(name, is_grid, tmp_path):
    spelled = SPELLINGS[name]
    krige = sk.SparseKrige(MODEL, (*POS[:2], spelled(POS[2])), VALUES)
    if is_grid:
        mean = krige.structured((*AXES, spelled(TIMES)))[0]
        mean, days = np.moveaxis(mean, 2, 0)[[1, 0, 2]], np.sort(TIMES)
    else:
        mean, days = krige((*TARGETS[:2, :3], spelled(TIMES)))[0], TIMES
    sk.to_xarray(krige).to_netcdf(tmp_path / "maps.nc")
    with xr.open_dataset(tmp_path / "maps.nc") as found:
        assert found.field.dims == (("time", "lat", "lon") if is_grid else ("point",))
        np.testing.assert_array_equal(found.field, mean)
        assert np.all(found.time.values == spelled(days))
    with netCDF4.Dataset(tmp_path / "maps.nc") as file:
        time = file["time"]
        assert "_FillValue" not in time.ncattrs()
        assert ("standard_name" in time.ncattrs()) == (name != "numbers")
        if name != "numbers":
            assert time.standard_name == "time"
            dates = netCDF4.num2date(time[:], time.units, time.calendar)
            wanted = spelled(days).tolist()
            assert [d.isoformat() for d in dates] == [d.isoformat() for d in wanted]


def test_ensembles_and_gstools_fields_get_a_time_axis():
    grid = *AXES, DAYS[:3]
    members = sk.SparseKrige(MODEL, POS, VALUES).simulate(grid, 2, 1, "structured")
    found = sk.to_xarray(grid, members, "structured").field
    assert found.dims == ("member", "time", "lat", "lon")
    np.testing.assert_array_equal(found, np.moveaxis(members, 3, 1))
    srf = gs.SRF(MODEL, generator=sk.SphereGenerator, seed=1)
    field = srf.structured(grid)
    np.testing.assert_array_equal(sk.to_xarray(srf).field.sel(time=2), field[..., 2])


def test_a_mesh_has_an_array_for_each_time_in_order():
    krige = sk.SparseKrige(MODEL, POS, VALUES)
    mean = krige.structured((*AXES, TIMES))[0]
    wanted = sk.to_globe(AXES, mean[..., 0], "structured")["field"]
    np.testing.assert_array_equal(sk.to_globe(krige)["field_1"], wanted)
    mean = krige(listed(STATIONS, TIMES))[0]
    np.testing.assert_array_equal(sk.to_globe(krige)["field_1"], mean[:22])
    tracks = sk.to_globe(POS, VALUES)
    np.testing.assert_array_equal(tracks["field"], VALUES)


@pytest.mark.usefixtures("renderer")
def test_an_animation_runs_through_the_times(tmp_path):
    krige = sk.SparseKrige(MODEL, (*POS[:2], as_dates(POS[2])), VALUES)
    krige.structured((*AXES, as_dates(TIMES)))
    plotter = sk.plot_globe(krige, screenshot=tmp_path / "days.gif")
    captions = [a.GetInput() for a in plotter.actors.values() if hasattr(a, "SetInput")]
    assert "time 2021-03-02T12:00" in captions
    with Image.open(tmp_path / "days.gif") as animation:
        assert animation.n_frames == 3
