"""Rasters, masks and borders on the globe."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from gis_cases import DAYS, degrees, fitted, in_time, points, raster
from numpy.testing import assert_allclose

import gstools_sphkc as sk

SHAPE = shapely.Point(10, 50).buffer(2.5)


def lat_lon(mesh):
    x, y, z = np.transpose(mesh.points / np.linalg.norm(mesh.points, axis=1)[:, None])
    return np.degrees([np.arcsin(z), np.arctan2(y, x)])


def test_a_projected_raster_is_a_surface():
    dem, krige = raster(), fitted()
    mean, _ = krige(dem)
    maps = sk.to_xarray(krige)
    for given in [krige], [maps], [maps.field], [dem, mean]:
        globe = sk.to_globe(*given)
        assert globe.n_cells == (dem.y.size - 1) * (dem.x.size - 1)
        assert_allclose(lat_lon(globe), degrees(dem).reshape(2, -1))
        assert_allclose(globe["field"], mean.ravel())
        assert np.all(np.sum(globe.point_normals * globe.points, axis=1) > 0.99)
    mean, _ = in_time()((dem, DAYS))
    assert_allclose(sk.to_globe(in_time())["field_2"], mean[..., 2].ravel())


def test_what_is_off_the_globe_is_left_out():
    axis = np.linspace(-7e6, 7e6, 40)
    mean, _ = fitted()(raster("+proj=ortho +lat_0=50", axis, axis))
    globe = sk.to_globe(fitted())
    assert_allclose(globe["field"], mean[np.isfinite(mean)])
    assert np.pi < globe.area < 2 * np.pi


@pytest.mark.parametrize("targets", [raster(), (np.arange(-90, 91), np.arange(360))])
def test_masked_parts_are_left_out(targets):
    mean, _ = fitted().structured(targets, mask=SHAPE)
    globe = sk.to_globe(fitted())
    assert_allclose(np.sort(globe["field"]), np.sort(mean[np.isfinite(mean)]))
    assert shapely.intersects_xy(SHAPE, *lat_lon(globe)[::-1].round(9)).all()
    area = np.radians(2.5) ** 2 * np.pi * np.cos(np.radians(50))
    assert 0.4 * area < globe.area < area and not globe.n_verts
    # The camera looks at what is left.
    for given in fitted(), sk.to_xarray(fitted()):
        camera = sk.plot_globe(given, show=False).camera
        assert camera.parallel_scale < 0.1


def drawn_lines(coastlines):
    options = {"graticule": False, "show": False, "points": points(([0], [0]), 3857)}
    plotter = sk.plot_globe(([0], [0]), [1], coastlines=coastlines, **options)
    meshes = [m for m in plotter.meshes if getattr(m, "n_lines", 0)]
    return meshes[0].n_lines, lat_lon(meshes[0])


@pytest.mark.parametrize("crs", [4326, 3035])
def test_borders_as_coastlines(crs):
    shapes = [shapely.box(0, 40, 30, 60) - SHAPE, shapely.LineString([(0, 30), (40, 30)])]
    given = gpd.GeoDataFrame(geometry=[*shapes, None], crs=4326).segmentize(1).to_crs(crs)
    count, (lat, lon) = drawn_lines(given)
    borders = shapes[0].boundary | shapes[1]
    assert count == 3 and shapely.distance(borders, shapely.points(lon, lat)).max() < 0.01


def test_a_box_follows_its_parallels_and_is_not_cut_at_the_date_line():
    _, (lat, lon) = drawn_lines(shapely.box(-180, 60, 180, 70))
    assert_allclose(np.abs(lat - 65), 5, atol=0.01)
    assert np.ptp(lon) > 358
    with pytest.raises(ValueError, match=r"is a Point.*points="):
        drawn_lines([shapely.Point(0, 0)])
