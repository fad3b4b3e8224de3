"""Rasters as targets and drifts, and files that a GIS places rightly."""

import pickle
from contextlib import nullcontext

import geopandas as gpd
import gstools as gs
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from gis_cases import (
    DAYS,
    assert_agree,
    degrees,
    fitted,
    height,
    in_time,
    new,
    raster,
    stations,
)
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

import gstools_sphkc as sk

RASTERS = {
    "projected": raster(),
    "south to north": raster().sortby("y"),
    "two rows": raster()[0, :2],
    "turned": raster()[0].T,
    "degrees": raster(4326, np.arange(2, 20), np.arange(55, 45, -1)),
    "rotated pole": raster(
        "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10",
        np.arange(355, 366),
        [2, 1, 0, -1],
    ),
}


@pytest.mark.parametrize("name", RASTERS)
def test_as_targets_and_drift(name):
    dem, krige = RASTERS[name], fitted(with_drift=True)
    pos = degrees(dem)
    wanted = np.reshape(krige(pos, ext_drift=height(*pos)), pos.shape)
    assert_allclose(krige.structured(dem, ext_drift=dem), wanted)
    assert_allclose(krige(dem, ext_drift=[dem.sortby("x", ascending=False)]), wanted)
    assert_allclose(krige(ext_drift=height(*pos)), wanted)
    maps = sk.to_xarray(krige)
    assert maps.field.dims == ("y", "x") and maps.rio.crs == dem.rio.crs
    assert_array_equal(maps.y, dem.y)
    assert_allclose(maps.krige_var, wanted[1])
    assert_allclose(krige.distribution(dem, ext_drift=dem).var(), wanted[1])
    members = krige.simulate(dem, 2, ext_drift=dem)
    assert sk.to_xarray(dem, members).field.dims == ("member", "y", "x")
    assert_allclose(pickle.loads(pickle.dumps(krige))(ext_drift=dem), wanted)


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("masked", [False, True])
def test_nodata_in_a_file(kind, masked, tmp_path):
    dem, krige = (100 * raster()).round(), fitted(kind, True)
    is_sea = (dem.x < 4.2e6) & (dem.y > 3.0e6)
    packed = dem.where(~is_sea, -9999).astype("i2").rio.write_nodata(-9999)
    packed.assign_attrs(scale_factor=0.01).rio.to_raster(tmp_path / "dem.tif")
    with rioxarray.open_rasterio(tmp_path / "dem.tif", mask_and_scale=masked) as read:
        found = krige(read, ext_drift=read)
    wanted = np.where(is_sea.T, np.nan, krige(dem, ext_drift=dem / 100))
    assert_allclose(found, wanted, 1e-5)
    other_spelling = dem.where(~is_sea, -1).assign_attrs(nodata=-1)
    assert_array_equal(np.isnan(krige(dem, ext_drift=other_spelling)[0]), is_sea.T)


def test_nodata_of_a_raster_on_a_plain_grid():
    dem = RASTERS["degrees"].where(lambda a: a.x > 4, -1).assign_attrs(nodata=-1)
    grid = dem.y.values, dem.x.values
    mean, _ = fitted(with_drift=True).structured(grid, ext_drift=dem)
    assert np.isnan(mean[:, :3]).all() and np.isfinite(mean[:, 3:]).all()


@pytest.mark.parametrize("crs", ["ESRI:54009", "ESRI:54008", "+proj=ortho +lat_0=50"])
def test_a_raster_that_is_partly_off_the_globe(crs):
    world = raster(crs, np.arange(-19.7e6, 20e6, 1e6), np.arange(10.3e6, -11e6, -1e6))
    pos = degrees(world)
    back = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*pos[::-1])
    is_on = np.isclose(back[0], world.x) & (np.abs(pos[0]) <= 90)
    assert 0 < is_on.mean() < 0.8
    mean, _ = fitted()(world)
    assert_array_equal(np.isnan(mean), ~is_on)
    assert_allclose(mean[is_on], fitted()(pos[:, is_on])[0])
    assert_array_equal(np.isnan(fitted().cell_average(world[:, :6])[0]), ~is_on[:6])


def test_degrees_beyond_a_pole_and_a_map_beyond_its_seam():
    mean = fitted()(raster(4326, [0, 200, 359, 400], [95, 85, 50, 0]))[0]
    assert np.isnan(mean[0]).all() and np.isfinite(mean[1:]).all()
    assert np.isfinite(fitted()(raster(3857, np.arange(1.8e7, 2.3e7, 1e6)))).all()


