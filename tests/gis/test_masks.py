"""Targets outside a mask are NaN, and those inside are as they were."""

import geopandas as gpd
import gstools as gs
import numpy as np
import pytest
import shapely
import xarray as xr
from gis_cases import DAYS, fitted, height, in_time, new, points, raster, stations
from numpy.testing import assert_allclose, assert_array_equal

import gstools_sphkc as sk

KINDS = sk.SparseKrige, sk.SubsetKrige
GRID = LAT, LON = np.arange(44.1, 56), np.arange(-3.3, 20)
SHAPE = shapely.Point(6, 50).buffer(7) - shapely.box(5, 48, 8, 51)
INSIDE = shapely.contains_xy(SHAPE, LON, LAT[:, None])
ON_GRID = {"mesh_type": "structured"}
CALLS = {
    "map": lambda kind, **mask: fitted(kind).structured(GRID, **mask),
    "drift": lambda kind, **mask: fitted(kind).structured(GRID, only_mean=True, **mask),
    "quantile": lambda kind, **mask: (
        fitted(kind).distribution(GRID, **ON_GRID, **mask).ppf(0.9)
    ),
    "cells": lambda kind, **mask: fitted(kind).cell_average(GRID, **mask)[0],
    "times": lambda kind, **mask: in_time(kind).structured((*GRID, DAYS), **mask)[0][
        ..., 2
    ],
    "mean": lambda kind, **mask: in_time(kind).time_average(
        GRID, DAYS, **ON_GRID, **mask
    ),
    "trend": lambda kind, **mask: in_time(kind).time_trend(GRID, DAYS, **ON_GRID, **mask),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("call", CALLS)
def test_every_call(kind, call):
    wanted = np.where(INSIDE, CALLS[call](kind), np.nan)
    for mask in SHAPE, INSIDE:
        assert_allclose(CALLS[call](kind, mask=mask), wanted, 1e-5, 1e-9)
    assert np.isnan(CALLS[call](kind, mask=np.zeros_like(INSIDE))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_ensembles_are_those_of_the_targets_inside(kind):
    found = fitted(kind).simulate(GRID, 3, 1, **ON_GRID, mask=SHAPE)
    inner = np.array(np.meshgrid(*GRID, indexing="ij"))[:, INSIDE]
    assert_allclose(found[:, INSIDE], fitted(kind).simulate(inner, 3, 1))
    assert np.isnan(found[:, ~INSIDE]).all()
    assert np.isnan(fitted(kind).simulate(GRID, **ON_GRID, mask=False)).all()


def test_many_fields_under_a_transform_and_on_levels():
    pos, values = stations(40)
    options = {"normalizer": gs.normalizer.LogNormal(), "vertical": height(*pos)}
    krige = new(sk.SubsetKrige, pos, [values, 30 - values], **options)
    for call in krige, lambda *a, **k: krige.distribution(*a, **k).mean():
        wanted = np.where(INSIDE[..., None], call(GRID, **ON_GRID, levels=[4, 5]), np.nan)
        for mask in SHAPE, INSIDE:
            assert_allclose(call(GRID, **ON_GRID, levels=[4, 5], mask=mask), wanted)


def test_nothing_is_evaluated_outside():
    def drift(lat, lon):
        assert shapely.contains_xy(SHAPE, lon, lat).all()
        return lat

    pos, values = stations()
    own = shapely.contains_xy(SHAPE, *pos[::-1])
    krige = new(sk.SparseKrige, pos[:, own], values[own], drift_functions=drift)
    assert_array_equal(np.isfinite(krige.structured(GRID, mask=SHAPE)[0]), INSIDE)


@pytest.mark.parametrize(
    "mask",
    [
        gpd.GeoDataFrame(geometry=[SHAPE.segmentize(0.05), None], crs=4326).to_crs(3035),
        [SHAPE & shapely.box(-9, 0, 6, 90), SHAPE & shapely.box(4, 0, 30, 90)],
        shapely.affinity.translate(SHAPE, 360),
        INSIDE.astype(int),
        xr.DataArray(INSIDE, {"lat": LAT, "lon": LON % 360}).sortby("lon").T,
    ],
)
def test_spellings(mask):
    for lon in LON, LON % 360:
        assert_array_equal(
            np.isfinite(fitted().structured((LAT, lon), mask=mask)[0]), INSIDE
        )


def test_borders_poles_and_the_date_line_are_inside():
    mask = shapely.box(170, 0, 180, 10) | shapely.box(-180, 80, 180, 90)
    pos = [5, 5, 0, 90, 85, 5], [180, -180, 170, 33, 540, -179]
    assert np.isfinite(fitted()(pos, mask=mask)[0]).tolist() == [True] * 5 + [False]


def test_maps_that_fold_or_repeat():
    grid = np.arange(-89.5, 90), np.arange(0.5, 360)

    def kept(shape, crs):
        mean = fitted().structured(grid, mask=gpd.GeoSeries([shape], crs=crs))[0]
        return np.array(np.meshgrid(*grid, indexing="ij"))[:, np.isfinite(mean)]

    for crs in 2056, 32632, 5514:
        lat, lon = kept(points(([47], [8]), crs)[0].buffer(4e5), crs)
        assert lat.size > 40 and np.all(np.hypot(lat - 47, lon - 8) < 6)
    lon = kept(shapely.box(1.9e7, 0, 2.1e7, 1e6), 3857)[1]
    assert (lon.min(), lon.max()) == (171.5, 188.5)


def test_on_points_and_rasters():
    where, dem = points(stations()[0], 3857), raster()
    inside = where.to_crs(4326).within(SHAPE)
    assert_array_equal(np.isfinite(fitted()(where, mask=SHAPE)[0]), inside)
    assert_array_equal(np.isfinite(fitted()(dem, mask=dem > 5)[0]), dem[0] > 5)
    land = (dem > 5).astype("u1").where(dem > 5, 255).rio.write_nodata(255)
    assert_array_equal(np.isfinite(fitted()(dem, mask=land)[0]), dem[0] > 5)
    assert np.isfinite(fitted()()).all()


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (INSIDE.T, "mask must have shape.*transposed"),
        (INSIDE / 2, "mask must be polygons, or True"),
        (SHAPE.exterior, "mask is a LinearRing"),
        (shapely.Polygon(), "only empty polygons"),
        (gpd.GeoSeries([SHAPE]), "mask has no CRS"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(ValueError, match=message):
        fitted().structured(GRID, mask=mask)
