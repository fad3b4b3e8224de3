"""CF's vertical coordinates and layouts of profiles, on the way in and out."""

from functools import cache

import numpy as np
import pytest
from column_cases import LEVELS, at, casts, drawn, fitted, ocean, reloaded

import gstools_sphkc as sk

xr = pytest.importorskip("xarray")

WHERE, TARGETS = casts(20, days=30), casts(4, 1, [10.0, 333], days=30)
VALUES = drawn(ocean(WHERE, WHERE))
DEPTH = {"standard_name": "depth", "units": "m", "positive": "down"}
GRID = [0.0, 3, 6], [0.0, 3], [5.0, 6, 7, 8]


def orthogonal():
    coords = {k: ("profile", getattr(WHERE, k)[::8]) for k in ("lat", "lon", "time")}
    coords["z"] = "z", LEVELS, DEPTH
    return xr.DataArray(
        VALUES.reshape(20, 8), coords, ("profile", "z"), attrs={"units": "K"}
    )


def incomplete():
    each = orthogonal().rename(z="obs").drop_vars("obs")
    return each.assign_coords(z=(each.dims, WHERE.vertical.reshape(20, 8), DEPTH))


def listed():
    coords = {k: ("obs", getattr(WHERE, k)) for k in ("lat", "lon", "time")}
    return xr.DataArray(VALUES, coords | {"z": ("obs", WHERE.vertical, DEPTH)}, "obs")


def of(values, vertical="z", pos=None, temporal=True, **options):
    model, pos = (
        sk.StepKernelSphere(steps=16, temporal=temporal),
        pos or (values.lat, values.lon),
    )
    return sk.SubsetKrige(model, pos, values, vertical=vertical, mu=1, nu=1, **options)


@cache
def usual():
    return of(orthogonal())


@cache
def wanted():
    return at(fitted(WHERE, VALUES), TARGETS)


@pytest.mark.parametrize(
    "layout",
    [
        orthogonal,
        lambda: orthogonal().T,
        lambda: orthogonal()[:, ::-1],
        incomplete,
        listed,
    ],
)
@pytest.mark.parametrize("has_time", [False, True])
def test_layouts_of_profiles(layout, has_time):
    values = layout()
    pos = values.lat, values.lon, *[values.time] * has_time
    krige = of(values, values.z if has_time else "auto", pos)
    np.testing.assert_allclose(at(krige, TARGETS), wanted(), atol=1e-6)


def test_a_coordinate_in_another_order_is_aligned():
    values = orthogonal()
    np.testing.assert_allclose(
        at(of(values, values.z[::-1]), TARGETS), wanted(), atol=1e-6
    )


def test_plain_positions_beside_labelled_values():
    values = orthogonal().T
    krige = of(values, values.z, tuple(a[::8] for a in WHERE.pos))
    np.testing.assert_allclose(at(krige, TARGETS), wanted(), atol=1e-6)


def test_padding_is_left_out():
    values = incomplete().pad(obs=(0, 1))
    with pytest.warns(UserWarning, match="left out 20 of 180"):
        np.testing.assert_allclose(at(of(values), TARGETS), wanted(), atol=1e-6)


@pytest.mark.parametrize("kind", ["row_size", "index"])
def test_ragged_arrays(kind):
    data = xr.Dataset({"temp": listed().drop_vars(["lat", "lon", "time"])})
    data = data.assign_coords(orthogonal().isel(z=0, drop=True).coords)
    data["row_size"] = "profile", np.full(20, 8), {"sample_dimension": "obs"}
    data["index"] = "obs", np.arange(160) // 8, {"instance_dimension": "profile"}
    with pytest.raises(ValueError, match="ragged"):
        of(data.temp, pos=(data.lat, data.lon, data.time))
    data = data.set_coords(kind)
    krige = of(data.temp, pos=(data.lat, data.lon, data.time))
    np.testing.assert_allclose(at(krige, TARGETS), wanted(), atol=1e-6)


def test_a_series_of_profiles_at_stations():
    stations, times = casts(5, levels=LEVELS[::2]), np.arange(6.0)
    where = stations.take(np.tile(np.arange(20), 6))._replace(time=times.repeat(20))
    values = drawn(ocean(where, where))
    coords = {
        "lat": ("station", stations.lat[::4]),
        "lon": ("station", stations.lon[::4]),
    }
    coords |= {"time": times, "z": ("z", LEVELS[::2], DEPTH)}
    record = xr.DataArray(values.reshape(6, 5, 4), coords, ("time", "station", "z"))
    krige, targets = (
        of(record.transpose("station", "z", "time")),
        casts(3, 1, LEVELS[:6], 5),
    )
    wanted = at(fitted(where, values), targets)
    np.testing.assert_allclose(at(krige, targets), wanted, atol=1e-6)
    np.testing.assert_allclose(at(reloaded(krige), targets), wanted, atol=1e-6)


@pytest.mark.parametrize(
    "attrs", [{"axis": "Z"}, {"positive": "up"}, {"standard_name": "air_pressure"}]
)
def test_cf_says_which_coordinate_is_vertical(attrs):
    values = listed().assign_coords(z=("obs", WHERE.vertical, attrs))
    np.testing.assert_allclose(at(of(values, "auto"), TARGETS), wanted(), atol=1e-6)


def test_a_coordinate_that_is_not_there():
    with pytest.raises(ValueError, match="CF calls vertical"):
        of(listed().drop_vars("z"), "auto")
    with pytest.raises(ValueError, match=r"vertical='depth' needs.*'z'"):
        of(listed(), "depth")