def test_a_rotated_raster(tmp_path):
    transform = Affine(4e4, 1e4, 4.1e6, 2e4, -4e4, 3.2e6)
    profile = {
        "width": 7,
        "height": 5,
        "count": 1,
        "dtype": "float64",
        "crs": "EPSG:3035",
    }
    with rasterio.open(tmp_path / "in.tif", "w", transform=transform, **profile) as file:
        file.write(np.zeros((1, 5, 7)))
        xy = np.reshape(file.xy(*np.indices((5, 7)).reshape(2, -1)), (2, 5, 7))
    pos = pyproj.Transformer.from_crs(3035, 4326, always_xy=True).transform(*xy)[::-1]
    wanted = fitted()(pos)[0].reshape(5, 7)
    with rioxarray.open_rasterio(tmp_path / "in.tif") as dem:
        assert_allclose(fitted()(dem)[0], wanted)
    assert sk.to_xarray(fitted()).rio.transform().almost_equals(transform)


@pytest.mark.parametrize("name", ["projected", "degrees"])
def test_with_times(name):
    dem, krige = RASTERS[name], in_time()
    pos = degrees(dem)
    wanted = np.stack([krige((*pos, day))[0].reshape(pos[0].shape) for day in DAYS])
    assert_allclose(krige((dem, DAYS))[0], np.moveaxis(wanted, 0, -1))
    assert sk.to_xarray(krige).field.dims == ("time", "y", "x")
    assert_allclose(sk.to_xarray(krige).field, wanted)
    assert_allclose(krige.time_average(dem, DAYS)[0], wanted.mean(axis=0))


def test_with_levels_and_as_a_surface():
    (pos, values), dem = stations(40), raster()
    krige = new(sk.SubsetKrige, pos, values, vertical=height(*pos))
    where, shape = degrees(dem), dem.shape[1:]
    wanted = krige(where, vertical=height(*where))[0].reshape(shape)
    assert_allclose(krige(dem, vertical=dem)[0], wanted)
    wanted = krige(where, levels=[4, 5])[0].reshape(*shape, 2)
    assert_allclose(krige(dem, levels=[4, 5])[0], wanted)
    assert_allclose(sk.to_xarray(krige).field.transpose("y", "x", "level"), wanted)


def test_positions_that_carry_a_crs_are_no_raster():
    grid = np.arange(44.0, 49), np.arange(5.0, 9)
    wanted = np.reshape(fitted().structured(grid), (2, -1))
    maps = sk.to_xarray(fitted())
    lat, lon = xr.broadcast(maps.lat, maps.lon)
    table = xr.concat([lat, lon], "axis").rename("pos")
    for pos in (lat, lon), (lat, lon.values), (lat, maps.lon), table:
        assert_allclose(fitted()(pos), wanted)


def test_as_data_and_in_gstools():
    dem = raster()
    krige = new(sk.SparseKrige, dem, dem)
    assert_allclose(krige.cond_pos, degrees(dem).reshape(2, -1))
    assert_allclose(krige.cond_val, dem.values.ravel())
    field = gs.CondSRF(krige, mode_no=20)(dem, seed=1)
    assert field.shape == dem.shape[1:]
    plain = gs.CondSRF(krige, mode_no=20)(degrees(dem), seed=1)
    assert_allclose(field.ravel(), plain)


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_means_on_a_projected_raster(kind):
    # Mercator's cells differ in area by half over these latitudes.
    krige, step = fitted(kind), 2e4
    dem = raster(3857, np.arange(3e5, 2e6, step), np.arange(7.6e6, 5.4e6, -step))
    whole = gpd.GeoSeries([shapely.box(*dem.rio.bounds())], crs=3857)
    assert_agree(krige.average(dem), np.ravel(krige.average(whole)))
    shapes = [shapely.Point(10, 50).buffer(4), shapely.Point(9, 47).buffer(0.02)]
    assert_agree(krige.average(dem, shapes), krige.average(shapes))

    coarse = dem[:, ::20, ::20]
    x, y = np.meshgrid(coarse.x, coarse.y)
    cells = shapely.box(x - 10 * step, y - 10 * step, x + 10 * step, y + 10 * step)
    wanted = krige.average(gpd.GeoSeries(cells.ravel(), crs=3857))
    assert_agree(np.reshape(krige.cell_average(coarse), (2, -1)), wanted, 0.08)


@pytest.mark.parametrize("step", [1e4, 2.5e3])
def test_the_mean_of_a_rough_drift_over_a_polygon(step):
    krige, region = fitted(with_drift=True), shapely.Point(10, 50).buffer(3)
    dem = raster(3035, np.arange(4.05e6, 4.6e6, step), np.arange(3.4e6, 2.6e6, -step))
    grid = np.arange(47.01, 53, 0.02), np.arange(7.01, 13, 0.02)
    mask = shapely.contains_xy(region, grid[1], grid[0][:, None])
    wanted = krige.average(grid, mask, height(grid[0][:, None], grid[1]))
    assert_agree(krige.average(dem, region, dem), wanted)


def test_a_large_region_that_reaches_beyond_a_fine_raster():
    krige, step = fitted(with_drift=True), 2e3
    dem = raster(3035, np.arange(4.2e6, 4.5e6, step), np.arange(3.1e6, 2.8e6, -step))
    west, south, east, north = dem.rio.bounds()
    inner, outer = (
        gpd.GeoSeries([shapely.box(west, south, end, north)], crs=3035)
        for end in (east, 2 * east - west)
    )
    with pytest.warns(UserWarning, match="beyond the grid.* 50.0%"):
        found = krige.average(dem, outer, dem)
    assert_agree(found, krige.average(dem, inner, dem))


@pytest.mark.parametrize(
    ("crs", "reach", "region"),
    [
        ("+proj=laea +lat_0=90", 6e6, shapely.box(-180, 55, 180, 90)),
        ("+proj=eqearth +lon_0=-170", 1.75e7, shapely.box(-10, 35, 30, 65)),
    ],
    ids=["pole", "seam"],
)
def test_a_polygon_over_the_pole_or_the_seam_of_a_raster(crs, reach, region):
    axis = np.linspace(-reach, reach, 500)
    dem = raster(crs, axis, axis[axis > (-reach if reach < 1e7 else 3e6)])
    krige = fitted(sk.SubsetKrige)
    # The cells on the rim of a world map have their centres off the globe.
    with pytest.warns(UserWarning, match=r" 0\.\d%") if reach > 1e7 else nullcontext():
        found = krige.average(dem, region)
    assert_agree(found, krige.average(region), 0.1)


@pytest.mark.parametrize(
    ("pos", "drift", "message"),
    [
        (raster().drop_vars("spatial_ref"), None, "no CRS.*write_crs"),
        (raster(), raster()[:, 1:], "another y than the targets.*reproject_match"),
        (raster(), raster().assign_coords(x=raster().x + 2e4), "another x"),
        (raster(), raster().rio.write_crs(3857), "another CRS"),
        (RASTERS["degrees"], RASTERS["degrees"].rio.write_crs(3857), "another CRS"),
        (raster("+proj=ortho", [7e6, 8e6]), None, "all of pos lies off the globe"),
        (raster().assign_coords(x=raster().x.assign_attrs(units="km")), None, "in km"),
        ((raster(), DAYS), None, "temporal=True"),
    ],
)
def test_bad_rasters(pos, drift, message):
    with pytest.raises(ValueError, match=message):
        fitted(with_drift=True)(pos, ext_drift=drift)


LAT = np.arange(-88, 90, 4.0)


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize(
    ("targets", "crs", "x", "y"),
    [
        (raster(), 3035, 4.15e6, 3.2e6),
        (raster()[:, ::2, 3:], 3035, 4.15e6, 3.2e6),
        (RASTERS["degrees"], 4326, 4, 53),
        ((LAT, np.arange(-178, 180, 4)), 4326, -2, 48),
        ((LAT[::-1], np.arange(2, 360, 4)), 4326, 358, 48),
        ((LAT, np.arange(2, 360, 4)), 4326, 6, 52),
    ],
)
def test_gdal_places_the_files(targets, crs, x, y, suffix, tmp_path):
    krige, path = fitted(), tmp_path / f"map.{suffix}"
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    wanted = krige(([lat], [lon]))[0]
    krige.structured(targets)
    maps = sk.to_xarray(krige)
    maps.field.rio.to_raster(path) if suffix == "tif" else maps.to_netcdf(path)
    with rasterio.open(path if suffix == "tif" else f"netcdf:{path}:field") as file:
        assert file.crs.to_epsg() == crs and np.isnan(file.nodata)
        assert_allclose(file.xy(*file.index(x, y)), (x, y))
        assert_allclose(next(file.sample([(x, y)])), wanted)


def test_the_crs_lasts_through_arithmetic_and_files(tmp_path):
    fitted()(raster())
    maps = sk.to_xarray(fitted())
    assert np.sqrt(maps.krige_var).rio.crs == 3035
    maps.to_netcdf(tmp_path / "maps.nc")
    again = xr.load_dataset(tmp_path / "maps.nc")
    assert_allclose(fitted()(again)[0], maps.field)
    assert_allclose(sk.to_xarray(again).krige_var, maps.krige_var)
    # CF's own attributes say the same as the text of the CRS.
    fitted().structured((LAT, LAT))
    told = sk.to_xarray(fitted()).spatial_ref.attrs
    assert pyproj.CRS(told.pop("crs_wkt")).equals(4326, ignore_axis_order=True)
    assert pyproj.CRS.from_cf(told).equals(4326, ignore_axis_order=True)