def test_without_the_argument_levels_are_still_many_fields():
    krige = of(orthogonal().drop_vars("time"), None, temporal=False)
    assert krige(TARGETS[:2])[0].shape == (8, 8)


def test_targets_may_carry_their_own_coordinate():
    own = listed()[:9]
    found = usual()((own.lat, own.lon, own.time))
    np.testing.assert_allclose(found, at(usual(), WHERE.take(np.s_[:9])))


def test_levels_in_another_unit_and_direction():
    attrs = {"units": "km", "positive": "up"}
    heights = xr.DataArray([-0.01, -0.3], dims="height", name="height", attrs=attrs)
    wanted = usual().structured(GRID, levels=[10, 300])
    np.testing.assert_allclose(usual().structured(GRID, levels=heights), wanted)
    maps = sk.to_xarray(usual())
    assert maps.height.values.tolist() == [-0.01, -0.3] and maps.height.positive == "up"
    with pytest.raises(ValueError, match="'hPa' cannot be converted to 'm'"):
        usual().structured(GRID, levels=heights.assign_attrs(units="hPa"))


def test_levels_as_quantities():
    unit = pytest.importorskip("pint").UnitRegistry()
    found = usual().structured(GRID, levels=np.array([0.01, 0.3]) * unit.km)
    np.testing.assert_allclose(found, usual().structured(GRID, levels=[10, 300]))


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_grid_comes_out_as_time_level_lat_lon(is_loaded):
    krige = reloaded(usual()) if is_loaded else usual()
    mean, _ = krige.structured(GRID, levels=[10, 300])
    maps = sk.to_xarray(krige)
    assert maps.field.dims == maps.krige_var.dims == ("time", "z", "lat", "lon")
    assert maps.z.attrs == DEPTH | {"axis": "Z"} and maps.z.values.tolist() == [10, 300]
    np.testing.assert_array_equal(maps.field.transpose("lat", "lon", "z", "time"), mean)


def test_ensembles_come_out_with_their_levels():
    fields = usual().simulate(GRID, 2, 1, "structured", levels=[300, 10, 50])
    maps = sk.to_xarray(GRID, fields, "structured", levels=[300, 10, 50])
    assert maps.field.dims == ("member", "time", "level", "lat", "lon")
    found = maps.field.sel(level=10).transpose("member", "lat", "lon", "time")
    np.testing.assert_array_equal(found, fields[:, :, :, 1])


def test_one_level_and_a_surface_come_out_as_coordinates():
    usual().structured(GRID, vertical=20)
    assert sk.to_xarray(usual()).z.item() == 20
    coords = {"lon": GRID[1], "lat": GRID[0][::-1]}
    surface = xr.DataArray([[1.0, 2, 3], [4, 5, 6]], coords, ("lon", "lat"), "floor")
    usual().structured(GRID, vertical=surface)
    found = sk.to_xarray(usual()).floor
    assert found.dims == ("lat", "lon") and found.sel(lat=6, lon=3) == 4


def test_profiles_come_out_with_their_levels():
    mean, _ = usual()(TARGETS.pos, levels=LEVELS[:3])
    np.testing.assert_array_equal(sk.to_xarray(usual()).field.transpose(..., "z"), mean)


def test_drifts_over_places_levels_or_both():
    drifts = [WHERE.lat, WHERE.vertical, WHERE.lat * WHERE.vertical]
    krige = of(listed(), ext_drift=drifts)
    lat = xr.DataArray(np.outer(GRID[0], [1, 1]), {"lat": GRID[0], "lon": GRID[1]})
    z = xr.DataArray([300.0, 50, 10, 7], {"z": [300.0, 50, 10, 7]})
    levels = np.array([10.0, 50, 300, 7])
    both = lat.values[..., None] * levels
    wanted = np.stack(
        [
            krige.structured(
                GRID,
                ext_drift=[lat.values, a + 0 * lat.values, a * lat.values],
                vertical=a,
            )
            for a in levels
        ],
        3,
    )
    for given in [lat, z, z * lat], [lat.values, levels, both]:
        found = krige.structured(GRID, ext_drift=given, levels=levels)
        np.testing.assert_allclose(found, wanted, atol=1e-10)
    with pytest.raises(ValueError, match="ext_drift lacks the level 20 along z"):
        krige.structured(GRID, ext_drift=[lat, z, z * lat], levels=[10, 20])


def test_labelled_weights_of_a_layer():
    weights, where = xr.DataArray([3.0, 1], {"z": [300, 10]}), {"levels": [10, 300]}
    found, wanted = (usual().average(GRID, layer=w, **where) for w in (weights, [1, 3]))
    np.testing.assert_allclose(found, wanted)


def test_lazy_arrays():
    pytest.importorskip("dask")
    values = incomplete().chunk(profile=5)
    found = of(values)(TARGETS.pos, vertical=xr.DataArray(TARGETS.vertical).chunk(3))
    np.testing.assert_allclose(found, wanted(), atol=1e-6)


def test_the_globe_goes_through_the_levels():
    pytest.importorskip("pyvista")
    mean, _ = usual().structured((*GRID[:2], [5]), levels=[10, 300])
    globe = sk.to_globe(usual())
    for level in 0, 1:
        np.testing.assert_array_equal(
            np.sort(globe[f"field_{level}_0"]), np.sort(mean[:, :, level], None)
        )
    plotter = sk.plot_globe(usual(), show=False, coastlines=False)
    texts = [
        a.GetInput()
        for a in plotter.renderers[0].actors.values()
        if hasattr(a, "GetInput")
    ]
    assert any("z 10 m" in str(text) for text in texts)
    plotter.close()
